"""A selection in words and as a table."""

import decimal
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aeajax._output import printable, rounded, table
from aeajax.selection.costs import SECONDS
from aeajax.selection.results import cautions, gain_words, likelihood, modelled, sureness
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import breaches, chance, figure, name_of

_SHOWN = 20
UNCLEAR = "No clear answer yet. "


def _ratio(selection: Findings) -> list[str]:
    """For logarithms, the leader's ratio to the next design."""
    if not selection._scale.is_log or selection.top > 1 or selection.constraints:
        return []
    second = selection._ranking[1]
    ratio = np.exp(-selection.differences[second])
    return [f"Its geometric mean is {ratio:#.3g} times that of {name_of(selection, second)}."] * bool(ratio > 0)


def limits_of(selection: Findings) -> str:
    """All limits in words."""
    return printable(" and ".join(map(selection._scale.limit, selection._limits)))


def none_feasible(selection: Findings) -> str:
    """The first line, if no design seems to meet the limits."""
    broken = ", ".join(breaches(selection, nearest := selection._leading[0]))
    return (
        f"No design seems to meet {limits_of(selection)}. Nearest after {selection.counts.sum():,} runs: "
        f"{name_of(selection, nearest)}" + f" ({broken})" * bool(broken)
    )


def _headline(selection: Findings) -> str:
    now, says, runs = selection._assessment, selection._words, f"after {selection.counts.sum():,} runs"
    if (limits := limits_of(selection)) and selection.best_index is None:
        return none_feasible(selection)
    kind = "paired " * now.selects_pairs + "geometric " * selection._scale.is_log
    basis = f"{'smallest' if selection.minimize else 'largest'} {kind}{says.means}"
    if now.own_scores is not None:
        basis = "the policy's choice"
    elif now.by_model:
        basis = "the model's choice"
    elif now.favoured is not None and now.certified is not None:
        basis = "certified"
    chosen = "; ".join(printable(selection.names[i]) for i in selection.chosen_indices) or "none"
    meets = now.proof.is_safe or selection.probability_feasible[selection._leading[0]] >= likelihood.CLEAR
    meets = meets and (now.proof.is_safe or not now.by_model)
    title = says.title + f" that {'meets' if meets else 'seems to meet'} {limits}" * bool(limits)
    return f"{title}: {chosen} ({basis} {runs}{', stopped early' * selection.stopped_early})"


def _spending(selection: Findings) -> list[str]:
    """What the runs cost, if the study has costs."""
    history, asked = selection._history, selection._history.description
    if not asked.costs:
        return []
    if asked.costs == SECONDS:
        line = f"The finished runs took {sum(history.seconds.values()):,.4g} s in all."
    else:
        line = f"The runs cost {history.cost:,.10g} in all."
    is_level = asked.default and (asked.goal or (asked.common and asked.is_ranking))
    return [line + " Designs are compared on equal numbers of runs here, so `costs` saves little." * bool(is_level)]


class Wording(NamedTuple):
    """The parts of a summary that depend on the kind of answer. Each gives some lines."""

    opening: Callable[[Any], list[str]]
    proved: Callable[[Any], list[str]]
    likely: Callable[[Any], list[str]]
    way_on: Callable[[Any], list[str]]


def _opening(selection: Findings) -> list[str]:
    return [UNCLEAR * likelihood.is_unclear(selection) + _headline(selection), *_ratio(selection)]


OF_THE_BEST = Wording(_opening, sureness.proved, likelihood.likely, sureness.way_on)


def summary(selection: Findings, says: Wording) -> list[str]:
    """The first lines: the answer, what is proved, what is likely, the way on, and any warnings."""
    lines = [*says.opening(selection), *filter(None, [selection._pause]), *gain_words.lines(selection)]
    lines += _spending(selection) + modelled.found(selection)
    void = f"nothing is guaranteed: {cautions.fault(selection)}"
    if selection._assessment.is_void:
        lines.append(f"Not certified, and {void}.")
    elif unproved := modelled.no_proof(selection):
        lines += [*says.likely(selection), *unproved]
    else:
        lines += [*says.proved(selection), *says.likely(selection), *says.way_on(selection)]
    return lines + [f"Warning: {warning}" for warning in cautions.warnings(selection) if warning != void]


def _precise(value: float, error: float) -> str:
    """A mean with as many digits as its standard error warrants."""
    digits = int(np.clip(np.log10(abs(value) / error) + 3, 4, 15)) if error > 0 and abs(value) > 0 else 10
    return figure(value, f".{digits}g")


