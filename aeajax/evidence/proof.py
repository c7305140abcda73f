"""What a study's verdict proves: who may still belong, by how much, and what a certificate would cost."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from aeajax.evidence.sequential import bernoulli, dependent_poisson, exact, never, poisson
from aeajax.evidence.verdict import Contest, Reach, Verdict
from aeajax.theory.claims import Beats
from aeajax.theory.ways import Leaders

_MOST_RUNS = 1e12
_HAIR = float(np.finfo(float).tiny)  # as a negative tolerance, it keeps designs that are known to be tied


def least(holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, halvings: int) -> np.ndarray:
    """Where a condition begins to hold, by bisection of logarithms, erring high; infinite if it fails at `high`."""
    reached = holds(high)
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        above = holds(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.where(reached, high, np.inf)


def untested(contest: Contest) -> Contest:
    """The contest with no test, so that nothing is cleared."""
    return Contest(contest.claim, never, contest.shared)


@dataclasses.dataclass(frozen=True)
class Proof:
    """The figures that the promise covers, in NumPy.

    Attributes:
        is_chosen: The designs of the answer [K].
        earned: Whether the answer was certified earlier. The promise covers every moment, so that stands.
        screened: Designs that are known not to belong [K].
    """

    verdict: Verdict
    is_chosen: np.ndarray
    earned: bool = False
    screened: np.ndarray | bool = False

    @functools.cached_property
    def certified(self) -> bool:
        return self.earned or bool(self.verdict.certified)

    @functools.cached_property
    def unsafe(self) -> np.ndarray:
        """The designs with an open way to err that sets them against no other, as a leader's limits do [K]."""
        ways = zip(self.verdict.table.rows, self.verdict.open_ways(self.verdict.goal.tolerance), strict=True)
        own = [is_open for rows, is_open in ways if not (rows.has_pairs or self.earned)]
        return np.any([np.zeros_like(self.is_chosen), *own], axis=0)

    @property
    def is_safe(self) -> bool:
        """Whether no design is `unsafe`."""
        return not self.unsafe.any()

    @property
    def _comparisons(self) -> list[Contest]:
        return [each for contests in self.verdict.contests for each in contests if isinstance(each.claim, Beats)]

    @property
    def pairs(self) -> Contest | None:
        """The contest of the leaders with every design, if the answer has leaders and there is one objective."""
        return self._comparisons[0] if len(self._comparisons) == 1 and self.is_chosen.any() else None

    def _ceilings(self, contest: Contest) -> np.ndarray:
        """The least tolerance at which each claim is cleared."""
        shared, threshold = contest.shared, self.verdict.threshold
        if not contest.claim.is_tolerant:
            return np.where(contest.is_cleared(0.0, threshold), -np.inf, np.inf)
        is_whole, lead = contest.test in (bernoulli, poisson, dependent_poisson), shared.difference + contest.offset
        size = np.ones_like(shared.squares) if is_whole else np.sqrt(shared.squares)
        unit = np.where(size > 0, size, np.where(lead == 0, 1, abs(lead)))
        ends = np.full_like(unit, 1e-9), np.full_like(unit, 1e18)
        radius = least(lambda r: contest.evidence(r * unit - lead) >= threshold, *ends, 36)
        bounds = np.where((size > 0) | (radius > 2e-9), radius * unit, 0) - lead
        bounds = np.minimum(bounds, contest.beside.below - contest.beside.lead)
        return np.where(contest.claim.applies & ~contest.is_moot, bounds, np.inf)

    @functools.cached_property
    def _all_ceilings(self) -> dict[int, np.ndarray]:
        return {id(each): self._ceilings(each) for contests in self.verdict.contests for each in contests}

    @functools.cached_property
    def ranges(self) -> np.ndarray:
        """Lower and upper bounds on each design's true score less each leader's [m K, 2]."""
        pairs, leaders = self.pairs, self.verdict.table.leaders
        if pairs is None or leaders is None:
            return np.tile([-np.inf, np.inf], (len(self.is_chosen), 1))
        shared, (lead, below, above) = pairs.shared, pairs.beside
        shared = shared._replace(
            anchor=shared.anchor - shared.difference, difference=-shared.difference, cubes=-shared.cubes
        )
        turned = pairs._replace(shared=shared, beside=Reach(-lead, above, below))
        bounds = np.stack([-self._ceilings(turned), self._all_ceilings[id(pairs)]], 1)
        return np.where(leaders.is_self(shared.count)[:, None], 0, bounds)

    @functools.cached_property
    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def gaps(self) -> np.ndarray:
        """For each objective, the least tolerance at which every way that has one would be closed. A way that any of
        several objectives would close goes to the one whose tolerance it stretches least, or else to a noisy one."""
        tolerant = [[each for each in contests if each.claim.is_tolerant] for contests in self.verdict.contests]
        gaps = np.zeros(1 + max((each.claim.output for contests in tolerant for each in contests), default=0))
        tolerances = gaps + self.verdict.goal.tolerance
        for rows, contests, own in zip(self.verdict.table.rows, self.verdict.contests, tolerant, strict=True):
            if not own:
                continue
            own.sort(key=lambda each: each.test is exact)
            outputs, needs = [each.claim.output for each in own], np.array([self._all_ceilings[id(c)] for c in own])
            is_open = ~rows.void & np.all([self._all_ceilings[id(each)] > 0 for each in contests], axis=0)
            best = np.where(is_open, needs / np.maximum(gaps, tolerances)[outputs, None], 0).argmin(0)
            np.maximum.at(gaps, np.take(outputs, best[is_open]), np.choose(best, needs)[is_open])
        gaps[gaps <= _HAIR] = 0
        return tolerances if self.certified and (gaps > tolerances).any() else gaps

    @functools.cached_property
    def contenders(self) -> np.ndarray:
        """Which designs may still belong to the true answer [K]."""
        verdict, leaders = self.verdict, self.verdict.table.leaders
        may_tie = [each.test for each in self._comparisons] == [exact]
        has_no_leader = leaders and not self.is_chosen.any()
        if self.certified and (not (np.any(verdict.goal.tolerance) or may_tie) or has_no_leader):
            return self.is_chosen

        def by_the_safe(each: Contest) -> Contest:
            """A design that loses to a leader which may itself fail a limit can still belong."""
            if leaders is None or not isinstance(each.claim, Beats):
                return each
            return each._replace(claim=each.claim._replace(applies=each.claim.applies & ~leaders.first(self.unsafe)))

        ways = zip(verdict.table.rows, verdict.changed(by_the_safe).open_ways(-_HAIR * may_tie), strict=True)
        in_doubt = verdict.designs([is_open & rows.rules_out for rows, is_open in ways])
        return (in_doubt & ~np.asarray(self.screened)) | self.is_chosen

    def runs_needed(self, leads: np.ndarray, counts: np.ndarray) -> float:
        """About how many more runs would certify a ranking if the spreads stay as they are and its leaders keep these
        `leads`, by pair. NaN while a pair shares fewer than two runs, with no test, or with other claims."""
        pairs, verdict = self.pairs, self.verdict
        if pairs is None or sum(map(len, verdict.contests)) > 1 or pairs.shared.count.min() < 2:
            return math.nan
        if pairs.test is never or pairs.is_moot.any():
            return math.nan
        shared, leaders, tolerance = pairs.shared, verdict.table.leaders, verdict.goal.tolerance
        assert isinstance(leaders, Leaders)
        ahead, most = shared._replace(difference=np.maximum(leads, 0)), np.full_like(shared.count, _MOST_RUNS)

        def would_clear(runs: np.ndarray) -> np.ndarray:
            # Most skewness that shows is chance, so it is taken to stay at as many standard errors.
            grown = ahead.grown(runs)._replace(cubes=ahead.cubes * np.sqrt(runs / ahead.count))
            return pairs._replace(shared=grown).is_cleared(tolerance, verdict.threshold)

        (is_open,) = verdict.open_ways(tolerance)
        more = np.where(is_open, np.ceil(least(would_clear, shared.count + 1, most, 16)) - shared.count, 0)
        levels = leaders.rows(np.where(more > 0, leaders.fewer(counts) + more, 0))
        return float(np.maximum(np.r_[levels.max(0) - counts, levels.max(1) - counts[leaders.b]], 0).sum())
