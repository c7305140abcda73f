"""A long table: a row for each run, or for each step of each run."""

import numpy as np

from aeajax._checks import InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.assigning import assign
from aeajax.tables.cases import hidden_launches, note_repeats, note_unequal, pairs_runs, repeated_cases
from aeajax.tables.columns import Column, Levels
from aeajax.tables.grouping import PER_RUN, Grouping, group_rows, last_rows, means
from aeajax.tables.missing import counted_note, refuse_missing, stand_ins
from aeajax.tables.naming import Designs, groups_of, name_designs, quoted
from aeajax.tables.options import Doubt, Found, Options, Vet
from aeajax.tables.roles import Roles
from aeajax.tables.table import Table
from aeajax.tables.words import key_of


def _refuse_summary_designs(roles: Roles, designs: Designs) -> None:
    """A design may be called "max", but not one with a single row, or with one row after each other design."""
    table, (column, *others), counts = roles.table, roles.design, designs.levels.counts()
    if others or any(test.startswith(table.handle(column)) for test in roles.options.where):
        return
    codes, suspects = designs.levels.codes, []
    for design in (i for i, name in enumerate(designs.names[:10_000]) if patterns.is_statistic(name)):
        rows = np.flatnonzero(codes == design)
        follows_each = len(set(codes[rows - 1].tolist()) - {design}) == len(rows) and np.count_nonzero(
            np.diff(codes)
        ) < 6 * len(counts)
        if rows[0] and (follows_each if len(rows) > 1 else counts.max() > 1 or rows[0] == len(codes) - 1):
            suspects.append(rows[0])
    if suspects:
        reason = f"{table.place(suspects[0])}: {column.cell(suspects[0])!r} looks like a summary rather than a run"
        raise Doubt(reason, questions.unwanted(table, column, suspects, {"where": [f"{table.handle(column)}!="]}))


def _places(roles: Roles, designs: Levels, paired: bool) -> np.ndarray | None:
    """Each row's rank in the order of runs: seeds as they first appear, and run numbers by their size."""
    table = roles.table
    ranked = sorted(roles.runs, key=lambda c: (c.is_called(words.SEED) != paired, c.levels.size))
    if not (run := next((run for run in ranked if not (paired and run.levels.fixes(designs.codes))), None)):
        if paired:
            lack = f"no two designs share a value of {quoted(ranked, ' or ')}" if ranked else "no column numbers them"
            raise InputError(
                f"the runs cannot be paired, as {lack}; pairs need cases, replication numbers or seeds in common"
            )
        return None
    if run.is_called(words.SEED) or run.is_text:
        return run.levels.as_met().codes if paired else None
    numbers = run.values(".")
    if not (np.isfinite(numbers) & (numbers == numbers.round())).all():  # cases may be any numbers
        return run.levels.as_met().codes if paired else None
    ranks = Levels.of(numbers.astype(np.int64))
    restarts = table.file and not groups_of([*roles.design, run]).fixes(table.file.data) and not roles.averages_cases
    return (table.file.levels.crossed(ranks) if restarts and table.file else ranks).codes


def _told_apart(places: np.ndarray, designs: np.ndarray) -> np.ndarray:
    """Places that no design has twice. Where each file has the same cases, their second runs follow all the first."""
    pairs = Levels.of(designs).crossed(Levels.of(places))
    if pairs.are_distinct:
        return places
    order, turns = pairs.codes.argsort(kind="stable"), np.zeros(len(places), int)
    turns[order] = np.arange(len(places)) - np.repeat(pairs.counts().cumsum() - pairs.counts(), pairs.counts())
    return Levels.of(turns).crossed(Levels.of(places)).codes


def _described(roles: Roles, grouping: Grouping, rows: int) -> list[str]:
    assert roles.value is not None
    kinds = {
        "design": roles.design,
        "value" + " (in seconds)" * roles.value.holds_durations: [roles.value],
        "run": roles.runs,
        "step": [roles.step] if roles.step else [],
        "same within each design": roles.attributes,
        "constant": roles.constants,
        "other outputs": roles.free,
        "remarks": [column for column in roles.remarks if column not in roles.design],
    }
    described = [f"{kind} {quoted(columns)}" for kind, columns in kinds.items() if columns]
    more = roles.options.objectives - 1
    for kind, columns in (("traded against", roles.outputs[:more]), ("constrained", roles.outputs[more:])):
        named = [quoted([column]) + " (in seconds)" * column.holds_durations for column in dict.fromkeys(columns)]
        described += [f"{kind} {', '.join(named)}"] * bool(named)
    if grouping.repeats:
        return [*described, f"each run's mean of its repeats' {roles.options.per_run} values"]
    return described + [f"each run's {roles.options.per_run} value"] * bool(grouping.runs and grouping.runs.size < rows)


