"""Cases, such as data sets, folds or questions, on which every design is run. Designs are then compared in pairs."""

import numpy as np

from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.naming import groups_of, quoted
from aeajax.tables.options import Found
from aeajax.tables.roles import Roles

_EXAMINED = 200


def pairs_runs(roles: Roles, designs: Levels) -> bool:
    """Whether a long table's runs are paired. If not, and its designs may have met different cases, a note says so."""
    if roles.options.paired or not roles.runs:
        return roles.options.paired
    run, named = min(roles.runs, key=lambda c: c.levels.size), roles.named
    if any(map(patterns.is_case, named)) and not run.levels.fixes(designs.codes):
        return True
    if np.bincount(run.levels.codes[designs.crossed(run.levels).firsts()]).max() == designs.size:  # all share one
        roles.questions.append(questions.pairing(run))
    may_be_case = (named or run.is_called(words.CASE)) and not patterns.numbers_runs(run)
    if may_be_case and not patterns.is_shared_alike(run, designs):
        roles.notes.append(
            f"the designs do not all have the same {run.name!r}, and were compared by their means. If it names "
            "cases that differ in difficulty, that is not fair: run every design on the same ones, and pass --paired"
        )
    return False


def repeated_cases(roles: Roles, designs: Levels, runs: Levels | None) -> list[Column]:
    """The columns of cases or launches that come again in several runs of a design. `runs` is None if rows are runs."""
    named = [column for column in roles.named if not patterns.numbers_runs(column)]
    if len(roles.named) > 1 and not named:  # the numbering that changes least often holds the other
        named = [min(roles.named, key=patterns.changes)]
    taken = *roles.design, roles.value, *roles.outputs
    called = [c for c in roles.table.columns[:_EXAMINED] if c.is_called(words.CASE, words.LAUNCH) and c not in taken]

    def comes_again(column: Column) -> bool:
        if named and runs and not runs.fixes(column.levels.codes):
            return False  # as the folds of each data set are, it is averaged within a named case or launch
        pairs = designs.crossed(column.levels)
        return designs.size < pairs.size < (pairs.crossed(runs).size if runs else len(pairs.codes))

    return list(filter(comes_again, dict.fromkeys((named if len(roles.named) > 1 else roles.cases) + called)))


def hidden_launches(roles: Roles) -> list[Column]:
    """What holds a table's iterations, if those were taken for its runs although --per-run expects runs of several
    rows: an outer loop that was read as their steps, or the files. Without --per-run, such files get a note."""
    file, run, step = roles.table.file, next(iter(roles.runs), None), roles.step
    if not (run and patterns.counts_iterations(run)) or roles.runs[1:] or roles.named[1:]:
        return []
    if step:
        is_guess = not (roles.options.step_column or step.is_called(words.STEP, words.TIME, words.ENTITY))
        is_outer = patterns.changes(step) < patterns.changes(run)
        return [step] * (is_guess and is_outer and roles.options.per_run == "mean")
    if not file or roles.averages_cases or groups_of([*roles.design, run]).fixes(file.data):
        return []
    if not roles.options.per_run:
        roles.notes.append(
            f"column {run.name!r} starts again in each file. If each file is one launch, the answer is about these "
            f"launches only; give --run-column {roles.table.handle(file)} with --per-run mean"
        )
    return [file] * bool(roles.options.per_run)


def note_repeats(found: Found, cases: list[Column]) -> Found:
    """The runs, with the limit on their answer if they are repeats of the cases in these columns."""
    if not cases:
        return found
    note = (
        f"rows with the same {quoted(cases, ' or ')} are in separate runs, so the answer is about these cases only. "
        "To speak of other such cases too, give that column as the only --run-column, with --per-run mean"
    )
    scope = f"This is about these cases only: the table's {cases[0].levels.size:,} values of {quoted(cases[:1])}."
    return found._replace(notes=[*found.notes, note], scope=scope)


def note_unequal(found: Found, has_cases: bool = False, objectives: int = 1) -> Found:
    """The paired runs, with a note if their designs have not all met the same cases or seeds."""
    assert found.places is not None
    cases = len(np.unique(np.concatenate(found.places)))
    fewest = min(range(len(found.names)), key=lambda design: len(found.series[design]))
    if len(found.series[fewest]) == cases:
        return found
    note = (
        f"not every design has every case or seed: {found.names[fewest]!r:.60} has {len(found.series[fewest]):,} of "
        f"{cases:,}. Designs are compared on those that they share"
        + ", so read the differences and not the means"
        * (objectives == 1)
    )
    if not (has_cases and found.outputs[objectives - 1 :]):
        return found._replace(notes=[*found.notes, note])
    caveat = (
        f"Limits are tested on each design's own cases, and {found.names[fewest]!r:.60} has only "
        f"{len(found.series[fewest]):,} of {cases:,}. A design that lacks the hard ones may break a limit that it "
        "seems to meet"
    )
    return found._replace(notes=[*found.notes, f"{note}. {caveat}"], scope=f"{found.scope} {caveat}.".lstrip())
