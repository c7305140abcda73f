"""Reads a table. A doubt is put to the user as questions, or refused with the shape of the call that settles it."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

from aeajax._checks import InputError, Refusal
from aeajax._output import printable
from aeajax.tables import patterns
from aeajax.tables.columns import Column
from aeajax.tables.layouts import check, interpret
from aeajax.tables.loading import read_table
from aeajax.tables.numbers import is_missing
from aeajax.tables.options import Choice, Doubt, Found, Options, Question, Vet, added
from aeajax.tables.questions import sampled
from aeajax.tables.table import Table

_OF_THE_FILE = {"header_row", "decimal", "delimiter", "encoding", "sheet"}
_SHOWN = 24
Ask = Callable[[str, Question], list[Choice]]  # given the doubt, if it is a new one


class Spelling(Protocol):
    """How options are written, on the command line or in Python. Text in <> is a placeholder."""

    def options(self, more: dict[str, Any]) -> str: ...

    def call(self, more: dict[str, Any]) -> str:
        """The user's own call, with these options too."""


def _seen(table: Table) -> list[str]:
    """A line on each column."""

    def line(column: Column) -> str:
        absent = int(column.mapped(is_missing, bool).sum())
        kind = "text" if column.is_text else "numbers"
        kind = "run numbers" if patterns.numbers_runs(column) else "row numbers" if patterns.is_index(column) else kind
        what = "constant" if column.is_constant else f"{kind}, {column.levels.size - bool(absent):,} different"
        return f"  {column.number:>2} {sampled(column)}: {what}{f', {absent:,} missing' * bool(absent)}"

    shown = [column for column in table.columns if column.name or not column.is_empty]
    rest = [f"  and {len(shown) - _SHOWN:,} more"] * (len(shown) > _SHOWN)
    return [f"Its {len(table):,} rows have these columns:", *map(line, shown[:_SHOWN]), *rest]


def _placeholders(questions: Sequence[Question]) -> dict[str, Any]:
    return {name: value for question in questions for name, value in (question.option or {}).items()}


def _shape(questions: Sequence[Question], spelling: Spelling) -> Iterator[str]:
    """The call with a placeholder for each open role, and every question with all its answers."""
    has_others = any(question.option is None for question in questions)
    if placeholders := _placeholders(questions):
        yield from (
            "Fill in:",
            f"  {spelling.call(placeholders)}" + " and the options of your answer below" * has_others,
        )
    for question in sorted(questions, key=lambda question: question.option is None):
        if question.option:
            names = [
                str(value[0] if isinstance(value, list) else value)
                for c in question.choices
                for value in c.options.values()
            ]
            names = [repr(name) for name in names[:_SHOWN]] + ["..."] * (len(names) > _SHOWN)
            yield f"{question.text} {'One or more' if question.several else 'One'} of {', '.join(names)}"
            continue
        yield question.text
        for choice in question.choices:
            how = choice.refusal or spelling.options(choice.options | _placeholders(choice.then or ()))
            yield f"  {choice.label}: {how}"
    if placeholders:
        yield f"The largest value is taken to be the best, unless you give {spelling.options({'minimize': True})}"


class _Reading:
    """A table, and the options that answers have added."""

    def __init__(self, sources: Sequence[Any], options: Options, ask: Ask | None) -> None:
        self.sources, self.options, self.ask = sources, options, ask
        self.table: Table | None = None
        self.asked: set[str] = set()

    def found(self, vet: Vet) -> Found:
        check(self.options)
        self.table = self.table or read_table(self.sources, self.options)
        return interpret(self.table, self.options, vet)

    def _fits(self, choice: Choice) -> bool:
        try:
            check(self.options.extended(choice.options))
        except InputError:
            return False
        return True

    def _left(self, question: Question) -> Question:
        """The question less the answers that contradict earlier ones."""
        given = ((name, value) for name, value in vars(self.options).items() if name.endswith("_column") and value)
        roles = {column: name for name, value in given for column in ([value] if isinstance(value, str) else value)}

        def is_free(choice: Choice) -> bool:
            wanted = ((name, value) for name, value in choice.options.items() if name.endswith("_column"))
            return all(roles.get(c, name) == name for name, v in wanted for c in ([v] if isinstance(v, str) else v))

        if not (choices := [c for c in question.choices if self._fits(c) and (not question.option or is_free(c))]):
            raise InputError(f"the answers leave no column for the question {question.text!r}")
        return question._replace(choices=choices)

    def settles(self, doubt: str, questions: Sequence[Question]) -> bool:
        """Put those of the questions that are new. Returns whether there were any."""
        waiting = [
            question for question in questions if self.ask and question.choices and question.text not in self.asked
        ]
        has_news = bool(waiting)
        while self.ask and waiting:
            self.asked.add((question := waiting.pop(0)).text)
            for choice in self.ask(doubt, self._left(question)):
                if choice.refusal:
                    raise InputError(choice.refusal)
                self.options, doubt = self.options.extended(choice.options), ""
                self.table = None if choice.options.keys() & _OF_THE_FILE else self.table
                waiting = waiting if choice.then is None else [then for then in choice.then if self._is_open(then)]
        return has_news

    def _is_open(self, question: Question) -> bool:
        return not any(getattr(self.options, name) for name in question.option or () if name != "where")


def refusal(lines: list[str], answers: dict[str, Any], spelling: Spelling) -> Refusal:
    """An error of these lines, with the call that has any answers so far, so that one of them can be changed."""
    so_far = ["Your answers were the same as:", f"  {spelling.call(answers)}"] * bool(answers)
    return Refusal("\n".join(map(printable, lines + so_far)))


def read(
    sources: Sequence[Any], options: Options, vet: Vet, spelling: Spelling, ask: Ask | None = None
) -> tuple[Found, Options]:
    """The designs and runs in some paths or frames, and the options that read them without questions."""
    reading = _Reading(sources, options, ask)
    try:
        while True:
            try:
                found = reading.found(vet)
            except Doubt as doubt:
                if not reading.settles(str(doubt), doubt.questions):
                    raise
            else:
                if not (
                    reading.asked
                    and reading.settles("", [q for q in found.questions if q.text not in reading.asked][:1])
                ):
                    return found, reading.options
    except InputError as error:
        lines = [f"{sources[0]}: {error}" if len(sources) == 1 and isinstance(sources[0], Path) else str(error)]
        if isinstance(error, Doubt) and error.questions and not reading.asked:
            lines += [*(_seen(reading.table) if reading.table else ()), *_shape(error.questions, spelling)]
        raise refusal(lines, added(options, reading.options), spelling) from None
