"""A table with a row for each design, and a column for each run."""

import re

import numpy as np

from aeajax._checks import InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.cases import note_unequal
from aeajax.tables.columns import Column
from aeajax.tables.missing import SideBySide, refuse_missing
from aeajax.tables.naming import name_designs, quoted
from aeajax.tables.numbers import is_padding
from aeajax.tables.options import Choice, Doubt, Found, Options, Question, Vet
from aeajax.tables.rows import refuse_totals
from aeajax.tables.table import Table


def run_columns(columns: list[Column]) -> list[Column]:
    """Those called Rep 1, Rep 2 and so on."""
    return [column for column in columns if column.is_called(words.ONE_RUN) and not column.is_text]


def _runs(table: Table, columns: list[Column], options: Options) -> list[Column]:
    """Those that the user names, or that are evidently runs: numbered runs or folds of one output, or bare numbers."""
    if options.run_column:
        return list(dict.fromkeys(map(table.column, options.run_column)))
    stems: dict[str, list[Column]] = {}
    for column in (
        c for c in columns if not c.is_text and (c.is_called(words.ONE_RUN, words.ONE_FOLD) or c.name.isdecimal())
    ):
        stems.setdefault(re.sub(r"\d+", "", column.key), []).append(column)
    if len(stems) > 1:
        choices = [
            Choice(quoted(runs), {"layout": "rows", "run_column": list(map(table.handle, runs))})
            for runs in stems.values()
        ]
        raise Doubt("its columns of runs seem to be of several outputs", Question("Which are to be ranked?", choices))
    if not stems:
        question = questions.which(
            "Which columns are runs?", "run_column", table, questions.numeric(columns), several=True
        )
        raise Doubt("no column is evidently a run, as those called Rep 1 and Rep 2 would be", question)
    return next(iter(stems.values()))


def _design(table: Table, rest: list[Column], runs: list[Column]) -> list[Column]:
    """One column, or several that come before the runs and are no statistics."""
    labels = [
        c for c in rest if not (c.is_constant or c.is_called(words.STATISTIC, words.REMARK) or patterns.is_index(c))
    ]
    if not labels and not table.file:
        raise InputError("a table with a row for each design needs a column of names, and columns of runs")
    if len(labels) > 1 and any(c.number > runs[0].number or c.is_called(words.MEAN, words.SPREAD) for c in labels):
        raise Doubt("cannot tell which columns make up the design", questions.design(table, rest))
    questions.refuse_unlike_rows(table, labels)
    return labels or [table.file]  # type: ignore[list-item]


def read_rows(table: Table, columns: list[Column], options: Options, vet: Vet) -> Found:
    design, notes = list(map(table.column, options.design_column)), list[str]()
    runs = _runs(table, [column for column in columns if column not in design], options)
    taken = {*design, *runs}
    rest = [column for column in columns if column not in taken]
    design = design or _design(table, rest, runs)
    refuse_totals(table, design, options)
    designs = name_designs(table, design, [], notes)
    if not designs.levels.are_distinct:
        raise InputError(
            "a design has several rows; name all the columns that tell designs apart, or keep one with --where"
        )
    are_folds, is_timed = all(c.is_called(words.ONE_FOLD) for c in runs), any(c.holds_durations for c in runs)
    gaps = SideBySide(table, options, is_timed, are_folds)
    written, padding = (np.array([column.mapped(f, bool) for column in runs]) for f in (bool, is_padding))
    values, missing, undecided = gaps.settled(np.array(table.numbers(runs, options, notes)), written, padding)
    for column, rows in zip(runs, undecided, strict=True):
        refuse_missing(table, column, np.flatnonzero(rows), options)
    present = ~np.isnan(values)
    series = [own[kept] for own, kept in zip(values.T, present.T, strict=True)]
    for row, own in enumerate(series):
        if bad := vet(own, True):
            raise InputError(f"{table.place(row)}: design {designs.names[row]!r} {bad[1]}")
    paired = options.paired or are_folds
    places = list(map(np.flatnonzero, present.T)) if paired else None
    roles = [f"design {quoted(design)}", f"a run in each of {quoted(runs)}" + " (in seconds)" * is_timed]
    counts = missing.sum(0).tolist()
    found = Found("rows", roles, designs.names, designs.parameters, series, counts, table.skipped, notes + gaps.notes)
    found = found._replace(places=places, timed=(is_timed,), keys=designs.keys)
    return note_unequal(found) if paired else found
