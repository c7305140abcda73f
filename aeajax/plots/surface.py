"""The figure of a selection with factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from aeajax._checks import InputError, unknown
from aeajax.factors import Factor
from aeajax.plots.labels import title_of
from aeajax.plots.style import axes, literal
from aeajax.selection.results.selection import Selection

_TICKS = 8
_CHOSEN: dict[str, Any] = {
    "marker": "*",
    "markersize": 16,
    "color": "tab:orange",
    "markeredgecolor": "black",
    "linestyle": "",
    "zorder": 4,
}


def _shown(selection: Selection, names: Sequence[str] | str | None) -> list[Factor]:
    """The factors that were asked for, or else the two whose effects are plainest."""
    now = selection._assessment
    assert now.description.factors is not None
    factors = {factor.name: factor for factor in now.description.factors.each}
    if names is None:
        gains = dict(zip(factors, np.max([pattern.gains for pattern in now.model.patterns], axis=0), strict=True))
        plainest = sorted((name for name in factors if len(factors[name].levels) > 1), key=gains.__getitem__)[-2:]
        return [factor for name, factor in factors.items() if name in plainest]
    if not 1 <= len(names := list(dict.fromkeys([names] if isinstance(names, str) else names))) <= 2:
        raise InputError(f"factors is {names!r:.80}; name one or two")
    for name in (name for name in names if name not in factors):
        raise unknown("factor", name, factors)
    return [factors[name] for name in names]


def _label(axis: Axis, factor: Factor) -> None:
    (kind, places), levels = factor.spacing, factor.levels
    if kind == "number" and len(levels) > 2 * _TICKS:
        ticks = np.array(MaxNLocator(_TICKS).tick_values(levels[0], levels[-1]))
        ticks = ticks[(ticks >= levels[0]) & (ticks <= levels[-1])]
        places, levels = np.interp(ticks, levels, places), ticks
    step = -(-len(levels) // (3 * _TICKS if kind == "category" else _TICKS + 2))
    texts = [literal(level, 16) if kind == "category" else f"{level:.6g}" for level in levels[::step]]
    axis.set_ticks(places[::step], texts)
    axis.set_label_text(literal(factor.name, 40))


def _drawn(selection: Selection) -> int:
    """The number of the objective to draw: of a front's, the first that has noise."""
    asked = selection._assessment.description
    return next((n for n, output in enumerate(asked.outputs[: len(asked.compared)]) if not output.law.is_known), 0)


def _minimizes(selection: Selection) -> bool:
    return selection._assessment.description.outputs[_drawn(selection)].minimize


def _means(selection: Selection) -> np.ndarray:
    """The fitted means, with NaN for the designs that fail and for those next to them."""
    now, means = selection._assessment, selection._fitted(_drawn(selection))[0]
    means[now.members[now.model.untried]] = np.nan
    return means


def _best_in_cells(selection: Selection, cells: np.ndarray) -> np.ndarray:
    """The best design of each cell, with those that seem feasible first."""
    scores = _means(selection) * (1 if _minimizes(selection) else -1)
    order = np.lexsort((scores, ~selection.feasible))
    return order[np.unique(cells[order], return_index=True)[1]]


def _curve(selection: Selection, ax: Axes, factor: Factor) -> list:
    best, x = _best_in_cells(selection, factor.codes), factor.spacing[1][factor.codes]
    output, is_run = _drawn(selection), selection.counts > 0
    means, errors = _means(selection)[best], 1.96 * selection._fitted(output)[1][best]
    if factor.spacing[0] == "category":
        marks: list = [ax.errorbar(x[best], means, errors, fmt="s", label="the model, with 95% intervals")]
    else:
        marks = ax.plot(x[best], means, label="the model, with 95% intervals")
        ax.fill_between(x[best], means - errors, means + errors, alpha=0.2, linewidth=0)
    sizes = 8 + 120 * selection.counts[is_run] / selection.counts.max()
    sampled = selection._sample_means[output][is_run]
    marks.append(ax.scatter(x[is_run], sampled, sizes, "none", edgecolors="black", label="sample means"))
    if (is_out := ~selection.feasible[best]).any():
        marks += ax.plot(x[best][is_out], means[is_out], "x", color="tab:red", label="seems infeasible")
    ax.plot(x[selection.chosen_indices], _means(selection)[selection.chosen_indices], **_CHOSEN)
    return marks


