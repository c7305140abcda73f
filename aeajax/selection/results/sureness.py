"""How sure a selection is, in words. A figure is given only where it tells the reader something."""

import decimal
import math

import numpy as np

from aeajax._output import printable, rounded
from aeajax.selection.results.findings import Findings

_NAMED = 8
_ONE_LOOK = " If the runs were fixed beforehand and you will make no more, --one-look gives the classical answer."


def name_of(selection: Findings, design: int) -> str:
    return printable(selection.names[design])[:60]


def level_of(selection: Findings) -> str:
    is_final, has_retired = (
        selection._assessment.reading.basis.one_look,
        len(selection._history.active) < len(selection.designs),
    )
    level = f"{100 * selection.confidence:.10g}% confidence" + " (classical, for one look at fixed runs)" * is_final
    return level + " and leaving out the retired designs" * has_retired


def bound_of(selection: Findings) -> str:
    gap = selection._scale.difference(rounded(selection.gap, 3, decimal.ROUND_UP))
    return selection._assessment.reading.question.words.bounded.format(gap)


def listed(names: list[str]) -> str:
    return "; ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)


def gap_tells(selection: Findings) -> bool:
    """Whether the gap is small beside the spread of the means, the noise of one run, or the tolerance."""
    counts, means, squares = selection._assessment.observed.moments
    noise = math.sqrt(np.median(squares / np.maximum(counts - 1, 1)))
    return bool(selection.gap <= max(np.ptp(means[counts > 0]), noise, 3 * selection.tolerance))


def _forecast_tells(selection: Findings) -> bool:
    """Whether every open pair's lead, with the tolerance, is known to within a half. The runs go with its square."""
    verdict, leads = selection._assessment.verdict, np.maximum(selection._assessment.pair_leads, 0)
    errors = np.sqrt(verdict.shared.squares) / np.maximum(verdict.shared.count, 1)
    is_known = np.minimum(errors, leads) <= (leads + selection.tolerance) / 2
    return math.isfinite(selection.runs_needed) and bool(is_known[verdict.ceilings > selection.tolerance].all())


def _way_on(selection: Findings) -> str:
    now = selection._assessment
    if _forecast_tells(selection):
        runs = max(1, rounded(selection.runs_needed, 1, decimal.ROUND_UP))
        return f"A certificate would take roughly {runs:,.0f} more run{'s' * (runs > 1)}."
    if now.counts.min() < 10 and not gap_tells(selection):
        return "More runs would help: try at least 10 of each design."
    if selection.tolerance:
        return "More runs would help, but these do not show how many."
    return "The leading designs are too close to say how many runs would part them. A tolerance would limit that."


def sureness(selection: Findings) -> list[str]:
    now, tolerance, level, bound = selection._assessment, selection.tolerance, level_of(selection), bound_of(selection)
    says, is_final = now.reading.question.words, now.reading.basis.one_look
    rivals = [name_of(selection, i) for i in selection._shortlisted[selection.top :]]
    if not is_final and not any(map(len, selection.observations)):
        return ["Summaries give a guarantee only with --one-look, for runs that were fixed beforehand."]
    claim = (
        f"within {selection._scale.difference(tolerance)} of the {says.goal}" if tolerance else f"as the {says.goal}"
    )
    remaining = [f"Not ruled out: {listed(rivals)}."] * bool(rivals)
    if selection.certified:
        return [f"Certified {claim}. With {level}, {bound + '.' if rivals else says.alone}", *remaining]
    if gap_tells(selection):
        lines = [f"Not certified {claim}. With {level}, {bound}.", *remaining]
    elif len(rivals) + selection.top < len(now.counts):
        lines = [f"Not certified {claim}. With {level}, only some designs are ruled out.", *remaining]
    elif is_final:
        lines = [f"Not certified {claim}. With {level}, these runs rule out no design."]
    else:
        lines = ["It is too early to be sure: these runs rule out no design."]
    is_small_table = now.numbers is None and now.counts.min() < 10 and not now.reading.basis.bounds
    return lines if is_final else [*lines, _way_on(selection) + _ONE_LOOK * bool(is_small_table)]
