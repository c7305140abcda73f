"""Figures of a comparison of policies."""

from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from aeajax._checks import InputError
from aeajax.plots.style import axes, legend, line_style, literal, log_axis, policy_styles
from aeajax.problem import Problem, regrets
from aeajax.replication.results.comparison import Comparison
from aeajax.replication.results.policy_result import PolicyResult


def pics_curves(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """PICS against the budget on a log scale, with 95% bands. A policy has the same colour in every figure.

    Where no replication erred the line stops, and the band runs down from its upper limit.
    """
    ax = axes(ax)
    bottom = (
        min(np.where(r.pics > 0, np.maximum(r.ci_low, r.pics / 3), r.ci_high / 8).min() for r in comparison.values())
        / 1.5
    )
    lines, styles = [], policy_styles(result._entry.name for result in comparison.values())
    for result, style in zip(comparison.values(), styles, strict=True):
        pics = np.where(result.pics > 0, result.pics, np.nan)
        sparse = len(pics) < 20 or np.isnan(pics).any()  # a lone point needs a marker
        lines += ax.plot(result.checkpoints, pics, marker="." if sparse else "", markersize=3, linewidth=1.4, **style)
        band = np.maximum(result.ci_low, bottom), result.ci_high
        ax.fill_between(result.checkpoints, *band, color=style["color"], alpha=0.15, linewidth=0)
    ax.set_ylim(bottom, min(1, 1.5 * max(result.ci_high.max() for result in comparison.values())))
    log_axis(ax, "probability of incorrect selection")
    ax.set_title(literal(comparison.instance))
    labels = [literal(name) + ("" if result.pics.any() else " (no errors)") for name, result in comparison.items()]
    legend(ax, lines, labels)
    return ax


def _optimum(problem: Problem) -> np.ndarray:
    from aeajax.theory.optima.maximin import optimal_allocation

    with jax.enable_x64(True):
        return np.asarray(optimal_allocation(problem).allocation)


def allocation_shares(result: PolicyResult, problem: Problem, ax: Axes | None = None) -> Axes:
    """A policy's mean shares over time (solid) against the maximin allocation (dotted).

    It shows the ten designs with the largest maximin shares.
    """
    optimum, ax = _optimum(problem), axes(ax)
    shown = np.argsort(-optimum, kind="stable")[:10]
    lines: list[Any] = []
    for number, design in enumerate(shown):
        style = line_style(number)
        lines += ax.plot(result.checkpoints, result.shares[:, design], **style)
        ax.axhline(optimum[design], color=style["color"], linestyle=":", linewidth=1)
    lines += ax.plot([], [], color="grey", linestyle=":")
    log_axis(ax, "mean share of runs")
    ax.set_title(literal(result.policy))
    labels = [f"design {design}" + " (best)" * bool(regrets(problem)[design] == 0) for design in shown]
    legend(ax, lines, [*labels, "maximin"])
    return ax


def recovery_paths(result: PolicyResult, problem: Problem, ax: Axes | None = None, *, sample: int = 500) -> Axes:
    """The true best design's runs over time, on the paths where it is starved early.

    It draws up to 20 replications that ended in a wrong selection, and the 10 of the first
    `sample` that selected correctly after giving the best design the fewest runs by half-time.
    """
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
    log_axis(ax, "runs of the true best design")
    ax.set_title(literal(result.policy))
    legend(ax, list(drawn.values()), list(drawn))
    return ax
