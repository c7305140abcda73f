"""Measure aeajax beside the alternatives, in one run and on the same cores."""

import functools

from experiments.benchmark import batches, scaling, solvers, sweeps, throughput
from experiments.common import arguments, machine, markdown, publish_in_docs


def main() -> None:
    options = arguments(__doc__)
    repeats = 1 if options.quick else 3
    intro = (
        f"Written by `python -m experiments.benchmark` on {machine()}. Medians of {repeats} interleaved repeats.\n\n"
    )
    publish = functools.partial(publish_in_docs, options, "evidence/speed.md")
    publish("throughput", intro + throughput.measure(repeats, options.quick))
    publish("sweeps", markdown(*sweeps.measure(repeats, options.quick)))
    gains, rows = batches.measure(repeats, options.quick)
    publish("batches", gains)
    rows = scaling.measure(repeats, options.quick) + rows + solvers.measure(repeats, options.quick)
    publish("scaling", markdown(["", "measured"], rows))


if __name__ == "__main__":
    main()
