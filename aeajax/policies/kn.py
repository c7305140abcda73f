"""KN, the fully sequential procedure of Kim and Nelson (2001). It runs in rounds and stops by itself."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule


class Screen(NamedTuple):
    alive: Array  # the designs of the next round [K, ...]
    totals: Array  # of their scores
    reaches: Array  # h^2 S_ij^2 / (2 tolerance) [K, K, ...]
    finished: Array


class Kn(Rule):
    """Give every survivor a run, and drop those that trail another by more than a shrinking margin."""

    n0: int = 10
    needs: ClassVar = {Need.SINGLE_BEST, Need.SAMPLE_VARIANCES, Need.EVERY_RUN, Need.ROUNDS}

    def first_rounds(self, scores: Array, goal: Any) -> Screen:
        """The state after the first runs [n0, K, ...]."""
        h_squared = (self.n0 - 1) * ((2 * (1 - goal.confidence) / (scores.shape[1] - 1)) ** (-2 / (self.n0 - 1)) - 1)
        reaches = h_squared / (2 * goal.tolerance) * jnp.var(scores[:, :, None] - scores[:, None, :], axis=0, ddof=1)
        start = Screen(jnp.ones(scores.shape[1:], bool), jnp.zeros_like(scores[0]), reaches, jnp.bool(False))
        return self.next_round(start, scores.sum(0), jnp.full_like(scores[0], self.n0), goal)

    def next_round(self, state: Screen, scores: Array, counts: Array, goal: Any) -> Screen:
        """The state once the `scores` of a round are in; they are 0 for a design that had no run."""
        totals, rounds = state.totals + scores, counts.max(0)[None, None]
        means, margins = totals / counts, jnp.maximum(0, state.reaches / rounds - goal.tolerance / 2)
        alive = state.alive & ~jnp.any(state.alive[None] & (means[:, None] < means[None] - margins), axis=1)
        # Survivors whose margins have all closed are tied.
        in_doubt = alive[:, None] & alive[None] & (state.reaches > rounds * goal.tolerance / 2)
        return Screen(alive, totals, state.reaches, ~jnp.any(in_doubt, axis=(0, 1)))

    def select(self, state: Screen, stats: Statistics) -> Array:
        return jnp.where(state.alive, state.totals / stats.counts, -jnp.inf)

    def done(self, state: Screen, stats: Statistics) -> Array:
        return state.finished
