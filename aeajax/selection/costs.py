"""What a run of each design costs: as the user says, or as its runs have taken."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax.theory.inputs import positive_costs

SECONDS = "seconds"
Costs = tuple[float, ...] | str
_OVERHEAD = 1e-3  # seconds: about what a decision takes, so that quicker runs all count alike


def checked_costs(costs: Any, designs: int) -> Costs | None:
    """A positive number for each design, `SECONDS`, or nothing at all, which clears a study's costs."""
    if costs is None or (isinstance(costs, str) and costs == SECONDS):
        return costs
    if isinstance(costs, str | Mapping) or not np.iterable(costs) or len(costs := list(costs)) not in (0, designs):
        raise InputError(f'costs is {costs!r:.80}; list a number for each of the {designs:,} designs, or say "seconds"')
    return tuple(positive_costs(costs).tolist())


class Durations:
    """How long each trial took, in seconds."""

    def __init__(self, designs: int) -> None:
        self.of_trial: dict[int, float] = {}
        self._totals = np.zeros((2, designs))

    def note(self, design: int, trial: int, seconds: float) -> None:
        self.of_trial[trial] = seconds
        self._totals[:, design] += 1, seconds

    def forget(self, design: int, trial: int) -> None:
        if trial in self.of_trial:
            self._totals[:, design] -= 1, self.of_trial.pop(trial)

    @property
    def means(self) -> np.ndarray:
        """Each design's mean duration; NaN for one with no timed run."""
        count, total = self._totals
        return total.clip(0) / np.where(count > 0, count, np.nan)

    def costs(self, given: Costs | None) -> np.ndarray | None:
        """What a policy is to take a run of each design to cost. One with no timed run gets the others' average.

        It is a design's mean, and never a run's own duration, as slow runs may differ from quick ones.
        """
        if given != SECONDS:
            return np.array(given) if given else None
        is_timed = ~np.isnan(means := self.means)
        return np.where(is_timed, means, means[is_timed].mean() if is_timed.any() else 0) + _OVERHEAD
