"""The static allocation with the largest decay rate (Glynn and Juneja), from its balance conditions.

The unknowns are v_j = log(p_j/p_b), and rates are taken at p_b = 1.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.pytree import Numbers
from aeajax._numerics.roots import Root, find_root
from aeajax.families.mixed import Mixed
from aeajax.problem import Problem
from aeajax.theory.across import solve_across
from aeajax.theory.between import log_balance, solve_between_families
from aeajax.theory.inputs import (
    all_positive,
    checked_costs,
    checked_problem,
    is_valid,
    nan_unless,
    plain_gaussian,
    true_pairs,
)
from aeajax.theory.pairs import Pairs


class OptimalAllocation(NamedTuple):
    """The maximin allocation.

    Attributes:
        allocation: Shares of the runs [K].
        rate: The smallest pairwise rate, per run or per unit of cost.
        converged: Whether the input was valid and the optimum was found. If not,
            the other two are NaN.
    """

    allocation: Array
    rate: Array
    converged: Array


def _at(pairs: Pairs, v: Array) -> Pairs:
    return pairs.with_shares(jnp.ones_like(v), jnp.exp(v))


def _filled(pairs: Pairs, challenger: Array) -> Pairs:
    """The best design's own entry would be 0/0, so it carries a copy of this challenger."""
    designs = jax.tree.map(lambda leaf: jnp.where(pairs.leads, leaf[challenger], leaf), pairs.designs)
    return dataclasses.replace(pairs, designs=designs)


def _solve_within_a_family(pairs: Pairs, relative_costs: Array) -> tuple[Root, Array]:
    """v, and the rate. The outer solve moves the v of the challenger whose rate has the lowest
    ceiling, which any other can match; the inner one matches them all."""
    one = jnp.ones_like(relative_costs)
    unlimited = pairs.with_shares(one, one / float(jnp.finfo(one.dtype).eps) ** 2)
    ceilings = lax.stop_gradient(jnp.where(pairs.leads, jnp.inf, unlimited.projection.d_b))
    closest = jnp.argmin(ceilings)
    pairs, pinned = _filled(pairs, closest), pairs.leads | (jnp.arange(len(one)) == closest)
    even = _at(pairs, 0 * one)
    d_b, d_j, even_rates = lax.stop_gradient((*even.terms, even.rate))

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
        return log_balance(projection.d_b, projection.d_j, relative_costs, ~pairs.leads)

    outer = find_root(imbalance, 0.5 * jnp.log(d_j / d_b / relative_costs)[closest], unit=1)
    inner, rate = match(outer.value)
    return inner._replace(converged=inner.converged & outer.converged), rate


@jax.jit
def _solve(problem: Problem, costs: Array) -> OptimalAllocation:
    pairs = true_pairs(plain_gaussian(problem), jnp.ones_like(problem.means))
    if problem.top > 1:
        p, rate, solved = solve_across(_filled(pairs, jnp.argmin(pairs.leads)), costs)
    else:
        if isinstance(problem.family, Mixed):
            v, rate = solve_between_families(_filled(pairs, jnp.argmin(pairs.leads)), costs / costs[pairs.b])
        else:
            v, rate = _solve_within_a_family(pairs, costs / costs[pairs.b])
        p, solved = jnp.where(pairs.leads, 1, jnp.exp(v.value)), v.converged.all()
    converged = is_valid(problem) & all_positive(costs) & solved
    return OptimalAllocation(nan_unless(converged, p / p.sum()), nan_unless(converged, rate / (costs @ p)), converged)


def optimal_allocation(problem: Problem, *, costs: Numbers | None = None) -> OptimalAllocation:
    """The shares with the fastest decay of PICS (eq. hardmin_obj), per run or per unit of cost.

        maximise  min_j C_j(p) / <c, p>

    There all rates are equal, and sum_j (d_b/c_b) / (d_j/c_j) = 1. Two nested Newton iterations
    solve these conditions at a cost linear in K. For the best m, balance does not settle the
    optimum; an interior-point method finds it, and a dual bound confirms it. The result is
    differentiable in means, variances and costs.

    Args:
        problem: A problem with one best design, b, or a clear best m.
        costs: The cost c of one run of each design [K]; by default 1.

    Returns:
        `.allocation` [K], in shares of runs; `.rate`, per unit of cost; and `.converged`.

    >>> import aeajax
    >>> best = optimal_allocation(aeajax.Problem([1.0, 0.0], aeajax.Gaussian([9.0, 1.0])))
    >>> [round(float(share), 4) for share in best.allocation]
    [0.75, 0.25]
    """
    problem = checked_problem(problem, costs)
    return _solve(problem, checked_costs(costs, problem))
