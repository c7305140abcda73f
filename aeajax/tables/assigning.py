"""Gives each column of a long table its role, or says what is in doubt."""

from aeajax._checks import InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.design_columns import are_complete, infer_design
from aeajax.tables.naming import groups_of, quoted
from aeajax.tables.options import Doubt, Options
from aeajax.tables.roles import Roles, by_name
from aeajax.tables.steps import settle_step
from aeajax.tables.table import Table


def _infer_value(roles: Roles, groups: Levels) -> Column:
    # A column that is the same in every run of a design is the value only if nothing else varies.
    numeric = [c for c in roles.free or roles.attributes + roles.constants if not c.is_text]
    numeric = (
        [c for c in numeric if not (c.is_called(words.ENTITY) or (len(c.data) > 3 and patterns.counts_up(c)))]
        or numeric
        or roles.free
    )
    # But within limits, one often seeks the least of a fixed cost.
    fixed = [c for c in roles.attributes if roles.outputs and roles.free and not c.is_text]
    if len(numeric) == 1 and not numeric[0].is_called(words.OUTPUT):
        numeric += [column for column in fixed if column.is_called(words.OUTPUT)]
    if len(numeric) == 1:
        if fixed:
            roles.notes.append(
                f"column {numeric[0].name!r} was ranked; for {quoted(fixed, ' or ')}, give --value-column"
            )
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
    """With limits, parameters are often ranked or limited. One that was pooled would count by its mean over designs
    that are not alike."""
    assert roles.value is not None
    for column in filter(patterns.repeats, dict.fromkeys([roles.value, *roles.outputs] if roles.outputs else [])):
        if any(levels.fixes(column.levels.codes) for levels in (groups, *(case.levels for case in roles.cases))):
            continue
        if any(column.levels.fixes(run.levels.codes) for run in roles.runs):  # as shared random numbers make it
            continue
        if roles.inner and not groups_of(roles.design + roles.runs).fixes(column.levels.codes):
            continue
        role, is_grid = "ranked" if column is roles.value else "limited", patterns.is_crossed(column, groups)
        reason = f"the {role} column {column.name!r} varies within a design"
        if is_grid and not (roles.options.design_column or set(column.values(".").tolist()) <= {0, 1}):
            question = questions.part_or_output(roles.table, column, roles.design, column is roles.value)
            raise Doubt(f"{reason}, and may be a parameter", question)
        if is_grid or column.number < roles.value.number:
            roles.notes.append(f"{reason}, and its mean is {role}; if it is a parameter, add it with --design-column")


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
        settle_step(roles, groups)
    if roles.value is None:
        roles.value = roles.take(_infer_value(roles, groups))[0]
        roles.attributes = [c for c in roles.attributes if c is not roles.value]
        roles.constants = [c for c in roles.constants if c is not roles.value]
    _check_pooled(roles, groups)
    _check_limited(roles, groups)
    return roles
