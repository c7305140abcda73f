"""One design against each other, on the runs that the two share.

Larger scores are better. Arrays are [K] or [K, R], of JAX or of NumPy: a study keeps its books in
NumPy, and takes these formulas with it. With several anchors, pairs are arranged as `Leaders` says.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax.theory.questions.best import OneLeader
from aeajax.theory.ways import Leaders

SUMS = 8
_SHRINKAGE = 5  # runs' worth of the other pairs' correlation in each pair's slope


class Shared(NamedTuple):
    """Moments over the shared runs, of the anchor's score a and of its lead d = a - x_j."""

    count: Any
    anchor: Any  # the mean of a
    difference: Any  # the mean of d
    anchor_squares: Any  # sums of products of deviations: of a with a,
    products: Any  # of a with d,
    squares: Any  # and of d with d, which is 0 if d has varied by rounding alone
    cubes: Any = 0.0  # sums of higher powers of d's deviations; these may overflow or underflow
    fourths: Any = 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def grown(self, count: Any) -> "Shared":
        """The moments as if there were this many shared runs, with the same means and spread."""
        factor = count / self.count.__array_namespace__().maximum(self.count, 1)
        return Shared(count, self.anchor, self.difference, *(sums * factor for sums in self[3:]))


def powers(d: Any) -> list[Any]:
    """The first four powers of d."""
    return [d, d * d, d * d * d, (d * d) * (d * d)]


def summands(a: Any, d: Any) -> list[Any]:
    """What one shared run adds to a pair's sums."""
    return [0 * d + 1, a, d, a * a, a * d, *powers(d)[1:]]


def flipped(sums: Any) -> list[Any]:
    """A pair's sums with the other design as the anchor."""
    n, a, d, aa, ad, dd, d3, d4 = sums
    return [n, a - d, -d, aa - 2 * ad + dd, dd - ad, dd, -d3, d4]


@np.errstate(over="ignore", invalid="ignore")
def from_sums(sums: Any, anchor_origin: Any, origins: Any) -> Shared:
    """The moments, from sums of the `summands` of scores less their designs' origins."""
    n, a, d, aa, ad, dd, d3, d4 = sums
    xp = n.__array_namespace__()
    mean_a, mean_d = a / xp.maximum(n, 1), d / xp.maximum(n, 1)
    anchor, difference, squares = anchor_origin + mean_a, anchor_origin - origins + mean_d, dd - d * mean_d
    eps = 16 * float(xp.finfo(n.dtype).eps)
    varied = squares > eps * n * dd + eps**2 * (aa + n * (anchor**2 + difference**2))
    products = xp.where(varied, ad - a * mean_d, 0)
    cubes, fourths = (
        d3 - mean_d * (3 * dd - 2 * d * mean_d),
        d4 - mean_d * (4 * d3 - mean_d * (6 * dd - 3 * d * mean_d)),
    )
    second = xp.maximum(aa - a * mean_a, 0), products, xp.where(varied, squares, 0)
    return Shared(n, anchor, difference, *second, cubes, fourths)


def alone(count: Any, sums: Any, origins: Any) -> Shared:
    """Each design's own moments, as the leads of a pair, from sums of the `powers` of its scores less its origin."""
    none = 0 * count
    return from_sums([count, none, sums[0], none, none, *sums[1:]], 0.0, -origins)


def _ratio(top: Any, bottom: Any) -> Any:
    xp = bottom.__array_namespace__()
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)


class Contrast(NamedTuple):
    """The anchor's estimated lead over each design."""

    lead: Any
    slope: Any  # of d on the score of the design with more runs
    shared_variance: Any  # the part of the estimate's variance that comes from the shared runs
    longer_variance: Any  # the part that further runs of that design alone would lower
    residual: Any  # the squares of d that the slope leaves


