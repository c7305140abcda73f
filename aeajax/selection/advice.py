"""Which runs to make next, given each design's runs so far."""

import numpy as np

from aeajax._checks import MAX_SEED, InputError, checked_top, whole_number
from aeajax.evidence.assumptions import looks_sorted
from aeajax.evidence.goal import Goal
from aeajax.evidence.runs import Runs
from aeajax.families.base import Family
from aeajax.policies.names import reads_pairs, resolve
from aeajax.selection.allocator import Allocator
from aeajax.selection.moments import Moments
from aeajax.selection.result import Selection, summarize
from aeajax.selection.standing import Standing, Terms
from aeajax.selection.trial import derive_seed

MAX_BATCH = 1_000_000


def _in_order(series: list[np.ndarray], places: list[np.ndarray] | None, terms: Terms, notes: list[str]) -> Runs:
    if places is None and looks_sorted(series):
        notes.append(
            "the runs are sorted by value, so they were shuffled; keep them in the order in which they were made"
        )
        series = list(map(np.random.default_rng(terms.seed).permutation, series))
    runs = Runs(len(series), terms.minimize)
    for design, values in enumerate(series):
        if places is not None:
            values, made = np.full(places[design].max(initial=-1) + 1, np.nan), values
            values[places[design]] = made
        runs.begin(design, values)
    return runs


def plan_batch(
    names: list[str],
    moments: Moments,
    places: list[np.ndarray] | None,
    more: int,
    policy: str,
    family: Family,
    minimize: bool,
    seed: int,
    goal: Goal | None,
    top: int,
    notes: list[str],
) -> tuple[Selection, np.ndarray]:
    """The current result, and how many of `more` runs each design should get [K]; none once it is certified.

    The choices are those of a `Study` that has these observations and is asked for one batch. `places`
    has the run numbers, if runs are paired.
    """
    more, seed = whole_number("--add", more, 0, MAX_BATCH), whole_number("seed", seed, 0, MAX_SEED)
    paired, made = places is not None, int(moments.counts.sum())
    top = checked_top(top, len(names))
    rule = resolve(policy, family, len(names), paired or goal is not None, top)
    if (goal or reads_pairs(rule)) and made > sum(map(len, moments.values)):
        raise InputError("a tolerance and pairing need the runs themselves, not their summaries")
    # The number of runs enters the seed, so that a randomised policy does not repeat its draws.
    allocator = Allocator(rule, family, minimize, derive_seed(seed, made))
    terms = Terms(family, minimize, seed, paired, paired, reads_pairs(rule), goal, top)
    standing = Standing(moments, _in_order(list(map(np.asarray, moments.values)), places, terms, notes), terms)
    if paired:
        apart = (standing.verdict.shared.count == 0) & np.tile(moments.counts > 1, top)
        for row, design in np.argwhere(apart.reshape(top, -1))[:1]:
            raise InputError(
                f"designs {names[standing.chosen[row]]!r} and {names[design]!r} have no replication number or seed in "
                "common; leave out --paired"
            )
    more = 0 if goal and standing.verdict.certified else more
    chosen, _ = allocator.choose(standing, moments.counts, made + more, 0, more, None)
    return summarize(names, standing), np.bincount(np.array(chosen, int), minlength=len(names))
