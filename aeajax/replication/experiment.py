"""A policy on a problem, with its settings checked."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import MAX_BUDGET, InputError, finite_number, sufficient_budget, whole_number
from aeajax.evidence.goal import Goal
from aeajax.families.base import Family
from aeajax.families.custom import ExponentialFamily
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.mixed import Mixed
from aeajax.families.named import FAMILIES
from aeajax.policies.kn import Kn
from aeajax.policies.names import has_rounds, is_named, reads_pairs, resolve
from aeajax.policies.protocol import Policy, Rule
from aeajax.policies.tracking import TargetRule
from aeajax.problem import Problem, check_problem
from aeajax.replication.pairing import MAX_PAIRED_DESIGNS

Sampler = Callable[[Array, Array], Array]

MAX_CHECKPOINTS = 10_000


class Batch(NamedTuple):
    """The runs of one decision: a fixed number, or a fraction of the runs so far."""

    runs: Any
    fraction: Any

    def size(self, spent: Array) -> Array:
        share = jnp.asarray(self.fraction, float) * spent.astype(float)
        return jnp.maximum(
            jnp.asarray(self.runs, spent.dtype), jnp.minimum(share + 0.5, MAX_BUDGET).astype(spent.dtype)
        )

    def __str__(self) -> str:
        return f"{100 * self.fraction:.10g}%" if self.fraction else str(self.runs)


def checked_batch(batch: object) -> Batch | None:
    """None for one run at a time."""
    if isinstance(batch, str):
        found = re.fullmatch(r"\s*(?:(\d+)|(\d*\.?\d+)\s*%)\s*", batch, re.ASCII)
        if not found or not 0 < float(found[1] or found[2]) <= MAX_BUDGET:
            raise InputError(
                f'batch is {batch!r:.40}; it must be positive: a number of runs, or a percentage such as "2%"'
            )
        if found[2]:
            return Batch(1, float(found[2]) / 100)
        batch = int(found[1])
    if isinstance(batch, float) and 0 < batch < 1:
        raise InputError(f'batch is {batch}; give a whole number of runs, or a percentage such as "{100 * batch:g}%"')
    return Batch(runs, 0.0) if (runs := whole_number("batch", batch, 1, MAX_BUDGET)) > 1 else None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Experiment:
    """A policy on a problem. Numbers can change without recompiling."""

    problem: Problem
    checkpoints: Any
    policy: Policy = dataclasses.field(metadata={"static": True})
    sampler: Sampler | None = dataclasses.field(metadata={"static": True})
    hide_variances: bool = dataclasses.field(metadata={"static": True})
    shared_noise: bool = dataclasses.field(default=False, metadata={"static": True})
    correlation: Any = None
    goal: Goal | None = None
    batch: Batch | None = None
    same_runs: bool = dataclasses.field(default=False, metadata={"static": True})  # as every other policy gets

    @property
    def assumed(self) -> Family:
        """The family that the policy is shown."""
        return Gaussian() if self.hide_variances else self.problem.family

    @property
    def runs_user_code(self) -> bool:
        return self.sampler is not None or bool(custom_families(self.problem.family)) or not is_named(self.policy)

    @property
    def fills_batches(self) -> bool:
        """Whether the policy shares out a batch in one pass."""
        return self.batch is not None and isinstance(self.policy.step, TargetRule)

    @property
    def sums_runs(self) -> bool:
        """Whether each design's runs of a batch are drawn as one sum. Exponential and Poisson runs have no
        closed form for their squares."""
        name = self.problem.family.name
        has_squares = name in ("gaussian", "bernoulli") or not reads_squares(self)
        needs_runs = self.sampler is not None or self.common or self.keeps_pairs or self.same_runs
        return self.fills_batches and name in FAMILIES and has_squares and not needs_runs

    @property
    def common(self) -> bool:
        """Whether the designs' k-th runs are paired."""
        return self.shared_noise or self.correlation is not None

    @property
    def keeps_pairs(self) -> bool:
        """Whether a replication holds numbers for every pair of designs."""
        return self.goal is not None or reads_pairs(self.policy)

    @property
    def screens(self) -> bool:
        """Whether the policy is KN, which may leave the last few runs of the budget unspent."""
        return isinstance(self.policy.step, Kn)


def reads_squares(experiment: Experiment) -> bool:
    """Whether the policy may go by sample variances."""
    step = experiment.policy.step
    return experiment.keeps_pairs or not isinstance(step, Rule) or step.reads_squares(experiment.assumed)


def custom_families(family: Family) -> list[ExponentialFamily]:
    """The user's own families among those of the designs."""
    members = family.members if isinstance(family, Mixed) else (family,)
    return [member for member in members if isinstance(member, ExponentialFamily)]


def plan(
    problem: Problem,
    policy: str | Policy,
    budget: int,
    checkpoints: int | Sequence[int],
    sampler: Sampler | None,
    hide_variances: bool,
    shared_noise: bool = False,
    correlation: float | None = None,
    goal: Goal | None = None,
    batch: int | str = 1,
) -> Experiment:
    """Check the settings of an experiment, and place its checkpoints."""
    problem = check_problem(problem)
    if sampler is None and estimates_variance(problem.family):
        raise InputError("cannot simulate Gaussian(): give the true variances with hide_variances=True, or a sampler")
    if sampler is None and any(family.sampler is None for family in custom_families(problem.family)):
        raise InputError("cannot simulate this ExponentialFamily: give it a sampler")
    if sampler is not None and not callable(sampler):
        raise InputError(f"sampler is {sampler!r}; it must be a function of (key, design)")
    if correlation is not None:
        if not 0 <= (correlation := finite_number("correlation", correlation)) <= 1:
            raise InputError(f"correlation is {correlation:g}; it must lie from 0 to 1")
        if shared_noise or sampler is not None or not isinstance(problem.family, Gaussian):
            raise InputError(
                "correlation is for Gaussian runs; with other families or a sampler, use shared_noise alone"
            )
    pairs = shared_noise or correlation is not None or goal is not None
    policy = resolve(policy, Gaussian() if hide_variances else problem.family, len(problem.means), pairs, problem.top)
    if isinstance(policy.step, Kn) and (goal is None or goal.tolerance == 0):
        raise InputError(f"policy {policy.name!r} needs a tolerance above 0, as it stops by itself")
    if goal is not None and has_rounds(policy) and not isinstance(policy.step, Kn):
        raise InputError(f"policy {policy.name!r} plans for a fixed budget; leave out tolerance")
    if (batches := checked_batch(batch)) and has_rounds(policy):
        raise InputError(f"policy {policy.name!r} has rounds of its own; leave out batch")
    if goal is not None or reads_pairs(policy):
        whole_number("with paired differences, the number of designs", len(problem.means), 2, MAX_PAIRED_DESIGNS)
    budget = sufficient_budget(budget, len(problem.means), policy.n0)
    start = len(problem.means) * policy.n0
    if np.ndim(checkpoints) == 0:
        marks = np.linspace(budget, start, whole_number("checkpoints", checkpoints, 1, MAX_CHECKPOINTS)).round()
    else:
        whole_number("the number of checkpoints", np.size(checkpoints), 0, MAX_CHECKPOINTS)
        marks = np.array([budget, *(whole_number("a checkpoint", c, start, budget) for c in np.ravel(checkpoints))])
    marks = np.unique(marks).astype(np.int32)
    return Experiment(problem, marks, policy, sampler, hide_variances, shared_noise, correlation, goal, batches)
