"""Finds a table's header, and splits the rows below it into columns."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

from aeajax._checks import InputError, unknown
from aeajax.tables.cells import Cells
from aeajax.tables.numbers import is_number

DESIGN_NAMES = re.compile(
    r"(design|alternative|system|scenario|config|configuration|arm|variant|treatment)s?( (name|id))?|name"
)
VALUE_NAMES = re.compile(r"(value|result|output|observation|response)s?|y")
_SAMPLE = 1000  # rows that decide what a column holds


@dataclasses.dataclass(frozen=True)
class Options:
    """The options of `aeajax next` that settle how a file is read. None means: work it out."""

    layout: str | None = None
    design_column: str | None = None
    value_column: str | None = None
    ignore_columns: Sequence[str] = ()
    header_row: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    paired: bool = False


class Column(NamedTuple):
    """A column's name and its cells, blank ones included."""

    name: str
    cells: list[str]

    @property
    def key(self) -> str:
        return key_of(self.name)

    @property
    def sample(self) -> list[str]:
        return [cell for cell in self.cells[:: len(self.cells) // _SAMPLE + 1] if cell]

    @property
    def is_text(self) -> bool:
        return 2 * sum(map(is_number, self.sample)) < len(self.sample)

    @property
    def repeats(self) -> bool:
        return 2 * len(set(self.sample)) <= len(self.sample)

    @property
    def counts_up(self) -> bool:
        return self.cells[0] in ("0", "1") and all(
            cell == str(n) for n, cell in enumerate(self.cells, int(self.cells[0]))
        )


def key_of(name: str) -> str:
    """A name without its letter case and punctuation."""
    return re.sub(r"[\s_.:-]+", " ", name).strip().casefold()


def _header_position(cells: Cells, options: Options) -> int | None:
    """Which row names the columns; None if no row does."""
    if options.header_row is not None:
        if options.header_row and options.header_row not in cells.lines:
            raise InputError(f"--header-row is {options.header_row}, but that line is blank or missing")
        return cells.lines.index(options.header_row) if options.header_row else None
    top = cells.rows[:50]
    chosen = {key_of(name) for name in (options.design_column, options.value_column) if name and not name.isdigit()}
    for position, row in enumerate(top):
        keys = set(map(key_of, row))
        if (chosen and chosen <= keys) or (
            any(map(DESIGN_NAMES.fullmatch, keys)) and any(map(VALUE_NAMES.fullmatch, keys))
        ):
            return position
    # A title is narrower than the first row of data, or fills only one cell.
    width = next((len(row) for row in top if sum(map(bool, row)) > 1 and any(map(is_number, row))), 2)
    wide_enough = [i for i, row in enumerate(top) if len(row) >= width and sum(map(bool, row)) > 1]
    if not wide_enough:
        raise InputError("found no table of at least two columns; if its separator is unusual, pass --delimiter")
    position, *later = wide_enough
    if later and not any(map(is_number, top[later[0]])) and len(top[later[0]]) > len(top[position]):
        position = later[0]
    row, below = top[position], top[position + 1 :]
    if all(is_number(cell) and not re.fullmatch(r"0\d+", cell) for cell in row if cell):
        line = cells.lines[position]
        raise InputError(
            f"line {line} holds only numbers, which may be names or values; pass --header-row {line} if they are "
            "names, or --header-row 0 if the table has no header"
        )
    recurs = any(
        cell and not is_number(cell) and [cell] == other[i : i + 1] for i, cell in enumerate(row) for other in below
    )
    names_below = any(cell and not is_number(cell) for other in below[:1] for cell in other[:1])
    return None if is_number(row[-1]) and (recurs or names_below) else position


def split_columns(cells: Cells, options: Options, notes: list[str]) -> tuple[list[Column], list[int]]:
    """The columns, and the line of each row. Rows that are left out get a note."""
    position = _header_position(cells, options)
    if position is None:
        header = [f"column {i + 1}" for i in range(max(map(len, cells.rows[:50])))]
        rows, lines = cells.rows, cells.lines
    else:
        header = cells.rows[position]
        notes += (
            f"line {line} was read as a title: {' '.join(row):.80}"
            for row, line in zip(cells.rows[:position], cells.lines, strict=False)
        )
        rows, lines = cells.rows[position + 1 :], cells.lines[position + 1 :]
        if header in rows and not all(map(is_number, header)):
            notes += (f"line {line} repeats the header" for row, line in zip(rows, lines, strict=True) if row == header)
            rows, lines = (
                [row for row in rows if row != header],
                [n for row, n in zip(rows, lines, strict=True) if row != header],
            )
    if not rows:
        raise InputError("the table has a header but no results")
    for row, line in zip(rows, lines, strict=True):
        if len(row) > len(header):
            raise InputError(
                f"line {line} has {len(row)} cells but the header has {len(header)}; name every column, quote numbers "
                "with decimal commas, or pass --header-row or --delimiter"
            )
    return [Column(name, [row[i] if i < len(row) else "" for row in rows]) for i, name in enumerate(header)], lines


def column_named(columns: list[Column], name: str) -> Column:
    """The column with this name, or else at this position, counted from 1."""
    found = [c for c in columns if c.name == name] or [c for c in columns if c.key == key_of(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {name!r}; give the column's number instead")
    if not found and not (name.isdecimal() and 1 <= int(name) <= len(columns)):
        raise unknown("column", name, (column.name for column in columns))
    return found[0] if found else columns[int(name) - 1]
