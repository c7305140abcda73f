"""The maximin allocation for the best m, by a primal-dual interior-point method.

    minimise  <c, n>  subject to  log C_ij(n) >= 0  for every pair across the boundary

The unknowns are v = log n, and each pair's multiplier and slack. The slopes of log C_ij in v are h_ij and
1 - h_ij. No pair joins two challengers, so Newton's system reduces to one of size m.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax.theory.pairs import Pairs

_MAX_STEPS = 300
_REFINEMENTS = 3


class _Point(NamedTuple):
    v: Array  # [K]
    multipliers: Array  # [m K]; 0 for pairs that do not cross the boundary
    slacks: Array


def _log_rates(pairs: Pairs, v: Array, shift: Array | float = 0.0) -> tuple[Array, Array]:
    """log C and h, with the leader's v shifted."""
    at = pairs.with_shares(jnp.exp(pairs.sides.first(v) + shift), jnp.exp(pairs.sides.other(v)))
    return jnp.log(at.rate), at.h


@dataclasses.dataclass(frozen=True)
class _Linearised:
    """The optimality conditions around a point."""

    sides: Any
    point: _Point
    spending: Array  # c n
    log_rates: Array
    h: Array
    bend: Array  # dh/dv of the leader

    @classmethod
    def at(cls, pairs: Pairs, costs: Array, point: _Point) -> "_Linearised":
        zero = jnp.zeros((), costs.dtype)
        (log_rates, h), (_, bend) = jax.jvp(lambda shift: _log_rates(pairs, point.v, shift), (zero,), (zero + 1,))
        return cls(pairs.sides, point, costs * jnp.exp(point.v), log_rates, h, bend)

    def pull(self, multipliers: Array) -> Array:
        return self.sides.gather(multipliers * self.h, multipliers * (1 - self.h))

    @property
    def gap(self) -> Array:
        """The most by which the optimal rate can exceed this point's, as a fraction. Each rate is concave and
        homogeneous, so any mixture of their tangents bounds the minimum from above."""
        multipliers = self.point.multipliers
        least = jnp.where(multipliers > 0, self.log_rates, jnp.inf).min()
        steepest = (self.pull(multipliers) / self.spending).max()
        return steepest * self.spending.sum() / (multipliers @ jnp.exp(least - self.log_rates)) - 1

    def step(self, imbalance: Array, shortfall: Array, excess: Array) -> _Point:
        """Newton's step for these residuals: c n - pull, log C - slack, and multiplier x slack - its target."""
        sides, b, h, (_, multipliers, slacks) = self.sides, self.sides.b, self.h, self.point
        stiffness, curvature = multipliers / slacks, multipliers * self.bend
        diagonal = jnp.maximum(self.spending, self.pull(multipliers))  # equal at the optimum; keeps the matrix positive
        diagonal += sides.gather(stiffness * h**2 - curvature, stiffness * (1 - h) ** 2 - curvature)
        unit = lax.rsqrt(diagonal)
        links = sides.rows(stiffness * h * (1 - h) + curvature) * unit[b, None] * unit[None]
        right = -unit * (imbalance + self.pull((excess + multipliers * shortfall) / slacks))
        for_leaders = jnp.linalg.solve(jnp.eye(len(b), dtype=h.dtype) - links @ links.T, right[b] - links @ right)
        v = unit * (right - for_leaders @ links).at[b].set(for_leaders)
        rise = h * sides.first(v) + (1 - h) * sides.other(v) + shortfall
        return _Point(v, -(excess + multipliers * rise) / slacks, jnp.where(multipliers > 0, rise, 0))


def _optimum(pairs: Pairs, costs: Array) -> tuple[_Point, Array]:
    """The best point that was reached, and its gap."""
    sides, live, eps = pairs.sides, ~pairs.masked, float(jnp.finfo(costs.dtype).eps)
    tolerance = eps**0.7
    needs = jnp.where(live, 1 - _log_rates(pairs, 0 * costs)[0], -jnp.inf)
    v = sides.gather(needs, needs, largest=True)
    # A pair's weight in the barrier is about the most that its multiplier can be, so small shares get their digits too.
    (log_rates, h), spending = _log_rates(pairs, v), costs * jnp.exp(v)
    limits = jnp.minimum(sides.first(spending) / h, sides.other(spending) / (1 - h))
    weights, slacks = jnp.where(live, limits, 0), jnp.where(live, log_rates, 1)
    first = _Point(v, weights / slacks * (spending.sum() / (weights / slacks).sum()), slacks)

    def advance(carry: tuple[Array, _Point, Array, _Point, Array]) -> tuple[Array, _Point, Array, _Point, Array]:
        steps, point, length, best, gap = carry
        here, (_, multipliers, slacks) = _Linearised.at(pairs, costs, point), point
        best, gap = jax.tree.map(lambda new, old: jnp.where(here.gap < gap, new, old), (point, here.gap), (best, gap))
        level = jnp.maximum((1 - 0.9 * length) * (multipliers @ slacks), tolerance / 10 * multipliers.sum())
        excess = multipliers * slacks - weights * (level / weights.sum())
        move = here.step(here.spending - here.pull(multipliers), here.log_rates - slacks, excess)
        shrinking = jnp.where(live, jnp.maximum(-move.multipliers / multipliers, -move.slacks / slacks), 0).max()
        length = 1 / jnp.maximum(1, jnp.maximum(shrinking / 0.95, jnp.abs(move.v).max()))
        return steps + 1, jax.tree.map(lambda x, dx: x + length * dx, point, move), length, best, gap

    start = jnp.int32(0), first, jnp.zeros((), v.dtype), first, jnp.full((), jnp.inf, v.dtype)
    return lax.while_loop(lambda c: (c[0] < _MAX_STEPS) & (c[4] > tolerance) & (c[2] >= 0), advance, start)[3:]


def solve_across(pairs: Pairs, costs: Array) -> tuple[Array, Array, Array]:
    """The optimal counts [K], their smallest rate, and whether they were found. Every pair must have a rate above 0."""
    frozen = dataclasses.replace(
        pairs, leader=lax.stop_gradient(pairs.leader), designs=lax.stop_gradient(pairs.designs)
    )
    point, gap = _optimum(frozen, lax.stop_gradient(costs))
    there = _Linearised.at(frozen, lax.stop_gradient(costs), point)

    def follow(point: _Point, _: None) -> tuple[_Point, None]:
        """A Newton step of length 0, whose derivative is the implicit one. Repeating it undoes rounding."""
        log_rates, h = _log_rates(pairs, point.v)
        pull = dataclasses.replace(there, h=h).pull(point.multipliers)
        residuals = costs * jnp.exp(point.v) - pull, log_rates - point.slacks, point.multipliers * point.slacks
        return jax.tree.map(jnp.add, point, there.step(*(r - lax.stop_gradient(r) for r in residuals))), None

    v = lax.scan(follow, point, length=_REFINEMENTS)[0].v
    rate = jnp.exp(jnp.where(pairs.masked, jnp.inf, there.log_rates).min())
    return jnp.exp(v), rate, gap <= float(jnp.finfo(v.dtype).eps) ** 0.5
