"""The default against ocba-m and equal allocation, in selecting the best m."""

import jax
import jax.numpy as jnp

import aeajax
from aeajax._numerics import axis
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


def _no_state(stats: aeajax.Statistics) -> tuple[()]:
    return ()


def _by_standard_errors(state: tuple[()], stats: aeajax.Statistics, key: jax.Array) -> tuple[jax.Array, tuple[()]]:
    """OCBA-m with standard errors in the place of standard deviations, as some implementations have it.

    Its counts go as sigma/|mean - c| rather than as the square, so it starves designs far less.
    """
    errors, beside = jnp.sqrt(stats.variances / stats.counts), axis.ranked(stats.scores, stats.top + 1)[-2:]
    (inner, outer), (of_inner, of_outer) = axis.take((stats.scores, errors), beside)
    c = axis.spread(outer + (inner - outer) * of_outer / (of_inner + of_outer))
    return axis.argmax(-stats.counts * (jnp.abs(stats.scores - c) / errors + 1e-9) ** 2), state


def main() -> None:
    options = arguments(__doc__)
    shapes = generate(REPORT_SEED, SHAPES)
    shapes, levels = ([shapes[1][:1]], LEVELS[:1]) if options.quick else (shapes, LEVELS)
    by_errors = aeajax.Policy("ocba-m by errors", _no_state, _by_standard_errors, batched=True)
    cells = study(options, "best-m", shapes, levels, [OURS, "ocba-m", by_errors, "equal"])
    intro = (
        "Written by `python -m experiments.best_m`; [its results](../../experiments/results/best-m.md) have every cell."
    )
    publish_in_docs(options, "evidence/best-m.md", "sets", f"{intro}\n\n{by_rival(cells)}\n{against_the_best(cells)}")


if __name__ == "__main__":
    main()
