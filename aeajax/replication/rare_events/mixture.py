"""The mixture of other true distributions from which importance sampling draws.

A policy errs when the best design looks bad, or a challenger misleads, or both. So a *row* of the
mixture worsens the best designs, a *column* moves one or two challengers, each drawn
from a class of similar ones, and each cell does both. Row 0 and column 0 change nothing. A cell's likelihood
ratio is its row's times its column's, so thousands of cells cost little to evaluate.

A row can give a design's first runs other means than its later ones: many errors of adaptive
policies come from a very bad start, of which the design is only slowly recovering.

Among the best m, a design on either side of the boundary can start badly and be left there. A row is then
one such course for one design, drawn from a class of `members`, and a column moves a design of the other side.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp

from aeajax._numerics import axis
from aeajax._random.streams import Stream
from aeajax.families.base import Family
from aeajax.families.exponential import Exponential
from aeajax.problem import Problem
from aeajax.sources import Source

STAGES = (5, 14, 40, 128)  # the numbers of a design's runs after which a row may change its mean
REAL = 0.05  # the least weight of the real problem, which bounds every replication's weight


class Tilts(NamedTuple):
    """Other means for some designs [..., designs]. N runs with the mean m have the log
    likelihood ratio N (step (m - true mean) - cost)."""

    mean: Any
    step: Any
    cost: Any


class Clusters(NamedTuple):
    """Rows in which a design's runs lie close together, as when an estimated variance is far too
    small: they are normal with the deviation `width`, around a mean that is normal with the
    deviation `scatter` around the row's. The width is 0 in other rows. Both are [rows, T]."""

    width: Any
    scatter: Any


class Proposal(NamedTuple):
    tops: Any  # [T] the designs that rows move
    rows: Tilts  # [rows, stages, T]
    clusters: Clusters | None
    # Tied designs can each fail in a way of its own. With the probability `stray` [rows, T], a
    # design leaves its row for one drawn from `strays` [rows, T].
    stray: Any
    strays: Any
    moves: Tilts  # [levels, K]
    classes: Any  # [J, K] the probability of each challenger within its class
    columns: Any  # [2, columns] the moves that a column makes: 0 for none, else 1 + class x levels + level
    prior: Any  # [rows, columns] a guess at the weights; 0 where row and column move the same design
    weights: Any
    members: Any = None  # [J, K] like `classes`. The mixture then has all `rows` for each class in turn


class Tilted(Source):
    """Runs of other true distributions: each replication's means [stages, K, R], and any clusters' widths [K, R]."""

    budget: Array
    means: Array
    widths: Array | None
    _data = ("budget", "means", "widths")

    def law(self, problem: Problem, like: Array) -> tuple[Family, Array]:
        """That of the last stage. Only Gaussian runs have both clusters and sums."""
        family: Any = super().law(problem, like)[0]
        if self.widths is not None:
            family = family._replace(variance=jnp.where(self.widths > 0, self.widths**2, family.variance))
        return family, self.means[-1]

    def draw(self, problem: Problem, stream: Stream, design: Array, count: Array) -> Array:
        family, width = axis.take((problem.family.at(problem.means), self.widths), design)
        stage = sum((count >= end).astype(design.dtype) for end in STAGES)
        mean = axis.take(self.means.reshape(-1, self.means.shape[-1]), stage * len(problem.means) + design)
        value = family.sample(stream, mean)
        if width is None:
            return value
        value = jnp.where(width > 0, mean + width * stream.normal(mean), value)
        if not isinstance(family, Exponential):
            return value
        # A cluster can stray below 0, which gives the replication the weight 0. Make that last, in the mean.
        return jnp.where(value > 0, value, -100 * self.budget.astype(value.dtype) * problem.means.max())


def _pick(probabilities: Array, uniform: Array) -> Array:
    """An index on the first axis for each uniform."""
    running = jnp.cumsum(probabilities, axis=0)
    return jnp.count_nonzero(running < uniform[None] * running[-1:], axis=0)


