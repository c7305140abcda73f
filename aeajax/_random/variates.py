"""Exact gamma, Poisson and binomial samplers that vectorise across designs and replications."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis, special
from aeajax._random.streams import Stream

_REJECTED = -1.0


def _propose_gamma(stream: Stream, shape: Array) -> Array:
    """One proposal of Marsaglia and Tsang (2000). A NaN shape is not rejected, so no loop hangs."""
    d = shape - 1 / 3
    normal = axis.stored(stream.normal(shape))
    step = axis.stored(normal * special.rsqrt(9 * d))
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


def _until_accepted(propose: Callable[[Stream], Array], stream: Stream, draws: Array) -> Array:
    """Propose for every entry, again and again, and keep the first acceptance of those still rejected."""

    def again(carry: tuple[int, Array]) -> tuple[int, Array]:
        attempt, draws = carry
        return attempt + 1, jnp.where(draws == _REJECTED, propose(axis.stored(stream.fork(attempt))), draws)

    return lax.while_loop(lambda carry: jnp.any(carry[1] == _REJECTED), again, (1, draws))[1]


def any_gamma(stream: Stream, shape: Array, whole: bool = False) -> Array:
    """Gamma variates for any shapes, and 0 for those up to 0. Unless all are `whole` numbers, it uses
    Gamma(a) = Gamma(a + 1) U^(1/a). Its cost stays linear in the designs, however many proposals fail."""
    positive = jnp.where(shape > 0, shape, 1)
    lifted = positive if whole else positive + 1
    draws = _until_accepted(
        lambda fresh: _propose_gamma(fresh, lifted), stream, jnp.where(shape > 0, _REJECTED, 0 * shape)
    )
    return draws if whole else draws * jnp.exp(-stream.fork(0).exponential(shape) / positive)


def poisson_log_pmf(count: Array, mean: Array) -> Array:
    """log P(Poisson(mean) = count), without the cancellation of the textbook formula."""
    k = jnp.maximum(count, 1)
    positive = special.gamma_peak(k) - special.log(k) - k * special.log_excess((mean - k) / k, mean / k)
    return jnp.where(count > 0, positive, -mean)


def _invert(uniform: Array, first: Array, next_mass: Callable[[Array, Array], Array]) -> Array:
    """The quantile for means below 10, by adding up the masses, six in each round. `next_mass` gives that of k
    from the one before."""

    def add_masses(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, remaining, mass, count = carry
        for step in range(1, 7):
            count = count + (remaining > 0).astype(count.dtype)
            mass = next_mass(mass, k + step)
            remaining = remaining - mass
        return k + 6, remaining, mass, count

    start = jnp.zeros((), first.dtype), uniform - first, first, jnp.zeros_like(first)
    # Rounding could leave a remainder for ever, and P(Poisson(10) > 48) < 1e-17.
    return lax.while_loop(lambda carry: jnp.any(carry[1] > 0) & (carry[0] < 48), add_masses, start)[3]


def _transformed(fresh: Stream, a: Array, b: Array, centre: Array) -> tuple[Array, Array, Array]:
    """Hörmann's transformed rejection: a uniform variate, the whole number proposed, and its transformation's slope."""
    u = fresh.uniform(a) - 0.5
    edge = 0.5 - jnp.abs(u)
    return fresh.uniform(a, 1), (2 * a / edge + b) * u + centre, a / edge**2 + b


def poisson(stream: Stream, mean: Array) -> Array:
    """Poisson variates: by inversion below a mean of 10, else by Hörmann's PTRS (1993)."""
    small, large = jnp.where(mean < 10, mean, 0), jnp.maximum(mean, 10)
    b = 0.931 + 2.53 * jnp.sqrt(large)

    def propose(fresh: Stream) -> Array:
        v, x, slope = _transformed(fresh, -0.059 + 0.02483 * b, b, large)
        k, hat = jnp.floor(x + 0.43), v * (1.1239 + 1.1328 / (b - 3.4)) / slope
        return jnp.where((k < 0) | (special.log(hat) > poisson_log_pmf(k, large)), _REJECTED, k)

    inverted = _invert(stream.fork(0).uniform(mean), jnp.exp(-small), lambda mass, k: mass * small * (1 / k))
    return _until_accepted(propose, stream, jnp.where(mean < 10, inverted, _REJECTED))


def binomial(stream: Stream, trials: Array, chance: Array) -> Array:
    """Binomial variates: by inversion where the rarer outcome's mean is below 10, else by Hörmann's BTRS (1993)."""
    p = jnp.minimum(chance, 1 - chance)
    is_small = trials * p < 10
    few, n = jnp.where(is_small, trials, 0), jnp.where(is_small, 20, trials)
    q = jnp.where(is_small, 0.5, p)
    deviation = jnp.sqrt(n * q * (1 - q))
    b = 1.15 + 2.53 * deviation

    def log_mass(k: Array) -> Array:
        """Up to a constant: two independent Poisson counts, given their sum."""
        return poisson_log_pmf(k, n * q) + poisson_log_pmf(n - k, n * (1 - q))

    log_mode = axis.stored(log_mass(jnp.floor((n + 1) * q)))

    def propose(fresh: Stream) -> Array:
        v, x, slope = _transformed(fresh, -0.0873 + 0.0248 * b + 0.01 * q, b, n * q)
        k, hat = jnp.floor(x + 0.5), v * (2.83 + 5.1 / b) * deviation / slope
        return jnp.where((k < 0) | (k > n) | (special.log(hat) > log_mass(k) - log_mode), _REJECTED, k)

    none = jnp.exp(few * special.log_ratio(-p, 1 - p))
    inverted = _invert(stream.fork(0).uniform(p), none, lambda mass, k: mass * (p / (1 - p)) * (few + 1 - k) * (1 / k))
    rare = _until_accepted(propose, stream, jnp.where(is_small, jnp.minimum(inverted, few), _REJECTED))
    return jnp.where(chance > 0.5, trials - rare, rare)
