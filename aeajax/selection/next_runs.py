"""Which runs to make next, given each design's runs so far."""

import numpy as np

from aeajax._checks import MAX_SEED, InputError, checked_top, whole_number
from aeajax.evidence.basis import Basis
from aeajax.evidence.goal import Goal
from aeajax.evidence.limits import Output
from aeajax.evidence.runs import Runs
from aeajax.evidence.series import Series
from aeajax.families.base import Family
from aeajax.parts import Use, choose_parts
from aeajax.selection.results.selection import Selection, summarize
from aeajax.selection.state.allocator import Allocator
from aeajax.selection.state.assessment import Assessment, Reading
from aeajax.selection.state.ledger import History
from aeajax.selection.state.limited import Limited
from aeajax.selection.trial import derive_seed
from aeajax.theory.questions import Feasible, ranking

MAX_BATCH = 1_000_000


def _in_order(series: list[np.ndarray], places: list[np.ndarray] | None, minimize: bool) -> Runs:
    runs = Runs(len(series), minimize)
    for design, values in enumerate(series):
        if places is not None:
            values, made = np.full(places[design].max(initial=-1) + 1, np.nan), values
            values[places[design]] = made
        runs.begin(design, values)
    return runs


def plan_batch(
    names: list[str],
    observed: Series,
    places: list[np.ndarray] | None,
    more: int,
    policy: str,
    family: Family,
    minimize: bool,
    seed: int,
    goal: Goal | None,
    top: int,
    basis: Basis,
    outputs: tuple[Output, ...] = (),
) -> tuple[Selection, np.ndarray]:
    """The current result, and how many of `more` runs each design should get [K]; none once it is certified.

    The choices are those of a `Study` that has these observations and is asked for one batch. `places`
    has the run numbers, if runs are paired.
    """
    more, seed = whole_number("--add", more, 0, MAX_BATCH), whole_number("seed", seed, 0, MAX_SEED)
    paired, counts, question = places is not None, observed.moments.count, ranking(checked_top(top, len(names)))
    made, series = int(counts.sum()), list(map(np.asarray, observed.values))
    uses = {Use.STUDY: True, Use.SUMMARIES: made > sum(map(len, series))}
    uses |= {Use.ONE_LOOK: basis.one_look, Use.ADD: more > 0, Use.SET: top > 1}
    sought, asked = None if basis.one_look else goal, Feasible(()) if outputs else question
    parts = choose_parts(asked, policy, family, len(names), sought, shared_noise=paired, bounds=basis.bounds, uses=uses)
    # The number of runs enters the seed, so that a randomised policy does not repeat its draws.
    allocator = Allocator(parts.policy, family, derive_seed(seed, made))
    reading = Reading(
        question, family, minimize, seed, goal, paired, paired, allocator.reads_pairs or bool(outputs), basis, paired
    )
    runs = _in_order(series, places, minimize)
    now = Limited(observed, runs, reading, outputs=outputs) if outputs else Assessment(observed, runs, reading)
    now = allocator.selecting(now, made + more, None)
    if paired:
        for row, design in np.argwhere((now.verdict.leaders.rows(now.verdict.shared.count) == 0) & (counts > 1))[:1]:
            raise InputError(
                f"designs {names[now.chosen[row]]!r} and {names[design]!r} have no case, seed or replication number "
                "in common, so they cannot be compared in pairs; run both on the same ones"
            )
    more = 0 if goal and now.verdict.certified else more
    chosen, _ = allocator.choose(now, counts, made + more, 0, more, None)
    history = History(observed, np.arange(len(names)), tuple({} for _ in names))
    return summarize(names, now, False, None, history), np.bincount(np.array(chosen, int), minlength=len(names))
