"""Exact gamma and Poisson samplers that vectorise across designs and replications."""

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis, special
from aeajax._random.streams import Stream

_REJECTED = -1.0


def _propose_gamma(stream: Stream, shape: Array) -> Array:
    """One proposal of Marsaglia and Tsang (2000). A NaN shape is not rejected, so no loop hangs."""
    d = shape - 1 / 3
    normal = stream.normal(shape)
    step = normal * special.rsqrt(9 * d)
    cube = (1 + step) ** 3
    excess = special.log_excess(step * (3 + step * (3 + step)), cube)
    rejected = (step <= -1) | (stream.exponential(shape, 2) < d * excess - normal * normal / 2)
    return jnp.where(rejected, _REJECTED, d * cube)


def gamma(stream: Stream, shape: Array) -> Array:
    """Gamma variates of unit rate for shapes of at least 1, [K] or [K, R].

    Few proposals fail, so each later round redraws one design per replication instead of all.
    """

    def next_failure(draws: Array) -> tuple[Array, Array, Array]:
        design, (draw, its_shape) = axis.at_largest(-draws, (draws, shape))
        return jnp.where(draw == _REJECTED, design, -1), its_shape, draws

    def repair(carry: tuple[int, tuple[Array, Array, Array]]) -> tuple[int, tuple[Array, Array, Array]]:
        attempt, (design, its_shape, draws) = carry
        again = _propose_gamma(stream.fork(attempt), its_shape)
        return attempt + 1, next_failure(jnp.where(axis.is_design(design, draws), axis.spread(again), draws))

    first = next_failure(axis.stored(_propose_gamma(stream.fork(0), shape)))
    return lax.while_loop(lambda carry: jnp.any(carry[1][0] >= 0), repair, (1, first))[1][2]


def poisson_log_pmf(count: Array, mean: Array) -> Array:
    """log P(Poisson(mean) = count), without the cancellation of the textbook formula."""
    k = jnp.maximum(count, 1)
    positive = special.gamma_peak(k) - special.log(k) - k * special.log_excess((mean - k) / k, mean / k)
    return jnp.where(count > 0, positive, -mean)


def _invert_poisson(uniform: Array, mean: Array) -> Array:
    """The quantile for means below 10, by adding up the masses, six in each round."""

    def add_masses(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, remaining, mass, count = carry
        for step in range(1, 7):
            count = count + (remaining > 0).astype(count.dtype)
            mass = mass * mean * (1 / (k + step))
            remaining = remaining - mass
        return k + 6, remaining, mass, count

    first = jnp.zeros((), mean.dtype), uniform - jnp.exp(-mean), jnp.exp(-mean), jnp.zeros_like(mean)
    # Rounding could leave a remainder for ever, and P(Poisson(10) > 48) < 1e-17.
    return lax.while_loop(lambda carry: jnp.any(carry[1] > 0) & (carry[0] < 48), add_masses, first)[3]


def poisson(stream: Stream, mean: Array) -> Array:
    """Poisson variates: by inversion below a mean of 10, else by Hörmann's PTRS (1993)."""
    small = mean < 10
    large = jnp.maximum(mean, 10)
    b = 0.931 + 2.53 * jnp.sqrt(large)
    a = -0.059 + 0.02483 * b

    def propose(carry: tuple[int, Array]) -> tuple[int, Array]:
        attempt, draws = carry
        fresh = stream.fork(attempt)
        u = fresh.uniform(mean) - 0.5
        edge = 0.5 - jnp.abs(u)
        k = jnp.floor((2 * a / edge + b) * u + large + 0.43)
        hat = fresh.uniform(mean, 1) * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        rejected = (k < 0) | (special.log(hat) > poisson_log_pmf(k, large))
        return attempt + 1, jnp.where((draws == _REJECTED) & ~rejected, k, draws)

    first = jnp.where(small, _invert_poisson(stream.fork(0).uniform(mean), jnp.where(small, mean, 0)), _REJECTED)
    return lax.while_loop(lambda carry: jnp.any(carry[1] == _REJECTED), propose, (1, first))[1]
