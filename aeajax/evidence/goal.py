"""What a certificate is to promise."""

from typing import NamedTuple

from aeajax._checks import InputError, finite_number
from aeajax._numerics.arrays import AnyArray


class Goal(NamedTuple):
    """With probability `confidence`, a certified answer is within `tolerance` of the right one."""

    tolerance: AnyArray = 0.0
    confidence: AnyArray = 0.95


def checked_goal(confidence: object, tolerance: object, one_look: bool = False) -> Goal | None:
    """The goal that these options set, if they set one. One look has a confidence even with no tolerance."""
    if confidence is not None and not 0 < finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence!r}; it must lie strictly between 0 and 1, as in 0.95")
    if tolerance is None and not one_look:
        if confidence is not None:
            raise InputError(
                "confidence needs a tolerance: how much worse than the best a design may be, in the output's units "
                "(0 asks for the best itself)"
            )
        return None
    goal = Goal(0.0 if tolerance is None else finite_number("tolerance", tolerance, 0))
    return goal if confidence is None else goal._replace(confidence=finite_number("confidence", confidence))
