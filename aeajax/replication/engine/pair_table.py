"""The engine's sums over the shared runs of every pair."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax.theory.paired import SUMS, PairSums, flipped, summands

# No run is stored: a design's k-th run is a function of the stream, so this makes it again. It gives the scores of
# all designs' runs that follow some counts, less their origins [K, ...].
Draw = Callable[[Array], Array]


def _each(f: Callable[..., Any], table: Array) -> Callable[..., Any]:
    return jax.vmap(f) if table.ndim > 3 else f


def opened(draw: Draw, rounds: int, like: Array) -> Array:
    """The table [..., K, K, SUMS] after the first runs. Row i has the runs that design i made after design j."""

    def add_round(count: Array, table: Array) -> Array:
        scores = draw(jnp.full_like(like, count)).T
        d = scores[..., :, None] - scores[..., None, :]
        later = jnp.broadcast_to(jnp.tri(d.shape[-1], k=-1, dtype=bool), d.shape)
        return table + jnp.where(later[..., None], jnp.stack(summands(scores[..., :, None] + 0 * d, d), -1), 0)

    designs, *block = like.shape
    return jax.lax.fori_loop(0, rounds, add_round, jnp.zeros((*block, designs, designs, SUMS), like.dtype))


def entered(draw: Draw, table: Array, counts: Array, design: Array) -> Array:
    """The table with the next run of `design`, if that is one."""
    count = jnp.broadcast_to(axis.spread(axis.take(counts, design)), counts.shape)
    scores = axis.stored(draw(count))
    score = jnp.broadcast_to(axis.spread(axis.take(scores, design)), counts.shape)
    row = jnp.where((counts > count)[None], jnp.stack(summands(score, score - scores)), 0).T
    return _each(lambda table, i, row: table.at[i].add(row, mode="drop"), table)(table, design, row)


@dataclasses.dataclass(frozen=True)
class PairTable(PairSums):
    table: Array
    moments: Moments
    origins: Array

    def sums(self, anchors: Array) -> list[Array]:
        if anchors.ndim == self.origins.ndim:
            return [rows.reshape(-1, *rows.shape[2:]) for rows in jax.vmap(self.sums)(anchors)]
        row, column = _each(lambda table, i: (table[i], table[:, i]), self.table)(self.table, anchors)
        return [ours + theirs for ours, theirs in zip(row.T, flipped(column.T), strict=True)]
