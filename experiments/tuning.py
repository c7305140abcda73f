"""On the tuning problems: how policies err, and what each part of aea-margin is worth.

Every variant runs on the same observations, drawn from one importance-sampling proposal for each problem.
"""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from scipy import stats

import aeajax
from aeajax._executors import core_count
from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax._random.streams import Stream
from aeajax.policies.margin import Constants, margin_target
from aeajax.policies.rule import Rule
from aeajax.problem import regrets
from aeajax.replication.engine import paths
from aeajax.replication.engine.experiment import Experiment, plan
from aeajax.replication.engine.programs import call_compiled
from aeajax.replication.rare_events import fitting, layouts, likelihood, mixture, weighting
from aeajax.replication.rare_events.mixture import Proposal
from experiments.common import arguments, markdown, publish_in_docs, remembered
from experiments.problems import TUNING_SEED, Case, Shape, generate

BLOCK = 128
SHAPES = [
    Shape("gaussian", 12, 6, hidden=True),
    Shape("gaussian", 30, 3, hidden=True),
    Shape("bernoulli", 8, 2, hidden=True),
    Shape("bernoulli", 15, 4),
    Shape("gaussian", 15, 5),
    Shape("exponential", 8, 3),
]
BUDGETS = {"small": 0.4, "large": 1.6}  # times the rough budget
RIVALS = ("aea-robust", "eb-tci")
VARIANTS: dict[str, dict[str, float]] = {
    "`aea-margin`": {},
    "no margin": {"margin": 0},
    "no discount": {"discount": 0},
    "discount halved": {"discount": 0.375},
    "discount doubled": {"discount": 1.5},
    "sharpness halved": {"sharpness": 1},
    "sharpness doubled": {"sharpness": 4},
    "no pooling": {"pooling": 0},
}
STARVED = 0.1  # of the runs of the design that had most


class Variant(Rule):
    constants: Any = None
    _data = ("constants",)  # so that varying them needs no new compilation

    def choose(self, stats: aeajax.Statistics, key: jax.Array) -> jax.Array:
        return axis.argmax(axis.stored(margin_target(stats, 1.0, self.constants) / stats.counts))


def _block(experiment: Experiment, proposal: Proposal, start: Any) -> Any:
    numbers = jax.numpy.arange(BLOCK, dtype=start.dtype)
    stream, problem = Stream.numbered(np.zeros(2, np.uint32), start + numbers), experiment.problem
    source, early = mixture.draw(proposal, problem, experiment.checkpoints[-1], stream)

    def record(path: aeajax.SamplePath, runs: Moments, _: None) -> Any:
        return path.selected, path.counts, likelihood.log_weights(proposal, problem, runs, early, numbers)

    return paths.run(experiment._replace(source=source), stream, record)


def measure(case: Case, replications: int, rivals: tuple[str, ...]) -> dict[str, Any]:
    """For each policy and budget, PICS and the part of it in which the best design was starved."""
    problem, hidden, best = case.problem, case.options["hide_variances"], regrets(case.problem).argmin()
    marks = [max(int(factor * case.rough_budget), 6 * len(problem.means)) for factor in BUDGETS.values()]

    def run(policy: str, proposal: Proposal, numbers: range) -> Any:
        _, experiment = plan(
            problem, "equal" if policy in VARIANTS else policy, marks[-1], marks, hide_variances=hidden
        )
        if policy in VARIANTS:
            constants = Constants(*map(float, Constants()._replace(**VARIANTS[policy])))
            experiment = experiment._replace(rule=Variant(constants=constants))
        found = [call_compiled(_block, (), (experiment, proposal, np.uint32(n)), False) for n in numbers[::BLOCK]]
        return jax.tree.map(lambda *parts: np.concatenate(parts, -1), *found)

    with jax.enable_x64(True):
        proposal, pilots = (
            layouts.for_the_best(
                jax.tree.map(np.asarray, problem),
                0.0,
                hidden and problem.family.name == "gaussian",
                len(mixture.STAGES),
            ),
            [],
        )
        for number, policy in enumerate(["`aea-margin`", *rivals]):
            selected, _, kept = run(policy, proposal, range(10**6 + 512 * number, 10**6 + 512 * (number + 1)))
            at, wrong = np.nonzero((selected != best) & (kept[0] > -np.inf))
            errors = weighting.Errors(at, *jax.tree.map(lambda a, i=at, r=wrong: a[i, ..., r].T, (selected, *kept)))
            pilots.append(fitting.Pilot(512, proposal.weights, errors))
            weights = fitting.fit(proposal.prior, fitting.pooled(pilots), len(marks) - 1, regrets(problem) == 0)
            proposal = proposal._replace(weights=weights)
        results = {}
        for policy in [*(v for v in VARIANTS if hidden or "pooling" not in v), *rivals]:
            selected, counts, (log_weight, _) = run(policy, proposal, range(replications))
            wrong = np.exp(log_weight) * (selected != best)
            starved = counts[:, best] < STARVED * counts.max(1)
            results[policy] = [wrong.mean(1).tolist(), ((wrong * starved).sum(1) / wrong.sum(1)).tolist()]
    return results


def main() -> None:
    options = arguments(__doc__)
    cases = [case for own in generate(TUNING_SEED, SHAPES) for case in own]
    cases, replications, rivals = (cases[-4:-3], 256, ()) if options.quick else (cases, 2048, RIVALS)
    folder = options.work / "tuning" / "-".join(map(str, Constants()))

    def saved(case: Case) -> dict[str, Any]:
        return remembered(folder, case.name, functools.partial(measure, case, replications, rivals))

    with ThreadPoolExecutor(core_count()) as pool:
        found = list(pool.map(saved, cases))

    def row(policy: str) -> list[str]:
        both = np.array([[each[policy], each["`aea-margin`"]] for each in found if policy in each]).reshape(-1, 2, 2, 2)
        ratios, starved = both[:, 0, 0] / both[:, 1, 0], both[:, 0, 1].mean(0)
        relative = [f"{stats.gmean(r):.2f} ({r.max():.2g})" for r in ratios.T]
        return [f"`{policy}`" if policy in rivals else policy, len(both), *relative, *(f"{s:.0%}" for s in starved)]

    typical = stats.gmean([each["`aea-margin`"][0] for each in found])
    header = ["", "problems", *(f"PICS, {size} budget" for size in BUDGETS), *(f"starved, {size}" for size in BUDGETS)]
    intro = (
        f"Written by `python -m experiments.tuning`, from {replications:,} weighted replications a cell. PICS is "
        f"relative to `aea-margin`'s, which is typically {typical[0]:.1g} at the small budget and {typical[1]:.0e} at "
        "the large: the geometric mean over the problems, and in brackets the largest ratio. *Starved* is the mean "
        "part of PICS in which the best design ended with under a tenth of the runs of the busiest.\n\n"
    )
    rows = [row(policy) for policy in dict.fromkeys([*rivals, *VARIANTS]) if any(policy in each for each in found)]
    publish_in_docs(options, "evidence/default.md", "ablations", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
