"""Joins one or more files or frames into a table."""

import contextlib
import itertools
import os
import tempfile
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aeajax._checks import MAX_DESIGNS, InputError
from aeajax.tables.chunks import BLANKS, Chunk, Rows
from aeajax.tables.columns import Column, trimmed
from aeajax.tables.growing import Growing
from aeajax.tables.header import find_header, holds_units
from aeajax.tables.marks import Mark, decimal_mark, witnessed
from aeajax.tables.numbers import Formula, fault, is_number
from aeajax.tables.options import Doubt, Options
from aeajax.tables.table import Table
from aeajax.tables.text import text_rows
from aeajax.tables.workbook import frame_rows, workbook_rows

MAX_BYTES = 1_000_000_000
_TEXTS = 1_000_000  # different cells that are kept as text, in all columns together
_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook; save it as xlsx or CSV",
    b"PAR1": "a Parquet file; save it as CSV, or pass its frame to aeajax.advise",
    b"ARROW1": "an Arrow file; save it as CSV, or pass its frame to aeajax.advise",
    b"\x1f\x8b": "a compressed file, or R's own format; unpack it, or use write.csv",
    b"SQLite format 3": "a database; export a table as CSV, or for a study file, use aeajax show",
    b"\x89HDF": "an HDF5 file; export the results as CSV",
}


@contextlib.contextmanager
def _rows_of(source: Any, options: Options, notes: list[str]) -> Iterator[Rows]:
    """A file's content, not its name, says what kind it is."""
    if not isinstance(source, Path):
        yield frame_rows(source)
        return
    with contextlib.ExitStack() as stack:
        try:
            file: Any = stack.enter_context(source.open("rb"))
            if not file.seekable() or not source.is_file():  # a pipe, and the text is read twice
                piped, file = file, stack.enter_context(tempfile.TemporaryFile())
                while file.tell() <= MAX_BYTES and file.write(piped.read(2**20)):
                    pass
            if file.seek(0, os.SEEK_END) > MAX_BYTES:
                raise InputError(f"a table may have at most {MAX_BYTES:,} bytes")
            file.seek(0)
            start = file.read(16)
        except OSError as error:
            raise InputError(f"cannot read the file: {error.strerror}") from None
        for magic, form in _OTHER_FILES.items():
            if start.startswith(magic):
                raise InputError(f"this is {form}")
        is_zip = start.startswith(b"PK\x03\x04")
        yield workbook_rows(file, options.sheet, MAX_BYTES, notes) if is_zip else text_rows(file, options, notes)


def _filled(chunk: Chunk) -> Chunk:
    return chunk.only([bool("".join(row).strip(BLANKS)) for row in chunk.rows])


def _tidy(row: list[str]) -> list[str]:
    cells = list(map(trimmed, row))
    while not cells[-1]:
        cells.pop()
    return cells


