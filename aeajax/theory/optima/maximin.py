"""The static allocation with the largest decay rate."""

from typing import NamedTuple

from jax import Array

from aeajax._numerics.pytree import Numbers
from aeajax.problem import Problem
from aeajax.theory.inputs import (
    all_positive,
    checked_costs,
    checked_problem,
    is_valid,
    jit_by_family,
    nan_unless,
    plain_gaussian,
)
from aeajax.theory.questions import question_of


class OptimalAllocation(NamedTuple):
    """The maximin allocation.

    Attributes:
        allocation: Shares of the runs [K].
        rate: The smallest pairwise rate, per run or per unit of cost. For a front it is a lower bound on the exponent.
        converged: Whether the input was valid and the optimum was found. If not,
            the other two are NaN.
    """

    allocation: Array
    rate: Array
    converged: Array


@jit_by_family
def _solve(problem: Problem, costs: Array) -> OptimalAllocation:
    known = plain_gaussian(problem)
    p, rate, solved = question_of(known).maximin(known._replace(family=known.family.at(known.means)), costs)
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
        problem: A problem with one best design, b, a clear best m, or a clear front.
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
