"""One policy's progress, and what it estimates."""

import math
from typing import Any, NamedTuple

import numpy as np

from aeajax.replication.engine.counting import Tally
from aeajax.replication.rare_events.mixture import REAL, Proposal
from aeajax.replication.rare_events.weighting import WeightedTally
from aeajax.replication.results.inference import Sums, relative_width, wilson_interval


class Weighted(NamedTuple):
    """Importance sampling's progress."""

    fits: int  # how often the proposal has been fitted; each fit starts a new tally, on new streams
    discarded: int  # replications of pilots and of earlier tallies
    proposal: Proposal
    tally: WeightedTally

    def sums(self, losses: np.ndarray) -> Sums:
        """The sums of weight times loss [C], where `losses` [outcomes] are at most 1, and 0 for a right one."""
        tally = self.tally
        unit = np.where(tally.log_largest > -np.inf, tally.log_largest, -math.log(REAL))
        total = np.exp(tally.log_sums - unit[:, None]) @ losses
        return Sums(tally.replications, total, np.exp(tally.log_squares - 2 * unit[:, None]) @ losses**2, unit)


class Entry(NamedTuple):
    """One policy's progress."""

    name: str  # with its options in their standard spelling
    label: str  # as the user wrote it
    code: str  # a digest of a user's policy; empty for a built-in one
    position: int
    checkpoints: np.ndarray
    seconds: float
    compile_seconds: float
    tally: Tally  # of the real problem
    precision: float | None = None  # as last asked for
    tilted: Weighted | None = None

    @property
    def weighted(self) -> Weighted | None:
        """What the figures come from, unless they are counted."""
        return None if self.precision is None else self.tilted

    @property
    def replications(self) -> int:
        """All that the figures have cost."""
        weighted = self.weighted
        return self.tally.replications + (weighted.discarded + weighted.tally.replications if weighted else 0)

    def grown(self, seconds: float, compile_seconds: float, **fields: Any) -> "Entry":
        """With these fields, which took this much more time."""
        return self._replace(
            seconds=self.seconds + seconds, compile_seconds=self.compile_seconds + compile_seconds, **fields
        )

    def sums(self, losses: np.ndarray) -> Sums:
        """What the mean of `losses` [outcomes] over the selections is estimated from [C]."""
        if self.weighted:
            return self.weighted.sums(losses)
        total, squares = (self.tally.selections @ losses**power for power in (1, 2))
        return Sums(self.tally.replications, total, squares, np.zeros(len(total)))

    def loss_sums(self, losses: np.ndarray) -> Sums:
        """As `sums`, for losses of any size. Their unit is the worst, which may be unseen and yet carry the mean."""
        if self.tally.losses:
            return self.tally.losses.sums
        sums = self.sums(losses / (worst := losses.max() or 1))
        return sums._replace(log_unit=sums.log_unit + np.log(worst))

    def interval(self, wrong: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 95% interval of PICS [C], where `wrong` is 1 at every outcome that is not right."""
        sums = self.sums(wrong)
        low, high = sums.interval() if self.weighted else wilson_interval(sums.total, sums.trials)
        return np.minimum(low, 1), np.minimum(high, 1)

    def width(self, wrong: np.ndarray) -> float:
        """The relative half-width of the last interval."""
        sums = self.sums(wrong)
        if self.weighted:
            return float(relative_width(sums.total, *sums.in_units())[-1])
        return float(relative_width(sums.mean, *self.interval(wrong))[-1]) if wrong.any() else 0.0

    def is_precise(self, wrong: np.ndarray) -> bool:
        """Whether PICS at the budget has the precision that was asked for."""
        sums = self.sums(wrong)
        trusted = sums.is_trusted[-1] if self.weighted else sums.trials > 0
        return bool(trusted and self.precision and self.width(wrong) <= self.precision)
