"""What a report says is proved, and what it would take to prove more. It gives only figures that tell something."""

import decimal
import math

import numpy as np

from aeajax._output import rounded
from aeajax.selection.results import likelihood, remedies
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import listed, name_of

_ONE_LOOK = " If the runs were fixed beforehand and you will make no more, --one-look gives the classical answer."


def level(selection: Findings) -> str:
    history, is_final = selection._history, selection._assessment.description.one_look
    is_out = {"retired": bool(history.retired - {*history.active.tolist()}), "dropped": bool(history.dropped)}
    out = " and the ".join(kind for kind, has_some in is_out.items() if has_some)
    stated = f"{100 * selection.confidence:.10g}% confidence" + " (classical, for one look at fixed runs)" * is_final
    return stated + f" and leaving out the {out} designs" * bool(out)


def _gap_tells(selection: Findings) -> bool:
    """Whether the gap is small beside the spread of the means, the noise of one run, or the tolerance."""
    counts, means, squares = selection._assessment.observed.moments
    noise = math.sqrt(np.median(squares / np.maximum(counts - 1, 1)))
    return bool(selection.gap <= max(np.ptp(means[counts > 0]), noise, 3 * selection.tolerance))


def _forecast_tells(selection: Findings) -> bool:
    """Whether every open pair's lead, with the tolerance, is known to within a half. The runs go with its square."""
    now = selection._assessment
    if now.proof.pairs is None or not math.isfinite(selection.runs_needed):
        return False
    shared, leads, (is_open,) = (
        now.proof.pairs.shared,
        np.maximum(now.pair_leads, 0),
        now.proof.verdict.open_ways(selection.tolerance),
    )
    errors = np.sqrt(shared.squares) / np.maximum(shared.count, 1)
    return bool((np.minimum(errors, leads) <= (leads + selection.tolerance) / 2)[is_open].all())


def _facts(selection: Findings, rivals: list[int]) -> list[str]:
    """All that is proved and worth saying."""
    says, proof, facts = selection._words, selection._assessment.proof, []
    if says.empty and not selection.chosen_indices:
        facts = [says.empty] * selection.certified
    elif proof.is_safe or not says.premise:
        facts = [says.premise] * bool(says.premise)
        if selection.certified and not rivals:
            return [*facts, says.alone]
        if selection.certified or _gap_tells(selection):
            return [
                *facts,
                says.bounded.format(selection._scale.difference(rounded(selection.gap, 3, decimal.ROUND_UP))),
            ]
    out = int((~proof.contenders).sum()) * (not selection.certified)
    return facts + [f"{out:,} of {len(proof.contenders):,} designs {'are' if out > 1 else 'is'} ruled out"] * bool(out)


def proved(selection: Findings) -> list[str]:
    """The lines on what the promise covers."""
    says, tolerance, chosen = selection._words, selection.tolerance, selection.chosen_indices
    if not selection._assessment.description.one_look and not any(map(len, selection.observations)):
        return ["Summaries give a guarantee only with --one-look, for runs that were fixed beforehand."]
    rivals = [design for design in selection._shortlisted if design not in chosen]
    claim = says.within.format(selection._scale.difference(tolerance)) if tolerance else says.certified
    claim = says.within.format(percent) if (percent := selection._assessment.description.percent) else claim
    status = ("Certified" if selection.certified else "Not certified") + f" {claim}" * bool(chosen or not says.empty)
    if not (facts := _facts(selection, rivals)):
        return [f"{status}. With {level(selection)}, these runs rule out no design."]
    remaining = f"Not ruled out: {listed([name_of(selection, design) for design in rivals])}."
    return [f"{status}. Proved with {level(selection)}: {', and '.join(facts)}.", *[remaining] * bool(rivals)]


def _more_runs(selection: Findings) -> str:
    now, says = selection._assessment, selection._words
    if says.premise and selection.chosen_indices and not now.proof.is_safe:
        remedy = " If it lies right on a limit, only a slack can settle that."
        return f"More runs are needed to show that {says.premise}." + remedy * (
            not all(each.slack for each in selection._limits)
        )
    if _forecast_tells(selection):
        runs = max(1, rounded(selection.runs_needed, 1, decimal.ROUND_UP))
        return f"A certificate would take roughly {runs:,.0f} more run{'s' * (runs > 1)}."
    if now.counts.min() < 10 and not _gap_tells(selection):
        return "More runs would help: try at least 10 of each design."
    if selection.tolerance or selection.constraints or now.description.percent:
        return "More runs would help, but these do not show how many."
    return "The leading designs are too close to say how many runs would part them. A tolerance would limit that."


def way_on(selection: Findings) -> list[str]:
    """Why there is no certificate, and what would give one."""
    now, asked = selection._assessment, selection._assessment.description
    if selection.certified or not (asked.one_look or any(map(len, selection.observations))):
        return []
    why = "A proof takes more runs than that estimate, as it must hold whatever the true means are"
    why += "." if asked.one_look else ", and however often you look."
    lines = [why] * (likelihood.answer_chance(selection) >= likelihood.CLEAR and not now.hold)
    if asked.one_look:
        return lines
    is_small_table = asked.is_table and now.counts.min() < 10 and not (asked.bounds or asked.limits or asked.known)
    held = remedies.held_back(selection)
    return [*lines, (held or _more_runs(selection)) + _ONE_LOOK * bool(is_small_table), *remedies.hints(selection)]
