"""How often the intervals of `compare(..., precision=0.1)` cover the truth, and whether they agree with counting."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import aeajax
from aeajax import Bernoulli, Exponential, Gaussian, Poisson, Problem
from experiments.common import arguments, markdown, publish_in_docs

SEEDS, CHECKPOINTS = 200, 10
COUNTED_ERRORS, MOST_COUNTED = 1000, 2_000_000


class Case(NamedTuple):
    problem: Problem
    policy: str
    budget: int
    hide_variances: bool = False


CASES = {
    "starving: G1's means, variance 5": Case(Problem(range(10), Gaussian(5)), "bold", 230),
    "nine equal challengers: G2's means, variance 1.2": Case(Problem([1] + [0] * 9, Gaussian(1.2)), "aea", 230),
    "Bernoulli 0.2, 0.3, 0.4, 0.7": Case(Problem([0.2, 0.3, 0.4, 0.7], Bernoulli()), "aea", 140),
    "hidden variances: 1, 0.3, 0, 0": Case(
        Problem([1, 0.3, 0, 0], Gaussian([1, 0.5, 0.5, 1.5])), "aea-robust", 100, True
    ),
    "two best: 1, 1, 0, 0, variance 2": Case(Problem([1, 1, 0, 0], Gaussian(2)), "aea", 100),
    "exponential 1, 2.2, 3, minimising": Case(Problem([1, 2.2, 3], Exponential(), True), "ts", 100),
    "Poisson 4, 2, 1": Case(Problem([4, 2, 1], Poisson()), "equal", 150),
}


def run(case: Case, seed: int, **options: Any) -> aeajax.PolicyResult:
    options |= {"checkpoints": CHECKPOINTS, "hide_variances": case.hide_variances, "progress": False}
    return aeajax.compare(case.problem, case.policy, case.budget, seed=seed, **options)[case.policy]


def measure(case: Case, seeds: int, quick: bool) -> dict[str, Any]:
    """The truth is exact for `equal`, and else a long run on a seed of its own, beside plain counting on another."""
    long = run(case, seeds, precision=0.1 if quick else 0.01)
    truth, counted = long.pics, None
    if case.policy == "equal":
        designs = len(case.problem.means)
        with jax.enable_x64(True):
            counts = [(t + np.arange(designs)[::-1]) // designs for t in long.checkpoints]
            truth = np.array([aeajax.static_pics(case.problem, own) for own in counts])
    elif (needed := int(1.15 * COUNTED_ERRORS / truth[-1])) <= MOST_COUNTED:
        plain = run(case, seeds + 1, replications=needed // (50 if quick else 1))
        counted = [int(plain.errors[-1]), plain.replications]
    results = [run(case, seed, precision=0.1) for seed in range(seeds)]
    return {
        "truth": truth[-1],
        "counted": counted,
        "covered": np.mean([(r.ci_low <= truth) & (truth <= r.ci_high) for r in results], axis=0).tolist(),
        "ratio": np.mean([r.pics[-1] for r in results]) / truth[-1],
        "replications": np.median([r.replications for r in results]),
    }


def row(name: str, case: Case, found: dict[str, Any]) -> list[str]:
    errors, trials = found["counted"] or (0, 0)
    counted = f"{errors / trials:.2e} ({errors:,} errors)" if trials else "exact" if case.policy == "equal" else ""
    return [
        name,
        f"`{case.policy}`",
        f"{case.budget}",
        f"{found['truth']:.2e}",
        counted,
        f"{found['covered'][-1]:.1%}",
        f"{min(found['covered'][:-1]):.1%}",
        f"{found['ratio']:.3f}",
        f"{found['replications']:,.0f}",
    ]


def main() -> None:
    options = arguments(__doc__)
    seeds, rows = 3 if options.quick else SEEDS, []
    for number, (name, case) in enumerate(list(CASES.items())[:: 6 if options.quick else 1]):
        path = Path(options.work, "coverage", f"{number}.json")
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(measure(case, seeds, options.quick)))
        rows.append(row(name, case, json.loads(path.read_text())))
        print(*rows[-1], sep=" | ", flush=True)
    header = [
        "problem",
        "policy",
        "budget",
        "PICS",
        "counted",
        "covered",
        "worst earlier",
        "mean / PICS",
        "replications",
    ]
    intro = (
        f"Written by `python -m experiments.coverage`, from {seeds} seeds at ±10%. PICS is exact for `equal`, and else "
        "from one more seed run to ±1% or a million replications, beside a plain count where that is affordable. "
        "*Covered* is how often the 95% interval held it at the "
        f"budget, and *worst earlier* the least such figure over {CHECKPOINTS - 1} earlier checkpoints; each has a "
        "standard error of about 1.5 points. Replications are medians.\n\n"
    )
    publish_in_docs(options, "evidence/precision.md", "coverage", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
