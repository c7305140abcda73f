"""Each design's runs in the order of their numbers, and the moments of the runs that two designs share."""

import copy
import math
from typing import Any, Self

import numpy as np

from aeajax.evidence.series import Series
from aeajax.theory.paired import SUMS, Contrast, PairSums, Shared, alone, contrast, powers, summands
from aeajax.theory.ways import Leaders

_SPARE = 32  # further anchors whose sums are kept, as the lead passes to and fro
_FEW = 6  # runs that are quicker to add without NumPy
_PIECE = 2**16


class Runs(Series, PairSums):
    """Scores (values, negated when minimising) by design and run number.

    Memory is linear in the runs and in K: sums are kept against a few recent anchors, not for all pairs.

    Args:
        has_levels: Whether to keep each design's own higher moments too, for claims with a level.
        regresses: Whether runs that a pair does not share may correct its lead. Under a drift they may not.
    """

    def __init__(self, designs: int, minimize: bool, has_levels: bool = False, regresses: bool = True) -> None:
        super().__init__(designs, exact=False)
        self._powers, self.regresses = np.zeros((4 * has_levels, designs)), regresses
        self.sign = -1.0 if minimize else 1.0
        self.lengths, self.origins = np.zeros(designs, int), np.zeros(designs)  # an origin is a first score
        self._sums: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by anchor: the run numbers summed, and the sums
        self._views: dict[bytes, dict[int, tuple[np.ndarray, np.ndarray]]] = {}

    def append(self, design: int, value: float) -> None:
        if not math.isnan(value):
            if not self.moments.count.item(design):
                self.origins[design] = self.sign * value
            if len(self._powers):
                self._powers[:, design] += powers(self.sign * float(value) - self.origins.item(design))
        self.lengths[design] += 1
        super().append(design, self.sign * value)

    @np.errstate(over="ignore", invalid="ignore")
    def begin(self, design: int, values: np.ndarray) -> None:
        if len(present := values[~np.isnan(values)]):
            self.origins[design] = self.sign * present[0]
            if len(self._powers):
                self._powers[:, design] = np.sum(powers(self.sign * present - self.origins[design]), axis=1)
        self.lengths[design] = len(values)
        super().begin(design, values if self.sign > 0 else -values)

    def clear(self, design: int) -> None:
        super().clear(design)
        self.lengths[design], self.origins[design], self._sums, self._views = 0, 0, {}, {}
        self._powers[:, design] = 0

    @np.errstate(over="ignore", invalid="ignore")
    def alone(self) -> Shared:
        """Each design's own moments, up to the fourth. If they were not kept, they are from now on."""
        if not len(self._powers):
            centred = (np.asarray(own) - origin for own, origin in zip(self.values, self.origins, strict=True))
            self._powers = np.transpose([np.nansum(powers(own), axis=1) for own in centred])
        return alone(self.moments.count, self._powers, self.origins)

    @property
    def has_gaps(self) -> bool:
        """Whether some design lacks a run below its last, as after a failure or a missed round."""
        return bool((self.moments.count < self.lengths).any())

    def contrast(self, anchors: Leaders) -> Contrast:
        """The anchors' estimated leads over each design."""
        return contrast(self.moments, anchors, self.against(anchors), self.regresses)

    def sums(self, anchors: Any) -> np.ndarray:
        sums = [self._caught_up(anchor) for anchor in np.ravel(anchors).tolist()]
        while len(self._sums) >= len(sums) + _SPARE:
            del self._sums[next(iter(self._sums))]
        return np.concatenate(sums, axis=1)

    @np.errstate(over="ignore", invalid="ignore")
    def _caught_up(self, anchor: int) -> np.ndarray:
        """Runs are added one by one, so the result does not depend on when it was asked for before."""
        done, sums = self._sums.pop(anchor, None) or (0 * self.lengths, np.zeros((SUMS, len(self.lengths))))
        reach, origins, ours = np.minimum(self.lengths, self.lengths[anchor]), self.origins, self.values[anchor]
        for j in (reach > done).nonzero()[0].tolist():
            start, stop, theirs = done.item(j), reach.item(j), self.values[j]
            while stop - start > _FEW:
                piece, start = slice(start, min(start + _PIECE, stop)), min(start + _PIECE, stop)
                a = np.asarray(ours[piece]) - origins[anchor]
                d = a - (np.asarray(theirs[piece]) - origins[j])
                sums[:, j] = np.column_stack([sums[:, j], np.array(summands(a, d))[:, ~np.isnan(d)]]).cumsum(1)[:, -1]
            for run in range(start, stop):
                score = ours[run] - origins.item(anchor)
                if not math.isnan(lead := score - (theirs[run] - origins.item(j))):
                    sums[:, j] += summands(score, lead)
        self._sums[anchor] = reach, sums
        return sums

    def scores(self, design: int) -> np.ndarray:
        """A copy of the design's scores."""
        return np.array(self.values[design])

    def differences(self, anchor: int, design: int) -> np.ndarray:
        """The anchor's lead at each run number that both have reached."""
        reach = min(self.lengths[anchor], self.lengths[design])
        return np.array(self.values[anchor][:reach]) - np.array(self.values[design][:reach])

    def among(self, designs: np.ndarray) -> Self:
        """The next view of the same designs inherits this one's sums."""
        view = super().among(designs)
        view.lengths, view.origins, view._powers = (
            self.lengths[designs],
            self.origins[designs],
            self._powers[:, designs],
        )
        self._views = {designs.tobytes(): self._views.get(designs.tobytes(), {})}
        view._sums, view._views = self._views[designs.tobytes()], {}
        return view

    def copy(self) -> Self:
        return copy.deepcopy(self, {id(self._sums): {}, id(self._views): {}})
