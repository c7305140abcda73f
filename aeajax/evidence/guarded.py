"""The default test: the t mixture, held back while large values may not have shown up yet.

The guard is a safeguard and no proof. It only ever lowers E, so the test stays exact for normal runs.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jax import lax

from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.moments import Moments
from aeajax.evidence.sequential import student, student_radius
from aeajax.theory.paired import Shared
from aeajax.theory.ways import Leaders

QUIET_RUNS = 60  # for runs that have not varied; an event of 5% is missed that long in under 5% of studies
ALL_RUNS = 0.15  # the part of the allowed error that goes to `radii_on_all_runs`
PLAIN_SKEW = 2.0  # in standard errors
_KURTOSIS = 4.5  # up to this, differences show no jumps
_CAUTION = 2.5  # an unseen jump, as a multiple of those seen
_FAR = 3  # deviations of one run; a longer lead widens the variance no further
_OWN_PRIORS = ((0.95, 2.0), (0.05, 0.02))  # wider than a pair's, as that test is for designs left far behind


class Wariness(NamedTuple):
    """How much a tail that points against a claim counts: by this weight, beyond this many standard errors."""

    weight: AnyArray = None
    beyond: float = 0.0


class Sizes(NamedTuple):
    """The largest `steps` and `jumps` of some designs: one of each, or one for each leader."""

    step: AnyArray = 0.0
    jump: AnyArray = 0.0


# Like tails cancel in a pair's differences, and never do against a level.
OF_PAIRS, OF_LEVELS = Wariness(30, 1.5), Wariness(5, 0.5)


def is_unvaried(own: Moments) -> AnyArray:
    """Whether each design's runs are all the same, but for rounding."""
    rounding = 16 * float(namespace(own.count).finfo(own.mean.dtype).eps) * own.mean
    return own.squares <= own.count * rounding * rounding


@np.errstate(over="ignore", invalid="ignore")
def _squared_steps(shared: Shared) -> AnyArray:
    """The fourth moment over the second: R^2 for runs that jump by R now and then."""
    xp, squares = namespace(shared.count), shared.squares
    is_known = xp.isfinite(shared.fourths) & (shared.fourths > 0) & (squares > 0)
    return xp.where(is_known, shared.fourths / xp.where(is_known, squares, 1), squares)


def steps(shared: Shared) -> AnyArray:
    """The size of each row's larger deviations, whether they are jumps or not."""
    return namespace(shared.count).sqrt(_squared_steps(shared))


@np.errstate(over="ignore", invalid="ignore")
def jumps(shared: Shared) -> AnyArray:
    """The size of each pair's outlying differences: about R if they jump by R now and then, and 0 for normal ones.

    A pair whose mean difference exceeds its jumps is far apart, and says nothing of the designs that compete.
    """
    xp = namespace(shared.count)
    size = xp.sqrt(xp.maximum(_squared_steps(shared) - _KURTOSIS * shared.squares / xp.maximum(shared.count, 1), 0))
    return xp.where(size > abs(shared.difference), size, 0)


def _per_deviation(shared: Shared) -> AnyArray:
    xp = namespace(shared.count)
    return xp.sqrt(xp.maximum(shared.count, 1) / xp.where(shared.squares > 0, shared.squares, 1))


@np.errstate(over="ignore", invalid="ignore")
def adverse_skewness(shared: Shared) -> tuple[AnyArray, AnyArray]:
    """The skewness of the leads, positive if their long tail is of losses; and its standard error for normal runs."""
    xp, n = namespace(shared.count), shared.count
    skewness = -shared.cubes / xp.where(shared.squares > 0, shared.squares, 1) * _per_deviation(shared)
    error = xp.sqrt(6 * xp.maximum(n - 2, 1) / ((n + 1) * (n + 3)))
    return xp.where((shared.squares > 0) & xp.isfinite(skewness), skewness, 0), error


