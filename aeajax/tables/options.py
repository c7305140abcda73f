"""How a table is to be read, what comes of it, and the questions that would settle a doubt."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aeajax._checks import InputError

LAYOUTS = ("long", "wide", "rows", "summary")
# Given an output's values and whether it is the ranked one: the first that cannot be a run, and why.
Vet = Callable[[np.ndarray, bool], tuple[int, str] | None]


@dataclasses.dataclass(frozen=True)
class Options:
    """The options of `aeajax next` that settle how a table is read. None or nothing means: work it out."""

    layout: str | None = None
    design_column: tuple[str, ...] = ()
    value_column: str | None = None
    run_column: tuple[str, ...] = ()
    step_column: str | None = None
    ignore_column: tuple[str, ...] = ()
    per_run: str | None = None
    where: tuple[str, ...] = ()
    skip_missing: bool = False
    paired: bool = False
    header_row: int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    count_column: str | None = None
    sd_column: str | None = None
    se_column: str | None = None
    successes_column: str | None = None
    missing_as: tuple[str, ...] = ()
    factors: bool = False  # whether designs may be listed with no run, and their factors are wanted
    outputs: tuple[str, ...] = ()  # further columns to read: a front's other objectives, and limited ones
    preferred: tuple[str, ...] = ()  # for each of those, a column that is read in its place if the table has it
    objectives: int = 1

    @property
    def names_a_summary(self) -> bool:
        return bool(self.count_column or self.sd_column or self.se_column or self.successes_column)

    def extended(self, more: dict[str, Any]) -> "Options":
        """These options with more; those that can be repeated add up."""
        own = {name: getattr(self, name) for name in more}
        joined: Any = {
            k: tuple(dict.fromkeys([*own[k], *v])) if isinstance(own[k], tuple) else v for k, v in more.items()
        }
        return dataclasses.replace(self, **joined)


def added(before: Options, after: Options) -> dict[str, Any]:
    """The options that make the one into the other. A run column that was added and then ignored is left out."""
    more = {name: value for name, value in vars(after).items() if value != vars(before)[name]}
    more = {
        name: value for name, value in more.items() if name not in ("outputs", "objectives", "preferred", "factors")
    }
    more = {name: v[len(vars(before)[name]) :] if isinstance(v, tuple) else v for name, v in more.items()}
    if kept := tuple(name for name in more.get("run_column", ()) if name not in after.ignore_column):
        more["run_column"] = kept
    return more


class Choice(NamedTuple):
    """An answer, and the options that say the same.

    Attributes:
        then: If given, the questions to ask in the place of the remaining ones.
        refusal: If given, why such a table cannot be used.
        needs_number: Whether the user is to type a number, for the placeholder in the options.
    """

    label: str
    options: dict[str, Any]
    then: "tuple[Question, ...] | None" = None
    refusal: str = ""
    needs_number: bool = False


class Question(NamedTuple):
    """No choice is favoured: they come in the table's order, or in a fixed one.

    Attributes:
        option: If all choices fill in one option: that, with the placeholder that a command's shape gives it.
        several: Whether several choices may be taken together.
    """

    text: str
    choices: list[Choice]
    option: dict[str, Any] | None = None
    several: bool = False


def either(text: str, option: str, labels: dict[Any, str]) -> Question:
    """A question whose answers are values of one option."""
    return Question(text, [Choice(label, {option: value}) for value, label in labels.items()])


class Doubt(InputError):
    """A table that could be read in several ways."""

    def __init__(self, reason: str, *questions: Question) -> None:
        super().__init__(reason)
        self.questions = questions


class Found(NamedTuple):
    """The designs of a table, and their runs in order.

    Attributes:
        roles: In words, what the columns were taken for.
        parameters: Each design's columns and their text.
        keys: Those of the columns that tell the designs apart.
        factors: If they are wanted, each design's, by their names.
        places: For pairing, each run's rank among all run numbers or seeds.
        summaries: In place of runs, their counts, means and sums of squared deviations [3, K].
        outputs: Like `series`, for each of the options' further outputs.
        columns: The name of the value's column in a long table, and then the names by which those outputs were read.
        timed: For the value and then each of those outputs, whether it is a duration, in seconds.
        has_commas: With further outputs, whether the table has decimal commas.
        scope: What the answer is limited to, if repeats of a case count as runs.
        tool: The program that wrote the table, where its format says.
        is_binary: Whether the summaries count successes.
        lack: What the summaries lack, so that only their means can be compared. Their counts are 0 if unknown.
        questions: On what was assumed with a note. They are worth asking of someone who is answering anyway.
        missing: The missing values that were skipped or given a value, by design.
        skipped: The rows that were left out, by the reason.
    """

    layout: str
    roles: list[str]
    names: list[str]
    parameters: list[dict[str, str]]
    series: list[np.ndarray]
    missing: list[int]
    skipped: dict[str, int]
    notes: list[str]
    places: list[np.ndarray] | None = None
    summaries: np.ndarray | None = None
    outputs: tuple[list[np.ndarray], ...] = ()
    columns: tuple[str, ...] = ()
    timed: tuple[bool, ...] = (False,)
    has_commas: bool = False
    scope: str = ""
    tool: str = ""
    is_binary: bool = False
    lack: str = ""
    questions: tuple[Question, ...] = ()
    keys: tuple[str, ...] = ()
    factors: list[dict[str, float | str]] | None = None
