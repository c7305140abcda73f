"""The maximin allocation for the single best, by two nested Newton iterations on the conditions of `balance`."""

import functools
import math

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.derivatives import sloped
from aeajax._numerics.roots import Root, search
from aeajax.theory.optima.balance import Terms, divergences, terms_at, with_derivatives
from aeajax.theory.pairs import TruePairs


def solve_within_a_family(true: TruePairs, relative_costs: Array) -> tuple[Root, Array]:
    """v, and the rate. The outer solve moves the v of the challenger whose rate has the lowest
    ceiling, which any other can match; the inner one matches them all."""
    zero, unlimited = jnp.zeros_like(relative_costs), -2 * math.log(jnp.finfo(relative_costs.dtype).eps)
    meet = functools.partial(divergences, lax.stop_gradient((true.leader, true.designs)))
    (d_b, ceilings), (d_j, _) = lax.stop_gradient(lax.map(meet, jnp.stack([zero, zero + unlimited])))
    closest = jnp.argmin(jnp.where(true.masked, jnp.inf, ceilings))
    pairs, pinned, even = true.filled(closest), true.masked | (jnp.arange(len(zero)) == closest), d_b + d_j
    given = (pairs.leader, pairs.designs), relative_costs
    terms_of = functools.partial(terms_at, *lax.stop_gradient(given), ~true.masked)

    def guess(u: Array) -> Array:
        """It is exact for Gaussians, where 1/rate is linear in p_b/p_j."""
        rate = (even / (even / ceilings + jnp.exp(-u) * d_j / even))[closest]
        return jnp.where(pinned, u, jnp.log(d_j / even * (rate / even) / (1 - rate / ceilings)))

    def excess(v: Array, _: object) -> tuple[Array, Array, tuple[Terms, Array]]:
        terms, slopes = sloped(terms_of, v)
        return jnp.where(pinned, 0, jnp.log(terms.rate / terms.rate[closest])), terms.own, (terms, slopes.ratio)

    def imbalance(u: Array, _: object) -> tuple[Array, Array, tuple[Root, Array]]:
        v, (terms, slopes) = search(excess, (Terms(zero, zero, zero), zero), guess(u), unit=1)
        balance, slope = terms.ratio.sum(), (slopes * (terms.own[closest] / terms.own)).sum()
        return jnp.log(balance), slope / balance, (v, terms.rate[closest])

    start, unsolved = 0.5 * jnp.log(d_j / d_b / relative_costs)[closest], Root(zero, zero > 0, jnp.int32(0))
    outer, (inner, rate) = search(imbalance, (unsolved, zero[0]), start, unit=1)
    v, rate = with_derivatives(*given, inner.value, rate, ~true.masked, closest)
    return Root(v, inner.converged & outer.converged, inner.steps), rate
