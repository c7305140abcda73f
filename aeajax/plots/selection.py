"""The figure of a selection."""

import numpy as np
from matplotlib.axes import Axes

from aeajax.plots.labels import labels_of, title_of
from aeajax.plots.style import axes
from aeajax.plots.trade_offs import trade_off
from aeajax.selection.results.phrases import chance
from aeajax.selection.results.selection import Selection


def design_means(selection: Selection, ax: Axes | None = None, *, top: int = 20) -> Axes:
    """The `top` designs' differences from the leader with their intervals, their runs and their probabilities
    of being best. The Axes' own x coordinate is the leader's mean plus the difference. If several designs are
    chosen, the last of them stands for the leader, and the plot is of the designs around it. With constraints or
    several objectives it is `trade_off`."""
    if len(selection._assessment.records) > 1:
        return trade_off(selection, ax, top=min(top, 16))
    chosen, ranking = selection._leading, selection._ranking
    first = max(0, min(len(chosen) - max(top // 2, 1), len(ranking) - top))
    ax, shown, best = axes(ax), ranking[first : first + top], chosen[-1]
    goal, baseline = selection._words.goal, selection._history.description.baseline
    shown = [i for i in shown if not selection.dropped[i]]
    shown += [baseline] if baseline is not None and baseline not in shown and selection.counts[baseline] else []
    origin, contenders = selection._estimates[0][best], selection._contenders
    points, intervals = origin + selection.differences, origin + selection.intervals
    if by_model := selection._assessment.by_model:
        intervals = selection._spread(selection._assessment.model.posteriors[0].quantiles([0.025, 0.975]).T, np.nan)
    limit = origin + selection.tolerance * (-1 if selection.minimize else 1)
    # The wide interval of a design with few runs leaves the picture, rather than squeeze the others.
    widths = np.diff(intervals[shown])[:, 0]
    reach = np.median(widths[(widths > 0) & np.isfinite(widths)].tolist() or [0])
    ends = np.clip(intervals[shown], points[shown, None] - 1.5 * reach, points[shown, None] + 1.5 * reach)
    low, high = np.nanmin([*ends.ravel(), limit]), np.nanmax([*ends.ravel(), limit])
    margin = 0.05 * (high - low) or 0.05 * abs(origin) or 1
    low, high = low - margin, high + margin
    for row, design in enumerate(shown):
        colour = "tab:orange" if design in chosen else "tab:blue" if contenders[design] else "tab:grey"
        if design != best or by_model:
            line = ":" if np.isinf(intervals[design]).any() else "-"
            ax.plot(np.clip(intervals[design], low - margin, high + margin), [row, row], line, color=colour, marker="|")
        ax.plot(points[design], row, "o", color=colour)
    ax.axvline(origin, color="tab:orange", linewidth=0.8)
    if baseline is not None and np.isfinite(points[baseline]):
        ax.axvline(points[baseline], color="tab:grey", linewidth=0.8)
    if selection.tolerance:
        ax.axvline(limit, color="black", linewidth=0.8, linestyle="--")
    rows, chances, failures = range(len(shown)), selection.probability_best, selection.failures
    labels = labels_of(selection, shown, 32)
    ax.set_yticks(rows, labels.each)
    ax.set_ylabel(labels.heading, fontsize="small")
    notes = [
        "baseline, " * (i == baseline)
        + f"{selection.counts[i]:,} runs"
        + f", {failures[i]:,} failed" * bool(failures[i])
        + ("" if np.isnan(chances[i]) else f", P({goal}) {chance(chances[i], 2)}")
        for i in shown
    ]
    side = ax.secondary_yaxis("right")
    side.set_yticks(rows, notes, fontsize="small")
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    ax.set(xlim=(low, high), ylim=(len(shown) - 0.5, -0.5))
    ax.tick_params(axis="x", bottom=False, labelbottom=False)
    ax.xaxis.grid(False)
    below = ax.secondary_xaxis("bottom", functions=(lambda x: x - origin, lambda x: x + origin))
    kind = "one-look intervals" if selection._assessment.description.one_look else "intervals"
    scale = selection._scale
    start, level = ("log of the ratio to", np.exp(origin)) if scale.is_log else ("difference from", origin)
    below.set_xlabel(
        f"{start} the {selection._words.anchor}'s {level:.5g}{scale.unit()} "
        f"({'smaller' if selection.minimize else 'larger'} is better)\n"
        + (
            "by the model, with 95% intervals of each mean"
            if by_model
            else f"{100 * selection.confidence:.10g}% {kind}"
        )
        + "; grey: ruled out"
        + "; dashed: the tolerance" * bool(selection.tolerance)
    )
    ax.set_title(f"{goal.capitalize()}: {title_of(selection, chosen)}")
    return ax
