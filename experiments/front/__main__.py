"""Fronts: the default's errors beside its rivals', what factors gain, and the theory's bound beside the exact rate."""

import functools

import jax
import numpy as np
from scipy import stats

import aeajax
from experiments.common import arguments, budgets_for, markdown, publish_in_docs, remembered
from experiments.front.exact import exact_optimum, exact_rates
from experiments.front.problems import DESIGNS, KINDS, clear_means, grid_of, problem_of

LEVELS, RIVALS, PAGE = (0.1, 0.02), ("successive-rejects", "equal"), "evidence/fronts.md"
WRITTEN = "Written by `python -m experiments.front`: "


def _with_interval(logs):
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()]))


def ratios(kind, seed, replications):
    """At each level, the default's errors over each rival's. The budgets come from a run with another seed."""
    problem, options = problem_of(kind, seed)
    compare = functools.partial(aeajax.compare, problem, hide_variances=True, progress=False, **options)
    marks = budgets_for(LEVELS, compare, 1000, 512)
    ours = compare("default", marks[-1], replications, 1, checkpoints=marks)["default"].errors
    theirs = [compare(RIVALS, mark, replications, 1, checkpoints=1) for mark in marks]  # rejects plan for their budget
    return [
        [(own + 0.5) / (at[rival].errors[-1] + 0.5) for own, at in zip(ours, theirs, strict=True)] for rival in RIVALS
    ]


def rivals(options):
    kinds, seeds, replications = (KINDS[:1], 2, 256) if options.quick else (KINDS, 3, 4096)
    cases = [(kind, seed, replications) for kind in kinds for seed in range(seeds)]
    logs = np.log([remembered(options.work / "front", str(case), functools.partial(ratios, *case)) for case in cases])
    by_kind = np.exp(logs.reshape(len(kinds), -1, *logs.shape[1:]).mean((1, 3)))
    rows = [[kind, *map("{:.2f}".format, each)] for kind, each in zip(kinds, by_kind, strict=True)]
    rows += [
        [f"all, near {level:.0%}", *map("{:.2f}".format, np.exp(logs[..., n].mean(0)))]
        for n, level in enumerate(LEVELS)
    ]
    rows.append(["**all** (95% interval)", *map(_with_interval, logs.mean(2).T)])
    rows.append(["the worst cell", *map("{:.2f}".format, np.exp(logs.max((0, 2))))])
    intro = (
        f"{WRITTEN}{len(cases)} random problems of {DESIGNS} designs, with variances estimated, at budgets where the "
        f"default's front is wrong in about {LEVELS[0]:.0%} and {LEVELS[1]:.0%} of replications. A figure is its wrong "
        f"fronts over the rival's, in {replications:,} replications, as a geometric mean.\n\n"
    )
    publish_in_docs(options, PAGE, "rivals", intro + markdown(["problems", *map("`{}`".format, RIVALS)], rows))


def _misplaced(seed, policy, budget, replications):
    problem = grid_of(seed)
    found = aeajax.compare(problem, policy, budget, replications, checkpoints=1, hide_variances=True, progress=False)
    return len(problem.means) * float(found[policy].opportunity_cost[-1])


def factors(options):
    seeds, replications, runs = (2, 2, 60) if options.quick else (6, 8, 400)
    settings = ("aea-factors", runs), ("aea-factors", 3 * runs), ("aea-margin", 1200)

    def misplaced(*case):
        return remembered(options.work / "front", f"grid {case}", functools.partial(_misplaced, *case))

    found = np.array([[misplaced(seed, *setting, replications) for seed in range(seeds)] for setting in settings])
    rows = [
        [f"`{policy}`", f"{budget:,}", f"{own.mean():.1f}", _with_interval(np.log(own / found[-1])) if n < 2 else ""]
        for n, ((policy, budget), own) in enumerate(zip(settings, found, strict=True))
    ]
    intro = f"{WRITTEN}{seeds} random smooth problems on a grid of 196 designs, {replications} replications each.\n\n"
    header = ["policy", "runs", "designs misplaced", "over the last row (95% interval)"]
    publish_in_docs(options, PAGE, "factors", intro + markdown(header, rows))


def _bounds(outputs, seed):
    """The bound over the exact rate at equal shares and at its own optimum, and what that optimum keeps of the best."""
    rng = np.random.default_rng([36, outputs, seed])
    means, equal = clear_means(rng, 8, outputs), np.full(8, 1 / 8)
    variances = np.exp(rng.uniform(-0.7, 0.7, means.shape))
    with jax.enable_x64(True):
        problem = aeajax.Problem(means, aeajax.Gaussian(variances))
        at_equal, (shares, rate, _) = (
            aeajax.rates(problem, equal).min(),
            jax.device_get(aeajax.optimal_allocation(problem)),
        )
    exact, best = exact_rates(means, variances, shares).min(), exact_optimum(means, variances, shares)
    of_equal = exact_rates(means, variances, equal).min()
    return [float(at_equal) / of_equal, float(rate) / exact, exact / best, of_equal / best]


def bounds(options):
    seeds = 2 if options.quick else 100
    found = np.array(
        [
            remembered(options.work / "front", f"bound {outputs} {seed}", functools.partial(_bounds, outputs, seed))
            for outputs in (2, 3)
            for seed in range(seeds)
        ]
    )
    names = (
        "The bound over the exact rate, at equal shares",
        "The same at `optimal_allocation`",
        "The exact rate of `optimal_allocation`, over the exact optimum",
        "The exact rate of equal shares, over the exact optimum",
    )
    rows = [
        [name, *(f"{f(own):.3f}" for f in (np.min, np.mean, np.max))] for name, own in zip(names, found.T, strict=True)
    ]
    intro = f"{WRITTEN}{len(found)} random normal problems of 8 designs, with two or three outputs.\n\n"
    publish_in_docs(options, PAGE, "bounds", intro + markdown(["ratio", "least", "mean", "most"], rows))


def main() -> None:
    options = arguments(__doc__)
    for part in (bounds, rivals, factors):
        part(options)


if __name__ == "__main__":
    main()
