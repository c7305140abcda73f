"""A ranking of designs whose means are linear in known features x_i, so that every run informs every pair.

    C_bj(p) = (mu_b - mu_j)^2 / (2 (x_b - x_j)' A(p)^-1 (x_b - x_j)),   A(p) = sum_i p_i x_i x_i' / variance_i

The answer and its losses are those of the ranking. Only the theory asks this question.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from aeajax._checks import InputError
from aeajax.problem import Problem
from aeajax.theory.optima.concave import solve_concave
from aeajax.theory.pairs import Pairs
from aeajax.theory.questions.base import Question
from aeajax.theory.questions.ranking import Ranking
from aeajax.theory.ways import Listed


@dataclasses.dataclass(frozen=True)
class Spread(Listed):
    """Ways whose rates are split among all designs. Only the sum of their `parts` has a meaning."""

    rates_at: Callable[[Array], Array]
    p: Array

    @property
    def h(self) -> Array:
        raise InputError("with a basis, a rate is split among all designs, not two; use jax.grad of rates")

    def split(self, q: Array, unused: Array | bool = False) -> Array:
        """Pi_t = p dF_t/dp / <p, dF_t/dp>."""
        (slopes,) = jax.vjp(self.rates_at, self.p)[1](q)
        return self.p * slopes / jnp.where(unused, 1, self.p @ slopes)


def _rates(problem: Problem, pairs: Pairs, p: Array) -> Array:
    """The rates, and 0 where a pair is masked."""
    assert problem.basis is not None
    deviations = jnp.sqrt(problem.family.variance_of(problem.means))[:, None]
    whitened = jnp.linalg.qr(problem.basis / deviations)[0]
    root = jnp.linalg.qr(jnp.sqrt(p)[:, None] * whitened)[1]
    x, sides = solve_triangular(root, (whitened * deviations).T, trans="T").T, pairs.sides
    apart = jax.vmap(lambda column: sides.first(column) - sides.other(column), 1)(x)
    gaps = sides.first(problem.means) - sides.other(problem.means)
    return jnp.where(pairs.masked, 0, gaps**2 / (2 * jnp.where(pairs.masked, 1, (apart**2).sum(0))))


class Linear(Question):
    """The `ranking` of a problem that has a basis."""

    ranking: Ranking

    def true_ways(self, problem: Problem, p: Array) -> Spread:
        """Shares are raised by less than rounding, which keeps A(p) regular where some are 0."""
        p += jax.lax.stop_gradient(p.max()) * float(jnp.finfo(p.dtype).eps) ** 1.25
        rates_at = functools.partial(_rates, problem, pairs := self.ranking.ways(problem, p))
        return Spread(pairs.sides, pairs.void, pairs.masked, pairs.tied, (rates_at(p) / 2,) * 2, rates_at, p)

    def shape(self, designs: int) -> tuple[int, ...]:
        return self.ranking.shape(designs)

    def tied(self, scores: Any) -> Any:
        return self.ranking.tied(scores)

    def tie(self, designs: list[int]) -> str:
        return self.ranking.tie(designs)

    def maximin(self, problem: Problem, costs: Array) -> tuple[Array, Array, Array]:
        return solve_concave(self.true_ways, problem, costs)

    def __str__(self) -> str:
        return "a problem with a basis"