def draw(proposal: Proposal, problem: Problem, budget: Array, stream: Stream) -> Tilted:
    """A cell for each replication, and from it the true distributions."""
    one, tops = jnp.zeros(stream.shape), jnp.zeros((len(proposal.tops), *stream.shape))
    means = jnp.broadcast_to(problem.means.astype(float)[:, None], (len(problem.means), *stream.shape))
    row, column = jnp.divmod(_pick(proposal.weights.reshape(-1, 1), stream.uniform(one, 0)), proposal.weights.shape[1])
    if proposal.members is None:
        elsewhere = _pick(proposal.strays[:, :, None], stream.uniform(tops, 1))
        rows = jnp.where(stream.uniform(tops, 2) < proposal.stray[row].T, elsewhere, row[None])
    else:
        its_class, row = jnp.divmod(row, len(proposal.rows.mean))
        rows = jnp.where(
            axis.is_design(_pick(proposal.members[its_class].T, stream.uniform(one, 4)), tops), row[None], 0
        )

    def of_tops(table: Array) -> Array:
        return jnp.take_along_axis(table.T, rows, axis=1)

    staged, widths = jax.vmap(of_tops, 1)(proposal.rows.mean), None
    if proposal.clusters is not None:
        staged = staged + (of_tops(proposal.clusters.scatter) * stream.normal(tops, 3))[None]
        widths = jnp.zeros_like(means).at[proposal.tops].set(of_tops(proposal.clusters.width))
    means = jnp.broadcast_to(means, (len(staged), *means.shape)).at[:, proposal.tops].set(staged)
    for tag, move in enumerate(proposal.columns[:, column], 5):
        its_class, level = jnp.divmod(jnp.maximum(move - 1, 0), len(proposal.moves.mean))
        challenger = jnp.where(move > 0, _pick(proposal.classes[its_class].T, stream.uniform(one, tag)), -1)
        moved = jnp.arange(len(problem.means))[:, None] == challenger[None]
        means = jnp.where(moved[None], proposal.moves.mean[level].T[None], means)
    return Tilted(budget, *jax.tree.map(lambda leaf: leaf.astype(problem.means.dtype), (means, widths)))


class Ratios(NamedTuple):
    """The likelihood ratio of cell (g, c) in replication r is rows[g, r] columns[c, r] exp(log_scale[r])."""

    rows: Any
    columns: Any
    log_scale: Any


def _log_ratios(tilts: Tilts, counts: Array, surplus: Array) -> Array:
    """[levels, ..., designs, R], from runs that sum to `surplus` more than their true means."""
    return tilts.step[..., None] * surplus[None] - tilts.cost[..., None] * counts[None]


def early_surplus(proposal: Proposal, problem: Problem, runs: Callable[[Array, Array], Array], size: int) -> Array:
    """The surplus of each top design's first 0, 1, 2, ... runs [T, runs + 1, R], given `runs(design, count)`."""
    shape = len(proposal.tops), STAGES[-1], size
    design, count = (
        jnp.broadcast_to(a, shape).reshape(-1, size)
        for a in (proposal.tops[:, None, None], jnp.arange(shape[1])[None, :, None])
    )
    values = runs(design.astype(jnp.int32), count.astype(problem.means.dtype)).reshape(shape)
    surplus = values.astype(float) - problem.means.astype(float)[proposal.tops, None, None]
    return jnp.pad(jnp.cumsum(surplus, axis=1), ((0, 0), (1, 0), (0, 0)))


def _by_stage(counts: Array, surplus: Array, early: Array) -> tuple[Array, Array]:
    """The top designs' runs and surplus [T, R], split into stages [stages, T, R]."""
    ends = jnp.minimum(counts[None], np.array([0, *STAGES], float)[:, None, None])
    so_far = jnp.take_along_axis(early, ends.astype(int).swapaxes(0, 1), axis=1).swapaxes(0, 1)
    return jnp.diff(ends, axis=0, append=counts[None]), jnp.diff(so_far, axis=0, append=surplus[None])


