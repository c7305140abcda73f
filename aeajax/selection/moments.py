"""The observations of each design, with their running moments."""

import decimal
import numbers
from typing import Any

import numpy as np

from aeajax._checks import LARGEST, InputError
from aeajax.evidence.runs import at_once
from aeajax.families.base import Family
from aeajax.policies.protocol import observe

_EXACT = 2.0**48  # a whole total below this can be recovered from its mean


def _objection(value: Any, family: Family) -> str | None:
    if not issubclass(type(value), numbers.Real | decimal.Decimal) or value != value or not abs(value) <= LARGEST:
        return f"gave {value!r:.80}; it must be one finite number, at most {LARGEST:g} in size"
    if not family.supports(float(value)):
        possible = {"exponential": "positive", "bernoulli": "0 or 1", "poisson": "a whole number from 0"}[family.name]
        return f"gave {value!r:.80}; a run of the {family.name} family must be {possible}"
    return None


def checked_value(value: Any, family: Family, design: Any) -> float:
    """One observation as a float, or an error that names the design."""
    if getattr(value, "shape", None) == () and not getattr(value, "mask", False):
        value = value.item()
    if objection := _objection(value, family):
        raise InputError(f"design {design!r:.80} {objection}")
    return float(value)


def first_unfit(family: Family, values: np.ndarray) -> tuple[int, str] | None:
    """The position of the first value that cannot be a run, and why."""
    unfit = np.flatnonzero(~(family.supports(values) & (abs(values) <= LARGEST)))
    return (int(unfit[0]), str(_objection(values.item(unfit[0]), family))) if len(unfit) else None


class Moments:
    """Counts, means and sums of squared deviations [K], updated in constant time."""

    def __init__(self, designs: int) -> None:
        self.counts, self.means, self.squares = np.zeros((3, designs))
        self.values: list[Any] = [[] for _ in range(designs)]
        self._whole = [True] * designs

    @classmethod
    def of(cls, series: list[np.ndarray]) -> "Moments":
        """The moments of these runs, to which none can be added."""
        moments = cls(len(series))
        moments.values = series
        for design, values in enumerate(series):
            moments.counts[design], moments.means[design], moments.squares[design] = at_once(values)
        return moments

    def add(self, index: int, value: float) -> None:
        count = len(self.values[index])
        whole = self._whole[index] = self._whole[index] and value % 1 == 0 and abs(value) * (count + 1) < _EXACT
        before = count, self.means.item(index), self.squares.item(index)
        self.means[index], self.squares[index] = observe(*before, value, whole)
        self.counts[index] = count + 1
        self.values[index].append(value)

    def clear(self, index: int) -> None:
        self.counts[index] = self.means[index] = self.squares[index] = 0
        self.values[index], self._whole[index] = [], True

    def among(self, designs: Any) -> "Moments":
        """A view of these designs, which holds until the next run."""
        kept = Moments(0)
        kept.counts, kept.means, kept.squares = self.counts[designs], self.means[designs], self.squares[designs]
        kept.values, kept._whole = [self.values[i] for i in designs], [self._whole[i] for i in designs]
        return kept

    def copy(self) -> "Moments":
        """A copy that later runs leave unchanged."""
        kept = self.among(np.arange(len(self.counts)))
        kept.values = [values[:] for values in kept.values]
        return kept

    @property
    def repeat(self) -> bool:
        """Whether every design has a few runs, all the same. Equal zeros or ones are what a rare event looks like."""
        rare = np.ptp(self.means) == 0 and self.means[0] in (0, 1)
        return bool(self.counts.min() >= 3 and not self.squares.any() and not rare)
