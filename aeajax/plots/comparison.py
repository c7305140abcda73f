"""Figures of a comparison of policies."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from aeajax._checks import InputError
from aeajax.plots.style import axes, legend, line_style, literal, log_axis, policy_styles
from aeajax.problem import Problem, check_problem, regrets, scores
from aeajax.replication.results.comparison import Comparison
from aeajax.replication.results.policy_result import PolicyResult
from aeajax.theory.questions import question_of

_Curve = Callable[[PolicyResult], tuple[np.ndarray, np.ndarray, np.ndarray]]  # an estimate, and its interval


def _curves(comparison: Comparison, ax: Axes, curve: _Curve, notes: Callable[[np.ndarray], str] = lambda _: "") -> None:
    lines, labels, styles = [], [], policy_styles(result._entry.name for result in comparison.values())
    for (name, result), style in zip(comparison.items(), styles, strict=True):
        values, low, high = curve(result)
        sparse = len(values) < 20 or np.isnan(values).any()  # a lone point needs a marker
        lines += ax.plot(result.checkpoints, values, marker="." if sparse else "", markersize=3, linewidth=1.4, **style)
        ax.fill_between(result.checkpoints, low, high, color=style["color"], alpha=0.15, linewidth=0)
        if len(values) == 1:
            ax.vlines(result.checkpoints, low, high, color=style["color"], alpha=0.4)
        labels.append(literal(name) + notes(values))
        ax.update_datalim([(spent, 1) for spent in result.checkpoints], updatey=False)  # even if nothing is drawn
        ax.autoscale_view()
    spent_in = "cost" if "costs" in comparison.settings else "runs"
    ax.set(title=literal(comparison.instance), xlabel=f"{spent_in} {'allowed' if comparison._stops else 'spent'}")
    legend(ax, lines, labels)


def _falling(comparison: Comparison, ax: Axes | None, curve: _Curve, label: str, most: float) -> Axes:
    """Curves on a log scale. Where no replication erred the line stops, and the band runs down from its upper limit."""
    values, lows, highs = np.concatenate([curve(result) for result in comparison.values()], 1)
    is_bounded = (highs > 0) & np.isfinite(highs)
    bottom = np.where(values > 0, np.maximum(lows, values / 3), highs / 8).min(where=is_bounded, initial=np.inf) / 1.5
    bottom, top = (bottom, min(most, 1.5 * highs[is_bounded].max())) if is_bounded.any() else (0.1, 1)

    def shown(result: PolicyResult) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values, low, high = curve(result)
        return (
            np.where(values > 0, values, np.nan),
            np.maximum(low, bottom),
            np.where(is_bounded.any(), np.clip(high, bottom, top), np.nan),
        )

    _curves(comparison, ax := axes(ax), shown, lambda values: " (no errors)" * bool(np.isnan(values).all()))
    ax.set_ylim(bottom, top)
    log_axis(ax, label, ax.get_xlabel())
    ax.tick_params(axis="y", which="both", labelleft=bool(is_bounded.any()))  # there may be nothing to give a scale
    return ax


def _rising(comparison: Comparison, ax: Axes | None, curve: _Curve, label: str) -> Axes:
    _curves(comparison, ax := axes(ax), curve)
    ax.set_ylabel(label)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def pics_curves(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """PICS against the budget on a log scale, with 95% bands. A policy has the same colour in every figure.

    Where no replication erred the line stops, and the band runs down from its upper limit.
    """
    return _falling(comparison, ax, lambda r: (r.pics, r.ci_low, r.ci_high), "probability of incorrect selection", 1)


def opportunity_cost_curves(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """The expected opportunity cost against the budget on a log scale, with 95% bands."""

    def curve(result: PolicyResult) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return result.opportunity_cost, result.opportunity_cost_low, result.opportunity_cost_high

    return _falling(comparison, ax, curve, "expected opportunity cost", np.inf)


def pcs_curves(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """The probability of correct selection against the budget, with 95% bands."""
    return _rising(
        comparison, ax, lambda r: (1 - r.pics, 1 - r.ci_high, 1 - r.ci_low), "probability of correct selection"
    )


def pgs_curves(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """The probability of a selection within the comparison's `delta` of the best against the budget, with 95% bands."""
    label = f"probability of good selection (within {comparison.delta:g})"
    return _rising(comparison, ax, lambda r: (r.pgs, r.pgs_low, r.pgs_high), label)


