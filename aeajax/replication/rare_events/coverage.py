"""What importance sampling covers, and which rows an experiment's proposal needs."""

from typing import Any

import jax

from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian
from aeajax.families.lattice import Bernoulli, Poisson
from aeajax.problem import Problem, outputs_of, scores
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.rare_events import feasible_layout, layouts
from aeajax.replication.rare_events.mixture import STAGES, Proposal
from aeajax.theory.questions import Best, BestM, Feasible, question_of

# Each gives the proposal for a problem that has some wrong answer, weighted by its prior. Only the first `stages` of a
# row can differ from its last.
_LAYOUTS = {Best: layouts.for_the_best, BestM: layouts.for_sets, Feasible: feasible_layout.for_the_best_feasible}


def _has_layout(problem: Problem) -> bool:
    """That for sets knows nothing of a tie across the boundary, nor that for constraints of a tie for the lead."""
    question = question_of(problem)
    return type(question) in _LAYOUTS and (question == Best() or not question.tied(scores(problem)).any())


def covers_variances(experiment: Experiment) -> Any:
    """Whether the proposal has the runs that make a sample variance far too small, if the policy goes by those."""
    family = experiment.problem.family
    if experiment.hide_variances and experiment.problem.constraints:
        return all(each.family.name in ("gaussian", "bernoulli", "known") for each in outputs_of(experiment.problem))
    if not experiment.hide_variances or isinstance(family, Gaussian | Exponential | Bernoulli):
        return True
    return isinstance(family, Poisson) and experiment.problem.means.max() <= 10  # its runs then take few values


def can_tilt(experiment: Experiment) -> bool:
    """Whether the proposal covers the ways to err. It knows nothing of a user's sampler, of pairs, costs or a prior."""
    is_plain = experiment.source.is_plain and not experiment.keeps_pairs and experiment.rule.first_runs > 0
    is_plain = is_plain and experiment.costs is None
    return is_plain and not experiment.prior and bool(covers_variances(experiment)) and _has_layout(experiment.problem)


def needs_clusters(experiment: Experiment) -> bool:
    """An exponential cluster can stray below 0, which a user's policy is safe from only if it expects Gaussians."""
    family = experiment.problem.family
    if experiment.problem.constraints:
        return experiment.hide_variances and experiment.reads_squares
    expects_any = experiment.hide_variances or experiment.rule.takes_any_run
    possible = isinstance(family, Gaussian) or (isinstance(family, Exponential) and expects_any)
    return possible and experiment.reads_squares


def first_proposal(experiment: Experiment, delta: float = 0.0) -> Proposal:
    """The proposal before any fit."""
    # A sum of runs has one law throughout, so only stages within the initial runs can have means of their own.
    stages = int(experiment.rule.n0 >= STAGES[0]) if experiment.sums_runs else len(STAGES)
    problem = jax.tree.map(lambda leaf: leaf.astype(float), experiment.problem)
    return _LAYOUTS[type(experiment.question)](problem, delta, needs_clusters(experiment), stages)
