"""What must be shown for an answer to be certified: a table of claims.

A claim says that on one output a design beats another design, or passes a level. A way to err is closed once any of
its claims is cleared, and an answer is certified once every way is closed. The objectives are the first
outputs. Claims are about scores, of which larger is better for an objective. Arrays are of NumPy or of JAX, with any
replications on a last axis.
"""

from typing import NamedTuple

from aeajax._numerics.arrays import AnyArray
from aeajax.theory.ways import Leaders


class Beats(NamedTuple):
    """For each pair [m K]: the leader's true score is at least the other design's, less the tolerance.

    Attributes:
        applies: False where there is no leader.
        is_spread: Whether the leaders may lie far apart, so that what the runs of one show says little of another.

    The other attributes are as for `Passes`.
    """

    output: int = 0
    applies: AnyArray = True
    is_tolerant: bool = True
    is_strict: bool = False
    risks: int = 0
    is_spread: bool = False


class Passes(NamedTuple):
    """For each design [K]: its true score is at least a level, or at most that.

    Attributes:
        is_tolerant: Whether it may fall short by the tolerance.
        is_strict: Whether a score right on the level fails.
        risks: How many of these claims count towards the threshold, beside the table's `rivals`.
    """

    output: int
    level: AnyArray
    is_above: bool
    is_tolerant: bool = False
    is_strict: bool = False
    risks: int = 0
    applies: AnyArray = True


Claim = Beats | Passes


def allowed(claim: Claim, tolerance: AnyArray) -> AnyArray:
    """By how much a claim may fall short, given one tolerance or a tuple with one for each objective."""
    if not claim.is_tolerant:
        return 0.0
    return tolerance[claim.output] if isinstance(tolerance, tuple) else tolerance


class Rows(NamedTuple):
    """Ways to err that have the same kinds of claim: one way for each design, or for each pair.

    Attributes:
        claims: Among pairs, a `Passes` is about the design that the leader is set against.
        void: True for an entry that is no way to err.
        rules_out: Whether these ways must be closed for a design to be ruled out, and not only for a certificate.
    """

    claims: tuple[Claim, ...]
    void: AnyArray
    rules_out: bool = True

    @property
    def has_pairs(self) -> bool:
        """Whether these ways set the leaders against other designs."""
        return any(isinstance(claim, Beats) for claim in self.claims)


class Table(NamedTuple):
    """All ways in which one answer could be wrong.

    Attributes:
        rivals: With the claims' `risks`, the size of a set of false claims of which any false certificate must have
            cleared one, whatever the true means. The allowed error is shared out among them.
        leaders: The designs that `Beats` sets against the others.
    """

    rows: tuple[Rows, ...]
    rivals: int
    leaders: Leaders | None = None

    def outputs(self, kind: type[Claim]) -> set[int]:
        """The outputs that some claim of this kind is about."""
        return {claim.output for rows in self.rows for claim in rows.claims if isinstance(claim, kind)}

    def has(self, kind: type[Claim], output: int) -> bool:
        """Whether some claim of this kind is about this output."""
        return output in self.outputs(kind)
