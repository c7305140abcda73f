"""Limits as users write them, and whether each design's mean can be shown to be on one side of a limit."""

import dataclasses
import re
from typing import Any, NamedTuple

import numpy as np

from aeajax._checks import LARGEST, InputError
from aeajax.evidence.guarded import Guarded
from aeajax.evidence.sequential import bernoulli
from aeajax.evidence.series import Series
from aeajax.theory.paired import SUMS, from_sums, summands

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_FORM = re.compile(rf"\s*(\S.*?)\s*(<=|>=|≤|≥)\s*([+-]?{_NUMBER})\s*(?:(?:\+/?-|±)\s*({_NUMBER})\s*)?", re.ASCII)


class Limit(NamedTuple):
    """The mean of an output must be at most, or at least, a value. A certificate may be off by the slack."""

    output: str
    is_upper: bool
    value: float
    slack: float

    @property
    def sign(self) -> int:
        """That of a mean's excess over the value, where it breaks the limit."""
        return 1 if self.is_upper else -1

    def __str__(self) -> str:
        value, slack = (repr(number).removesuffix(".0") for number in (self.value, self.slack))
        return f"{self.output} {'<=' if self.is_upper else '>='} {value}" + f" +- {slack}" * bool(self.slack)


def _parsed(text: Any) -> Limit:
    found = _FORM.fullmatch(text) if isinstance(text, str) and len(text) < 1000 else None
    if (
        not found
        or re.search("[<>≤≥]=|[≤≥]", found[1])
        or not max(abs(float(n or 0)) for n in found.groups()[2:]) <= LARGEST
    ):
        raise InputError(
            f"cannot read the constraint {text!r:.80}; write an output's name, <= or >=, and a number, as in "
            '"wait <= 5" or, with a slack, "served >= 0.95 +- 0.01"'
        )
    return Limit(found[1], found[2] in ("<=", "≤"), float(found[3]), float(found[4] or 0))


def checked_limits(constraints: Any) -> tuple[Limit, ...]:
    """Those of a text, or of a list of texts. They are parsed, never evaluated."""
    limits = tuple(dict.fromkeys(map(_parsed, constraints if isinstance(constraints, list | tuple) else [constraints])))
    for upper, lower in ((a, b) for a in limits for b in limits if a.output == b.output and a.is_upper > b.is_upper):
        if upper.value < lower.value:
            raise InputError(f"no mean can meet both {str(upper)!r} and {str(lower)!r}")
    return limits


@dataclasses.dataclass
class Output:
    """A constrained output's runs.

    Attributes:
        observed: All values, in the order in which they arrived.
        sums: Of those that are evidence, less each design's `origins`, as in `theory.paired` [SUMS, K].
        is_graded: Whether a design has a value other than 0 and 1 [K].
    """

    limit: Limit
    observed: Series
    sums: np.ndarray
    origins: np.ndarray
    is_graded: np.ndarray

    @classmethod
    def of(cls, limit: Limit, series: list[np.ndarray]) -> "Output":
        """That of a table."""
        output = cls.empty(limit, len(series))
        for design, values in enumerate(series):
            output.observed.begin(design, values)
            output.is_graded[design] = not np.isin(values, (0, 1)).all()
            output.enter(design, values)
        return output

    @classmethod
    def empty(cls, limit: Limit, designs: int) -> "Output":
        return cls(limit, Series(designs), np.zeros((SUMS, designs)), np.zeros(designs), np.zeros(designs, bool))

    def observe(self, design: int, value: float) -> None:
        self.observed.append(design, value)
        self.is_graded[design] |= value not in (0, 1)

    @np.errstate(over="ignore", invalid="ignore")
    def enter(self, design: int, values: np.ndarray) -> None:
        """Count the design's next runs as evidence."""
        if not self.sums[0, design] and len(values):
            self.origins[design] = values[0]
        self.sums[:, design] += np.sum(summands(0 * values, values - self.origins[design]), axis=1)

    def begin_again(self, design: int, observed: np.ndarray, evidence: np.ndarray) -> None:
        """Give a design these runs in place of its own, of which those in `evidence` count as that, in their order."""
        self.observed.clear(design)
        self.sums[:, design], self.origins[design], self.is_graded[design] = 0, 0, False
        for value in observed.tolist():
            self.observe(design, value)
        self.enter(design, evidence)

    def among(self, designs: np.ndarray) -> "Output":
        arrays = self.sums[:, designs], self.origins[designs], self.is_graded[designs]
        return Output(self.limit, self.observed.among(designs), *arrays)

    @property
    def is_binary(self) -> bool:
        """Whether it is a chance: its runs are all 0 or 1, and its limit lies between."""
        return 0 < self.limit.value < 1 and not self.is_graded.any()

    def evidence(self, within: bool) -> np.ndarray:
        """log E for each design [K]: that its mean is `within` the limit and its slack, or else that it does not
        meet the limit with the slack to spare."""
        side = self.limit.sign * (1 if within else -1)  # 1 if the mean is to be shown below the level
        level, own = self.limit.value + side * self.limit.slack, from_sums(self.sums, 0.0, -self.origins)
        if self.is_binary:
            # As a pair with a design whose runs are all 0, or all 1.
            return bernoulli(
                own._replace(difference=-side * own.difference - (side < 0)), level if side > 0 else 1 - level
            )
        lead = side * (level - own.difference)
        is_level = within & (lead == 0) & (own.squares == 0)  # a constant that is right on the limit meets it
        return Guarded(independent=False)(own._replace(difference=np.where(is_level, 1.0, lead)), 0.0)
