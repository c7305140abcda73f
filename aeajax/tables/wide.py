"""Tables whose runs lie side by side: a column for each design, or a row for each."""

import re

import numpy as np

from aeajax._checks import InputError, design_count
from aeajax.tables import patterns, questions, words
from aeajax.tables.cases import note_repeats, note_unequal
from aeajax.tables.columns import Column, Levels, canonical
from aeajax.tables.grouping import means
from aeajax.tables.missing import SideBySide, refuse_missing
from aeajax.tables.naming import check_cases, groups_of, quoted
from aeajax.tables.numbers import Formula, is_missing, is_padding
from aeajax.tables.options import Choice, Doubt, Found, Options, Question, Vet
from aeajax.tables.table import Table

_EXAMINED = 20  # parameters come first


def is_margin(column: Column) -> bool:
    """Whether the column numbers the rows or remarks on them."""
    counter = column.is_called(words.COUNTER) and patterns.is_whole(column)
    remark = column.is_called(words.REMARK) and (column.is_text or not column.sample)
    return counter or remark or patterns.is_index(column) or patterns.numbers_runs(column)


def _are_alike(columns: list[Column]) -> bool:
    """Whether the names follow one pattern, as in "A" and "B", or "plan 1" and "plan 2"."""
    return len({re.sub(r"[\d.]+|\b\w\b", "#", column.key) for column in columns}) == 1


def check_is_wide(table: Table, columns: list[Column], options: Options, notes: list[str]) -> None:
    """Raise if these numeric columns may be anything but designs."""
    first, full = columns[:_EXAMINED], not any(c.mapped(is_missing, bool).any() for c in columns[:_EXAMINED])
    if all(column.is_called(words.ONE_RUN) for column in first):
        raise InputError("its columns are runs, and none names the designs; add one")
    for column in (c for c in first if any(isinstance(cell, Formula) for cell in c.sample)):
        table.numbers([column], options, [])  # raises, as nothing can be made of the table before that is mended
    planned = [c for c in first if patterns.repeats(c) and patterns.is_planned(c)] if full else []
    suspects = (
        planned
        if len(planned) < len(first) and (columns[0] in planned or (len(table) > 11 and not _are_alike(first)))
        else []
    )
    for column in columns[:2] if full and not suspects else ():
        few = 1 < column.levels.size <= len(table) / 2
        others = [other for other in first if other is not column]
        if few and (column is columns[0] or len(columns) == 2) and all(2 * c.levels.size > len(table) for c in others):
            suspects = suspects or [column]
    for column in first[:-1] if not suspects and not _are_alike(first) and len(table) > 7 else ():
        binary, counts = set(column.sample) <= {"0", "1"}, column.levels.counts()
        if patterns.repeats(column) and not column.mapped(is_missing, bool).any() and len(planned) < len(first):
            unlike = any(not (patterns.is_whole(c) or patterns.repeats(c)) for c in first) or (
                not binary and counts.min() == counts.max()
            )
            if (
                unlike
                or patterns.is_planned(column)
                or (not binary and patterns.explains(column, first[-1].values(".")))
            ):
                suspects.append(column)
        if not suspects:  # parameters come first
            break
    if suspects:
        reason = f"column {quoted(suspects[:1])} repeats a few numbers, so it may name the designs, or be one"
        raise Doubt(reason, *questions.open_roles(table, columns, options))
    lead = columns[0]
    if len(table) > 2 and (patterns.counts_up(lead) or patterns.rises_evenly(lead) or lead.is_called(words.TIME)):
        reason = f"column {lead.name!r} may number the runs, count steps, or be a design"
        if lead.is_called(words.TIME) or len(table) > 5:
            raise Doubt(reason, _margin(table, lead, options))
        notes.append(f"{reason}; it was read as a design")
    if outputs := [column for column in first if column.is_called(words.OUTPUT, words.VALUE)]:
        reason = f"column {quoted(outputs[:1])} sounds like an output, and not like a design"
        raise Doubt(reason, *questions.open_roles(table, columns, options))


