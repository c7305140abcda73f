"""A result as one page of HTML that needs no network. It has no script, and users' text is escaped."""

import base64
import datetime
import html
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import aeajax
from aeajax._output import printable
from aeajax.selection.costs import SECONDS
from aeajax.selection.results.findings import Findings

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.35rem; line-height: 1.3 } h2 { font-size: 1.1rem; margin-top: 2rem }
p { margin: 0.5rem 0 } img { display: block; max-width: 100%; width: 52rem; margin: 1rem 0 }
.warning { border-left: 4px solid #c77700; background: #fff6e5; padding: 0.4rem 0.8rem }
.wide { overflow-x: auto } table { border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.6rem; border-bottom: 1px solid #ddd; text-align: right; overflow-wrap: normal }
th:first-child, td:first-child, .settings * { text-align: left; overflow-wrap: anywhere; min-width: 9rem }
.chosen { background: #eef5ff }
footer { margin-top: 2rem; color: #555 }
"""
_WARNING = "Warning: "


def _tag(name: str, text: object, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' * bool(kind)}>{html.escape(printable(text))}</{name}>"


def _table(header: Iterable[str], rows: Iterable[Sequence[object]], kind: str, marked: Sequence[bool] = ()) -> str:
    body = (
        f"<tr{' class=chosen' * any(marked[n : n + 1])}>{''.join(_tag('td', cell) for cell in row)}</tr>"
        for n, row in enumerate(rows)
    )
    head = "".join(_tag("th", name) for name in header)
    return (
        f"<div class=wide><table class={kind}><thead><tr>{head}</tr></thead><tbody>\n"
        + "\n".join(body)
        + "</tbody></table></div>"
    )


def _images(selection: Findings) -> Iterator[str]:
    from matplotlib.figure import Figure

    plots: dict[str, Any] = {"The designs' means with their intervals": aeajax.plots.design_means}
    if selection._assessment.description.factors:
        plots["The means that the model of the factors gives"] = aeajax.plots.fitted_surface
    for meaning, draw in plots.items():
        figure, image = Figure(figsize=(8.5, 4.8), layout="constrained"), io.BytesIO()
        draw(selection, figure.subplots())
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
        encoded = base64.b64encode(image.getvalue()).decode()
        yield f'<img alt="{html.escape(meaning)}" src="data:image/png;base64,{encoded}">'


def _settings(selection: Findings) -> dict[str, object]:
    """What was asked, under the names of the arguments. What was not given is left out."""
    history, asked = selection._history, selection._history.description
    directions = (f"{'minimise' if down else 'maximise'} {name or 'the mean'}" for name, down in asked.compared)
    tolerance = asked.goal and asked.goal.tolerance
    if isinstance(tolerance, tuple):
        tolerance = ", ".join(f"{own:g} in {name}" for own, (name, _) in zip(tolerance, asked.compared, strict=True))
    costs = (
        asked.costs if asked.costs == SECONDS else asked.costs and f"{min(asked.costs):g} to {max(asked.costs):g} a run"
    )
    settings = {
        "objective": ", ".join(directions) + " of the logarithms" * selection._scale.is_log,
        "command": history.command,
        "measure": asked.is_timed and SECONDS,
        "designs": f"{len(selection.designs):,}",
        "runs": f"{selection.counts.sum():,}" + f", of a budget of {history.budget:,}" * (not asked.is_table),
        "time in runs": history.seconds and f"{sum(history.seconds.values()):,.4g} s",
        "top": asked.top > 1 and asked.top,
        "constraints": "; ".join(selection.constraints),
        "baseline": asked.baseline is not None and selection.names[asked.baseline],
        "tolerance": asked.goal and str(tolerance),
        "confidence": selection.confidence,
        "one_look": asked.one_look,
        "stop_at": asked.stop_at,
        "known": ", ".join(asked.known or ()),
        "bounds": "; ".join(
            f"{name or 'runs'} from {low:g} to {high:g}" for name, (low, high) in (asked.bounds or {}).items()
        ),
        "factors": asked.factors and ", ".join(factor.name for factor in asked.factors.each),
        "costs": costs,
        "common_random_numbers": asked.common,
        "family": asked.family.name,
        "policy": "default" if asked.default else asked.policy,
        "seed": str(asked.seed),
    }
    return {name: value for name, value in settings.items() if value}


def page(
    selection: Findings,
    lines: Sequence[str],
    designs: Sequence[int],
    columns: Mapping[str, Sequence[str]],
    notes: Sequence[str] = (),
) -> bytes:
    """The page of a result, given its summary, the table of some of its designs, and any notes on how it was read."""
    headline, *words = (line for line in lines if not line.startswith(_WARNING))
    warnings = [_tag("p", line, "warning") for line in lines if line.startswith(_WARNING)]
    chosen, today = set(selection.chosen_indices), datetime.date.today().isoformat()
    parts = [
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>",
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        f"{_tag('title', headline[:120])}<style>{_STYLE}</style></head><body>",
        _tag("h1", headline),
        *(_tag("p", line) for line in words),
        *warnings,
        *_images(selection),
        _tag("h2", "Designs"),
        _table(columns, zip(*columns.values(), strict=True), "designs", [design in chosen for design in designs]),
        *[_tag("p", f"{len(selection.designs) - len(designs):,} designs with no run are left out.")]
        * (len(designs) < len(selection.designs)),
        _tag("h2", "Settings"),
        _table(["setting", "value"], _settings(selection).items(), "settings"),
        *(_tag("p", note) for note in notes),
        _tag("footer", f"Made by aeajax {aeajax.__version__} on {today}."),
        "</body></html>\n",
    ]
    return "\n".join(parts).encode(errors="backslashreplace")
