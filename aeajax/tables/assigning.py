"""Gives each column of a long table its role, or says what is in doubt."""

from aeajax._checks import InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.design_columns import are_complete, infer_design
from aeajax.tables.naming import groups_of, quoted
from aeajax.tables.options import Doubt, Options
from aeajax.tables.roles import Roles, by_name
from aeajax.tables.table import Table


def _infer_value(roles: Roles, groups: Levels) -> Column:
    # A column that is the same in every run of a design is the value only if nothing else varies.
    numeric = [c for c in roles.free or roles.attributes + roles.constants if not c.is_text]
    numeric = (
        [c for c in numeric if not (c.is_called(words.ENTITY) or (len(c.data) > 3 and patterns.counts_up(c)))]
        or numeric
        or roles.free
    )
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise InputError("no column is left to hold the values; name one with --value-column")
    reason = f"cannot tell which column holds the values: it could be {quoted(numeric, ' or ')}"
    asked = [questions.value(roles.table, [c for c in roles.columns if c not in roles.design + roles.runs])]
    has_cases = not roles.options.design_column and any(column.is_called(words.CASE) for column in roles.design)
    if not (roles.runs or roles.options.design_column or any(c.is_called(words.DESIGN) for c in roles.design)):
        asked = questions.open_roles(roles.table, roles.columns, roles.options)  # nothing bears out the design
    elif (groups.are_distinct or roles.design == [roles.table.file] or has_cases) and not roles.options.layout:
        asked.insert(0, questions.layout(roles.table, roles.columns))
    raise Doubt(reason, *asked)


def _check_pooled(roles: Roles, groups: Levels) -> None:
    """A column that varies within the designs is refused if it looks like a parameter, and noted if it might be one."""
    assert roles.value is not None
    told, runs = bool(roles.options.design_column), [run for run in roles.runs if not run.levels.are_distinct]
    for column in roles.free + roles.attributes:
        if column.is_called(words.UNIT) and column.is_text:
            reason = f"column {column.name!r} has several units; convert the values to one, or keep the rows of one"
            raise Doubt(reason, questions.kept_value(roles.table, column))
    for column in roles.free + roles.attributes:
        if (
            column.is_called(words.CASE)
            and not column.levels.are_distinct
            and not patterns.is_shared_alike(column, groups)
        ):
            raise roles.doubt_about(
                column, f"the designs were not run on the same {column.name!r}, so their means may not be comparable"
            )
    for column in roles.free:
        if roles.parameters is not None and column not in roles.parameters:
            continue
        if roles.parameters is None and not (
            patterns.repeats(column) and len(column.sample) >= min(len(column.data), 100) / 2
        ):
            continue
        if patterns.names_outputs(column):
            reason = f"column {column.name!r} seems to name different outputs, which cannot be ranked together"
            raise roles.doubt_about(column, reason)
        reason = f"column {column.name!r} varies within a design"
        planned = patterns.is_planned(column) or patterns.is_crossed(column, groups)
        within_runs = roles.runs and not groups_of(roles.design + roles.runs).fixes(column.levels.codes)
        if within_runs and roles.inner and roles.parameters is None:
            continue  # it changes from step to step, or else the run's number repeats, which is refused
        among_inputs = column.number < roles.value.number and not any(
            are_complete(groups, run, roles.inner) for run in runs
        )
        is_guess = not any(c.is_called(words.DESIGN) for c in roles.design) and roles.parameters is None
        if is_guess and column.is_text and not told and (planned or among_inputs):
            raise roles.doubt("cannot tell which columns make up the design")
        if roles.parameters is not None or (not told and (planned or among_inputs)):
            raise roles.doubt_about(column, f"{reason}, and may be a parameter")
        if planned or column.is_text or column.number < roles.value.number:
            remedy = (
                "if it is a parameter, add it with --design-column. If it is a case, give it as --run-column, or the "
                "answer is about these cases only"
            )
            roles.notes.append(f"{reason} and was pooled; {remedy}")
            roles.questions.append(roles.question(column, roles.design))


def _check_limited(roles: Roles, groups: Levels) -> None:
    """A limit on a parameter that was pooled would be a limit on its mean over designs that are not alike."""
    assert roles.value is not None
    for column in (c for c in roles.outputs if c is not roles.value and patterns.repeats(c)):
        if groups.fixes(column.levels.codes) or any(run.levels.fixes(column.levels.codes) for run in roles.named):
            continue
        if roles.inner and not groups_of(roles.design + roles.runs).fixes(column.levels.codes):
            continue
        reason, is_grid = (
            f"the constrained column {column.name!r} varies within a design",
            patterns.is_crossed(column, groups),
        )
        if is_grid and not (roles.options.design_column or set(column.values(".").tolist()) <= {0, 1}):
            raise Doubt(f"{reason}, and may be a parameter", questions.limited(roles.table, column, roles.design))
        if is_grid or column.number < roles.value.number:
            roles.notes.append(f"{reason}, and its mean is limited; if it is a parameter, add it with --design-column")


