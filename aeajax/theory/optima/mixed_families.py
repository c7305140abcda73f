"""The conditions of `balance` for designs from different families.

A design that cannot reach another's mean keeps a rate above 0 with no runs at all, and may be best
left without. So v = log(p_j/p_b) is held within rounding level of 0 and of infinity, and the
balance can jump. Bisection on the common rate copes with both, and compiles one projection.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.roots import Root, search
from aeajax.theory.optima.balance import terms_at, with_derivatives
from aeajax.theory.pairs import TruePairs


def solve_between_families(true: TruePairs, relative_costs: Array) -> tuple[Root, Array]:
    """v, and the rate at p_b = 1."""
    pairs = true.filled(jnp.argmin(true.masked))
    info, zero = jnp.finfo(relative_costs.dtype), jnp.zeros_like(relative_costs)
    bound, given = -math.log(info.eps), ((pairs.leader, pairs.designs), relative_costs)
    terms_of = functools.partial(terms_at, *lax.stop_gradient(given), ~pairs.masked)

    def match(log_rate: Array, start: Array) -> tuple[Root, Array]:
        """The v that give this rate, and their ratios."""

        def excess(v: Array, _: Array) -> tuple[Array, Array, Array]:
            terms = terms_of(v)
            gap = jnp.log(terms.rate) - log_rate
            held = jnp.clip(gap, v - bound, v + bound)
            return held, jnp.where(held == gap, terms.own, 1), terms.ratio

        return search(excess, zero, start, -bound - 1, bound + 1, unit=1)

    def state(v: Array) -> Array:
        """-1 for a design that needs no runs, 1 for one that needs infinitely many, else 0."""
        return jnp.where(pairs.masked | (v < 1e-3 - bound), -1, jnp.where(v > bound - 1e-3, 1, 0))

    def bisect(_: int, carry: Any) -> Any:
        low, high = carry
        middle = (low[0] + high[0]) / 2
        v, ratios = match(middle, (low[1].value + high[1].value) / 2)
        past = jnp.any(state(v.value) > 0) | ~(jnp.where(state(v.value) >= 0, ratios, 0).sum() <= 1)
        return jax.tree.map(lambda a, b: jnp.where(past, a, b), (low, (middle, v)), ((middle, v), high))

    unsolved = Root(zero, zero > 0, jnp.int32(0))
    ends = tuple((jnp.full((), sign * math.log(info.max), zero.dtype), unsolved) for sign in (-1, 1))
    (log_rate, found), (_, beyond) = lax.fori_loop(0, info.nmant + 12, bisect, ends)

    # The optimum is where the balance is 1, or else where a design changes its state.
    active, changes = state(found.value) == 0, state(found.value) != state(beyond.value)
    reference = jnp.argmax(jnp.where(changes.any(), changes, active))
    v, rate = with_derivatives(*given, found.value, jnp.exp(log_rate), active & ~changes, reference)
    return Root(v, found.converged & beyond.converged, found.steps), rate
