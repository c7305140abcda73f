"""`Study`: ask for runs, and tell their results."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, Self, TypeVar, overload

import cloudpickle
import numpy as np

from aeajax._checks import (
    MAX_BUDGET,
    MAX_SEED,
    InputError,
    checked_top,
    finite_number,
    flag,
    sufficient_budget,
    whole_number,
)
from aeajax._output import clipped
from aeajax.evidence.goal import Goal, checked_goal
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.families.named import FAMILIES, check_family
from aeajax.policies.names import DEFAULT, as_asked, is_default, reads_pairs, resolve
from aeajax.policies.protocol import Policy
from aeajax.selection import resuming
from aeajax.selection.allocator import Allocator
from aeajax.selection.designs import Finder, checked_names, listed
from aeajax.selection.ledger import Asked, Ledger
from aeajax.selection.locks import Presence
from aeajax.selection.moments import checked_value
from aeajax.selection.outputs import split_outputs
from aeajax.selection.result import Selection
from aeajax.selection.settings import Settings
from aeajax.selection.standing import Standing
from aeajax.selection.store import Event, FileStore, MemoryStore
from aeajax.selection.trial import Design, Trial

Outcome = TypeVar("Outcome")
Value = float | Mapping[str, object]


class Study(Generic[Design]):
    """A selection in which you run the simulator: `ask` for a trial, then `tell` its value.

    Trials may be told in any order, and threads or processes may share a study or its file.

    Args:
        designs: Any objects, in a fixed order.
        budget: The runs to ask for in all.
        path: An SQLite file that records every change before the call returns. If it exists, the
            study resumes under the rule that it began with. A larger `budget` extends it, further
            designs at the end join it, a `tolerance` replaces its own, and other changes are refused.
        minimize: Whether the smallest mean is best.
        seed: The root of the trials' seeds and of the policy's own randomness.
        policy: A name, with any options (`"aea-margin:n0=10"`), or a `Policy`. The default is
            `aea-paired` with common random numbers or a tolerance, and otherwise `aea-margin`.
        family: By default `Gaussian()`, which estimates the variances and suits most output.
        common_random_numbers: Give the k-th runs of all designs the same seed, and compare them in pairs.
        tolerance: Ask for no more runs once the leader is certified to be within this of the best,
            in the output's units. The budget is then a cap.
        confidence: The probability that the certificate is true, by default 0.95.
        stop_at: Ask for no more runs once a design's probability of being best reaches this. It
            promises nothing; `tolerance` does.
        objective: The output to rank, if a run gives a mapping of several. All are stored.
        names: A text for each design, for tables and plots. A file then recognises the designs by
            these, rather than by their content.
        top: How many designs to select. The result's `chosen` has them.

    >>> import numpy as np
    >>> study = Study(["a", "b"], budget=20)
    >>> while trial := study.ask():
    ...     study.tell(trial, np.random.default_rng(trial.seed).normal(10 * trial.index))
    >>> study.result().best
    'b'
    """

    def __init__(
        self,
        designs: Iterable[Design],
        budget: int,
        path: str | os.PathLike[str] | None = None,
        *,
        minimize: bool = False,
        seed: int = 0,
        policy: str | Policy = DEFAULT,
        family: Family | None = None,
        common_random_numbers: bool = False,
        stop_at: float | None = None,
        tolerance: float | None = None,
        confidence: float | None = None,
        objective: str | None = None,
        names: Iterable[str] | None = None,
        top: int = 1,
    ) -> None:
        self._designs = listed(designs)
        size = len(self._designs)
        self._names = None if names is None else checked_names(names, size)
        family = check_family(Gaussian() if family is None else family).for_designs(size)
        if family.name not in FAMILIES:
            raise InputError("a Study takes a built-in family; Gaussian() suits other output")
        if stop_at is not None and not 0 < (stop_at := finite_number("stop_at", stop_at)) < 1:
            raise InputError(f"stop_at is {stop_at}; it must be a probability strictly between 0 and 1")
        if (goal := checked_goal(confidence, tolerance)) and stop_at is not None:
            raise InputError("stop_at and tolerance are two rules for stopping; keep tolerance, which has a guarantee")
        if (top := checked_top(top, size)) > 1 and stop_at is not None:
            raise InputError(f"stop_at is for the single best, not top={top}; use tolerance, which has a guarantee")
        if not isinstance(objective, str | None):
            raise InputError(f"objective is {objective!r:.80}; it must be the name of an output")
        minimize, seed = flag("minimize", minimize), whole_number("seed", seed, 0, MAX_SEED)
        common = flag("common_random_numbers", common_random_numbers)
        rule = resolve(policy := as_asked(policy), family, size, common or goal is not None, top)
        budget = sufficient_budget(budget, size, rule.n0)
        self._settings = Settings(family, minimize, seed, common, objective, rule.name, is_default(policy), budget, top)
        self._allocator, self._stop_at = Allocator(rule, family, minimize, seed), stop_at
        self._store: FileStore | MemoryStore = MemoryStore() if path is None else FileStore(path)
        self._start()
        with contextlib.closing(self):
            if isinstance(self._store, FileStore):
                self._resume(self._store, policy, goal)
            elif goal:
                self._change(lambda _: _setting(goal))

    def _start(self) -> None:
        self._lock, self._finder = threading.RLock(), Finder(self._designs, self._names)
        self._kept: Ledger | None = None  # None while it may be half changed, so that it is rebuilt from the log
        self._thawed: tuple[Any, Any] = None, None  # the policy's state as the store holds it, and as it is used

    def _resume(self, store: FileStore, policy: str | Policy, goal: Goal | None) -> None:
        ours = self._settings
        entries = resuming.entries_for(self._designs, self._names, ours)
        store.create(ours.described())

        def examine() -> resuming.Stored:
            stored = resuming.read(store)
            resuming.check_settings(store, stored.settings, ours, policy)
            return stored

        stored = store.transact(examine, write=False)
        changes = resuming.changed_designs(store, stored, self._designs, entries)
        self._settings = stored.settings._replace(family=ours.family)
        sought = self._read(lambda ledger: ledger.goal)
        if sought and self._stop_at is not None:
            raise InputError(f"{store.path} is a study that seeks a certificate; leave out stop_at")
        if is_default(policy):
            rule = resuming.own_rule(stored.settings, bool(goal or sought))
            self._allocator = Allocator(rule, ours.family, ours.minimize, ours.seed)

        def update(ledger: Ledger) -> list[Event]:
            # Another process may have entered designs since the look above.
            now = stored if ledger.events == len(stored.events) else examine()
            events = list(changes) if now is stored else resuming.changed_designs(store, now, self._designs, entries)
            needed = ledger.spent + (len(entries) - len(now.entries)) * self._allocator.policy.n0
            if max(ours.budget, ledger.budget) < needed:
                raise InputError(f"the new designs need their first runs; raise the budget to at least {needed}")
            events += [Event("budget", value=float(ours.budget))] * (ours.budget > ledger.budget)
            return events + (_setting(goal) if goal and goal != ledger.goal else [])

        if changes or ours.budget > self.budget or (goal and goal != sought):
            self._change(update)

    def _applied(self, ledger: Ledger, events: list[Event]) -> Ledger:
        self._kept = None
        for event in events:
            ledger.apply(event)
        self._kept = ledger
        return ledger

    def _caught_up(self) -> Ledger:
        """The ledger, with what was logged before this object was made, or since by another writer."""
        ledger = self._kept or Ledger(len(self._designs), self._settings)
        return self._applied(ledger, self._store.events(ledger.events))

    def _read(self, look: Callable[[Ledger], Outcome]) -> Outcome:
        with self._lock:
            return look(self._store.transact(self._caught_up, write=False))

    def _change(self, decide: Callable[[Ledger], list[Event]]) -> list[Trial[Design]]:
        """Commit the events, and only then apply them, so that an error changes nothing. Returns the trials begun."""

        def commit() -> tuple[Ledger, list[Event]]:
            ledger = self._caught_up()
            if events := decide(ledger):
                self._store.append(events, self._thawed[0] if events[0].kind == "ask" else None)
            return ledger, events

        with self._lock:
            ledger, events = self._store.transact(commit, write=True)
            self._applied(ledger, events)
            return [self._trial(e.trial, ledger.pending[e.trial]) for e in events if e.kind in ("ask", "claim")]  # type: ignore[index]

    def _trial(self, number: Any, asked: Asked) -> Trial[Design]:
        seed, short = self._settings.seeds(asked.design, asked.run)
        return Trial(self._designs[asked.design], asked.design, seed, asked.run, number, seed32=short)

    def _standing(self, ledger: Ledger) -> Standing:
        return ledger.standing(reads_pairs(self._allocator.policy), self._stop_at is not None)

    def _is_settled(self, standing: Standing) -> bool:
        """Whether there is a reason to stop before the budget."""
        counts, goal = standing.moments.counts, standing.terms.goal
        contest = len(counts) > standing.terms.top
        if (goal is None and self._stop_at is None and contest) or counts.min() < self._allocator.policy.n0:
            return False
        if goal:
            return standing.is_certified()
        return not contest or bool(standing.chances[standing.chosen[0]] >= self._stop_at)

    def _policy_state(self, standing: Standing) -> Any:
        """None, a fresh start, if the number of designs in the running has changed."""
        stored, designs = self._store.policy_state(), len(standing.moments.counts)
        if isinstance(stored, bytes):
            is_ours = stored == self._thawed[0]
            stored = self._thawed[1] if is_ours else (designs, self._allocator.thaw(stored, standing.terms, designs))
        return stored[1] if stored and stored[0] == designs else None

    def _asks(self, ledger: Ledger, wanted: int, owner: str | None = None) -> list[Event]:
        if len(ledger.retired) == len(self._designs):
            return []
        standing, active = self._standing(ledger), ledger.active
        if self._is_settled(standing):
            is_news = ledger.goal and ledger.certified is None
            return [Event("certify", active.item(design)) for design in standing.chosen] if is_news else []
        how_many, counts = min(wanted, ledger.budget - ledger.spent), ledger.counts[active]
        if len(active) == standing.terms.top:  # their first runs show that they work; there is nothing to compare
            how_many = min(how_many, int((self._allocator.policy.n0 - counts).clip(0).sum()))
        chosen, state = self._allocator.choose(
            standing, counts, ledger.budget + ledger.added, ledger.asked, how_many, self._policy_state(standing)
        )
        sized = len(active), state
        self._thawed = self._allocator.freeze(state) if isinstance(self._store, FileStore) else sized, sized
        return [Event("ask", active.item(i), number, None, owner) for number, i in enumerate(chosen, ledger.asked)]

    def _take(self, presence: Presence, unowned_before: int) -> tuple[Trial[Design] | None, bool]:
        """For `select`: a pending trial that nobody is making, or else a new one; and whether others are at work."""
        busy = False

        def decide(ledger: Ledger) -> list[Event]:
            nonlocal busy
            presence.announce()
            owners = {owner for *_, owner in ledger.pending.values() if owner}
            alive = set(filter(presence.is_alive, owners))
            busy = bool(alive - {presence.name})
            for number, (design, _, owner) in ledger.pending.items():
                if owner not in alive and (owner or number < unowned_before):
                    return [Event("claim", design, number, None, presence.name)]
            return self._asks(ledger, 1, presence.name)

        return next(iter(self._change(decide)), None), busy

    @property
    def designs(self) -> tuple[Design, ...]:
        return self._designs

    @property
    def budget(self) -> int:
        """The runs to ask for in all, extensions included."""
        return self._read(lambda ledger: ledger.budget)

    @property
    def remaining(self) -> int:
        """The part of the budget that is neither finished nor pending."""
        return self._read(lambda ledger: ledger.budget - ledger.spent)

    @property
    def pending(self) -> list[Trial[Design]]:
        """The trials asked for and not yet told or failed. After a crash, run these first."""
        return self._read(lambda ledger: [self._trial(*item) for item in ledger.pending.items()])

    @overload
    def ask(self) -> Trial[Design] | None: ...
    @overload
    def ask(self, n: int) -> list[Trial[Design]]: ...
    def ask(self, n: int | None = None) -> Trial[Design] | list[Trial[Design]] | None:
        """The next trial, or None when none is left; with `n`, a list of up to n trials."""
        wanted = 1 if n is None else whole_number("n", n, 0, MAX_BUDGET)
        trials = self._change(lambda ledger: self._asks(ledger, wanted))
        return trials if n is not None else next(iter(trials), None)

    def _known(self, ledger: Ledger, trial: Trial | int, among: Mapping[int, Asked]) -> tuple[int, int]:
        """The design and the number of a trial that must be among these."""
        number = trial.number if isinstance(trial, Trial) else whole_number("the trial's number", trial, 0, 2**63)
        found = among.get(number)
        if found is None or (isinstance(trial, Trial) and trial != self._trial(number, found)):
            label = f"trial {number}" + (f" of design {trial.design!r:.80}" if isinstance(trial, Trial) else "")
            raise InputError(f"{label} {ledger.fate(number if found is None else ledger.asked)}")
        return found.design, number

    def _checked(self, design: int, value: Any) -> tuple[float, str | None]:
        """The value to rank, and all outputs as JSON."""
        shown = (self._names or self._designs)[design]
        ranked, outputs = split_outputs(value, self._settings.objective, shown)
        return checked_value(ranked, self._settings.family, shown), outputs

    def tell(self, trial: Trial | int, value: Value) -> None:
        """Record the result of a pending trial, given as itself or by its number."""

        def decide(ledger: Ledger) -> list[Event]:
            design, number = self._known(ledger, trial, ledger.pending)
            return [Event("tell", design, number, *self._checked(design, value))]

        self._change(decide)

    def fail(self, trial: Trial | int, *, message: object = "") -> None:
        """Give up a pending trial. Its budget is free again; its seed is not used again.

        A design that fails 10 times in a row, or 20 if it has ever succeeded, is retired.
        """
        said = clipped(message, 2000) or None
        self._change(lambda ledger: [Event("fail", *self._known(ledger, trial, ledger.pending), None, said)])

    def withdraw(self, trial: Trial | int) -> None:
        """Take back a result that was mistyped or spoilt. Its budget is free again; its seed is not used again.

        The file keeps the value, any certificate is examined afresh, and the result's warnings name the trial.
        """

        def decide(ledger: Ledger) -> list[Event]:
            return [Event("withdraw", *self._known(ledger, trial, ledger.told))]

        self._change(decide)

    def add(self, design: Design | int, values: Value | Iterable[Value], *, by_index: bool = False) -> None:
        """Add earlier observations of a design. They count as its runs, but cost no budget.

        Args:
            by_index: `design` is a position among the designs, not the design itself.
        """
        last = len(self._designs) - 1
        index = whole_number("the design's index", design, 0, last) if by_index else self._finder.position(design)
        single = isinstance(values, str | bytes | Mapping) or not np.iterable(values)
        checked = [self._checked(index, value) for value in ([values] if single else values)]  # type: ignore[union-attr]
        self._change(lambda _: [Event("add", index, None, *outputs) for outputs in checked])

    def extend(self, runs: int) -> None:
        """Raise the budget by this many runs. Even with 0, each retired design gets another try."""

        def decide(ledger: Ledger) -> list[Event]:
            return [
                Event("budget", value=float(ledger.budget + whole_number("runs", runs, 0, MAX_BUDGET - ledger.budget)))
            ]

        self._change(decide)

    def result(self) -> Selection[Design]:
        """The best design so far, and the evidence for it."""

        def look(ledger: Ledger) -> Selection[Design]:
            standing = self._standing(ledger)
            early = ledger.spent < ledger.budget and self._is_settled(standing)
            return ledger.selection(self._designs, self._names, standing, early)

        return self._read(look)

    def close(self) -> None:
        """Release the file. Nothing is lost without this, and a later call opens it again."""
        with self._lock:
            self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> bytes:
        """An error of `select` holds its study, and must cross processes. A design that cannot does so as its name."""
        fields = {
            name: value for name, value in vars(self).items() if name not in ("_lock", "_finder", "_kept", "_thawed")
        }
        try:
            return cloudpickle.dumps(fields)
        except Exception:
            return cloudpickle.dumps(fields | {"_designs": self._names or tuple(map(str, self._designs))})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
        self._start()

    def __repr__(self) -> str:
        spent, pending, budget = self._read(lambda ledger: (ledger.spent, len(ledger.pending), ledger.budget))
        return (
            f"<Study of {len(self._designs)} designs: {spent - pending} of {budget} runs finished, {pending} pending>"
        )


def _setting(goal: Goal) -> list[Event]:
    return [Event(name, value=value) for name, value in goal._asdict().items()]
