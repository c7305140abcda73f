"""Tables whose runs lie side by side: a column for each design, or a row for each."""

import re

import numpy as np

from aeajax._checks import InputError, design_count
from aeajax.tables import patterns, words
from aeajax.tables.columns import Column, canonical
from aeajax.tables.long import refuse_missing
from aeajax.tables.naming import name_designs, quoted
from aeajax.tables.numbers import is_missing, is_padding
from aeajax.tables.options import Doubt, Found, Options, Vet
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


def check_is_wide(table: Table, columns: list[Column], notes: list[str]) -> None:
    """Raise if these numeric columns may be anything but designs."""
    first, full = columns[:_EXAMINED], not any(c.mapped(is_missing, bool).any() for c in columns[:_EXAMINED])
    if all(column.is_called(words.ONE_RUN) for column in first):
        raise InputError("its columns are runs, and none names the designs; add one")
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
        reason = f"column {quoted(suspects[:1])} repeats a few numbers, so it may name the designs"
        reason += ", or be one (--layout wide)"
        raise Doubt(
            reason, design_column=[table.handle(c) for c in suspects if c is not columns[-1] or len(suspects) == 1]
        )
    if len(table) > 2 and (patterns.counts_up(columns[0]) or columns[0].is_called(words.TIME)):
        doubt = f"column {columns[0].name!r} may number the runs, count steps, or be a design (--layout wide)"
        if columns[0].is_called(words.TIME) or len(table) > 5:
            raise Doubt(doubt, ignore_column=[table.handle(columns[0])])
        notes.append(f"{doubt}; it was read as a design")
    if outputs := [column for column in first if column.is_called(words.OUTPUT, words.VALUE)]:
        reason = f"column {quoted(outputs[:1])} sounds like an output; name the design's columns, or pass --layout wide"
        raise Doubt(
            reason,
            design_column=[table.handle(c) for c in columns[: columns.index(outputs[0])]][:4],
            value_column=table.handle(outputs[0]),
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


def read_wide(table: Table, columns: list[Column], options: Options, vet: Vet) -> Found:
    """A column for each design. A blank cell is no run, and so is the NA that pads a short column."""
    margins = [column for column in columns[:_EXAMINED] + columns[_EXAMINED:][-2:] if is_margin(column)]
    if len(columns) - len(margins) < 2 and not any(map(patterns.numbers_runs, margins)):
        margins = []
    columns, notes = [column for column in columns if column not in margins], list[str]()
    if texts := [column for column in columns if column.is_text]:
        raise Doubt(
            f"column {quoted(texts)} holds text, so it is not a design's runs",
            ignore_column=list(map(table.handle, texts)),
        )
    design_count(len(columns))
    if options.layout is None:
        check_is_wide(table, columns, notes)
    for run in filter(patterns.numbers_runs, margins):
        if not (run.levels.crossed(table.file.levels) if table.file else run.levels).are_distinct:
            raise Doubt(
                f"column {run.name!r} repeats a run's number, so rows may not be independent runs",
                ignore_column=[table.handle(run)],
            )
    names = [canonical(column.name) for column in columns]
    if "" in names or len(set(names)) < len(names):
        raise InputError("each design's column needs a name of its own; correct the header, or pass --ignore-column")
    mark, series, places, missing = table.mark(columns, options.decimal), [], [], []
    for name, column in zip(names, columns, strict=True):
        values = table.values(column, mark)
        present = ~np.isnan(values)
        written = ~present & column.mapped(bool, bool)
        padding = column.mapped(is_padding, bool) & (present[::-1].cumsum()[::-1] == 0)
        refuse_missing(table, column, np.flatnonzero(written & ~padding), options)
        series.append(values if present.all() else values[present])
        places += [np.flatnonzero(present)] if options.paired else []
        missing.append(int(written.sum()))
        if bad := vet(series[-1]):
            raise InputError(f"{table.place(np.flatnonzero(present)[bad[0]])}: design {name!r} {bad[1]}")
    if not margins:
        _refuse_closing_summary(table, series)
    roles = [f"a design in each of {quoted(columns)}", *[f"not designs: {quoted(margins)}"] * bool(margins)]
    return Found("wide", roles, names, [{} for _ in names], series, missing, table.skipped, notes, places or None)


def run_columns(columns: list[Column]) -> list[Column]:
    """Those called Rep 1, Rep 2 and so on."""
    return [column for column in columns if column.is_called(words.ONE_RUN) and not column.is_text]


def read_rows(table: Table, columns: list[Column], options: Options, vet: Vet) -> Found:
    """A row for each design, and a column for each run."""
    design, notes = list(map(table.column, options.design_column)), list[str]()
    rest = [
        c
        for c in columns
        if c not in design and not c.is_called(words.STATISTIC, words.REMARK) and not patterns.is_index(c)
    ]
    runs = run_columns(rest) or [c for c in rest[0 if design else 1 :] if not c.is_text]
    if len({re.sub(r"\d+", "", column.key) for column in run_columns(rest)}) > 1:
        stem = re.sub(r"\d+", "", runs[0].key)
        others = [table.handle(column) for column in runs if re.sub(r"\d+", "", column.key) != stem]
        raise Doubt(f"columns {quoted(runs)} seem to be of several outputs; keep those of one", ignore_column=others)
    taken = set(runs)
    labels = [column for column in rest if column not in taken and not column.is_constant]
    design = design or labels or ([table.file] if table.file else [])
    if not design or not runs:
        raise InputError("a table with a row for each design needs a column of names, and columns of runs")
    if totals := [
        row
        for row in range(len(table))[-3:]
        if len(design) == 1 and patterns.is_statistic(design[0].cell(row)) and not options.where
    ]:
        reason = f"{table.place(totals[0])} looks like a summary rather than a design"
        raise Doubt(reason, where=[f"{table.handle(design[0])}!={design[0].cell(row)}" for row in totals])
    designs = name_designs(table, design, [], notes)
    if not designs.levels.are_distinct:
        varying = [table.handle(column) for column in labels if column not in design]
        raise Doubt("a design has several rows", **({"design_column": varying} if varying else {}))
    mark = table.mark(runs, options.decimal)
    values = np.array([table.values(column, mark) for column in runs])
    present = ~np.isnan(values)
    written = ~present & np.array([column.mapped(bool, bool) for column in runs])
    for column, gaps, later in zip(runs, written, present[::-1].cumsum(0)[::-1], strict=True):
        refuse_missing(table, column, np.flatnonzero(gaps & ~(column.mapped(is_padding, bool) & (later == 0))), options)
    series = [own[kept] for own, kept in zip(values.T, present.T, strict=True)]
    for row, own in enumerate(series):
        if bad := vet(own):
            raise InputError(f"{table.place(row)}: design {designs.names[row]!r} {bad[1]}")
    places = list(map(np.flatnonzero, present.T)) if options.paired else None
    roles = [f"design {quoted(design)}", f"a run in each of {quoted(runs)}"]
    return Found(
        "rows", roles, designs.names, designs.parameters, series, written.sum(0).tolist(), table.skipped, notes, places
    )
