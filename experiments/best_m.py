"""The default against ocba-m and equal allocation, in selecting the best m."""

from experiments.common import arguments, publish_in_docs
from experiments.problems import REPORT_SEED, Shape, generate
from experiments.rivals import OURS, against_the_best, by_rival, study

LEVELS = (0.05, 0.005)
SHAPES = [
    Shape("gaussian", 100, 1, top=5),
    Shape("gaussian", 10, 3, top=3),
    Shape("gaussian", 20, 3, hidden=True, minimize=True, top=5),
    Shape("gaussian", 50, 1, hidden=True, top=3),
    Shape("bernoulli", 12, 2, top=2),
    Shape("exponential", 8, 2, top=5),
]


def main() -> None:
    options = arguments(__doc__)
    shapes = generate(REPORT_SEED, SHAPES)
    shapes, levels = ([shapes[1][:1]], LEVELS[:1]) if options.quick else (shapes, LEVELS)
    cells = study(options, "best-m", shapes, levels, lambda _: [OURS, "ocba-m", "equal"])
    intro = (
        "Written by `python -m experiments.best_m`; [its results](../experiments/results/best-m.md) have every cell."
    )
    publish_in_docs(options, "best-m.md", "best-m", f"{intro}\n\n{by_rival(cells)}\n{against_the_best(cells)}")


if __name__ == "__main__":
    main()
