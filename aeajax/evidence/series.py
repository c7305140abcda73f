"""Each design's values, with their running moments."""

import copy
import math
from array import array
from typing import Any, Self

import numpy as np

from aeajax._numerics.moments import Moments

_EXACT = 2.0**48  # a whole total below this can be recovered from its mean


class Series:
    """Each design's values, to which one is added in constant time. NaN holds the place of a missing one."""

    def __init__(self, designs: int, exact: bool = True) -> None:
        self.moments, self._exact = Moments(*np.zeros((3, designs))), exact
        self.values: list[Any] = [array("d") for _ in range(designs)]
        self._whole = [exact] * designs
        self._is_graded = np.zeros(designs, bool)  # whether a design has a value other than 0 and 1

    @staticmethod
    def of(series: list[np.ndarray]) -> "Series":
        """The series of these runs, to which none can be added."""
        whole = Series(len(series))
        for design, values in enumerate(series):
            whole.begin(design, values)
        return whole

    @staticmethod
    def summarised(moments: Moments) -> "Series":
        """The series of runs of which only these moments are known."""
        whole = Series(len(moments.count))
        whole.moments, whole._is_graded[:] = moments, True
        return whole

    def _set(self, design: int, moments: Moments) -> None:
        self.moments.count[design], self.moments.mean[design], self.moments.squares[design] = moments

    def begin(self, design: int, values: np.ndarray) -> None:
        """Give a design that has no values all these at once, after which it can get no more."""
        self.values[design] = values
        self._set(design, Moments.of(present := values[~np.isnan(values)]))
        self._is_graded[design] = ((present != 0) & (present != 1)).any()

    def append(self, design: int, value: float) -> None:
        self.values[design].append(value)
        if not math.isnan(value):
            counts, means, squares = self.moments
            before = Moments(count := counts.item(design), means.item(design), squares.item(design))
            is_small_integer = bool(value % 1 == 0 and abs(value) * (count + 1) < _EXACT)
            whole = self._whole[design] = self._whole[design] and is_small_integer
            counts[design], means[design], squares[design] = before.after(value, whole)
            if value not in (0, 1):
                self._is_graded[design] = True

    def clear(self, design: int) -> None:
        self.values[design], self._whole[design] = array("d"), self._exact
        self._set(design, Moments(0, 0, 0))
        self._is_graded[design] = False

    def among(self, designs: np.ndarray) -> Self:
        """A view of these designs, which holds until the next value."""
        view = copy.copy(self)
        view.values, view.moments = [self.values[j] for j in designs], Moments(*(m[designs] for m in self.moments))
        view._is_graded = self._is_graded[designs]
        return view

    def copy(self) -> Self:
        """A copy that later values leave unchanged."""
        kept = self.among(np.arange(len(self.values)))
        kept.values = [values[:] for values in kept.values]
        return kept

    @property
    def is_binary(self) -> bool:
        """Whether every value so far is 0 or 1."""
        return not self._is_graded.any()

    @property
    def is_constant(self) -> bool:
        """Whether every design has two values or more, all the same."""
        return bool(self.moments.count.min() > 1 and not self.moments.squares.any())

    @property
    def is_flat(self) -> bool:
        """Whether all values of all designs are the same."""
        count, mean, squares = self.moments
        return not squares.any() and len(np.unique(mean[count > 0])) < 2

    @property
    def repeat(self) -> bool:
        """Whether every design has a few runs, all the same. Equal zeros or ones are what a rare event looks like."""
        count, mean, squares = self.moments
        return bool(count.min() >= 3 and not squares.any() and not (np.ptp(mean) == 0 and mean[0] in (0, 1)))
