"""Which runs to make next, given each design's runs so far."""

from collections.abc import Sequence

import numpy as np

from aeajax._checks import InputError, whole_number
from aeajax.evidence.assumptions import Fault, first_fault
from aeajax.evidence.runs import Runs
from aeajax.evidence.series import Series
from aeajax.parts import Use
from aeajax.policies.names import is_default
from aeajax.selection.description import Description
from aeajax.selection.results.selection import Selection
from aeajax.selection.results.summarizing import summarize
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.baseline import next_runs
from aeajax.selection.state.faults import courses
from aeajax.selection.state.learner import allocator_for
from aeajax.selection.state.ledger import History
from aeajax.selection.state.records import Record
from aeajax.selection.trial import derive_seed
from aeajax.theory.questions.best import OneLeader

MAX_BATCH = 1_000_000
_UNLIKE = 4.0  # standard errors


def _shares_typical_runs(runs: Runs) -> bool:
    """Whether the busiest design's mean over the runs that it shares with each other one is near its whole mean."""
    count, mean, squares = (own[runs.busiest] for own in runs.moments)
    shared = runs.against(OneLeader(runs.busiest))
    variances = squares / max(count - 1, 1) * (1 / np.maximum(shared.count, 1) - 1 / max(count, 1))
    is_part = (shared.count > 0) & (shared.count < count)
    return not (is_part & ((shared.anchor - mean) ** 2 > _UNLIKE**2 * variances)).any()


def _record(description: Description, number: int, raw: Series, places: list[np.ndarray] | None) -> Record:
    """An output's record. Where paired runs drift or differ in kind, those that a pair does not share say nothing
    of its lead."""
    output, runs = description.outputs[number], Record.empty(description, number, len(raw.values)).runs
    observed = Series.of(list(map(output.measured, raw.values))) if output.is_derived else raw
    for design, values in enumerate(map(np.asarray, observed.values)):
        if places is not None:
            values, made = np.full(places[design].max(initial=-1) + 1, np.nan), values
            values[places[design]] = made
        runs.begin(design, values)
    if places is not None and runs.regresses and not output.limit and (runs.moments.count < runs.lengths.max()).any():
        drifts = first_fault(list(courses(raw, None)), common=True) is Fault.DRIFT
        runs.regresses = not drifts and _shares_typical_runs(runs)
    return Record(observed, runs, raw)


def plan_batch(
    names: list[str], outputs: Sequence[Series], places: list[np.ndarray] | None, more: int, asked: Description
) -> tuple[Selection | None, np.ndarray]:
    """The current result, and how many of `more` runs each design should get [K]; none once it is certified.

    The choices are those of a `Study` that has these runs of each output and is asked for one batch. `places` has the
    run numbers, if runs are paired. With factors, a table may have too few runs for a result.
    """
    more, counts = whole_number("--add", more, 0, MAX_BATCH), outputs[0].moments.count
    made, asked = int(counts.sum()), asked.replace(common=places is not None, is_table=True)
    uses = {Use.SUMMARIES: made > sum(map(len, outputs[0].values)), Use.ADD: more > 0}
    policy = asked.parts(asked.policy, len(names), uses).policy
    description = asked.replace(policy=policy.name, default=is_default(asked.policy))
    # The number of runs enters the seed, so that a randomised policy does not repeat its draws.
    allocator = allocator_for(policy, description.family, derive_seed(description.seed, made))
    allocator = allocator.serving(description, counts, more)
    records = tuple(_record(description, number, observed, places) for number, observed in enumerate(outputs))
    now = allocator.selecting(Assessment(description, records, allocator.reads_pairs), made + more, None)
    if description.common and not description.factors:
        for row, design in np.argwhere((now.sides.rows(now.runs.against(now.sides).count) == 0) & (counts > 1))[:1]:
            raise InputError(
                f"designs {names[np.ravel(now.sides.b)[row]]!r} and {names[design]!r} have no case, seed or "
                "replication number in common, so they cannot be compared in pairs; run both on the same ones"
            )
    now.check_percent()
    more = 0 if description.goal and now.has_result and now.proof.certified else more
    chosen, _ = next_runs(allocator, now, counts, made + more, 0, more, None)
    history = History(description, outputs[0], np.arange(len(names)), tuple({} for _ in names))
    result = (
        None if description.factors and more and not now.has_result else summarize(names, now, False, None, history)
    )
    return result, np.bincount(np.array(chosen, int), minlength=len(names))