def is_plainly_skewed(shared: Shared) -> AnyArray:
    """Whether the rows' tails point one way more than those of normal runs would [1, ...]."""
    skewness, error = adverse_skewness(shared)
    rows = (shared.squares > 0).astype(skewness.dtype).sum(0, keepdims=True)
    return (skewness / error).sum(0, keepdims=True) ** 2 > PLAIN_SKEW**2 * rows


@dataclasses.dataclass(frozen=True, eq=False)
class Guarded:
    """The t mixture for some claims, with three safeguards.

    Attributes:
        jump: The size R of an event that may be unseen. If n runs miss it with the probability 1/E, it hides a mean of
            R log(E) / n.
        waits: The runs below which a claim has no evidence.
        wariness: Skewed runs vary more where their mean is further into the tail, so the variance is widened towards
            what it would be if the claim were only just false.
        share: The part of the allowed error that this test has.
    """

    jump: AnyArray
    waits: AnyArray
    wariness: Wariness
    share: float = 1.0

    def hidden(self, shared: Shared) -> AnyArray:
        """The mean that unseen events may hide, for each unit of log E."""
        xp = namespace(shared.count)
        return xp.where(shared.count < self.waits, xp.inf, _CAUTION * self.jump / xp.maximum(shared.count, 1))

    def widening(self, shared: Shared, lead: AnyArray) -> AnyArray:
        """The factor on the variance, for a claim that holds by this much."""
        if self.wariness.weight is None:
            return 1.0
        xp, (skewness, error) = namespace(shared.count), adverse_skewness(shared)
        excess = xp.maximum(skewness - self.wariness.beyond * error, 0)
        return 1 + self.wariness.weight * excess * xp.clip(lead * _per_deviation(shared), 0, _FAR)

    def __call__(self, shared: Shared, margin: AnyArray) -> AnyArray:
        xp, hidden, lead = namespace(shared.count), self.hidden(shared), shared.difference + margin
        allowed = xp.where(hidden > 0, lead / xp.where(hidden > 0, hidden, 1), xp.inf)
        widened = shared._replace(squares=shared.squares * self.widening(shared, lead))
        return xp.minimum(student(widened, margin) + math.log(self.share), allowed)


@np.errstate(over="ignore", invalid="ignore")
def radii_on_all_runs(
    own: Moments, leaders: Leaders, shared: Shared, guard: Guarded, log_e: AnyArray, splits: int = 96
) -> AnyArray:
    """For independent runs, by how much each pair's difference of means can exceed the true one, at this level.

    Each design has a t mixture of its own. Their two highest values are independent however runs were shared out,
    so their product reaches e^y with probability at most (1 + y) e^-y. The radius is the widest over splits of y.
    With one split it is too narrow, and serves only to rule a certificate out quickly.
    """
    xp = namespace(own.count)
    level = y = log_e - math.log(ALL_RUNS)
    for _ in range(30):
        y = level + xp.log1p(y)
    parts = np.linspace(0, 1, splits + 1)[1:] if splits > 1 else np.array([0.5])
    levels = y * parts.astype(own.count.dtype).reshape(-1, *[1] * own.count.ndim)
    radii = student_radius(own.count[None], own.squares[None], levels, _OWN_PRIORS)

    def wider(widest: AnyArray, ends: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, None]:
        return xp.maximum(widest, leaders.first(ends[0]) + leaders.other(ends[1])), None

    widest, ends = xp.zeros_like(shared.count), (radii, radii[::-1])
    if xp is np:
        for both in zip(*ends, strict=True):
            widest, _ = wider(widest, both)
    else:
        widest, _ = lax.scan(wider, widest, ends)
    widest *= xp.sqrt(guard.widening(shared, widest * xp.sqrt(guard.widening(shared, widest))))
    return xp.maximum(widest, guard.hidden(shared) * log_e)


@np.errstate(over="ignore", invalid="ignore")
def is_lopsided(shared: Shared) -> np.ndarray:
    """Whether a pair's skewness is large for its runs. The error of a t test grows with skewness / sqrt(n)."""
    return (shared.count >= 15) & (jumps(shared) > 0) & (abs(shared.cubes) > 0.7 * shared.squares**1.5)
