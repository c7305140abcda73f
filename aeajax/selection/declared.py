"""What users say of their outputs, by `objective`, `bounds` and `known`, and the check that runs keep to it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from aeajax._checks import MAX_OBJECTIVES, InputError, directions
from aeajax.evidence.laws import Range, checked_range
from aeajax.selection.description import Description, Name, Objective

_ROUNDING = 1e-12  # the relative change that a known output may show


def checked_objectives(objective: object, minimize: object) -> dict[str, Any]:
    """The fields of a `Description` that say which outputs are compared, and in which directions."""
    names: list[Any] = list(objective) if isinstance(objective, list | tuple) else [objective]
    if objective is not None and not (names and all(isinstance(name, str) for name in names)):
        raise InputError(f"objective is {objective!r:.80}; it must be the name of an output, or a list of names")
    if len(names) > MAX_OBJECTIVES or len(set(names)) < len(names):
        raise InputError(f"objective is {objective!r:.200}; a front takes 2 to {MAX_OBJECTIVES} different outputs")
    each = tuple(map(Objective, names, directions(minimize, len(names))))
    return {"objective": each[0].name, "minimize": each[0].minimize, "objectives": each if each[1:] else None}


def checked_bounds(bounds: object, objective: Name, is_front: bool = False) -> dict[Name, Range] | None:
    """Bounds by output, from a mapping or from the one objective's two."""
    if not isinstance(bounds, Mapping):
        if is_front and bounds is not None:
            raise InputError("a front has several objectives, so bounds must name the output that they are for")
        return None if bounds is None else {objective: checked_range(bounds)}
    for name in (name for name in bounds if not isinstance(name, str)):
        raise InputError(f'bounds has the key {name!r:.40}; its keys are names of outputs, as in {{"wait": (0, 480)}}')
    return {name: checked_range(own, f" of {name!r:.60}") for name, own in bounds.items()}


def checked_known(known: object) -> tuple[str, ...] | None:
    """The names of the outputs that have no noise, in order."""
    names = [known] if isinstance(known, str) else known
    if names is None:
        return None
    if not isinstance(names, list | tuple | set | frozenset) or not all(isinstance(name, str) for name in names):
        raise InputError(f'known is {known!r:.80}; list the names of the outputs that have no noise, as in ["cost"]')
    return tuple(sorted(set(names)))


def declared_names(description: Description) -> list[Name]:
    """The outputs of which something is declared."""
    return list(dict.fromkeys([*(description.bounds or ()), *(description.known or ())]))


def check_declared(description: Description, name: Name, values: Sequence[float], design: object) -> None:
    """Raise if one design's runs of an output are not as declared."""
    if not len(values):
        return
    least, most = float(min(values)), float(max(values))
    low, high = (description.bounds or {}).get(name, (least, most))
    whose = f"for the output {name!r:.60}, " * (name is not None) + f"design {design!r:.80}"
    if least < low or most > high:
        raise InputError(
            f"{whose} gave {least if least < low else most:.15g}, outside the bounds {low:.15g} to {high:.15g}; "
            "they must hold for every run, so widen them"
        )
    if name in (description.known or ()) and not math.isclose(least, most, rel_tol=_ROUNDING):
        raise InputError(
            f"{whose} gave both {least:.15g} and {most:.15g}, but it is declared as known, with no noise; leave it "
            "out of known (an empty list clears a study file's)"
        )
