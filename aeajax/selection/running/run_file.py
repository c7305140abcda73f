"""The file of `aeajax run`: designs, a command, and the settings of `select`."""

import contextlib
import dataclasses
import datetime
import itertools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aeajax._checks import InputError, design_count, flag, unknown, whole_number
from aeajax._executors import MAX_WORKERS
from aeajax._toml import read_toml
from aeajax.families.named import named_family
from aeajax.policies.names import SHUFFLED
from aeajax.selection.costs import SECONDS
from aeajax.selection.designs import checked_names
from aeajax.selection.results.selection import Selection
from aeajax.selection.running.command import BUILT_IN, PLACEHOLDER, Command, Point
from aeajax.selection.running.driver import checked_timeout, drive, skips
from aeajax.selection.running.processes import Processes
from aeajax.selection.running.stops import Stops
from aeajax.selection.showing import read_study
from aeajax.selection.state.events import Event
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.storage.fingerprints import label
from aeajax.selection.storage.locks import Presence
from aeajax.selection.study import Study
from aeajax.selection.trial import Trial

_STUDY = (
    "minimize",
    "seed",
    "policy",
    "common_random_numbers",
    "stop_at",
    "tolerance",
    "confidence",
    "objective",
    "top",
    "bounds",
    "constraints",
    "known",
    "factors",
    "costs",
)
# What `measure` implies.
_TIMING = {"minimize": True, "policy": SHUFFLED, "common_random_numbers": True}
_RUNNING = ("workers", "timeout", "on_error", "progress", "executor", "warm_up", "measure", "max_seconds", "max_cost")
_KEYS = ("command", "budget", "grid", "designs", "names", "path", "family", "variance", "baseline", *_STUDY, *_RUNNING)


class _Written(float):
    """A number that remembers how it was written, so that 0.10 reaches the command as 0.10."""

    text: str

    def __new__(cls, text: str) -> "_Written":
        number = super().__new__(cls, text)
        number.text = text.replace("_", "")
        return number


class Plan(NamedTuple):
    command: Command
    designs: list[Point]
    path: Path
    options: dict[str, Any]  # of `Study`
    workers: int
    skip: bool
    progress: bool | None
    warm_up: bool
    stops: Stops


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str | int | float | datetime.date | datetime.time) or "\0" in str(value):
        raise InputError(f"{key} has the value {value!r:.80}; it must be a number, a text, or true or false")
    return str(value).lower() if isinstance(value, bool) else getattr(value, "text", str(value))


def _designs(fields: dict[str, Any]) -> list[Point]:
    if ("grid" in fields) == ("designs" in fields):
        raise InputError("give either a [grid] with a list of values for each parameter, or a list of [[designs]]")
    rows = fields.get("designs")
    if isinstance(grid := fields.get("grid"), dict):
        axes = [values if isinstance(values, list) else [values] for values in grid.values()]
        design_count(math.prod(map(len, axes)))
        rows = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError("write the grid as a table, [grid], or each design as a table, [[designs]]")
    design_count(len(rows))
    if "names" in fields:
        rows = [row | {"name": name} for row, name in zip(rows, checked_names(fields["names"], len(rows)), strict=True)]
    return [Point({key: _text(key, value) for key, value in row.items()}) for row in rows]


def _command(words: Any, folder: Path, timeout: float | None, designs: list[Point], is_timed: bool) -> Command:
    if not isinstance(words, list) or not words:
        raise InputError(
            f'command is {words!r:.80}; it must be a list of words, as in ["python", "model.py", "{{seed}}"]'
        )
    command = Command(tuple(_text("command", word) for word in words), folder, timeout, is_timed)
    used = {found[2] for word in command.words for found in PLACEHOLDER.finditer(word) if found[2]}
    for design in designs:
        if "seed" in design:
            raise InputError("seed cannot be a parameter; write settings above [grid] or [[designs]]")
        for name in sorted(used - {*design, *BUILT_IN})[:1]:
            error = unknown("placeholder", name, [*design, *BUILT_IN])
            raise InputError(f"design {design}: {error}. For the braces themselves, write {{{{{name}}}}}")
        for name in sorted(design.keys() - used - {"name"})[:1]:
            advice = "write settings above [grid] or [[designs]]" if name in _KEYS else f"add {{{name}}} to it"
            raise InputError(f"the command does not use the parameter {name!r}; {advice}")
    command.check([command.filled(dict.fromkeys(BUILT_IN, 0) | design) for design in designs])
    if len(set(map(str, designs))) < len(designs):
        raise InputError("two designs have the same name or the same parameters; list each once")
    return command


def _timing(fields: dict[str, Any]) -> dict[str, Any]:
    """The settings that `measure` implies, if the file has it and none is at odds with it."""
    if "measure" not in fields:
        return {}
    if fields["measure"] != SECONDS:
        raise InputError(f'measure is {fields["measure"]!r:.40}; it can only be "seconds"')
    for key in fields.keys() & {"objective", "constraints", "known", "costs", "family", "variance"}:
        raise InputError(
            f"with measure, a run's only output is its time, and all designs run in each round; remove {key}"
        )
    for key in (key for key, value in _TIMING.items() if str(fields.get(key, value)).partition(":")[0] != str(value)):
        raise InputError(f"measure implies {key} = {json.dumps(_TIMING[key])}; remove {key}")
    return _TIMING | {"warm_up": True}


