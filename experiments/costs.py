"""The default policy's loss at equal cost, with and without being told costs that differ tenfold."""

import functools

import jax
import numpy as np

import aeajax
from experiments.common import arguments, markdown, publish_in_docs, remembered

DESIGNS, BUDGETS = 10, (1000, 4000)
EVEN, TWO = np.geomspace(1, 10, DESIGNS), np.repeat([1.0, 10.0], DESIGNS // 2)
# The costs, and whether the means are sorted.
CASES = {
    "1 to 10, unrelated to the means": (EVEN, False),
    "1 or 10, unrelated to the means": (TWO, False),
    "1 to 10, better designs dearer": (EVEN, True),
    "1 to 10, better designs cheaper": (EVEN[::-1], True),
}


def prior(key, is_sorted):
    means = 0.5 * jax.random.normal(key, (DESIGNS,))
    return aeajax.Problem(means.sort() if is_sorted else means, aeajax.Gaussian(1.0))


def losses(case, hidden, replications):
    """At each budget, the opportunity cost and its standard error."""
    costs, is_sorted = CASES[case]
    options = {"costs": costs, "hide_costs": hidden, "checkpoints": BUDGETS, "hide_variances": True, "progress": False}
    problems = functools.partial(prior, is_sorted=is_sorted)
    found = aeajax.compare(problems, "default", BUDGETS[-1], replications, int(hidden), **options)["default"]
    return [
        found.opportunity_cost.tolist(),
        ((found.opportunity_cost_high - found.opportunity_cost_low) / 3.92).tolist(),
    ]


def main() -> None:
    options = arguments(__doc__)
    replications, rows = 256 if options.quick else 65_536, []
    for case in list(CASES)[: 1 if options.quick else None]:
        (blind, blind_error), (told, told_error) = (
            np.array(remembered(options.work / "costs", str(own), functools.partial(losses, *own)))
            for own in ((case, True, replications), (case, False, replications))
        )
        margins = np.exp(1.96 * np.hypot(blind_error / blind, told_error / told))
        rows += [
            [case, f"{budget:,}", f"{a:.4f}", f"{b:.4f}", f"{b / a:.2f} ({b / a / margin:.2f} to {b / a * margin:.2f})"]
            for budget, a, b, margin in zip(BUDGETS, blind, told, margins, strict=True)
        ]
    intro = (
        f"Written by `python -m experiments.costs`: {replications:,} random problems a cell, of {DESIGNS} designs. "
        "The means have half the standard deviation of the noise. The loss is the mean gap from the selected design to "
        "the best, under the default policy.\n\n"
    )
    header = ["a run costs", "total cost", "loss without `costs`", "loss with", "ratio (95% interval)"]
    publish_in_docs(options, "evidence/costs.md", "costs", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
