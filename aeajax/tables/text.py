"""The rows of a CSV file, a chunk at a time."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import IO

from aeajax._checks import InputError
from aeajax.tables.chunks import BLANKS, CHUNK_CELLS, Chunk, Rows
from aeajax.tables.hyperfine import hyperfine_rows
from aeajax.tables.numbers import is_number
from aeajax.tables.options import Doubt, Options, either

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_DELIMITERS = "\t;|,"  # the comma comes last, as it may be a decimal mark
_BLOCK = 2**20
_JSON = r'\s*(\{\s*"|\[\s*[{\[]|\[\s*$)'
_OTHER_TEXT = {
    r"@relation\s": "an ARFF file; save it as CSV, with the attributes' names as a header above the rows after @DATA",
    r"\s*<(\?xml|!doctype|html|table)": "XML or HTML",
    r"version \d\s+run ": "an OMNeT++ result file; export it with opp_scavetool",
    r"Simulation\tSoftwareName": "a JaamSim report (.rep); set RunOutputList, and pass the .dat file",
}


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(_BLOCK) + file.readline(_BLOCK), b"")


def _first_fault(file: IO[bytes], encoding: str) -> int | None:
    """The first line that is not text in this encoding."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for block in itertools.chain(_blocks(file), [b""]):
        try:
            line += decoder.decode(block, final=not block).count("\n")
        except UnicodeError as error:
            return line + block.count(b"\n", 0, getattr(error, "start", 0))
    return None


def _encoding(file: IO[bytes], given: str | None, notes: list[str]) -> str:
    head = next(_blocks(file), b"")[:200]
    named = given or next((name for name, marks in _MARKS.items() if head.startswith(marks)), None)
    if not named and 5 * head.count(0) > len(head):
        named = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        b"\0\0\0\0".decode(named or "utf-8", "ignore")
    except LookupError:
        raise InputError(f"unknown encoding {given!r}; try a name such as utf-8, cp1250 or cp1251") from None
    if (line := _first_fault(file, named or "utf-8")) is None:
        return named or "utf-8"
    # Western text has lone accented letters. Runs of such bytes mean another alphabet, or UTF-8 with damage.
    lone = all(
        raw.decode("utf-8", "ignore").isascii() and not re.search(rb"[\x80-\xff]{3}", raw) for raw in _blocks(file)
    )
    if not named and lone and _first_fault(file, "cp1252") is None:
        notes.append("the file is not UTF-8, so it was read as Windows-1252; if names look wrong, pass --encoding")
        return "cp1252"
    raise InputError(f"line {line} is not {named or 'UTF-8'} text; name the code page with --encoding, as in cp1251")


def _delimiter(head: list[str]) -> str:
    """The first delimiter that splits a number off most early lines, or else the one that does so most."""
    sample = list(itertools.islice((line[:20_000] for line in head if re.search(r"\d", line)), 20))

    def splits(delimiter: str) -> int:
        rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in sample)
        return sum(len(row) > 1 and any(is_number(cell.strip(BLANKS)) for cell in row) for row in rows)

    counts = {delimiter: splits(delimiter) for delimiter in _DELIMITERS}
    if most := max(counts.values()):
        return next(delimiter for delimiter in _DELIMITERS if 2 * counts[delimiter] > most)
    if 2 * splits(" ") > len(sample) > 0 and not re.search(f"[{_DELIMITERS}]", sample[-1]):
        question = either("What separates the cells?", "delimiter", {" ": "spaces", ",": "commas, if anything"})
        raise Doubt("its cells seem to be separated by spaces, which may also stand within them", question)
    return ","


def _chunks(lines: Iterator[str], delimiter: str) -> Iterator[Chunk]:
    reader, done, size = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0, 50
    try:
        while rows := list(itertools.islice(reader, size)):
            starts: Sequence[int] = range(done + 1, reader.line_num + 1)
            if len(starts) > len(rows) or "\n" in "".join(rows[-1]):
                breaks = [sum(cell.count("\n") for cell in row) for row in rows]
                starts = list(itertools.accumulate((1 + n for n in breaks[:-1]), initial=done + 1))
                for row, start, broken in zip(rows, starts, breaks, strict=True):
                    if broken and any(delimiter in cell and "\n" in cell for cell in row):
                        raise InputError(
                            f"line {start}: a quotation mark opens a cell that swallows the next lines; "
                            "close or remove it"
                        )
            yield Chunk(rows, starts)
            done, size = reader.line_num, max(20, CHUNK_CELLS // max(1, *map(len, rows[-20:]), 4))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}); save the table as CSV or xlsx") from None


def text_rows(file: IO[bytes], options: Options, notes: list[str]) -> Rows:
    """The rows of a file of text."""
    encoding = _encoding(file, options.encoding, notes)
    file.seek(0)
    text = io.TextIOWrapper(file, encoding)
    head, delimiter = list(itertools.islice(text, 50)) or [""], options.delimiter
    head[0] = head[0].lstrip("\ufeff")
    while head[-1].startswith("%") or not head[-1].strip():  # ARFF's comments, of which there may be many
        if len(head) > 5000 or not (line := text.readline()):
            break
        head.append(line)
    top = "".join(itertools.islice((line[:200] for line in head if line.strip() and line[0] != "%"), 3)).lstrip()
    if re.match(_JSON, top, re.MULTILINE):
        with text:
            return hyperfine_rows("".join(head) + text.read(), notes)
    for start, form in _OTHER_TEXT.items():
        if re.match(start, top, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"this is {form}" + "; export the results as CSV, a row per run" * (";" not in form))
    if declared := re.fullmatch(r'"?sep=(.)"?\n', head[0]):  # Excel's hint
        head[0], delimiter = "\n", delimiter or declared[1]
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter is {delimiter!r}; it must be one character, or tab")
    delimiter = delimiter or _delimiter(head)
    return Rows(_chunks(_then(head, text), delimiter), delimiter)


def _then(head: list[str], text: io.TextIOWrapper) -> Iterator[str]:
    with text:
        yield from head
        yield from text
