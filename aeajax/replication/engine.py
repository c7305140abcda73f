"""One replication, or a block of them, as a pure function of the keys."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError, finite_number, flag, sufficient_budget, whole_number
from aeajax._numerics import axis
from aeajax._numerics.pytree import cast, is_traced
from aeajax._random.streams import Stream
from aeajax.evidence.goal import Goal, checked_goal
from aeajax.evidence.sequential import suited_to
from aeajax.families.base import Family
from aeajax.families.custom import ExponentialFamily
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.mixed import Mixed
from aeajax.policies.kn import Kn
from aeajax.policies.names import reads_pairs, resolve
from aeajax.policies.protocol import Policy, Rule, Statistics, no_design, observe
from aeajax.problem import Problem, check_problem
from aeajax.replication.pairing import MAX_PAIRED_DESIGNS, Books
from aeajax.replication.screening import screen_until

Sampler = Callable[[Array, Array], Array]
Source = Callable[[Stream, Array, Array], Array]
_Moments = tuple[Array, Array, Array]  # counts, means, squares
Record = TypeVar("Record")

MAX_CHECKPOINTS = 10_000
# The first counter of a replication's stream: a design's index for its runs, or one of these.
_DECISIONS, _TIES, PROPOSAL, _SHARED = (np.uint32(2**32 - n) for n in (1, 2, 3, 4))


class SamplePath(NamedTuple):
    """One replication at C checkpoints. For R replications, all but `spent` gain a last axis.

    Attributes:
        spent: The runs made so far [C]; with a tolerance, the runs allowed so far.
        selected: The design with the best sample mean, or the leader on paired differences [C].
        counts: Each design's runs [C, K].
        means: Its sample mean [C, K].
    """

    spent: Array
    selected: Array
    counts: Array
    means: Array


class _Carry(NamedTuple):
    state: Any  # the policy's
    moments: _Moments
    table: Any  # of `Books`, if they are kept
    stopped: Any  # with a goal, whether the last step found a certificate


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


def _assumed_family(problem: Problem, hide_variances: bool) -> Family:
    return Gaussian() if hide_variances else problem.family


def reads_squares(experiment: Experiment) -> bool:
    """Whether the policy may go by sample variances."""
    step = experiment.policy.step
    return (
        experiment.keeps_pairs
        or not isinstance(step, Rule)
        or step.reads_squares(_assumed_family(experiment.problem, experiment.hide_variances))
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
    shared_noise: bool = False,
    correlation: float | None = None,
    goal: Goal | None = None,
) -> Experiment:
    """Check the settings of an experiment, and place its checkpoints."""
    check_problem(problem)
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
    policy = resolve(policy, _assumed_family(problem, hide_variances), len(problem.means), pairs)
    if isinstance(policy.step, Kn) and (goal is None or goal.tolerance == 0):
        raise InputError(f"policy {policy.name!r} needs a tolerance above 0, as it stops by itself")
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
    return Experiment(problem, marks, policy, sampler, hide_variances, shared_noise, correlation, goal)


def observation(
    experiment: Experiment, stream: Stream, design: Array, count: Array, source: Source | None = None
) -> Array:
    """The run of `design` that follows its first `count`. It is the same under every policy."""
    problem, number = experiment.problem, count.astype(jnp.int32)
    common = stream.fork(_SHARED, number) if experiment.common else stream
    stream = common if experiment.shared_noise else stream.fork(design, number)
    if source is not None:
        return source(stream, design, count)
    family = axis.take(problem.family.at(problem.means), design)
    if experiment.correlation is not None:
        mean, rho = axis.take(problem.means, design), jnp.asarray(experiment.correlation, count.dtype)
        own, shared = (family.sample(noise, jnp.zeros_like(mean)) for noise in (stream, common))
        return mean + jnp.sqrt(1 - rho) * own + jnp.sqrt(rho) * shared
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
            return f(state, Statistics(counts, means, squares, stats.spent, stats.budget, family, stats.minimize), key)

        return jax.vmap(single, in_axes=-1, out_axes=-1)(state, stats.counts, stats.means, stats.squares, key)

    return dataclasses.replace(
        policy,
        init=lambda stats: mapped(lambda _, stats, __: policy.init(stats), (), stats, None),
        step=lambda state, stats, key: mapped(policy.step, state, stats, key),
    )


def _certified(stats: Statistics) -> Array | None:
    return None if stats._pairing is None or stats._pairing.surplus is None else (stats._pairing.surplus >= 0).all(0)


def run(
    experiment: Experiment,
    stream: Stream,
    record: Callable[[SamplePath, Array, Any], Record],
    source: Source | None = None,
) -> Record:
    """Spend the budget, and stack what `record` keeps of each checkpoint: the path, the squares, and
    with a goal, whether the replication has stopped with a certificate.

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

    everyone, sign = axis.indices(zeros).astype(jnp.int32), -1 if problem.minimize else 1
    goal, books = cast(experiment.goal, dtype), None

    if experiment.keeps_pairs:
        origins = sign * problem.means.reshape(designs, *[1] * len(batch))
        priorities = stream.fork(_TIES, 0).uniform(zeros)

        def scores(counts: Array) -> Array:
            return sign * observation(experiment, stream, everyone, counts, source)

        if isinstance(experiment.policy.step, Kn):
            screened = screen_until(experiment.policy.step, goal, scores, priorities, experiment.checkpoints)
            selected, stopped, counts, means = screened
            path = SamplePath(experiment.checkpoints, selected, counts, sign * means)
            return jax.vmap(record)(path, jnp.zeros_like(means), stopped)
        binary = experiment.sampler is None and problem.family.name == "bernoulli"
        test = suited_to(problem.family if binary else assumed, experiment.common)
        books = Books(lambda counts: scores(counts) - origins, origins, priorities, experiment.common, test, goal)

    def statistics(spent: Any, moments: _Moments, table: Any = None) -> Statistics:
        stats = Statistics(*moments, jnp.asarray(spent, dtype), budget, assumed, problem.minimize)
        return (
            stats if books is None or table is None else dataclasses.replace(stats, _pairing=books.read(table, stats))
        )

    def run_all(_: int, moments: _Moments) -> _Moments:
        values = observation(experiment, stream, everyone, moments[0], source)
        return moments[0] + 1, *observe(*moments, values, drawn_from.lattice_at(everyone))

    def run_one(spent: Array, carry: _Carry) -> _Carry:
        state, moments, table, _ = carry
        stats = statistics(spent, moments, table)
        design, state = policy.step(state, stats, stream.fork(_DECISIONS, spent).key())
        design = jnp.asarray(design)
        if design.shape != batch or not jnp.issubdtype(design.dtype, jnp.integer):
            raise InputError(f"policy {policy.name!r} must return one integer index, not {jax.typeof(design)}")
        if (stopped := _certified(stats)) is not None:
            design = jnp.where(stopped, designs, design)  # none, so the replication stays as it is
        table = books and books.entered(table, moments[0], design)
        count, mean, squares = axis.take(moments, design)
        value = observation(experiment, stream, design, count, source)
        mean, squares = axis.spread(observe(count, mean, squares, value, drawn_from.lattice_at(design)))
        chosen = axis.is_design(design, zeros)
        moments = (
            moments[0] + chosen.astype(dtype),
            jnp.where(chosen, axis.stored(mean), moments[1]),
            jnp.where(chosen, axis.stored(squares), moments[2]) if keeps_squares else moments[2],
        )
        return _Carry(state, moments, table, stopped)

    def run_until(start: Array, stop: Array, carry: _Carry) -> _Carry:
        if goal is None:
            return lax.fori_loop(start, stop, run_one, carry)
        return lax.while_loop(
            lambda at: (at[0] < stop) & ~at[1].stopped.all(), lambda at: (at[0] + 1, run_one(*at)), (start, carry)
        )[1]

    def to_checkpoint(at: tuple[Array, _Carry], stop: Array) -> tuple[tuple[Array, _Carry], Record]:
        carry = run_until(at[0], stop, at[1])
        stats = statistics(stop, carry.moments, carry.table)
        if stats._pairing is None:
            selected = axis.best_at_random(stats.scores, stream.fork(_TIES, stop).uniform(zeros))
        else:
            selected = stats._pairing.leader
        path = SamplePath(stop, selected, stats.counts, stats.means)
        return (stop, carry), record(path, stats.squares, _certified(stats))

    start = designs * policy.n0
    moments = lax.fori_loop(0, policy.n0, run_all, (zeros, zeros, zeros))
    table, stopped = books and books.opened(policy.n0), goal and jnp.zeros(batch, bool)
    first = jnp.int32(start), _Carry(policy.init(statistics(start, moments)), moments, table, stopped)
    return lax.scan(to_checkpoint, first, experiment.checkpoints)[1]


@jax.jit
def paths(experiment: Experiment, stream: Stream) -> SamplePath:
    """The whole path of each replication, spoilt from where a step named no design and so lost a run."""

    def unless_lost(path: SamplePath, _: Array, stopped: Array | None) -> SamplePath:
        whole = path.counts.astype(jnp.int32).sum(0, dtype=jnp.int32) == path.spent
        whole = whole if stopped is None else whole | stopped | experiment.screens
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
    correlation: float | None = None,
    shared_noise: bool = False,
    tolerance: float | None = None,
    confidence: float | None = None,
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
    options = flag("hide_variances", hide_variances), flag("shared_noise", shared_noise), correlation
    experiment = plan(problem, policy, budget, checkpoints, sampler, *options, checked_goal(confidence, tolerance))
    stream = Stream.of(key)
    if len(stream.shape) > 1:
        raise InputError(f"key has shape {stream.shape}; pass one key or a flat array of keys")
    path = paths(dataclasses.replace(experiment, problem=cast(problem, jnp.result_type(problem.means))), stream)
    if not is_traced(path) and np.any(np.asarray(path.selected) < 0):
        raise no_design(experiment.policy, len(problem.means))
    return path
