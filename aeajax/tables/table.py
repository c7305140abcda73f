"""A table's columns, and the numbers that they hold."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from aeajax._checks import InputError, unknown
from aeajax.tables.columns import Column
from aeajax.tables.marks import decimal_mark, doubt_of_mark, witnessed
from aeajax.tables.numbers import fault, is_number
from aeajax.tables.options import Options
from aeajax.tables.words import key_of


@dataclasses.dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes:
        lines: Each row's line in its file.
        file: Each row's file, if there are several.
        named: How many columns the header names; any others hold cells beyond it.
        skipped: The rows that have been left out, by the reason.
        tool: The program that wrote it, where its format says. It then has runs in place of lines.
        is_part: Whether designs that have no run were taken out, so that one may be left.
    """

    columns: list[Column]
    lines: np.ndarray
    file: Column | None
    named: int
    delimiter: str
    notes: tuple[str, ...]
    skipped: dict[str, int]
    tool: str = ""
    is_part: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: Any) -> str:
        return f"{'run' if self.tool else 'line'} {self.lines[row]}" + (
            f" of {self.file.cell(row)}" if self.file else ""
        )

    def without(self, dropped: np.ndarray, reason: str) -> "Table":
        """The table less these rows."""
        if not (count := int(dropped.sum())):
            return self
        kept, skipped = ~dropped, self.skipped | {reason: self.skipped.get(reason, 0) + count}
        columns, file = [column.rows(kept) for column in self.columns], self.file and self.file.rows(kept)
        return dataclasses.replace(self, columns=columns, lines=self.lines[kept], file=file, skipped=skipped)

    def column(self, name: str) -> Column:
        """The column with this name, or else at this position, counted from 1."""
        found = [c for c in self.columns if c.name == name] or [c for c in self.columns if c.key == key_of(name)]
        found = found or ([self.file] if self.file and name in (self.file.name, "0") else [])
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}; give the column's number instead")
        if not found and not (name.isdecimal() and 1 <= int(name) <= len(self.columns)):
            raise unknown("column", name, (column.name for column in self.columns[:200]))
        return found[0] if found else self.columns[int(name) - 1]

    def handle(self, column: Column) -> str:
        """What an option calls the column."""
        alone = sum(other.name == column.name for other in self.columns) <= (column is not self.file)
        return column.name if column.name and column.name.isprintable() and alone else str(column.number)

    def _beside(self, options: Options) -> Iterator[dict[str, str]]:
        """The decimal marks of the outputs that the options name, and then of all columns."""
        yield witnessed(self.column(name).texts for name in (options.value_column, *options.outputs) if name)
        yield witnessed(column.texts for column in self.columns if not column.holds_versions)

    def has_decimal_commas(self, options: Options) -> bool:
        return options.decimal == "," or any("," in shown for shown in self._beside(options))

    def _mark(self, columns: Sequence[Column], options: Options, notes: list[str]) -> str:
        if options.decimal:
            return options.decimal
        texts = [text for column in columns for text in column.texts]
        mark = decimal_mark(texts, self.delimiter, self._beside(options), bool(options.outputs or options.missing_as))
        for column in (column for column in columns if column.mark not in (None, mark.sign)):
            raise doubt_of_mark(f"{column.examples[0]!r} could have a decimal mark or grouped thousands")
        notes += filter(None, [mark.note])
        return mark.sign

    def numbers(self, columns: Sequence[Column], options: Options, notes: list[str]) -> list[np.ndarray]:
        """The numbers in columns of one quantity, with NaN where one is missing. Durations are in seconds."""
        mark, is_timed = self._mark(columns, options, notes), any(column.holds_durations for column in columns)
        each = [column.values(mark) for column in columns]
        for column, values in zip(columns, each, strict=True):
            for row in np.flatnonzero(np.isinf(values))[:1]:
                others = (cell for cell in column.sample if mark in cell and is_number(column.cell(row)))
                beside = "".join(f", as {cell!r} does not match it" for cell in itertools.islice(others, 1))
                raise InputError(f"{self.place(row)}: {fault(column.cell(row), mark)}{beside}")
            is_bare = True if column.durations is None else ~column.durations
            for row in np.flatnonzero(is_bare & (abs(values) > 0))[:1] if is_timed else ():
                raise InputError(f"{self.place(row)}: {column.cell(row)!r} has no unit, among durations; give it one")
        return each
