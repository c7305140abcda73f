"""Reads the factors of a study's designs from the designs themselves, or from what is given beside them."""

import dataclasses
import decimal
import enum
import itertools
import json
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from aeajax._checks import LARGEST, InputError
from aeajax.factors import MAX_FACTORS, Factor, Factors, array_factors, check_size

_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
_INSTEAD = "or pass factors as an array with a row for each design"


def _items(design: Any) -> Any:
    """The named or numbered parts of a design, or None if it has none."""
    if isinstance(design, Mapping):
        return design.items()
    if dataclasses.is_dataclass(design) and not isinstance(design, type):
        return [(field.name, getattr(design, field.name)) for field in dataclasses.fields(design)]
    if hasattr(design, "_asdict"):
        return design._asdict().items()
    return enumerate(design) if isinstance(design, list | tuple) or getattr(design, "shape", None) else None


def _leaves(design: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > 4 or (items := _items(design)) is None:
        yield name or "design", design.item() if getattr(design, "shape", None) == () else design
        return
    for key, part in items:
        own = f"{name or 'design'}[{key}]" if isinstance(key, int) else f"{name}.{key}" if name else str(key)
        yield from _leaves(part, own, depth + 1)


def parts_of(design: Any, most: int) -> dict[str, Any]:
    """The first so many of a design's parts, by their names."""
    return dict(itertools.islice(_leaves(design), most))


def _value(value: Any, name: str, design: object) -> float | str:
    """A number, or the name of a category."""
    if isinstance(value, bool | enum.Enum):
        return str(getattr(value, "name", value))
    if isinstance(value, str) and not _NUMBER.fullmatch(value) and value.strip():
        return str(value)
    if callable(value) and getattr(value, "__name__", "<").isidentifier():
        return str(value.__name__)
    if value is None or (isinstance(value, str) and not value.strip()):
        raise InputError(f"design {design!r:.80} has no value of the factor {name!r:.60}; give it a number or a text")
    if not isinstance(value, numbers.Real | decimal.Decimal | str):
        raise InputError(
            f"cannot read the factor {name!r:.60} of design {design!r:.80}: it must be a number or a text. Designs may "
            f"be numbers, tuples, mappings or dataclasses of those; {_INSTEAD}"
        )
    if (isinstance(value, int) and abs(value) > LARGEST) or not abs(float(value)) <= LARGEST:
        raise InputError(f"in design {design!r:.80}, the factor {name!r:.60} is {value!s:.40}; it must be finite")
    return float(value)


def read_factors(designs: Sequence[Any], shown: Sequence[object]) -> Factors:
    """The factors of these designs, which errors call as they are `shown`."""
    check_size(len(designs), 1)
    rows = []
    for design in designs:
        rows.append(parts_of(design, 10 * MAX_FACTORS + 1))
        if len(rows[-1]) > 10 * MAX_FACTORS:
            raise InputError(f"a design has over {10 * MAX_FACTORS} parts, and the limit is {MAX_FACTORS} factors")
    kept, notes, constants = [], [], []
    for name in dict.fromkeys(name for row in rows for name in row):
        if all(name in row and row[name] is rows[0][name] for row in rows):
            constants.append(name)
            continue
        values: Any = [_value(row.get(name), name, design) for row, design in zip(rows, shown, strict=True)]
        texts = [value for value in values if isinstance(value, str)]
        if texts and len(texts) < len(values):
            notes.append(f"the factor {name!r:.60} has both numbers and {texts[0]!r:.40}, so all count as categories")
            values = [value if isinstance(value, str) else f"{value:.15g}" for value in values]
        if (levels := len(set(values))) == 1:
            constants.append(name)
        elif texts and levels == len(values):
            notes += [f"{name!r:.60} is another text in every design, so it is no factor"] * (name != "name")
        else:
            kept.append(Factor(name, tuple(values)))
    if not kept:
        raise InputError(
            f"designs such as {shown[0]!r:.80} have no factors: no number that varies, and no category that some of "
            f"them share. Give each design its parameters, {_INSTEAD}"
        )
    check_size(len(designs), len(kept))
    notes += [f"{', '.join(map(repr, constants)):.200} does not vary, so it is no factor"] * bool(constants)
    return Factors(tuple(kept), tuple(notes))


def checked_factors(factors: Any, designs: Sequence[Any], names: Sequence[str] | None, top: int) -> Factors | None:
    """The factors that the argument `factors` asks for."""
    if factors is None or (isinstance(factors, bool | np.bool_) and not factors):
        return None
    check_size(len(designs), 1, top)
    if isinstance(factors, bool | np.bool_):
        return read_factors(designs, names or designs)
    if hasattr(factors, "columns") and len(factors) == len(designs):
        rows = factors.to_dicts() if hasattr(factors, "to_dicts") else factors.to_dict("records")
        return read_factors(rows, names or designs)
    return array_factors(factors, len(designs))


def as_json(factors: Factors) -> str:
    """The factors as a study file holds them."""
    return json.dumps({"factors": [[each.name, each.values] for each in factors.each], "notes": factors.notes})


def from_json(text: str) -> Factors:
    """The factors that `as_json` wrote."""
    stored = json.loads(text)
    return Factors(tuple(Factor(name, tuple(values)) for name, values in stored["factors"]), tuple(stored["notes"]))
