"""A study's log, and the ledger that follows from it, for any number of threads and processes."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax.families.gaussian import Gaussian
from aeajax.selection.description import Description
from aeajax.selection.state.events import Event, Outcome, Store
from aeajax.selection.state.ledger import Asked, Ledger
from aeajax.selection.state.roster import Roster, entries_in, plain_designs


class Journal:
    """Reads and changes a study through its store. `first` is its description before any event."""

    def __init__(self, store: Store, roster: Roster, first: Description) -> None:
        self.store, self.first, self.roster, self._lock = store, first, roster, threading.RLock()
        self.policy_state: Any = None  # a change that asks for runs sets this, to have it stored with its events
        self.offered: dict[int, Any] = {}  # a change that enters designs sets this, as the log may not hold them
        self._kept: Ledger | None = None  # None while it may be half changed, so that it is rebuilt from the log

    def __reduce__(self) -> tuple[Any, ...]:
        return Journal, (self.store, self.roster, self.first)

    def _applied(self, ledger: Ledger, events: list[Event]) -> Ledger:
        self._kept = None
        for event in events:
            ledger.apply(event)
        self._kept = ledger
        return ledger

    def _grows(self, events: list[Event], offered: dict[int, Any]) -> bool:
        """Take on the designs that these events add, if they add any. The ledger must then be built again."""
        size = len(self.roster.designs)
        if not (new := entries_in(event for event in events if (event.design or 0) >= size)):
            return False
        if len(designs := plain_designs(new, events) | offered) < len(new):
            raise InputError("designs have been added to this study's file; open it again with all of them")
        if (variances := getattr(self.first.family, "variance", None)) is not None:
            self.first = self.first.replace(family=Gaussian(np.append(variances, [e.variance for e in new.values()])))
        self._kept = None
        self.roster = self.roster.joined([designs[index] for index in new], [entry.name for entry in new.values()])
        return True

    def _caught_up(self) -> Ledger:
        """The ledger, with what was logged before this object was made, or since by another writer."""
        events = self.store.events(self._kept.events if self._kept else 0)
        if self._grows(events, {}):
            return self._caught_up()
        return self._applied(self._kept or Ledger(len(self.roster.designs), self.first), events)

    def read(self, look: Callable[[Ledger], Outcome], with_state: bool = False) -> Outcome:
        """What `look` sees. If it reads the policy's state too, it holds up writers meanwhile."""
        with self._lock:
            if with_state:
                return self.store.transact(lambda: look(self._caught_up()), write=False)
            return look(self.store.transact(self._caught_up, write=False))

    def change(self, decide: Callable[[Ledger], list[Event]]) -> list[tuple[int, Asked]]:
        """Commit the events, and only then apply them, so that an error changes nothing. Returns the trials begun."""

        def commit() -> tuple[Ledger, list[Event]]:
            ledger, self.policy_state, self.offered = self._caught_up(), None, {}
            if events := decide(ledger):
                self.store.append(events, self.policy_state)
            return ledger, events

        with self._lock:
            ledger, events = self.store.transact(commit, write=True)
            if self.offered and self._grows(events, self.offered):
                return []
            self._applied(ledger, events)
            begun = (event.trial or 0 for event in events if event.kind in ("ask", "claim"))
            return [(number, ledger.pending[number]) for number in begun]

    def close(self) -> None:
        with self._lock:
            self.store.close()
