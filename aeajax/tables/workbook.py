"""The rows of an xlsx workbook, or of a pandas or polars frame."""

import contextlib
import datetime
import itertools
import math
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

from aeajax._checks import InputError, unknown
from aeajax.tables.chunks import CHUNK_CELLS, Chunk, Rows
from aeajax.tables.numbers import Formula, Stored
from aeajax.tables.options import Doubt, either

_CLOCK = re.compile(r"(d+\W*)?[hms0\W]*[hs][hms0\W]*")  # a number format with no month or year
_LONGEST = datetime.timedelta(days=10_000)  # a longer time is a date of which only the hour is shown
_EXAMINED = 100
_EPOCH = datetime.datetime(1899, 12, 30)


def _spell(value: Any) -> str:
    """A cell as text. A duration is spelt in seconds."""
    if isinstance(value, str):
        return value
    if value is None or (isinstance(value, float) and math.isnan(value)) or str(value) in ("<NA>", "NaT"):
        return ""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EPOCH, value) - _EPOCH
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # hours from a workbook, which has a 29 February
        value = value.replace(tzinfo=None) - _EPOCH
        value -= datetime.timedelta(days=1 <= value.days <= 60)
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.7f} s"  # seven decimals cannot be grouped thousands
    return (
        Stored(value)
        if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
        else str(value)
    )


def _chunked(rows: Iterable[list[str]]) -> Iterator[Chunk]:
    chunk, cells = Chunk([], lines := []), 0
    for line, row in enumerate(rows, 1):
        chunk.rows.append(row)
        lines.append(line)
        if (cells := cells + len(row) + 1) > CHUNK_CELLS:
            yield chunk
            chunk, cells = Chunk([], lines := []), 0
    yield chunk


def frame_rows(frame: Any) -> Rows:
    """A frame's rows, as its CSV file would have them. A pandas index counts if it has a name or holds text."""
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        if frame.columns.nlevels > 1:
            raise InputError("its columns have several levels; flatten them")
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            frame = frame.reset_index(allow_duplicates=True, names=[name or "" for name in frame.index.names])
        rows = frame.itertuples(index=False, name=None)
    spelt = (list(map(_spell, row)) for row in rows)
    return Rows(_chunked(itertools.chain([list(map(str, frame.columns))], spelt)), has_header=True)


def _filled(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """The row up to its last value. A border can make a row 16,384 cells long."""
    values, end = len(row) - row.count(None), 0
    while values:
        values -= row[end] is not None
        end += 1
    return row[:end]


def _saved(sheet: Any, stale: bool) -> Iterator[list[Any]]:
    """The formulas' results. An empty text has its type, and no value."""
    for row in sheet.iter_rows():
        yield ["" if cell.value is None and cell.data_type == "str" and not stale else cell.value for cell in row]


def _cells(written: Any, computed: Any, stale: bool) -> Iterator[list[str]]:
    """A formula with no saved result, or with the 0 of a writer that asks for recalculation, stays a formula."""
    results = itertools.repeat(()) if computed is None else _saved(computed, stale)
    for row, saved in zip(map(_filled, written.iter_rows(values_only=True)), results, strict=False):
        cells: list[str] = []
        for cell, result in zip(row, saved or row, strict=False):
            is_formula = computed is not None and cell != result
            if is_formula and (result is None or (stale and result == 0)):
                cells.append(Formula(getattr(cell, "text", cell)))
            elif isinstance(result, datetime.timedelta) and result > _LONGEST:
                cells.append(str(written.parent.epoch + result))
            else:
                cells.append(Stored(repr(result).removesuffix(".0")) if type(result) is float else _spell(result))
        yield cells


def _bare(form: str) -> str:
    """A number format without its literal text, colours and further sections."""
    return re.sub(r'"[^"]*"|\[[^]]*]|\\.|am/pm|;.*', "", form.lower())


def _opened(file: IO[bytes], computed: bool, stack: contextlib.ExitStack) -> Any:
    import openpyxl
    from openpyxl.cell.read_only import ReadOnlyCell

    book = stack.enter_context(contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=computed)))
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers record too small a range
    # openpyxl makes a date of a time unless its hours are in brackets, and dates near the epoch skip or repeat a day.
    forms = {
        style: ReadOnlyCell(book.worksheets[0], 1, 1, None, "n", style).number_format for style in book._date_formats
    }
    clocks = (style for style, form in forms.items() if _CLOCK.fullmatch(_bare(form)))
    book._timedelta_formats = {*book._timedelta_formats, *clocks}
    return book


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    for name in (name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")):
        with archive.open(name) as sheet:
            tail = b""
            while block := sheet.read(2**20):
                if re.search(rb"<(\w+:)?f[ >/]", tail + block):
                    return True
                tail = block[-20:]
    return False


def _percentages(sheet: Any) -> Iterator[str]:
    """A note for each cell, near the sheet's top, that shows its number times 100."""
    for cell in itertools.chain.from_iterable(sheet.iter_rows(max_row=_EXAMINED, max_col=_EXAMINED)):
        if cell.value is not None and cell.data_type in ("n", "f") and "%" in _bare(cell.number_format):
            yield f"cells such as {cell.coordinate} show percentages, and were read as fractions: 8% is 0.08"


def _sheet_rows(file: IO[bytes], sheet: str | None, most_bytes: int, notes: list[str]) -> Iterator[list[str]]:
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(file))
        if sum(member.file_size for member in archive.infolist()) > most_bytes:
            raise ValueError(f"it unpacks to more than {most_bytes:,} bytes")
        if "mimetype" in archive.namelist():
            raise ValueError("it is an OpenDocument file")
        book = _opened(file, False, stack)
        titles = [own.title for own in book.worksheets]
        filled = [
            own.title for own in book.worksheets if sheet is None and any(map(_filled, own.iter_rows(values_only=True)))
        ]
        if len(filled) > 1:
            question = either("Which sheet has the results?", "sheet", {title: repr(title) for title in filled})
            raise Doubt("the workbook has several sheets with data", question)
        if sheet is not None and sheet not in titles:
            raise unknown("sheet", sheet, titles)
        title = sheet or (filled or titles)[0]
        notes += itertools.islice(_percentages(book[title]), 1)
        settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        stale = bool(re.search(rb"fullCalcOnLoad=.(1|true)", settings))
        yield from _cells(book[title], _opened(file, True, stack)[title] if _has_formulas(archive) else None, stale)


def workbook_rows(file: IO[bytes], sheet: str | None, most_bytes: int, notes: list[str] | None = None) -> Rows:
    """The rows of the one sheet that has data, or of the named one."""

    def chunks() -> Iterator[Chunk]:
        chunked = _chunked(_sheet_rows(file, sheet, most_bytes, [] if notes is None else notes))
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
                    chunk = next(chunked, None)
            except InputError:
                raise
            except Exception as error:  # a damaged zip can raise almost anything
                raise InputError(f"this is not a readable xlsx workbook ({error}); save it as xlsx or CSV") from None
            if chunk is None:
                return
            yield chunk

    return Rows(chunks())