def _check_single_rows(roles: Roles) -> None:
    """With one row for each design, the table may hold summaries."""
    assert roles.value is not None
    if roles.options.layout or any(map(patterns.numbers_runs, roles.runs)):
        return
    others = [column for column in roles.columns if column is not roles.value and column not in roles.design]
    figures = (
        words.SPREAD.fullmatch(c.key) or words.COUNT.fullmatch(c.key) or (not c.name and c in roles.free)
        for c in questions.numeric(others)
    )
    if any(figures) or words.MEAN.fullmatch(key_of(roles.value.name)):
        raise Doubt(
            "it seems to have a summary of each design, not its runs", questions.layout(roles.table, roles.columns)
        )
    if questions.numeric(roles.free):
        roles.notes.append("each design has one row, which was read as one run; for a summary, pass --count-column")


def _one_per_run(
    roles: Roles, grouping: Grouping, rows: np.ndarray, cells: dict[Column, np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, int]:
    """A row of each run, and its value of each output; the rows that lacked a value, and how many were left out."""
    table, options, (runs, _, repeats) = roles.table, roles.options, grouping
    runs = runs if runs and runs.size < len(rows) else None
    if runs and not options.per_run:
        raise Doubt(f"it has a row for each {quoted([roles.step] if roles.step else [])} of each run", PER_RUN)
    if options.per_run and not runs:
        roles.notes.append("--per-run changes nothing, as every run has one row")
    if runs and options.per_run == "last":
        rows, runs, repeats = last_rows(roles, repeats or runs, rows), repeats and runs, None
    assert roles.value is not None
    given = stand_ins(table, options, roles.value.holds_durations, roles.value)
    each, lacking, counted = [], np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    for column, values in cells.items():
        absent = np.isnan(own := values[rows] if any(grouping) else values)
        each.append(np.where(absent, given[column], own) if column in given else own)
        if column in given:
            counted |= absent
            roles.notes += counted_note(absent.sum(), given[column], column.holds_durations, column)
        else:
            refuse_missing(table, column, rows[absent], options, column is roles.value)
            lacking |= absent
    gaps, partial = rows[lacking | counted], rows[lacking & ~np.all(list(map(np.isnan, each)), axis=0)]
    for groups in filter(None, (repeats, runs)):
        rows, each = groups.firsts(), [means(groups, rows, values) for values in each]
    is_whole = ~np.any(list(map(np.isnan, each)), axis=0)
    if kept := int(is_whole[runs.codes[partial]].sum()) if runs else 0:
        roles.notes.append(f"{kept:,} rows lack a value, but their other values count in the means of their runs")
    if not is_whole.all():
        rows, each = rows[is_whole], [values[is_whole] for values in each]
    return rows, each, gaps, int(lacking.sum()) - kept


def read_long(table: Table, columns: list[Column], options: Options, vet: Vet) -> Found:
    roles = assign(table, columns, options)
    assert roles.value is not None
    designs, skipped = name_designs(table, roles.design, roles.attributes, roles.notes), dict(table.skipped)
    _refuse_summary_designs(roles, designs)
    if designs.levels.are_distinct:
        _check_single_rows(roles)
    read = [roles.value, *roles.outputs]
    cells = {column: table.numbers([column], options, roles.notes)[0] for column in read}
    grouping = group_rows(roles, designs.levels, list(cells.values()))
    rows = np.arange(len(table), dtype=np.int32) if grouping.copies is None else np.sort(grouping.copies.firsts())
    described = _described(roles, grouping, len(rows))
    if grouping.copies is not None:
        skipped["the same run again"] = len(table) - len(rows)
    rows, each, gaps, left_out = _one_per_run(roles, grouping, rows, cells)
    if left_out:
        skipped["missing value"] = left_out
    missing = np.bincount(designs.levels.codes[gaps], minlength=designs.levels.size).tolist()
    codes, values = designs.levels.codes[rows], dict(zip(cells, each, strict=True))
    for column in values:
        if bad := vet(values[column], column is roles.value):
            which = f"in column {quoted([column])}, " * (column is not roles.value)
            which += "as the mean of a run's rows, " * bool(options.per_run == "mean" and grouping.runs)
            raise InputError(f"{table.place(rows[bad[0]])}: {which}design {designs.names[codes[bad[0]]]!r} {bad[1]}")
    paired = pairs_runs(roles, designs.levels)
    places = _places(roles, designs.levels, paired)
    places = rows if places is None else _told_apart(places[rows], codes) if paired else places[rows]
    order, ends = np.lexsort((places, codes)), np.bincount(codes, minlength=designs.levels.size).cumsum()[:-1]
    (series, *outputs), notes = (np.split(values[column][order], ends) for column in read), roles.notes
    found = Found("long", described, designs.names, designs.parameters, series, missing, skipped, notes)
    has_commas = bool(roles.outputs) and table.has_decimal_commas(options)
    timed = tuple(column.holds_durations for column in read)
    found = found._replace(outputs=tuple(outputs), timed=timed, has_commas=has_commas, questions=tuple(roles.questions))
    found = found._replace(columns=(roles.value.name, *options.outputs), keys=designs.keys)
    cases = repeated_cases(roles, designs.levels, grouping.runs or grouping.copies)
    found = note_repeats(found, cases or hidden_launches(roles))
    if not paired:
        return found
    return note_unequal(found._replace(places=np.split(places[order], ends)), bool(roles.cases), options.objectives)
