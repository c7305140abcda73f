"""The figure of a selection with several outputs."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from aeajax._checks import InputError, whole_number
from aeajax.evidence.limits import Limit
from aeajax.plots.labels import labels_of, title_of
from aeajax.plots.style import axes, literal
from aeajax.selection.results.front_findings import FrontFindings
from aeajax.selection.results.selection import Selection
from aeajax.theory.questions.front import undominated

_WIDE = 8  # the ratio of a front's ends from which its axis is logarithmic
_SHORT = 4  # letters
_APART = 0.04  # of the panel, between numbered designs
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_STYLES: dict[str, dict[str, Any]] = {
    "others": {"marker": "o", "markersize": 3.5, "color": "tab:grey", "alpha": 0.35, "markeredgewidth": 0},
    "seems to break a limit": {"marker": "x", "markersize": 3.5, "color": "tab:grey", "alpha": 0.45},
    "may yet belong": {"marker": "o", "markersize": 5, "color": "tab:orange", "markerfacecolor": "none"},
    "front": {"marker": "o", "markersize": 5, "color": "tab:blue"},
    "best feasible": {"marker": "*", "markersize": 13, "color": "tab:orange", "markeredgecolor": "black"},
}


class _Shown(NamedTuple):
    """One output, as an axis has it. Its `ends` are those of the intervals [K, 2]."""

    title: str
    sign: int
    means: np.ndarray
    ends: np.ndarray
    limits: list[Limit]


def _shown(selection: Selection) -> list[_Shown]:
    """Each different output, the objectives first."""
    now, scale, found = selection._assessment, selection._scale, dict[Any, _Shown]()
    for number, output in enumerate(now.description.outputs):
        if (name := str(output.name)) in found:
            continue
        means = now.beliefs.means[number]
        ends = selection._spread(now.beliefs.quantiles(number, [0.025, 0.975]).T, np.nan)
        limits = [limit for limit in selection._limits if limit.output == name]
        title = scale.heading(name, literal(name, 30), limits)
        if not (number or now.description.objectives):
            title = f"mean log of {literal(name, 30)}" if scale.is_log else title + scale.unit(form=" ({})")
        sign = -output.limit.sign if output.limit else -1 if output.minimize else 1
        title += "" if output.limit else f" ({'smaller' if output.minimize else 'larger'} is better)"
        title += f"\ndashed: {literal(' and '.join(map(scale.limit, limits)), 50)}" * bool(limits)
        found[name] = _Shown(title, sign, selection._spread(means, np.nan), ends, limits)
    return list(found.values())


def _curve(selection: Selection, up: _Shown, across: _Shown, others: list[_Shown]) -> list[int]:
    """What a change in one limit would buy: the front of its output and the objective, within the other limits."""
    is_in = (selection.counts > 0) & ~np.isnan(up.means + across.means)
    meets = [limit.excess(own.means) <= 0 for own in others for limit in own.limits]
    is_in &= np.all(meets, axis=0) if (is_in & np.all(meets, axis=0)).any() else True
    scores = [own.sign * own.means for own in (up, across)]
    front = np.flatnonzero(undominated(scores, is_in, 1.0 + np.isin(np.arange(len(is_in)), selection._leading)))
    return front[np.argsort(-scores[0][front])].tolist()


def _fit(ax: Axes, axis: str, output: _Shown, marked: list[int]) -> None:
    """Give an axis room for the marked designs and the limits, and for the others unless they squeeze those."""
    levels = [limit.value + side * limit.slack for limit in output.limits for side in (-1, 1)]
    own, everyone = np.append(output.means[marked], levels), np.append(output.means, output.ends[marked])
    least = own[own > 0].min(initial=np.inf)
    if own.min() >= 0 and len(own) > 3 and own.max() > _WIDE * max(np.quantile(own, 0.25), least):
        getattr(ax, f"set_{axis}scale")(
            *(["log"] if own.min() else ["symlog"]), **({} if own.min() else {"linthresh": max(least, own.max() / 1e4)})
        )
        getattr(ax, f"{axis}axis").set_major_formatter(lambda value, _: f"{value:g}")
        getattr(ax, f"{axis}axis").set_minor_formatter(ticker.NullFormatter())
        if own.min() and own.max() < 300 * own.min() and ax.bbox.width > 0.4 * ax.figure.bbox.width:
            getattr(ax, f"{axis}axis").set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        everyone = everyone[everyone >= own.min() / 2]
    forth = getattr(ax, f"{axis}axis").get_transform()
    own, everyone = forth.transform(own), forth.transform(everyone[np.isfinite(everyone)])
    reach = 0.75 * np.ptp(own) or np.inf
    low, high = np.clip(
        [everyone.min(initial=own.min()), everyone.max(initial=own.max())], own.min() - reach, own.max() + reach
    )
    margin = 0.06 * (high - low) or 0.05 * abs(low) or 1
    getattr(ax, f"set_{axis}lim")(forth.inverted().transform(np.array([low - margin, high + margin])))
    line, span = (ax.axvline, ax.axvspan) if axis == "x" else (ax.axhline, ax.axhspan)
    for limit in output.limits:
        line(limit.value, color="black", linewidth=0.8, linestyle="--")
        span(limit.value - limit.slack, limit.value + limit.slack, color="black", alpha=0.08, linewidth=0)
    getattr(ax, f"set_{axis}label")(output.title)


def _panel(ax: Axes, up: _Shown, across: _Shown, groups: dict[str, list[int]], is_curve: bool) -> None:
    marked = groups["front"] + groups["best feasible"]
    ax.hlines(up.means[marked], *across.ends[marked].T, color="tab:blue", linewidth=1, alpha=0.6)
    ax.vlines(across.means[marked], *up.ends[marked].T, color="tab:blue", linewidth=1, alpha=0.6)
    if is_curve:  # steps, as nothing lies between two designs
        front = groups["front"]
        ax.step(across.means[front], up.means[front], where="pre", color="tab:blue", linewidth=0.7, alpha=0.5)
    for kind, designs in groups.items():
        style: dict[str, Any] = _STYLES[kind] | ({"markersize": 2.5} if kind == "front" and len(designs) > 60 else {})
        ax.plot(across.means[designs], up.means[designs], linestyle="", **style)


def _places(ax: Axes, up: _Shown, across: _Shown) -> np.ndarray:
    """Where the designs are in a panel, which runs from 0 to 1 [K, 2]."""
    return (ax.transScale + ax.transLimits).transform(np.column_stack([across.means, up.means]))


def _spread_out(places: np.ndarray, first: int, most: int) -> list[int]:
    """Some of the points, each as far as can be from those before it."""
    kept, apart = [first], np.full(len(places), np.inf)
    while len(kept) < most:
        apart = np.minimum(apart, np.linalg.norm(places - places[kept[-1]], axis=1))
        if apart.max() < _APART / 2 and len(places) > most:
            break
        kept += [int(np.where(np.isin(np.arange(len(places)), kept), -1, apart).argmax())]
    return sorted(kept)


def _mark(ax: Axes, places: np.ndarray, texts: list[str], towards: np.ndarray) -> None:
    """Write each short text on the good side of its design, and further out with a line if that place is taken."""
    taken, size = [*places], np.array([ax.bbox.width, ax.bbox.height]) * 72 / ax.figure.dpi
    ax.plot(*places.T, "o", markersize=6, color="black", markerfacecolor="none", transform=ax.transAxes)
    turns = [(1, 1), (-1, -1), (1, 0), (0, 1), (-1, 0), (0, -1), (1, -1), (-1, 1)]
    offsets = [reach * towards * np.array(turn) for reach in (8, 18, 28) for turn in turns]
    for place, text in zip(places, texts, strict=True):
        rooms = [abs((place - np.array(taken)) * size + offset).max(1).min() for offset in offsets]
        is_inside = [(abs(place + offset / size - 0.5) < 0.49).all() for offset in offsets]
        offset = offsets[int(np.argmax(np.minimum(rooms, 7.9) + 100 * np.array(is_inside)))]
        taken += [place + (offset + shift) / size for shift in ([-3, 0], [3, 0])]
        line = {"arrowstyle": "-", "linewidth": 0.4, "color": "grey"} if abs(offset).max() > 8 else None
        where: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
        }
        ax.annotate(text, tuple(place), tuple(offset), fontsize="x-small", arrowprops=line, path_effects=_HALO, **where)


def _key(selection: Selection, ax: Axes, numbered: dict[int, int], kinds: list[str], unseen: int) -> list[str]:
    """Draw the key, and return what to write beside each numbered design: its label, if all are as short as numbers."""
    labels = labels_of(selection, list(numbered))
    marks = [Line2D([], [], linestyle="", **_STYLES[kind]) for kind in kinds]
    texts, are_short = [labels.heading] * bool(labels.heading), max(map(len, labels.each)) <= _SHORT
    texts += [f"{n}: {label}" for n, label in zip(numbered.values(), labels.each, strict=True) if not are_short]
    marks += [Line2D([], [], linestyle="")] * len(texts)
    title = "bars: 95% intervals" + " of the model" * selection._assessment.by_model
    title += "\nlabels: the designs' names" * are_short + f"\n{unseen:,} beyond the axes" * bool(unseen)
    for kind, count in (("dropped", selection.dropped.sum()), ("retired", selection.retired.sum())):
        title += f"\n{count:,} {kind}, and not judged" * bool(count)
    sizes: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "labelspacing": 0.25, "handlelength": 0.8}
    ax.legend(
        marks,
        kinds + texts,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        alignment="left",
        **sizes,
    )
    return labels.each if are_short else list(map(str, numbered.values()))


def _title(selection: Selection) -> str:
    if not (chosen := selection.chosen_indices):
        return "No design seems feasible"
    if not isinstance(selection, FrontFindings):
        return f"Best feasible: {title_of(selection, chosen)}"
    status = "certified" + " within the tolerances" * bool(selection._tolerances.any())
    status = status if selection.certified else "not certified"
    return f"Front: {len(chosen):,} of {len(selection.designs):,} designs, {status}"


def trade_off(selection: Selection, ax: Axes | None = None, *, top: int = 16) -> Axes:
    """The first objective against each other output: the front with its intervals, the other designs, and any limits.

    With one objective and limits, the front is that of the objective and each limited output, and the best design is
    starred. The runs went near the limit, so the rest of that curve is rough.

    Args:
        top: The most designs to number and name. Of a front, the numbers are those of its report.
    """
    if len((asked := selection._assessment.description).outputs) == 1:
        raise InputError("this selection has one output, so no trade-off; give several objectives, or constraints")
    (up, *others), ax, most = _shown(selection), axes(ax), whole_number("top", top, 1, 10**6)
    panels, others = [ax], others or [up]
    if (count := len(others)) > 1:
        ax.set_axis_off()
        rows = -(-count // 2)
        height, room = (1, 0) if rows == 1 else (0.8 / rows, 0.2 / (rows - 1))
        corners = ((n % 2 / 2, 1 - (n // 2 + 1) * height - n // 2 * room) for n in range(count))
        panels = [axes(ax.inset_axes((*corner, 0.46, height))) for corner in corners]
        if len(ax.figure.axes) == 1:  # the panels need more room than one plot
            ax.figure.set_size_inches(9, 1.5 + 3 * rows)  # type: ignore[union-attr]
    chosen, is_front = selection.chosen_indices, isinstance(selection, FrontFindings)
    fronts = [
        chosen if is_front and chosen else _curve(selection, up, own, [o for o in (up, *others) if o is not own])
        for own in others
    ]
    marked = list(dict.fromkeys([*(design for front in fronts for design in front), *selection._leading]))
    marked = marked if is_front and chosen else sorted(marked, key=lambda design: -up.sign * up.means[design])
    hopefuls, kinds = selection._hopefuls if isinstance(selection, FrontFindings) else [], dict[str, None]()
    for panel, across, front in zip(panels, others, fronts, strict=True):
        rest = ~np.isin(np.arange(len(up.means)), front + hopefuls) & ~np.isnan(up.means)
        faint = (np.flatnonzero(rest & kind).tolist() for kind in (selection.feasible, ~selection.feasible))
        groups = dict(zip(_STYLES, [*faint, hopefuls, front, [] if is_front else chosen], strict=True))
        _panel(
            panel, up, across, groups, len(asked.compared) == 1 or (len(asked.compared) == 2 and across is others[0])
        )
        _fit(panel, "x", across, marked)
        _fit(panel, "y", up, marked)
        kinds |= dict.fromkeys(kind for kind, designs in groups.items() if designs)
    for panel in panels[: count * (count > 1)]:
        panel.set_xlabel(panel.get_xlabel().replace(" (", "\n("), fontsize="small")
        if panel.get_xscale() == "linear":
            panel.locator_params(axis="x", nbins=3)
    for panel in panels[1::2]:
        panel.set_ylabel("")
        panel.tick_params(labelleft=False)
    places = [_places(panel, up, across) for panel, across in zip(panels, others, strict=True)]
    unseen = int((abs((everyone := np.hstack(places)) - 0.5) > 0.5).any(1).sum())
    kept = _spread_out(everyone[marked], marked.index(selection._leading[0]), min(most, len(marked)))
    numbered = {marked[n]: n + 1 for n in kept}
    texts = _key(selection, ax, numbered, [kind for kind in reversed(_STYLES) if kind in kinds], unseen)
    for panel, across, own in zip(panels, others, places, strict=True):
        _mark(panel, own[list(numbered)], texts, np.array([across.sign, up.sign]))
    ax.set_title(_title(selection))
    return ax
