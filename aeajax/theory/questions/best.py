"""Which design is best? The answer is a design [...], and it loses its shortfall."""

from typing import Any

import chex
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.arrays import AnyArray
from aeajax.families.mixed import Mixed
from aeajax.problem import Problem, regrets, scores
from aeajax.theory.normal_pairs import pairs_for
from aeajax.theory.optima.mixed_families import solve_between_families
from aeajax.theory.optima.one_family import solve_within_a_family
from aeajax.theory.pairs import Pairs
from aeajax.theory.projection import Designs
from aeajax.theory.questions.base import Words
from aeajax.theory.questions.ranking import Ranking
from aeajax.theory.ways import Leaders, Ways


class OneLeader(Leaders):
    is_symmetric = False  # it has a part in every way

    def first(self, values: Any) -> Any:
        return values.__array_namespace__().take_along_axis(values, self.b[None], axis=0)

    def other(self, values: Any) -> Any:
        return values

    def is_self(self, pairs: Any) -> Any:
        designs = pairs.__array_namespace__().arange(len(pairs), dtype=self.b.dtype)
        return designs.reshape(-1, *[1] * (pairs.ndim - 1)) == self.b[None]

    def shares(self, ways: Ways, q: Array, unused: Array | bool) -> Array:
        """In one pass: the masked designs are the leader, and any tied with it."""
        to_leader, to_challengers, tied = axis.totals(*ways.weighted(q), ways.masked.astype(q.dtype))
        alone = (tied == 1) & jnp.logical_not(unused)
        scale = 1 / jnp.where(alone, to_leader + to_challengers, tied)
        per_leader, per_weight = axis.spread((jnp.where(alone, to_leader, 1) * scale, jnp.where(alone, scale, 0)))
        _, other = ways.weighted(axis.stored(q))  # anew, which is quicker than to store the products
        return jnp.where(ways.masked, per_leader, other * per_weight)


class Best(Ranking):
    @property
    def words(self) -> Words:
        return Words(
            goal="best",
            belongs="the best",
            title="Best design",
            means="mean",
            certified="as the best",
            within="within {} of the best",
            tie="for best; the theory needs a single best",
            alone="no other design can be the best",
            bounded="it is at most {} worse than the best",
        )

    def answer(self, scores: Any, priorities: Any) -> Any:
        return axis.best_at_random(scores, priorities)

    def sides(self, answer: Any) -> OneLeader:
        return OneLeader(answer)

    def ways(self, problem: Problem, p: Array, divergence: str = "cramer") -> Pairs:
        """Rules treat a tie through the mask, so any of the tied designs will do as the leader."""
        chex.assert_equal_shape([problem.means, p])
        designs = Designs(problem.family, problem.means, p)
        b, leader = axis.at_largest(scores(problem), designs, any_tied=True)
        sides, leader = OneLeader(b), axis.spread(leader)
        masked = designs.mean == leader.mean
        return pairs_for(problem.family)(sides, sides.is_self(p), masked, None, leader, designs, divergence)

    def outcomes(self, problem: Problem, answers: AnyArray) -> AnyArray:
        return answers

    def losses(self, problem: Problem) -> AnyArray:
        return regrets(problem)

    def maximin(self, problem: Problem, costs: Array) -> tuple[Array, Array, Array]:
        pairs = self.true_ways(problem, jnp.ones_like(costs))
        solve = solve_between_families if isinstance(problem.family, Mixed) else solve_within_a_family
        v, rate = solve(pairs, costs / costs[pairs.sides.b])
        return jnp.where(pairs.masked, 1, jnp.exp(v.value)), rate, v.converged.all()

    def settings(self) -> dict[str, Any]:
        return {}
