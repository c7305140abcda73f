"""Timing by interleaved repeats, so that a noisy machine slows all contenders alike."""

import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

Key = TypeVar("Key", bound=Hashable)


class Timing(NamedTuple):
    seconds: float  # the median
    spread: float  # the range of the repeats, as a fraction of the median
    compile_seconds: float  # by how much the first call was slower
    outputs: list[Any]


def race(contenders: Mapping[Key, Callable[[int], Any]], repeats: int) -> dict[Key, Timing]:
    """Call each contender with the seeds 0 to `repeats`. The first call is the warm-up."""
    seconds: dict[Key, list[float]] = {key: [] for key in contenders}
    outputs: dict[Key, list[Any]] = {key: [] for key in contenders}
    for seed in range(repeats + 1):
        for key, run in contenders.items():
            began = time.perf_counter()
            outputs[key].append(run(seed))
            seconds[key].append(time.perf_counter() - began)
    medians = {key: float(np.median(times[1:])) for key, times in seconds.items()}
    return {
        key: Timing(median, np.ptp(seconds[key][1:]) / median, max(0, seconds[key][0] - median), outputs[key])
        for key, median in medians.items()
    }


def verdict(value: float, *, least: float = -np.inf, most: float = np.inf, unit: str = "×") -> list[str]:
    """A table's cells for a measurement, its target, and whether it is met."""
    target = f"≥ {least:g}{unit}" if np.isfinite(least) else f"≤ {most:g}{unit}"
    return [f"{value:{'.3g' if value < 1000 else ',.0f'}}{unit}", target, "yes" if least <= value <= most else "**no**"]
