"""Measure aeajax beside the alternatives, in one run and on the same cores."""

from experiments.benchmark import batches, scaling, solvers, throughput
from experiments.common import arguments, machine, markdown, publish_in_docs


def main() -> None:
    options = arguments(__doc__)
    repeats = 1 if options.quick else 3
    tables, targets = throughput.measure(repeats, options.quick)
    targets += batches.measure(repeats, options.quick)
    targets += scaling.measure(repeats, options.quick) + solvers.measure(repeats, options.quick)
    intro = (
        f"Written by `python -m experiments.benchmark` on {machine()}. Times are medians of {repeats} "
        "interleaved repeats after a warm-up.\n\n### Targets\n\n"
    )
    publish_in_docs(
        options, "speed.md", "speed", intro + markdown(["", "measured", "target", "met"], targets) + "\n" + tables
    )


if __name__ == "__main__":
    main()
