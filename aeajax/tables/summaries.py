"""A table with each design's count, mean and spread, in place of its runs."""

import re
from typing import NamedTuple

import numpy as np

from aeajax._checks import LARGEST, MAX_BUDGET, InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column
from aeajax.tables.naming import groups_of, name_designs, quoted
from aeajax.tables.options import Choice, Doubt, Found, Options, Question
from aeajax.tables.rows import refuse_totals
from aeajax.tables.table import Table


class Summary(NamedTuple):
    """`kind` says what the spread is. Successes take the place of the mean, and need none."""

    count: Column | None  # type: ignore[assignment]
    mean: Column
    spread: Column | None
    kind: str

    @property
    def columns(self) -> list[Column]:
        return [column for column in (self.count, self.mean, self.spread) if column]


_DEVIATION, _ERROR, _VARIANCE, _SUCCESSES = "standard deviation", "standard error", "variance", "successes"
_FROM_INTERVAL = (
    "a 95% interval for a mean of many runs gives its standard error as (high - low) / 3.92, or half-width / 1.96. "
    "Add that as a column, for --se-column"
)


def _kind(spread: Column) -> str:
    return _ERROR if spread.is_called(words.ERROR) else _DEVIATION if spread.is_called(words.DEVIATION) else _VARIANCE


def summaries_in(columns: list[Column]) -> list[Summary]:
    """Each output that has all three columns."""

    def outputs(pattern: re.Pattern[str]) -> dict[str, Column]:
        matches = ((pattern.fullmatch(column.key), column) for column in reversed(columns[:200]) if not column.is_text)
        return {f"{match['before'] or ''}{match['after'] or ''}": column for match, column in matches if match}

    counts, spreads = outputs(words.COUNT), outputs(words.VARIANCE) | outputs(words.ERROR) | outputs(words.DEVIATION)
    found = [(counts.get(name, counts.get("")), mean, spreads.get(name)) for name, mean in outputs(words.MEAN).items()]
    return [Summary(count, mean, spread, _kind(spread)) for count, mean, spread in reversed(found) if count and spread]


def design_columns(table: Table, columns: list[Column], options: Options, summaries: list[Summary]) -> list[Column]:
    """Those named, or else the columns before the statistics, or else those of text."""
    if options.design_column:
        return list(map(table.column, options.design_column))
    statistics = {column for summary in summaries for column in summary.columns}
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
    design, own = (
        design_columns(table, columns, options, found),
        [column for summary in found for column in summary.columns],
    )
    numbered = any(patterns.numbers_runs(column) for column in columns if column not in own)
    return bool(design) and not numbered and groups_of(design).are_distinct


def _summary(table: Table, columns: list[Column], options: Options) -> Summary:
    """The columns that the options name; and for the others, those whose names make them certain."""
    given = (
        options.count_column,
        options.successes_column or options.value_column,
        options.sd_column or options.se_column,
    )
    count, mean, spread = ((name and table.column(name)) or None for name in given)
    if len(named := [c for c in (count, mean, spread) if c]) > len(set(named)):
        raise InputError("a summary's count, value and spread must be different columns")
    found = [own for own in summaries_in(columns) if mean in (None, own.mean)]
    means = [own.mean for own in found] or [
        c for c in columns if c.key in ("mean", "average") and options.names_a_summary
    ]
    if (mean := mean or (means[0] if len(means) == 1 else None)) is None:
        reason = (
            f"it summarises several outputs: {quoted(means)}" if means else "cannot tell which column holds the means"
        )
        raise Doubt(reason, questions.value(table, means or [c for c in columns if c not in named]))
    if options.successes_column:
        if count is None:
            raise Doubt(
                "successes need their number of trials", questions.count(table, [c for c in columns if c is not mean])
            )
        return Summary(count, mean, None, _SUCCESSES)
    if spread is None:
        return found[0]._replace(count=count or found[0].count) if found else Summary(count, mean, None, "")
    if spread.is_called(words.INTERVAL):
        raise InputError(
            f"column {spread.name!r} seems to be an interval's half-width, which is no standard error or deviation; "
            f"leave it out, or convert and rename it: {_FROM_INTERVAL}"
        )
    return Summary(
        count or (found[0].count if found else None), mean, spread, _ERROR if options.se_column else _DEVIATION
    )


