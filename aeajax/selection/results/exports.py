"""A result as plain data: a row for each design or for each run, and JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aeajax.selection.costs import SECONDS
from aeajax.selection.outputs import restored
from aeajax.selection.results import cautions
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.front_findings import FrontFindings

_OF_ONE_OBJECTIVE = ("mean", "standard_error", "fitted_mean", "fitted_error")


def with_items(row: dict[str, Any], *others: object) -> dict[str, Any]:
    """The row with the items of those others that are mappings. A name that is taken gains an underscore."""
    for name, item in (pair for other in others if isinstance(other, Mapping) for pair in other.items()):
        while str(name) in row:
            name = f"{name}_"
        row[str(name)] = item
    return row


def _is_chosen(found: Findings) -> np.ndarray:
    return np.isin(np.arange(len(found.designs)), found.chosen_indices)


def columns(found: Findings) -> dict[str, np.ndarray]:
    """Each figure of the designs that the study has, by the name of its column."""
    asked = found._history.description
    shown = {"count": found.counts, "mean": found.means, "standard_error": found.standard_errors}
    shown["probability_best"] = found.probability_best
    if asked.factors:
        shown |= {"fitted_mean": found.fitted_means, "fitted_error": found.fitted_errors}
        shown |= {f"fitted_mean_of_{limit.output}": found._fitted(n)[0] for n, limit in found._limited}
    if found._scale.is_log:
        shown |= {"geometric_mean": np.exp(found.means), "ratio": np.exp(found.differences)}
    if found.top > 1:
        shown["chosen"] = _is_chosen(found)
    if found._limits:
        shown |= {f"mean_of_{name}": means for name, means in found.constraint_means.items()}
        shown |= {"feasible": found.feasible, "probability_feasible": found.probability_feasible}
    if found._compares:
        shown |= _ranged("difference", [found.differences, *found.intervals.T]) | {"shortlist": found._contenders}
    if found._time_ratios is not None:
        shown |= _ranged("ratio", found._time_ratios)
    if asked.baseline is not None:
        shown |= _ranged("gain", found._gains.units) | _ranged("percent_gain", 100 * found._gains.fractions)
    if asked.costs == SECONDS:
        shown["mean_seconds"] = found.mean_seconds
    if found._history.dropped:
        shown["dropped"] = found.dropped
    if found.failures.any():
        shown |= {"failures": found.failures, "retired": found.retired}
    return shown


def _ranged(name: str, figures: Sequence[np.ndarray] | np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an estimate, its lower bound and its upper bound."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))


def front_columns(found: FrontFindings) -> dict[str, np.ndarray]:
    """The `columns` of a front, which name their objectives."""
    shown = {"count": found.counts, "chosen": _is_chosen(found)}
    for output, (name, means) in enumerate(found.objective_means.items()):
        shown |= {f"mean_of_{name}": means, f"standard_error_of_{name}": found._standard_errors(output)}
        if found._history.description.factors:
            shown[f"fitted_mean_of_{name}"], shown[f"fitted_error_of_{name}"] = found._fitted(output)
    general = {name: own for name, own in columns(found).items() if name not in (*shown, *_OF_ONE_OBJECTIVE)}
    return shown | {"shortlist": found._contenders} | general


def design_rows(found: Findings, figures: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """A row for each design, with its name, these figures and its own items."""
    rows = zip(found.designs, found.names, *figures.values(), strict=True)
    return [with_items(dict(zip(["name", *figures], row, strict=True)), design) for design, *row in rows]


def run_rows(found: Findings, with_seconds: bool) -> list[dict[str, object]]:
    """A row for each finished run."""
    rows, history = list[dict[str, object]](), found._history
    if history.description.is_table:
        return [
            {"design": name, "run": run, "value": value}
            for name, values in zip(found.names, found.observations, strict=True)
            for run, value in enumerate(values.tolist())
        ]
    numeric = [output.source for output in history.description.outputs]
    for run, (kind, index, trial, value, outputs) in history.finished:
        assert index is not None
        seed, short = history.description.seeds(index, run) if kind == "tell" else (None, None)
        row: dict[str, object] = {"design": found.names[index], "run": run, "seed": seed, "seed32": short}
        extras = json.loads(outputs) if outputs else {"value": value}
        extras |= {name: restored(extras[name]) for name in numeric if name in extras}
        took = {"seconds": None if trial is None else history.seconds.get(trial)} if with_seconds else None
        rows.append(with_items(row, extras, found.designs[index], took))
    return rows


def _for_json(value: Any) -> Any:
    """A value in the types of JSON. What is unknown or infinite is None, and what JSON lacks is text."""
    if isinstance(value, dict):
        return {str(key): _for_json(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_for_json, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def as_json(found: Findings, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The answer and what is proved of it, with these rows for the designs."""
    now, names = found._assessment, found.names
    plain: dict[str, Any] = {
        "best": None if found.best_index is None else names[found.best_index],
        "designs": rows,
        "chosen": [names[i] for i in found.chosen_indices],
        "shortlist": [names[i] for i in found._shortlisted],
    }
    if found.constraints:
        plain["constraints"] = found.constraints
    if objectives := now.description.objectives:
        plain["objectives"] = [objective._asdict() for objective in objectives]
    if factors := now.description.factors:
        plain["by_model"] = now.by_model
        plain["factors_that_matter"] = {
            output.name or "value": [factors.each[n].name for n in pattern.matters]
            for output, pattern in zip(now.description.outputs, now.model.patterns, strict=True)
        }
    if (baseline := now.description.baseline) is not None:
        plain |= {"baseline": names[baseline], "beats_baseline": found.beats_baseline}
    plain |= {key: getattr(found, key) for key in ("certified", "gap", "confidence", "tolerance", "runs_needed")}
    return _for_json(plain) | {"warnings": list(cautions.warnings(found))}
