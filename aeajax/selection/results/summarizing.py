"""From an assessment to its result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax.selection.results.findings import standard_errors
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
    (counts, means, _), kind = history.observed.moments, TradeOff if now.description.objectives else Selection
    has_best = len(now.chosen) == 1 or (now.chosen and kind is Selection)
    best, values = (
        int(history.active[now.chosen[0]]) if has_best else None,
        tuple(map(np.asarray, history.observed.values)),
    )
    figures = counts.astype(int), np.where(counts > 0, means, np.nan), standard_errors(history.observed.moments), values
    return kind(
        tuple(designs),
        best,
        *figures,
        now.description.minimize,
        stopped_early,
        now,
        history,
        names,
        Scale(now.description.is_timed),
    )
