"""Whole-number static allocations: rounding, the best at a given budget, and the budget for a target.

These are drivers: they search on the host, compute in float64 and return NumPy.
"""

import itertools
import math
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from aeajax._checks import MAX_BUDGET, InputError, finite_number, sufficient_budget
from aeajax._numerics.pytree import Numbers, require
from aeajax.problem import Problem
from aeajax.theory.exact import method_for, pics_at
from aeajax.theory.inputs import checked_problem, checked_shares
from aeajax.theory.optima.maximin import optimal_allocation
from aeajax.theory.optima.simplex import descend, shares_of

_EXHAUSTIVE = 3000  # allocations
_MOVES = 12  # pairs of designs tried for each step size
_SMALLEST_PICS = 1e-280


class StaticDesign(NamedTuple):
    """A static allocation in whole runs.

    Attributes:
        counts: The runs of each design [K].
        budget: Their sum.
        pics: Their exact PICS.
    """

    counts: np.ndarray
    budget: int
    pics: float


def whole_counts(shares: Any, budget: float, costs: Any = 1.0) -> np.ndarray:
    """Counts in proportion to `shares`, at least one each, that spend the budget as nearly as whole runs can."""
    shares, costs = np.broadcast_arrays(np.asarray(shares, float), np.asarray(costs, float))
    single = np.zeros(len(shares), bool)
    while True:
        due = np.where(single, 1, shares * (budget - costs[single].sum()) / ((shares * costs)[~single].sum() or 1))
        if due.min() >= 1:
            break
        single |= due < 1
    counts = np.floor(due).astype(int)
    left = budget * (1 + 1e-12) - counts @ costs
    for design in np.argsort(counts - due, kind="stable"):
        if costs[design] <= left:
            counts[design] += 1
            left -= costs[design]
    return counts


def _maximin(problem: Problem) -> np.ndarray:
    best = optimal_allocation(problem)
    if not best.converged:
        raise InputError("the balance conditions cannot be solved in float64; rescale the means")
    return np.asarray(best.allocation)


def _design(problem: Problem, counts: np.ndarray) -> StaticDesign:
    return StaticDesign(counts, int(counts.sum()), float(pics_at(problem, counts.astype(float))))


@jax.jit
def _relaxed_shares(problem: Problem, start: Array, budget: Array) -> Array:
    """Minimise log PICS over real counts of at least 1."""
    optimizer = optax.lbfgs(memory_size=20)

    def counts(shares: Array) -> Array:
        return 1 + (budget - len(shares)) * shares

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        steps, _, roots, state = carry
        moved, state = descend(optimizer, lambda shares: jnp.log(pics_at(problem, counts(shares))), roots, state)
        return steps + 1, jnp.abs(shares_of(moved) - shares_of(roots)).max(), moved, state

    first = 0, jnp.ones(()), jnp.sqrt(start), optimizer.init(start)
    return counts(shares_of(lax.while_loop(lambda c: (c[0] < 300) & (c[1] > 1e-7), step, first)[2])) / budget


def _exchange(problem: Problem, design: StaticDesign, size: int) -> StaticDesign:
    """Move `size` runs from one design to another for as long as that helps. The pairs tried are
    those that promise most, judged by adding the runs to each design and removing them from each."""
    while True:
        steps = size * np.eye(len(design.counts), dtype=int)
        added = np.array([_design(problem, design.counts + step).pics for step in steps])
        removed = [_design(problem, c).pics if (c := design.counts - step).min() > 0 else np.inf for step in steps]
        promise = np.where(steps > 0, np.inf, added[:, None] + np.array(removed)[None])
        order = np.argsort(promise, axis=None)[: min(_MOVES, np.isfinite(promise).sum())]
        moves = (
            _design(problem, design.counts + steps[to] - steps[source])
            for to, source in zip(*np.divmod(order, len(steps)), strict=True)
        )
        better = min(moves, key=lambda move: move.pics, default=design)
        if not better.pics < design.pics * (1 - 1e-10):
            return design
        design = better


