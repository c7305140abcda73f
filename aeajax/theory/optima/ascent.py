"""The maximiser of F_t over the simplex, by optax ascent with continuation in t.

The unknowns w are shares of the budget, so that F_t is taken at p = w/costs.
"""

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from aeajax._checks import flag, whole_number
from aeajax._numerics.pytree import Numbers, require
from aeajax._numerics.tracing import edition, edition_of
from aeajax.problem import Problem
from aeajax.theory.inputs import (
    Inputs,
    all_positive,
    checked_costs,
    checked_inputs,
    checked_problem,
    checked_shares,
    nan_unless,
    plain_gaussian,
    ways_at,
)
from aeajax.theory.optima.simplex import descend, shares_of
from aeajax.theory.softmin import SoftMin, soft_min_at

_DEFAULT = optax.lbfgs(memory_size=20)
_GROWTH = 4.0  # of t, from one stage to the next
_STAGE_TOLERANCE = 1e-3


class Ascent(NamedTuple):
    """Where an ascent ended.

    Attributes:
        allocation: Shares of the runs [K]; the last iterate, if it has not converged.
        value: F_t there.
        converged: Whether the residual is within the tolerance.
        residual: `max |Pi_t(p) - p|`, in shares of the budget.
        steps: The optimiser's steps, over all stages.
        path: On request, the iterates [max_steps + 1, K]; the last fills the rows after `steps`.
    """

    allocation: Array
    value: Array
    converged: Array
    residual: Array
    steps: Array
    path: Array | None


class _Climb(NamedTuple):
    roots: Array
    state: Any
    t: Array
    steps: Array
    path: Array | None


def _at(inputs: Inputs, costs: Array, w: Array, t: Array) -> SoftMin:
    return soft_min_at(inputs._replace(p=w / costs, t=t))


def _is_stationary(soft: SoftMin, w: Array, t: Array, tolerance: Array) -> Array:
    """Pi_t = w within the tolerance, or within what rounding t C allows. A share near 0 meets
    that even where it ought to grow, so no target may exceed its share in relative terms either."""
    tolerance = jnp.maximum(tolerance, 16 * float(jnp.finfo(w.dtype).eps) * (1 + t * soft.mean_rate))
    excess = soft.target - w
    return jnp.all(jnp.abs(excess) <= jnp.minimum(tolerance, 1e-2)) & jnp.all(excess <= jnp.sqrt(tolerance) * w)


def _default_start(inputs: Inputs, costs: Array) -> Array:
    """Budget shares that put all rates within a modest factor of one another, however the gaps differ."""
    ways, _ = ways_at(inputs._replace(p=1 / costs))
    first, other = ways.parts
    need = jnp.where(ways.masked, 0, other / ways.rate**2)
    need, none = need / need.max(), jnp.zeros_like(need)
    balance = ways.sides.gather(jnp.where(ways.masked, 0, need**2 * first / other), none)
    return jnp.maximum(ways.sides.gather(none, need, largest=True), jnp.sqrt(balance))


class _Method(NamedTuple):
    optimizer: optax.GradientTransformation
    max_steps: int
    own_start: bool
    continuation: bool
    path: bool
    edition: Hashable  # of the optimiser, whose schedule may read a global


def _climb(inputs: Inputs, costs: Array, tolerance: Array, method: _Method) -> _Climb:
    at, (_, valid) = functools.partial(_at, inputs, costs), ways_at(inputs)

    def stage(climb: _Climb) -> _Climb:
        t = jnp.minimum(climb.t * _GROWTH, inputs.t)
        stages_left = jnp.ceil(jnp.log(inputs.t / t) / math.log(_GROWTH)).astype(int)
        stop = climb.steps + (method.max_steps - climb.steps) // (1 + stages_left)
        goal = jnp.where(t < inputs.t, _STAGE_TOLERANCE, tolerance)
        scale = at(shares_of(climb.roots), t).mean_rate

        def step(climb: _Climb) -> _Climb:
            roots, state = descend(method.optimizer, lambda w: -at(w, t).value / scale, climb.roots, climb.state)
            trail = None if climb.path is None else climb.path.at[climb.steps + 1].set(shares_of(roots))
            return _Climb(roots, state, t, climb.steps + 1, trail)

        def unfinished(climb: _Climb) -> Array:
            w = shares_of(climb.roots)
            return (climb.steps < stop) & ~_is_stationary(at(w, t), w, t, goal)

        return lax.while_loop(unfinished, step, climb._replace(t=t, state=method.optimizer.init(climb.roots)))

    w = inputs.p * costs if method.own_start else _default_start(inputs, costs)
    w = w / w.sum()
    first_t = jnp.minimum(inputs.t, 1 / at(w, inputs.t).mean_rate) if method.continuation else inputs.t
    trail = jnp.broadcast_to(w, (method.max_steps + 1, len(w))) if method.path else None
    first = _Climb(jnp.sqrt(w), method.optimizer.init(w), first_t / _GROWTH, jnp.zeros((), int), trail)
    return lax.while_loop(lambda climb: valid & (climb.t < inputs.t) & (climb.t > 0), stage, first)


