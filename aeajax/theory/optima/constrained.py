"""The maximin allocation for the best feasible design.

    minimise  <c, n>  subject to  C_w(n) >= 1  for every way to err

Given the leader's n_b, each other design's n_j solves C_j = 1. The total cost is convex in n_b, and falls until
sum_j (d_b / c_b) / (d_j / c_j) = 1. The leader's own limits may ask for more than that.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.roots import find_root


def solve_with_limits(ways_at: Callable[[Array], Any], costs: Array) -> tuple[Array, Array, Array]:
    """The optimal counts [K], their smallest rate, and whether they were found. The unknowns are x = log n_b and
    y = log n."""
    even, designs, eps = ways_at(jnp.ones_like(costs)), len(costs), float(jnp.finfo(costs.dtype).eps)
    is_leader, live = even.sides.standing.is_leader, ~even.void[:designs]
    needs = -jnp.log(jnp.where(even.void, 1, even.rate))
    start = lax.stop_gradient(needs[:designs])

    def parts(x: Array, y: Array) -> tuple[Array, Array]:
        first, other = ways_at(jnp.exp(jnp.where(is_leader, x, y))).parts
        return jnp.where(live, first[:designs], 0), jnp.where(live, other[:designs], 1)

    def others(x: Array) -> Any:
        return find_root(lambda y: jnp.where(live, jnp.log(sum(parts(x, y))), y), start, unit=1.0)

    # Below `low`, no number of runs of some design would part it from the leader.
    reach = lax.stop_gradient(parts(jnp.zeros(()), jnp.full_like(costs, -0.7 * jnp.log(eps)).astype(costs.dtype))[0])
    is_paired = live & (even.sides.standing.beyond.reduce(jnp.add) == 0)
    floor = jnp.where(live, start, jnp.inf).min().clip(max=0) + 2 * jnp.log(eps)
    low = jnp.where(is_paired, -jnp.log(jnp.where(is_paired, reach, 1)), -jnp.inf).max()
    least = jnp.where(even.void, floor, needs)[designs:].max()

    def excess(x: Array) -> Array:
        first, other = parts(x, y := others(x).value)
        ratios = first / other * jnp.exp(y - x) * costs / jnp.where(is_leader, costs, 0).sum().clip(costs.min())
        return jnp.minimum(1 - ratios.sum(), x - least)

    guess = lax.stop_gradient(jnp.maximum(low + 1, least))
    x = find_root(excess, guess.astype(costs.dtype), low, unit=1.0)
    y = others(x.value)
    counts = jnp.where(is_leader, jnp.exp(x.value), jnp.where(live, jnp.exp(y.value), 0))
    return counts, jnp.ones((), costs.dtype), x.converged & y.converged.all()
