"""Tail probabilities of the normal, gamma and beta laws, to relative accuracy.

JAX's incomplete gamma and beta functions lose digits as the shapes grow, and lack some
derivatives. A quadrature of the density has neither fault.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from aeajax._numerics import special
from aeajax._numerics.quadrature import gauss_legendre
from aeajax.families.lattice import Bernoulli
from aeajax.families.laws import Beta, Gamma


def gamma_reach(shape: Array, z: Array) -> Array:
    """A log ratio y, of z's sign, at which the gamma's log density has dropped by at least z^2/2."""
    w = jnp.abs(z) / jnp.sqrt(shape)
    return jnp.where(z > 0, jnp.log1p(w + w * w / 2), -(w + w * w / 2))


def density(law: Gamma | Beta, y: Array) -> Array:
    """The density at y, the distance from the centre in the law's natural coordinate."""
    law = jax.tree.map(lambda leaf: lax.broadcast_to_rank(leaf, y.ndim), law)
    return jnp.exp(law.peak() - law.drop_after(y))


def _outer_mass(law: Gamma | Beta, y: Array, end: Array) -> Array:
    """The mass between y and `end`, with nodes crowded towards y, where it lies."""
    nodes, weights = gauss_legendre(40, y)
    length = lax.stop_gradient(end - y)
    return jnp.abs(length) * (2 * nodes * weights * density(law, y[None] + length[None] * nodes**2)).sum(0)


def _further(y: Array, drop: Array) -> Array:
    """The normal score, on y's side, at which a density is e^-40 of what it is at this drop."""
    return jnp.where(y > 0, 1.0, -1.0) * jnp.sqrt(2 * drop + 80)


def normal_tail(z: Array) -> Array:
    """The probability beyond z, on its side of 0."""
    return ndtr(jnp.where(z > 0, -z, z))


def gamma_tail(shape: Array, y: Array) -> Array:
    """The probability beyond y = log(x/mean), on its side of 0."""
    shape, y = jnp.broadcast_arrays(shape, jnp.minimum(y, 60))
    law = Gamma(jnp.ones_like(shape), shape)
    return _outer_mass(law, y, gamma_reach(shape, _further(y, law.drop_after(y))))


def _beta_tail(law: Beta, y: Array) -> Array:
    """The probability beyond y = logit(x) - logit(mean), on its side of 0."""
    z = _further(y, law.drop_after(y))
    end = gamma_reach(law.centre * law.strength, z) - gamma_reach((1 - law.centre) * law.strength, -z)
    return _outer_mass(law, y, end)


def below_and_above(y: Array, tail: Array) -> tuple[Array, Array]:
    """P(below y) and P(above y), from the one of them that lies away from the centre."""
    return jnp.where(y > 0, 1 - tail, tail), jnp.where(y > 0, tail, 1 - tail)


def poisson_split(total: Array, mean: Array) -> tuple[Array, Array]:
    """P(Poisson(mean) >= total) and P(Poisson(mean) < total)."""
    shape = jnp.maximum(total, 1)
    y = special.log_ratio((mean - shape) / shape, mean / shape)
    at_least, fewer = below_and_above(y, gamma_tail(shape, y))
    return jnp.where(total < 1, 1, at_least), jnp.where(total < 1, 0, fewer)


def binomial_split(total: Array, trials: Array, mean: Array) -> tuple[Array, Array]:
    """P(Binomial(trials, mean) >= total) and P(Binomial(trials, mean) < total)."""
    a = jnp.clip(total, 1, trials)
    law = Beta(*jnp.broadcast_arrays(a / (trials + 1), trials + 1))
    y = Bernoulli().natural_gap(law.centre, mean)
    at_least, fewer = below_and_above(y, _beta_tail(law, y))
    inside = (total >= 1) & (total <= trials)
    return jnp.where(inside, at_least, (total < 1).astype(y.dtype)), jnp.where(
        inside, fewer, (total > trials).astype(y.dtype)
    )