@functools.partial(jax.jit, static_argnames="method")
def _maximize(inputs: Inputs, costs: Array, tolerance: Array, method: _Method) -> Ascent:
    with jax.numpy_dtype_promotion("standard"), edition(method.edition):  # optax's line searches need it
        climb = _climb(*lax.stop_gradient((inputs, costs, tolerance)), method)

    def excess(w: Array) -> Array:
        return _at(inputs, costs, w, inputs.t).target - w

    def run_shares(w: Array) -> Array:
        p = w / lax.broadcast_to_rank(costs, w.ndim)
        return p / p.sum(-1, keepdims=True)

    # The iterations are not differentiated: derivatives come from Pi_t = w.
    w = lax.custom_root(
        excess, shares_of(climb.roots), lambda _, w: w, lambda linear, y: jnp.linalg.solve(jax.jacfwd(linear)(y), y)
    )
    w = nan_unless(ways_at(inputs)[1] & all_positive(costs), w)
    end, trail = _at(inputs, costs, w, inputs.t), climb.path
    if trail is not None:
        trail = run_shares(jnp.where(jnp.arange(len(trail))[:, None] > climb.steps, w[None], trail))
    converged = _is_stationary(end, w, inputs.t, tolerance)
    return Ascent(run_shares(w), end.value, converged, jnp.abs(end.target - w).max(), climb.steps, trail)


def maximize_soft_min(
    problem: Problem,
    t: Numbers,
    log_weights: Numbers | None = None,
    *,
    costs: Numbers | None = None,
    optimizer: optax.GradientTransformation | None = None,
    start: Numbers | None = None,
    max_steps: int = 5000,
    tolerance: float = 1e-9,
    continuation: bool = True,
    path: bool = False,
) -> Ascent:
    """Maximise the soft minimum with an optax optimiser, with the weights held fixed.

        maximise  F_t(p)  subject to  <c, p> = 1

    The optimiser works on the square roots of the shares and on F_t divided by a typical rate, so
    its settings do not depend on the scale of the data. The result is differentiable in
    everything but the optimiser's settings.

    Args:
        problem: A problem with one best design, or a clear best m.
        t: The inverse temperature; with costs, the budget in units of cost.
        log_weights: log rho_j in the shape of `rates`, by default 0.
        costs: The cost c of one run of each design [K]; by default 1.
        optimizer: Any optax optimiser; by default, L-BFGS.
        start: Positive shares of the runs [K] to start from.
        max_steps: The most optimiser steps, over all stages.
        tolerance: For the residual `max |Pi_t(p) - c p|`. Rounding sets a floor of 16 eps t C under it.
        continuation: Start where t C = 1 and raise t in stages, rather than start at t.
        path: Also return the iterates.

    Returns:
        `.allocation` [K], in shares of runs; `.value`, `.converged`, `.residual`, `.steps` and `.path`.

    >>> import aeajax
    >>> top = maximize_soft_min(aeajax.Problem([1.0, 0.0, 0.0], aeajax.Gaussian(1.0)), t=100)
    >>> [round(float(share), 3) for share in top.allocation]
    [0.414, 0.293, 0.293]
    """
    problem = plain_gaussian(checked_problem(problem, start, costs))
    shares = [1.0] * len(problem.means) if start is None else start
    first = checked_shares("start", shares, problem)
    require("start", first, first > 0, "a share of 0 cannot move, so start inside the simplex")
    inputs = checked_inputs(problem, shares, t, log_weights)
    steps = whole_number("max_steps", max_steps, 1, 10**7)
    with jax.numpy_dtype_promotion("standard"):
        code = optimizer and edition_of(lambda w: descend(optimizer, jnp.prod, w, optimizer.init(w)), inputs.p)
    flags = start is not None, flag("continuation", continuation), flag("path", path)
    method = _Method(optimizer or _DEFAULT, steps, *flags, code)
    return _maximize(inputs, checked_costs(costs, problem), jnp.asarray(tolerance, inputs.p.dtype), method)