def _margin(table: Table, column: Column, options: Options) -> Question:
    """What a column is, beside those of the designs. The repeats of a case are not new runs."""
    own, named = [table.handle(column)], list(map(table.column, options.run_column))
    mean: dict[str, object] = {"layout": "wide", "per_run": "mean"}
    case: dict[str, object] = {"layout": "wide", "run_column": own, "paired": True}
    if groups_of([*named, column]).are_distinct:
        choices = [Choice(questions.CASE, case)]
    else:
        choices = [Choice(f"{questions.CASE}; its repeats are averaged", case | mean)]
    if named and not groups_of(named).are_distinct:
        choices.append(
            Choice("the number of a repeat, or a remark; repeats are averaged", mean | {"ignore_column": own})
        )
    else:
        choices.append(Choice("the number of an independent run, or a remark", {"ignore_column": own}))
    choices.append(Choice("the steps of curves", {}, refusal=questions.CURVES))
    if not (column.is_text or is_margin(column)):
        rename = "give that column a design's name" * bool(options.per_run)
        choices.append(Choice("one of the designs", {"layout": "wide"}, refusal=rename))
    return Question(f"What is column {questions.sampled(column)}?", choices)


def _refuse_extremes(columns: list[Column], values: list[np.ndarray]) -> None:
    """Columns called "x min" and "x max" beside "x", or just "min" and "max", that do bound another."""
    keys = {column.key: number for number, column in enumerate(columns)}
    for number, column in enumerate(columns):
        if found := words.EXTREME.fullmatch(column.key):
            others = [keys.get(found["of"])] if found["of"] else range(len(columns) * (len(columns) > 2))
            sign = 1 if found["end"] == "max" else -1
            for other in (o for o in others if o not in (None, number) and not columns[o].is_called(words.EXTREME)):
                if not (sign * (values[number] - values[other]) < 0).any():
                    raise InputError(
                        f"column {column.name!r} is the {found['end']}imum of {columns[other].name!r}, and no design. "
                        "A chart's export has steps of curves, not runs; export one value for each run"
                    )


def _refuse_closing_summary(table: Table, series: list[np.ndarray]) -> None:
    """A last row that holds each column's mean or sum has lost its label."""
    for back in range(1, min(4, len(table) - 2)):
        ends = [(own[:-back], own[-back]) for own in series[:_EXAMINED] if len(own) > back + 2]
        varied = [(above, end) for above, end in ends if above.std() > 0]
        for total, is_telling in ((np.mean, any(end % 1 for _, end in varied)), (np.sum, len(table) > back + 3)):
            fits = all(abs(total(above) - end) < 0.004 * above.std() + 1e-9 * abs(end) for above, end in varied)
            if len(varied) > 1 and is_telling and fits:
                row = table.place(len(table) - back)
                raise InputError(f"{row} holds each column's {total.__name__}, not runs; remove the row")


def _check_margins(table: Table, margins: list[Column], options: Options) -> None:
    """Raise if these columns beside the designs show that rows may not be independent runs."""
    for run in margins:
        if patterns.numbers_runs(run):
            if not (options.per_run or groups_of([run, *filter(None, [table.file])]).are_distinct):
                reason = f"column {run.name!r} repeats a run's number, so rows may not be independent runs"
                raise Doubt(reason, _margin(table, run, options))
        elif (
            run.is_called(words.COUNTER)
            and not run.is_called(words.SEED)
            and patterns.rises_evenly(run)
            and np.diff(run.values("."))[0] > 1
        ):
            reason = f"column {run.name!r} rises like the axis of a curve, whose steps are not runs"
            raise Doubt(reason, _margin(table, run, options))


def _suspects(columns: list[Column]) -> list[Column]:
    """The columns whose names are those of cases or steps, and hardly of designs."""
    return [c for c in columns[:_EXAMINED] if c.is_called(words.CASE, words.LAUNCH, words.STEP, words.TIME)]