def _check_one_problem(result: PolicyResult) -> None:
    if isinstance(result, Comparison):
        raise InputError('this plot is for one policy; pick it from the comparison, as in comparison["aea"]')
    if result._entry.tally.losses:
        raise InputError("this plot is for results on one problem, and these are on a prior")


def _optimum(problem: Problem, costs: Any) -> np.ndarray:
    from aeajax.theory.optima.maximin import optimal_allocation

    with jax.enable_x64(True):
        return np.asarray(optimal_allocation(problem, costs=costs).allocation)


def allocation_shares(result: PolicyResult, problem: Problem, ax: Axes | None = None) -> Axes:
    """A policy's mean shares over time (solid) against the maximin allocation (dotted).

    It shows the ten designs with the largest maximin shares.
    """
    _check_one_problem(result)
    optimum, ax = _optimum(problem, result._costs), axes(ax)
    shown = np.argsort(-optimum, kind="stable")[:10]
    lines: list[Any] = []
    for number, design in enumerate(shown):
        style = line_style(number)
        lines += ax.plot(result.checkpoints, result.shares[:, design], **style)
        ax.axhline(optimum[design], color=style["color"], linestyle=":", linewidth=1)
    lines += ax.plot([], [], color="grey", linestyle=":")
    log_axis(ax, "mean share of runs", "cost spent" if result._costs else "runs spent")
    ax.set_title(literal(result.policy))
    problem = jax.device_get(check_problem(problem))
    question, values = question_of(problem), np.asarray(scores(problem))
    is_right = np.isin(np.arange(len(values)), question.chosen(question.answer(values, np.ones_like(values)), values))
    labels = [f"design {design}" + f" ({question.words.goal})" * bool(is_right[design]) for design in shown]
    legend(ax, lines, [*labels, "maximin"])
    return ax


def recovery_paths(result: PolicyResult, problem: Problem, ax: Axes | None = None, *, sample: int = 500) -> Axes:
    """The true best design's runs over time, on the paths where it is starved early.

    It draws up to 20 replications that ended in a wrong selection, and the 10 of the first
    `sample` that selected correctly after giving the best design the fewest runs by half-time.
    """
    _check_one_problem(result)
    if np.ndim(problem.means) > 1:
        raise InputError("recovery paths follow the single best design, and this problem has a front")
    best = np.flatnonzero(regrets(problem) == 0)
    if problem.top > 1:
        raise InputError(f"recovery paths follow the single best design, and this problem has top={problem.top}")
    if len(best) > 1:
        raise InputError("recovery paths follow the true best design, and this problem has several")
    ax, failures, sample = axes(ax), result.failures[:20], min(sample, result.real_replications)
    paths = result.paths(np.concatenate([np.arange(sample), failures]))
    runs = np.asarray(paths.counts)[:, best[0]]
    correct = np.flatnonzero(paths.selected[-1, :sample] == best[0])
    slow = correct[np.argsort(runs[len(runs) // 2, correct])[:10]]
    groups: dict[str, tuple[Any, dict[str, Any]]] = {
        "median path": (np.median(runs[:, :sample], axis=1), {"color": "black", "linewidth": 2}),
        "slow recovery": (runs[:, slow], {"color": "tab:blue", "linewidth": 1, "alpha": 0.7}),
        "wrong selection": (runs[:, sample:], {"color": "tab:red", "linewidth": 1, "alpha": 0.6}),
    }
    drawn = {label: ax.plot(paths.spent, y, **style)[0] for label, (y, style) in groups.items() if y.size}
    log_axis(ax, "runs of the true best design", "cost spent" if result._costs else "runs spent")
    ax.set_title(literal(result.policy))
    legend(ax, list(drawn.values()), list(drawn))
    return ax
