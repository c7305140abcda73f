"""The state of a study, which changes only by applying events."""

import math
from typing import Any, NamedTuple

import numpy as np

from aeajax._checks import InputError
from aeajax.evidence.goal import Goal
from aeajax.evidence.runs import Runs
from aeajax.selection.moments import Moments
from aeajax.selection.trial import Trial, derive_seed


class Event(NamedTuple):
    kind: str  # "ask", "tell", "fail", "add", "budget", "tolerance", "confidence" or "certify"
    design: int | None = None
    trial: int | None = None
    value: float | None = None


class Ledger:
    """What a sequence of events adds up to. The same events always give the same ledger."""

    def __init__(
        self, designs: tuple[Any, ...], budget: int, seed: int, common_random_numbers: bool, minimize: bool
    ) -> None:
        self.budget = budget
        self.moments = Moments(len(designs))
        self.runs = Runs(len(designs), minimize)
        self.goal: Goal | None = None
        self.certified: int | None = None
        self.counts = np.zeros(len(designs))  # finished and pending runs
        self.pending: dict[int, Trial] = {}
        self.events = self.asked = self.spent = self.added = 0
        self._runs = [0] * len(designs)  # failed ones too, so that no seed comes twice
        self._entered = [0] * len(designs)  # the run numbers that have gone into `runs`
        self._early: dict[tuple[int, int], float] = {}  # runs that ended before an earlier one of their design
        self._designs, self._seed, self._common = designs, seed, common_random_numbers

    def _end(self, design: int, run: int, value: float) -> None:
        """Runs are evidence in the order of their numbers, as quick ones may differ from slow ones.
        A failed run, NaN, keeps its place only if its partners share its seed."""
        self._early[design, run] = value
        while (ended := self._early.pop((design, self._entered[design]), None)) is not None:
            self._entered[design] += 1
            if self._common or not math.isnan(ended):
                self.runs.append(design, ended)

    def apply(self, event: Event) -> None:
        match event:
            case Event("ask", int(design)):
                run = self._runs[design]
                seed = derive_seed(self._seed, "all" if self._common else design, run)
                self.pending[self.asked] = Trial(self._designs[design], design, seed, run, self.asked)
                self._runs[design] += 1
                self.counts[design] += 1
                self.asked += 1
                self.spent += 1
            case Event("tell", int(design), int(number), float(value)):
                self._end(design, self.pending.pop(number).run, value)
                self.moments.add(design, value)
            case Event("fail", int(design), int(number)):
                self._end(design, self.pending.pop(number).run, math.nan)
                self.counts[design] -= 1
                self.spent -= 1
            case Event("add", int(design), None, float(value)):
                self.moments.add(design, value)
                self._end(design, self._runs[design], value)
                self._runs[design] += 1
                self.counts[design] += 1
                self.added += 1
                self.certified = None
            case Event("tolerance" | "confidence", None, None, float(value)):
                self.goal, self.certified = (self.goal or Goal())._replace(**{event.kind: value}), None
            case Event("certify", int(design)):
                self.certified = design
            case Event("budget", value=float(budget)):
                self.budget = int(budget)
            case _:
                raise InputError(f"the study file is damaged: event {self.events} is {tuple(event)}")
        self.events += 1
