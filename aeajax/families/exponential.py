"""Exponentially distributed observations."""

import math
from typing import Any

from jax import Array

from aeajax._numerics import special
from aeajax._random import variates
from aeajax._random.streams import Stream
from aeajax.families import laws
from aeajax.families.base import Family


class Exponential(Family):
    """Exponential observations with positive means m, for which d(x) = x/m - 1 - log(x/m)."""

    name = "exponential"
    posterior_sign = -1

    def variance_of(self, mean: Array) -> Array:
        return mean * mean

    def divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        inverse = 1 / mean
        return special.log_excess(offset * inverse, x * inverse)

    def tilted_mean(self, mean: Array, step: Array) -> tuple[Array, Array]:
        x = mean / (1 - mean * step)
        return x, x * mean * step

    def tilt_range(self, mean: Array) -> tuple[Any, Any]:
        return -math.inf, 1 / mean

    def sample(self, stream: Stream, mean: Array) -> Array:
        return mean * stream.exponential(mean)

    def sample_sum(self, stream: Stream, mean: Array, runs: Array, squares: bool) -> tuple[Array, Array]:
        assert not squares
        return mean * variates.any_gamma(stream, runs, whole=True), 0 * runs

    def posterior(self, stream: Stream, counts: Array, means: Array, squares: Array) -> laws.Gamma:
        """A Gamma(1, 1) prior on the inverse mean."""
        rate = 1 + counts * means
        return laws.Gamma((1 + counts) / rate, rate)
