"""Which runs to make next, given a table of the results so far."""

from typing import Protocol

import numpy as np

from aeajax._checks import MAX_SEED, InputError, whole_number
from aeajax.families.base import Family
from aeajax.policies.names import resolve
from aeajax.selection.allocator import Allocator
from aeajax.selection.moments import LARGEST, Moments, checked_value
from aeajax.selection.result import Selection, summarize
from aeajax.selection.trial import derive_seed

MAX_BATCH = 1_000_000


class Observations(Protocol):
    """Runs read from a table: the designs' names, and each run's design, value and line."""

    @property
    def names(self) -> list[str]: ...
    @property
    def designs(self) -> list[int]: ...
    @property
    def values(self) -> list[float]: ...
    @property
    def lines(self) -> list[int]: ...


def advise(
    table: Observations, runs: int, minimize: bool, policy: str, family: Family, seed: int
) -> tuple[Selection, list[int]]:
    """The current result, and how many of `runs` more each design should get [K].

    The choices are those of a `Study` that has these observations and is asked for one batch.
    """
    runs, seed = whole_number("--add", runs, 0, MAX_BATCH), whole_number("seed", seed, 0, MAX_SEED)
    # The number of runs enters the seed, so that a randomised policy does not repeat its draws.
    allocator = Allocator(
        resolve(policy, family, len(table.names)), family, minimize, derive_seed(seed, len(table.values))
    )
    moments = Moments(len(table.names))
    values = np.array(table.values)
    with np.errstate(invalid="ignore"):
        suspects = np.flatnonzero(~(family.supports(values) & (np.abs(values) <= LARGEST)))
    for row in suspects[:1]:
        try:
            checked_value(table.values[row], family, table.names[table.designs[row]])
        except InputError as error:
            raise InputError(f"line {table.lines[row]}: {error}") from None
    for design, value in zip(table.designs, table.values, strict=True):
        moments.add(design, value)
    chosen, _ = allocator.choose(moments, moments.counts, len(values) + runs, 0, runs, None)
    return summarize(table.names, moments, family, minimize, seed), np.bincount(
        np.array(chosen, int), minlength=len(table.names)
    ).tolist()
