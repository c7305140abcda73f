"""Who leads a study, and the evidence for it. `Study` and `aeajax next` both read their runs through this."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.moments import Moments
from aeajax._numerics.platforms import jit_soon
from aeajax._numerics.settings import on_host
from aeajax.evidence.assumptions import Course, Fault, first_fault, is_overdispersed
from aeajax.evidence.basis import Basis
from aeajax.evidence.goal import Goal
from aeajax.evidence.guarded import Guarded, radii_on_all_runs
from aeajax.evidence.runs import Runs
from aeajax.evidence.sequential import Test, dependent_poisson, never, poisson
from aeajax.evidence.series import Series
from aeajax.evidence.verdict import Reach, Verdict
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance
from aeajax.selection.trial import derive_seed
from aeajax.theory.paired import SUMS, PairSums, contrast
from aeajax.theory.questions import ranking


class Unpacked(PairSums):
    """What `Assessment.packed` holds, with this many anchors. It has the sums of those alone."""

    def __init__(self, packed: Array, top: int) -> None:
        rows, anchors = packed[: -2 - top].reshape(4 + SUMS * top, -1), packed[-2 - top : -2].astype(jnp.int32)
        self.moments, self.origins, self._sums = Moments(*rows[:3]), rows[3], rows[4:].reshape(SUMS, -1)
        self.leaders, self.goal = ranking(top).sides(anchors.squeeze()), Goal(*packed[-2:])
        self.shared = self.against(self.leaders)

    def sums(self, anchors: Any) -> Array:
        return self._sums


@jit_soon
def _paired_scores(packed: Array) -> Array:
    return Unpacked(packed, 1).paired_scores()


@functools.partial(jit_soon, static_argnums=(0, 1))
def _least_surplus(test: Test, top: int, packed: Array) -> Array:
    pairs = Unpacked(packed, top)
    return pairs.goal.surplus(test, pairs.leaders, pairs.shared).min()


class Reading(NamedTuple):
    """How runs are to be read."""

    question: Any
    family: Family
    minimize: bool
    seed: int
    goal: Goal | None
    common: bool  # the designs' k-th runs share their noise
    reports_pairs: bool  # differences and `probability_best` go by the shared runs
    pairs_runs: bool  # so does the policy
    basis: Basis
    in_step: bool  # the designs' k-th runs were made under like conditions, so a drift of all cancels

    @property
    def selects_pairs(self) -> bool:
        """Whether the leader is chosen on paired differences. A policy that is asked for by name selects
        the best mean, as in `compare`, unless a certificate is sought."""
        return self.common and (self.pairs_runs or self.goal is not None)


@dataclasses.dataclass(frozen=True)
class Assessment:
    """A view of the runs, which holds until the next one arrives.

    Attributes:
        observed: The values, in the order in which they arrived.
        numbers: Those of the trials that gave the values, or NaN for an added one. A table has none.
        certified: The designs that have been certified at this goal.
        own_scores: Those of a policy that selects by its own.
    """

    observed: Series
    runs: Runs
    reading: Reading
    certified: tuple[int, ...] | None = None
    numbers: Series | None = None
    own_scores: np.ndarray | None = None

    @property
    def counts(self) -> np.ndarray:
        return self.observed.moments.count

    def packed(self, anchors: tuple[int, ...]) -> np.ndarray:
        """The pairs with these anchors in one array, as each argument of a compiled call costs microseconds."""
        runs, goal = self.runs, self.reading.goal or Goal()
        return np.concatenate([*runs.moments, runs.origins, runs.sums(anchors).ravel(), [*anchors, *goal]])

    def _scores(self) -> np.ndarray:
        if self.own_scores is not None:
            return self.own_scores
        if self.reading.selects_pairs and (counts := self.runs.moments.count).any():
            with on_host():
                return np.where(counts > 0, np.asarray(_paired_scores(self.packed((int(self.runs.busiest),)))), -np.inf)
        return np.where(self.counts > 0, self.runs.sign * self.observed.moments.mean, -np.inf)

    @functools.cached_property
    def chosen(self) -> tuple[int, ...]:
        """The designs to select now, best first. A tie for the last place is broken by the seed."""
        scores, question = self._scores(), self.reading.question
        if self.certified:
            return tuple(sorted(self.certified, key=lambda design: -scores[design]))
        (tied,) = np.nonzero(scores == np.partition(scores, -question.top)[-question.top])
        priorities = np.ones(len(scores))
        if len(tied) > 1:
            first = derive_seed(self.reading.seed, "tie") % len(tied)
            priorities[np.roll(tied, -first)] = np.arange(len(tied), 0, -1)
        return tuple(question.answer(scores, priorities).ravel().tolist())

    @functools.cached_property
    def packed_chosen(self) -> np.ndarray:
        return self.packed(self.chosen)

    @property
    def has_result(self) -> bool:
        """Whether enough designs have a run to choose from."""
        return int(np.count_nonzero(self.counts)) >= self.reading.question.top

    @property
    def has_answer(self) -> bool:
        """Whether those that are `chosen` answer the question."""
        return True

    @property
    def for_policy(self) -> tuple[Family, Any]:
        """The family that a policy is shown, and any question that `top` does not ask."""
        return self.reading.family, None

    @property
    def repeats(self) -> bool:
        """Whether the runs show no noise at all."""
        return self.observed.repeat

    @property
    def test(self) -> Test:
        """Runs that are all 0 or 1 get the exact test, whether or not the family says so."""
        family = self.reading.family
        name = "bernoulli" if self.runs.binary and estimates_variance(family) else family.name
        return self.reading.basis.test(name, self.reading.common)

    def _courses(self, series: Series) -> Iterator[Course]:
        """Each design's runs. Those that were added have no time in common with the others."""
        for design, values in enumerate(map(np.array, series.values)):
            if self.numbers is None:
                yield Course(values)
            else:
                is_added = np.isnan(numbers := np.array(self.numbers.values[design]))
                yield from (Course(values[is_added]), Course(values[~is_added], numbers[~is_added]))

    @functools.cached_property
    def fault(self) -> Fault | None:
        """The way in which the runs visibly break the test's assumptions, if they do."""
        runs, anchor = self.runs, self.chosen[-1]
        if not runs.lengths.any():
            return None
        if self.repeats and not runs.binary:
            return Fault.CONSTANT
        if self.test in (poisson, dependent_poisson) and is_overdispersed(runs.moments):
            return Fault.OVERDISPERSED
        varied = np.flatnonzero(self._paired.at_anchor(self._paired.shared.squares)) if self.reading.in_step else None
        tested = None if varied is None else [Course(runs.differences(anchor, j)) for j in (anchor, *varied)]
        return first_fault(list(self._courses(self.observed)), self.reading.common, tested)

    @property
    def is_void(self) -> bool:
        """Whether a fault leaves nothing guaranteed. A certificate once given stands, and older studies only warn."""
        return self.reading.basis.guarded and self.certified is None and self.fault is not None

    @property
    def _tested(self) -> tuple[Test, Goal, Any, Any, bool]:
        leaders, goal = self.reading.question.sides(np.squeeze(self.chosen)), self.reading.goal or Goal()
        return self.test, goal, leaders, self.runs.against(leaders), self.certified is not None

    @functools.cached_property
    def _paired(self) -> Verdict:
        """What the test says on the shared runs, if its assumptions hold."""
        return Verdict(*self._tested)

    @functools.cached_property
    def verdict(self) -> Verdict:
        paired, (counts, means, squares) = self._paired, self.observed.moments
        goal, leaders, shared = paired.goal, paired.leaders, paired.shared
        if self.is_void:
            return dataclasses.replace(paired, test=never)
        if self.reading.basis.one_look:
            from aeajax.evidence.one_look import one_look  # SciPy is slow to import

            scores = Moments(counts, self.runs.sign * means, squares)
            return one_look(scores, self.runs if self.reading.common else None, goal, leaders, shared)
        if self.test != Guarded(independent=True):
            return paired
        own = self.runs.moments
        radii = radii_on_all_runs(own, leaders, shared, float(goal.threshold(leaders, shared)))
        return dataclasses.replace(paired, beside=Reach(leaders.first(own.mean) - leaders.other(own.mean), radii))

    def passes(self) -> bool:
        """Whether the test clears every pair on the shared runs. It is quick to say no, for the sake of every ask."""
        if self.certified is None:
            with on_host():
                if not np.asarray(_least_surplus(self.test, len(self.chosen), self.packed_chosen)) > -1e-6:
                    return False
        return self._paired.certified

    @functools.cached_property
    def pair_leads(self) -> np.ndarray:
        """Each chosen design's estimated lead over each design [m K]; NaN if either has no run."""
        leaders = self.verdict.leaders
        if self.reading.reports_pairs:
            counts, leads = self.runs.moments.count, contrast(self.runs.moments, leaders, self.verdict.shared).lead
        else:
            counts, means, _ = self.observed.moments
            leads = self.runs.sign * (leaders.first(means) - leaders.other(means))
        return np.where(leaders.fewer(counts) > 0, leads, np.nan)

    @property
    def leads(self) -> np.ndarray:
        """Those of the last design chosen [K]."""
        return self.verdict.at_anchor(self.pair_leads)

    @property
    def favoured(self) -> int | None:
        """A design that was not chosen, and looks better than one that was."""
        outside = np.where(self.verdict.leaders.is_inside(self.pair_leads), np.nan, self.pair_leads)
        return int(np.nanargmin(outside)) % len(self.counts) if (outside < 0).any() else None

    @functools.cached_property
    def chances(self) -> np.ndarray:
        """Each design's probability of being best, or among the best m."""
        from aeajax.evidence.posterior import probability_best  # SciPy is slow to import

        reading = self.reading
        if reading.reports_pairs:
            from aeajax.evidence.paired_posterior import paired_probability_best

            return paired_probability_best(self.runs, self.chosen[-1], reading.question.top)
        return probability_best(reading.family, reading.minimize, *self.observed.moments, reading.question.top)

    def frozen(self) -> "Assessment":
        """A copy that later runs leave unchanged."""
        numbers = self.numbers and self.numbers.copy()
        copy = dataclasses.replace(self, observed=self.observed.copy(), runs=self.runs.copy(), numbers=numbers)
        vars(copy).update(vars(self) | vars(copy))  # keep what has been worked out
        return copy
