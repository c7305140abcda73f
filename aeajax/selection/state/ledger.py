"""The state of a study, which changes only by applying events."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from aeajax._checks import LARGEST, MAX_BUDGET, InputError
from aeajax.evidence.basis import Basis
from aeajax.evidence.goal import Goal
from aeajax.evidence.limits import Limit, checked_limits
from aeajax.evidence.runs import Runs
from aeajax.evidence.series import Series
from aeajax.policies.names import SHUFFLED
from aeajax.selection.outputs import limited_values
from aeajax.selection.state.assessment import Assessment, Reading
from aeajax.selection.state.constrained import Constrained
from aeajax.selection.state.events import Damage, Event
from aeajax.selection.state.limited import Limited
from aeajax.selection.state.settings import Settings
from aeajax.theory.questions import ranking

# A design is retired after this many failures in a row, or twice as many if it has ever succeeded. They
# must span several rounds of asking, so that one lost batch retires nothing.
RETIRING_FAILURES, _RETIRING_ROUNDS = 10, 3


class Asked(NamedTuple):
    design: int
    run: int
    owner: str | None  # the `select` that is making the run


class _Streak(NamedTuple):
    failures: int = 0
    rounds: int = 0
    asked: int = 0  # the trials asked for when the last round failed


class History(NamedTuple):
    """What has happened to all designs, the retired ones included."""

    observed: Series
    active: np.ndarray  # the designs that the assessment is of
    messages: tuple[dict[str, int], ...]
    retired: frozenset[int] = frozenset()
    finished: Sequence[tuple[int, Event]] = ()  # with each run's number
    settings: Settings | None = None
    withdrawn: Sequence[Event] = ()  # as they were told


class Ledger:
    """What a sequence of events adds up to. The same events always give the same ledger."""

    def __init__(self, designs: int, settings: Settings) -> None:
        self.settings, self.budget = settings, settings.budget
        self.observed, self.runs = Series(designs), Runs(designs, settings.minimize)
        self.numbers = Series(designs, exact=False)  # of the trials that gave the observed values
        self.constrained = Constrained((), designs)
        self.goal: Goal | None = None
        self.bounds: tuple[float, float] | None = None
        self.certified: tuple[int, ...] | None = None
        self.command: str | None = None
        self.counts = np.zeros(designs)  # finished and pending runs
        self.pending: dict[int, Asked] = {}
        self.told: dict[int, Asked] = {}
        self.withdrawn: dict[int, Event] = {}  # the events that told them
        self.finished: list[tuple[int, Event]] = []  # with each run's number
        self.failures: dict[int, Counter[str]] = {}
        self.retired: set[int] = set()
        self.events = self.asked = self.spent = self.added = 0
        self._runs = [0] * designs  # failed ones too, so that no seed comes twice
        self._entered = [0] * designs  # the run numbers that have gone into `runs`
        self._early: dict[tuple[int, int], float] = {}  # runs that ended before an earlier one of their design
        self._streaks: dict[int, _Streak] = {}

    def _end(self, design: int, run: int, value: float) -> None:
        """Runs are evidence in the order of their numbers, as quick ones may differ from slow ones.
        A failed run, NaN, keeps its place only if its partners share its seed."""
        self._early[design, run] = value
        while (ended := self._early.pop((design, self._entered[design]), None)) is not None:
            self.constrained.enter(design, self._entered[design])
            self._entered[design] += 1
            if self.settings.common or not math.isnan(ended):
                self.runs.append(design, ended)

    def _begin(self, design: int) -> int:
        self._runs[design] += 1
        self.counts[design] += 1
        return self._runs[design] - 1

    def _observe(self, design: int, event: Any) -> None:
        self.observed.append(design, event.value)
        self.numbers.values[design].append(math.nan if event.trial is None else event.trial)

    def _succeed(self, design: int, run: int, value: float, event: Event) -> None:
        self.constrained.observe(design, run, event.detail)
        self._end(design, run, value)
        self._observe(design, event)
        self.finished.append((run, event))
        if self._streaks.pop(design, None) and design in self.retired:
            self._retire(self.retired - {design})

    def _fail(self, design: int, number: int, message: str) -> None:
        self._end(design, self.pending.pop(number).run, math.nan)
        self.counts[design] -= 1
        self.spent -= 1
        self.failures.setdefault(design, Counter())[message] += 1
        failures, rounds, asked = self._streaks.get(design, _Streak())
        rounds, asked = (rounds + 1, self.asked) if number >= asked else (rounds, asked)
        self._streaks[design] = _Streak(failures + 1, rounds, asked)
        limit = RETIRING_FAILURES * (2 if self.observed.moments.count[design] else 1)
        if rounds >= _RETIRING_ROUNDS and failures + 1 >= limit:
            self._retire(self.retired | {design})

    def _withdraw(self, design: int, number: int) -> None:
        """The design's evidence is built again, as if that run had failed."""
        kept: dict[int, Any] = {run: event for run, event in self.finished if event.design == design}
        self.constrained.withdraw(design, run := self.told.pop(number).run, list(kept), self._entered[design])
        self.withdrawn[number] = kept.pop(run)
        self.finished.remove((run, self.withdrawn[number]))
        self.counts[design] -= 1
        self.spent, self.certified = self.spent - 1, None
        for series in (self.observed, self.numbers, self.runs):
            series.clear(design)
        for event in kept.values():
            self._observe(design, event)
        entered, self._entered[design] = self._entered[design], 0
        for again in range(entered) if run < entered else [*range(entered), run]:
            self._end(design, again, kept[again].value if again in kept else math.nan)

    def _constrain(self, limits: tuple[Limit, ...]) -> None:
        """Read the finished runs' outputs afresh."""
        self.constrained, self.certified = Constrained(limits, len(self.counts)), None
        for run, event in self.finished if limits else ():
            self.constrained.observe(event.design or 0, run, event.detail)
        for design, entered in enumerate(self._entered if limits else ()):
            for run in range(entered):
                self.constrained.enter(design, run)

    def limiting(self, limits: tuple[Limit, ...] | None, names: Sequence[Any]) -> list[Event]:
        """The event that sets these limits, if they are new and the finished runs have their outputs."""
        if limits is None or limits == self.constrained.limits:
            return []
        for _, event in self.finished if limits else ():
            limited_values(json.loads(event.detail or "{}"), limits, names[event.design or 0])
        return [Event("constraints", detail=json.dumps(list(map(str, limits))))]

    def seeking(self, goal: Goal | None, bounds: tuple[float, float] | None) -> list[Event]:
        """The events that set this goal and these bounds, if they are new."""
        news = goal._asdict() if goal and goal != self.goal else {}
        events = [Event(name, value=value) for name, value in news.items()]
        if bounds is None or bounds == self.bounds:
            return events
        for value in (value for values in self.observed.values for value in values):
            if not bounds[0] <= value <= bounds[1]:
                raise InputError(f"the study holds a run of {value!r}, outside the bounds {bounds}; widen them")
        return [*events, Event("bounds", detail=json.dumps(bounds))]

    def fate(self, number: int) -> str:
        """What has become of a trial, in words."""
        if number >= self.asked:
            return "is not one that this study asked for"
        if number in self.pending:
            return "has no result yet; fail gives it up"
        return "was withdrawn" if number in self.withdrawn else "was already told or failed"

    def _retire(self, designs: set[int]) -> None:
        if designs != self.retired:
            self.retired, self.certified = designs, None

    def apply(self, event: Event) -> None:
        kind, design, number, value, detail = event
        if kind == "design" and isinstance(design, int) and design >= len(self.counts):
            raise InputError("designs have been added to this study's file; open it again with all of them")
        known = isinstance(design, int) and 0 <= design < len(self.counts)
        is_open = known and number in self.pending and self.pending[number].design == design
        match event:
            case Event("ask", int(design)) if known and number == self.asked:
                self.pending[self.asked] = Asked(design, self._begin(design), detail)
                self.asked += 1
                self.spent += 1
            case Event("claim", int(), int(number)) if is_open:
                self.pending[number] = self.pending[number]._replace(owner=detail)
            case Event("tell", int(design), int(number), float(value)) if is_open and abs(value) <= LARGEST:
                self.told[number] = self.pending.pop(number)
                self._succeed(design, self.told[number].run, value, event)
            case Event("withdraw", int(design), int(number)) if (
                number in self.told and self.told[number].design == design
            ):
                self._withdraw(design, number)
            case Event("fail", int(design), int(number)) if is_open:
                self._fail(design, number, detail or "")
            case Event("add", int(design), None, float(value)) if known and abs(value) <= LARGEST:
                self._succeed(design, self._begin(design), value, event)
                self.added += 1
                self.certified = None
            case Event("budget", value=float(value)) if self.budget <= value <= MAX_BUDGET:
                self.budget = int(value)
                self._retire(set())  # their streaks stand, so one more failure retires them again
            case Event("tolerance" | "confidence", None, None, float(value)):
                self.goal, self.certified = (self.goal or Goal())._replace(**{kind: value}), None
            case Event("bounds", detail=str(detail)):
                self.bounds, self.certified = tuple(json.loads(detail)), None
            case Event("constraints", detail=str(detail)):
                self._constrain(checked_limits(json.loads(detail)))
            case Event("certify", None) if self.constrained.limits:  # that no design is feasible
                self.certified = ()
            case Event("certify", int(design)) if known:  # one for each design chosen, in one transaction
                others = [other for other in self.certified or () if other != design]
                self.certified = (*others, design)[-self.settings.top :]
            case Event("design"):
                self.certified = None
            case Event("command"):
                self.command = detail
            case _:
                raise Damage(f"event {self.events} is {tuple(event)!r:.120}")
        self.events += 1

    @property
    def active(self) -> np.ndarray:
        """The designs that are in the running: those not retired, or all if none is left."""
        everyone = np.arange(len(self.counts))
        return np.delete(everyone, list(self.retired)) if 0 < len(self.retired) < len(everyone) else everyone

    @property
    def owners(self) -> set[str | None]:
        """The processes that have pending trials."""
        return {owner for *_, owner in self.pending.values()}

    @property
    def messages(self) -> tuple[dict[str, int], ...]:
        """For each design, how often it failed with each message."""
        return tuple(dict(self.failures.get(design, {})) for design in range(len(self.counts)))

    def assessed(self, pairs_runs: bool, stops_at: bool = False) -> Assessment:
        """The active designs, under a policy that pairs runs or does not."""
        settings, observed, runs, certified = self.settings, self.observed, self.runs, self.certified
        # A policy that does not pair makes the runs that it always made, so its `stop_at` stays unpaired.
        reports = settings.common and (
            pairs_runs or self.goal is not None or not (settings.default is None or stops_at)
        )
        family, numbers, outputs = settings.family, self.numbers, self.constrained.outputs
        pairs_runs = pairs_runs or bool(outputs and settings.default)  # the default selects on paired differences
        if self.retired:
            active = self.active
            observed, runs, numbers = observed.among(active), runs.among(active), numbers.among(active)
            outputs = tuple(output.among(active) for output in outputs)
            family = jax.tree.map(lambda leaf: leaf[active], family)
            certified = certified and tuple(active.searchsorted(certified).tolist())
        question = ranking(min(settings.top, len(observed.values)))
        basis = Basis(settings.guarded, self.bounds)
        in_step = settings.common and settings.policy.partition(":")[0] == SHUFFLED
        pairing = settings.common, reports, pairs_runs
        reading = Reading(question, family, settings.minimize, settings.seed, self.goal, *pairing, basis, in_step)
        given = observed, runs, reading, certified, numbers
        return Limited(*given, outputs=outputs) if outputs else Assessment(*given)

    def history(self) -> History:
        """A copy that later events leave unchanged."""
        runs = self.finished[:], self.settings, list(self.withdrawn.values())
        return History(self.observed.copy(), self.active, self.messages, frozenset(self.retired), *runs)
