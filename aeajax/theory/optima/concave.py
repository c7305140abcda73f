"""The maximin allocation for rates that depend on every count, by a primal-dual interior-point method.

    minimise  <c, n>  subject to  C_w(n) >= 1  for every way, and  n >= 0

Optimal counts may be 0, so the unknowns are the counts themselves. Newton's system is dense, of size K.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax.problem import Problem
from aeajax.theory.ways import Ways

_MAX_STEPS = 200
_CENTRING = 0.2
_HALVINGS = 20
Rates = Callable[[Array], Array]


class _Point(NamedTuple):
    counts: Array
    multipliers: Array  # of the ways; 0 for one that is masked
    prices: Array  # of the bounds n >= 0


def _newton(rates: Rates, live: Array, costs: Array, point: _Point) -> Callable[[Array, Array, Array], _Point]:
    """Newton's step, as a function of the `_residuals`."""
    counts, multipliers, prices = point
    slopes, slacks = jax.jacfwd(rates)(counts), jnp.where(live, rates(counts) - 1, 1)
    matrix = jnp.diag(prices / counts) + slopes.T @ ((multipliers / slacks)[:, None] * slopes)
    matrix -= jax.hessian(lambda n: multipliers @ rates(n))(counts)
    unit = lax.rsqrt(jnp.diag(matrix))
    factors = jax.scipy.linalg.lu_factor(unit[:, None] * matrix * unit[None])

    def step(imbalance: Array, of_ways: Array, of_bounds: Array) -> _Point:
        right = -imbalance - (of_ways / slacks) @ slopes - of_bounds / counts
        move = unit * jax.scipy.linalg.lu_solve(factors, unit * right)
        return _Point(move, -(of_ways + multipliers * (slopes @ move)) / slacks, -(of_bounds + prices * move) / counts)

    return step


def _residuals(rates: Rates, live: Array, costs: Array, point: _Point, level: Array | float) -> tuple[Array, ...]:
    values, pull_back = jax.vjp(rates, point.counts)
    imbalance = costs - pull_back(point.multipliers)[0] - point.prices
    return imbalance, jnp.where(live, point.multipliers * (values - 1) - level, 0), point.prices * point.counts - level


def _gap(rates: Rates, live: Array, costs: Array, point: _Point) -> Array:
    """The most by which the optimal rate can exceed this point's, as a fraction. Each rate is concave and homogeneous,
    so any mixture of their tangents bounds the minimum from above."""
    values, pull_back = jax.vjp(rates, point.counts)
    bound = (pull_back(point.multipliers)[0] / costs).max() / point.multipliers.sum()
    return bound * (costs @ point.counts) / jnp.where(live, values, jnp.inf).min() - 1


def _optimum(rates: Rates, live: Array, costs: Array) -> tuple[_Point, Array]:
    """The best point that was reached, and its gap. Counts of 1 must give a least rate of 2."""
    ones, tolerance = jnp.ones_like(costs), float(jnp.finfo(costs.dtype).eps) ** 0.6
    first = _Point(ones, jnp.where(live, costs.mean() / jnp.where(live, rates(ones) - 1, 1), 0), costs.mean() * ones)

    def advance(carry: tuple[Array, _Point, Array, _Point, Array]) -> tuple[Array, _Point, Array, _Point, Array]:
        steps, point, length, best, gap = carry
        slacks = jnp.where(live, rates(point.counts) - 1, 0)
        level = (point.multipliers @ slacks + point.prices @ point.counts) / (live.sum() + len(costs)).astype(gap.dtype)
        level *= jnp.maximum(_CENTRING, 1 - length)
        move = _newton(rates, live, costs, point)(*_residuals(rates, live, costs, point, level))
        shrinking = jnp.concatenate([jnp.where(x > 0, -dx / x, 0) for x, dx in zip(point, move, strict=True)]).max()

        def oversteps(length: Array) -> Array:
            keeps_clear = (~live | (rates(point.counts + length * move.counts) - 1 >= 0.1 * slacks)).all()
            return ~keeps_clear & (length > 0.5**_HALVINGS)

        length = lax.while_loop(oversteps, lambda length: length / 2, 1 / jnp.maximum(1, shrinking / 0.9))
        point = jax.tree.map(lambda x, dx: x + length * dx, point, move)
        own = _gap(rates, live, costs, point)
        best, gap = jax.tree.map(functools.partial(jnp.where, own < gap), (point, own), (best, gap))
        return steps + 1, point, length, best, gap

    def goes_on(carry: tuple[Array, _Point, Array, _Point, Array]) -> Array:
        return (carry[0] < _MAX_STEPS) & (carry[4] > tolerance) & (carry[2] > 0.5**_HALVINGS)

    start = jnp.int32(0), first, jnp.ones((), costs.dtype), first, jnp.full((), jnp.inf, costs.dtype)
    return lax.while_loop(goes_on, advance, start)[3:]


def solve_concave(
    ways_at: Callable[[Problem, Array], Ways], problem: Problem, costs: Array
) -> tuple[Array, Array, Array]:
    """The optimal counts [K], their smallest rate, and whether they were found."""
    frozen, fixed_costs = lax.stop_gradient((problem, costs))
    start = ways_at(frozen, 1 / fixed_costs)
    live, ones = ~start.masked, jnp.ones_like(costs)
    unit = 2 / (fixed_costs * jnp.where(live, start.rate, jnp.inf).min())  # of the counts, so that all cost the same

    def rates_of(given: Problem) -> Rates:
        return lambda counts: ways_at(given, counts * unit).rate

    point, gap = _optimum(rates_of(frozen), live, ones)
    # A Newton step of length 0, whose derivative is the implicit one.
    residuals = _residuals(rates_of(problem), live, costs / fixed_costs, point, 0.0)
    move = _newton(rates_of(frozen), live, ones, point)(*(r - lax.stop_gradient(r) for r in residuals))
    counts = point.counts + move.counts
    # By the envelope theorem, the rate's own derivative needs no such step.
    mixture = point.multipliers @ rates_of(problem)(point.counts) / (costs @ (point.counts * unit))
    least = jnp.where(live, rates_of(frozen)(point.counts), jnp.inf).min() / (fixed_costs @ (point.counts * unit))
    rate = least * mixture / lax.stop_gradient(mixture) * (costs @ (counts * unit))
    return counts * unit, rate, gap <= float(jnp.finfo(costs.dtype).eps) ** 0.4