def _designs(table: Table, columns: list[Column], options: Options, notes: list[str]) -> tuple[list[Column], ...]:
    """The columns that are designs, and those beside them."""
    named = list(map(table.column, options.run_column))
    margins = [column for column in columns[:_EXAMINED] + columns[_EXAMINED:][-2:] if is_margin(column)]
    if len(columns) - len(margins) < 2 and not any(map(patterns.numbers_runs, margins)):
        margins = []
    margins = list(dict.fromkeys(named + margins))
    columns = [column for column in columns if column not in margins]
    if texts := [column for column in columns if column.is_text]:
        question = _margin(table, texts[0], options) if options.layout else questions.layout(table, columns)
        raise Doubt(f"column {quoted(texts)} holds text, so it is not a design's runs", question)
    for column in _suspects(columns)[:1] if options.per_run else ():
        raise Doubt(f"column {column.name!r} does not sound like a design", _margin(table, column, options))
    check_cases(table, named if options.per_run else [])
    design_count(len(columns))
    if any(column.is_called(words.EXTREME) for column in columns):
        _refuse_extremes(columns, table.numbers(columns, options, []))
    if options.layout is None:
        check_is_wide(table, columns, options, notes)
    _check_margins(table, [column for column in margins if column not in named], options)
    return columns, margins


def read_wide(table: Table, columns: list[Column], options: Options, vet: Vet) -> Found:
    """A column for each design."""
    named, notes = list(map(table.column, options.run_column)), list[str]()
    if options.per_run and (options.per_run != "mean" or not named):
        raise InputError("in the wide layout, --per-run must be mean, with a --run-column that names the cases")
    columns, margins = _designs(table, columns, options, notes)
    names = [canonical(column.name) for column in columns]
    if "" in names or len(set(names)) < len(names):
        raise InputError("each design's column needs a name of its own; correct the header, or pass --ignore-column")
    has_cases, is_timed = any(map(patterns.is_case, named)), any(column.holds_durations for column in columns)
    gaps, paired = SideBySide(table, options, is_timed, has_cases), options.paired or has_cases
    cases, rows = groups_of(named).as_met() if options.per_run else None, np.arange(len(table))
    series, places, missing = [], [], []
    for name, column, cells in zip(names, columns, table.numbers(columns, options, notes), strict=True):
        values, absent, undecided = gaps.settled(cells, column.mapped(bool, bool), column.mapped(is_padding, bool))
        refuse_missing(table, column, np.flatnonzero(undecided), options)
        values = means(cases, rows, values) if cases else values
        present = ~np.isnan(values)
        series.append(values if present.all() else values[present])
        places += [np.flatnonzero(present)] if paired else []
        missing.append(int(absent.sum()))
        if bad := vet(series[-1], True):
            row = (cases.firsts() if cases else rows)[present][bad[0]]
            raise InputError(f"{table.place(row)}: design {name!r} {bad[1]}")
    if not margins:
        _refuse_closing_summary(table, series)
    roles = [f"a design in each of {quoted(columns)}" + " (in seconds)" * is_timed]
    roles += [f"not designs: {quoted(margins)}"] * bool(margins) + ["each run's mean value"] * bool(cases)
    suspects = _suspects(columns)
    notes += [f"column {c.name!r} was read as a design; if it is none, see --run-column" for c in suspects]
    found = Found("wide", roles, names, [{} for _ in names], series, missing, table.skipped, notes + gaps.notes)
    asked = tuple(_margin(table, column, options) for column in suspects)
    found = found._replace(places=places or None, timed=(is_timed,), questions=asked)
    ignored = [column for column in map(table.column, options.ignore_column) if column.is_called(words.CASE)]
    beside = [column for column in named + ignored if not patterns.numbers_runs(column) or len(named) == 1]
    runs = cases or Levels(rows, len(rows))
    found = note_repeats(found, [c for c in beside if runs.fixes(c.levels.codes) and 1 < c.levels.size < runs.size])
    return note_unequal(found) if paired else found
