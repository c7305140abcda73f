"""A policy as drivers see it: how it starts, steps and fills a batch, what it selects, and when it is done."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax._numerics.pytree import Part
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance
from aeajax.policies.protocol import Policy, Statistics
from aeajax.theory.paired import Shared
from aeajax.theory.questions import Question, question_of

NO_OPTION = {"option": False}
# The surplus of each way to err, if the leaders' pairs had these moments.
Weigh = Callable[[Statistics, Shared], Array]


class Need(enum.Enum):
    """What a rule depends on. `aeajax.parts` refuses the options that would deny it."""

    SINGLE_BEST = enum.auto()
    RANKING = enum.auto()  # the best, or the best m
    GAUSSIAN = enum.auto()
    PRIOR = enum.auto()  # a conjugate one
    VARIANCES = enum.auto()  # known, or else estimated
    SAMPLE_VARIANCES = enum.auto()  # even where the true ones are known
    PAIRS = enum.auto()  # paired differences
    DOUBTS = enum.auto()  # to know which designs a certificate still needs
    EVERY_RUN = enum.auto()  # each result before its next choice
    FIXED_BUDGET = enum.auto()
    FACTORS = enum.auto()
    LIMITS = enum.auto()  # constraints
    ROUNDS = enum.auto()  # to choose a round of runs at once, until its own test of a tolerance ends it


class Rule(Part):
    """A sampling rule, whose fields are its options. It takes [K] or [K, R] statistics.

    Attributes:
        given: The user's `Policy`, if some of its functions replace those of the rule.
    """

    n0: int = 5
    given: Policy | None = dataclasses.field(default=None, kw_only=True, repr=False, metadata=NO_OPTION)
    needs: ClassVar[set[Need]] = {Need.SINGLE_BEST, Need.VARIANCES}
    heeds_limits: ClassVar[bool] = False  # whether it is defined with constraints
    heeds_fronts: ClassVar[bool] = False  # and with several objectives
    heeds_costs: ClassVar[bool] = False  # whether it weighs what a run tells against what it costs
    pairs_fronts: ClassVar[bool] = False  # whether it then goes by `chained` means where designs share their noise
    failure: ClassVar[str] = ""  # what went wrong if it names no design
    takes_any_run: ClassVar[bool] = True  # even one that its family cannot have, as importance sampling may draw
    # A rule with a target has `fill(state, stats, key, size) -> (runs of each design, state)`.
    fill: ClassVar[Any] = None
    # One that keeps its random choices has `log_likelihood(state, stats)`: theirs, as a function of what it reads.
    log_likelihood: ClassVar[Any] = None

    @property
    def first_runs(self) -> int:
        """The runs that every design gets before the rule's first step."""
        return self.n0

    def init(self, stats: Statistics) -> Any:
        return ()

    def __call__(self, state: Any, stats: Statistics, key: Array) -> tuple[Array, Any]:
        return self.choose(stats, key), state

    def choose(self, stats: Statistics, key: Array) -> Array:
        """The next design, for a rule that keeps no state."""
        raise NotImplementedError

    def select(self, state: Any, stats: Statistics) -> Array:
        """The scores that the answer goes by."""
        return stats.scores if self.first_runs else jnp.where(stats.counts > 0, stats.scores, -jnp.inf)

    def judge(self, state: Any, stats: Statistics) -> tuple[Question, Array]:
        """The question with the estimates that the answer goes by, and the scores that it does."""
        return question_of(stats), self.final_scores(state, stats)

    def done(self, state: Any, stats: Statistics) -> Array | None:
        """Whether a certificate needs no more runs; None if none is sought."""
        surplus = stats._pairing and stats._pairing.surplus
        return None if surplus is None else (surplus >= 0).all(0)

    def serves(self, question: Question) -> bool:
        """Whether the rule is defined for a question's limits and for its number of objectives."""
        return (self.heeds_limits or not question.limits) and (self.heeds_fronts or question.objectives == 1)

    def objection(self, designs: int) -> str | None:
        """Why its options do not suit this many designs, if they do not."""
        return None

    def is_in_range(self, designs: int) -> Any:
        """Whether its options are valid. Traced ones can be refused in no other way."""
        return True

    def reads_squares(self, family: Family) -> bool:
        """Whether `Statistics.squares` must be kept up to date."""
        estimates = Need.VARIANCES in self.needs and estimates_variance(family)
        return estimates or Need.SAMPLE_VARIANCES in self.needs or self.selects_itself

    @property
    def has_user_code(self) -> bool:
        return self.given is not None or any(callable(getattr(self, name)) for name in self._data)

    @property
    def selects_itself(self) -> bool:
        """Whether a function of the user's makes the selection."""
        return self.given is not None and self.given.select is not None

    def start(self, stats: Statistics) -> Any:
        return (self.given or self).init(stats)

    def final_scores(self, state: Any, stats: Statistics) -> Array:
        scores = jnp.asarray(((self.given and self.given.select) or self.select)(state, stats), stats.means.dtype)
        if scores.shape != stats.means.shape:
            raise InputError(f"select returned shape {scores.shape}; it must return a score for each design")
        return jnp.maximum(scores, jnp.finfo(scores.dtype).min)  # a set's chosen designs are struck out by -inf

    def no_design(self, name: str, designs: int) -> InputError:
        """The error for a step, or a selection, that named no design."""
        failure = self.failure or f"chose no design from 0 to {designs - 1}"
        return InputError(
            f"policy {name!r} {failure} in some step; check it for NaN, and rescale values that are "
            "extremely large or small"
        )


