"""Each design's gain over one other, in units and as a fraction, with intervals that hold at every moment."""

import dataclasses
from typing import NamedTuple

import numpy as np

from aeajax.evidence.goal import Goal
from aeajax.evidence.levels import seems_signed, size_bounds
from aeajax.evidence.proof import Proof, untested
from aeajax.selection.state.assessment import Assessment
from aeajax.theory.questions import ranking


class Gains(NamedTuple):
    """Estimates, lower bounds and upper bounds [3, K]. A gain is positive for a better design, in either direction.

    Attributes:
        fractions: Of the size of the other design's mean.
    """

    units: np.ndarray
    fractions: np.ndarray


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def gains_over(now: Assessment, anchor: int, is_fixed: bool, is_log: bool) -> Gains:
    """The gains over an active design. Unless that was fixed beforehand, the level allows for its being any.

    The claims are both ends of each difference, and both ends of the anchor's mean.
    """
    runs, designs = now.runs, len(now.counts)
    certifier = dataclasses.replace(now.certifier, laws=now.certifier.laws[:1])
    table = ranking(1).claims(np.asarray(anchor), now.counts)
    table, sides = table._replace(rivals=designs * (2 if is_fixed else designs + 1)), table.leaders
    assert sides is not None
    verdict = certifier(Goal(0.0, now.verdict.goal.confidence), table, [now.sample(0, sides)])
    verdict = verdict.changed(untested) if now.is_void else verdict.on_all_runs()
    count, mean, _ = now.observed.moments
    leads = runs.contrast(sides).lead if now.description.common else runs.sign * (mean[anchor] - mean)
    units = np.vstack([0.0 - leads, Proof(verdict, np.arange(designs) == anchor).ranges.T])
    units[:, sides.fewer(count) == 0] = np.nan
    if is_log:
        return Gains(units, runs.sign * np.expm1(runs.sign * units))
    least, most = size_bounds(certifier, now.sample(0, None, True), anchor, float(verdict.threshold))
    # A time is above 0, however noisy its mean.
    has_size = least > 0 or now.description.is_timed or seems_signed(now.observed.moments)[anchor]
    size = np.full(designs, abs(mean[anchor]) if has_size else np.nan)
    if now.description.common and not runs.regresses:
        # A gain is then of the shared runs alone, whose level may be another. The bounds take in both levels.
        size, whole = np.where(has_size, abs(runs.against(sides).anchor), np.nan), size
        least, most = least * np.fmin(size / whole, 1), most * np.fmax(size / whole, 1)
    gain, low, high = units
    ends = (
        np.where(end == 0, 0, end / np.where(is_out, least, most)) for end, is_out in ((low, low < 0), (high, high > 0))
    )
    fractions = np.vstack([gain / size, *ends])
    fractions[1:, ~np.isfinite(fractions[0])] = np.nan
    fractions[1:] = np.where(np.isinf(units[1:]), units[1:], fractions[1:])
    return Gains(units, fractions)
