"""How a report speaks of gains over a baseline, and of the ratios of timed commands."""

import decimal
import math
from collections.abc import Iterable

import numpy as np

from aeajax._output import rounded
from aeajax.selection.results import sureness
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import figure, name_of

_RIVALS = 3


def _ends(low: float, high: float, digits: int = 3) -> tuple[float, float]:
    return rounded(low, digits, decimal.ROUND_FLOOR) + 0.0, rounded(high, digits, decimal.ROUND_CEILING) + 0.0


def _range(ends: Iterable[float], unit: str = "") -> str:
    """An interval, rounded outwards; or nothing if it is not finite."""
    low, high = ends
    return " to ".join(f"{end:g}{unit}" for end in _ends(low, high)) if math.isfinite(high - low) else ""


def _times(ratio: float, low: float, high: float) -> str:
    """A ratio with its interval, in enough digits to show its distance from 1."""
    digits = int(np.clip(2 - math.floor(math.log10(abs(ratio - 1) or 1)), 3, 6))
    ends = "{:g} to {:g}".format(*_ends(max(low, 0), high, digits)) if math.isfinite(high - low) else "no interval yet"
    return f"{ratio:#.{digits}g} times as fast".replace(". ", " ") + f" as {{}} ({ends})"


def _speeds(selection: Findings) -> list[str]:
    """The leader's speed beside that of the next few designs."""
    if (ratios := selection._time_ratios) is None or selection.best_index is None:
        return []
    rivals = [design for design in selection._ranking[1:] if np.isfinite(ratios[0, design])][:_RIVALS]
    each = [_times(*ratios[:, design]).replace("{}", name_of(selection, design), 1) for design in rivals]
    leader = name_of(selection, selection.best_index)
    level = f" The intervals hold with {sureness.level(selection)}." * bool(np.isfinite(ratios[2, rivals]).any())
    return [f"{leader} is {'; '.join(each)}.{level}"] * bool(each)


def _over_baseline(selection: Findings) -> list[str]:
    if (baseline := selection._history.description.baseline) is None or (best := selection.best_index) is None:
        return []
    name, leader = f"the baseline {name_of(selection, baseline)}", name_of(selection, best)
    if best == baseline:
        return [f"The leader is {name} itself."]
    if np.isnan(selection.gains[best]):
        return [
            f"Nothing can be said of {name}, as it {'was retired' if selection.retired[baseline] else 'has no run'}."
        ]
    gain, scale = selection.gains[best], selection._scale
    units = _range(selection.gain_intervals[best], scale.unit())
    percent = _range(selection.percent_gain_intervals[best], "%")
    amounts = [f"{gain:.3g}{scale.unit()}" + f" ({units})" * bool(units)] * (not scale.is_log)
    if np.isfinite(share := selection.percent_gains[best]):
        amounts.append(f"{share:.3g}%" + f" ({percent or 'no interval yet'})" * bool(units))
    verdict = "shown to beat" if selection.beats_baseline else "not shown to beat"
    if selection.gain_intervals[best, 1] < 0:
        verdict = "shown to have a worse mean than"
    elif selection._shortlisted == [best] and not (selection.beats_baseline or selection.constraints):
        verdict = "proved the best, though the stricter test of gains does not yet show it to beat"
    bounded = f" The intervals hold with {sureness.level(selection)}." if units else " The runs give no interval yet."
    if selection.beats_baseline and not selection._assessment.proof.is_safe:
        bounded += " It is not shown to meet the limits."
    if not selection.feasible[baseline]:
        bounded += " The baseline seems to break a limit."
    return [f"{leader} is {verdict} {name}. Its gain is {', or '.join(amounts)}.{bounded}"]


def lines(selection: Findings) -> list[str]:
    """The lines on speeds and on the baseline, if the study has either."""
    return _speeds(selection) + _over_baseline(selection)


def columns(selection: Findings, designs: list[int]) -> dict[str, list[str]]:
    """The columns of those figures."""
    shown, baseline = {}, selection._history.description.baseline

    def cells(values: np.ndarray, form: str, unit: str, intervals: np.ndarray, own: int | None) -> list[str]:
        ranges = (_range(intervals[i], unit) for i in designs)
        each = zip(designs, ranges, strict=True)
        return [
            ""
            if i == own
            else figure(values[i], form) + unit * bool(np.isfinite(values[i])) + f" ({ends})" * bool(ends)
            for i, ends in each
        ]

    if (ratios := selection._time_ratios) is not None:
        shown["times as long"] = cells(ratios[0], "#.3g", "", ratios[1:].T.clip(0), selection._leading[0])
    if baseline is not None:
        if not selection._scale.is_log:
            shown["gain"] = cells(selection.gains, "+.3g", "", selection.gain_intervals, baseline)
        percents = cells(selection.percent_gains, "+.3g", "%", selection.percent_gain_intervals, baseline)
        shown["gain in %"] = ["baseline" if i == baseline else cell for i, cell in zip(designs, percents, strict=True)]
    return shown