def _map(selection: Selection, ax: Axes, across: Factor, up: Factor, meaning: str) -> list:
    cells = up.codes * len(across.levels) + across.codes
    best, (x, y) = _best_in_cells(selection, cells), (factor.spacing[1][factor.codes] for factor in (across, up))
    means = _means(selection)[best]
    is_out = ~selection.feasible[best] & ~np.isnan(means)
    # Hopeless designs would take up all the colours.
    low, high = np.nanquantile(means, [0, 0.75] if _minimizes(selection) else [0.25, 1])
    colours: dict[str, Any] = {
        "norm": Normalize(low, high),
        "cmap": "viridis_r" if _minimizes(selection) else "viridis",
    }
    if (size := len(across.levels) * len(up.levels)) <= 4 * len(best):
        grid = np.full(size, np.nan)
        grid[cells[best]] = means
        drawn = ax.pcolormesh(across.spacing[1], up.spacing[1], grid.reshape(len(up.levels), -1), **colours)
    else:
        drawn = ax.scatter(x[best], y[best], np.clip(30_000 / len(best), 6, 200), means, marker="s", **colours)  # type: ignore[arg-type, assignment]
    ax.figure.colorbar(drawn, ax=ax, label=meaning, extend="max" if _minimizes(selection) else "min")
    runs = np.bincount(np.unique(cells, return_inverse=True)[1], selection.counts)
    sizes, label = 8 + 160 * runs[runs > 0] / max(runs.max(), 10), f"runs (up to {runs.max():,.0f})"
    marks: list = [
        ax.scatter(x[best][runs > 0], y[best][runs > 0], sizes, "white", edgecolors="black", alpha=0.8, label=label)
    ]
    if is_out.any():
        size = np.clip(4000 / len(best), 1, 40)
        marks.append(
            ax.scatter(x[best][is_out], y[best][is_out], size, "tab:red", marker="x", label="seems infeasible")
        )
    marks += [Patch(facecolor="white", edgecolor="grey", label="fails, or may")] * bool(np.isnan(means).any())
    (stars,) = ax.plot(x[selection.chosen_indices], y[selection.chosen_indices], **_CHOSEN)
    stars.set_markersize(stars.get_markersize() if len(selection.chosen_indices) < 6 else 9)
    ax.grid(False)
    _label(ax.yaxis, up)
    return marks


def fitted_surface(selection: Selection, ax: Axes | None = None, *, factors: Sequence[str] | str | None = None) -> Axes:
    """The means that the model of the factors gives, with the runs on them. Of a front, its first noisy objective's.

    Args:
        factors: The names of one or two to draw against; by default the two whose effects are plainest. Each point
            then shows the best design over the other factors, and the runs of all those designs.
    """
    objective = literal(selection._assessment.description.outputs[_drawn(selection)].name or "mean", 30)
    if not selection._assessment.description.factors:
        raise InputError("this selection has no fitted surface, as it has no factors; pass factors=True")
    shown, ax, scale = _shown(selection, factors), axes(ax), selection._scale
    objective = f"log of {objective}" if scale.is_log else objective + scale.unit(form=" ({})")
    meaning = f"{objective} by the model ({'smaller' if _minimizes(selection) else 'larger'} is better)"
    marks = _curve(selection, ax, *shown) if len(shown) == 1 else _map(selection, ax, shown[0], shown[1], meaning)
    ax.set_ylabel(meaning if len(shown) == 1 else ax.get_ylabel())
    _label(ax.xaxis, shown[0])
    marks += [Line2D([], [], label="chosen", **_CHOSEN)] * bool(selection.chosen_indices)
    ax.legend(handles=marks, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False, fontsize="small")
    now, chosen = selection._assessment, selection.chosen_indices
    hides = len(now.description.factors.each) > len(shown)  # type: ignore[union-attr]
    notes = ["each point shows its best design over the other factors"] * hides + ["no pattern was found"] * (
        not any(p.is_seen for p in now.model.patterns)
    )
    title = f"Chosen: {title_of(selection, chosen)}" if chosen else "No design seems feasible"
    ax.set_title(title + f"\n({'; '.join(notes)})" * bool(notes), fontsize="medium")
    return ax
