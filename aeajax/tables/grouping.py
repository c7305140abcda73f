"""Which rows of a long table make up a run, and the one value that each run has of an output."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeajax._checks import InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.naming import check_cases, quoted
from aeajax.tables.options import Choice, Doubt, Question, either
from aeajax.tables.roles import Roles

PER_RUN = either(
    "Which value of a run counts?", "per_run", {"last": "that of its last row", "mean": "the mean of its rows"}
)


class Grouping(NamedTuple):
    """Groups of rows. Each is None where every row stands alone.

    Attributes:
        runs: The rows of each run.
        copies: The rows that say the same again.
        repeats: If a run is a case whose repeats have steps of their own, the rows of each repeat.
    """

    runs: Levels | None = None
    copies: Levels | None = None
    repeats: Levels | None = None


def _refuse_repeats(roles: Roles, run: Column, rows: Levels) -> None:
    table, row = roles.table, int(np.flatnonzero(rows.firsts()[rows.codes] != np.arange(len(rows.codes)))[0])
    reason = f"{table.place(row)} repeats {quoted([run])} = {run.cell(row)} within a design"
    reason += ", so its rows may not be independent runs"
    if parting := roles.parting(rows):
        raise roles.doubt_about(parting[0], f"{reason}; they differ in {quoted(parting)}")
    choices = [
        *[Choice("repeats, or parts of one run; take the mean of its rows", {"per_run": "mean"})] * (not roles.step),
        *[Choice("steps of one run; take its last row", {"per_run": "last"})] * (not (roles.step or roles.repeats)),
    ]
    if not roles.options.run_column:
        choices.append(Choice("independent runs", {"ignore_column": [table.handle(run)]}))
    if not choices:
        for remark in (column for column in roles.remarks if rows.crossed(column.levels).are_distinct):
            raise roles.doubt_about(remark, f"{reason}; they differ in {quoted([remark])}")
        raise InputError(f"{reason}. Add a column that numbers the repeats, or remove the rows that do not belong")
    raise Doubt(reason, Question(f"What are rows with the same design and {run.name!r}?", choices))


def _unnumbered(roles: Roles, designs: Levels, files: list[Levels]) -> Grouping:
    """With no column for the runs, a run is a series of steps, or else a row."""
    step = roles.step
    series = step and patterns.starts_of_series(step, designs.crossed(*files))
    stepped = step and patterns.repeats(step) and (patterns.is_planned(step) or patterns.is_crossed(step, designs))
    if not series and (stepped or roles.options.per_run) and not designs.are_distinct:
        others = [column for column in roles.free if not column.is_constant]
        numbering = questions.which("Which columns tell the runs apart?", "run_column", roles.table, others, True)
        reason = "cannot tell which rows make up a run; the table needs a column that numbers them, for --run-column"
        raise Doubt(reason, *[numbering] * bool(others))
    return Grouping(series or None)


def _stepped_repeats(roles: Roles, runs: Levels) -> Levels | None:
    """The repeats within each named run, if every one has its own steps."""
    repeats = roles.repeats_within(runs)
    if not roles.step:
        return repeats if roles.options.per_run == "last" and runs.size < repeats.size else None
    ignored = [c for c in roles.table.columns if roles.named and c not in roles.columns and patterns.repeats(c)]
    tried = (repeats.crossed(*more) for more in [(), *([column.levels] for column in ignored)])
    return next((each for each in tried if each.crossed(roles.step.levels).are_distinct), None)


def group_rows(roles: Roles, designs: Levels, outputs: Sequence[np.ndarray]) -> Grouping:
    """The runs of a table. Rows are copies only if they agree in all the `outputs`."""
    step, per_run, files = roles.step, roles.options.per_run, [roles.table.file.levels] if roles.table.file else []
    if not roles.runs:
        return _unnumbered(roles, designs, files)
    check_cases(roles.table, roles.named if per_run else [])
    seeds = [run for run in roles.runs if run.is_called(words.SEED)]
    # Distinct seeds make runs distinct. Otherwise each numbering must, though it may start again in each file.
    # A case is the same case in every file.
    restarts = bool(files and not seeds and not roles.averages_cases)
    found: list[Grouping] = []
    for run in sorted(seeds[:1] or roles.runs, key=lambda column: -column.levels.size):
        for by_file in [files[:0], files][: 1 + restarts]:
            runs = designs.crossed(run.levels, *by_file)
            rows = runs.crossed(step.levels) if step else runs
            if is_sound := rows.are_distinct or all(map(rows.fixes, outputs)):
                break
        if not is_sound and roles.named and (repeats := _stepped_repeats(roles, runs)):
            return Grouping(runs, None, repeats)
        agents = per_run == "mean" and any(column.is_called(words.ENTITY) for column in roles.free)
        merges_runs = bool(found) and runs.size < (found[0].runs or runs).size
        if not is_sound and (merges_runs or not (agents or (per_run and step is None))):
            _refuse_repeats(roles, run, runs if merges_runs and step is None else rows)
        found.append(Grouping(runs, rows if is_sound and not rows.are_distinct else None))
    return found[-1]._replace(runs=None) if runs.are_distinct else found[-1]


def last_rows(roles: Roles, runs: Levels, rows: np.ndarray) -> np.ndarray:
    """The last of these rows in each run."""
    step, codes = roles.step, runs.codes[rows]
    steps = roles.table.numbers([step], roles.options, roles.notes)[0][rows] if step and not step.is_text else rows
    order = np.lexsort((np.nan_to_num(steps, nan=-np.inf), codes))
    ends = order[np.r_[np.diff(codes[order]) > 0, True]]
    if step and not step.is_text and np.ptp(steps[ends]):
        roles.notes.append(
            f"runs end at different values of {step.name!r}, from {steps[ends].min():g} to {steps[ends].max():g}"
        )
    return rows[ends]


@np.errstate(over="ignore", invalid="ignore")
def means(groups: Levels, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group's mean of the values of these rows, less those that are NaN. Equal values have just that mean."""
    present = ~np.isnan(values)
    codes, values = groups.codes[rows[present]], values[present]
    totals, counts = (np.bincount(codes, weights, groups.size) for weights in (values, None))
    least, most = np.full(groups.size, np.inf), np.full(groups.size, -np.inf)
    np.minimum.at(least, codes, values)
    np.maximum.at(most, codes, values)
    return np.clip(totals / np.where(counts > 0, counts, np.nan), least, most)
