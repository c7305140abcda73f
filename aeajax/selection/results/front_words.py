"""How a report speaks of a front."""

import decimal
import itertools
import math
from collections.abc import Iterable

import numpy as np

from aeajax._output import printable, rounded
from aeajax.evidence.guarded import is_lopsided
from aeajax.evidence.holds import Reason
from aeajax.selection.results import likelihood, remedies, report, sureness
from aeajax.selection.results.front_findings import FrontFindings
from aeajax.selection.results.phrases import chance, figure, listed, name_of
from aeajax.selection.state.records import Record

_PLAIN = 2.0  # the standard errors from which a step is more than noise
_NAMED = 5


def _names(found: FrontFindings) -> list[str]:
    return [printable(name)[:60] for name in found._objectives]


def _and(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _amounts(found: FrontFindings, amounts: Iterable[float]) -> str:
    each = zip(amounts, found._objectives, _names(found), strict=True)
    return _and(f"{amount:g}{found._scale.unit(output)} in {name}" for amount, output, name in each)


def _misplaced(found: FrontFindings) -> tuple[float, float]:
    """How many of the chosen designs are expected not to belong, and how many of the others to belong."""
    chances, chosen = found.probability_best, found.chosen_indices
    return float((1 - chances[chosen]).sum()), float(np.delete(chances, chosen).sum())


def _is_blurred(found: FrontFindings) -> bool:
    """Whether so many designs may be misplaced that the front says little."""
    return not sum(_misplaced(found)) <= max(0.5, len(found.chosen_indices) / 4)


def _opening(found: FrontFindings) -> list[str]:
    now, count = found._assessment, len(found.chosen_indices)
    is_unclear = not found.certified and (now.is_void or bool(_odd(found)) or _is_blurred(found))
    if not count:
        return [report.UNCLEAR * is_unclear + report.none_feasible(found)]
    each = zip(_names(found), now.description.compared, strict=True)
    subject = _and(f"{'least' if own.minimize else 'most'} {name}" for name, own in each)
    if limits := report.limits_of(found):
        subject += f", among those that {'meet' if now.proof.is_safe and not now.by_model else 'seem to meet'} {limits}"
    basis = "the model" if now.by_model else "paired means" if now.selects_pairs else "their means"
    return [
        f"{report.UNCLEAR * is_unclear}Front for {subject}: {count:,} of {len(found.designs):,} designs (by {basis} "
        f"after {found.counts.sum():,} runs{', stopped early' * found.stopped_early})"
    ]


def _gaps_tell(found: FrontFindings) -> bool:
    """Whether each gap is small beside the tolerance, or beside the length of the front."""
    lengths = np.ptp(found._figures[0][:, found.chosen_indices], axis=1)
    return bool((found._assessment.proof.gaps <= np.maximum(3 * found._tolerances, lengths / 4)).all())


def _facts(found: FrontFindings) -> list[str]:
    now, limits = found._assessment, found._assessment.question.limits
    if not found.chosen_indices and limits and found.certified:
        return [limits.words.empty]
    facts, gaps = [], now.proof.gaps
    if found.chosen_indices and now.proof.is_safe:
        has_slack = any(limit.slack for limit in found._limits)
        facts = [f"these meet the limits{' to within their slack' * has_slack}"] * bool(limits)
        others = "design" + f" that meets them{' with the slack to spare' * has_slack}" * bool(limits)
        if not gaps.any():
            facts.append(f"every other {others} is matched or beaten by one of these, and none of these is beaten")
        elif found.certified or _gaps_tell(found):
            within = _amounts(found, (rounded(gap, 3, decimal.ROUND_UP) for gap in gaps))
            facts.append(
                f"every {others} is matched by one of these to within {within}, and none of these is beaten by more "
                "than that on every output"
            )
    out = int((~now.proof.contenders).sum()) * (not found.certified)
    return facts + [f"{out:,} of {len(now.counts):,} designs {'are' if out > 1 else 'is'} ruled out"] * bool(out)


def _proved(found: FrontFindings) -> list[str]:
    claim = f" to within {_amounts(found, found._tolerances)}" if found._tolerances.any() else " as the front"
    status = ("Certified" if found.certified else "Not certified") + claim * bool(found.chosen_indices)
    if not (facts := _facts(found)):
        return [f"{status}. With {sureness.level(found)}, these runs rule out no design."]
    rivals = [name_of(found, design) for design in found._others if found._contenders[design]]
    named = listed(rivals) if len(rivals) <= _NAMED else f"{len(rivals):,} more designs; see the shortlist"
    remaining = [f"Not ruled out: {named}."] * bool(rivals)
    return [f"{status}. Proved with {sureness.level(found)}: {'; '.join(facts)}.", *remaining]


def _odd(found: FrontFindings) -> list[str]:
    """The noisy objectives in which some design's mean goes by a few extreme runs, or by runs that are mostly equal."""

    def is_odd(record: Record) -> bool:
        varied = (
            np.asarray(own)
            for own, squares in zip(record.observed.values, record.observed.moments.squares, strict=True)
            if squares
        )
        is_mostly_one = (np.unique(own, return_counts=True)[1].max() > max(0.75 * len(own), 5) for own in varied)
        return bool(is_lopsided(record.runs.alone()).any()) or any(is_mostly_one)

    return [name for name, record in zip(_names(found), found._assessment.records, strict=False) if is_odd(record)]


def _likely(found: FrontFindings) -> list[str]:
    chances, chosen, (surplus, missing) = found.probability_best, found.chosen_indices, _misplaced(found)
    if np.isnan(surplus + missing):
        return []
    if not chosen:
        ours = f"no design meets the limits, with probability {chance(np.prod(1 - found.probability_feasible), 2)}"
    elif surplus < 0.01 and len(chosen) > 1:
        ours = f"each of these is on the front with probability {chance(chances[chosen].min(), 2)}"
    elif surplus + missing < 0.5:
        weakest = chosen[int(chances[chosen].argmin())]
        least = ", the least sure," * (len(chosen) > 1)
        ours = f"{name_of(found, weakest)}{least} is on the front with probability {chance(chances[weakest], 2)}"
    elif _is_blurred(found) and surplus >= 2:
        ours = (
            f"on average, {surplus:.1f} of these do not belong on the front. Lucky designs hide others, so many more "
            "may belong than P(front) suggests"
        )
    else:
        ours = f"on average, {surplus:.1f} of these do not belong on the front, and {missing:.1f} of the others do"
    maybe = [
        f"{name_of(found, design)} ({chance(chances[design], 2)}{', not yet run' * (not found.counts[design])})"
        for design in found._hopefuls
    ]
    doubt = "".join(f" But {name} is far from normal, so that may be much too sure." for name in _odd(found)[:1])
    return [f"{likelihood.opening(found)}{ours}.{doubt}", *[f"May yet belong: {listed(maybe, _NAMED)}."] * bool(maybe)]


def _way_on(found: FrontFindings) -> list[str]:
    now = found._assessment
    if found.certified:
        return []
    if now.hold and (now.description.goal or now.hold.reason is Reason.CONSTANT):
        line = str(remedies.held_back(found))
    elif not now.proof.is_safe:
        unsafe = listed([name_of(found, design) for design in now.members[now.proof.unsafe].tolist()], _NAMED)
        line = f"More runs are needed to show that these meet the limits: {unsafe}."
        line += " If one lies right on a limit, only a slack can settle that." * (
            not all(limit.slack for limit in found._limits)
        )
    elif found._tolerances.any() or not found.chosen_indices:
        line = "More runs would help, but these do not show how many."
    else:
        line = "A proof takes more runs, and very many for designs that are nearly level. A tolerance would limit that."
    return [line, *remedies.hints(found)]


WORDING = report.Wording(_opening, _proved, _likely, _way_on)


def _with_error(value: float, error: float, *, sign: str = "") -> str:
    """A figure, to the second digit of its error. Where no error is known it has four digits."""
    if not error > 0:
        return figure(value, f"{sign}.{14 if error == 0 else 4}g")
    places = 1 - math.floor(math.log10(error))
    if not -9 < places < 9:
        return f"{value:{sign}.{int(np.clip(places + math.log10(abs(value) or 1) + 1, 2, 15))}g} ± {error:.2g}"
    return " ± ".join(f"{round(x, places):{s}.{max(places, 0)}f}" for x, s in ((value, sign), (error, "")))


def _price(steps: np.ndarray, errors: np.ndarray) -> str:
    """What one unit of the second objective costs in the first."""
    if not (abs(steps) > _PLAIN * errors).all():
        return "unclear"
    price = abs(steps[0] / steps[1])
    return _with_error(price, price * float(np.hypot(*(errors / steps))) or math.nan)


def _prices(found: FrontFindings) -> dict[int, str]:
    """The price of the step to each design of the front. Under a model, both its ends need runs of their own."""
    now, ends = found._assessment, itertools.pairwise(found.chosen_indices)
    is_few = found.counts < (now.model.own_runs if now.by_model else 0)
    return {to: "few runs" if is_few[start] or is_few[to] else _price(*found._steps[to]) for start, to in ends}


def columns(found: FrontFindings, designs: list[int]) -> dict[str, list[str]]:
    """The table of these designs. A design of the front has its place on it, and the step from the one before."""
    (means, errors), names, scale, chosen = found._figures, _names(found), found._scale, found.chosen_indices
    places = {design: str(place) for place, design in enumerate(chosen, 1)}
    steps = found._steps
    shown = {
        "design": [found.names[i] for i in designs],
        "front": [places.get(i, "") for i in designs],
        "runs": [f"{found.counts[i]:,}" for i in designs],
    }
    headings = [name + scale.unit(output, " ({})") for name, output in zip(names, found._objectives, strict=True)]
    for n, heading in enumerate(headings):
        heading = f"{heading} by the model" if found._assessment.by_model else f"mean {heading}"
        shown[heading] = [_with_error(means[n, i], errors[n, i]) for i in designs]
    for n, name in enumerate(names if steps else ()):
        shown[f"step in {name}"] = [_with_error(*steps[i][:, n], sign="+") if i in steps else "" for i in designs]
    if len(names) == 2 and steps:
        prices = _prices(found)
        shown[" per ".join(headings)] = [prices.get(i, "") for i in designs]
    shown["P(front)"] = [chance(found.probability_best[i], 2) for i in designs]
    return shown | {
        heading: column
        for heading, column in (report.limit_columns(found, designs) | report.running_columns(found, designs)).items()
        if heading not in shown
    }
