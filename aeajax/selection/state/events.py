"""The log of everything that has happened in a study, from which it is rebuilt."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from aeajax.evidence.limits import checked_limits

Outcome = TypeVar("Outcome")
_OF_FORMAT_4 = {"known", "rounds", "factors", "objectives", "content", "costs", "baseline", "timed", "took", "drop"}


class Event(NamedTuple):
    """One change. The kinds, and what their `detail` holds:

    - "ask" and "claim": which `select` is making the run; "fail": the message;
    - "tell" and "add": all outputs as JSON, if they have names;
    - "design": its name, fingerprint and known variance, as JSON; "command": that of `aeajax run`;
    - "bounds": the objective's two, or a mapping by output; "constraints": their texts; "known": names; all as JSON;
    - "factors": the name of each and its value in every design, as JSON;
    - "objectives": the name and the direction of each output of a front, as JSON. Its "tolerance" has a list, and
      one in percent has its text;
    - "content": a design that is plain data, as Python would print it; "costs": their list, or "seconds", as JSON;
    - "certify": all designs of the answer, as JSON. Before aeajax 1.3 it held nothing;
    - "budget", "tolerance", "confidence", "withdraw", "rounds" (see `Rounds`), "baseline" and "timed": nothing;
    - "took": nothing; its value is the trial's seconds. "drop": nothing; with a value of 0 the design comes back.
    """

    kind: str
    design: int | None = None
    trial: int | None = None
    value: float | None = None
    detail: str | None = None

    @property
    def least_format(self) -> int:
        """The first format of study files that can hold the event."""
        if self.kind == "bounds":
            return 3 if isinstance(json.loads(self.detail or ""), list) else 4
        if self.kind == "constraints":
            return 4 if any(limit.chance for limit in checked_limits(json.loads(self.detail or ""))) else 3
        if self.kind in _OF_FORMAT_4 or (self.kind == "tolerance" and self.detail):
            return 4
        return 3 if self.kind == "withdraw" else 2


class Damage(Exception):
    """A log that cannot be what was written."""


class Store(Protocol):
    """Where a study's log is kept. Reads and writes happen inside `transact`, all or nothing."""

    @property
    def path(self) -> Path | None: ...
    def transact(self, work: Callable[[], Outcome], write: bool) -> Outcome: ...
    def events(self, start: int) -> list[Event]: ...
    def policy_state(self) -> Any: ...
    def append(self, events: Sequence[Event], policy_state: Any) -> None: ...
    def close(self) -> None: ...


class MemoryStore:
    """The log of a study that has no file. It holds the policy's state as it is."""

    path = None

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._state: Any = None

    def transact(self, work: Callable[[], Outcome], write: bool) -> Outcome:
        return work()

    def events(self, start: int) -> list[Event]:
        return self._events[start:]

    def policy_state(self) -> Any:
        return self._state

    def append(self, events: Sequence[Event], policy_state: Any) -> None:
        self._state = self._state if policy_state is None else policy_state
        self._events.extend(events)

    def close(self) -> None:
        pass