def _settle_runs(roles: Roles, groups: Levels) -> None:
    """Find the run's number among columns whose names do not say so."""
    several_rows = roles.step or roles.options.per_run
    own = [c for c in roles.counters if several_rows or groups.crossed(c.levels).are_distinct]
    others = [c for c in roles.counters if c not in own and not c.is_constant]
    roles.free = sorted(roles.free + others, key=lambda column: column.number)
    if not (roles.runs or own) and len(roles.free) + bool(roles.value) > 1:
        if roles.step is None:
            own = roles.take(*[c for c in roles.free if patterns.counts_up(c, groups)][:1])
        elif roles.options.per_run and roles.options.design_column:
            at_each_step = groups.crossed(roles.step.levels)
            own = roles.take(*[c for c in roles.free if patterns.counts_up(c, at_each_step)][:1])
    roles.runs = roles.runs or own[:1]


def _may_be_step(roles: Roles, column: Column, runs: Levels) -> bool:
    """While the value is open, a column called "time" may be that, unless it runs or repeats as a clock does."""
    if column.is_called(words.TIME) and not (roles.value or column.is_text):
        is_shared = patterns.repeats(column) and (patterns.is_whole(column) or patterns.is_crossed(column, runs))
        return is_shared or patterns.rises_within(column, roles.repeats_within(runs))
    return column.is_called(words.TIME, words.ENTITY) or bool(roles.value and patterns.repeats(column))


def _check_step(roles: Roles, step: Column) -> None:
    """A column that tells apart the rows of one run number may hold the runs, and not lie within them."""
    if step.is_called(words.CASE, words.LAUNCH) and roles.options.per_run == "last":
        raise roles.doubt_about(step, f"column {step.name!r} may name cases or launches, which are no steps of a run")
    is_known = roles.named or step.is_called(words.TIME, words.ENTITY, words.CASE, words.LAUNCH)
    if not is_known and all(patterns.changes(step) < patterns.changes(run) for run in roles.runs):
        roles.notes.append(
            f"column {step.name!r} was read as the steps of each run. If it is a parameter, add it with "
            "--design-column. If it is a case or a launch, give it as --run-column"
        )


def _settle_step(roles: Roles, groups: Levels) -> None:
    """With --per-run, find what counts within a run."""
    inner = list(filter(patterns.counts_iterations, roles.runs))
    outer = [c for c in roles.runs if c not in inner]
    if inner and outer and not groups_of(roles.design + outer).fixes(inner[0].levels.codes):
        roles.step, roles.runs = inner[0], outer
    elif not (runs := groups.crossed(*(run.levels for run in roles.runs))).are_distinct:
        repeats = roles.repeats_within(runs) if roles.options.per_run == "last" else runs
        steps = [c for c in roles.free if _may_be_step(roles, c, runs)]
        steps.sort(key=lambda column: not column.is_called(words.TIME))
        steps = [column for column in steps if not patterns.names_outputs(column)]
        found = [c for c in steps if runs.crossed(c.levels).are_distinct] or [
            c
            for c in steps
            if c.is_called(words.TIME) and not repeats.are_distinct and repeats.crossed(c.levels).are_distinct
        ]
        for step in roles.take(*found[:1]):
            _check_step(roles, step)
            roles.step = step


def assign(table: Table, columns: list[Column], options: Options) -> Roles:
    """The roles of these columns of the table."""
    roles = by_name(table, columns, options)
    roles.design = roles.design or roles.take(*infer_design(roles))
    groups = groups_of(roles.design)
    roles.take(*roles.outputs)
    roles.constants = [c for c in roles.constants if c not in roles.outputs]
    if not groups.are_distinct:
        fixed = [c for c in roles.free if groups.fixes(c.data if c.holds_numbers else c.levels.codes)]
        roles.attributes = roles.take(*fixed)
        # One seed for all of a design's runs is where its stream starts, and numbers nothing.
        roles.runs = [c for c in roles.runs if not (c.is_called(words.SEED) and groups.fixes(c.levels.codes))]
        if not (roles.runs or roles.step) and len(roles.free) + bool(roles.value) > 1:
            series = [c for c in roles.free if c.is_called(words.TIME) and patterns.starts_of_series(c, groups)]
            roles.step = next(iter(roles.take(*series[:1])), None)
    _settle_runs(roles, groups)
    if options.per_run and roles.runs and not roles.step:
        _settle_step(roles, groups)
    if roles.value is None:
        roles.value = roles.take(_infer_value(roles, groups))[0]
        roles.attributes = [c for c in roles.attributes if c is not roles.value]
        roles.constants = [c for c in roles.constants if c is not roles.value]
    _check_pooled(roles, groups)
    _check_limited(roles, groups)
    return roles