class _Builder:
    """Files are joined by their columns' names."""

    def __init__(self, options: Options, several: bool) -> None:
        self.options, self.several = options, several
        self.columns: dict[tuple[str, int], Growing] = {}
        self.extra: list[Growing] = []
        self.lines, self.delimiter, self.headers = array("i"), "", 0
        self.notes: list[str] = []
        self.shown: dict[str, str] = {}
        self.tools: set[str] = set()

    def _unfenced(self, chunk: Chunk) -> Chunk:
        """Less the lines that open and close a block of code in Markdown."""
        kept = [row[0][:3] != "```" or any(row[1:]) for row in chunk.rows]
        self.notes += ["the lines of a code fence were skipped"] * (not all(kept))
        return chunk.only(kept)

    def _top(self, rows: Rows) -> tuple[list[str], list[str], Iterator[Chunk]]:
        """The columns' names, the header as it is written, and the rows below it."""
        lines: list[int] = []
        chunks, top = map(self._unfenced, map(_filled, rows.chunks)), Chunk([], lines)
        while (len(lines) < 60 or lines[-1] < (self.options.header_row or 0) + 50) and (chunk := next(chunks, None)):
            top.rows.extend(chunk.rows)
            lines.extend(chunk.lines)
        if not lines:
            raise InputError("the file is empty")
        tidy = list(map(_tidy, top.rows[: 60 + (self.options.header_row or 0)]))
        for row in range(1, min(8, len(tidy) - 1)):
            if len(tidy[row - 1]) >= len(tidy[row]) and holds_units(tidy[row], tidy[row + 1]):
                self.notes.append(
                    f"line {lines.pop(row)} was skipped, as it gives units: {' '.join(tidy.pop(row)):.80}"
                )
                del top.rows[row]
                break
        start, names = (1, top.rows[0]) if rows.has_header else find_header(tidy, lines, self.options, self.several)
        if not tidy[0][0].startswith("BehaviorSpace"):
            titles = zip(tidy[: max(0, start - 1)], lines, strict=False)
            self.notes += (f"line {line} was read as a title: {' '.join(row):.80}" for row, line in titles)
        for name in names:
            if isinstance(name, Formula):
                raise InputError(fault(name, "."))
        written = top.rows[start - 1] if start and not all(map(is_number, names)) else []
        return names, written, itertools.chain([Chunk(top.rows[start:], lines[start:])], chunks)

    def _beside(self) -> Iterator[dict[str, str]]:
        self.shown = self.shown or witnessed(c.first_texts for c in itertools.islice(self.columns.values(), 50))
        yield self.shown

    def _mark_of(self, texts: Sequence[str]) -> Mark:
        """The decimal mark, from the rows so far. If the column is ever used, `Table.numbers` checks it against all."""
        if self.options.decimal:
            return Mark(self.options.decimal)
        try:
            return decimal_mark(texts, self.delimiter, self._beside(), False)
        except Doubt:
            return Mark(".")

    def _new(self, name: str, width: int) -> Growing:
        column = Growing(name, min(_TEXTS // width, MAX_DESIGNS + 1), self._mark_of)
        self._pad(column)
        return column

    def _pad(self, column: Growing) -> None:
        while gap := min(len(self.lines) - len(column.data), 2**16):
            column.extend([""] * gap)

    def add(self, rows: Rows) -> None:
        self.delimiter = self.delimiter or rows.delimiter
        self.tools.add(rows.tool)
        names, written, chunks = self._top(rows)
        own, seen = [], Counter[str]()
        for name in names:
            seen[name] += 1
            if (name, seen[name]) not in self.columns:
                self.columns[name, seen[name]] = self._new(name, len(names))
            own.append(self.columns[name, seen[name]])
        for chunk in chunks:
            self.headers += chunk.rows.count(written)
            chunk = chunk.only([row != written for row in chunk.rows])
            for position, cells in enumerate(itertools.zip_longest(*chunk.rows, fillvalue="")):
                if position == len(own) + len(self.extra):
                    self.extra.append(self._new("", len(names)))
                (own[position] if position < len(own) else self.extra[position - len(own)]).extend(cells)
            self.lines.extend(chunk.lines)
            for column in (*self.columns.values(), *self.extra):
                self._pad(column)


def _file_names(paths: Sequence[Path]) -> list[str]:
    stems = [path.stem for path in paths]
    return stems if len(set(stems)) == len(set(paths)) else list(map(str, paths))


def read_table(sources: Sequence[Any], options: Options) -> Table:
    """The paths or frames as one table."""
    builder, ends = _Builder(options, len(sources) > 1), []
    for source in sources:
        try:
            with _rows_of(source, options, builder.notes) as rows:
                builder.add(rows)
        except InputError as error:
            error.args = (f"{source}: {error}" if len(sources) > 1 and isinstance(source, Path) else str(error),)
            raise
        ends.append(len(builder.lines))
        if ends[-1] == [0, *ends][-2]:
            which = source if isinstance(source, Path) and len(sources) > 1 else "the table"
            raise InputError(f"{which} has a header but no results")
    columns = [column.finished(n) for n, column in enumerate([*builder.columns.values(), *builder.extra], 1)]
    file = None
    if len(sources) > 1:
        codes = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff([0, *ends]))
        paths = [source if isinstance(source, Path) else Path(f"frame {n}") for n, source in enumerate(sources, 1)]
        file = Column("file", 0, _file_names(paths), codes)
    skipped = {"repeated header": builder.headers} if builder.headers else {}
    lines = np.frombuffer(builder.lines, np.int32)
    notes, tool = tuple(dict.fromkeys(builder.notes)), min(builder.tools)
    return Table(columns, lines, file, len(builder.columns), builder.delimiter, notes, skipped, tool)
