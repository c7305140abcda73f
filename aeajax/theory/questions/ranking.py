"""What the best and the best m share: the answer is some leaders, and a way to err is a leader against a design."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.arrays import AnyArray, namespace
from aeajax.problem import Problem
from aeajax.theory.claims import Beats, Rows, Table
from aeajax.theory.pairs import Pairs, TruePairs
from aeajax.theory.questions.base import Question
from aeajax.theory.ways import Leaders


class Ranking(Question):
    """A question whose answer is the `top` designs with the best scores."""

    def sides(self, answer: AnyArray) -> Leaders:
        """The pairs of an answer."""
        raise NotImplementedError

    def claims(self, answer: AnyArray, like: AnyArray) -> Table:
        """A false certificate needs one of the m (K - m) pairs across the true boundary to be cleared wrongly."""
        leaders, designs = self.sides(answer), len(like)
        pairs = namespace(like).broadcast_to(like[:1], (self.top * designs, *like.shape[1:]))
        return Table((Rows((Beats(),), leaders.is_inside(pairs)),), max(self.top * (designs - self.top), 1), leaders)

    def members(self, answer: AnyArray, like: AnyArray) -> AnyArray:
        return axis.is_listed(answer, like)

    def chosen(self, answer: np.ndarray, merits: np.ndarray) -> list[int]:
        return answer.ravel().tolist()

    def answer_of(self, chosen: list[int], designs: int) -> np.ndarray:
        return np.squeeze(chosen)

    def ways(self, problem: Problem, p: Array, divergence: str = "cramer") -> Pairs:
        raise NotImplementedError

    def true_ways(self, problem: Problem, p: Array) -> TruePairs:
        """Where a leader would meet another, it meets itself, which any family can."""
        pairs = self.ways(problem, p)
        designs = jax.tree.map(lambda *both: jnp.where(pairs.masked, *both), pairs.leader, pairs.designs)
        return TruePairs(**vars(pairs) | {"designs": designs._replace(p=pairs.designs.p)})

    def tied(self, scores: Any) -> Any:
        xp = scores.__array_namespace__()
        return self.tied_at(scores, xp.sort(scores)[-self.top, None])

    def tie(self, designs: list[int]) -> str:
        return f"designs {designs[0]} and {designs[1]} are tied {self.words.tie}"

    def tied_at(self, scores: Any, boundary: Any) -> Any:
        """The designs that share the `boundary` score [1, ...], if they are too many to be all leaders."""
        (leading,) = axis.totals((scores >= boundary).astype(scores.dtype))
        return (scores == boundary) & (leading > self.top)[None]
