"""Successive Rejects (Audibert, Bubeck and Munos, 2010). For a front it goes by empirical gaps (Kone, Kaufmann and
Richert, 2024)."""

import functools
import math
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax._random.streams import Stream
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule
from aeajax.theory.questions import Front, question_of


class Survivors(NamedTuple):
    """The designs that still get runs, and those that have not been rejected. A front accepts some early."""

    alive: Array
    kept: Array


def empirical_gaps(scores: list[Array], alive: Array) -> tuple[Array, Array]:
    """How plainly each design is on the front of the living or off it, and whether it is off.

    With m(j, i) the least lead of j over i, a design that is off has the gap G_i = max_j m(j, i). One that is on has

        min_j min(-m(j, i), max(-m(i, j), 0) + max(G_j, 0))
    """
    least = functools.reduce(jnp.minimum, (own[:, None] - own[None] for own in scores))
    designs = axis.indices(scores[0])
    is_other = alive[:, None] & (designs[:, None] != designs[None])
    beaten = jnp.where(is_other, least, -jnp.inf).max(0)
    hinders = jnp.maximum(-least.swapaxes(0, 1), 0) + jnp.maximum(beaten, 0)[:, None]
    return jnp.where(beaten > 0, beaten, jnp.where(is_other, jnp.minimum(-least, hinders), jnp.inf).min(0)), beaten > 0


def _settled(stats: Statistics, alive: Array) -> tuple[Array, Array]:
    """How plain the fate of each design is, and whether that is to be rejected."""
    if not isinstance(question := question_of(stats), Front):
        return -stats.scores, alive
    return empirical_gaps(question.scores, alive)


class SuccessiveRejects(Rule):
    """With s survivors, bring each to (T - K) / (s (1/2 + 1/2 + 1/3 + ... + 1/K)) runs, rounded up, and drop the worst.

    The last one gets the few runs that are left, and is selected. For a front, the design with the largest gap is
    dropped, and accepted if it is on the front of the survivors. Of two with the same gap, the beaten one goes first.
    """

    n0: int = 1
    needs: ClassVar = {Need.SINGLE_BEST, Need.EVERY_RUN, Need.FIXED_BUDGET}
    heeds_fronts = True

    def init(self, stats: Statistics) -> Survivors:
        return Survivors(*[jnp.ones(stats.counts.shape, bool)] * 2)

    def __call__(self, state: Survivors, stats: Statistics, key: Array) -> tuple[Array, Survivors]:
        designs, eps = len(state.alive), float(jnp.finfo(stats.counts.dtype).eps)
        # A quota that is a whole number must not be rounded up to the next.
        per_round = (stats.budget - designs) * (
            (1 - 4 * eps) / math.fsum([0.5, *(1 / i for i in range(2, designs + 1))])
        )

        def waiting(alive: Array) -> Array:
            return jnp.where(alive, -stats.counts, -jnp.inf)

        def round_is_over(alive: Array) -> Array:
            (survivors,) = axis.totals(alive.astype(stats.counts.dtype))
            return (survivors > 1) & (-axis.largest(waiting(alive)) * survivors >= per_round)

        def reject(alive: Array, kept: Array) -> Survivors:
            priorities = Stream.of(key).fork(axis.totals(alive.astype(jnp.int32))[0]).uniform(stats.counts)
            plainness, is_worse = _settled(stats, alive)
            plainest = axis.best_at_random(
                jnp.where(alive, plainness, -jnp.inf), priorities * jnp.where(is_worse, 1, 1e-9)
            )
            leaves = axis.is_design(plainest, stats.counts) & axis.spread(round_is_over(alive))
            return Survivors(alive & ~leaves, kept & ~(leaves & is_worse))

        # A NaN mean is never the worst, so the rejections of one step are bounded by their number instead.
        _, state = lax.while_loop(
            lambda at: (at[0] < designs) & round_is_over(at[1].alive).any(),
            lambda at: (at[0] + 1, reject(*at[1])),
            (0, state),
        )
        return axis.argmax(waiting(state.alive)), state

    def select(self, state: Survivors, stats: Statistics) -> Array:
        return jnp.where(state.kept, stats.scores, -jnp.inf)
