"""What a column's cells say of its role, whatever it is called."""

import math
import re

import numpy as np

from aeajax.tables import words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.numbers import is_number
from aeajax.tables.words import key_of

_HEAD = 20_000  # rows in which order is looked for
_WHOLE = re.compile(r"-?\d+([.,]0+)?")


def is_statistic(text: str) -> bool:
    """Whether this labels a summary row."""
    return bool(words.STATISTIC.fullmatch(key_of(text)))


def _entries(column: Column) -> list[str]:
    return [cell for cell in column.sample if not is_statistic(cell)]


def is_whole(column: Column) -> bool:
    entries = _entries(column)
    return all(map(_WHOLE.fullmatch, entries)) and bool(entries or not column.name or not column.sample)


def numbers_runs(column: Column) -> bool:
    """Whether the column is surely of run numbers or seeds: by its name, or by cells such as "Rep 3"."""
    if column.is_called(words.RUN, words.SEED):
        return is_whole(column) or not any(map(is_number, column.sample))
    entries = _entries(column) if column.is_text else []
    spelt = all(
        words.ONE_RUN.fullmatch(key) and not re.fullmatch(r"r ?\d+|.* .* .*", key) for key in map(key_of, entries)
    )
    return bool(entries) and spelt and not column.is_called(words.DESIGN)


def is_case(column: Column) -> bool:
    """Whether a column that tells runs apart does so by their cases, and not by a number or a seed."""
    return column.is_called(words.CASE) or (column.is_text and not numbers_runs(column))


def lists_outputs(column: Column) -> bool:
    """Whether most of a column's different cells are the names of outputs."""
    keys = set(map(key_of, column.sample))
    return 2 * sum(bool(words.OUTPUT.fullmatch(key)) for key in keys) > len(keys) > 1


def names_outputs(column: Column) -> bool:
    """Whether a column's name or its cells show that it says which output a row is of."""
    return column.is_text and (column.is_called(words.METRIC) or lists_outputs(column))


def is_index(column: Column) -> bool:
    """The row numbers that pandas and R write."""
    renamed = column.number <= 2 and column.name in ("X", "...1") and column.levels.are_distinct  # by R, on reading
    return (column.is_called(words.INDEX) or renamed) and bool(column.sample) and is_whole(column)


def repeats(column: Column) -> bool:
    """Whether it has a few values, nearly all of which come again, as a parameter does."""
    if column.holds_numbers and 2 * len(set(column.sample)) > len(column.sample) and (column.data[:_HEAD:50] % 1).any():
        return False
    counts = column.levels.counts()
    return 1 < len(counts) <= 0.6 * len(column.data) and (counts == 1).sum() <= max(1, len(counts) // 20)


def counts_up(column: Column, groups: Levels | None = None) -> bool:
    """Whether it holds 0, 1, 2, ... or 1, 2, 3, ... once each, in the table or in each group."""
    if column.is_text or not is_whole(column):
        return False
    values = column.values(".")
    if groups is None:
        return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    if not (groups.crossed(column.levels).are_distinct and values.min() in (0, 1) and groups.counts().max() > 2):
        return False
    return bool((values - values.min() < groups.counts()[groups.codes]).all())


def is_planned(column: Column) -> bool:
    """Whether its values come in blocks or cycles, as a loop writes them and chance would not."""
    codes = column.levels.codes[:_HEAD]
    counts = np.bincount(codes)
    counts, n = counts[counts > 0], len(codes)
    if len(counts) == 1:
        return not column.is_constant
    chance, balanced = ((counts / n) ** 2).sum(), counts.min() == counts.max() > 1
    if balanced and (
        np.count_nonzero(np.diff(codes)) < len(counts) or (codes[len(counts) :] == codes[: -len(counts)]).all()
    ):
        return True
    for lag in range(1, min(64, n // 2) + 1):
        same = (codes[lag:] == codes[:-lag]).mean()
        # Chernoff's bound on the chance of so many equal pairs
        surprise = same * math.log(same / chance) if same > chance else 0
        surprise += (1 - same) * math.log((1 - same) / (1 - chance)) if chance < same < 1 else 0
        if (n - lag) * surprise > (7 if lag == 1 else 11):
            return True
    return False


def is_crossed(column: Column, groups: Levels) -> bool:
    """Whether every group has each of its values equally often, as in a full grid."""
    cells = groups.crossed(column.levels)
    counts = cells.counts()
    return cells.size == groups.size * column.levels.size and counts.min() == counts.max() and len(column.data) > 8


def explains(column: Column, values: np.ndarray) -> bool:
    """Whether the values differ between the column's levels far beyond chance."""
    codes, size = column.levels
    if not np.isfinite(values).all() or not values.var():
        return False
    counts = column.levels.counts()
    between = counts @ (np.bincount(codes, values) / counts - values.mean()) ** 2 / values.var()
    return bool(between > size + 4 * (2 * size) ** 0.5)


def starts_of_series(column: Column, groups: Levels) -> Levels | None:
    """If the column rises in equal steps within each group, starting again now and then: the series."""
    order = groups.codes.argsort(kind="stable")
    values = column.values(".")[order]
    if not np.isfinite(values).all():
        return None
    rises = np.diff(values)
    starts = np.r_[True, (rises <= 0) | (np.diff(groups.codes[order]) > 0)]
    rises = rises[~starts[1:]]
    if 2 * len(rises) < len(values) or np.ptp(values[starts]) or np.isclose(rises, np.median(rises)).mean() < 0.75:
        return None
    codes = np.empty(len(values), np.int32)
    codes[order] = starts.cumsum() - 1
    return Levels(codes, int(starts.sum()))


def direction(column: Column, groups: Levels) -> int:
    """1 if it never falls from one row of a group to the next, as a clock does not; -1 if it never rises; else 0."""
    order = groups.codes.argsort(kind="stable")
    moves = np.diff(column.values(".")[order])[np.diff(groups.codes[order]) == 0]
    return 1 if not (moves < 0).any() else -1 if not (moves > 0).any() else 0


def changes(column: Column) -> int:
    """How often it differs from the row before. Of two loops, the inner one changes more."""
    return int(np.count_nonzero(np.diff(column.levels.codes)))


def counts_iterations(column: Column) -> bool:
    """Whether a run column's name says that it may count within a launch."""
    return column.key.startswith("iter")


def is_flag(column: Column) -> bool:
    """Whether it holds only true and false."""
    return {cell.lower() for cell in column.sample} <= {"true", "false"}


def rises_evenly(column: Column) -> bool:
    """Whether it rises in equal steps from top to bottom, as the axis of a curve does."""
    if column.is_text or len(column.data) < 4:
        return False
    values = column.values(".")
    return bool(
        np.isfinite(values).all() and (rises := np.diff(values))[0] > 0 and np.allclose(rises, rises[0], atol=0)
    )


def is_shared_alike(column: Column, groups: Levels) -> bool:
    """Whether every group has each of its values, and in the same proportion."""
    if groups.crossed(column.levels).size < groups.size * column.levels.size:
        return False
    cells = groups.crossed(column.levels).counts().reshape(groups.size, -1)
    return np.allclose(cells / cells.sum(1, keepdims=True), cells[0] / cells[0].sum())
