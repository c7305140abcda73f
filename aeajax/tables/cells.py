"""Turns a CSV or xlsx file into rows of trimmed text."""

import codecs
import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from aeajax._checks import InputError, unknown
from aeajax.tables.numbers import Stored, is_number

MAX_BYTES = 1_000_000_000
_BLANKS = " \t\r\n\x1a\u00a0\u200b\u202f\u3000\ufeff"
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_DELIMITERS = "\t;|,"  # the comma comes last, as it may be a decimal mark


class Cells(NamedTuple):
    """The rows that are not blank, without their trailing blank cells, and their line numbers."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def _may_be_western(raw: bytes) -> bool:
    """Western text has lone accented letters. Runs of such bytes mean another alphabet, or
    UTF-8 with damage, and guessing would garble the names."""
    return raw.decode("utf-8", "ignore").isascii() and not re.search(rb"[\x80-\xff]{3}", raw)


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for name, marks in _MARKS.items() if raw.startswith(marks)), None)
    if not (encoding or marked) and 5 * raw[:200].count(0) > len(raw[:200]):
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        try:
            return raw.decode(encoding or marked or "utf-8")
        except UnicodeDecodeError:
            if encoding or marked or not _may_be_western(raw):
                raise
            notes.append("the file is not UTF-8, so it was read as Windows-1252; if names look wrong, pass --encoding")
            return raw.decode("cp1252")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {encoding or marked or 'UTF-8'} text; name the code page with --encoding, as in cp1251"
        ) from None
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try a name such as utf-8, cp1250 or cp1251") from None


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The first delimiter that splits a number off most early lines, or else the one that does so most."""
    sample = "\n".join(itertools.islice((line for line in text[:200_000].splitlines() if re.search(r"\d", line)), 20))
    splits = {
        delimiter: sum(
            len(row) > 1 and any(is_number(cell.strip(_BLANKS)) for cell in row) for row in _reader(sample, delimiter)
        )
        for delimiter in _DELIMITERS
    }
    most = max(splits.values())
    return next(delimiter for delimiter in _DELIMITERS if 2 * splits[delimiter] > most) if most else ","


def _keep(cells: Cells, row: list[str], line: int) -> None:
    while row and not row[-1]:
        row.pop()
    if row:
        cells.rows.append(row)
        cells.lines.append(line)


def _read_text(text: str, delimiter: str | None) -> Cells:
    text = text.lstrip("\ufeff")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter is {delimiter!r}; it must be one character, or tab")
    line = 1
    try:
        cells = Cells([], [], delimiter or _delimiter(text))
        reader = _reader(text, cells.delimiter)
        for row in reader:
            if reader.line_num > line and any(cells.delimiter in cell and "\n" in cell for cell in row):
                raise InputError(
                    f"line {line}: a quotation mark opens a cell that swallows the next lines; close or remove it"
                )
            _keep(cells, [cell.strip(_BLANKS) for cell in row], line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not CSV ({error}); save the table as CSV or xlsx") from None
    return cells


def _spell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip(_BLANKS)


def _sheets(raw: bytes, computed: bool) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
        with contextlib.closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers record too small a range
            return {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}


def _read_workbook(raw: bytes, sheet: str | None) -> Cells:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES:,} bytes")
        sheets = _sheets(raw, computed=False)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise InputError(f"this is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None
    filled = [title for title, rows in sheets.items() if any(cell is not None for row in rows for cell in row)]
    if sheet is None and len(filled) > 1:
        raise InputError(f"the workbook has several sheets with data ({', '.join(filled)}); choose one with --sheet")
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    title = sheet or next(iter(filled), "")
    rows = sheets.get(title, [])
    if any(str(cell).startswith(("=", "<")) for row in rows for cell in row):
        # A formula with no saved result stays as its text, so that it cannot pass for a blank.
        computed = _sheets(raw, computed=True)[title]
        pairs = (zip(*both, strict=True) for both in zip(rows, computed, strict=True))
        rows = [tuple(written if value is None else value for written, value in pair) for pair in pairs]
    cells = Cells([], [], "")
    for line, row in enumerate(rows, 1):
        _keep(cells, list(map(_spell, row)), line)
    return cells


def read_cells(path: Path, encoding: str | None, delimiter: str | None, sheet: str | None, notes: list[str]) -> Cells:
    """The file's cells. Its content, not its name, says what kind of file it is."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"a table may have at most {MAX_BYTES:,} bytes")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or an encrypted workbook; save it as xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        return _read_workbook(raw, sheet)
    return _read_text(_decode(raw, encoding, notes), delimiter)
