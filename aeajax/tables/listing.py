"""Tables that are read with --factors: the designs that are listed but not yet run, and each design's factors."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column
from aeajax.tables.naming import groups_of, name_designs, quoted
from aeajax.tables.numbers import parse
from aeajax.tables.options import Doubt, Found, Options
from aeajax.tables.table import Table


def _blanks(column: Column) -> np.ndarray:
    return ~column.mapped(bool, bool, True)


def _is_of_a_run(table: Table, column: Column, options: Options) -> bool:
    named = map(table.column, (*options.run_column, *filter(None, [options.step_column])))
    return column in named or patterns.numbers_runs(column) or column.is_called(words.SEED, words.REMARK)


def blank_rows(table: Table, columns: list[Column], options: Options) -> tuple[np.ndarray, Column | None]:
    """The rows that are blank in every output that is blank anywhere, and the first of those outputs."""
    read = list(map(table.column, (*filter(None, [options.value_column, options.successes_column]), *options.outputs)))
    if not options.value_column:
        unread = list(map(table.column, (*options.design_column, *options.ignore_column)))
        others = [c for c in columns if c not in unread and (c.name or not c.is_empty)]
        others = [c for c in others if (c.is_empty or not c.is_text) and not _is_of_a_run(table, c, options)]
        read += [c for c in others if c.is_called(words.VALUE, words.MEAN)] + others[-1:]
        if not any(_blanks(c).any() for c in read):  # the outputs may stand before the design
            unnumbered = [_blanks(c) for c in columns if patterns.numbers_runs(c)]
            read += [c for c in others if any((_blanks(c) == own).all() for own in unnumbered)]
    if not (gappy := [column for column in read if _blanks(column).any()]):
        return np.zeros(len(table), bool), None
    return np.all(list(map(_blanks, gappy)), axis=0), min(gappy, key=lambda column: column.number)


def _design(
    table: Table, columns: list[Column], options: Options, blank: np.ndarray, first: Column
) -> tuple[list, list]:
    """The design's columns and its attributes. Unless they are named, they are those that the blank rows fill in."""
    filled = [c for c in columns if not (_blanks(c).any() or _is_of_a_run(table, c, options) or c is table.file)]
    filled = [c for c in filled if not (c.is_called(words.COUNT) and c.mapped("0".__eq__, bool)[blank].all())]
    design = list(dict.fromkeys(map(table.column, options.design_column)))
    if not design:
        outputs = list(map(table.column, (*filter(None, [options.value_column]), *options.outputs)))
        for column in sorted(filled, key=outputs.__contains__):
            if not (groups_of(design).fixes(column.levels.codes) if design else column.is_constant):
                design.append(column)
        if blank.sum() < 2 or not design or any(column.number > first.number for column in design):
            raise Doubt("cannot tell which columns make up the design", questions.design(table, columns))
    return design, [c for c in filled if c not in design and groups_of(design).fixes(c.levels.codes)]


def with_listed(
    table: Table, columns: list[Column], options: Options, read: Callable[[Table, Options], Found]
) -> Found:
    """What `read` finds in a table's runs, with the designs that are only listed, by a row whose outputs are blank."""
    blank, first = blank_rows(table, columns, options)
    if first is None or not blank.any():
        return read(table, options)
    (design, attributes), notes = _design(table, columns, options, blank, first), list[str]()
    whole = name_designs(table, design, attributes, notes)
    codes, size = whole.levels.codes, whole.levels.size
    is_run = np.bincount(codes[~blank], minlength=size) > 0
    # A blank row may be a failed run if it has a number, or with no numbers, if its design has other rows.
    numbers = [_blanks(c) for c in columns if _is_of_a_run(table, c, options) and not c.is_called(words.REMARK)]
    is_listed = blank & (np.all(numbers, axis=0) if numbers else np.bincount(codes)[codes] == 1)
    is_listed |= blank & ~is_run[codes] & options.skip_missing
    is_run = np.bincount(codes[~is_listed], minlength=size) > 0
    options = dataclasses.replace(options, design_column=tuple(map(table.handle, design)))
    if unrun := int((~is_run).sum()):
        notes.append(f"{unrun:,} designs have only blank cells, and count as not yet run. If runs failed, write N/A")
        notes += ["--missing-as does not fill the cells of those designs"] * bool(options.missing_as)
    if is_listed.all():
        found = Found(
            "long",
            [f"design {quoted(design)}"],
            [],
            [],
            [],
            [],
            dict(table.skipped),
            [],
            outputs=([],) * len(options.outputs),
        )
        found = found._replace(
            columns=(options.value_column or first.name, *options.outputs), timed=(False,) * (1 + len(options.outputs))
        )
    else:
        found = read(dataclasses.replace(table.without(is_listed, "not yet run"), is_part=True), options)
    order = list(dict.fromkeys(codes[~is_listed].tolist()))

    def spread(own: Any, absent: Any) -> list[Any]:
        placed = dict(zip(order, own, strict=True))
        return [placed.get(number, absent) for number in range(size)]

    none = np.zeros(0)
    return found._replace(
        names=whole.names,
        parameters=whole.parameters,
        keys=whole.keys,
        notes=found.notes + notes,
        missing=spread(found.missing, 0),
        series=spread(found.series, none) if found.summaries is None else [],
        outputs=tuple(spread(own, none) for own in found.outputs),
        places=found.places and spread(found.places, none.astype(int)),
        summaries=None if found.summaries is None else np.transpose(spread(found.summaries.T, np.zeros(3))),
    )


def factors_of(found: Found, decimal: str) -> list[dict[str, float | str]]:
    """Each design's columns, with numbers as numbers. If one column only names the designs, its attributes count."""
    rows = found.parameters if found.keys else [{"design": name} for name in found.names]

    def value(text: str) -> float | str:
        marks = (decimal, ".,".replace(decimal, ""))
        bare = text.removesuffix("%").rstrip() if text.endswith("%") else text
        return next((n for mark in marks if not bare.isalpha() and (n := parse(bare, mark)) is not None), text)

    keys = found.keys or ("design",)
    if len(keys) == 1 and any(isinstance(value(row[keys[0]]), str) for row in rows):
        keys = tuple(key for key in rows[0] if key not in (*keys, *found.columns)) or keys
    return [{key: value(row[key]) for key in keys} for row in rows]
