"""A selection in words and as a table."""

import decimal
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from aeajax._output import clipped, printable, table
from aeajax.evidence.assumptions import doubt
from aeajax.selection.results.findings import Findings

_SHOWN, _NAMED, _FAILING = 20, 8, 5
REPEATS = (
    "every design gave the same value in all its runs. If the simulator is meant to be random, it ignores its rng "
    "or seed and these figures mean nothing: draw from rng, or seed your own generator with int(rng.integers(2**31))"
)


def _rounded(number: float, digits: int, rounding: str) -> float:
    """A bound is rounded outwards, so that it stays one."""
    return float(decimal.Context(digits, rounding).create_decimal(f"{number:.12g}"))


def _about(runs: float) -> str:
    return f"about {_rounded(runs, 2, decimal.ROUND_UP):,.0f} more run{'s' * (runs > 1)}"


def words(selection: Findings) -> Any:
    """How to speak of the answer."""
    return selection._assessment.reading.question.words


def _outlook(selection: Findings) -> str:
    tolerance, needed = selection.tolerance, selection.runs_needed
    claim = f"within {tolerance:g} of the {words(selection).goal}" if tolerance else f"as the {words(selection).goal}"
    if selection.certified:
        return f"Certified {claim}."
    if math.isnan(needed):
        return f"Not certified {claim}: some designs have too few runs to say how many it would take."
    if math.isinf(needed):
        return f"Not certified {claim}: designs look tied, which no number of runs settles; set a tolerance above 0."
    return (
        f"Not certified {claim}: that would take {_about(needed)}{'' if tolerance else ', or fewer with a tolerance'}."
    )


def _promise(selection: Findings) -> str:
    shortlist, says = [selection.names[i] for i in selection._shortlisted], words(selection)
    if len(shortlist) == selection.top:
        return says.alone
    rivals, listed = selection._assessment.reading.question.rivals(shortlist)
    names = "; ".join(f"{printable(design):.60}" for design in listed[:_NAMED])
    names += f" and {len(listed) - _NAMED:,} more" * (len(listed) > _NAMED)
    gap = _rounded(selection.gap, 3, decimal.ROUND_UP)
    return f"{says.bounded.format(gap) if gap < math.inf else says.unbounded}, and {rivals}: {names}"


def summary(selection: Findings) -> list[str]:
    """The first lines: the best design, what is guaranteed of it, and any warnings."""
    now, says = selection._assessment, words(selection)
    basis = f"{'smallest' if selection.minimize else 'largest'} {'paired ' * now.reading.selects_pairs}{says.means}"
    if now.own_scores is not None:
        basis = "the policy's choice"
    elif now.favoured is not None and now.certified is not None:
        basis = "certified"
    early = ", stopped early" * selection.stopped_early
    among = " and leaving out the retired designs" * (len(selection._history.active) < len(selection.designs))
    chosen = "; ".join(printable(selection.names[i]) for i in selection.chosen_indices)
    guarantee = [
        f"With {100 * selection.confidence:.10g}% confidence{among}, {_promise(selection)}",
        _outlook(selection),
    ]
    if not any(map(len, selection.observations)):
        guarantee = ["Summaries give no guarantee, gap or shortlist; those need the runs."]
    return [
        f"{says.title}: {chosen} ({basis} after {selection.counts.sum():,} runs{early})",
        *guarantee,
        *(f"Warning: {warning}" for warning in warnings(selection)),
    ]


def _failures(selection: Findings) -> Iterator[str]:
    """The failures of the leading designs, with the commonest message of each."""
    failures = selection.failures
    failing = [i for i in selection._ranking if failures[i]]
    for i in failing[:_FAILING]:
        fate = "and was retired" if i in selection._history.retired else "which its mean leaves out"
        messages = selection.failure_messages[i]
        message = printable(clipped(" ".join(max(messages, key=messages.__getitem__).split()), 400))
        yield (
            f"design {printable(selection.names[i]):.80} failed {failures[i]:,} of "
            f"{failures[i] + selection.counts[i]:,} runs, {fate}" + f": {message}" * bool(message)
        )
    if len(failing) > _FAILING:
        yield f"{len(failing) - _FAILING:,} more designs had failures"