def limit_columns(selection: Findings, designs: list[int]) -> dict[str, list[str]]:
    """The columns on the limits, if there are any."""
    shown = {}
    for name, means in selection.constraint_means.items():
        heading = selection._scale.heading(name, printable(name), selection._limits)
        shown[heading] = [figure(means[i], ".4g") for i in designs]
        if selection._assessment.by_model:
            fitted = selection._estimates[1][name]
            shown[f"{printable(name)} by the model"] = [figure(fitted[i], ".4g") for i in designs]
    if selection.constraints:
        feasible, chances = selection.feasible, selection.probability_feasible
        is_unknown = np.isnan(np.sum(list(selection._estimates[1].values()), axis=0))
        shown["feasible"] = ["-" if is_unknown[i] else "yes" if feasible[i] else "no" for i in designs]
        shown["P(feasible)"] = [chance(chances[i]) for i in designs]
    return shown


def running_columns(selection: Findings, designs: list[int]) -> dict[str, list[str]]:
    """The columns of the failed runs, the dropped designs and the costs, where there are any."""
    failures, history, shown = selection.failures, selection._history, {}
    if failures.any():
        shown["failed"] = [f"{failures[i]:,}" + ", retired" * (i in history.retired) for i in designs]
    if history.dropped:
        shown["dropped"] = ["yes" * (i in history.dropped) for i in designs]
    if costs := history.description.costs:
        title, each = ("seconds a run", selection.mean_seconds) if costs == SECONDS else ("cost a run", np.array(costs))
        shown[title] = [figure(each[i], ".3g" if costs == SECONDS else ".10g") for i in designs]
    return shown


def columns(selection: Findings, designs: list[int]) -> dict[str, list[str]]:
    """The table of these designs."""
    scale, by_model, dropped = selection._scale, selection._assessment.by_model, selection._history.dropped
    errors = selection.fitted_errors if by_model else selection.standard_errors

    def interval(low: float, high: float) -> str:
        ends = rounded(low, 3, decimal.ROUND_FLOOR), rounded(high, 3, decimal.ROUND_CEILING)
        return "[{:g}, {:g}]".format(*ends) if math.isfinite(high - low) else "-"

    shown = {
        "design": [selection.names[i] for i in designs],
        "runs": [f"{selection.counts[i]:,}" for i in designs],
        scale.objective: [_precise(selection.means[i], errors[i]) for i in designs],
        "std. error": [figure(selection.standard_errors[i], ".3g") for i in designs],
        f"P({selection._words.goal})": [
            "-" if i in dropped else chance(selection.probability_best[i]) for i in designs
        ],
    }
    if by_model:
        fitted, last = selection.fitted_means, shown.popitem()
        del shown["std. error"]
        shown["by the model"] = [_precise(fitted[i], errors[i]) for i in designs]
        shown |= dict([("its error", [figure(errors[i], ".2g") for i in designs]), last])
    if scale.is_log:
        shown[f"geometric mean{scale.unit(form=' ({})')}"] = [
            figure(np.exp(selection.means[i]), ".4g") for i in designs
        ]
    shown |= limit_columns(selection, designs)
    if selection.top > 1:
        chosen = set(selection.chosen_indices)
        shown["chosen"] = ["yes" * (i in chosen) for i in designs]
    shown |= running_columns(selection, designs) | (gains := gain_words.columns(selection, designs))
    if selection._compares and not (selection.constraints or gains):
        differences, intervals, best = selection.differences, selection.intervals, selection._leading[-1]
        title, form = ("ratio", "#.3g") if scale.is_log else ("difference", "+.3g")
        if scale.is_log:
            with np.errstate(over="ignore"):
                differences, intervals = np.exp(differences), np.exp(intervals)
        shown[title] = ["" if i == best else figure(differences[i], form) for i in designs]
        shown["interval"] = ["" if i == best else interval(*intervals[i]) for i in designs]
    return shown


def as_table(shown: dict[str, list[str]]) -> str:
    return table(list(shown), zip(*shown.values(), strict=True))


def listed_designs(selection: Findings, everyone: list[int], also: np.ndarray | None = None) -> list[int]:
    """The designs of a command's table. Of those with no run, a model's result shows only the leading ones."""
    if not selection._assessment.by_model:
        return everyone
    is_shown = selection.counts + selection.failures + (0 if also is None else also) > 0
    is_shown[selection._ranking[:_SHOWN]] = True
    return [design for design in everyone if is_shown[design]]


def leading_designs(selection: Findings) -> list[int]:
    """The designs of a result's own table."""
    shown, likeliest = selection._ranking[:_SHOWN], likelihood.likeliest_other(selection)
    if likeliest is not None and likeliest not in shown:
        shown[-1] = likeliest
    baseline = selection._history.description.baseline
    return shown if baseline is None or baseline in shown else [*shown, baseline]
