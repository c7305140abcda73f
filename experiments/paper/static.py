"""The exact PICS of the static maximin allocation, which knows the true means, beside the published AEA-noSP."""

import jax
import numpy as np
from scipy import stats

import aeajax
from aeajax._output import probability
from experiments.common import arguments, markdown, publish_in_docs
from experiments.paper import INSTANCES
from experiments.paper.published import PAPER


def column(name: str) -> list[str]:
    _, problem, budget = aeajax.instance(name)
    errors, replications = PAPER[name, "aea-nosp"]

    def cell(first_runs: int) -> str:
        with jax.enable_x64(True):
            shares = np.asarray(aeajax.optimal_allocation(problem).allocation)
            exact = float(aeajax.static_pics(problem, first_runs + shares * (budget - first_runs * len(shares))))
        return f"{probability(exact)} {'≈' if stats.binomtest(errors, replications, exact).pvalue >= 0.01 else '**≠**'}"

    return [probability(errors / replications), cell(5), cell(0)]


def main() -> None:
    options = arguments(__doc__)
    names = INSTANCES[:1] if options.quick else INSTANCES
    labels = (
        "AEA-noSP, as published",
        "maximin shares, after 5 runs of each design",
        "maximin shares of the whole budget",
    )
    table = markdown(["", *names], zip(labels, *map(column, names), strict=True))
    publish_in_docs(
        options, "evidence/paper.md", "static", f"Written by `python -m experiments.paper.static`.\n\n{table}"
    )


if __name__ == "__main__":
    main()
