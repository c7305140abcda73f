"""The two families of whole-number observations: Bernoulli and Poisson."""

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import special
from aeajax._random import variates
from aeajax._random.streams import Stream
from aeajax.families import laws
from aeajax.families.base import Family


def _count_divergence(mean: Array, x: Array, offset: Array) -> Array:
    """x log(x/m) - x + m."""
    inverse = 1 / x
    return x * special.log_excess(-offset * inverse, mean * inverse)


class Lattice(Family):
    """A built-in family of whole numbers."""

    lattice = True

    def natural_gap(self, start: Array, end: Array) -> Array:
        """theta(end) - theta(start), for two means."""
        raise NotImplementedError


class Poisson(Lattice):
    """Poisson counts with positive means m, for which d(x) = x log(x/m) - x + m."""

    name = "poisson"

    def natural_gap(self, start: Array, end: Array) -> Array:
        return special.log_ratio((end - start) / start, end / start)

    def variance_of(self, mean: Array) -> Array:
        return mean

    def tilted_mean(self, mean: Array, step: Array) -> tuple[Array, Array]:
        return mean * jnp.exp(step), mean * special.expm1(step)

    def divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        return _count_divergence(mean, x, offset)

    def sample(self, stream: Stream, mean: Array) -> Array:
        return variates.poisson(stream, mean)

    def sample_sum(self, stream: Stream, mean: Array, runs: Array, squares: bool) -> tuple[Array, Array]:
        assert not squares
        return variates.poisson(stream, runs * mean), 0 * runs

    def posterior(self, stream: Stream, counts: Array, means: Array, squares: Array) -> laws.Gamma:
        """A Gamma(1, 1) prior."""
        return laws.Gamma((1 + counts * means) / (1 + counts), 1 + counts)


class Bernoulli(Lattice):
    """0/1 observations with means m in (0, 1), for which d(x) = x log(x/m) + (1 - x) log((1 - x)/(1 - m))."""

    name = "bernoulli"

    def mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def natural_gap(self, start: Array, end: Array) -> Array:
        inverse = 1 / (start * (1 - end))
        return special.log_ratio((end - start) * inverse, end * (1 - start) * inverse)

    def variance_of(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def tilted_mean(self, mean: Array, step: Array) -> tuple[Array, Array]:
        x, rest = special.proportions(mean * jnp.exp(step), 1 - mean)
        return x, mean * rest * special.expm1(step)

    def divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        near = offset < (1 - mean) / 2  # 1 - x has lost digits if both are close to 1
        rest = jnp.where(near, (1 - mean) - offset, jnp.maximum(1 - x, float(jnp.finfo(mean.dtype).eps) / 4))
        return _count_divergence(mean, x, offset) + _count_divergence(1 - mean, rest, -offset)

    def sample(self, stream: Stream, mean: Array) -> Array:
        return (stream.uniform(mean) < mean).astype(mean.dtype)

    def sample_sum(self, stream: Stream, mean: Array, runs: Array, squares: bool) -> tuple[Array, Array]:
        total = variates.binomial(stream, runs, mean)
        return total, total * (runs - total) / jnp.maximum(runs, 1)

    def posterior(self, stream: Stream, counts: Array, means: Array, squares: Array) -> laws.Beta:
        """A Beta(1, 1) prior."""
        return laws.Beta((1 + counts * means) / (2 + counts), 2 + counts)
