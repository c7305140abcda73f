"""The state of a study, which changes only by applying events."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np

from aeajax._checks import LARGEST, MAX_BUDGET, InputError
from aeajax.evidence.series import Series
from aeajax.selection.costs import Durations
from aeajax.selection.description import Description
from aeajax.selection.outputs import named_values, stored_outputs
from aeajax.selection.state.amending import amended, amendments
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.census import Census
from aeajax.selection.state.editions import is_unearned
from aeajax.selection.state.events import Damage, Event
from aeajax.selection.state.places import Places, Rounds
from aeajax.selection.state.records import Records
from aeajax.selection.state.witnesses import Witnesses

# A design is retired after this many failures in a row, or twice as many if it has ever succeeded. They
# must span several rounds of asking, so that one lost batch retires nothing.
RETIRING_FAILURES, _RETIRING_ROUNDS = 10, 3


class Asked(NamedTuple):
    """A run that has been asked for."""

    design: int
    run: int
    place: int
    owner: str | None  # the `select` that is making the run


class _Streak(NamedTuple):
    failures: int = 0
    rounds: int = 0
    asked: int = 0  # the trials asked for when the last round failed


class History(NamedTuple):
    """What has happened to all designs, those that are retired or dropped included."""

    description: Description
    observed: Series
    active: np.ndarray  # the designs that the assessment is of
    messages: tuple[dict[str, int], ...]
    retired: frozenset[int] = frozenset()
    finished: Sequence[tuple[int, Event]] = ()  # with each run's number
    withdrawn: Sequence[Event] = ()  # as they were told
    dropped: frozenset[int] = frozenset()
    seconds: Mapping[int, float] = MappingProxyType({})  # by trial
    mean_seconds: np.ndarray | float = np.nan  # by design
    budget: int = 0
    command: str | None = None
    cost: float = 0.0


def _recorded(description: Description) -> list[tuple[object, ...]]:
    """What the records of a study depend on: all of each output but its law."""
    return [(own.name, own.limit, own.minimize, own.is_rounded) for own in description.outputs]


class Ledger:
    """What a sequence of events adds up to. The same events always give the same ledger."""

    def __init__(self, designs: int, description: Description) -> None:
        self.description, self.budget = description, description.budget
        self.records, self.places = (
            Records(description, designs),
            (Rounds if description.in_rounds else Places)(designs),
        )
        self.certified: tuple[int, ...] | None = None
        self.command: str | None = None
        self.counts = np.zeros(designs)  # finished and pending runs
        self._begun = np.zeros(designs)  # all trials, whatever became of them
        self.pending: dict[int, Asked] = {}
        self.told: dict[int, Asked] = {}
        self.withdrawn: dict[int, Event] = {}  # the events that told them
        self.finished: list[tuple[int, Event]] = []  # with each run's number
        self.runs: list[dict[int, Event]] = [{} for _ in range(designs)]  # the same by design and place
        self.failures: dict[int, Counter[str]] = {}
        self.retired: set[int] = set()
        self.dropped: set[int] = set()
        self.durations, self._census = Durations(designs), Census()
        self.events = self.asked = self.spent = self.added = 0
        self._streaks: dict[int, _Streak] = {}
        self._is_revoked = False  # whether a release before 1.3 gave a certificate that the runs had not earned

    @property
    def observed(self) -> Series:
        """The first objective's values."""
        return self.records.outputs[0].observed

    def _vector(self, event: Any) -> tuple[float, ...]:
        if len((asked := self.description).outputs) == 1:
            return (event.value,)
        return *[event.value] * (not asked.objectives), *named_values(stored_outputs(event.detail), asked, event.design)

    def _begin(self, design: int, owner: str | None = None, is_added: bool = False) -> Asked:
        first_free = self.places.free[design]
        run, place = self.places.take(design, is_added)
        for missed in range(first_free, place):
            self.records.end(design, missed, None)
        self.counts[design] += 1
        self._begun[design] += not is_added
        return Asked(design, run, place, owner)

    def _read_names(self, run: Event) -> None:
        if not self.finished and self.description.limits:
            self._describe(self.description, run)

    def _succeed(self, asked: Asked, event: Event) -> None:
        design, values = asked.design, self._vector(event)
        self.records.end(design, asked.place, values)
        self.records.observe(design, event.trial, values)
        self.finished.append((asked.run, event))
        self.runs[design][asked.place] = event
        if self._streaks.pop(design, None) and design in self.retired:
            self._retire(self.retired - {design})

    def _fail(self, design: int, number: int, message: str) -> None:
        self.records.end(design, self.pending.pop(number).place, None)
        self.counts[design] -= 1
        self.spent -= 1
        self.failures.setdefault(design, Counter())[message] += 1
        failures, rounds, asked = self._streaks.get(design, _Streak())
        rounds, asked = (rounds + 1, self.asked) if number >= asked else (rounds, asked)
        self._streaks[design] = _Streak(failures + 1, rounds, asked)
        limit = RETIRING_FAILURES * (2 if self.observed.moments.count[design] else 1)
        if rounds >= _RETIRING_ROUNDS and failures + 1 >= limit:
            self._retire(self.retired | {design})

    def _enter_again(self, design: int, vectors: dict[int, tuple[float, ...]]) -> None:
        """Give a design that has no records these outputs of its finished runs, by their places."""
        for place, values in vectors.items():
            self.records.observe(design, self.runs[design][place].trial, values)
        waiting = {asked.place for asked in self.pending.values() if asked.design == design}
        for place in (place for place in range(self.places.free[design]) if place not in waiting):
            self.records.end(design, place, vectors.get(place))

    def _withdraw(self, number: int) -> None:
        """Build the design's evidence again, as if that trial had failed."""
        design, run, place, _ = self.told.pop(number)
        vectors = dict(zip(self.runs[design], self.records.vectors(design), strict=True))
        self.withdrawn[number], _ = self.runs[design].pop(place), vectors.pop(place)
        self.finished.remove((run, self.withdrawn[number]))
        self.durations.forget(design, number)
        self.counts[design] -= 1
        self.spent, self.certified = self.spent - 1, None
        self.records.clear(design)
        self._enter_again(design, vectors)

    def _describe(self, description: Description, run: Event | None) -> None:
        """Take on a description. An output may itself be called "P(late > 0)"; a run shows whether one is."""
        if run and description.limits:
            names = stored_outputs(run.detail)
            description = description.replace(limits=tuple(limit.among(names) for limit in description.limits))
        has_other_outputs = _recorded(description) != _recorded(self.description)
        self.description = description
        if has_other_outputs:
            self.records = Records(description, len(self.counts))
            for design, own in enumerate(self.runs):
                self._enter_again(design, {place: self._vector(event) for place, event in own.items()})

    def _certify(self, design: int | None, answer: str | None) -> None:
        """There is an event for each design chosen, in one transaction; or one for no design. Those of a release before
        1.3 lack the `answer`, and stand only if the runs up to then had earned them."""
        top, others = min(self.description.top, len(self.active)), [d for d in self.certified or () if d != design]
        self.certified = tuple(json.loads(answer)) if answer else () if design is None else (*others, design)[-top:]
        if not answer and len(self.certified) in (0, top):
            now = self.assessed(False)
            self._is_revoked = self.places.have_moved or is_unearned(now.certifier, now.verdict)
            self.certified = None if self._is_revoked else self.certified

    def amendments(self, asked: Description, names: Sequence[object]) -> list[Event]:
        """The events that enter what is new in a call's description, if the finished runs allow it."""
        if asked.baseline in self.dropped:
            raise InputError("the baseline has been dropped from this study; give another, or add it again first")
        return amendments(self.description, asked, [list(own.values()) for own in self.runs], names)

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
        """Enter the next event of the log."""
        kind, design, number, value, detail = event
        known = isinstance(design, int) and 0 <= design < len(self.counts)
        is_open = known and number in self.pending and self.pending[number].design == design
        match event:
            case Event("ask", int(design)) if known and number == self.asked:
                self.pending[self.asked] = self._begin(design, detail)
                self.asked += 1
                self.spent += 1
            case Event("claim", int(), int(number)) if is_open:
                self.pending[number] = self.pending[number]._replace(owner=detail)
            case Event("tell", int(design), int(number), float(value)) if is_open and abs(value) <= LARGEST:
                self._read_names(event)
                self.told[number] = self.pending.pop(number)
                self._succeed(self.told[number], event)
            case Event("withdraw", int(design), int(number)) if (
                number in self.told and self.told[number].design == design
            ):
                self._withdraw(number)
            case Event("took", int(design), int(number), float(value)) if known and number in self.told:
                self.durations.note(design, number, value)
            case Event("drop", int(design)) if known:
                self.dropped, self.certified = self.dropped - {design} if value == 0 else self.dropped | {design}, None
            case Event("fail", int(design), int(number)) if is_open:
                self._fail(design, number, detail or "")
            case Event("add", int(design), None, float(value)) if known and abs(value) <= LARGEST:
                self._read_names(event)
                self._succeed(self._begin(design, is_added=True), event)
                self.added += 1
                self.certified = None
            case Event("budget", value=float(value)) if self.budget <= value <= MAX_BUDGET:
                self.budget = int(value)
                self._retire(set())  # their streaks stand, so one more failure retires them again
            case Event("certify") if known or design is None:
                self._certify(design, detail)
            case Event("content") if known:
                pass
            case Event("design") if known:
                self.places.note(event)
                self.certified = None
            case Event("rounds"):
                self.places.note(event)
            case Event("command"):
                self.command = detail
            case _ if description := amended(self.description, event):
                self._describe(description, self.finished[0][1] if self.finished else None)
                self.certified = self.certified if kind in ("costs", "baseline") else None
            case _:
                raise Damage(f"event {self.events} is {tuple(event)!r:.120}")
        self._census.note(event, has_begun=bool(self.asked or self.added))
        self.events += 1

    @property
    def active(self) -> np.ndarray:
        """The designs that are in the running: those neither dropped nor retired, unless all that stay are retired."""
        everyone, out = np.arange(len(self.counts)), self.dropped if self.has_none_left else self.dropped | self.retired
        return np.delete(everyone, list(out)) if out else everyone

    @property
    def has_none_left(self) -> bool:
        """Whether every design is retired or dropped."""
        return len(self.retired | self.dropped) == len(self.counts)

    @property
    def cost(self) -> float:
        """What all trials cost, failed ones too, if each design has a fixed cost; or else 0. Added runs are free."""
        return float(self._begun @ costs) if isinstance(costs := self.description.costs, tuple) and costs else 0.0

    @property
    def owners(self) -> set[str | None]:
        """The processes that have pending trials."""
        return {owner for *_, owner in self.pending.values()}

    @property
    def messages(self) -> tuple[dict[str, int], ...]:
        """For each design, how often it failed with each message."""
        return tuple(dict(self.failures.get(design, {})) for design in range(len(self.counts)))

    def assessed(self, reads_pairs: bool) -> Assessment:
        """The assessment of the active designs, under a policy that reads paired differences or does not."""
        description, certified = self.description, self.certified
        records, numbers, active = self.records.outputs, self.records.numbers, None
        if self.retired or self.dropped:
            active = self.active
            records, numbers = tuple(record.among(active) for record in records), numbers.among(active)
            family = jax.tree.map(lambda leaf: leaf[active], description.family)
            description = description.replace(family=family, top=min(description.top, len(active)))
            certified = certified and tuple(active.searchsorted(certified).tolist())
        census = self._census.of(len(self.counts), description.edition)
        more: dict[str, Any] = {"is_revoked": self._is_revoked, "active": active, "retired": frozenset(self.retired)}
        more |= {"costs": self.durations.costs(description.costs), "census": census}
        if self.dropped:
            more["witnesses"] = Witnesses(self.records.outputs, self.records.numbers, sorted(self.dropped))
        return Assessment(description, records, reads_pairs, certified, numbers, **more)

    def history(self) -> History:
        """A copy that later events leave unchanged."""
        return History(
            self.description,
            self.observed.copy(),
            self.active,
            self.messages,
            retired=frozenset(self.retired),
            finished=self.finished[:],
            withdrawn=list(self.withdrawn.values()),
            dropped=frozenset(self.dropped),
            seconds=dict(self.durations.of_trial),
            mean_seconds=self.durations.means,
            budget=self.budget,
            command=self.command,
            cost=self.cost,
        )
