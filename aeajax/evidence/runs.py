"""Each design's runs in the order of their numbers, and the moments of the runs that two designs share."""

import copy
import math
from array import array
from typing import Any

import numpy as np

from aeajax.policies.protocol import observe
from aeajax.theory import layout
from aeajax.theory.paired import TERMS, Own, Shared, from_sums, terms

_SPARE = 32  # further anchors whose sums are kept, as the lead passes to and fro
_FEW = 6  # runs that are quicker to add without NumPy
_PIECE = 2**16


def at_once(values: np.ndarray) -> tuple[int, float, float]:
    """The count, mean and squared deviations. Equal runs give no spread, and equal whole totals equal means."""
    if not len(values):
        return 0, 0.0, 0.0
    shifted = values - values[0]
    whole = abs(values).max() * len(values) < 2**53 and not (values % 1).any()
    return len(values), values.sum() / len(values) if whole else values[0] + shifted.mean(), len(values) * shifted.var()


class Runs:
    """Scores (values, negated when minimising) by design and run number. NaN marks a run that is missing.

    Memory is linear in the runs and in K: sums are kept against a few recent anchors, not for all pairs.
    """

    def __init__(self, designs: int, minimize: bool) -> None:
        self.sign = -1.0 if minimize else 1.0
        self.scores: list[Any] = [array("d") for _ in range(designs)]
        self.lengths = np.zeros(designs, int)
        self.origins = np.zeros(designs)  # each design's first score, which keeps sums of squares exact
        self._graded: set[int] = set()  # the designs with a value other than 0 and 1
        self.own = Own(*np.zeros((3, designs)))
        self._sums: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by anchor: the run numbers summed, and the sums
        self._views: dict[bytes, dict[int, tuple[np.ndarray, np.ndarray]]] = {}

    @property
    def binary(self) -> bool:
        """Whether every value so far is 0 or 1."""
        return not self._graded

    def clear(self, design: int) -> None:
        """Forget the design's runs."""
        self.scores[design], self._sums, self._views = array("d"), {}, {}
        self._graded.discard(design)
        for values in (self.lengths, self.origins, *self.own):
            values[design] = 0

    def append(self, design: int, value: float) -> None:
        """Add the design's next run."""
        score, (counts, means, squares) = self.sign * value, self.own
        self.scores[design].append(score)
        self.lengths[design] += 1
        if not math.isnan(value):
            if value not in (0, 1):
                self._graded.add(design)
            if not (count := counts.item(design)):
                self.origins[design] = score
            means[design], squares[design] = observe(count, means.item(design), squares.item(design), score, False)
            counts[design] = count + 1

    def begin(self, design: int, values: np.ndarray) -> None:
        """Give a design that has no runs all these at once, after which it can get no more."""
        self.scores[design], self.lengths[design] = values if self.sign > 0 else -values, len(values)
        if len(present := values[~np.isnan(values)]):
            if ((present != 0) & (present != 1)).any():
                self._graded.add(design)
            self.own.count[design], mean, self.own.squares[design] = at_once(present)
            self.origins[design], self.own.mean[design] = self.sign * present[0], self.sign * mean

    def sums(self, anchors: Any) -> np.ndarray:
        """The sums of each design's pair with the anchor [TERMS, K], or with m of them [TERMS, m K]."""
        sums = [self._caught_up(anchor) for anchor in np.ravel(anchors).tolist()]
        while len(self._sums) >= len(sums) + _SPARE:
            del self._sums[next(iter(self._sums))]
        return np.concatenate(sums, axis=1)

    def _caught_up(self, anchor: int) -> np.ndarray:
        """Runs are added one by one, so the result does not depend on when it was asked for before."""
        done, sums = self._sums.pop(anchor, None) or (0 * self.lengths, np.zeros((TERMS, len(self.lengths))))
        reach, origins, ours = np.minimum(self.lengths, self.lengths[anchor]), self.origins, self.scores[anchor]
        for j in (reach > done).nonzero()[0].tolist():
            start, stop, theirs = done.item(j), reach.item(j), self.scores[j]
            while stop - start > _FEW:
                piece, start = slice(start, min(start + _PIECE, stop)), min(start + _PIECE, stop)
                a = np.asarray(ours[piece]) - origins[anchor]
                d = a - (np.asarray(theirs[piece]) - origins[j])
                sums[:, j] = np.column_stack([sums[:, j], np.array(terms(a, d))[:, ~np.isnan(d)]]).cumsum(1)[:, -1]
            for run in range(start, stop):
                score = ours[run] - origins.item(anchor)
                if not math.isnan(lead := score - (theirs[run] - origins.item(j))):
                    sums[:, j] += terms(score, lead)
        self._sums[anchor] = reach, sums
        return sums

    def against(self, anchors: Any) -> Shared:
        """The moments of the runs that each design shares with the anchor, or with each of several."""
        b = np.asarray(anchors)
        return from_sums(self.sums(b), layout.of_leader(b, self.origins), layout.of_other(b, self.origins))

    def of(self, design: int) -> np.ndarray:
        """A copy of the design's scores."""
        return np.array(self.scores[design])

    def differences(self, anchor: int, design: int) -> np.ndarray:
        """The anchor's lead at each run number that both have reached."""
        reach = min(self.lengths[anchor], self.lengths[design])
        return np.array(self.scores[anchor][:reach]) - np.array(self.scores[design][:reach])

    def among(self, designs: np.ndarray) -> "Runs":
        """A view of these designs, which holds until the next run. The next view of them inherits its sums."""
        view = copy.copy(self)
        view.scores, view.own = [self.scores[j] for j in designs], Own(*(values[designs] for values in self.own))
        view.lengths, view.origins = self.lengths[designs], self.origins[designs]
        self._views = {designs.tobytes(): self._views.get(designs.tobytes(), {})}
        view._sums, view._views = self._views[designs.tobytes()], {}
        return view

    def copy(self) -> "Runs":
        """A copy that later runs leave unchanged."""
        return copy.deepcopy(self, {id(self._sums): {}, id(self._views): {}})
