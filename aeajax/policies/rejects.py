"""Successive Rejects (Audibert, Bubeck and Munos, 2010)."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax._random.streams import Stream
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule


class SuccessiveRejects(Rule):
    """With s survivors, bring each to (T - K) / (s (1/2 + 1/2 + 1/3 + ... + 1/K)) runs, rounded up, and drop the worst.

    The state marks the survivors. The last one gets the few runs that are left, and is selected.
    """

    n0: int = 1
    needs: ClassVar = {Need.SINGLE_BEST, Need.EVERY_RUN, Need.FIXED_BUDGET}

    def init(self, stats: Statistics) -> Array:
        return jnp.ones(stats.counts.shape, bool)

    def __call__(self, state: Array, stats: Statistics, key: Array) -> tuple[Array, Array]:
        designs, eps = len(state), float(jnp.finfo(stats.counts.dtype).eps)
        # A quota that is a whole number must not be rounded up to the next.
        per_round = (stats.budget - designs) * (
            (1 - 4 * eps) / math.fsum([0.5, *(1 / i for i in range(2, designs + 1))])
        )

        def waiting(alive: Array) -> Array:
            return jnp.where(alive, -stats.counts, -jnp.inf)

        def round_is_over(alive: Array) -> Array:
            (survivors,) = axis.totals(alive.astype(stats.counts.dtype))
            return (survivors > 1) & (-axis.largest(waiting(alive)) * survivors >= per_round)

        def reject(alive: Array) -> Array:
            priorities = Stream.of(key).fork(axis.totals(alive.astype(jnp.int32))[0]).uniform(stats.counts)
            worst = axis.best_at_random(jnp.where(alive, -stats.scores, -jnp.inf), priorities)
            return alive & ~(axis.is_design(worst, stats.counts) & axis.spread(round_is_over(alive)))

        # A NaN mean is never the worst, so the rejections of one step are bounded by their number instead.
        _, alive = lax.while_loop(
            lambda at: (at[0] < designs) & round_is_over(at[1]).any(), lambda at: (at[0] + 1, reject(at[1])), (0, state)
        )
        return axis.argmax(waiting(alive)), alive

    def select(self, state: Array, stats: Statistics) -> Array:
        return jnp.where(state, stats.scores, -jnp.inf)
