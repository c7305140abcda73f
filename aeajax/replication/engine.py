"""One replication, or a block of them, as a pure function of the keys."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError, flag, sufficient_budget, whole_number
from aeajax._numerics import axis
from aeajax._numerics.pytree import cast, is_traced
from aeajax._random.streams import Stream
from aeajax.families.base import Family
from aeajax.families.custom import ExponentialFamily
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.mixed import Mixed
from aeajax.policies.names import resolve
from aeajax.policies.protocol import Policy, Rule, Statistics, no_design, observe
from aeajax.problem import Problem, check_problem

Sampler = Callable[[Array, Array], Array]
Source = Callable[[Stream, Array, Array], Array]
_Moments = tuple[Array, Array, Array]  # counts, means, squares
Record = TypeVar("Record")

MAX_CHECKPOINTS = 10_000
# The first counter of a replication's stream: a design's index for its runs, or one of these.
_DECISIONS, _TIES, PROPOSAL = (np.uint32(2**32 - n) for n in (1, 2, 3))


class SamplePath(NamedTuple):
    """One replication at C checkpoints. For R replications, all but `spent` gain a last axis.

    Attributes:
        spent: The runs made so far [C].
        selected: The design with the best sample mean [C].
        counts: Each design's runs [C, K].
        means: Its sample mean [C, K].
    """

    spent: Array
    selected: Array
    counts: Array
    means: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Experiment:
    """A policy on a problem. Only the problem and the checkpoints can change without recompiling."""

    problem: Problem
    checkpoints: Any
    policy: Policy = dataclasses.field(metadata={"static": True})
    sampler: Sampler | None = dataclasses.field(metadata={"static": True})
    hide_variances: bool = dataclasses.field(metadata={"static": True})


def _assumed_family(problem: Problem, hide_variances: bool) -> Family:
    return Gaussian() if hide_variances else problem.family


def reads_squares(experiment: Experiment) -> bool:
    """Whether the policy may go by sample variances."""
    step = experiment.policy.step
    return not isinstance(step, Rule) or step.reads_squares(
        _assumed_family(experiment.problem, experiment.hide_variances)
    )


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
) -> Experiment:
    """Check the settings of an experiment, and place its checkpoints."""
    check_problem(problem)
    if sampler is None and estimates_variance(problem.family):
        raise InputError("cannot simulate Gaussian(): give the true variances with hide_variances=True, or a sampler")
    if sampler is None and any(family.sampler is None for family in custom_families(problem.family)):
        raise InputError("cannot simulate this ExponentialFamily: give it a sampler")
    if sampler is not None and not callable(sampler):
        raise InputError(f"sampler is {sampler!r}; it must be a function of (key, design)")
    policy = resolve(policy, _assumed_family(problem, hide_variances), len(problem.means))
    budget = sufficient_budget(budget, len(problem.means), policy.n0)
    start = len(problem.means) * policy.n0
    if np.ndim(checkpoints) == 0:
        marks = np.linspace(budget, start, whole_number("checkpoints", checkpoints, 1, MAX_CHECKPOINTS)).round()
    else:
        whole_number("the number of checkpoints", np.size(checkpoints), 0, MAX_CHECKPOINTS)
        marks = np.array([budget, *(whole_number("a checkpoint", c, start, budget) for c in np.ravel(checkpoints))])
    return Experiment(problem, np.unique(marks).astype(np.int32), policy, sampler, hide_variances)


def observation(
    experiment: Experiment, stream: Stream, design: Array, count: Array, source: Source | None = None
) -> Array:
    """The run of `design` that follows its first `count`. It is the same under every policy."""
    problem = experiment.problem
    stream = stream.fork(design, count.astype(jnp.int32))
    if source is not None:
        return source(stream, design, count)
    family = axis.take(problem.family.at(problem.means), design)
    if experiment.sampler is None:
        return family.sample(stream, axis.take(problem.means, design))
    values = jax.vmap(experiment.sampler)(stream.key().reshape(-1), design.reshape(-1))
    if jnp.shape(values) != (design.size,):
        raise InputError(f"the sampler returned shape {jnp.shape(values)[1:]}; it must return one number")
    values = values.reshape(design.shape).astype(count.dtype)
    return jnp.where((Gaussian() if experiment.hide_variances else family).supports(values), values, jnp.nan)


def _for_block(policy: Policy) -> Policy:
    """The policy, mapped over the last axis unless it handles blocks itself."""
    if policy.batched:
        return policy

    def mapped(f: Callable[..., Any], state: Any, stats: Statistics, key: Any) -> Any:
        def single(state: Any, counts: Array, means: Array, squares: Array, key: Array) -> Any:
            family = jax.tree.map(jnp.ravel, stats.family)
            return f(state, dataclasses.replace(stats, counts=counts, means=means, squares=squares, family=family), key)

        return jax.vmap(single, in_axes=-1, out_axes=-1)(state, stats.counts, stats.means, stats.squares, key)

    return dataclasses.replace(
        policy,
        init=lambda stats: mapped(lambda _, stats, __: policy.init(stats), (), stats, None),
        step=lambda state, stats, key: mapped(policy.step, state, stats, key),
    )


def run(
    experiment: Experiment, stream: Stream, record: Callable[[SamplePath, Array], Record], source: Source | None = None
) -> Record:
    """Spend the budget, and stack what `record` keeps of each checkpoint's path and squares.

    A `source` draws the runs in the place of the problem's family.
    """
    problem, batch = experiment.problem, stream.shape
    policy = _for_block(experiment.policy) if batch else experiment.policy
    designs, dtype = len(problem.means), problem.means.dtype
    drawn_from = problem.family if experiment.sampler is None else _assumed_family(problem, experiment.hide_variances)
    assumed = _assumed_family(problem, experiment.hide_variances)
    assumed = jax.tree.map(lambda leaf: leaf.reshape(designs, *[1] * len(batch)), assumed)
    keeps_squares = reads_squares(experiment)
    budget = experiment.checkpoints[-1].astype(dtype)
    zeros = jnp.zeros((designs, *batch), dtype)

    def statistics(spent: Any, moments: _Moments) -> Statistics:
        return Statistics(*moments, jnp.asarray(spent, dtype), budget, assumed, problem.minimize)

    def run_all(_: int, moments: _Moments) -> _Moments:
        design = axis.indices(zeros).astype(jnp.int32)
        values = observation(experiment, stream, design, moments[0], source)
        return moments[0] + 1, *observe(*moments, values, drawn_from.lattice_at(design))

    def run_one(spent: Array, carry: tuple[Any, _Moments]) -> tuple[Any, _Moments]:
        state, moments = carry
        design, state = policy.step(state, statistics(spent, moments), stream.fork(_DECISIONS, spent).key())
        design = jnp.asarray(design)
        if design.shape != batch or not jnp.issubdtype(design.dtype, jnp.integer):
            raise InputError(f"policy {policy.name!r} must return one integer index, not {jax.typeof(design)}")
        count, mean, squares = axis.take(moments, design)
        value = observation(experiment, stream, design, count, source)
        mean, squares = axis.spread(observe(count, mean, squares, value, drawn_from.lattice_at(design)))
        chosen = axis.is_design(design, zeros)
        return state, (
            moments[0] + chosen.astype(dtype),
            jnp.where(chosen, axis.stored(mean), moments[1]),
            jnp.where(chosen, axis.stored(squares), moments[2]) if keeps_squares else moments[2],
        )

    def to_checkpoint(carry: tuple[Array, Any], stop: Array) -> tuple[tuple[Array, Any], Record]:
        inner = lax.fori_loop(carry[0], stop, run_one, carry[1])
        stats = statistics(stop, inner[1])
        leads = stats.scores == axis.spread(axis.largest(stats.scores))
        selected = axis.argmax(jnp.where(leads, stream.fork(_TIES, stop).uniform(zeros), -1))
        return (stop, inner), record(SamplePath(stop, selected, stats.counts, stats.means), stats.squares)

    start = designs * policy.n0
    moments = lax.fori_loop(0, policy.n0, run_all, (zeros, zeros, zeros))
    first = (jnp.int32(start), (policy.init(statistics(start, moments)), moments))
    return lax.scan(to_checkpoint, first, experiment.checkpoints)[1]


@jax.jit
def paths(experiment: Experiment, stream: Stream) -> SamplePath:
    """The whole path of each replication, spoilt from where a step named no design and so lost a run."""

    def unless_lost(path: SamplePath, _: Array) -> SamplePath:
        whole = path.counts.astype(jnp.int32).sum(0, dtype=jnp.int32) == path.spent
        counts, means = (jnp.where(axis.spread(whole), array, jnp.nan) for array in (path.counts, path.means))
        return SamplePath(path.spent, jnp.where(whole, path.selected, -1), counts, means)

    return run(experiment, stream, unless_lost)


def replicate(
    problem: Problem,
    policy: str | Policy,
    key: Array,
    budget: int,
    *,
    checkpoints: int | Sequence[int] = 1,
    sampler: Sampler | None = None,
    hide_variances: bool = False,
) -> SamplePath:
    """Run one replication as a pure function of `key`; `jax.vmap` over keys runs many.

    An array of R keys runs them in the faster layout that `compare` uses, with the same results.
    The other arguments are those of `compare`. It computes in the dtype that JAX gives the means.

    A policy that names no design from 0 to K - 1 raises `InputError`. Under a JAX transformation,
    which cannot raise, the path has NaN counts and means and selects -1 from then on.

    Returns:
        `.spent` [C], `.selected` [C], `.counts` [C, K] and `.means` [C, K] at the C checkpoints.

    >>> import aeajax
    >>> path = replicate(aeajax.instance("G1").problem, "aea", jax.random.key(0), budget=200)
    >>> int(path.counts[-1].sum())
    200
    """
    experiment = plan(problem, policy, budget, checkpoints, sampler, flag("hide_variances", hide_variances))
    stream = Stream.of(key)
    if len(stream.shape) > 1:
        raise InputError(f"key has shape {stream.shape}; pass one key or a flat array of keys")
    path = paths(dataclasses.replace(experiment, problem=cast(problem, jnp.result_type(problem.means))), stream)
    if not is_traced(path) and np.any(np.asarray(path.selected) < 0):
        raise no_design(experiment.policy, len(problem.means))
    return path
