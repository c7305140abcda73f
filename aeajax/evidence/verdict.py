"""Which claims of a table are cleared, and whether that certifies the answer. Arrays are of NumPy or of JAX."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.moments import Moments
from aeajax.evidence.goal import Goal
from aeajax.evidence.guarded import Guarded, radii_on_all_runs
from aeajax.evidence.sequential import Test, exact
from aeajax.theory.claims import Beats, Claim, Table, allowed
from aeajax.theory.paired import Shared


class Reach(NamedTuple):
    """Each pair's true lead is at most `below` under the estimated one, and at most `above` over it."""

    lead: AnyArray = 0.0
    below: AnyArray = math.inf
    above: AnyArray = math.inf


class Contest(NamedTuple):
    """Some claims as a sequential test sees them.

    Attributes:
        offset: The margin that the test is given when there is no tolerance.
        is_moot: Whether the output has varied in no design. Its evidence may then end a study, but clears nothing.
        all_runs: Each design's own moments, if a second test is to use the runs that pairs do not share.
        beside: What a second test says, within the same allowance for error.
    """

    claim: Claim
    test: Test
    shared: Shared
    offset: AnyArray = 0.0
    is_moot: AnyArray = np.False_
    all_runs: Moments | None = None
    beside: Reach = Reach()

    @property
    def has_partners(self) -> bool:
        """Whether the test compares runs of a leader with runs of other designs."""
        return isinstance(self.claim, Beats) and self.test is not exact

    @np.errstate(over="ignore", invalid="ignore")
    def evidence(self, tolerance: AnyArray) -> AnyArray:
        """log E for each claim, on the shared runs."""
        log_e = self.test(self.shared, self.offset + allowed(self.claim, tolerance))
        return log_e if self.claim.applies is True else namespace(log_e).where(self.claim.applies, log_e, -math.inf)

    def is_cleared(self, tolerance: AnyArray, threshold: AnyArray) -> AnyArray:
        """Whether either test clears each claim."""
        is_beside = (self.beside.below < self.beside.lead + allowed(self.claim, tolerance)) & self.claim.applies
        return ((self.evidence(tolerance) >= threshold) | is_beside) & ~self.is_moot


@dataclasses.dataclass(frozen=True)
class Verdict:
    """The contests of each of the table's rows, and the log E that clears a claim."""

    goal: Goal
    table: Table
    contests: tuple[tuple[Contest, ...], ...]
    threshold: AnyArray

    @functools.cached_property
    def _surpluses(self) -> list[AnyArray]:
        surpluses = []
        for rows, contests in zip(self.table.rows, self.contests, strict=True):
            xp = namespace(rows.void)
            strongest = functools.reduce(xp.maximum, (each.evidence(self.goal.tolerance) for each in contests))
            surpluses.append(xp.where(rows.void, math.inf, strongest - self.threshold))
        return surpluses

    @property
    def surplus(self) -> AnyArray:
        """Each way's strongest evidence on the shared runs, less the threshold. A study stops once none is negative."""
        return namespace(self._surpluses[0]).concatenate(self._surpluses)

    def designs(self, ways: list[AnyArray]) -> AnyArray:
        """The designs that have one of these ways to err, other than as a pair's leader [K]."""
        leaders, both = self.table.leaders, zip(self.table.rows, ways, strict=True)
        each = (leaders.rows(own).any(0) if leaders and rows.has_pairs else own for rows, own in both)
        return functools.reduce(operator.or_, each)

    @property
    def in_doubt(self) -> AnyArray:
        """The designs that keep a study from stopping [K]."""
        return self.designs([surplus < 0 for surplus in self._surpluses])

    @property
    def sets_pace(self) -> AnyArray | None:
        """The leaders whose runs are paired with those of a design in doubt [K]; None if no runs are paired.

        A constant mask in the place of None would leave a dead reduction, on which jaxlib 0.10 crashes.
        """
        leaders, each = self.table.leaders, (contest for contests in self.contests for contest in contests)
        if leaders is None or (paired := next((contest for contest in each if contest.has_partners), None)) is None:
            return None
        both = zip(self.table.rows, self._surpluses, strict=True)
        is_open = functools.reduce(operator.or_, (surplus < 0 for rows, surplus in both if rows.has_pairs))
        has_open = leaders.rows(is_open & paired.claim.applies).any(1, keepdims=True)
        return (leaders.rows(leaders.is_self(paired.shared.count)) & has_open).any(0)

    def changed(self, change: Callable[[Contest], Contest]) -> "Verdict":
        """The verdict with this change to every contest."""
        return dataclasses.replace(self, contests=tuple(tuple(map(change, each)) for each in self.contests))

    @property
    def has_second_test(self) -> bool:
        """Whether `on_all_runs` adds anything."""
        return any(each.all_runs is not None for contests in self.contests for each in contests)

    def on_all_runs(self, splits: int = 96) -> "Verdict":
        """The verdict with the second test too, which takes too long for every step. `splits` is that of its radii."""

        def second(contest: Contest) -> Contest:
            own, leaders = contest.all_runs, self.table.leaders
            if own is None or leaders is None or not isinstance(contest.test, Guarded):
                return contest
            radii = radii_on_all_runs(own, leaders, contest.shared, contest.test, self.threshold, splits)
            return contest._replace(beside=Reach(leaders.first(own.mean) - leaders.other(own.mean), radii, radii))

        return self.changed(second)

    def open_ways(self, tolerance: AnyArray) -> list[AnyArray]:
        """For each of the table's rows, the ways that have no claim cleared at this tolerance."""
        return [
            ~functools.reduce(operator.or_, (each.is_cleared(tolerance, self.threshold) for each in own), rows.void)
            for rows, own in zip(self.table.rows, self.contests, strict=True)
        ]

    @property
    def certified(self) -> AnyArray:
        """Whether every way is closed."""
        return ~self.designs(self.open_ways(self.goal.tolerance)).any(0)
