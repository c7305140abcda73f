"""Which runs to make next, given a table of the results so far."""

from typing import Protocol

import numpy as np

from aeajax._checks import MAX_SEED, InputError, whole_number
from aeajax.evidence.assumptions import looks_sorted
from aeajax.evidence.goal import Goal
from aeajax.evidence.runs import Runs
from aeajax.families.base import Family
from aeajax.policies.names import reads_pairs, resolve
from aeajax.selection.allocator import Allocator
from aeajax.selection.moments import LARGEST, Moments, checked_value
from aeajax.selection.result import Selection, summarize
from aeajax.selection.standing import Standing, Terms
from aeajax.selection.trial import derive_seed

MAX_BATCH = 1_000_000


class Observations(Protocol):
    """Runs read from a table: the designs' names, and each run's design, value, line and place in the order of runs."""

    @property
    def names(self) -> list[str]: ...
    @property
    def designs(self) -> list[int]: ...
    @property
    def values(self) -> list[float]: ...
    @property
    def lines(self) -> list[int]: ...
    @property
    def places(self) -> list[int] | None: ...
    @property
    def notes(self) -> list[str]: ...


def _in_order(table: Observations, terms: Terms, notes: list[str]) -> Runs:
    """Each design's values by their run numbers, or else in the order of the rows."""
    designs, values, size = np.array(table.designs, int), np.array(table.values), len(table.names)
    places = np.arange(len(values)) if table.places is None else np.array(table.places, int)
    order = np.lexsort((places, designs))
    ends = np.bincount(designs, minlength=size).cumsum()[:-1]
    series = np.split(values[order], ends)
    if terms.common:
        for design, own in enumerate(np.split(places[order], ends)):
            made, series[design] = series[design], np.full(own.max(initial=-1) + 1, np.nan)
            series[design][own] = made
    elif looks_sorted(series):
        notes.append(
            "the runs are sorted by value, so they were shuffled; keep them in the order in which they were made"
        )
        series = list(map(np.random.default_rng(terms.seed).permutation, series))
    runs = Runs(size, terms.minimize)
    for design, own in enumerate(series):
        runs.begin(design, own)
    return runs


def advise(
    table: Observations,
    more: int,
    minimize: bool,
    policy: str,
    family: Family,
    seed: int,
    paired: bool = False,
    goal: Goal | None = None,
) -> tuple[Selection, list[int]]:
    """The current result, and how many of `more` runs each design should get [K]; none once it is certified.

    The choices are those of a `Study` that has these observations and is asked for one batch.
    """
    more, seed = whole_number("--add", more, 0, MAX_BATCH), whole_number("seed", seed, 0, MAX_SEED)
    rule = resolve(policy, family, len(table.names), paired or goal is not None)
    # The number of runs enters the seed, so that a randomised policy does not repeat its draws.
    allocator = Allocator(rule, family, minimize, derive_seed(seed, len(table.values)))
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
    terms = Terms(family, minimize, seed, paired, paired, reads_pairs(rule), goal)
    standing = Standing(moments, _in_order(table, terms, table.notes), terms)
    for design in np.flatnonzero((standing.verdict.shared.count == 0) & (moments.counts > 1) & paired)[:1]:
        raise InputError(
            f"designs {table.names[standing.leader]!r} and {table.names[design]!r} have no replication number or seed "
            "in common; leave out --paired"
        )
    more = 0 if goal and standing.verdict.certified else more
    chosen, _ = allocator.choose(standing, moments.counts, len(values) + more, 0, more, None)
    return summarize(table.names, standing), np.bincount(np.array(chosen, int), minlength=len(table.names)).tolist()
