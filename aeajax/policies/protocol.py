"""What a policy is to its author, and what it may see."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
from jax import Array

from aeajax._checks import MAX_BUDGET, InputError, whole_number
from aeajax._numerics.moments import Moments
from aeajax.families.base import Family
from aeajax.families.gaussian import Student, borrowed_variances, estimates_variance, sample_variances
from aeajax.problem import Problem
from aeajax.theory.paired import Shared
from aeajax.theory.questions import question_of

State = TypeVar("State")


class Pairing(NamedTuple):
    """What is known beyond each design's own moments.

    Attributes:
        shared: The leaders' paired differences, if the question is a ranking.
        surplus: While a certificate is sought, each way's evidence beyond what closes it.
        in_doubt: The designs of which the certificate needs to know more [K].
        sets_pace: The designs with which those are compared run by run [K].
    """

    answer: Array | None = None
    shared: Shared | None = None
    surplus: Array | None = None
    in_doubt: Array | None = None
    sets_pace: Array | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Statistics:
    """Everything a policy sees. Arrays are floats of shape [K], or [K, R] for a batched policy.

    Attributes:
        counts: Runs of each design, N_i. In a `Study`, pending runs count too.
        means: Sample means; 0 for a design with no finished run.
        squares: Sums of squared deviations from the sample mean.
        spent: Runs so far, t (a scalar; but [R] for a batched policy, where `compare` has costs).
        budget: Runs in all, T (likewise; it is then a forecast).
        family: The assumed family, with the variances if they are known.
        minimize: Whether the smallest mean is best.
        top: How many designs will be selected.
        factors: The designs' factors [K, d], if they have any. Categories are numbered from 0.
        costs: What one run of each design costs [K], if that is to be heeded.
    """

    counts: Array
    means: Array
    squares: Array
    spent: Array
    budget: Array
    family: Family
    minimize: bool = dataclasses.field(default=False, metadata={"static": True})
    top: int = dataclasses.field(default=1, kw_only=True, metadata={"static": True})
    factors: Array | None = dataclasses.field(default=None, kw_only=True)
    costs: Array | None = dataclasses.field(default=None, kw_only=True)
    _sites: Any = dataclasses.field(default=None, kw_only=True)
    _finished: Moments | None = dataclasses.field(default=None, kw_only=True)  # with factors, if runs may be pending
    _question: Any = dataclasses.field(default=None, kw_only=True)
    _pairing: Pairing | None = dataclasses.field(default=None, kw_only=True)

    @property
    def scores(self) -> Array:
        """The sample means, negated when minimising, so that larger is always better."""
        return -self.means if self.minimize else self.means

    @property
    def variances(self) -> Array:
        """The variance of one run: known, implied by the mean, or estimated. Always positive."""
        family, means = self._spreads
        return family.variance_of(means)

    @property
    def _spreads(self) -> tuple[Family, Array]:
        """A family, and the means at which it has the `variances`."""
        if self.factors is not None and estimates_variance(self.family):
            return Student._build(variance=borrowed_variances(self.counts, self.means, self.squares)), self.means
        estimates = plug_in(self)
        return estimates.family, estimates.means


@dataclasses.dataclass(frozen=True)
class Policy(Generic[State]):
    """A sampling rule: a pure `init`/`step` pair, written in JAX.

    Attributes:
        name: The label in tables and plots. It also selects the policy's random stream.
        init: `init(statistics) -> state`, called after the first `n0` runs of every design.
            The state is any pytree of arrays, or `()`.
        step: `step(state, statistics, key) -> (design, state)` names the design to run next.
        n0: Initial runs of each design. With factors it may be 0.
        batched: True if its functions accept [K, R] statistics with [R] keys and keep
            replications on the last axis. Otherwise they are mapped with `jax.vmap`.
        select: `select(state, statistics) -> scores`; the designs with the largest are selected. By default they
            are `statistics.scores`. A policy that drops designs gives those `-inf`.

    >>> import jax.numpy as jnp
    >>> greedy = Policy("greedy", lambda stats: (), lambda state, stats, key: (jnp.argmax(stats.scores), state))
    """

    name: str
    init: Callable[[Statistics], State]
    step: Callable[[State, Statistics, Array], tuple[Array, State]]
    n0: int = 5
    batched: bool = False
    select: Callable[[State, Statistics], Array] | None = dataclasses.field(default=None, kw_only=True)
    _as_default: bool = dataclasses.field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a policy's name is {self.name!r}; it must be some text")
        if not callable(self.init) or not callable(self.step):
            raise InputError(f"policy {self.name!r} needs functions for init and step")
        if self.select is not None and not callable(self.select):
            raise InputError(f"select is {self.select!r:.80}; it must be a function of (state, statistics)")
        object.__setattr__(self, "n0", whole_number("n0", self.n0, 0, MAX_BUDGET))


def plug_in(stats: Statistics, pooling: Any = None, geometric: bool = False) -> Problem:
    """The problem as the statistics estimate it, ready for `ways_of`.

    Unknown variances give Student's divergence, with `pooling` and `geometric` as in `sample_variances`.
    """
    family, means = stats.family, stats.family.interior(stats.counts, stats.means)
    if estimates_variance(family):
        family = Student._build(variance=sample_variances(stats.counts, means, stats.squares, pooling, geometric))
    question = stats._question and stats._question.estimated(pooling, geometric)
    asked = {"minimize": stats.minimize, "top": stats.top, "_question": question}
    return Problem._build(means=means, family=family.at(means), **asked)


def ways_of(estimates: Problem, p: Array, divergence: str = "cramer") -> Any:
    """The ways to err, if the estimates were true."""
    return question_of(estimates).ways(estimates, p, divergence)
