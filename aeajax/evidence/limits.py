"""Limits as users write them: on an output's mean, or on the chance that it is on one side of a level."""

import operator
import re
from collections.abc import Container
from typing import Any, NamedTuple

from aeajax._checks import LARGEST, InputError
from aeajax._numerics.arrays import AnyArray

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FORM = re.compile(rf"\s*(\S.*?)\s*(<=|>=|≤|≥)\s*([+-]?{_NUMBER})\s*(?:(?:\+/?-|±)\s*({_NUMBER})\s*)?", re.ASCII)
_CHANCE = re.compile(rf"P\(\s*([^<>=≤≥\s][^<>=≤≥]*?)\s*(<=?|>=?|==|≤|≥)\s*([+-]?{_NUMBER})\s*\)", re.ASCII)
_NO_NAME = re.compile("[<>≤≥]=|[≤≥]")
_RELATIONS = {"<": operator.lt, "<=": operator.le, "≤": operator.le, "==": operator.eq}
_RELATIONS |= {">": operator.gt, ">=": operator.ge, "≥": operator.ge}


class Chance(NamedTuple):
    """What happens in a run or does not: an output stands in a relation to a level."""

    source: str
    relation: str
    level: float


class Limit(NamedTuple):
    """A mean must be at most, or at least, a value. A certificate may be off by the slack.

    Attributes:
        output: What it is the mean of, as the user wrote it.
        chance: If that is a chance: of what.
    """

    output: str
    is_upper: bool
    value: float
    slack: float
    chance: Chance | None = None

    @property
    def sign(self) -> int:
        """The sign of a mean's excess over the value, where it breaks the limit."""
        return 1 if self.is_upper else -1

    @property
    def source(self) -> str:
        """The name of the output that a run must have."""
        return self.chance.source if self.chance else self.output

    def measured(self, values: AnyArray) -> AnyArray:
        """What is averaged, given values of the source."""
        return 1.0 * _RELATIONS[self.chance.relation](values, self.chance.level) if self.chance else values

    def excess(self, means: AnyArray) -> AnyArray:
        """By how much these means break the limit; at most 0 for those that meet it."""
        return self.sign * (means - self.value)

    def among(self, names: Container[str]) -> "Limit":
        """The limit for runs with these outputs. If one is itself called "P(late > 0)", that one is meant."""
        if self.output in names:
            return self._replace(chance=None)
        if self.chance and not 0 <= self.value <= 1:
            raise InputError(f"in the constraint {str(self)!r:.80}, the chance must be from 0 to 1, as in 0.9")
        return self

    def __str__(self) -> str:
        value, slack = (repr(number).removesuffix(".0") for number in (self.value, self.slack))
        return f"{self.output} {'<=' if self.is_upper else '>='} {value}" + f" +- {slack}" * bool(self.slack)


def _parsed(text: Any) -> Limit:
    found = _FORM.fullmatch(text) if isinstance(text, str) and len(text) < 1000 else None
    inner = found and _CHANCE.fullmatch(found[1])
    numbers = [*found.groups("0")[2:], inner[3] if inner else "0"] if found else []
    if not found or (not inner and _NO_NAME.search(found[1])) or not max(abs(float(n)) for n in numbers) <= LARGEST:
        raise InputError(
            f"cannot read the constraint {text!r:.80}; write an output's name, <= or >=, and a number, as in "
            '"wait <= 5" or, with a slack, "served >= 0.95 +- 0.01". For a chance, write "P(wait <= 2) >= 0.9"'
        )
    chance = Chance(inner[1], inner[2], float(inner[3])) if inner else None
    limit = Limit(found[1], found[2] in ("<=", "≤"), float(found[3]), float(found[4] or 0), chance)
    return limit.among(()) if _NO_NAME.search(found[1]) else limit


def checked_limits(constraints: Any) -> tuple[Limit, ...]:
    """The limits of a text, or of a list of texts. They are parsed, never evaluated."""
    limits = tuple(dict.fromkeys(map(_parsed, constraints if isinstance(constraints, list | tuple) else [constraints])))
    for upper, lower in ((a, b) for a in limits for b in limits if a.output == b.output and a.is_upper > b.is_upper):
        if upper.value < lower.value:
            raise InputError(f"no mean can meet both {str(upper)!r} and {str(lower)!r}")
    return limits
