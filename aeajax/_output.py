"""Tables, progress bars and files. Users' text stays text in all of them."""

import contextlib
import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.cells import cell_len

Record = dict[str, str | int | float | None]  # one row of a table

_FORMULA = re.compile(r"[\t\r]|\s*([=@]|[+-](?!\d+(\.\d+)?$))")


def printable(text: object) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def probability(value: float) -> str:
    """A probability in about three digits: 0.0206, or 2.4e-05."""
    return f"{value:.1e}" if 0 < value < 1e-3 else f"{value:#.3g}" if value else "0"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A plain table that never cuts or wraps a cell: names on the left, the rest on the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])

    def line(row: Sequence[str]) -> str:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        return "  ".join([row[0] + pads[0], *(pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True))])

    return "\n".join(line(row).rstrip() for row in cells)


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a crash leaves either the old or the new content."""
    draft = path.with_name(f".{path.name}.partial")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def write_csv(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    """Write records as UTF-8 CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(records[0])
    for record in records:
        writer.writerow(f"'{v}" if isinstance(v, str) and _FORMULA.match(v) else v for v in record.values())
    write_atomically(path, text.getvalue().encode())


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the amount done, and any new total. `show=None` draws only on a terminal."""
    if not (sys.stderr.isatty() if show is None else show):
        yield lambda *amounts: None
        return
    from rich import console, progress

    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    counters = progress.MofNCompleteColumn(), progress.TimeRemainingColumn(elapsed_when_finished=True)
    with progress.Progress(*columns, *counters, console=console.Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)
