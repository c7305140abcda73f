"""What users declare of their outputs, `bounds` and `known`, and the check that runs keep to it."""

import math
from collections.abc import Mapping, Sequence

from aeajax._checks import InputError
from aeajax.evidence.laws import Range, checked_range
from aeajax.selection.description import Description, Name

_ROUNDING = 1e-12  # the relative change that a known output may show


def checked_bounds(bounds: object, objective: Name) -> dict[Name, Range] | None:
    """Bounds by output, from a mapping or from the objective's two."""
    if not isinstance(bounds, Mapping):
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
