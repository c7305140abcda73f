"""A selection in words and as a table."""

import decimal
import math
from typing import Any

import numpy as np

from aeajax._output import printable, rounded, table
from aeajax.selection.results import cautions, feasibility
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.sureness import name_of, sureness

_SHOWN = 20


def words(selection: Findings) -> Any:
    """How to speak of the answer."""
    return selection._assessment.reading.question.words


def _ratio(selection: Findings) -> list[str]:
    """For logarithms, the leader's ratio to the next design."""
    if not selection._scale.is_log or selection.top > 1 or selection.constraints:
        return []
    second = selection._ranking[1]
    ratio = np.exp(-selection.differences[second])
    return [f"Its geometric mean is {ratio:#.3g} times that of {name_of(selection, second)}."] * bool(ratio > 0)


def summary(selection: Findings) -> list[str]:
    """The first lines: the best design, what is guaranteed of it, and any warnings."""
    now, says = selection._assessment, words(selection)
    kind = "paired " * now.reading.selects_pairs + "geometric " * selection._scale.is_log
    basis = f"{'smallest' if selection.minimize else 'largest'} {kind}{says.means}"
    if now.own_scores is not None:
        basis = "the policy's choice"
    elif now.favoured is not None and now.certified is not None:
        basis = "certified"
    early = ", stopped early" * selection.stopped_early
    chosen = "; ".join(printable(selection.names[i]) for i in selection.chosen_indices)
    basis += f" after {selection.counts.sum():,} runs{early}"
    lines = [feasibility.headline(selection, basis) if selection.constraints else f"{says.title}: {chosen} ({basis})"]
    lines += _ratio(selection)
    void = f"nothing is guaranteed: {cautions.fault(selection)}"
    if now.is_void:
        lines.append(f"Not certified, and {void}.")
    else:
        lines += (feasibility.sureness if selection.constraints else sureness)(selection)
    return lines + [f"Warning: {warning}" for warning in cautions.warnings(selection) if warning != void]


def chance(probability: float, digits: int = 3) -> str:
    """An estimate is never shown as certain."""
    least = 10.0**-digits
    if least <= probability <= 1 - least or np.isnan(probability):
        return _figure(probability, f".{digits}f")
    return f"<{least:g}" if probability < least else f">{1 - least:g}"


def _figure(number: float, form: str) -> str:
    return "-" if np.isnan(number) else format(number, form)


def columns(selection: Findings, designs: list[int]) -> dict[str, list[str]]:
    """The table of these designs. A mean has as many digits as its standard error warrants."""

    def mean(index: int) -> str:
        value, error = selection.means[index], selection.standard_errors[index]
        digits = int(np.clip(np.log10(abs(value) / error) + 3, 4, 15)) if error > 0 and value else 10
        return _figure(value, f".{digits}g")

    scale = selection._scale

    def interval(low: float, high: float) -> str:
        ends = rounded(low, 3, decimal.ROUND_FLOOR), rounded(high, 3, decimal.ROUND_CEILING)
        return "[{:g}, {:g}]".format(*ends) if math.isfinite(high - low) else "-"

    shown = {
        "design": [selection.names[i] for i in designs],
        "runs": [f"{selection.counts[i]:,}" for i in designs],
        scale.objective: [mean(i) for i in designs],
        "std. error": [_figure(selection.standard_errors[i], ".3g") for i in designs],
        f"P({words(selection).goal})": [chance(selection.probability_best[i]) for i in designs],
    }
    if scale.is_log:
        shown[f"geometric mean{scale.unit(form=' ({})')}"] = [
            _figure(np.exp(selection.means[i]), ".4g") for i in designs
        ]
    for name, means in selection.constraint_means.items():
        shown[f"mean {printable(name)}{scale.unit(name, ' ({})')}"] = [_figure(means[i], ".4g") for i in designs]
    if selection.constraints:
        feasible, chances = selection.feasible, selection.probability_feasible
        shown["feasible"] = ["yes" if feasible[i] else "no" for i in designs]
        shown["P(feasible)"] = [chance(chances[i]) for i in designs]
    if selection.top > 1:
        chosen = set(selection.chosen_indices)
        shown["chosen"] = ["yes" * (i in chosen) for i in designs]
    if (failures := selection.failures).any():
        shown["failed"] = [f"{failures[i]:,}" + ", retired" * (i in selection._history.retired) for i in designs]
    if selection._compares and not selection.constraints:
        differences, intervals, best = selection.differences, selection.intervals, selection._leading[-1]
        title, form = ("ratio", "#.3g") if scale.is_log else ("difference", "+.3g")
        if scale.is_log:
            with np.errstate(over="ignore"):
                differences, intervals = np.exp(differences), np.exp(intervals)
        shown[title] = ["" if i == best else _figure(differences[i], form) for i in designs]
        shown["interval"] = ["" if i == best else interval(*intervals[i]) for i in designs]
    return shown


def as_table(shown: dict[str, list[str]]) -> str:
    return table(list(shown), zip(*shown.values(), strict=True))


def as_json(selection: Findings, extra: dict[str, list[Any]]) -> dict[str, Any]:
    """Plain data, with `extra` columns for the designs. What is unknown or infinite is None."""

    def finite(record: dict[str, Any]) -> dict[str, Any]:
        return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in record.items()}

    designs = [
        finite(record | {key: column[i] for key, column in extra.items()})
        for i, record in enumerate(selection.records())
    ]
    found: dict[str, Any] = {
        "best": None if selection.best_index is None else selection.names[selection.best_index],
        "designs": designs,
    }
    found["chosen"] = [selection.names[i] for i in selection.chosen_indices]
    found["shortlist"] = [selection.names[i] for i in selection._shortlisted]
    found |= {"constraints": selection.constraints} if selection.constraints else {}
    keys = "certified", "gap", "confidence", "tolerance", "runs_needed"
    return (
        found
        | finite({key: getattr(selection, key) for key in keys})
        | {"warnings": list(cautions.warnings(selection))}
    )


def page(selection: Findings) -> tuple[list[str], dict[str, list[str]], list[str]]:
    """The summary, the table of the leading designs, and a line for the rest."""
    order = selection._ranking
    rest = [f"... and {len(order) - _SHOWN:,} more; see .records()"] if len(order) > _SHOWN else []
    return summary(selection), columns(selection, order[:_SHOWN]), rest
