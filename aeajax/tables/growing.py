"""A column while it is being read."""

import itertools
import re
import struct
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aeajax._checks import MAX_DESIGNS
from aeajax.tables.columns import NAN, OTHERS, Column, may_be_timed, trimmed
from aeajax.tables.marks import Mark
from aeajax.tables.numbers import is_duration, is_missing, is_number, parse, parse_plain

_MOST_TEXTS, _EXAMPLES = 2 * MAX_DESIGNS, 50


class Growing:
    """A column that turns to numbers once it has more than `most` different ones. `mark_of` finds their mark."""

    def __init__(self, name: str, most: int, mark_of: Callable[[Sequence[str]], Mark]) -> None:
        self.name, self._most, self._mark_of = name, most, mark_of
        self._mark: str | None = None
        self._examples: tuple[str, ...] = ()
        self._codes: dict[str, int] = {}
        self._timed = bytearray()  # up to the last duration
        self.data: array[Any] = array("i")

    @property
    def first_texts(self) -> list[str]:
        return [*self._examples, *map(trimmed, itertools.islice(self._codes, 1000))]

    def _code(self, cell: str) -> int:
        if len(self._codes) >= _MOST_TEXTS and cell not in self._codes:
            cell = OTHERS
        return self._codes.setdefault(cell, len(self._codes))

    def _numbers(self, cells: Sequence[str]) -> Sequence[float]:
        if self._mark is None and re.search("[.,]", "".join(cells)):
            texts = list(map(trimmed, cells))
            marked = itertools.islice((text for text in texts if re.search("[.,]", text)), _EXAMPLES)
            self._mark, shown_by, _ = self._mark_of(texts)
            self._examples = (*filter(None, [shown_by]), *marked)
        mark = self._mark or "."

        def read(cell: str) -> float:
            number = parse(cell := trimmed(cell), mark)
            return struct.unpack("d", struct.pack("q", NAN + self._code(cell)))[0] if number is None else number

        return parse_plain(cells, mark) or list(map(read, cells))

    def extend(self, cells: Sequence[str]) -> None:
        if self.data.typecode == "d":
            if any(timed := _timed(cells)):
                self._timed += bytes(len(self.data) - len(self._timed)) + timed
            self.data.extend(self._numbers(cells))
            return
        codes = {cell: self._code(cell) for cell in dict.fromkeys(cells)}
        self.data.extend(map(codes.__getitem__, cells))
        if len(self._codes) > self._most:
            labels, self._most = list(self._codes), _MOST_TEXTS
            if 2 * sum(is_number(trimmed(label)) for label in labels[-10:]) > 10:
                self._codes, rows = {}, np.frombuffer(self.data, np.int32)
                if any(timed := _timed(labels)):
                    self._timed += np.frombuffer(timed, bool)[rows].tobytes()
                self.data = array("d", np.array(self._numbers(labels))[rows].tobytes())

    def finished(self, number: int) -> Column:
        data = np.frombuffer(self.data, float if self.data.typecode == "d" else np.int32)
        timed = np.frombuffer(self._timed.ljust(len(data), b"\0"), bool) if self._timed else None
        return Column(self.name, number, list(map(trimmed, self._codes)), data, self._mark, self._examples, timed)


def _timed(cells: Sequence[str]) -> bytes:
    """For each cell, whether it is a duration; nothing if none can be."""
    return bytes(not is_missing(cell) and is_duration(trimmed(cell)) for cell in cells) if may_be_timed(cells) else b""