def _lacks(table: Table, summary: Summary, others: list[Column]) -> tuple[str, list[Question]]:
    """What the summary lacks, and the questions that might find it among the other columns."""
    lacks, asked, none = [], [], Choice("none of these", {})
    if summary.count is None:
        question = questions.count(table, others)
        lacks.append("the number of runs (--count-column)")
        asked += [question._replace(choices=[*question.choices, none])] * bool(question.choices)
    if not summary.kind:
        kinds = {"sd_column": f"the {_DEVIATION} of one run", "se_column": f"the {_ERROR} of the mean"}
        choices = [
            Choice(f"{questions.sampled(column)} is {kind}", {option: table.handle(column)})
            for column in questions.numeric(others)
            for option, kind in kinds.items()
            if not column.is_called(words.INTERVAL)
        ]
        lacks.append("the spread of the runs (--sd-column or --se-column)")
        asked += [Question("Which column gives the spread?", [*choices, none])] * bool(choices)
    return " and ".join(lacks), asked


def _figures(table: Table, summary: Summary, options: Options, notes: list[str]) -> np.ndarray:
    """The counts, means and sums of squared deviations. What is not known is 0."""
    zeros = np.zeros(len(table))
    counts = table.numbers([summary.count], options, notes)[0] if summary.count else zeros
    means, spreads, *_ = *table.numbers([summary.mean, *filter(None, [summary.spread])], options, notes), zeros
    spreads = np.where(counts == 1, 0, spreads)
    is_sound = (counts >= bool(summary.count)) & (counts <= MAX_BUDGET) & (counts % 1 == 0) & (abs(means) <= LARGEST)
    for row in np.flatnonzero(~(is_sound & (spreads >= 0) & (spreads <= LARGEST)))[:1]:
        raise InputError(f"{table.place(row)} needs a whole count from 1, a mean, and a spread that is not negative")
    if summary.kind == _SUCCESSES:
        for row in np.flatnonzero((means < 0) | (means > counts) | (means % 1 > 0))[:1]:
            raise InputError(
                f"{table.place(row)} needs a whole number of successes, from 0 to its {counts[row]:g} trials"
            )
        return np.array([counts, means / counts, means * (1 - means / counts)])
    variances = {_ERROR: spreads**2 * counts, _DEVIATION: spreads**2}.get(summary.kind, spreads)
    return np.array([counts, means, variances * np.maximum(counts - 1, 0)])


def read_summaries(table: Table, columns: list[Column], options: Options) -> Found:
    summary, notes = _summary(table, columns, options), list[str]()
    if not (design := design_columns(table, columns, options, [summary, *summaries_in(columns)])):
        raise Doubt("cannot tell which columns make up the design", questions.design(table, columns))
    questions.refuse_unlike_rows(table, [] if options.design_column else design)
    refuse_totals(table, design, options)
    designs = name_designs(table, design, [], notes)
    if not designs.levels.are_distinct:
        raise InputError(
            "a design has several summaries; name all the columns that tell designs apart, or keep one with --where"
        )
    kinds = "count", _SUCCESSES if summary.kind == _SUCCESSES else "mean", summary.kind
    named = (f"{kind} {column.name!r}" for kind, column in zip(kinds, summary[:3], strict=True) if column)  # type: ignore[attr-defined]
    lack, asked = _lacks(table, summary, [c for c in columns if c not in design + summary.columns])
    runs = [np.zeros(0)] * len(table), [0] * len(table)
    found = Found(
        "summary", [f"design {quoted(design)}", *named], designs.names, designs.parameters, *runs, table.skipped, notes
    )._replace(keys=designs.keys)
    figures = _figures(table, summary, options, notes)
    notes += [_FROM_INTERVAL] * (not summary.kind)
    found = found._replace(timed=(summary.mean.holds_durations,))
    return found._replace(summaries=figures, is_binary=summary.kind == _SUCCESSES, lack=lack, questions=tuple(asked))
