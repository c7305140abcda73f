"""What a study has found so far."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Generic

import numpy as np

from aeajax._checks import InputError
from aeajax._output import Record, write_csv
from aeajax.selection import report
from aeajax.selection.standing import Standing
from aeajax.selection.trial import Design


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection(Generic[Design]):
    """The best design, and the evidence for it. Arrays are [K], in the order of the designs.

    `certified`, `gap` and `shortlist` are all true with probability `confidence`, at every moment of a study.

    Attributes:
        designs: The designs.
        best_index: The position of the best design; a tie is broken at random, by the seed.
        counts: Finished runs.
        means: Sample means; NaN for a design with no run.
        standard_errors: Of the means, from the sample variances; NaN below two runs.
        observations: Each design's values, in the order in which they arrived.
        minimize: Whether the smallest mean is best.
        stopped_early: Whether a certificate or `stop_at` was reached with budget to spare.
    """

    designs: tuple[Design, ...]
    best_index: int
    counts: np.ndarray
    means: np.ndarray
    standard_errors: np.ndarray
    observations: tuple[np.ndarray, ...]
    minimize: bool
    stopped_early: bool
    _standing: Standing

    @property
    def best(self) -> Design:
        """The design with the best sample mean, or in a paired study, the one that leads on shared runs.
        Once a design is certified, it is that one."""
        return self.designs[self.best_index]

    @property
    def confidence(self) -> float:
        """That of `certified`, `gap` and `shortlist`: 0.95 unless the study set another."""
        return self._standing.verdict.goal.confidence

    @property
    def tolerance(self) -> float:
        """That of `certified`: 0 unless the study set another."""
        return self._standing.verdict.goal.tolerance

    @property
    def certified(self) -> bool:
        """Whether `best` has been shown to be within `tolerance` of the true best."""
        return self._standing.verdict.certified

    @property
    def gap(self) -> float:
        """The most by which `best` falls short of the true best; infinite while the runs are too few."""
        return self._standing.verdict.gap

    @property
    def shortlist(self) -> list[Design]:
        """The designs that may still be the true best, from `best` down."""
        return [self.designs[i] for i in self._ranking if self._standing.verdict.contenders[i]]

    @property
    def differences(self) -> np.ndarray:
        """Each design's estimated mean less that of `best`; in a paired study, from the shared runs."""
        return (self._standing.leads if self.minimize else -self._standing.leads) + 0.0

    @property
    def intervals(self) -> np.ndarray:
        """The paired test's lower and upper bounds on the true differences [K, 2]."""
        floors, ceilings = self._standing.verdict.floors, self._standing.verdict.ceilings
        return np.stack([-ceilings, -floors] if self.minimize else [floors, ceilings], axis=1) + 0.0

    @property
    def runs_needed(self) -> float:
        """About how many more runs a certificate would take if the differences stay as they look.
        Infinite for a tie at tolerance 0; NaN until every design has two runs."""
        return 0.0 if self.certified else self._runs_needed(self.tolerance)

    def _runs_needed(self, tolerance: float) -> float:
        return self._standing.verdict.runs_needed(self._standing.leads, self.counts, tolerance)

    @property
    def probability_best(self) -> np.ndarray:
        """Each design's posterior probability of being best: an estimate under the family's
        assumptions, not a guarantee. NaN until every design has enough runs for a posterior."""
        return self._standing.chances

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, in words."""
        return list(report.warnings(self))

    @functools.cached_property
    def _ranking(self) -> list[int]:
        """The designs' positions, best first."""
        order = np.argsort(self._standing.leads, kind="stable").tolist()
        return sorted(order, key=lambda i: i != self.best_index)

    @property
    def _compares(self) -> bool:
        """Whether tables show differences."""
        return self._standing.terms.reports_pairs or self._standing.terms.goal is not None

    def records(self) -> list[Record]:
        """One dictionary per design, with its name as text. In a paired study, or with a tolerance, it also has
        the difference from `best`, that difference's interval, and whether the design is on the shortlist."""
        columns = {"count": self.counts, "mean": self.means, "standard_error": self.standard_errors}
        columns["probability_best"] = self.probability_best
        if self._compares:
            low, high = self.intervals.T
            columns |= {"difference": self.differences, "difference_low": low, "difference_high": high}
            columns["shortlist"] = self._standing.verdict.contenders
        rows = zip(map(str, self.designs), *(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(["name", *columns], row, strict=True)) for row in rows]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `records()` as CSV."""
        write_csv(Path(path), self.records())

    def __repr__(self) -> str:
        return report.text(self)


def summarize(designs: Sequence[Any], standing: Standing, stopped_early: bool = False) -> Selection:
    """A snapshot, which later runs leave unchanged."""
    if not standing.moments.counts.any():
        raise InputError("there is no result yet, as no run has finished")
    standing = standing.frozen()
    moments, minimize = standing.moments, standing.terms.minimize
    counts = moments.counts.astype(int)
    means = np.where(counts > 0, moments.means, np.nan)
    errors = np.sqrt(moments.squares / np.where(counts > 1, counts * (counts - 1.0), np.nan))
    observations = tuple(map(np.array, moments.values))
    return Selection(
        tuple(designs), standing.leader, counts, means, errors, observations, minimize, stopped_early, standing
    )
