"""The prior covariance of the designs' means, and the covariance of their noise.

A mean is a level, plus a smooth pattern in the factors, plus a term of the design's own, by which enough runs
overrule the pattern. Everything is in the unit of `Readings`.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_ROUGH = 0.1  # in deviations of a run


class Sites(NamedTuple):
    """Where the designs lie, and which of them count.

    Attributes:
        places: `Factors.places` [K, d].
        is_open: False for a design that may be neither run nor selected [K].
        sharing: With common random numbers, the share of each design's n runs that have the first n seeds [K].
    """

    places: Any
    is_open: Any
    sharing: Any = None


class Shape(NamedTuple):
    """What is fitted to one output's means. Sizes are logarithms, and shares are logits.

    Attributes:
        pattern: The deviation of the smooth part.
        own: The deviation of a design's own term.
        loose: What that gains for each unit by which the design is far from mattering.
        lengths: Over what distance in each factor the pattern changes [d].
        shared: The share of a run's variance that comes with its seed.
        level: The share of that which is the same in all designs; the rest is smooth in the factors.
        joint: The share of the pattern's variance in which the factors interact.
    """

    pattern: Array
    own: Array
    loose: Array
    lengths: Array
    shared: Array
    level: Array
    joint: Array


def _each_square(one: Array, other: Array, weights: Array) -> list[Array]:
    return [jnp.minimum((a[:, None] - b[None]) ** 2, 1) * w for a, b, w in zip(one.T, other.T, weights, strict=True)]


def squares(one: Array, other: Array, weights: Array) -> Array:
    """Weighted squared distances between places [n, m]. No factor adds more than its weight, so all categories are as
    far apart as the ends of a range of numbers."""
    return functools.reduce(jnp.add, _each_square(one, other, weights))


def likeness(shape: Shape, one: Array, other: Array, used: Array | float = 1.0) -> Array:
    """The pattern's correlation between places [n, m]. A factor counts if it is `used`.

    Part of the pattern is a sum of each factor's own effect. That carries what is learnt of one level to all designs
    that have it.
    """
    alone = [jnp.exp(-square) for square in _each_square(one, other, used * jnp.exp(-2 * shape.lengths))]
    together, apart = (functools.reduce(join, alone) for join in (jnp.multiply, jnp.add))
    joint = jax.nn.sigmoid(shape.joint)
    return joint * together + (1 - joint) / len(alone) * apart


def common_part(shape: Shape, alike: Array | float) -> Array:
    """The prior covariance without the designs' own terms, given their `likeness`."""
    return 4 + jnp.exp(2 * shape.pattern) * (1 + alike)


def own_part(shape: Shape, far: Array, noise: Array) -> Array:
    """The variance of each design's own term, given how `far` it is from mattering and the variance of a run nearby.

    Few runs cannot show a roughness that is small beside their noise, so some is always allowed for. A further floor
    keeps Cholesky factors clear of rounding.
    """
    floor = 300 * float(jnp.finfo(far.dtype).eps) * common_part(shape, 1.0)
    return jnp.exp(2 * shape.own) + jnp.exp(2 * shape.loose) * far * far + _ROUGH**2 * noise + floor


def of_one_seed(shape: Shape, places: Array, variances: Array, sharing: Array) -> Array:
    """The covariance of the noise in different designs' runs with one seed [n, n]."""
    loads, level = sharing * jnp.sqrt(variances), jax.nn.sigmoid(shape.level)
    correlation = jax.nn.sigmoid(shape.shared) * (level + (1 - level) * likeness(shape, places, places))
    return jnp.outer(loads, loads) * correlation


def noise_covariance(shape: Shape, places: Array, variances: Array, counts: Array, sharing: Array | None) -> Array:
    """The covariance of the sample means' errors [n, n]. With common random numbers, means of n and of m runs share
    min(n, m) seeds."""
    counts = jnp.maximum(counts, 1)
    if sharing is None:
        return jnp.diag(variances / counts)
    between = of_one_seed(shape, places, variances, sharing) / jnp.maximum(counts[:, None], counts[None])
    return jnp.where(jnp.eye(len(counts), dtype=bool), jnp.diag(variances / counts), between)


def among_those(is_kept: Array, covariance: Array) -> Array:
    """The covariance with the other designs made independent, so that arrays keep their size."""
    return jnp.where(is_kept[:, None] & is_kept[None], covariance, jnp.eye(len(is_kept), dtype=covariance.dtype))
