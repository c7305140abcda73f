"""Leaves out the rows that the user does not want, and those that are plainly no runs."""

import re
from collections.abc import Sequence

import numpy as np

from aeajax._checks import InputError, unknown
from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column
from aeajax.tables.listing import blank_rows
from aeajax.tables.numbers import is_missing, is_number
from aeajax.tables.options import Doubt, Options
from aeajax.tables.table import Table
from aeajax.tables.words import key_of

_EXAMINED = 24


def filtered(table: Table, tests: Sequence[str]) -> Table:
    """The rows that have one of the values given for each column, and none of those excluded."""
    wanted: dict[Column, np.ndarray] = {}
    dropped = np.zeros(len(table), bool)
    for test in tests:
        splits = [(test[: sign.start()], sign[0], test[sign.end() :]) for sign in re.finditer("!?=", test)]
        if not splits:
            raise InputError(f"--where is {test!r}; write COLUMN=VALUE, or COLUMN!=VALUE")
        name, sign, text = next((s for s in splits if any(c.name == s[0] for c in table.columns)), splits[0])
        column = table.column(name.strip())
        spelt = column.spelling(text.strip())
        firsts = column.levels.firsts().tolist()
        matches = np.array([column.spelling(column.cell(row)) == spelt for row in firsts])[column.levels.codes]
        if sign == "!=":
            dropped |= matches
        elif not matches.any():
            raise unknown(f"value of {column.name}", text, (column.cell(row) for row in sorted(firsts)[:30]))
        else:
            wanted[column] = wanted.get(column, False) | matches
    for matches in wanted.values():
        dropped |= ~matches
    if dropped.all():
        raise InputError("no row meets every --where")
    return table.without(dropped, "--where")


def _subtotals(column: Column) -> np.ndarray:
    """The rows called "x Total" or "x_mean" where other rows are called "x"."""
    counts = np.bincount(column.data, minlength=len(column.labels))
    plain = {key_of(label) for label, count in zip(column.labels, counts, strict=True) if count > 1}
    single = {label for label, count in zip(column.labels, counts, strict=True) if count == 1} if plain else ()
    return column.mapped(
        lambda text: text in single and bool((m := words.SUBTOTAL.fullmatch(key_of(text))) and m[1] in plain), bool
    )


def _refuse_strays(table: Table, column: Column) -> None:
    """A footer or a remark among run numbers would make them look like a parameter."""
    strays = column.mapped(lambda text: not (is_number(text) or is_missing(text) or patterns.is_statistic(text)), bool)
    if 0 < (count := np.count_nonzero(strays)) <= max(2, len(table) // 20) and count < len(table) / 4:
        rows = np.flatnonzero(strays)
        reason = f"{table.place(rows[0])}: {column.cell(rows[0])!r:.60} is no run number, so the row may not be a run"
        raise Doubt(reason, questions.unwanted(table, column, rows.tolist(), {"ignore_column": [table.handle(column)]}))


def without_summaries(table: Table, options: Options) -> Table:
    """Less the rows that say Mean or the like in place of a run's number."""
    given = *options.design_column, options.value_column, options.count_column, *options.outputs
    named = {table.column(name).number for name in given if name}
    kept = {table.column(name).number for name in options.ignore_column}
    dropped = np.zeros(len(table), bool)
    for column in (c for c in table.columns[:_EXAMINED] + table.columns[_EXAMINED:][-2:] if len(c.labels) < 10**5):
        if column.is_text and not column.holds_numbers:
            dropped |= _subtotals(column)
        if column.number not in named | kept and column.is_called(words.RUN):
            _refuse_strays(table, column)
        if column.number in named or not any(
            not label[:1].isdigit() and patterns.is_statistic(label) for label in column.labels
        ):
            is_run = column.number not in named | kept and column.is_called(words.RUN) and patterns.numbers_runs(column)
            blank = ~column.mapped(bool, bool, True) if is_run and column.sample else dropped[:0]
            if options.factors and blank.any():  # a summary has values, and a design that is only listed has none
                blank &= ~blank_rows(table, table.columns, options)[0]
            if blank.any() and table.columns[0].name == "Scenario" and column.name == "Replication":  # JaamSim's means
                dropped |= blank
            elif blank.any() and (blank & ~dropped).any():
                reason = f"{table.place(blank.argmax())} has no {column.name!r}, so it may be a summary"
                as_run: dict[str, object] = {"ignore_column": [table.handle(column)]}
                raise Doubt(reason, questions.unwanted(table, column, [int(blank.argmax())], as_run))
        elif column.is_called(words.RUN, words.SEED, words.COUNTER, words.STEP) or patterns.is_whole(column):
            dropped |= column.mapped(patterns.is_statistic, bool)
    if dropped.all():
        raise InputError("it has only summary rows; export the runs, or a row for each design with count, mean and sd")
    return table.without(dropped, "summary")


def refuse_totals(table: Table, design: list[Column], options: Options) -> None:
    """Where each row is a design, the last ones may be called Total or the like."""
    column, is_filtered = design[0], any(test.startswith(table.handle(design[0])) for test in options.where)
    if totals := [row for row in range(len(table))[-3:] if not is_filtered and patterns.is_statistic(column.cell(row))]:
        question = questions.unwanted(table, column, totals, {"where": [f"{table.handle(column)}!="]})
        raise Doubt(f"{table.place(totals[0])} looks like a summary of the others rather than a design", question)
