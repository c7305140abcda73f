"""The roles of a long table's columns: those that options and names settle, and the questions on the rest."""

import dataclasses
from typing import Any

from aeajax._checks import InputError
from aeajax.tables import patterns, questions, words
from aeajax.tables.columns import Column, Levels
from aeajax.tables.header import NETLOGO_RUN
from aeajax.tables.naming import groups_of, quoted
from aeajax.tables.options import Choice, Doubt, Options, Question
from aeajax.tables.table import Table


@dataclasses.dataclass
class Roles:
    """Columns move from `free` to their roles; those that stay are other outputs."""

    table: Table
    options: Options
    columns: list[Column]
    free: list[Column]
    design: list[Column]
    value: Column | None
    runs: list[Column]  # run numbers and seeds
    step: Column | None
    counters: list[Column]  # which number the runs if they are distinct within each design
    constants: list[Column]
    remarks: list[Column]
    parameters: list[Column] | None  # where the tool says which they are
    named: list[Column]  # the columns that the options say tell runs apart
    repeats: list[Column]  # the run numbers and seeds beside those
    outputs: list[Column]  # those of `Options.outputs`
    attributes: list[Column] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    questions: list[Question] = dataclasses.field(default_factory=list)  # on what the notes say was assumed

    @property
    def inner(self) -> list[Levels]:
        """What counts within a run: the step, and the agents of Mesa."""
        agents = [column for column in self.free if column.name == "AgentID"]
        return [column.levels for column in (self.step, *agents) if column]

    def take(self, *columns: Column) -> list[Column]:
        self.free = [column for column in self.free if column not in columns]
        return list(columns)

    @property
    def cases(self) -> list[Column]:
        """The named run columns that hold cases."""
        return [c for c in self.named if patterns.is_case(c) or (self.options.paired and not patterns.numbers_runs(c))]

    @property
    def averages_cases(self) -> bool:
        """Whether a case is one run, though several files have it. A bare number may start again in each file."""
        per_run, is_sure = self.options.per_run, self.options.paired or all(c.is_text for c in self.named)
        return bool(per_run and self.named == self.cases != [] and (is_sure or (per_run == "mean" and not self.step)))

    def repeats_within(self, runs: Levels) -> Levels:
        """The rows of each repeat of these runs, as far as run numbers, seeds and files tell them apart."""
        numbers = [column for column in self.repeats if self.step or not patterns.counts_iterations(column)]
        in_files = runs.crossed(self.table.file.levels) if self.table.file and self.averages_cases else runs
        repeats = in_files.crossed(*(column.levels for column in numbers))
        return in_files if repeats.are_distinct and not self.step else repeats  # numbers of single rows may be steps

    def parting(self, rows: Levels) -> list[Column]:
        """The columns with no role that may be parameters, and that differ within these groups of rows."""
        return [c for c in self.free if rows.crossed(c.levels).size > rows.size and patterns.repeats(c)]

    def _mean_of(self, columns: list[Column], settled: Column) -> dict[str, Any] | None:
        """If rows repeat in these columns: the options that average them, which are none while more is to be asked."""
        rows = groups_of([*columns, *filter(None, [self.step])])
        if rows.are_distinct:
            return None
        is_open = self.step or self.options.per_run or any(c is not settled for c in self.parting(rows))
        return {} if is_open else {"per_run": "mean"}

    def _as_runs(self, column: Column, design: list[Column]) -> list[Choice]:
        """The ways in which a column may tell runs apart. The repeats of a case or of a launch are not new runs."""
        own, named = self.table.handle(column), [c for c in self.named if c is not column]
        has_case = bool(named) and (self.options.paired or any(map(patterns.is_case, named)))
        mean = self._mean_of([*design, *(named if has_case else ()), column], column)
        averaged = "; its repeats are averaged" * (mean is not None)
        alone: dict[str, Any] = {"run_column": [own]}
        if mean is not None and named and not has_case:
            alone["ignore_column"] = list(map(self.table.handle, named))
        case = Choice(questions.CASE + averaged, alone | {"paired": True} | (mean or {}))
        if has_case:
            repeat = {"ignore_column": [own]} | (self._mean_of([*design, *named], column) or {})
            return [case, Choice("the number or seed of a repeat of its case; the repeats are averaged", repeat)]
        run = Choice(f"the number or seed of an independent run, such as a launch{averaged}", alone | (mean or {}))
        if mean is None or not (known := named or [run for run in self.runs if not run.levels.are_distinct][:1]):
            return [case, run]
        both = {"run_column": [*map(self.table.handle, known), own]}
        return [case, run, Choice(f"with {quoted(known)}, it numbers runs that have nothing in common", both)]

    def question(self, column: Column, design: list[Column]) -> Question:
        """What a column is, beside these of the design."""
        others = [c for c in design if c is not column]
        as_step = [Choice("a step, or an agent, within one run", {"step_column": self.table.handle(column)})]
        roles = self._as_runs(column, others) + as_step * (not self.options.step_column)
        # Without a column that seemed to name designs, it is open again which do.
        then = [questions.design(self.table, [c for c in self.columns if c is not column])] * (column in design)
        return questions.role(self.table, column, others, roles, then)

    def doubt_about(self, column: Column, reason: str, design: list[Column] | None = None) -> Doubt:
        """What one column is, and then the value if that is open too."""
        others = [c for c in questions.numeric(self.free) if c is not column and c not in (design or ())]
        value = [questions.value(self.table, others)] if self.value is None and len(others) > 1 else []
        return Doubt(reason, *value, self.question(column, design or self.design))

    def doubt(self, reason: str) -> Doubt:
        return Doubt(reason, *questions.open_roles(self.table, self.columns, self.options))


