"""What is asked of a table, beside how it is to be read: the same for `advise` and for `aeajax next`."""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax.evidence.basis import Basis
from aeajax.evidence.goal import Goal
from aeajax.evidence.limits import Limit, checked_limits
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.selection.outputs import first_unfit
from aeajax.tables.numbers import is_duration, parse
from aeajax.tables.options import Found

_AMOUNTS = re.compile(r"(.*(?:<=|>=|≤|≥))([^<>=≤≥]*?)(?:(?:\+/?-|±)([^<>=≤≥]*))?")
_GROUPED = re.compile(r"[=≤≥]\s*[+-]?[1-9]\d{0,2}\.\d{3}(?![\deE])[^=≤≥]*$")


def _in_seconds(text: Any) -> tuple[Any, bool]:
    """A constraint with any durations written as numbers of seconds, and whether it had some."""
    found = _AMOUNTS.fullmatch(text) if isinstance(text, str) and len(text) < 1000 and text.count("\n") == 0 else None
    amounts = [amount.strip() for amount in found.groups()[1:] if amount is not None] if found else []
    if not found or not any(map(is_duration, amounts)) or "," in "".join(amounts):
        return text, False
    if not all(map(is_duration, amounts)):
        raise InputError(f"in the constraint {text!r:.80}, give both the limit and its slack a unit")
    return found[1] + " +- ".join(repr(parse(amount, ".")) for amount in amounts), True


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `advise` that concern the selection.

    Attributes:
        constraints: As the user wrote them. On a column of durations they may have units.
    """

    add: int
    policy: str
    family: Family
    minimize: bool
    seed: int
    top: int
    goal: Goal | None
    basis: Basis
    constraints: Sequence[Any]
    log: bool

    def __post_init__(self) -> None:
        if self.log and self.family.name != "gaussian":
            raise InputError(f"--log is for the gaussian family, and not for the {self.family.name} family")
        if self.log and self.basis.bounds and self.basis.bounds[0] <= 0:
            raise InputError("with --log, the lower of the --bounds must be above 0; they bound the runs as written")

    @functools.cached_property
    def limits(self) -> tuple[Limit, ...]:
        return checked_limits([_in_seconds(text)[0] for text in self.constraints])

    @property
    def ranked_basis(self) -> Basis:
        """The basis, with its bounds on the scale that is ranked."""
        if not (self.log and self.basis.bounds):
            return self.basis
        return self.basis._replace(bounds=(math.log(self.basis.bounds[0]), math.log(self.basis.bounds[1])))

    def vet(self, values: np.ndarray, is_ranked: bool) -> tuple[int, str] | None:
        """The position of the first of an output's values that cannot be a run, and why."""
        if not is_ranked:
            return first_unfit(Gaussian(), None, values)
        for run in np.flatnonzero(values <= 0)[:1] if self.log else ():
            return int(run), f"gave {values[run]:g}, which has no logarithm; --log needs values above 0"
        return first_unfit(self.family, self.basis.bounds, values)

    def limit_notes(self, found: Found) -> list[str]:
        """A note on each limit that is written unlike its column. A unit that the column lacks is refused."""
        timed, notes = dict(zip((limit.output for limit in self.limits), found.timed[1:], strict=True)), []
        for text, has_unit in map(_in_seconds, self.constraints):
            (limit,) = checked_limits(text)
            if has_unit and not timed[limit.output]:
                raise InputError(f"the cells of column {limit.output!r} have no unit, so its limit can have none")
            if found.has_commas and _GROUPED.search(text):
                notes.append(f"the limit on {limit.output!r} is {limit.value:g}: its point does not group thousands")
            if timed[limit.output] and not has_unit:
                notes.append(
                    f"column {limit.output!r} holds durations, so {limit.value:.12g} is a limit in seconds. "
                    f"For another unit, write it: {limit.value:.12g} min"
                )
        return notes
