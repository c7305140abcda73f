"""A run's outputs: the one that is ranked, checked, and the rest as JSON."""

import dataclasses
import decimal
import fractions
import json
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import LARGEST, InputError, unknown
from aeajax.evidence.laws import Range
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.selection.declared import check_declared, declared_names
from aeajax.selection.description import Description

_ANY = Gaussian()
_EXACT = re.compile(r"-?\d+(\.\d+)?([eE][+-]\d+)?|-?\d{1,300}/(?P<over>[1-9]\d{0,299})", re.ASCII)


class NoObjective(InputError):
    """The simulator has several outputs, and the study does not say which to rank."""


def _named(value: Any) -> dict[str, Any] | None:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    value = value._asdict() if hasattr(value, "_asdict") else value
    return {str(name): output for name, output in value.items()} if hasattr(value, "items") else None


def _plain(output: Any) -> Any:
    """An output that JSON cannot hold is kept as its text, as it must not cost the run."""
    try:
        return json.loads(
            json.dumps(output, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
        )
    except (TypeError, ValueError):
        return str(output)


def restored(output: Any) -> Any:
    """A `Decimal` or a `Fraction` from the text that JSON holds of it; anything else as it is."""
    if isinstance(output, str) and (found := _EXACT.fullmatch(output)):
        return float(output) if found["over"] is None else float(fractions.Fraction(output))
    return output


def _number(outputs: dict[str, Any], name: str, role: str, design: object) -> float:
    if name not in outputs:
        raise InputError(f"design {design!r:.80} lacks a {role} output: {unknown('output', name, outputs)}")
    if objection := _objection(outputs[name], _ANY, None):
        raise InputError(f"for the output {name!r}, design {design!r:.80} {objection}")
    return float(outputs[name])


def stored_outputs(detail: str | None) -> dict[str, Any]:
    """A run's outputs by name, from their JSON."""
    return {name: restored(output) for name, output in json.loads(detail or "{}").items()}


def named_values(outputs: dict[str, Any], description: Description, design: object) -> list[float]:
    """A front's objectives and the output that each limit is measured on, from a run's outputs."""
    meant = [(str(name), "ranked") for name, _ in description.objectives or ()]
    meant += [(limit.among(outputs).source, "constrained") for limit in description.limits or ()]
    return [_number(outputs, name, role, design) for name, role in meant]


def checked_run(description: Description, value: object, design: object) -> tuple[float, str | None]:
    """A run's value to rank, and all its outputs as JSON if they have names; or an error that names the design."""
    outputs, objective = None if isinstance(value, float) else _named(value), description.objective
    if objective is None:
        if outputs is not None:
            raise NoObjective(
                f"design {design!r:.80} gave the outputs {', '.join(outputs):.200}; name the one to rank with objective"
                ", or several for their front"
            )
        return _checked_value(value, description.family, design), None
    if outputs is None:
        raise InputError(f"design {design!r:.80} gave {value!r:.80}; with objective {objective!r}, outputs need names")
    if objective not in outputs:
        raise InputError(f"design {design!r:.80} lacks the objective: {unknown('output', objective, outputs)}")
    plain = {name: _plain(output) for name, output in outputs.items()}
    given = {name: plain[name] if isinstance(own, str) else restored(plain[name]) for name, own in outputs.items()}
    named_values(given, description, design)
    return _checked_value(outputs[objective], description.family, design), json.dumps(plain)


def check_as_declared(description: Description, runs: Sequence[tuple[Any, str | None]], design: object) -> None:
    """Raise unless one design's runs, each a ranked value and the JSON of its outputs, keep to what is declared."""
    names, ranked = declared_names(description), None if description.objectives else description.objective
    outputs = [stored_outputs(detail) for _, detail in runs] if set(names) - {ranked} else []
    for name in names:
        if name is None or name == ranked:
            check_declared(description, name, [value for value, _ in runs], design)
        else:
            check_declared(description, name, [_number(own, name, "declared", design) for own in outputs], design)


def _objection(value: Any, family: Family, bounds: Range | None) -> str | None:
    if not issubclass(type(value), numbers.Real | decimal.Decimal) or value != value or not abs(value) <= LARGEST:
        return f"gave {value!r:.80}; it must be one finite number, at most {LARGEST:g} in size"
    if not family.supports(float(value)):
        possible = {"exponential": "positive", "bernoulli": "0 or 1", "poisson": "a whole number from 0"}[family.name]
        return f"gave {value!r:.80}; a run of the {family.name} family must be {possible}"
    if bounds and not bounds[0] <= value <= bounds[1]:
        return (
            f"gave {value!r:.80}, outside the bounds {bounds[0]:.15g} to {bounds[1]:.15g}; they must hold for every run"
        )
    return None


def _checked_value(value: Any, family: Family, design: object) -> float:
    if getattr(value, "shape", None) == () and not getattr(value, "mask", False):
        value = value.item()
    if objection := _objection(value, family, None):
        raise InputError(f"design {design!r:.80} {objection}")
    return float(value)


def first_unfit(family: Family, bounds: Range | None, values: np.ndarray) -> tuple[int, str] | None:
    """The position of the first value that cannot be a run, and why."""
    low, high = bounds or (-LARGEST, LARGEST)
    unfit = np.flatnonzero(~(family.supports(values) & (values >= low) & (values <= high)))
    return (int(unfit[0]), str(_objection(values.item(unfit[0]), family, bounds))) if len(unfit) else None