def _baseline(given: Any, designs: list[Point]) -> Point:
    """The design that has this name, or these parameters."""
    if isinstance(given, dict):
        wanted = {key: _text(key, value) for key, value in given.items()}
        found = [design for design in designs if wanted.items() <= design.items()]
    else:
        found = [design for design in designs if str(design) == _text("baseline", given)]
    if len(found) != 1:
        raise InputError(
            f"{len(found)} designs match the baseline; give one's name, such as {str(designs[0])!r:.80}, or a table of "
            "its parameters"
        )
    return found[0]


def read_plan(path: Path) -> Plan:
    """The plan in a TOML file. Its paths are relative to the file's folder."""
    fields, folder = read_toml(path, _KEYS, _Written), path.absolute().parent
    for key, example in (("command", '["python", "model.py", "{seed}"]'), ("budget", 400)):
        if key not in fields:
            raise InputError(f"{key} is missing; add a line such as {key} = {example} at the top")
    if fields.get("executor", "processes") != "processes":
        raise InputError('executor can only be "processes", as every run is one; workers sets how many')
    designs, fields = _designs(fields), _timing(fields) | fields
    options = {key: fields[key] for key in ("budget", *_STUDY) if key in fields}
    options["baseline"] = _baseline(fields["baseline"], designs) if "baseline" in fields else None
    options["factors"] = flag("factors", fields.get("factors", False))
    return Plan(
        _command(fields["command"], folder, checked_timeout(fields.get("timeout")), designs, "measure" in fields),
        designs,
        folder / _text("path", fields.get("path", path.with_suffix(".db").name)),
        options | {"family": named_family(fields.get("family", "gaussian"), fields.get("variance"))},
        whole_number("workers", fields.get("workers", 1), 1, MAX_WORKERS),
        skips(fields.get("on_error", "raise")),
        flag("progress", fields["progress"]) if "progress" in fields else None,
        flag("warm_up", fields.get("warm_up", False)),
        Stops(fields.get("max_seconds"), fields.get("max_cost")),
    )


def opened(plan: Plan, same_model: bool, presence: Presence) -> Study[Point]:
    """The plan's study. Designs that its file already has come first, so a grid may grow anywhere."""
    designs, words, options = plan.designs, json.dumps(plan.command.words), dict(plan.options)

    def check(ledger: Ledger, is_running: bool) -> None:
        was_timed = bool(ledger.description.is_timed)
        if (ledger.finished or is_running or was_timed) and was_timed != plan.command.is_timed:
            has = "times" if was_timed else "printed results"
            raise InputError(f"{plan.path} is a study of {has}; with another measure, set another path")
        if (ledger.finished or is_running) and ledger.command not in (None, words) and not same_model:
            raise InputError(
                f"{plan.path} {'holds runs of' if ledger.finished else 'is being run with'} the command "
                f"{ledger.command}; if the new one simulates the same model, pass --same-model once, and otherwise "
                "set another path"
            )

    if plan.path.exists():
        ledger, roster = read_study(plan.path)
        check(ledger, bool(presence.living(ledger.owners)))
        if np.ndim(getattr(plan.options["family"], "variance", 0)) == 0:  # a list of variances fixes the order
            places = {name: place for place, name in enumerate(roster.texts)}
            order = sorted(range(len(designs)), key=lambda n: places.get(label(designs[n]), len(places)))
            designs = [designs[n] for n in order]
            if isinstance(costs := options.get("costs"), list) and len(costs) == len(order):
                options["costs"] = [costs[n] for n in order]
    study = Study(designs, path=plan.path, **options)

    def note_command(ledger: Ledger) -> list[Event]:
        check(ledger, presence.has_company())  # again, now that no other process can come between
        presence.announce()
        is_news = plan.command.is_timed and not ledger.description.is_timed
        return [Event("command", detail=words)] * (ledger.command != words) + [Event("timed")] * is_news

    with study:
        study._journal.change(note_command)
    return study


def _after_warm_up(start: Callable[[Trial], Any], designs: list[Point]) -> Callable[[Trial], Any]:
    """Before the first trial, each of these designs is run once and whatever comes of it is dropped. Any other is run
    so before its own first trial."""
    cold, met = list(designs), set(map(str, designs))

    def started(trial: Trial) -> Any:
        if str(trial.design) not in met:
            met.add(str(trial.design))
            cold.append(trial.design)
        while cold:
            start(dataclasses.replace(trial, design=cold.pop())).exception()
        return start(trial)

    return started


def run(plan: Plan, study: Study[Point], presence: Presence) -> Selection[Point]:
    """Run the study to its end. Worker processes start the commands, and end them even if this one is killed."""
    with contextlib.closing(Processes(plan.command, plan.workers, None)) as processes:
        active = [study.designs[i] for i in study._journal.read(lambda ledger: ledger.active)]
        first = [] if plan.options["factors"] else active  # with factors, most designs may never be run
        start = _after_warm_up(processes.start, first) if plan.warm_up else processes.start
        return drive(study, start, plan.workers, plan.skip, plan.progress, plan.stops, presence)
