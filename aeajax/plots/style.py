"""What all figures share."""

import zlib
from collections.abc import Iterable
from typing import Any

from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from aeajax._output import printable

_COLOURS = [colormaps["tab10"](i) for i in range(10)]
_POLICY_COLOURS = {
    "aea": "#d62728",
    "aea-nosp": "#f4a3a0",
    "aea-margin": "#1a1ae6",
    "aea-robust": "#000000",
    "aea-paired": "#7a0019",
    "aea-factors": "#e6007e",
    "ckg": "#33691e",
    "racing": "#9c27b0",
    "kn": "#00897b",
    "shuffled": "#4e342e",
    "bold": "#1f77b4",
    "oea": "#8fc3e8",
    "fcba": "#6a3d9a",
    "ocba": "#17becf",
    "aoap": "#e377c2",
    "ts": "#ff7f0e",
    "ttts": "#8c564b",
    "ts-kkt-ids": "#2ca02c",
    "equal": "#8c8c8c",
    "eb-tci": "#bcbd22",
    "kg": "#98df8a",
    "successive-rejects": "#c5b0d5",
    "ocba-co": "#00acc1",
    "ocba-m": "#006d77",
}
_OWN_COLOURS = ("#b8a000", "#00695c", "#c2185b", "#303f9f", "#7cb342")
_DASHES = ("-", "--", ":", "-.")


def axes(ax: Axes | None) -> Axes:
    """The given Axes, or that of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    ax.locator_params(axis="x", nbins=5)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def log_axis(ax: Axes, label: str, against: str = "runs spent") -> None:
    """A logarithmic y axis against the runs. Plain numbers spare the start-up of mathtext."""
    ax.set(yscale="log", xlabel=against, ylabel=label)
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:.0e}" if value < 0.00099 else f"{value:g}")
    sparse = ticker.LogFormatter(minor_thresholds=(1, 0.4))
    sparse.set_axis(ax.yaxis)
    sparse.set_locs()
    ax.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if sparse(value) else "")


def literal(text: object, width: int = 60) -> str:
    """Users' text, which Matplotlib must not read as mathematics, cut to a width that fits."""
    shown = printable(text)
    return (shown if len(shown) <= width else shown[: width - 1] + "…").replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    """A colour and a dash that stay distinct beyond ten lines."""
    return {"color": _COLOURS[number % 10], "linestyle": _DASHES[number // 10 % len(_DASHES)]}


def policy_styles(names: Iterable[str]) -> list[dict[str, Any]]:
    """A colour that depends on the policy alone, so that it is the same in every figure. Policies with
    options, and any that share a colour, differ in their dashes."""
    styles: list[dict[str, Any]] = []
    for name in names:
        base, options, _ = name.lower().partition(":")
        colour = _POLICY_COLOURS.get(base.strip(), _OWN_COLOURS[zlib.crc32(name.encode()) % len(_OWN_COLOURS)])
        wanted = [{"color": colour, "linestyle": dash} for dash in _DASHES[bool(options) :]]
        styles.append(next((style for style in wanted if style not in styles), wanted[-1]))
    return styles


def legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    """A legend beside the plot. Passing labels explicitly keeps those that start with "_"."""
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
