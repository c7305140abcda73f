"""What a study has found so far."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Generic

import numpy as np

from aeajax._checks import InputError
from aeajax._output import Record, printable, table, write_csv
from aeajax.families.base import Family
from aeajax.selection.moments import Moments
from aeajax.selection.trial import Design, derive_seed

_SHOWN = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection(Generic[Design]):
    """The best design, and the evidence for it. Arrays are [K], in the order of the designs.

    Attributes:
        designs: The designs.
        best_index: The position of the best sample mean; a tie is broken at random, by the seed.
        counts: Finished runs.
        means: Sample means; NaN for a design with no run.
        standard_errors: Of the means, from the sample variances; NaN below two runs.
        observations: Each design's values, in the order in which they arrived.
        minimize: Whether the smallest mean is best.
        stopped_early: Whether `stop_at` was reached with budget to spare.
    """

    designs: tuple[Design, ...]
    best_index: int
    counts: np.ndarray
    means: np.ndarray
    standard_errors: np.ndarray
    observations: tuple[np.ndarray, ...]
    minimize: bool
    stopped_early: bool
    _family: Family
    _squares: np.ndarray
    _chances: np.ndarray | None = None

    @property
    def best(self) -> Design:
        """The design with the best sample mean."""
        return self.designs[self.best_index]

    @functools.cached_property
    def probability_best(self) -> np.ndarray:
        """Each design's posterior probability of being best: an estimate under the family's
        assumptions, not a guarantee. NaN until every design has enough runs for a posterior."""
        if self._chances is not None:
            return self._chances
        from aeajax.evidence.posterior import probability_best  # SciPy is slow to import

        return probability_best(self._family, self.minimize, self.counts.astype(float), self.means, self._squares)

    def records(self) -> list[Record]:
        """One dictionary per design, with its name as text."""
        columns = self.counts, self.means, self.standard_errors, self.probability_best
        keys = "name", "count", "mean", "standard_error", "probability_best"
        rows = zip(map(str, self.designs), *(column.tolist() for column in columns), strict=True)
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `records()` as CSV."""
        write_csv(Path(path), self.records())

    def __repr__(self) -> str:
        order = ranking(self)
        rest = [f"... and {len(order) - _SHOWN:,} more; see .records()"] if len(order) > _SHOWN else []
        return "\n".join([headline(self), table(HEADER, [cells(self, i) for i in order[:_SHOWN]]), *rest])


HEADER = ("design", "runs", "mean", "std. error", "P(best)")


def ranking(selection: Selection) -> list[int]:
    """The designs' positions, best first."""
    order = np.argsort(selection.means if selection.minimize else -selection.means, kind="stable").tolist()
    return sorted(order, key=lambda i: i != selection.best_index)


def headline(selection: Selection) -> str:
    """The best design in one line."""
    goal, early = "smallest" if selection.minimize else "largest", ", stopped early" * selection.stopped_early
    return f"Best design: {printable(selection.best)} ({goal} mean after {selection.counts.sum():,} runs{early})"


def cells(selection: Selection, index: int) -> list[str]:
    """One design's row under HEADER. The mean has as many digits as its standard error warrants."""
    mean, error = selection.means[index], selection.standard_errors[index]
    digits = int(np.clip(np.log10(abs(mean) / error) + 3, 4, 15)) if error > 0 and mean else 10
    numbers = (mean, f".{digits}g"), (error, ".3g"), (selection.probability_best[index], ".3f")
    shown = ["-" if np.isnan(number) else format(number, form) for number, form in numbers]
    return [str(selection.designs[index]), f"{selection.counts[index]:,}", *shown]


def summarize(
    designs: Sequence[Any],
    moments: Moments,
    family: Family,
    minimize: bool,
    seed: int,
    stopped_early: bool = False,
    chances: np.ndarray | None = None,
) -> Selection:
    """A snapshot, which later runs leave unchanged. `chances` is `probability_best`, if that is at hand."""
    counts = moments.counts.astype(int)
    if not counts.any():
        raise InputError("there is no result yet, as no run has finished")
    means = np.where(counts > 0, moments.means, np.nan)
    tied = np.flatnonzero(means == (np.nanmin if minimize else np.nanmax)(means))
    best = int(tied[derive_seed(seed, "tie") % len(tied)])
    errors = np.sqrt(moments.squares / np.where(counts > 1, counts * (counts - 1.0), np.nan))
    observations = tuple(map(np.array, moments.values))
    return Selection(
        tuple(designs),
        best,
        counts,
        means,
        errors,
        observations,
        minimize,
        stopped_early,
        family,
        moments.squares.copy(),
        chances,
    )
