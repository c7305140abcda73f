"""The designs that some columns spell out, and their names."""

from typing import NamedTuple

import numpy as np

from aeajax._checks import InputError, design_count
from aeajax.tables.columns import Column, Levels, canonical
from aeajax.tables.numbers import Formula, fault
from aeajax.tables.table import Table


class Designs(NamedTuple):
    levels: Levels  # in the order in which they first appear
    names: list[str]
    parameters: list[dict[str, str]]
    keys: tuple[str, ...]  # of the parameters that are not attributes


def groups_of(columns: list[Column]) -> Levels:
    return columns[0].levels.crossed(*(column.levels for column in columns[1:]))


def quoted(columns: list[Column], joint: str = ", ") -> str:
    shown = [repr(column.name) if column.name else f"number {column.number}" for column in columns[:8]]
    return joint.join(shown) + f" and {len(columns) - 8:,} more" * (len(columns) > 8)


def _check_cells(table: Table, column: Column, alone: bool, kind: str = "design") -> None:
    for row in np.flatnonzero(column.mapped(lambda text: isinstance(text, Formula), bool))[:1]:
        raise InputError(f"{table.place(row)}: {fault(column.cell(row), '.')}")
    blank = ~column.mapped(bool, bool, True)
    # Among several columns a blank is a value, unless it stands for the cell above, as merged cells do.
    as_above = not blank[0] and not (~blank[1:] & (np.diff(column.levels.codes) == 0)).any()
    for row in np.flatnonzero(blank & (alone or as_above))[:1]:
        raise InputError(
            f"{table.place(row)} names no {kind} in column {quoted([column])}; fill it in, or remove the row"
        )


def check_cases(table: Table, columns: list[Column]) -> None:
    """Refuse blanks in the columns by which rows are to be gathered into runs."""
    for column in columns:
        _check_cells(table, column, len(columns) == 1, "case or run")


def name_designs(table: Table, columns: list[Column], attributes: list[Column], notes: list[str]) -> Designs:
    """`attributes` are further columns that are the same throughout each design."""
    for column in columns:
        _check_cells(table, column, len(columns) == 1)
    levels = groups_of(columns).as_met()
    design_count(levels.size + table.is_part)
    keys = {
        column: canonical(column.name) or f"column {column.number}"
        for column in sorted(columns + attributes, key=lambda c: c.number)
    }
    spellings = {}
    for column in keys:  # each value as it is first written
        firsts = column.levels.firsts()[column.levels.codes[levels.firsts()]]
        spellings[column] = [canonical(column.cell(row)) for row in firsts.tolist()]
        if column in columns and not column.holds_numbers and Levels.of(column.data).size > column.levels.size:
            met = {column.labels[code] for code in np.unique(column.data).tolist()}
            if len(met) > column.levels.size:
                notes.append(f"in column {quoted([column])}, other spellings of a name or number were read as the same")
    parameters = [{keys[column]: spellings[column][i] for column in keys} for i in range(levels.size)]
    names = [
        ", ".join(f"{keys[column]}=" * (len(columns) > 1) + spellings[column][i] for column in columns)
        for i in range(levels.size)
    ]
    return Designs(levels, names, parameters, tuple(keys[column] for column in columns))
