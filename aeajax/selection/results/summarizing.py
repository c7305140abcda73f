"""From an assessment to its result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax.selection.results.scale import Scale
from aeajax.selection.results.selection import Selection
from aeajax.selection.results.trade_off import TradeOff
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.ledger import History


def summarize(
    designs: Sequence[Any], now: Assessment, stopped_early: bool, names: Sequence[str] | None, history: History
) -> Selection:
    """The result, from an assessment that no later run will change."""
    if not now.has_result:
        failures = [f"; one failed: {message}" for messages in history.messages for message in messages if message]
        top = now.description.top
        lack = f"fewer than {top} designs have a run" if now.counts.any() else "no run has finished"
        raise InputError(f"there is no result yet, as {lack}{''.join(failures[:1])}")
    now = now.reported()
    asked, runs = now.description, history.observed.moments
    has_best = len(now.chosen) == 1 if asked.objectives else bool(now.chosen)
    best = int(history.active[now.chosen[0]]) if has_best else None
    values = tuple(map(np.asarray, history.observed.values))
    figures = runs.count.astype(int), np.where(runs.count > 0, runs.mean, np.nan), runs.standard_errors, values
    kind, scale = TradeOff if asked.objectives else Selection, Scale(asked.is_timed)
    return kind(tuple(designs), best, *figures, asked.minimize, stopped_early, now, history, names, scale)