def optimal_counts(problem: Problem, budget: int) -> StaticDesign:
    """The static allocation with the smallest exact PICS at this budget, with at least one run each.

    Up to 3,000 possible allocations are all tried. Beyond that, Gaussian and exponential counts are
    optimised as reals and rounded, and runs are then exchanged between designs while that helps.
    Ties make the PICS of Bernoulli and Poisson counts jagged, so there the optimum is a local one.
    A PICS below 1e-280 cannot be compared; the maximin counts are then returned, with a warning.

    Args:
        problem: A problem in one built-in family, with one best design.
        budget: Runs in all.

    Returns:
        `.counts` [K], `.budget` and `.pics`.

    >>> import aeajax
    >>> optimal_counts(aeajax.Problem([1.0, 0.0], aeajax.Gaussian([9.0, 1.0])), 100).counts.tolist()
    [75, 25]
    """
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):  # which optax needs
        problem = checked_problem(problem, np.zeros(1))
        method_for(problem)
        designs = len(problem.means)
        budget = sufficient_budget(budget, designs, 1)
        shares = _maximin(problem)
        design = _design(problem, whole_counts(shares, budget))
        if not design.pics > _SMALLEST_PICS:
            warnings.warn(
                f"PICS is below {_SMALLEST_PICS:g} at a budget of {budget:,}, too small to minimise in float64; "
                "these are the maximin counts, which may not be the best",
                RuntimeWarning,
                stacklevel=2,
            )
            return design
        if min(designs - 1, budget - designs) < 20 and math.comb(budget - 1, designs - 1) <= _EXHAUSTIVE:
            cuts = itertools.combinations(range(1, budget), designs - 1)
            return min((_design(problem, np.diff([0, *cut, budget])) for cut in cuts), key=lambda d: d.pics)
        if not problem.family.lattice:
            relaxed = _relaxed_shares(problem, shares, float(budget))
            return _exchange(problem, _design(problem, whole_counts(relaxed, budget)), 1)
        for power in reversed(range(max(1, (budget // (4 * designs)).bit_length()))):
            design = _exchange(problem, design, 2**power)
        return design


def required_budget(problem: Problem, pics: float, allocation: Numbers | None = None) -> StaticDesign:
    """The budget at which a static allocation's exact PICS falls to `pics`; one run fewer misses it.

    Args:
        problem: A problem in one built-in family, with one best design.
        pics: The target.
        allocation: Shares [K]; by default the maximin ones. `optimal_counts` may then save a few more runs.

    Returns:
        `.counts` [K], `.budget` and `.pics`.

    >>> import aeajax
    >>> required_budget(aeajax.Problem([1.0, 0.0], aeajax.Gaussian(1.0)), 0.05).budget
    11
    """
    pics = finite_number("pics", pics)
    if not _SMALLEST_PICS <= pics < 1:
        raise InputError(f"pics is {pics}; it must be a probability from {_SMALLEST_PICS:g} to below 1")
    with jax.enable_x64(True):
        problem = checked_problem(problem, np.zeros(1))
        method_for(problem)
        shares = _maximin(problem) if allocation is None else checked_shares("allocation", allocation, problem)
        require("the sum of allocation", shares.sum(), shares.sum() > 0, "some design needs a share")

        def at(budget: int) -> StaticDesign:
            return _design(problem, whole_counts(shares, budget))

        short, enough = len(shares) - 1, at(len(shares))
        while not enough.pics <= pics:
            if enough.budget == MAX_BUDGET:
                raise InputError(
                    f"PICS is still {enough.pics:.3g} at the largest budget, {MAX_BUDGET:,}; raise the target"
                )
            short, enough = enough.budget, at(min(2 * enough.budget, MAX_BUDGET))
        while enough.budget - short > 1:
            middle = at((short + enough.budget) // 2)
            short, enough = (short, middle) if middle.pics <= pics else (middle.budget, enough)
        return enough
