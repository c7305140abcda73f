"""The maximin allocation for the single best, from the balance conditions of Glynn and Juneja.

The unknowns are v_j = log(p_j/p_b), and rates are taken at p_b = 1.
"""

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.roots import Root, find_root
from aeajax.theory.pairs import Pairs, TruePairs


def log_balance(d_b: Array, d_j: Array, relative_costs: Array, active: Array) -> Array:
    """The logarithm of the sum of (d_b/c_b) / (d_j/c_j) over the active challengers; 0 at the optimum."""
    return jnp.log(jnp.where(active, d_b / jnp.where(active, d_j, 1) * relative_costs, 0).sum())


def _at(pairs: Pairs, v: Array) -> Pairs:
    return pairs.with_shares(jnp.ones_like(v), jnp.exp(v))


def solve_within_a_family(true: TruePairs, relative_costs: Array) -> tuple[Root, Array]:
    """v, and the rate. The outer solve moves the v of the challenger whose rate has the lowest
    ceiling, which any other can match; the inner one matches them all."""
    one = jnp.ones_like(relative_costs)
    unlimited = true.with_shares(one, one / float(jnp.finfo(one.dtype).eps) ** 2)
    ceilings = lax.stop_gradient(jnp.where(true.masked, jnp.inf, unlimited.projection.d_b))
    closest = jnp.argmin(ceilings)
    pairs, pinned = true.filled(closest), true.masked | (jnp.arange(len(one)) == closest)
    even = _at(pairs, 0 * one)
    d_b, d_j, even_rates = lax.stop_gradient((*even.parts, even.rate))

    def match(u: Array) -> tuple[Root, Array]:
        rate = _at(pairs, u * one).rate[closest]
        # Exact for Gaussians, where 1/rate is linear in p_b/p_j.
        guess = jnp.log(d_j / even_rates * (rate / even_rates) / (1 - rate / ceilings))
        root = find_root(
            lambda v: jnp.where(pinned, v - u, jnp.log(_at(pairs, v).rate / rate)), jnp.where(pinned, u, guess), unit=1
        )
        return root, rate

    def imbalance(u: Array) -> Array:
        projection = _at(pairs, match(u)[0].value).projection
        return log_balance(projection.d_b, projection.d_j, relative_costs, ~pairs.masked)

    outer = find_root(imbalance, 0.5 * jnp.log(d_j / d_b / relative_costs)[closest], unit=1)
    inner, rate = match(outer.value)
    return inner._replace(converged=inner.converged & outer.converged), rate
