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
from aeajax.evidence.basis import Bounds
from aeajax.evidence.limits import Limit
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian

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


def limited_values(outputs: dict[str, Any], limits: Sequence[Limit], design: Any, is_new: bool = False) -> list[float]:
    """Each constrained output's value, from a run's outputs as JSON holds them. If it `is_new`, text is no number."""
    values = []
    for name in (limit.output for limit in limits):
        if name not in outputs:
            raise InputError(f"design {design!r:.80} lacks a constrained output: {unknown('output', name, outputs)}")
        if objection := _objection(value := outputs[name] if is_new else restored(outputs[name]), _ANY, None):
            raise InputError(f"for the output {name!r}, design {design!r:.80} {objection}")
        values.append(float(value))
    return values


def split_outputs(value: Any, objective: str | None, limits: Sequence[Limit], design: Any) -> tuple[Any, str | None]:
    """The value to rank, unchecked, and all outputs as JSON if they have names."""
    outputs = None if isinstance(value, float) else _named(value)
    if objective is None:
        if outputs is not None:
            raise NoObjective(
                f"design {design!r:.80} gave the outputs {', '.join(outputs):.200}; name the one to rank with objective"
            )
        return value, None
    if outputs is None:
        raise InputError(f"design {design!r:.80} gave {value!r:.80}; with objective {objective!r}, outputs need names")
    if objective not in outputs:
        raise InputError(f"design {design!r:.80} lacks the objective: {unknown('output', objective, outputs)}")
    plain = {name: _plain(output) for name, output in outputs.items()}
    given = {name: plain[name] if isinstance(own, str) else restored(plain[name]) for name, own in outputs.items()}
    limited_values(given, limits, design, is_new=True)
    return outputs[objective], json.dumps(plain)


def _objection(value: Any, family: Family, bounds: Bounds) -> str | None:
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


def checked_value(value: Any, family: Family, bounds: Bounds, design: Any) -> float:
    """One observation as a float, or an error that names the design."""
    if getattr(value, "shape", None) == () and not getattr(value, "mask", False):
        value = value.item()
    if objection := _objection(value, family, bounds):
        raise InputError(f"design {design!r:.80} {objection}")
    return float(value)


def first_unfit(family: Family, bounds: Bounds, values: np.ndarray) -> tuple[int, str] | None:
    """The position of the first value that cannot be a run, and why."""
    low, high = bounds or (-LARGEST, LARGEST)
    unfit = np.flatnonzero(~(family.supports(values) & (values >= low) & (values <= high)))
    return (int(unfit[0]), str(_objection(values.item(unfit[0]), family, bounds))) if len(unfit) else None
