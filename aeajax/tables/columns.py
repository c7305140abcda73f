"""A column in a few bytes a cell: codes of its distinct texts, or once those are many, its numbers."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aeajax.tables.chunks import BLANKS
from aeajax.tables.numbers import Formula, Seconds, is_duration, is_missing, is_number, parse, parse_plain
from aeajax.tables.words import CASE, key_of

NAN = 0x7FF8 << 48  # among numbers, a text is a NaN whose low bits are its code
OTHERS = "(further texts)"


def trimmed(cell: str) -> str:
    return cell.strip(BLANKS) if type(cell) is str else cell


def canonical(text: str) -> str:
    """One spelling of names that look alike."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\u200b", "").split())


def may_be_timed(cells: Sequence[str]) -> bool:
    return bool(re.search("[:a-df-zA-DF-Z]", "".join(cells))) or Seconds in map(type, cells[:100])


class Levels(NamedTuple):
    """Rows sorted into groups, which are numbered from 0."""

    codes: np.ndarray
    size: int

    @classmethod
    def of(cls, keys: np.ndarray) -> "Levels":
        """Groups in the order of their keys, which are whole numbers."""
        low, high = int(keys.min(initial=0)), int(keys.max(initial=0))
        if high - low > 4 * len(keys):
            distinct = np.unique(keys)
            return cls(distinct.searchsorted(keys).astype(np.int32), len(distinct))
        keys, present = keys - low if low else keys, np.zeros(high - low + 1, bool)
        present[keys] = True
        return cls((present.cumsum(dtype=np.int32) - 1)[keys], int(present.sum()))

    def crossed(self, *others: "Levels") -> "Levels":
        """The groups of rows that agree in all."""
        return functools.reduce(lambda a, b: Levels.of(a.codes * np.int64(b.size) + b.codes), others, self)

    def firsts(self) -> np.ndarray:
        """Each group's first row."""
        rows = np.full(self.size, len(self.codes), np.int32)
        np.minimum.at(rows, self.codes, np.arange(len(self.codes), dtype=np.int32))
        return rows

    def as_met(self) -> "Levels":
        """The groups in the order in which they first appear."""
        return Levels(self.firsts().argsort().argsort().astype(np.int32)[self.codes], self.size)

    def fixes(self, values: np.ndarray) -> bool:
        """Whether the values are the same throughout each group."""
        one = np.empty(self.size, values.dtype)
        one[self.codes] = values
        return np.array_equal(one[self.codes], values, equal_nan=values.dtype.kind == "f")

    @property
    def are_distinct(self) -> bool:
        return self.size == len(self.codes)

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=self.size)


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """A column's cells.

    Attributes:
        number: Its position, from 1.
        data: Codes of the `labels`, or numbers among which only other cells have codes.
        mark: The decimal mark with which those numbers were read.
        examples: Some of them as they were written, if they had a mark.
        timed: Which of them were durations, if any were.
    """

    name: str
    number: int
    labels: list[str]
    data: np.ndarray
    mark: str | None = None
    examples: tuple[str, ...] = ()
    timed: np.ndarray | None = None

    @functools.cached_property
    def key(self) -> str:
        return key_of(self.name)

    def is_called(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(self.key) for pattern in patterns)

    @property
    def holds_numbers(self) -> bool:
        return self.data.dtype.kind == "f"

    def rows(self, kept: np.ndarray) -> "Column":
        return dataclasses.replace(self, data=self.data[kept], timed=None if self.timed is None else self.timed[kept])

    def mapped(self, f: Callable[[str], Any], dtype: type, for_numbers: Any = 0) -> np.ndarray:
        """f of each cell's text; where `data` has a number, the value given."""
        table: np.ndarray = np.array(list(map(f, self.labels)), dtype)
        if not self.holds_numbers:
            return table[self.data]
        found: np.ndarray = np.full(len(self.data), for_numbers, dtype)
        coded = np.isnan(self.data)
        found[coded] = table[self.data[coded].view(np.int64) - NAN]
        return found

    def cell(self, row: int) -> str:
        if self.holds_numbers and not np.isnan(self.data[row]):
            return repr(self.data.item(row)).removesuffix(".0")
        return self.labels[self.data[row : row + 1].view(np.int64)[0] - NAN if self.holds_numbers else self.data[row]]

    @functools.cached_property
    def sample(self) -> list[str]:
        """Cells from all over the column, without the missing ones."""
        rows = np.flatnonzero(~self.mapped(is_missing, bool))
        return [self.cell(row) for row in rows[:: len(rows) // 200 + 1].tolist()]

    @functools.cached_property
    def is_text(self) -> bool:
        if self.holds_numbers:
            return False
        sample = self.sample
        numbers = sum(isinstance(cell, Formula) or is_number(cell) for cell in sample)
        if self.number == 1 and 2 * len(set(sample)) <= len(sample) and self.holds_durations:
            return True  # designs such as "5 min" and "10 min"
        return 2 * numbers < len(sample)

    @functools.cached_property
    def durations(self) -> np.ndarray | None:
        """Which cells are durations, unless none can be."""
        return self.mapped(is_duration, bool) if not self.holds_numbers and may_be_timed(self.labels) else self.timed

    @functools.cached_property
    def holds_durations(self) -> bool:
        return self.durations is not None and bool(self.durations.any())

    @property
    def texts(self) -> list[str]:
        """The cells that can show the decimal mark."""
        return [*self.examples, *self.labels]

    @functools.cached_property
    def is_empty(self) -> bool:
        return not self.mapped(bool, bool, True).any()

    def values(self, mark: str) -> np.ndarray:
        """The numbers: NaN where one is missing, and infinite for any other text."""
        if self.holds_numbers and not self.labels:
            return self.data
        if (plain := parse_plain(self.labels, mark)) is not None and not self.holds_numbers:
            return np.array(plain)[self.data]
        read = self.mapped(
            lambda text: np.nan if is_missing(text) else np.inf if (x := parse(text, mark)) is None else x, float
        )
        return np.where(np.isnan(self.data), read, self.data) if self.holds_numbers else read

    def spelling(self, text: str) -> str:
        """One spelling of equal numbers: 2.0 is 2 and 0.50 is 0.5, but 007 is not 7, nor version 3.10 version 3.1."""
        if (found := re.fullmatch(r"([+-]?(?:0|[1-9]\d*))[.,](\d*?)0*", text)) and not self.holds_versions:
            if found[2] and self.is_called(CASE):  # question 1.10
                return text
            return f"{found[1]}.{found[2]}".removesuffix(".")
        return text.lower() if text.lower() in ("true", "false") else canonical(text)

    @functools.cached_property
    def holds_versions(self) -> bool:
        dotted = any(re.fullmatch(r"\d+(\.\d+){2,}", label) for label in self.labels[:1000])
        return dotted or bool(re.search(r"version|release|python|^command$|\bver\b", self.key))

    @functools.cached_property
    def levels(self) -> Levels:
        """The rows that hold the same."""
        if self.holds_numbers:
            whole = not self.labels and abs(self.data).max(initial=0) < 2**31 and not (self.data % 1).any()
            return Levels.of(self.data.astype(np.int32) if whole else self.data.view(np.int64))
        codes: dict[str, int] = {}
        keys = self.mapped(lambda text: codes.setdefault(self.spelling(text), len(codes)), np.int32)
        if OTHERS in codes:
            keys = np.where(keys == codes[OTHERS], len(codes) + np.arange(len(keys)), keys)
        return Levels.of(keys)

    @functools.cached_property
    def is_constant(self) -> bool:
        return bool((self.data == self.data[0]).all()) or (not self.holds_numbers and self.levels.size == 1)
