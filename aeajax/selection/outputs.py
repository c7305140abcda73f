"""A run's outputs: the one that is ranked, and the rest as JSON."""

import dataclasses
import json
from typing import Any

from aeajax._checks import InputError, unknown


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


def split_outputs(value: Any, objective: str | None, design: Any) -> tuple[Any, str | None]:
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
    return outputs[objective], json.dumps({name: _plain(output) for name, output in outputs.items()})
