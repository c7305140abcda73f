"""The balance conditions for designs from different families, in the unknowns of `one_family`.

A design that cannot reach another's mean keeps a rate above 0 with no runs at all, and may be best
left without. So v = log(p_j/p_b) is held within rounding level of 0 and of infinity, and the
balance can jump. Bisection on the common rate copes with both, and compiles one projection.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.roots import Root, at_root, find_root
from aeajax.theory.optima.one_family import log_balance
from aeajax.theory.pairs import TruePairs
from aeajax.theory.projection import Designs, project


@jax.jit
def _divergences(leader: Designs, designs: Designs, v: Array) -> tuple[Array, Array]:
    projection = project(leader._replace(p=jnp.ones_like(v)), designs._replace(p=jnp.exp(v)))
    return projection.d_b, projection.d_j


def solve_between_families(true: TruePairs, relative_costs: Array) -> tuple[Root, Array]:
    """v, and the rate at p_b = 1."""
    pairs = true.filled(jnp.argmin(true.masked))
    info, zero = jnp.finfo(relative_costs.dtype), jnp.zeros_like(relative_costs)
    bound, sides = -math.log(info.eps), (pairs.leader, pairs.designs)

    def log_rates(v: Array, d_b: Array, d_j: Array) -> Array:
        return jnp.log(d_b + jnp.exp(v) * d_j)

    def match(log_rate: Array, start: Array) -> Root:
        def excess(v: Array) -> Array:  # by the envelope identity, the slope needs no derivative of d
            gap = log_rates(v, *_divergences(*lax.stop_gradient((*sides, v)))) - log_rate
            return jnp.clip(gap, v - bound, v + bound)

        return find_root(excess, start, -bound - 1, bound + 1, unit=1)

    def state(v: Array) -> Array:
        """-1 for a design that needs no runs, 1 for one that needs infinitely many, else 0."""
        return jnp.where(pairs.masked | (v < 1e-3 - bound), -1, jnp.where(v > bound - 1e-3, 1, 0))

    def bisect(_: int, carry: Any) -> Any:
        low, high = carry
        middle = (low[0] + high[0]) / 2
        v = match(middle, low[1].value)
        d_b, d_j = _divergences(*lax.stop_gradient(sides), v.value)
        balance = log_balance(d_b, d_j, relative_costs, state(v.value) >= 0)
        past = jnp.any(state(v.value) > 0) | ~(balance <= 0)
        return jax.tree.map(lambda a, b: jnp.where(past, a, b), (low, (middle, v)), ((middle, v), high))

    unsolved = Root(zero, zero > 0, jnp.int32(0))
    ends = tuple((jnp.full((), sign * math.log(info.max), zero.dtype), unsolved) for sign in (-1, 1))
    (log_rate, found), (_, beyond) = lax.fori_loop(0, info.nmant + 12, bisect, ends)

    # Derivatives are implicit. The optimum is where the balance is 1, or else where a design changes its state.
    active, changes = state(found.value) == 0, state(found.value) != state(beyond.value)
    changing = jnp.argmax(changes)

    def shares(log_rate: Array) -> Array:
        def excess(v: Array) -> Array:
            return jnp.where(active & ~changes, log_rates(v, *_divergences(*sides, v)) - log_rate, v)

        return at_root(excess, found.value)

    def imbalance(log_rate: Array) -> Array:
        v = shares(log_rate)
        d_b, d_j = _divergences(*sides, v)
        at_jump = log_rate - log_rates(v, d_b, d_j)[changing]
        return jnp.where(changes.any(), at_jump, log_balance(d_b, d_j, relative_costs, active | changes.any()))

    log_rate = at_root(imbalance, log_rate)
    return Root(shares(log_rate), found.converged & beyond.converged, found.steps), jnp.exp(log_rate)
