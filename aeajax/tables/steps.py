"""With --per-run, finds the column of a long table that counts within a run, or says what is in doubt."""

from aeajax.tables import patterns, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.naming import groups_of
from aeajax.tables.roles import Roles


def _is_clock(roles: Roles, column: Column, runs: Levels) -> bool:
    """Whether a column called "time" runs one way, or has the same steps in each run. A measured duration does not."""
    if column.is_text or (
        patterns.repeats(column) and (patterns.is_whole(column) or patterns.is_crossed(column, runs))
    ):
        return True
    return bool(patterns.direction(column, roles.repeats_within(runs)))


def _are_in_order(roles: Roles) -> bool:
    """Whether the rows come as loops write them. If so, a clock would be in order too."""
    return any(map(patterns.is_planned, roles.runs))


def _candidates(roles: Roles, runs: Levels) -> list[Column]:
    """The columns that may be steps, the likeliest first. A limit on a clock leaves it one."""

    def may_be_step(column: Column) -> bool:
        if column.is_called(words.TIME) and not roles.value:  # it may be the value
            return _is_clock(roles, column, runs)
        is_repeated = roles.value and patterns.repeats(column) and not patterns.names_outputs(column)
        return bool(is_repeated) or column.is_called(words.TIME, words.ENTITY)

    limited = [c for c in roles.outputs if c.is_called(words.TIME, words.STEP) and roles.options.per_run == "last"]
    limited = [c for c in limited if c is not roles.value and (_is_clock(roles, c, runs) or not _are_in_order(roles))]
    return sorted([*filter(may_be_step, roles.free), *limited], key=lambda c: not c.is_called(words.TIME))


def _check_last(roles: Roles, step: Column, runs: Levels, has_rival: bool) -> None:
    """The step says which row is a run's last, so a wrong one gives a wrong value."""
    name = repr(step.name)
    if step.is_called(words.CASE, words.LAUNCH):
        raise roles.doubt_about(step, f"column {name} may name cases or launches, which are no steps of a run")
    if not step.is_called(words.TIME) or step.is_text:
        return
    if not _is_clock(roles, step, runs) and step not in roles.outputs and (has_rival or _are_in_order(roles)):
        raise roles.doubt_about(step, f"column {name} goes up and down within a run, so it may not be its clock")
    if patterns.direction(step, roles.repeats_within(runs)) < 1 and not patterns.is_crossed(step, runs):
        roles.notes.append(
            f"a run's last row was taken to be that with the largest {name}, not the last in the table. If {name} is "
            "no clock, name the column that counts the steps with --step-column"
        )


def _note_outer_loop(roles: Roles, step: Column) -> None:
    """A column that tells apart the rows of one run number may hold the runs, and not lie within them."""
    is_known = roles.named or step.is_called(words.TIME, words.STEP, words.ENTITY, words.CASE, words.LAUNCH)
    if not is_known and all(patterns.changes(step) < patterns.changes(run) for run in roles.runs):
        roles.notes.append(
            f"column {step.name!r} was read as the steps of each run. If it is a parameter, add it with "
            "--design-column. If it is a case or a launch, give it as --run-column"
        )


def settle_step(roles: Roles, groups: Levels) -> None:
    """Give the roles their step, if some column is one. `groups` has each design's rows."""
    inner = list(filter(patterns.counts_iterations, roles.runs))
    outer = [c for c in roles.runs if c not in inner]
    if inner and outer and not groups_of(roles.design + outer).fixes(inner[0].levels.codes):
        roles.step, roles.runs = inner[0], outer
    elif not (runs := groups.crossed(*(run.levels for run in roles.runs))).are_distinct:
        takes_last, steps = roles.options.per_run == "last", _candidates(roles, runs)
        repeats = roles.repeats_within(runs) if takes_last else runs
        found = [c for c in steps if runs.crossed(c.levels).are_distinct] or [
            c
            for c in steps
            if c.is_called(words.TIME) and not repeats.are_distinct and repeats.crossed(c.levels).are_distinct
        ]
        for step in roles.take(*found[:1]):
            if takes_last:
                _check_last(roles, step, runs, bool(found[1:] or any(map(patterns.counts_iterations, roles.repeats))))
            _note_outer_loop(roles, step)
            roles.step = step