class UsersRule(Rule):
    needs: ClassVar = {Need.VARIANCES}
    takes_any_run, heeds_costs = False, True

    def __call__(self, state: Any, stats: Statistics, key: Array) -> tuple[Array, Any]:
        assert self.given is not None
        design, state = self.given.step(state, stats, key)
        if (design := jnp.asarray(design)).size != key.size or not jnp.issubdtype(design.dtype, jnp.integer):
            raise InputError(f"policy {self.given.name!r} must return one integer index, not {jax.typeof(design)}")
        return design.reshape(key.shape), state

    def reads_squares(self, family: Family) -> bool:
        return True


def rule_of(policy: Policy) -> Rule:
    """The policy as a rule. One that is built from a built-in step keeps all that the step can do."""
    if not isinstance(rule := policy.step, Rule):
        return UsersRule(policy.n0, given=policy)
    is_built_in = policy.init == rule.init and policy.select is None and policy.batched
    return rule._replace(n0=policy.n0, given=None if is_built_in else policy)


def with_pending(stats: Statistics, counts: Array, spent: Array, weigh: Weigh | None) -> Statistics:
    """The statistics as if pending runs had been made, at the means and variances seen so far.

    `counts` includes them, and `weigh` gives the surplus of the evidence, if a certificate is sought.
    """
    squares, pairing = stats.squares * ((counts - 1) / jnp.maximum(stats.counts - 1, 1)), stats._pairing
    if pairing is not None and pairing.shared is not None:
        sides = question_of(stats).sides(pairing.answer)
        shared = pairing.shared.grown(pairing.shared.count + sides.fewer(counts) - sides.fewer(stats.counts))
        pairing = pairing._replace(shared=shared, surplus=None if weigh is None else weigh(stats, shared))
    finished = None if stats._sites is None else Moments(stats.counts, stats.means, stats.squares)
    return dataclasses.replace(stats, counts=counts, squares=squares, spent=spent, _pairing=pairing, _finished=finished)


def choose_ahead(
    step: Callable[[Any, Statistics, Array], tuple[Array, Any]],
    stats: Statistics,
    weigh: Weigh | None,
    how_many: Any,
    note: Callable[[Any, Array, Array], Any],
    carry: tuple[Any, Array, Array, Any],
) -> tuple[Any, Array, Array, Any]:
    """Choose runs one by one, with none of their results seen. If `how_many` is None it is one, and the state may
    change its shape.

    `carry` has the policy's state, the counts with pending runs, their sum, and what `note(noted, offset, design)`
    keeps of the choices. `step` takes the offset in the place of a key.
    """

    def one(offset: Array, carry: tuple[Any, Array, Array, Any]) -> tuple[Any, Array, Array, Any]:
        state, counts, spent, noted = carry
        design, state = step(state, with_pending(stats, counts, spent, weigh), offset)
        counts = jnp.where(axis.is_design(design, counts), counts + 1, counts)
        return state, counts, spent + 1, note(noted, offset, design)

    return one(jnp.int32(0), carry) if how_many is None else lax.fori_loop(jnp.int32(0), how_many, one, carry)
