"""The figure of a selection with constraints."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from aeajax.plots.style import axes, literal
from aeajax.selection.results.selection import Selection

_KINDS = {"best feasible": "tab:orange", "seems feasible": "tab:blue", "seems infeasible": "tab:grey"}


def _panel(selection: Selection, ax: Axes, name: str, shown: list[int]) -> None:
    posteriors, feasible = selection._assessment.beliefs.posteriors, selection.feasible
    limits = {number: limit for number, limit in enumerate(selection._limits, 1) if limit.output == name}
    across, up = (selection._spread(posteriors[n].quantiles([0.025, 0.975]).T, np.nan) for n in (min(limits), 0))
    ys, xs = (estimates := selection._estimates)[0], estimates[1][name]
    for i in reversed(shown):
        colour = list(_KINDS.values())[0 if i == selection.best_index else 1 if feasible[i] else 2]
        ax.plot(across[i], [ys[i]] * 2, [xs[i]] * 2, up[i], color=colour, linewidth=1)
        ax.plot(xs[i], ys[i], "o", color=colour)
        ax.annotate(
            literal(selection.names[i], 24), (xs[i], ys[i]), (4, 4), textcoords="offset points", fontsize="small"
        )
    for limit in limits.values():
        ax.axvline(limit.value, color="black", linewidth=0.8, linestyle="--")
        ax.axvspan(limit.value - limit.slack, limit.value + limit.slack, color="black", alpha=0.08, linewidth=0)
    drawn = " and ".join(map(selection._scale.limit, limits.values()))
    ax.set_xlabel(
        f"{selection._scale.heading(name, literal(name, 30), selection._limits)}\ndashed: {literal(drawn, 50)}"
    )


def against_limits(selection: Selection, ax: Axes | None, top: int) -> Axes:
    """The objective against each constrained output, for the designs nearest to the leader in the objective; or
    under a model, for those with the most runs."""
    ax, names = axes(ax), list(selection.constraint_means)
    distances = abs((means := selection._estimates[0]) - means[selection._leading[0]])
    distances = -selection.counts if selection._assessment.by_model else distances
    shown = list(dict.fromkeys([*selection._leading, *np.argsort(distances, kind="stable").tolist()]))[:top]
    panels = [ax]
    if len(names) > 1:
        ax.set_axis_off()
        panels = [axes(ax.inset_axes((n / len(names), 0, 0.9 / len(names), 1))) for n in range(len(names))]
    for panel, name in zip(panels, names, strict=True):
        _panel(selection, panel, name, shown)
        if panel is not panels[0]:
            panel.sharey(panels[0])
            panel.tick_params(labelleft=False)
    objective = literal(selection._history.description.objective or "value", 30)
    objective = f"log of {objective}" if selection._scale.is_log else objective + selection._scale.unit(form=" ({})")
    panels[0].set_ylabel(f"mean {objective} ({'smaller' if selection.minimize else 'larger'} is better)")
    title = "95% intervals of the model" if selection._assessment.by_model else "95% posterior intervals"
    marks = [Line2D([], [], color=colour, marker="o") for colour in _KINDS.values()]
    panels[-1].legend(marks, _KINDS, title=title, fontsize="small", title_fontsize="small")
    best = selection.best_index
    ax.set_title("No design seems feasible" if best is None else f"Best feasible: {literal(selection.names[best])}")
    return ax
