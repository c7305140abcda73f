"""What a policy is, and what it may see."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._checks import MAX_BUDGET, InputError, whole_number
from aeajax.families.base import Family
from aeajax.families.gaussian import Student, estimates_variance, sample_variances
from aeajax.problem import Problem
from aeajax.theory import layout
from aeajax.theory.paired import Shared

State = TypeVar("State")


class Pairing(NamedTuple):
    """What `aea-paired` sees beyond each design's own moments."""

    leader: Array
    shared: Shared
    surplus: Array | None  # while a certificate is sought, as in `evidence.goal`


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Statistics:
    """Everything a policy sees. Arrays are floats of shape [K], or [K, R] for a batched policy.

    Attributes:
        counts: Runs of each design, N_i. In a `Study`, pending runs count too.
        means: Sample means.
        squares: Sums of squared deviations from the sample mean.
        spent: Runs so far, t (a scalar).
        budget: Runs in all, T (a scalar).
        family: The assumed family, with the variances if they are known.
        minimize: Whether the smallest mean is best.
        top: How many designs will be selected.
    """

    counts: Array
    means: Array
    squares: Array
    spent: Array
    budget: Array
    family: Family
    minimize: bool = dataclasses.field(default=False, metadata={"static": True})
    top: int = dataclasses.field(default=1, kw_only=True, metadata={"static": True})
    _pairing: Pairing | None = dataclasses.field(default=None, kw_only=True)

    @property
    def scores(self) -> Array:
        """The sample means, negated when minimising, so that larger is always better."""
        return -self.means if self.minimize else self.means

    @property
    def variances(self) -> Array:
        """The variance of one run: known, implied by the mean, or estimated. Always positive."""
        estimates = plug_in(self)
        return estimates.family.variance_of(estimates.means)


@dataclasses.dataclass(frozen=True)
class Policy(Generic[State]):
    """A sampling rule: a pure `init`/`step` pair, written in JAX.

    Attributes:
        name: The label in tables and plots. It also selects the policy's random stream.
        init: `init(statistics) -> state`, called after the first `n0` runs of every design.
            The state is any pytree of arrays, or `()`.
        step: `step(state, statistics, key) -> (design, state)` names the design to run next.
        n0: Initial runs of each design.
        batched: True if both functions accept [K, R] statistics with [R] keys and keep
            replications on the last axis. Otherwise they are mapped with `jax.vmap`.

    >>> import jax.numpy as jnp
    >>> greedy = Policy("greedy", lambda stats: (), lambda state, stats, key: (jnp.argmax(stats.scores), state))
    """

    name: str
    init: Callable[[Statistics], State]
    step: Callable[[State, Statistics, Array], tuple[Array, State]]
    n0: int = 5
    batched: bool = False
    _as_default: bool = dataclasses.field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a policy's name is {self.name!r}; it must be some text")
        if not callable(self.init) or not callable(self.step):
            raise InputError(f"policy {self.name!r} needs functions for init and step")
        object.__setattr__(self, "n0", whole_number("n0", self.n0, 1, MAX_BUDGET))


@dataclasses.dataclass(frozen=True)
class Rule:
    """A built-in policy. Its fields are its options, so equal rules share compiled code."""

    n0: int = 5
    # What went wrong if the rule names no design.
    failure: ClassVar[str] = ""
    selects_sets: ClassVar[bool] = False  # whether it is defined for the best m
    has_rounds: ClassVar[bool] = False  # whether it drops designs in rounds, so that only `compare` can run it

    def init(self, stats: Statistics) -> Any:
        return ()

    def __call__(self, state: Any, stats: Statistics, key: Array) -> tuple[Array, Any]:
        return self.choose(stats, key), state

    def choose(self, stats: Statistics, key: Array) -> Array:
        """The next design, for a rule that keeps no state."""
        raise NotImplementedError

    def final_scores(self, state: Any, stats: Statistics) -> Array:
        """What the selection goes by."""
        return stats.scores

    def objection(self, family: Family, designs: int) -> str | None:
        """Why the rule is not defined for this family and number of designs, if it is not."""
        return None

    def reads_squares(self, family: Family) -> bool:
        """Whether the engine must keep `Statistics.squares` up to date for this rule."""
        return estimates_variance(family)


def plug_in(stats: Statistics, pooling: Any = None, geometric: bool = False) -> Problem:
    """The problem as the statistics estimate it, ready for `leader_against_each`.

    Unknown variances give Student's divergence, with `pooling` and `geometric` as in `sample_variances`.
    """
    family, means = stats.family, stats.family.interior(stats.counts, stats.means)
    if estimates_variance(family):
        family = Student._build(variance=sample_variances(stats.counts, means, stats.squares, pooling, geometric))
    return Problem._build(means=means, family=family.at(means), minimize=stats.minimize, top=stats.top)


def no_design(policy: Policy, designs: int) -> InputError:
    """The error for a step that named no design."""
    failure = getattr(policy.step, "failure", "") or f"chose no design from 0 to {designs - 1}"
    return InputError(
        f"policy {policy.name!r} {failure} in some step; check it for NaN, and rescale values that are "
        "extremely large or small"
    )


def observe(count: Any, mean: Any, squares: Any, value: Any, whole: Any) -> tuple[Any, Any]:
    """Welford's update of the mean and squared deviations by one more value, for floats or arrays.

    If all values are `whole` numbers, their total is recovered exactly, so that equal fractions
    give equal means and ties are seen.
    """
    change = value - mean

    def exact() -> Any:
        return (round(mean * count, 0) + value) / (count + 1)

    def running() -> Any:
        return mean + change / (count + 1)

    updated = (exact() if whole else running()) if isinstance(whole, bool) else jnp.where(whole, exact(), running())
    return updated, squares + change * (value - updated)


def merged(
    count: Array, mean: Array, squares: Array, more: Array, total: Array, its_squares: Array, whole: bool
) -> tuple[Array, Array, Array]:
    """`observe` for `more` values at once, given their total and squared deviations."""
    after = count + more
    change = total / jnp.maximum(more, 1) - mean
    updated = (round(mean * count, 0) + total) / after if whole else mean + change * (more / after)
    return after, updated, squares + its_squares + change * change * (count * more / after)


def with_pending(
    stats: Statistics, counts: Array, spent: Array, weigh: Callable[[Array, Shared], Array] | None = None
) -> Statistics:
    """As if runs that are pending had been made, at the means and variances seen so far.

    `counts` includes them, and `weigh` gives the surplus of the evidence, if a certificate is sought.
    """
    squares, pairing = stats.squares * ((counts - 1) / jnp.maximum(stats.counts - 1, 1)), stats._pairing
    if pairing is not None:
        before, after = (layout.fewer(pairing.leader, n) for n in (stats.counts, counts))
        shared = pairing.shared.grown(pairing.shared.count + after - before)
        pairing = Pairing(pairing.leader, shared, None if weigh is None else weigh(pairing.leader, shared))
    return dataclasses.replace(stats, counts=counts, squares=squares, spent=spent, _pairing=pairing)
