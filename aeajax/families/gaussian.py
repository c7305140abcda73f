"""Gaussian observations, with variances known or estimated."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special
from aeajax._numerics.pytree import Numbers, real_array, require
from aeajax._numerics.terms import design_term, geometric_mean
from aeajax._random import variates
from aeajax._random.streams import Stream
from aeajax.families import laws
from aeajax.families.base import Family


@design_term
def _precisions(counts: Array, variance: Array) -> Array:
    return counts * (1 / variance)


class Gaussian(Family):
    """Gaussian observations with means m.

        d(x) = (x - m)^2 / (2 variance)

    Args:
        variance: One number, or one per design [K]; for a front, also [K, outputs]. None means unknown: policies
            estimate it.

    >>> Gaussian([4.0, 1.0]).variance.tolist()
    [4.0, 1.0]
    """

    name = "gaussian"
    _leaves = ("variance",)
    variance: Any

    def __init__(self, variance: Numbers | None = None) -> None:
        if variance is not None:
            known = variance = real_array("variance", variance, 2)
            require("variance", known, known > 0, "it must be positive")
        vars(self).update(variance=variance)

    def mean_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def admits(self, means: Array) -> Array:
        return super().admits(means) & (self.variance is None or (self.variance > 0) & jnp.isfinite(self.variance))

    def variance_of(self, mean: Array) -> Array:
        return jnp.broadcast_to(self.variance, mean.shape)

    def divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        return offset * offset * (0.5 / self.variance)

    def tilted_mean(self, mean: Array, step: Array) -> tuple[Array, Array]:
        offset = self.variance * step
        return mean + offset, offset

    def sample(self, stream: Stream, mean: Array) -> Array:
        return mean + jnp.sqrt(self.variance) * stream.normal(mean)

    def sample_sum(self, stream: Stream, mean: Array, runs: Array, squares: bool) -> tuple[Array, Array]:
        total = runs * mean + jnp.sqrt(runs * self.variance) * stream.normal(mean)
        return total, 2 * self.variance * variates.any_gamma(stream.fork(2), (runs - 1) / 2) if squares else 0 * runs

    def posterior(self, stream: Stream, counts: Array, means: Array, squares: Array) -> laws.Normal:
        """Flat prior. An unknown variance is drawn first, which makes the mean Student's t."""
        if self.variance is not None:
            return laws.Normal(means, _precisions(counts, self.variance))
        shape = (counts - 1) / 2  # may be below 1, so use Gamma(a) = Gamma(a + 1) U^(1/a)
        chi = variates.gamma(stream.fork(0), shape + 1) * jnp.exp(-stream.fork(1).exponential(shape) / shape)
        return laws.Normal(means, counts * chi / (shape * sample_variances(counts, means, squares)))


class Student(Gaussian):
    """Gaussian with estimated variances: d(x) = log(1 + (x - m)^2 / variance) / 2.

    This is the likelihood ratio with the variance profiled out. It grows only logarithmically,
    so a sample variance that is small by chance cannot rule a design out.
    """

    def divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        squared = 2 * super().divergence(mean, x, offset)
        return 0.5 * special.log_ratio(squared, 1 + squared)


def estimates_variance(family: Family) -> bool:
    """Whether the family is `Gaussian()`."""
    return isinstance(family, Gaussian) and family.variance is None


def _pooled_variance(counts: Array, means: Array, squares: Array) -> Array:
    """The average sample variance, [1, ...]; if all designs are constant, the squared range of
    their means; if those are equal too, 1, as the scale then has no effect."""
    average = axis.totals(squares / (counts - 1))[0] / len(means)
    extent = (axis.largest(means) + axis.largest(-means)) ** 2
    return axis.spread(jnp.where(average > 0, average, jnp.where(extent > 0, extent, 1)))


def sample_variances(
    counts: Array, means: Array, squares: Array, pooling: Any = None, geometric: bool = False
) -> Array:
    """Unbiased sample variances, or with `pooling`, ones that include that many runs' worth of the
    pooled variance. A design that has not varied yet may hide a rare event, so it is treated as if
    one of its runs had strayed by the pooled standard deviation.

    `geometric` pools by the geometric mean, which one wild design hardly moves.
    """
    pooled = _pooled_variance(counts, means, squares)
    variances = jnp.where(squares > 0, squares, pooled) / (counts - 1)
    if pooling is None:
        return variances
    prior = geometric_mean(variances) if geometric else pooled
    return (variances * (counts - 1) + pooling * prior) / (counts - 1 + pooling)


def borrowed_variances(counts: Array, means: Array, squares: Array) -> Array:
    """`sample_variances` where designs may have under two runs. Those get the average of the others."""
    has_own = counts > 1
    own = jnp.where(has_own, squares / jnp.maximum(counts - 1, 1), 0)
    average = own.sum(0, keepdims=True) / jnp.maximum(has_own.sum(0, keepdims=True), 1).astype(own.dtype)
    return sample_variances(jnp.maximum(counts, 2), means, jnp.where(has_own, squares, average))
