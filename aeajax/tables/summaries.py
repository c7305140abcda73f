"""A table with each design's count, mean and spread, in place of its runs."""

import re
from typing import NamedTuple

import numpy as np

from aeajax._checks import LARGEST, MAX_BUDGET, InputError
from aeajax.tables import patterns, words
from aeajax.tables.columns import Column
from aeajax.tables.naming import groups_of, name_designs, quoted
from aeajax.tables.options import Doubt, Found, Options
from aeajax.tables.table import Table


class Summary(NamedTuple):
    count: Column  # type: ignore[assignment]
    mean: Column
    spread: Column


def summaries_in(columns: list[Column]) -> list[Summary]:
    """Each output that has all three columns."""

    def outputs(pattern: re.Pattern[str]) -> dict[str, Column]:
        matches = ((pattern.fullmatch(column.key), column) for column in reversed(columns[:200]) if not column.is_text)
        return {f"{match['before'] or ''}{match['after'] or ''}": column for match, column in matches if match}

    counts, spreads = outputs(words.COUNT), outputs(words.VARIANCE) | outputs(words.ERROR) | outputs(words.DEVIATION)
    found = [(counts.get(name, counts.get("")), mean, spreads.get(name)) for name, mean in outputs(words.MEAN).items()]
    return [Summary(count, mean, spread) for count, mean, spread in reversed(found) if count and spread]


def design_columns(table: Table, columns: list[Column], options: Options) -> list[Column]:
    """Those named, or else the columns before the statistics, or else those of text."""
    if options.design_column:
        return list(map(table.column, options.design_column))
    statistics = {column for summary in summaries_in(columns) for column in summary}
    labels = [
        c for c in columns if c not in statistics and not (c.is_constant or c.is_called(words.STATISTIC, words.REMARK))
    ]
    labels = [c for c in labels if not (patterns.is_index(c) or patterns.numbers_runs(c))]
    first = min(column.number for column in statistics)
    return (
        [c for c in labels if c.number < first]
        or [c for c in labels if c.is_text]
        or ([table.file] if table.file else [])
    )


def is_summary(table: Table, columns: list[Column], options: Options) -> bool:
    """Runs can have a mean and a deviation of their own, but then designs repeat or runs are numbered."""
    found = summaries_in(columns)
    if not found or (options.value_column and table.column(options.value_column) not in [own.mean for own in found]):
        return False
    design, own = design_columns(table, columns, options), [column for summary in found for column in summary]
    numbered = any(patterns.numbers_runs(column) for column in columns if column not in own)
    return bool(design) and not numbered and groups_of(design).are_distinct


def read_summaries(table: Table, columns: list[Column], options: Options) -> Found:
    found = summaries_in(columns)
    found = [own for own in found if not options.value_column or own.mean is table.column(options.value_column)]
    if not found or not (design := design_columns(table, columns, options)):
        raise InputError("a summary needs the designs, and columns called count, mean and sd (or se, or variance)")
    if len(found) > 1:
        reason = f"it summarises several outputs: {quoted([own.mean for own in found])}"
        raise Doubt(reason, value_column=table.handle(found[0].mean))
    for column in design if not options.design_column and len(design) > 1 else ():
        if (
            column.is_called(words.METRIC, words.VARIABLE, words.TIME, words.STEP)
            and patterns.repeats(column)
            and column is not design[0]
        ):
            reason = f"column {column.name!r} seems to name outputs or times, which cannot be ranked together"
            raise Doubt(
                reason, where=[f"{table.handle(column)}={column.cell(0 if column.is_text else len(table) - 1)}"]
            )
    (summary,), notes = found, list[str]()
    designs = name_designs(table, design, [], notes)
    if not designs.levels.are_distinct:
        raise InputError("a design has several summaries; keep one with --where")
    mark = table.mark(summary, options.decimal)
    counts, means, spreads = (table.values(column, mark) for column in summary)
    spreads = np.where(counts == 1, 0, spreads)
    sound = (counts >= 1) & (counts <= MAX_BUDGET) & (counts % 1 == 0) & (abs(means) <= LARGEST)
    for row in np.flatnonzero(~(sound & (spreads >= 0) & (spreads <= LARGEST)))[:1]:
        raise InputError(f"{table.place(row)} needs a whole count from 1, a mean, and a spread that is not negative")
    is_deviation, is_error = (summary.spread.is_called(kind) for kind in (words.DEVIATION, words.ERROR))
    variances = spreads**2 * counts if is_error else spreads**2 if is_deviation else spreads
    kind = "standard error" if is_error else "standard deviation" if is_deviation else "variance"
    roles = [
        f"design {quoted(design)}",
        *(f"{role} {column.name!r}" for role, column in zip(("count", "mean", kind), summary, strict=True)),
    ]
    figures, nothing = np.array([counts, means, variances * (counts - 1)]), [np.zeros(0)] * len(table)
    return Found(
        "summary",
        roles,
        designs.names,
        designs.parameters,
        nothing,
        [0] * len(table),
        table.skipped,
        notes,
        None,
        figures,
    )
