"""The balance conditions of Glynn and Juneja for the single best, and the derivatives of their solution.

The unknowns are v_j = log(p_j/p_b), and rates are taken at p_b = 1. At the optimum all rates are equal, and the
ratios (d_b/c_b) / (d_j/c_j) add up to 1.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics.derivatives import implicitly
from aeajax._numerics.tracing import Closure
from aeajax.theory.projection import Designs, project

Sides = tuple[Designs, Designs]  # the leader, and the challengers


class Terms(NamedTuple):
    """What the conditions need of each challenger [K].

    Attributes:
        own: Its fraction of the rate. By the envelope identity, that is the slope of the rate's logarithm in v.
    """

    rate: Array
    own: Array
    ratio: Array


@jax.jit
def divergences(sides: Sides, v: Array) -> tuple[Array, Array]:
    """d_b and d_j of each challenger."""
    projection = project(sides[0]._replace(p=jnp.ones_like(v)), sides[1]._replace(p=jnp.exp(v)))
    return projection.d_b, projection.d_j


def terms_at(sides: Sides, relative_costs: Array, counted: Array, v: Array) -> Terms:
    """The terms, with a ratio of 0 for a design that is not counted."""
    d_b, d_j = divergences(sides, v)
    part = jnp.exp(v) * d_j
    ratio = jnp.where(counted, d_b / jnp.where(counted, d_j, 1) * relative_costs, 0)
    return Terms(d_b + part, part / (d_b + part), ratio)


def with_derivatives(
    sides: Sides, relative_costs: Array, v: Array, rate: Array, moving: Array, reference: Array
) -> tuple[Array, Array]:
    """The optimal v and rate, which are known, with the derivatives that the conditions imply.

    Only the `moving` designs follow the common rate, which the challenger `reference` has. If that one is not moving,
    it sets the rate in the place of the balance.
    """

    def conditions(x: tuple[Array, Array]) -> tuple[Terms, Array, Array, Array]:
        return terms_at(sides, relative_costs, moving, x[0]), x[1], moving, reference

    def tangent(value: Any, slope: Any, change: Any) -> tuple[Array, Array]:
        terms, rate, moving, reference = value
        growth = change[0].rate / terms.rate
        lead, own = jnp.where(moving, growth - growth[reference], 0), jnp.where(moving, terms.own, 1)
        pull, is_balanced = slope[0].ratio / own, moving[reference]
        shift = (pull * lead - change[0].ratio).sum() / jnp.where(is_balanced, pull.sum(), 1)
        shift = jnp.where(is_balanced, shift, 0)
        return jnp.where(moving, (shift - lead) / own, 0), rate * (shift + growth[reference])

    return implicitly(Closure.of(conditions, (v, rate)), (v, rate), tangent)
