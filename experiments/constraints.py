"""With constraints: the default's errors beside its rivals', and what a step costs."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import aeajax
from aeajax import Bernoulli, Constraint, Gaussian, Problem
from experiments.benchmark.timing import race
from experiments.common import arguments, budgets_for, markdown, publish_in_docs, remembered

DESIGNS, LEVELS, RIVALS = 12, (0.05, 0.005), ("ocba-co", "equal")
KINDS = ("known costs", "a chance", "two limits", "correlated outputs", "a limit that never binds", "nothing feasible")


def _clear_of_zero(values, gap):
    """A design right on a limit could never be decided."""
    return values + gap * np.sign(values)


def problem_of(kind, seed):
    """A problem with the options of `compare`. Better designs tend to be nearer to breaking the limit."""
    rng, options = np.random.default_rng([KINDS.index(kind), seed]), {}
    means = np.cumsum(rng.uniform(0.15, 0.45, DESIGNS))
    noise, other_noise = (Gaussian(rng.uniform(0.5, 2, DESIGNS)) for _ in range(2))
    excess = _clear_of_zero(
        0.8 * (means - np.quantile(means, rng.uniform(0.4, 0.8))) + rng.normal(0, 0.3, DESIGNS), 0.15
    )
    limits = [Constraint(excess, other_noise, at_most=0)]
    if kind == "a chance":
        limits = [Constraint(stats.logistic.cdf(stats.logistic.ppf(0.2) + 1.5 * excess), Bernoulli(), at_most=0.2)]
    elif kind == "two limits":
        limits.append(Constraint(_clear_of_zero(rng.normal(0.5, 0.8, DESIGNS), 0.15), Gaussian(1.0), at_least=0))
    elif kind in ("a limit that never binds", "nothing feasible"):
        limits = [Constraint(0.15 + abs(excess) if kind == KINDS[-1] else -3 - abs(excess), other_noise, at_most=0)]
    elif kind == "correlated outputs":
        rho, centres = rng.choice([-0.7, 0.7]), jnp.array([means, excess])
        deviations = jnp.sqrt(jnp.array([noise.variance, other_noise.variance]))

        def sampler(key, i):
            one, other = jax.random.normal(key, (2,))
            return centres[:, i] + deviations[:, i] * jnp.array([one, rho * one + (1 - rho**2) ** 0.5 * other])

        options = {"sampler": sampler}
    return Problem(means, None if kind == "known costs" else noise, constraints=limits), options


def ratios(kind, seed, replications):
    """At each level, the default's errors over each rival's. The budgets come from a run with another seed."""
    with jax.enable_x64(True):
        problem, options = problem_of(kind, seed)
    compare = functools.partial(aeajax.compare, problem, hide_variances=True, progress=False, **options)
    marks = budgets_for(LEVELS, compare, 600, 2048)
    found = compare(["default", *RIVALS], marks[-1], replications, 1, checkpoints=marks)
    return [((found["default"].errors + 0.5) / (found[rival].errors + 0.5)).tolist() for rival in RIVALS]


def rivals(options):
    kinds, seeds, replications = (KINDS[:1], 2, 256) if options.quick else (KINDS, 3, 16_384)
    cases = [(kind, seed, replications) for kind in kinds for seed in range(seeds)]
    logs = np.log(
        [remembered(options.work / "constraints", str(case), functools.partial(ratios, *case)) for case in cases]
    )
    by_kind = np.exp(logs.reshape(len(kinds), -1, *logs.shape[1:]).mean((1, 3)))
    rows = [[kind, *(f"{ratio:.2f}" for ratio in each)] for kind, each in zip(kinds, by_kind, strict=True)]
    rows += [
        [f"all, near {level:.1%}", *(f"{x:.2f}" for x in np.exp(logs[..., n].mean(0)))]
        for n, level in enumerate(LEVELS)
    ]
    intervals = (np.exp([each.mean(), *stats.ttest_1samp(each, 0).confidence_interval()]) for each in logs.mean(2).T)
    rows.append(["**all** (95% interval)", *("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in intervals)])
    rows.append(["the worst cell", *(f"{ratio:.2f}" for ratio in np.exp(logs.max((0, 2))))])
    intro = (
        f"Written by `python -m experiments.constraints`: {len(cases)} random problems of {DESIGNS} designs, with "
        f"variances estimated, at budgets where the default's PICS is near 5% and 0.5%. A figure is the "
        f"default's errors over the rival's, in {replications:,} replications, as a geometric mean.\n\n"
    )
    publish_in_docs(
        options, "evidence/constraints.md", "rivals", intro + markdown(["problems", *map("`{}`".format, RIVALS)], rows)
    )


def steps(options):
    problem, _ = problem_of(KINDS[4], 0)
    contenders = {"with": problem, "without": Problem(problem.means, problem.family)}
    size = 128 if options.quick else 4096
    times = race(
        {
            key: functools.partial(aeajax.compare, each, "default", 2000, size, progress=False)
            for key, each in contenders.items()
        },
        3,
    )
    ratio = times["with"].seconds / times["without"].seconds
    publish_in_docs(
        options,
        "evidence/constraints.md",
        "steps",
        f"In `compare`, a step with one limit takes {ratio:.1f} times as long as one with none.\n",
    )


def main() -> None:
    options = arguments(__doc__)
    rivals(options)
    steps(options)


if __name__ == "__main__":
    main()
