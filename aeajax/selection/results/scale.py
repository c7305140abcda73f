"""What a selection's figures are measured in, so that a report can say so wherever it compares them."""

import decimal
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeajax._output import rounded
from aeajax.evidence.limits import Limit


class Scale(NamedTuple):
    """The units of the outputs.

    Attributes:
        is_timed: Whether the objective was read as durations, in seconds.
        is_log: Whether the figures are of its natural logarithm.
        timed: The named outputs that were read as durations.
    """

    is_timed: bool = False
    is_log: bool = False
    timed: frozenset[str] = frozenset()

    def unit(self, output: str | None = None, form: str = " {}") -> str:
        """The unit of a named output or of the objective, in this form; or nothing."""
        return form.format("s") * (self.is_timed if output is None else output in self.timed)

    @np.errstate(over="ignore")
    def difference(self, amount: float) -> str:
        """A difference in the objective, in words."""
        if self.is_log:
            return f"a factor of {1 + rounded(np.expm1(amount), 3, decimal.ROUND_UP):.12g}"
        return f"{amount:g}{self.unit()}"

    def limit(self, limit: Limit) -> str:
        """A limit in words, with its unit."""
        return f"{limit}{self.unit(limit.output)}"

    def heading(self, output: str, shown: str, limits: Sequence[Limit]) -> str:
        """What a constrained output's means are called, given its name as it is to be shown."""
        is_chance = any(limit.chance for limit in limits if limit.output == output)
        return shown if is_chance else f"mean {shown}{self.unit(output, ' ({})')}"

    @property
    def objective(self) -> str:
        """What the objective's means are called."""
        return "mean of logs" if self.is_log else "mean" + self.unit(form=" ({})")
