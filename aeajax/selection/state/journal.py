"""A study's log, and the ledger that follows from it, for any number of threads and processes."""

import threading
from collections.abc import Callable
from typing import Any

from aeajax.selection.description import Description
from aeajax.selection.state.events import Event, Outcome, Store
from aeajax.selection.state.ledger import Asked, Ledger


class Journal:
    """Reads and changes a study through its store. `first` is its description before any event."""

    def __init__(self, store: Store, designs: int, first: Description) -> None:
        self.store, self.first, self._designs, self._lock = store, first, designs, threading.RLock()
        self.policy_state: Any = None  # a change that asks for runs sets this, to have it stored with its events
        self._kept: Ledger | None = None  # None while it may be half changed, so that it is rebuilt from the log

    def __reduce__(self) -> tuple[Any, ...]:
        return Journal, (self.store, self._designs, self.first)

    def _applied(self, ledger: Ledger, events: list[Event]) -> Ledger:
        self._kept = None
        for event in events:
            ledger.apply(event)
        self._kept = ledger
        return ledger

    def _caught_up(self) -> Ledger:
        """The ledger, with what was logged before this object was made, or since by another writer."""
        ledger = self._kept or Ledger(self._designs, self.first)
        return self._applied(ledger, self.store.events(ledger.events))

    def read(self, look: Callable[[Ledger], Outcome], with_state: bool = False) -> Outcome:
        """What `look` sees. If it reads the policy's state too, it holds up writers meanwhile."""
        with self._lock:
            if with_state:
                return self.store.transact(lambda: look(self._caught_up()), write=False)
            return look(self.store.transact(self._caught_up, write=False))

    def change(self, decide: Callable[[Ledger], list[Event]]) -> list[tuple[int, Asked]]:
        """Commit the events, and only then apply them, so that an error changes nothing. Returns the trials begun."""

        def commit() -> tuple[Ledger, list[Event]]:
            ledger, self.policy_state = self._caught_up(), None
            if events := decide(ledger):
                self.store.append(events, self.policy_state)
            return ledger, events

        with self._lock:
            ledger, events = self.store.transact(commit, write=True)
            self._applied(ledger, events)
            begun = (event.trial or 0 for event in events if event.kind in ("ask", "claim"))
            return [(number, ledger.pending[number]) for number in begun]

    def close(self) -> None:
        with self._lock:
            self.store.close()