def contrast(own: Moments, anchors: Leaders, shared: Shared, regresses: bool = True, is_held: bool = False) -> Contrast:
    """The mean difference on the shared runs, corrected by regression on the design that has more.

        lead = mean(d) + slope (that design's mean over all its runs - its mean over the shared ones)

    With equal counts, or noise that cancels, this is the paired difference. With independent runs
    the slope tends to 1 in size, and the lead to the difference of the means. Unless it `regresses`, the slope is 0.

    The slope is shrunk towards that of the other pairs, which may be quite unlike this one. If it `is_held`, it stays
    within a standard error of the pair's own.
    """
    xp = own.mean.__array_namespace__()
    first, own = (Moments(*map(side, own)) for side in (anchors.first, anchors.other))
    anchor_is_longer = first.count >= own.count
    longer = Moments(*(xp.where(anchor_is_longer, *both) for both in zip(first, own, strict=True)))
    _, other_mean, _, other_squares, other_products, *_ = flipped(shared)
    mean = xp.where(anchor_is_longer, shared.anchor, other_mean)
    squares = xp.maximum(xp.where(anchor_is_longer, shared.anchor_squares, other_squares), 0)
    products = xp.where(anchor_is_longer, shared.products, other_products)

    freedom = xp.maximum(shared.count - 1, 1)
    variance = longer.squares / xp.maximum(longer.count - 1, 1)
    varied = (shared.squares > 0).astype(variance.dtype)
    correlation = _ratio(products, xp.sqrt(squares) * xp.sqrt(shared.squares))
    typical = _ratio(correlation.sum(0, keepdims=True), varied.sum(0, keepdims=True))
    expected = typical * xp.sqrt(variance) * xp.sqrt(shared.squares / freedom)
    slope = _ratio(products + _SHRINKAGE * expected, squares + _SHRINKAGE * variance)
    if is_held:
        fitted = _ratio(products, squares)
        error = xp.sqrt(_ratio(xp.maximum(shared.squares - fitted * products, 0), (shared.count - 2) * squares))
        slope = xp.where(shared.count > 3, xp.clip(slope, fitted - error, fitted + error), slope)
    slope = slope if regresses else 0 * slope

    # A pair that has not varied may hide a rare event, so every pair gets a run's worth of the average.
    residual = xp.maximum(shared.squares - 2 * slope * products + slope**2 * squares, 0)
    pooled = (residual / freedom).sum(0, keepdims=True) / max(len(residual) - 1, 1)
    signed = xp.where(anchor_is_longer, slope, -slope)
    lead = xp.where(shared.count > 0, shared.difference + signed * (longer.mean - mean), first.mean - own.mean)
    return Contrast(
        xp.where(anchors.is_self(lead), 0, lead),
        signed,
        (residual + pooled) / xp.maximum(shared.count, 1) ** 2,
        slope**2 * variance / xp.maximum(longer.count, 1),
        residual,
    )


class PairSums:
    """What is read from the sums of the pairs, however they are kept.

    Attributes:
        moments: Of each design's own scores.
        origins: What is taken from each design's scores before they are summed, so that squares stay exact.
    """

    moments: Moments
    origins: Any

    def sums(self, anchors: Any) -> Any:
        """The sums of each design's pair with the anchor [SUMS, K, ...], or with m of them [SUMS, m K, ...]."""
        raise NotImplementedError

    def against(self, anchors: Leaders) -> Shared:
        """The moments of the runs that each design shares with each anchor."""
        return axis.stored(from_sums(self.sums(anchors.b), anchors.first(self.origins), anchors.other(self.origins)))

    @property
    def busiest(self) -> Any:
        """The design with the most runs; of several, the one with the best mean."""
        count, mean, _ = self.moments
        return mean.__array_namespace__().where(count == count.max(0, keepdims=True), mean, -math.inf).argmax(0)

    def paired_scores(self, regresses: bool = True) -> Any:
        """Pairs alone need not rank designs consistently, so each is ranked by its lead over the busiest."""
        anchor = OneLeader(self.busiest)
        return -contrast(self.moments, anchor, self.against(anchor), regresses).lead
