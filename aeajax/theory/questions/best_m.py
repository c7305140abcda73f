"""Which m designs are best? The answer lists them, best first [m, ...].

It loses the lead of the best design left out over the worst one chosen, so its outcome is the pair of their true ranks.
"""

from typing import Any

import chex
import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.arrays import AnyArray, namespace
from aeajax.problem import Problem, scores
from aeajax.theory.normal_pairs import pairs_for
from aeajax.theory.optima.interior_point import solve_across
from aeajax.theory.pairs import Pairs
from aeajax.theory.projection import Designs
from aeajax.theory.questions.base import Words
from aeajax.theory.questions.best import OneLeader
from aeajax.theory.questions.ranking import Ranking
from aeajax.theory.ways import Leaders


class SeveralLeaders(Leaders):
    def __init__(self, b: Any) -> None:
        self.b, self.count = b, len(b)

    def _flat(self, rows: Any, designs: int) -> Any:
        shape = self.count, designs, *self.b.shape[1:]
        return rows.__array_namespace__().broadcast_to(rows, shape).reshape(-1, *shape[2:])

    def first(self, values: Any) -> Any:
        return self._flat(values.__array_namespace__().take_along_axis(values, self.b, axis=0)[:, None], len(values))

    def other(self, values: Any) -> Any:
        return self._flat(values[None], len(values))

    def is_self(self, pairs: Any) -> Any:
        designs = pairs.__array_namespace__().arange(len(pairs) // self.count, dtype=self.b.dtype)
        return self._flat(designs.reshape(1, -1, *[1] * (pairs.ndim - 1)) == self.b[:, None], len(designs))

    def is_inside(self, pairs: Any) -> Any:
        return self.other(self.rows(self.is_self(pairs)).any(0))

    def gather(self, first: Array, other: Array, largest: bool = False) -> Array:
        """Totals are taken so that they vectorise across replications."""
        if largest:
            return super().gather(first, other, largest)
        (to_leaders,) = jax.vmap(axis.totals)(self.rows(first))
        rows = jnp.where(self.rows(self.is_self(first)), axis.stored(to_leaders)[:, None], self.rows(other))
        return axis.totals(rows.reshape(len(rows), -1))[0].reshape(rows.shape[1:])


class BestM(Ranking):
    top: int

    @property
    def words(self) -> Words:
        return Words(
            goal=f"best {self.top:,}",
            belongs=f"among the best {self.top:,}",
            title=f"Best {self.top:,} designs",
            certified=f"as the best {self.top:,}",
            within=f"within {{}} of the best {self.top:,}",
            anchor="last chosen",
            tie=f"across the boundary of {self}; the theory needs a gap",
            alone=f"no other design can be among the best {self.top:,}",
            bounded="each is at most {} worse than any left out",
        )

    def answer(self, scores: Any, priorities: Any) -> Any:
        return axis.ranked(scores, self.top, priorities)

    def sides(self, answer: Any) -> SeveralLeaders:
        return SeveralLeaders(answer)

    def ways(self, problem: Problem, p: Array, divergence: str = "cramer") -> Pairs:
        chex.assert_equal_shape([problem.means, p])
        designs, values = Designs(problem.family, problem.means, p), scores(problem)
        sides = SeveralLeaders(axis.ranked(values, self.top))
        boundary = axis.stored(OneLeader(sides.b[-1]).first(values))
        leaders = jax.tree.map(lambda leaf: sides.first(jnp.broadcast_to(leaf, p.shape)), designs)
        leaders, others = axis.stored((leaders, jax.tree.map(sides.other, designs)))
        masked = sides.other(values >= boundary)
        tied = self.tied_at(values, boundary)
        return pairs_for(problem.family)(sides, sides.is_inside(masked), masked, tied, leaders, others, divergence)

    def shape(self, designs: int) -> tuple[int, ...]:
        return self.top, designs

    def outcomes(self, problem: Problem, answers: AnyArray) -> AnyArray:
        xp = namespace(answers)
        ranks = xp.sort(xp.argsort(xp.argsort(-scores(problem), stable=True)).take(answers, mode="clip"), axis=1)
        left_out = (ranks[:, :-1] == xp.arange(self.top - 1, dtype=ranks.dtype)[None, :, None]).sum(1, ranks.dtype)
        return left_out * (len(problem.means) - self.top + 1) + ranks[:, -1] - (self.top - 1)

    def losses(self, problem: Problem) -> AnyArray:
        ranked = -namespace(problem.means).sort(-scores(problem))
        return (ranked[: self.top, None] - ranked[None, self.top - 1 :]).ravel()

    def maximin(self, problem: Problem, costs: Array) -> tuple[Array, Array, Array]:
        pairs = self.true_ways(problem, jnp.ones_like(costs))
        return solve_across(pairs.filled(jnp.argmin(pairs.masked)), costs)

    def settings(self) -> dict[str, Any]:
        return {"top": self.top}

    def __str__(self) -> str:
        return f"top={self.top}"