def _as_one(columns: list[Column]) -> Column:
    """A column of their combinations."""
    if len(columns) == 1:
        return columns[0]
    levels = groups_of(columns)
    labels = [" / ".join(column.cell(row) for column in columns) for row in levels.firsts().tolist()]
    return Column(" / ".join(column.name for column in columns), 0, labels, levels.codes)


def by_name(table: Table, columns: list[Column], options: Options) -> Roles:
    """The roles that the options and the columns' names settle."""
    design = list(dict.fromkeys(map(table.column, options.design_column)))
    value, step = ((name and table.column(name)) or None for name in (options.value_column, options.step_column))
    named = list(dict.fromkeys(map(table.column, options.run_column)))
    named = [column for column in named if column in columns or column is table.file] or named  # less the ignored
    outputs = list(map(table.column, options.outputs))
    for column in (c for c in named if c in design or c is value):
        raise InputError(f"column {column.name!r} cannot tell the runs apart and also be the design or the value")
    if value in design and not outputs:  # within limits, one may seek the fewest servers
        raise InputError(f"column {value.name!r} cannot hold both the designs and the values")  # type: ignore[union-attr]
    free = [
        c for c in columns if c not in (*design, value, *named, step) and (c in outputs or not patterns.is_index(c))
    ]
    runs = [c for c in free if patterns.numbers_runs(c) and c not in outputs]
    step = step or next((c for c in free if c.is_called(words.STEP) and not (c.is_text or c in outputs)), None)
    free = [c for c in free if c not in runs and c is not step]
    counters = [c for c in free if c.is_called(words.COUNTER) and patterns.is_whole(c) and c not in outputs]
    remarks = [c for c in free if c.is_called(words.REMARK) and c not in outputs]
    known = len(design) + bool(value) + bool(table.file)  # unless two columns remain, these are needed after all
    counters = counters if len(free) - len(counters) + known >= 2 else []
    remarks = remarks if len(free) - len(counters) - len(remarks) + known >= 2 else []
    free = [c for c in free if c not in counters + remarks]
    if value is None and len(values := [c for c in free if c.is_called(words.VALUE) and not c.is_text]) == 1:
        free.remove(value := values[0])
    constants, parameters = [c for c in free if c.is_constant], None
    marker = next((c for c in table.columns if c.name == "[step]"), None)
    if table.columns[0].name == NETLOGO_RUN and marker:
        varied = [c for c in free + counters + remarks if c.number < marker.number and not c.is_constant]
        runs += [c for c in varied if "seed" in c.key.split()]
        parameters, counters = [c for c in varied if c not in runs], []
    free = [c for c in free if c not in constants and c not in runs]
    runs, repeats = ([_as_one(named)], runs) if named else (runs, [])
    known_roles = design, value, runs, step, counters, constants, remarks, parameters, named, repeats, outputs
    return Roles(table, options, columns, free, *known_roles)