def _log_cluster_ratios(proposal: Proposal, problem: Problem, counts: Array, means: Array, squares: Array) -> Array:
    """[rows, T, R], from the statistics of the top designs."""
    assert proposal.clusters is not None
    family, mean = jax.tree.map(lambda leaf: leaf[None, proposal.tops, None], (problem.family, problem.means))
    n, m, squares = counts[None], means[None], squares[None]
    width, scatter = (jnp.where(table > 0, table, 1)[:, :, None] for table in proposal.clusters)

    def log_normal(centre: Array, variance: Array, of_centre: Any) -> Array:
        """The log density of runs around a centre that has a variance of its own."""
        of_mean = variance / n + of_centre
        around_mean = (n - 1) * jnp.log(2 * math.pi * variance) + squares / variance + jnp.log(n)
        return -(around_mean + jnp.log(2 * math.pi * of_mean) + (m - centre) ** 2 / of_mean) / 2

    if isinstance(family, Exponential):
        true = -n * (m / mean + jnp.log(mean))
    else:
        true = log_normal(mean, family.variance_of(mean), 0)
    return log_normal(proposal.rows.mean[:, -1, :, None], width**2, scatter**2) - true


def _by_class(classes: Array, logs: Array) -> Array:
    """Log ratios [J x levels, R] of a design drawn from each class, from those of the designs [levels, K, R]."""
    top = logs.max(1)
    mixed = jnp.log(jnp.einsum("jk,hkr->jhr", classes, jnp.exp(logs - top[:, None]))) + top[None]
    return mixed.reshape(-1, logs.shape[-1])


def ratios(proposal: Proposal, problem: Problem, early: Array, counts: Array, means: Array, squares: Array) -> Ratios:
    """Every cell's likelihood ratio. Whatever the policy did, it depends only on the statistics [K, R]
    and on those of the `early` runs that were made."""
    problem, counts, means, squares = jax.tree.map(lambda leaf: leaf.astype(float), (problem, counts, means, squares))
    surplus, tops, impossible = counts * (means - problem.means[:, None]), proposal.tops, jnp.bool(False)
    own = _log_ratios(proposal.rows, *_by_stage(counts[tops], surplus[tops], early)).sum(1)
    if proposal.clusters is not None:
        clustered = _log_cluster_ratios(proposal, problem, counts[tops], means[tops], squares[tops])
        own = jnp.where(proposal.clusters.width[:, :, None] > 0, clustered, own)
        impossible = ~jnp.all(problem.family.spans(means[tops]), axis=0)
    if len(tops) > 1 and proposal.members is None:
        stray, elsewhere = proposal.stray[:, :, None], logsumexp(own + jnp.log(proposal.strays)[:, :, None], axis=0)
        own = jnp.logaddexp(jnp.log1p(-stray) + own, jnp.log(stray) + elsewhere[None])
    rows = own.sum(1) if proposal.members is None else _by_class(proposal.members, own)
    moves = _by_class(proposal.classes, _log_ratios(proposal.moves, counts, surplus))
    columns = jnp.pad(moves, ((1, 0), (0, 0)))[proposal.columns].sum(0)
    top_row, top_column = rows.max(0), columns.max(0)
    columns = jnp.exp(columns - top_column[None])
    return Ratios(jnp.exp(rows - top_row[None]), columns, jnp.where(impossible, jnp.inf, top_row + top_column))


def mixture(weights: Any, cells: Ratios) -> Any:
    """The mixture's likelihood ratio over exp(log_scale) [R]. A replication's weight is the inverse of the whole.

    It underflows only where a row and a column that share no cell are both vast, so the weight is then about 0.
    """
    return ((weights.T @ cells.rows) * cells.columns).sum(0).clip(1e-290)
