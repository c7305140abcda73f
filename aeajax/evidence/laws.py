"""What a user has declared of an output's runs. Nothing here is ever inferred from the runs themselves."""

import enum
from typing import Any, NamedTuple

from aeajax._checks import LARGEST, InputError, finite_number
from aeajax.evidence.sequential import Bounded, Test, bernoulli, dependent_poisson, poisson

Range = tuple[float, float]


class Edition(enum.IntEnum):
    """Which release's default test a study or a folder goes on under."""

    PLAIN = 0  # up to 1.1: the t mixture with no guard, and checks that only warn
    GUARDED = 1  # 1.2: of pairs, only jumps are guarded, and an output that has not varied counts after a wait
    CURRENT = 2


# What stored settings call each edition's test.
TEST_NAMES = {Edition.PLAIN: None, Edition.GUARDED: "guarded", Edition.CURRENT: "guarded 2"}
_TODAY = Edition.CURRENT


def new_edition() -> Edition:
    """The edition of new work."""
    return _TODAY


def edition_named(test: object) -> Edition:
    """The edition of stored settings that name this test."""
    for edition in (edition for edition, name in TEST_NAMES.items() if name == test):
        return edition
    raise InputError(f"these results were made with the test {test!r:.40}, which this aeajax lacks; upgrade aeajax")


class Law(NamedTuple):
    """What is declared of one output.

    Attributes:
        family: The name of its family: "known" for no noise, or "bernoulli" for a chance.
        bounds: The least and the most that a run's score can be.
    """

    family: str = "gaussian"
    bounds: Range | None = None

    @classmethod
    def of(cls, family: str, bounds: Range | None, minimize: bool = False) -> "Law":
        """The law of an output's scores, given that of its values."""
        bounds = bounds or ((0.0, 1.0) if family == "bernoulli" else None)
        return cls(family, (-bounds[1], -bounds[0]) if bounds and minimize else bounds)

    @property
    def is_known(self) -> bool:
        return self.family == "known"

    @property
    def is_declared(self) -> bool:
        """Whether the promise for this output needs no assumption of normal runs."""
        return self.bounds is not None or self.family in ("known", "poisson")

    def test(self, is_dependent: bool) -> Test | None:
        """The test that is exact for noisy runs of this law, if one is. A pair's two runs may be dependent."""
        if self.family == "bernoulli" and self.bounds in ((0, 1), (-1, 0)):
            return bernoulli
        if self.bounds:
            return Bounded(self.bounds[1] - self.bounds[0])
        return (dependent_poisson if is_dependent else poisson) if self.family == "poisson" else None


def checked_range(bounds: Any, of: str = "") -> Range:
    """The least and the most that a run can be. `of` names the output in errors."""
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(
            f"bounds{of} is {bounds!r:.80}; give the least and the most that a run can be, as in (0, 1)"
        ) from None
    low, high = finite_number(f"the lower bound{of}", low), finite_number(f"the upper bound{of}", high)
    if not -LARGEST <= low < high <= LARGEST:
        raise InputError(
            f"bounds{of} are {low:g} and {high:g}; the first must be the smaller, and both within ±{LARGEST:g}"
        )
    return low, high
