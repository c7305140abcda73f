"""What a certificate is to promise."""

import dataclasses
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple, Self

from aeajax._checks import InputError, finite_number, unknown
from aeajax._numerics.arrays import AnyArray


@dataclasses.dataclass(frozen=True)
class Percent:
    """A tolerance as a percentage of the size of the leader's mean."""

    value: float

    def __str__(self) -> str:
        return f"{self.value:.12g}%"


class Goal(NamedTuple):
    """With probability `confidence`, a certified answer is within `tolerance` of the right one. With several objectives
    that is a tuple. A study turns a `Percent` into a number before each test."""

    tolerance: AnyArray = 0.0
    confidence: AnyArray = 0.95

    def of(self, objectives: Sequence[object], known: Container[object] = ()) -> Self:
        """The goal with the tolerance of each of these objectives, from one number, a list or a mapping by their names.
        A mapping may leave out those that are `known`, which get 0."""
        given = self.tolerance
        if isinstance(given, Mapping):
            for name in (name for name in given if name not in objectives):
                names = [str(own) for own in objectives if own is not None]
                remedy = f": {unknown('objective', name, names)}" if names else "; give one number"
                raise InputError(f"there is a tolerance for {name!r:.60}, which is no objective{remedy}")
            for name in (name for name in objectives if name not in given and name not in known):
                raise InputError(f"tolerance has none for {name!r:.60}; give one for each objective, if only 0")
            given = tuple(given.get(name, 0.0) for name in objectives)
        if len(each := given if isinstance(given, tuple) else (given,) * len(objectives)) != len(objectives):
            raise InputError(f"tolerance lists {len(each)} numbers for {len(objectives)} objective(s); give one each")
        if len(each) > 1 and any(isinstance(own, Percent) for own in each):
            raise InputError(
                "a percentage is of the leader's mean, and a front has no leader; give each output's units"
            )
        return self._replace(tolerance=each if len(each) > 1 else each[0])

    def settings(self) -> dict[str, Any]:
        """The goal as plain data."""
        return self._asdict() | ({"tolerance": list(self.tolerance)} if isinstance(self.tolerance, tuple) else {})


def _amount(name: str, amount: Any) -> float | Percent:
    if not isinstance(amount, str):
        return finite_number(name, amount, 0)
    if not (found := re.fullmatch(r"\s*(\d{1,2}(?:\.\d*)?|\.\d+)\s*%\s*", amount, re.ASCII)):
        raise InputError(
            f'{name} is {amount!r:.40}; it must be a finite number, or a percentage below 100, such as "3%"'
        )
    return Percent(float(found[1])) if float(found[1]) else 0.0


def _checked_tolerance(tolerance: Any) -> Any:
    if isinstance(tolerance, Mapping):
        return {name: _amount(f"the tolerance of {name!r:.60}", own) for name, own in tolerance.items()}
    if isinstance(tolerance, list | tuple) or getattr(tolerance, "ndim", 0) == 1:
        return tuple(_amount("tolerance", own) for own in tolerance)
    return _amount("tolerance", tolerance)


def checked_goal(confidence: object, tolerance: object, one_look: bool = False) -> Goal | None:
    """The goal that these options set, if they set one. One look has a confidence even with no tolerance.

    It is ready for use once `Goal.of` has told it the objectives.
    """
    if confidence is not None and not 0 < finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence!r}; it must lie strictly between 0 and 1, as in 0.95")
    if tolerance is None and not one_look:
        if confidence is not None:
            raise InputError(
                "confidence needs a tolerance: how much worse than the best a design may be, in the output's units "
                "(0 asks for the best itself)"
            )
        return None
    goal = Goal(0.0 if tolerance is None else _checked_tolerance(tolerance))
    return goal if confidence is None else goal._replace(confidence=finite_number("confidence", confidence))
