"""Signs that runs are not independent and alike. A rare event that has not yet occurred leaves none.

The checks go by ranks, so they hold for any law. Together they object to well under 1% of sound studies.
"""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeajax._numerics.moments import Moments

_RARE = 1e-4  # the chance of a false alarm, for the checks that can afford so little
_DRIFT, _EARLY_DRIFT, _DEPENDENCE = 3.0, 3.7, 3.3  # in standard deviations
_LEAST_CORRELATION = 0.05  # less does little harm, however significant
_EXAMINED = 20_000  # runs at each end of a long course


class Fault(enum.Enum):
    CONSTANT = enum.auto()
    SORTED = enum.auto()
    COPIED = enum.auto()
    DRIFT = enum.auto()
    DEPENDENCE = enum.auto()
    OVERDISPERSED = enum.auto()


class Course(NamedTuple):
    """Values that should be independent and alike, in any order, and when each was made. NaN is no value."""

    values: np.ndarray
    times: np.ndarray | None = None  # by default, their positions


class _Flat:
    """Courses end to end, each in the order of time, with their values' standardised ranks.

    If they share their noise, they may all be one course over again, so their evidence is not added up.
    """

    def __init__(self, courses: Sequence[Course], common: bool) -> None:
        self.common, self._is_table = common, all(course.times is None for course in courses)
        kept = [self._examined(*course) for course in courses]
        self.sizes = np.array([len(values) for values, _ in kept])
        self.values, self.times = (np.concatenate(arrays) for arrays in zip(*kept, strict=True))
        self.course = np.repeat(np.arange(len(kept)), self.sizes)
        self.follows = np.diff(self.course) == 0  # whether each value and the next are of one course
        self.order = np.lexsort((self.values, self.course))
        self.is_tied = self.follows & (np.diff(self.values[self.order]) == 0)  # in that order
        level = np.cumsum(np.r_[True, ~self.is_tied]) - 1
        self.ties, self.ranks = np.bincount(level)[level], np.empty(len(level))
        self.ranks[self.order] = np.bincount(level, np.arange(len(level)))[level] / self.ties
        self.ranks = self.centred(self.ranks)
        self.is_varied = (squares := self.totals(self.ranks**2)) > 0
        self.ranks /= np.sqrt(np.where(self.is_varied, squares, 1) / np.maximum(self.sizes - 1, 1))[self.course]

    @staticmethod
    def _examined(values: np.ndarray, times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        times = np.arange(len(values), dtype=float) if times is None else times
        kept = np.flatnonzero(~np.isnan(values))
        kept = kept[np.argsort(times[kept], kind="stable")]
        kept = np.delete(kept, np.s_[_EXAMINED:-_EXAMINED])
        return values[kept], times[kept]

    def totals(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.course, terms, len(self.sizes))

    def variance(self, each: np.ndarray) -> float:
        """The variance of a sum over courses with these variances."""
        most = np.sqrt(each).sum() ** 2
        return most if self.common else min(most, each.sum() * self._overlap) if self._is_table else each.sum()

    @property
    def _overlap(self) -> float:
        """The factor by which shared noise widens a sum over courses. A table may have some that nobody declared."""
        steps, places = np.diff(self.ranks)[self.follows], self.times[1:][self.follows].astype(int)
        return max(1.0, (np.bincount(places, steps) ** 2).sum() / (steps**2).sum())

    def centred(self, terms: np.ndarray) -> np.ndarray:
        return terms - (self.totals(terms) / np.maximum(self.sizes, 1))[self.course]


def _is_sorted(flat: _Flat) -> bool:
    """Whether all courses rise, or all fall, and chance would hardly ever order them so."""
    steps = np.diff(flat.values)[flat.follows]
    if (steps > 0).any() and (steps < 0).any():
        return False
    log_factorials = np.log(np.arange(flat.sizes.max() + 1).clip(1)).cumsum()
    log_orders = log_factorials[flat.sizes] - flat.totals(log_factorials[flat.ties] / flat.ties)
    return bool((log_orders.max() if flat.common else log_orders.sum()) > math.log(2 / _RARE))


def _is_copied(flat: _Flat) -> bool:
    """Whether values recur after a fixed number of runs more often than their ties explain, by Chernoff's bound.

    A value counts once at each lag, so one that many runs in a row have, such as a perfect score, is no sign. But if
    most runs recur at one lag, with three values or more, they go round in a cycle, and all count.
    """
    places, width = np.flatnonzero(flat.is_tied), len(flat.values)
    lags = np.diff(flat.order)[places]
    _, firsts = np.unique(np.cumsum(~flat.is_tied)[places] * width + lags, return_index=True)
    cells, matches = np.unique(flat.course[places[firsts]] * width + lags[firsts], return_counts=True)
    course, lag = np.divmod(cells, width)
    sizes, (_, every) = flat.sizes[course], np.unique(flat.course[places] * width + lags, return_counts=True)
    matches = np.where((matches > 2) & (2 * every > sizes - lag), every, matches)
    chance, seen = flat.totals(flat.ties - 1)[course] / (sizes * (sizes - 1.0)), matches / (sizes - lag)
    missed = np.log(np.maximum(1 - seen, 1e-300) / np.maximum(1 - chance, 1e-300))
    evidence = np.where(seen > chance, (sizes - lag) * (seen * np.log(seen / chance) + (1 - seen) * missed), 0)
    best, varied = np.zeros(len(flat.sizes)), flat.is_varied
    np.maximum.at(best, course, evidence)
    best = (best - np.log(np.maximum(flat.sizes, 1)))[varied]  # for the choice of a lag
    return bool(max(best.max() - math.log(len(best)), 0 if flat.common else (best - 1).sum()) > -math.log(_RARE))


def _luck(deviations: np.ndarray) -> float:
    """The sum of slopes with these deviations, if the largest went to the courses that chance had tilted most.

    A policy does much that: it runs again the designs whose first runs were lucky, and they fall back. With equal runs
    this is 0.
    """
    from scipy.special import ndtri  # slow to import

    return float(np.sort(deviations) @ ndtri((np.arange(len(deviations)) + 0.5) / len(deviations)))


def _drifts(flat: _Flat, outputs: int, bar: float = _DRIFT) -> bool:
    """Whether ranks follow time, in all courses together or in one."""
    times = flat.centred(flat.times)
    slopes, variances = (flat.totals(terms)[flat.is_varied] for terms in (flat.ranks * times, times**2))
    excess = max(abs(slopes.sum()) - (0 if flat.common else _luck(np.sqrt(variances))), 0)
    is_common = excess**2 >= (bar**2 + 2 * math.log(outputs)) * flat.variance(variances)
    return bool(is_common or (slopes**2 / variances).max() / 2 > math.log(outputs * len(slopes) / (20 * _RARE)))


def _drifts_at_first(flat: _Flat, outputs: int) -> bool:
    """Whether ranks follow time in the first runs, which every design had whatever its luck."""
    sizes = flat.sizes[flat.sizes > 2]
    if flat.common or not len(sizes) or sizes.min() == sizes.max():
        return False
    courses = np.split(flat.values, flat.sizes.cumsum()[:-1])
    first = _Flat([Course(values[: sizes.min()]) for values in courses if len(values) > 2], False)
    return bool(first.is_varied.any()) and _drifts(first, outputs, _EARLY_DRIFT)


def _depends(flat: _Flat, outputs: int) -> bool:
    """Whether a rank follows the one before. Bennett's bound allows for the large ranks of rare events."""
    pairs = (flat.sizes - 1)[flat.is_varied]
    excess = (flat.ranks[:-1] * flat.ranks[1:])[flat.follows].sum() + (1 - 1 / flat.sizes[flat.is_varied]).sum()
    if excess <= _LEAST_CORRELATION * pairs.sum():
        return False
    largest = max((flat.ranks**2).max() - 3, 1e-3)  # without ties, ranks are below √3 and the bound is the normal one
    variance = flat.variance(pairs)
    largest *= variance / pairs.sum()
    u = largest * excess / variance
    return bool(variance / largest**2 * ((1 + u) * math.log1p(u) - u) > _DEPENDENCE**2 / 2 + math.log(outputs))


def first_fault(
    own: Sequence[Course], common: bool = False, tested: Sequence[Course] | None = None, outputs: int = 1
) -> Fault | None:
    """What is wrong with the designs' `own` runs of an output. If a drift would cancel, `tested` has the differences
    that remain. False alarms are shared out among this many `outputs`."""
    if not (flat := _Flat(own, common)).is_varied.any():
        return None
    if _is_sorted(flat):
        return Fault.SORTED
    if _is_copied(flat):
        return Fault.COPIED
    if tested is not None and not (flat := _Flat(tested, True)).is_varied.any():
        return None
    if _drifts(flat, outputs) or _drifts_at_first(flat, outputs):
        return Fault.DRIFT
    return Fault.DEPENDENCE if _depends(flat, outputs) else None


def is_overdispersed(counts: Moments) -> bool:
    """Whether some design's runs vary clearly more than Poisson counts do."""
    from scipy.special import chdtrc  # slow to import

    n, mean, squares = counts
    dispersion = squares / np.maximum(abs(mean), 1e-300)
    unlikely = chdtrc(np.maximum(n - 1, 1), dispersion) * len(n) < 2 * _RARE
    return bool((unlikely & (dispersion > 1.25 * n) & (abs(mean) * n >= 20)).any())
