"""Finds the columns of a long table that name its designs, or says what is in doubt."""

import numpy as np

from aeajax._checks import InputError
from aeajax.tables import patterns, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.naming import groups_of
from aeajax.tables.roles import Roles


def are_complete(groups: Levels, run: Column, inner: list[Levels]) -> bool:
    """Whether each group has the first so many run numbers or seeds, once each."""
    pairs = groups.crossed(run.levels)
    if not pairs.crossed(*inner).are_distinct:
        return False
    if run.is_called(words.SEED) or run.is_text:  # any order: a group with n of them has the n commonest
        sharing = np.bincount(run.levels.codes[pairs.firsts()])
        ranks = (-sharing).argsort(kind="stable").argsort()[run.levels.codes]
    else:
        ranks = Levels.of(np.nan_to_num(run.values("."), posinf=-1).astype(np.int64)).codes
    return bool((ranks < np.bincount(groups.codes[pairs.firsts()])[groups.codes]).all())


def _shortest_start(candidates: list[Column], run: Column, inner: list[Levels]) -> list[Column]:
    """The first candidates that tell apart the rows of one run number, without those that add nothing."""
    groups, needed = run.levels.crossed(*inner), list[Column]()
    for column in candidates:
        if not groups.are_distinct and (finer := groups.crossed(column.levels)).size > groups.size:
            groups, needed = finer, [*needed, column]
    return needed if groups.are_distinct else []


def _check_rivals(roles: Roles, design: list[Column]) -> None:
    """Beside a column called "value", one called "name" may say which output that is. And files may be the designs."""
    file, generic = roles.table.file, roles.value and roles.value.is_called(words.VALUE)
    for column in (column for column in design if column is not file):
        has_rival = len(design) > 1 or (file and not file.levels.fixes(column.levels.codes))
        is_first = not file and column.number == min(other.number for other in design)
        may_be = generic and has_rival and column.is_text
        if column.is_called(words.METRIC) or (
            may_be and (patterns.lists_outputs(column) or (column.is_called(words.VARIABLE) and not is_first))
        ):
            reason = f"column {column.name!r} may name different outputs, which cannot be ranked together"
            raise roles.doubt_about(column, reason, design)
        if has_rival and len(design) == 1 and column.is_called(words.CASE, words.LAUNCH):
            raise roles.doubt(
                f"column {column.name!r} may name the designs, or cases that each file's design was run on"
            )
        if may_be and column.is_called(words.VARIABLE):
            roles.notes.append(
                f"column {column.name!r} was read as part of the design; if it names outputs, keep one with --where"
            )
            roles.questions.append(roles.question(column, design))


def _check_inferred(roles: Roles, design: list[Column], run: Column) -> None:
    """A column that tells apart the rows of one run number need not be a parameter."""
    if any(other is not run and other.levels.size > run.levels.size for other in roles.runs):  # as Mesa numbers runs
        return
    _check_rivals(roles, design)
    for column in design:
        others, generic = [c for c in design if c is not column], roles.value and roles.value.is_called(words.VALUE)
        innermost = patterns.changes(column) > patterns.changes(run)
        counting = others and innermost and patterns.counts_up(column, groups_of([*others, run]))
        if column.is_called(words.TIME, words.ENTITY) or (counting and column.levels.size > 6):
            raise roles.doubt(f"column {column.name!r} may be a parameter, or may count within each run")
        if others and (
            counting
            or column.is_called(words.CASE, words.LAUNCH)
            or (generic and column.is_text and column.number > run.number > design[0].number)
        ):
            raise roles.doubt(f"column {column.name!r} may be part of the design, or may vary within it")
        if others and patterns.counts_iterations(run) and patterns.counts_up(column, groups_of([*others, run])):
            roles.notes.append(
                f"column {column.name!r} was read as part of the design. If it numbers launches, each with many "
                "iterations, name the design's columns, and give it as --run-column with --per-run mean"
            )
            roles.questions.append(roles.question(column, design))


def infer_design(roles: Roles) -> list[Column]:
    """The columns of the design, if they are certain."""
    table, free = roles.table, roles.free
    if roles.parameters or (roles.parameters is not None and table.file):
        return roles.parameters or [table.file]  # type: ignore[list-item]
    candidates = [c for c in free if c.is_text or c.is_called(words.DESIGN) or patterns.repeats(c)]
    candidates.sort(key=lambda column: (column in roles.outputs, not column.is_called(words.DESIGN)))
    for run in [c for c in roles.runs or roles.counters if not c.levels.are_distinct]:
        repeating = [c for c in candidates if not c.levels.are_distinct]
        design = _shortest_start(repeating, run, roles.inner)
        if 0 < len(design) < len(free) + bool(roles.value) and are_complete(groups_of(design), run, roles.inner):
            _check_inferred(roles, design, run)
            return sorted(design, key=lambda column: column.number)
    named = [c for c in candidates if c.is_called(words.DESIGN)]
    texts = [c for c in candidates if c.is_text and not c.is_called(words.METRIC) and c not in roles.outputs]
    if kind := named or [c for c in texts if patterns.repeats(c)] or texts:
        finest = max(kind, key=lambda column: column.levels.size)
        labels_runs = finest.levels.are_distinct and not named and any(map(patterns.repeats, free))
        has_spreads = any(column.is_called(words.SPREAD) for column in free)
        groups_summaries = has_spreads and not named and any(c.levels.are_distinct and c is not finest for c in texts)
        if not (labels_runs or groups_summaries) and all(finest.levels.fixes(column.levels.codes) for column in kind):
            _check_rivals(roles, [finest])
            return [finest]
    planned = [c for c in candidates if patterns.repeats(c) and (c.is_text or patterns.is_planned(c))]
    planned = [c for c in planned if not (c.is_called(words.TIME) or (c is free[-1] and not roles.value))]
    planned = [c for c in planned if c not in roles.outputs or (table.file and table.file.levels.fixes(c.levels.codes))]
    fits_files = table.file and all(table.file.levels.fixes(column.levels.codes) for column in planned)
    if (
        table.file
        and not (texts or (fits_files and planned))
        and all(words.ONE_RUN.fullmatch(words.key_of(name)) for name in table.file.labels)
    ):
        raise InputError(
            f"each file seems to be one run, such as {table.file.labels[0]!r}, and no column names the designs. Join "
            "them into one table, with a column for the design and one for the run, and pass --per-run last or mean"
        )
    if table.file and fits_files:
        return planned or [table.file]
    if not (free[1:] or (free and roles.value)):
        raise InputError("no column tells designs apart; a selection needs at least 2 designs, or a file for each")
    raise roles.doubt("cannot tell which columns make up the design")
