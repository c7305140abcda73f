"""The runs of every output of a study, as they arrived and as evidence."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aeajax.evidence.runs import Runs
from aeajax.evidence.series import Series
from aeajax.selection.description import Description


@dataclasses.dataclass(frozen=True)
class Record:
    """One output's runs.

    Attributes:
        observed: Its values, in the order in which they arrived.
        runs: The scores that count as evidence, by their places.
        raw: What the simulator gave. That is `observed` itself, unless the output `is_derived`.
    """

    observed: Series
    runs: Runs
    raw: Series

    @classmethod
    def empty(cls, description: Description, output: int, designs: int) -> "Record":
        has_levels, minimize = description.has_levels(output, designs), description.outputs[output].minimize
        observed, runs = Series(designs), Runs(designs, minimize, has_levels, regresses=not description.in_rounds)
        return cls(observed, runs, Series(designs) if description.outputs[output].is_derived else observed)

    def _each(self, change: Callable[[Any], Any]) -> "Record":
        observed = change(self.observed)
        return Record(observed, change(self.runs), observed if self.raw is self.observed else change(self.raw))

    def among(self, designs: np.ndarray) -> "Record":
        """A view of these designs, which holds until the next run."""
        return self._each(lambda series: series.among(designs))

    def copy(self) -> "Record":
        """A copy that later runs leave unchanged."""
        return self._each(lambda series: series.copy())


class Records:
    """A record for each output. Runs become evidence in the order of their places, as quick ones may differ from slow
    ones.

    Attributes:
        numbers: The number of the trial that gave each observed value, or NaN for an added run.
    """

    def __init__(self, description: Description, designs: int) -> None:
        self.outputs = tuple(Record.empty(description, n, designs) for n in range(len(description.outputs)))
        self.numbers, self._common = Series(designs, exact=False), description.common
        self._described = description.outputs
        self._entered = [0] * designs  # the places that have become evidence
        self._early: dict[tuple[int, int], Sequence[float] | None] = {}  # runs that ended before an earlier one

    def observe(self, design: int, trial: int | None, values: Sequence[float]) -> None:
        """Note a run's vector of outputs as it arrives."""
        for output, record, value in zip(self._described, self.outputs, values, strict=True):
            record.raw.append(design, value)
            if record.observed is not record.raw:
                record.observed.append(design, float(output.measured(value)))
        self.numbers.values[design].append(math.nan if trial is None else trial)

    def end(self, design: int, place: int, values: Sequence[float] | None) -> None:
        """Settle a place, with a run's outputs or with none. An empty place is kept only if partners share a seed."""
        self._early[design, place] = values
        while (key := (design, self._entered[design])) in self._early:
            self._entered[design] += 1
            if (ended := self._early.pop(key)) is not None or self._common:
                for number, record in enumerate(self.outputs):
                    value = math.nan if ended is None else float(self._described[number].measured(ended[number]))
                    record.runs.append(design, value)

    def vectors(self, design: int) -> list[tuple[float, ...]]:
        """The outputs of each of a design's runs, as they arrived."""
        return list(zip(*(record.raw.values[design] for record in self.outputs), strict=True))

    def clear(self, design: int) -> None:
        """Forget a design's runs."""
        for series in (self.numbers, *(series for record in self.outputs for series in vars(record).values())):
            series.clear(design)
        self._entered[design] = 0
        self._early = {key: values for key, values in self._early.items() if key[0] != design}