def _withdrawals(selection: Findings) -> Iterator[str]:
    if withdrawn := selection._history.withdrawn:
        shown = "; ".join(
            f"trial {trial} of design {printable(selection.names[design or 0]):.80} ({value:g})"
            for _, design, trial, value, _ in withdrawn[:_FAILING]
        )
        shown += "; ..." * (len(withdrawn) > _FAILING)
        count = f"{len(withdrawn):,} results were" if len(withdrawn) > 1 else "1 result was"
        yield f"{count} withdrawn: {shown}. The figures hold only if no sound run was withdrawn for its value"


def doubts(selection: Findings) -> Iterator[str]:
    """Signs in the values that the figures cannot be trusted."""
    now = selection._assessment
    if now.observed.repeat:
        yield REPEATS
    elif found := doubt(now.runs, now.verdict, words(selection).anchor):
        design, reason = found
        subject = (
            "" if design is None else f"design {printable(selection.names[selection._history.active[design]]):.80} "
        )
        yield f"the guarantee may not hold: {subject}{reason}"


def warnings(selection: Findings) -> Iterator[str]:
    """Reasons to distrust the result."""
    now = selection._assessment
    yield from _failures(selection)
    yield from _withdrawals(selection)
    if (settings := selection._history.settings) and selection.top < settings.top:
        yield f"top is {settings.top:,}, but all designs except {selection.top:,} have been retired"
    ignores_pairs = now.reading.reports_pairs and not now.reading.selects_pairs
    if settings and settings.select and now.own_scores is None:
        yield "the policy selects by scores of its own, which need its code and its first runs; this is the best mean"
    elif now.own_scores is None and ignores_pairs and now.favoured is not None:
        other = printable(selection.names[selection._history.active[now.favoured]])
        yield f"paired differences favour {other:.80}; the policy that was asked for selects by the means alone"
    yield from doubts(selection)


def _figure(number: float, form: str) -> str:
    return "-" if np.isnan(number) else format(number, form)


def columns(selection: Findings, designs: list[int]) -> dict[str, list[str]]:
    """The table of these designs. A mean has as many digits as its standard error warrants."""

    def mean(index: int) -> str:
        value, error = selection.means[index], selection.standard_errors[index]
        digits = int(np.clip(np.log10(abs(value) / error) + 3, 4, 15)) if error > 0 and value else 10
        return _figure(value, f".{digits}g")

    def interval(low: float, high: float) -> str:
        ends = _rounded(low, 3, decimal.ROUND_FLOOR), _rounded(high, 3, decimal.ROUND_CEILING)
        return "[{:g}, {:g}]".format(*ends) if math.isfinite(high - low) else "-"

    shown = {
        "design": [selection.names[i] for i in designs],
        "runs": [f"{selection.counts[i]:,}" for i in designs],
        "mean": [mean(i) for i in designs],
        "std. error": [_figure(selection.standard_errors[i], ".3g") for i in designs],
        f"P({words(selection).goal})": [_figure(selection.probability_best[i], ".3f") for i in designs],
    }
    if selection.top > 1:
        chosen = set(selection.chosen_indices)
        shown["chosen"] = ["yes" * (i in chosen) for i in designs]
    if (failures := selection.failures).any():
        shown["failed"] = [f"{failures[i]:,}" + ", retired" * (i in selection._history.retired) for i in designs]
    if selection._compares:
        differences, intervals, best = selection.differences, selection.intervals, selection.chosen_indices[-1]
        shown["difference"] = ["" if i == best else _figure(differences[i], "+.3g") for i in designs]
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
    found = {"best": selection.names[selection.best_index], "designs": designs}
    found["chosen"] = [selection.names[i] for i in selection.chosen_indices]
    found["shortlist"] = [selection.names[i] for i in selection._shortlisted]
    keys = "certified", "gap", "confidence", "tolerance", "runs_needed"
    return found | finite({key: getattr(selection, key) for key in keys}) | {"warnings": list(warnings(selection))}


def page(selection: Findings) -> tuple[list[str], dict[str, list[str]], list[str]]:
    """The summary, the table of the leading designs, and a line for the rest."""
    order = selection._ranking
    rest = [f"... and {len(order) - _SHOWN:,} more; see .records()"] if len(order) > _SHOWN else []
    return summary(selection), columns(selection, order[:_SHOWN]), rest
