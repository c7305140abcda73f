"""The runs that a baseline gets beside the policy's. A policy soon gives up a poor design, and its gains would stay
vague."""

from typing import Any

import numpy as np

from aeajax.selection.state.allocator import Allocator
from aeajax.selection.state.assessment import Assessment

_SHARE = 0.1  # of all runs, unless the leader has fewer


def _due(now: Assessment, counts: np.ndarray, how_many: int) -> int:
    if now.baseline is None or now.description.in_rounds or not now.has_result:
        return 0
    wanted = min(counts[now.leading[0]], int(_SHARE * (counts.sum() + how_many)))
    return int(np.clip(wanted - counts[now.baseline], 0, how_many))


def next_runs(
    allocator: Allocator, now: Assessment, counts: np.ndarray, budget: int, first_number: int, how_many: int, state: Any
) -> tuple[list[int], Any]:
    """`Allocator.choose`, after the runs that are due to the baseline."""
    first = [now.baseline or 0] * _due(now, counts, how_many)
    counts = counts + np.bincount(first, minlength=len(counts)) if first else counts
    chosen, state = allocator.choose(now, counts, budget, first_number + len(first), how_many - len(first), state)
    return first + chosen, state
