"""A study's limits, and the runs of the outputs that they are on."""

import json
from typing import Any

import numpy as np

from aeajax.evidence.limits import Limit, Output
from aeajax.selection.outputs import limited_values


class Constrained:
    """Like the objective's, a run is observed when it arrives and is evidence once its design's earlier ones are."""

    def __init__(self, limits: tuple[Limit, ...], designs: int) -> None:
        self.limits, self.outputs = limits, tuple(Output.empty(limit, designs) for limit in limits)
        self._waiting: dict[tuple[int, int], list[float]] = {}

    def observe(self, design: int, run: int, detail: Any) -> None:
        if self.limits:
            self._waiting[design, run] = limited_values(json.loads(detail), self.limits, design)
            for output, value in zip(self.outputs, self._waiting[design, run], strict=True):
                output.observe(design, value)

    def enter(self, design: int, run: int) -> None:
        for output, value in zip(self.outputs, self._waiting.pop((design, run), ()), strict=False):
            output.enter(design, np.array([value]))

    def withdraw(self, design: int, run: int, arrived: list[int], entered: int) -> None:
        """Take back a run, given its design's runs as they `arrived`. Those numbered below `entered` are evidence."""
        self._waiting.pop((design, run), None)
        order = (runs := np.array(arrived)).argsort()
        evidence = order[(runs[order] < entered) & (runs[order] != run)]
        for output in self.outputs:
            values = np.array(output.observed.values[design])
            output.begin_again(design, values[runs != run], values[evidence])
