"""What a certificate is to promise, and the evidence that it takes."""

from typing import Any, NamedTuple

from aeajax._checks import InputError, finite_number
from aeajax.evidence.sequential import Test
from aeajax.theory.paired import Shared, is_anchor


class Goal(NamedTuple):
    """With probability `confidence`, a certified design is within `tolerance` of the best."""

    tolerance: Any = 0.0
    confidence: Any = 0.95

    def surplus(self, test: Test, leader: Any, shared: Shared) -> Any:
        """log E - log((K - 1)/alpha) for each design; from 0 on it is cleared, as the leader always is.

        Only the K - 1 pairs that hold the true best can make a statement false, hence the threshold.
        """
        xp = shared.count.__array_namespace__()
        surplus = test(shared, self.tolerance) - xp.log(max(len(shared.count) - 1, 1) / (1 - self.confidence))
        return xp.where(is_anchor(leader, surplus), xp.inf, surplus)


def checked_goal(confidence: object, tolerance: object) -> Goal | None:
    """The goal that these options set, if they set one."""
    if confidence is not None and not 0 < finite_number("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence!r}; it must lie strictly between 0 and 1, as in 0.95")
    if tolerance is None:
        if confidence is not None:
            raise InputError(
                "confidence needs a tolerance: how much worse than the best a design may be, in the output's units "
                "(0 asks for the best itself)"
            )
        return None
    goal = Goal(finite_number("tolerance", tolerance, 0))
    return goal if confidence is None else goal._replace(confidence=finite_number("confidence", confidence))
