"""Runs that have no value: refused, left out, or counted as a value that the user gives."""

import math

import numpy as np

from aeajax._checks import LARGEST, InputError
from aeajax.tables.columns import Column
from aeajax.tables.naming import quoted
from aeajax.tables.numbers import is_duration, parse
from aeajax.tables.options import Choice, Doubt, Options, Question
from aeajax.tables.table import Table


def stand_ins(
    table: Table, options: Options, is_timed: bool, value: Column | None = None
) -> dict[Column | None, float]:
    """What a missing cell counts as, by its column. A number that names no column is for the `value`."""
    found: dict[Column | None, float] = {}
    for given in options.missing_as:
        name, _, text = (part.strip() for part in given.rpartition("="))
        column = table.column(name) if name else value
        if column not in (value, *map(table.column, options.outputs)):
            raise InputError(f"--missing-as names {name!r}, which is neither ranked nor constrained; give a number")
        number = None if "," in text else parse(text, ".")
        if number is None or not abs(number) <= LARGEST:
            raise InputError(f"--missing-as is {given!r:.80}; give a finite number, such as 0 or 2.5")
        if is_duration(text) and not (is_timed if column is value else column and column.holds_durations):
            raise InputError(f"--missing-as is {given!r:.80}, but those cells have no unit; give only a number")
        if found.setdefault(column, number) != number:
            raise InputError("--missing-as gives one column two values; for a constrained one, write COLUMN=VALUE")
    if found and options.skip_missing and not options.outputs:
        raise InputError("--missing-as counts the runs that --skip-missing leaves out; give one of them")
    return found


def refuse_missing(table: Table, column: Column, rows: np.ndarray, options: Options, is_ranked: bool = True) -> None:
    """Raise for the first of these rows, whose values are missing, unless they may be skipped."""
    if not len(rows) or options.skip_missing:
        return
    cell, more = column.cell(rows[0]), f", as have {len(rows) - 1:,} more" * (len(rows) > 1)
    reason = f"{table.place(rows[0])} has no value in column {quoted([column])}" + f" ({cell!r})" * bool(cell)
    counted = f"{table.handle(column)}=" * (not is_ranked) + "<VALUE>"
    choices = [
        Choice("leave them out, which may flatter a design", {"skip_missing": True}),
        Choice("they failed; count them as a value that I give", {"missing_as": [counted]}, needs_number=True),
        Choice("stop", {}, refusal="fill in the missing values, and ask again"),
    ]
    lack = "value" if is_ranked else quoted([column])
    raise Doubt(f"{reason}{more}", Question(f"What is to be done with runs that have no {lack}?", choices))


def counted_note(count: int, stand_in: float, is_timed: bool, column: Column | None = None) -> list[str]:
    """A note on the missing cells that were given a value, if there were any."""
    where = f" in column {quoted([column])}" if column else ""
    return [f"{count:,} missing values{where} were counted as {stand_in:.12g}{' s' * is_timed}"] * bool(count)


class SideBySide:
    """Settles the missing cells of designs whose runs lie along a column or a row.

    A blank cell is no run, and so is the NA that pads a short design. With --missing-as both are failed runs, except
    at a design's end, where they may be runs that were never made. If the runs are `cases`, every one was due.
    """

    def __init__(self, table: Table, options: Options, is_timed: bool, cases: bool) -> None:
        self._stand_in = stand_ins(table, options, is_timed).get(None, math.nan)
        self._is_timed, self._cases, self._counted, self._unmade = is_timed, cases, 0, 0

    def settled(self, values: np.ndarray, written: np.ndarray, padding: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values of runs along the first axis, which of them count as missing, and which need a decision.

        `written` and `padding` say which cells are not blank, and which look like padding.
        """
        absent = np.isnan(values)
        if math.isnan(self._stand_in):
            return values, absent & written, absent & written & ~(padding & ((~absent)[::-1].cumsum(0)[::-1] == 0))
        failed = absent & (self._cases | ((~absent | ~padding)[::-1].cumsum(0)[::-1] > 0))
        self._counted, self._unmade = self._counted + failed.sum(), self._unmade + (absent & ~failed).sum()
        return np.where(failed, self._stand_in, values), failed, np.zeros_like(failed)

    @property
    def notes(self) -> list[str]:
        unmade = (
            f"{self._unmade:,} empty cells after a design's last run were taken for runs that were not made, and "
            "were not counted. If those runs failed, write N/A in their cells"
        )
        return counted_note(self._counted, self._stand_in, self._is_timed) + [unmade] * bool(self._unmade)
