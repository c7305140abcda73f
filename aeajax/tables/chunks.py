"""Rows as they come from a file or a frame."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

BLANKS = " \t\r\n\x1a\u00a0\u200b\u202f\u3000\ufeff"
CHUNK_CELLS = 200_000


class Chunk(NamedTuple):
    """Rows, whose cells are not yet trimmed, and the line on which each starts."""

    rows: list[list[str]]
    lines: Sequence[int]

    def only(self, kept: list[bool]) -> "Chunk":
        if all(kept):
            return self
        return Chunk(list(itertools.compress(self.rows, kept)), list(itertools.compress(self.lines, kept)))


class Rows(NamedTuple):
    chunks: Iterator[Chunk]
    delimiter: str = ""
    has_header: bool = False  # known, as in a frame
    tool: str = ""  # that which wrote the file, if its format says
