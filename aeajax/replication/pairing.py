"""The engine's books of paired differences: sums over the shared runs of every pair."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax.evidence.goal import Goal
from aeajax.evidence.sequential import Test
from aeajax.policies.protocol import Pairing, Statistics
from aeajax.theory.paired import TERMS, Own, Shared, busiest, contrast, flipped, from_sums, terms

MAX_PAIRED_DESIGNS = 2000  # a replication's sums take 48 K^2 bytes


@dataclasses.dataclass(frozen=True)
class Books:
    """Keeps a table [..., K, K, TERMS], whose row i has the runs that design i made after design j.

    No run is stored: a design's k-th run is a function of the stream, so `draw` makes it again.

    Attributes:
        draw: The scores of all designs' runs that follow these counts, less the `origins` [K, ...].
        origins: The true mean scores [K, 1] or [K].
        priorities: Random numbers that break ties [K, ...].
        common: Whether the leader is the paired one, rather than the design with the best mean.
    """

    draw: Callable[[Array], Array]
    origins: Array
    priorities: Array
    common: bool
    test: Test
    goal: Goal | None

    def _each(self, f: Callable[..., Any], in_axes: Any, out_axes: Any) -> Callable[..., Any]:
        return jax.vmap(f, in_axes, out_axes) if self.priorities.ndim > 1 else f

    def opened(self, rounds: int) -> Array:
        """The table after the first runs of every design."""

        def add_round(count: Array, table: Array) -> Array:
            scores = self.draw(jnp.full_like(self.priorities, count)).T
            d = scores[..., :, None] - scores[..., None, :]
            later = jnp.broadcast_to(jnp.tri(d.shape[-1], k=-1, dtype=bool), d.shape)
            return table + jnp.where(later[..., None], jnp.stack(terms(scores[..., :, None] + 0 * d, d), -1), 0)

        designs, *batch = self.priorities.shape
        return jax.lax.fori_loop(0, rounds, add_round, jnp.zeros((*batch, designs, designs, TERMS), self.origins.dtype))

    def entered(self, table: Array, counts: Array, design: Array) -> Array:
        """The table with the next run of `design`, if that is one."""
        count = jnp.broadcast_to(axis.spread(axis.take(counts, design)), counts.shape)
        scores = axis.stored(self.draw(count))
        score = jnp.broadcast_to(axis.spread(axis.take(scores, design)), counts.shape)
        row = jnp.where((counts > count)[None], jnp.stack(terms(score, score - scores)), 0).T
        return self._each(lambda table, i, row: table.at[i].add(row, mode="drop"), 0, 0)(table, design, row)

    def _against(self, table: Array, own: Own, anchor: Array) -> Shared:
        row, column = self._each(lambda table, i: (table[i], table[:, i]), 0, 0)(table, anchor)
        sums = [ours + theirs for ours, theirs in zip(row.T, flipped(column.T), strict=True)]
        origins = jnp.broadcast_to(self.origins, own.count.shape)
        return from_sums(sums, axis.spread(axis.take(origins, anchor)), origins)

    def read(self, table: Array, stats: Statistics) -> Pairing:
        """The leaders, their shared runs, and the evidence for them."""
        own = Own(stats.counts, stats.scores, stats.squares)
        scores, anchor = own.mean, busiest(own)
        if self.common:
            scores = -contrast(own, anchor, axis.stored(self._against(table, own, anchor))).lead
        leader = axis.selected(axis.stored(scores), stats.top, self.priorities)
        if stats.top == 1:
            shared = axis.stored(self._against(table, own, leader))
        else:
            rows = jax.vmap(lambda anchor: self._against(table, own, anchor))(leader)
            shared = axis.stored(Shared(*(row.reshape(-1, *row.shape[2:]) for row in rows)))
        return Pairing(leader, shared, self.goal and axis.stored(self.goal.surplus(self.test, leader, shared)))
