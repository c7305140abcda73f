"""Reasons for a call to start no more runs, though the study could go on."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from aeajax._checks import MAX_BUDGET, InputError, finite_number, whole_number
from aeajax.selection.costs import SECONDS
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.study import Study

_REST = 20  # times as long as its last call took, before a callback is called again
_FIRST_CALL = 0.02  # the most seconds that a first call counts as, since it also imports and compiles


def _most(name: str, value: object) -> float:
    if value is not None and not finite_number(name, value) > 0:
        raise InputError(f"{name} is {value!r}; it must be above 0")
    return math.inf if value is None else finite_number(name, value)


class Stops:
    """The clock, a cap on the cost, and a callback. The clock starts when this is made.

    Attributes:
        reason: Why no more runs are to be started, in words; None so far.
    """

    def __init__(
        self, max_seconds: object = None, max_cost: object = None, callback: Any = None, every: object = None
    ) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"callback is {callback!r:.80}; it must be a function of the result so far")
        if every is not None and callback is None:
            raise InputError("callback_every says how often to call a callback; give one, or leave it out")
        self._deadline = time.monotonic() + _most("max_seconds", max_seconds)
        self._max_cost = _most("max_cost", max_cost)
        self._callback: Callable[[Any], object] | None = callback
        self._every = None if every is None else whole_number("callback_every", every, 1, MAX_BUDGET)
        self._runs, self._unseen, self._calls, self._rests_until = 0, False, 0, 0.0
        self.reason: str | None = None

    def allow(self, ledger: Ledger) -> bool:
        """Whether another run may start. The clock waits until there is a result to return."""
        if self._max_cost < math.inf and (not (costs := ledger.description.costs) or costs == SECONDS):
            raise InputError("max_cost needs costs, with a number for each design; to limit time, use max_seconds")
        if self.reason is None and time.monotonic() >= self._deadline and ledger.assessed(False).has_result:
            self.reason = "by the clock"
        if self.reason is None and self._max_cost < math.inf and ledger.cost >= self._max_cost:
            self.reason = "at max_cost"
        return self.reason is None

    def after_run(self, study: Study) -> None:
        """Call the callback, if it is due."""
        self._runs, self._unseen = self._runs + 1, True
        if self._runs % self._every == 0 if self._every else time.monotonic() >= self._rests_until:
            self.call(study)

    def call(self, study: Study) -> None:
        """Show the callback the result, if there is one that it has not seen. If it returns True, that is a stop."""
        if not (self._callback and self._unseen and study._journal.read(lambda at: at.assessed(False).has_result)):
            return
        began, self._unseen = time.monotonic(), False
        answer = self._callback(study.result())
        if isinstance(answer, bool | np.bool_) and answer:
            self.reason, self._callback = self.reason or "by the callback", None
        took, self._calls = time.monotonic() - began, self._calls + 1
        self._rests_until = time.monotonic() + _REST * (took if self._calls > 1 else min(took, _FIRST_CALL))
