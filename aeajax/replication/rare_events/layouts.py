"""Lays out the rows and columns of a problem's proposal, and guesses their weights.

Distances are roots of twice the divergence of one run: for Gaussians, standard deviations.
"""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax.problem import Problem, regrets, scores
from aeajax.replication.rare_events.mixture import STAGES, Clusters, Proposal, Tilts
from aeajax.replication.results.inference import within
from aeajax.theory.questions import Best, BestM, question_of

# Rows: fractions of the best design's distance to the nearest challenger, for late crossings; then more, for bad
# starts, up to this much further. Five runs that far out have the probability e^-40.
_NEAR, _FAR, _FURTHEST = np.arange(8) * 0.15, 20, 4.0
_LEVELS = len(_NEAR) + _FAR
# Slow recoveries: the mean stays this many standard errors too low, through the first stage or through all,
# and then these fractions of the distance to the nearest challenger.
_SCORES, _AFTERWARDS = (2, 3, 4, 5.3, 7), (0, 0.3, 0.55, 0.9)
# Clusters: distances beyond the nearest challenger, and widths and scatter in standard deviations.
_BEYOND, _WIDTHS, _SCATTER = np.array([0.2, 0.9]), np.array([1 / 2, 1 / 5, 1 / 15, 1 / 50, 1 / 200]), 0.45
# Columns: fractions of a challenger's distance to the best. One that falls can tie with another,
# which distracts a policy.
_MOVES = np.array([-0.7, -0.3, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.1])
_CLASSES = 8
# Columns that draw the challengers of two neighbouring classes together: the classes and levels of the two moves.
_PAIRS = [((near, down), (near + 1, up)) for near in (0, 1) for down in (0, 1) for up in (2, 3)]
_COLUMNS = np.array(
    [(move, 0) for move in range(1 + _CLASSES * len(_MOVES))]
    + [tuple(1 + j * len(_MOVES) + level for j, level in pair) for pair in _PAIRS]
).T
_LATTICE_STEP = 12.0  # takes whole-number data to the end of their range


@jax.jit
def _tilt_until(problem: Problem, sign: Array, offset: Array, distance: Array) -> tuple[Tilts, Array, Array]:
    """The furthest tilts with these signs within an offset and a distance [L, K]; their distances and deviations."""
    family, mean = jax.tree.map(lambda leaf: leaf[None], (problem.family.at(problem.means), problem.means))
    unit = sign * lax.rsqrt(family.variance_of(mean))
    (low, high), whole = family.tilt_range(mean), family.lattice_at(jnp.arange(mean.size)[None])

    def halve(number: Array, log_size: Array) -> Array:
        further = log_size + 24 * 0.5 ** number.astype(log_size.dtype)
        step = unit * jnp.exp(further)
        tilt = family.tilt(mean, step)
        possible = (step > low) & (step < high) & family.spans(tilt.mean) & ~(whole & (jnp.abs(step) > _LATTICE_STEP))
        near = (jnp.abs(tilt.offset) <= offset) & (2 * tilt.divergence <= distance**2)
        return jnp.where(possible & near, further, log_size)

    log_size = lax.fori_loop(jnp.int32(0), jnp.int32(20), halve, jnp.full_like(offset, -24))
    step = jnp.where(log_size > -24, unit * jnp.exp(log_size), 0)
    tilt = family.tilt(mean, step)
    tilts = Tilts(mean + tilt.offset, step, step * tilt.offset - tilt.divergence)
    return tilts, jnp.sqrt(2 * tilt.divergence), jnp.sqrt(tilt.variance)


def _tilt(problem: Problem, towards: Any, offset: Any = math.inf, distance: Any = math.inf) -> tuple[Tilts, Any, Any]:
    """`_tilt_until` for any number of levels, in one compiled shape. `towards` is 1 for better and -1 for worse."""
    arrays = np.broadcast_arrays(-towards if problem.minimize else towards, offset, distance, problem.means[None])[:3]
    levels, chunks = len(arrays[0]), -(-len(arrays[0]) // _LEVELS)
    padded = (np.resize(array.astype(float), (chunks, _LEVELS, len(problem.means))) for array in arrays)
    parts = [_tilt_until(problem, *chunk) for chunk in zip(*padded, strict=True)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:levels], *parts)


def _classes(hardness: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Classes of each group's challengers: the hardest alone, the rest in growing numbers, equal ones together."""
    classes = np.zeros((_CLASSES, len(hardness)))
    for group, its in zip(groups, np.split(classes, len(groups)), strict=True):
        ranks = 1 + np.searchsorted(np.sort(hardness[group]), hardness[group] * (1 - 1e-3))
        edges = np.maximum(np.arange(1, len(its) + 1), np.geomspace(1, len(ranks), len(its)) + 1e-6)
        its[np.unique(np.searchsorted(edges, ranks), return_inverse=True)[1], np.flatnonzero(group)] = 1
    return classes / np.maximum(classes.sum(1, keepdims=True), 1)


def _prior(falls: np.ndarray, nearest: float, gaps: np.ndarray, rises: np.ndarray, usable: Any) -> np.ndarray:
    """About equal parts for three ways to err: the best design gives up the lead; it about meets a
    challenger; or it gives up the lead while the two next draw close, which distracts a policy.

    It `falls` [rows, stages]. The classes trail by `gaps` [J], at least `nearest`, and move by `rises` [J, levels].
    """
    many = np.where(falls[:, 0] > falls[:, -1], 0.5, 1)  # slow recoveries have many rows
    alone = many * np.minimum(falls[:, 0] / nearest, 1) ** 2 + 1e-6
    rank = np.maximum(np.cumsum(usable), 1)[:, None]
    overlap = (falls[:, -1, None, None] + rises[None]) / gaps[None, :, None] - 1
    crossing = np.where(overlap < 0, np.exp(-4 * np.minimum(overlap**2, 4)), 1 / (1 + 8 * overlap**2)) + 1e-3
    crossing *= many[:, None, None]
    crossing *= (usable[:, None] / rank**1.5 / crossing.sum((0, 2))[:, None])[None]
    closing = np.where(rank == 1, rises < 0, (rises > 0) & (rises < gaps[:, None] - nearest / 2)) * usable[:, None]
    distracted = alone[:, None, None] * (closing / rank**2)[None]
    pairs = np.array([usable[near] * usable[far] / rank[near, 0] ** 2 for (near, _), (far, _) in _PAIRS])
    cells = crossing / crossing.sum() + distracted / distracted.sum() / 2
    return np.c_[alone / alone.sum(), cells.reshape(len(falls), -1), np.outer(alone / alone.sum(), pairs / 8)]


def _distances(nearest: float, clustered: bool, stages: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each row moves the best design [rows, stages], and its cluster's width in standard deviations."""
    far = np.geomspace(_NEAR[-1] * nearest, _NEAR[-1] * nearest + _FURTHEST, _FAR + 1)[1:]
    rows = [(np.full(len(STAGES) + 1, distance), 0) for distance in np.r_[_NEAR * nearest, far]]
    per_score = np.r_[np.diff(np.sqrt([0, *STAGES])) / np.diff([0, *STAGES]), 0]
    for score, lasting, fraction in itertools.product(_SCORES, (1, len(STAGES)), _AFTERWARDS):
        rows.append((np.maximum(score * per_score * (np.arange(len(per_score)) < lasting), fraction * nearest), 0))
    for beyond, width in itertools.product(_BEYOND, _WIDTHS) if clustered else ():
        rows.append((np.full(len(per_score), nearest + beyond), width))
    distances, widths = zip(*rows, strict=True)
    return np.where(np.arange(len(per_score)) < stages, distances, np.array(distances)[:, -1:]), np.array(widths, float)


def _rows(problem: Problem, top: np.ndarray, clustered: bool, stages: int) -> tuple[Tilts, Clusters, np.ndarray]:
    """Rows that take the `top` designs down to a common mean, and how far that is below the best [rows, stages]."""
    gaps = regrets(problem)
    b = np.argmin(gaps)
    distances, widths = _distances(_tilt(problem, -1, gaps[~top].min())[1][0, b], clustered, stages)
    distinct, places = np.unique(distances, return_inverse=True)
    falls = np.abs(_tilt(problem, -1, distance=distinct[:, None])[0].mean[:, b] - problem.means[b])
    tilts, _, deviations, falls = jax.tree.map(
        lambda leaf: leaf[places], (*_tilt(problem, -1, np.where(top, falls[:, None] - gaps, 0)), falls)
    )
    width = widths[:, None] * deviations[:, -1] * top
    return tilts, Clusters(width, _SCATTER * deviations[:, -1] * (width > 0)), falls


def _moves(problem: Problem, towards: Any, reach: np.ndarray, classes: np.ndarray) -> tuple[Tilts, np.ndarray]:
    """The columns' tilts, and how far they take each class's mean towards the lead [J, levels]."""
    moves = _tilt(problem, towards * np.sign(_MOVES)[:, None], distance=np.abs(_MOVES)[:, None] * reach)[0]
    return moves, classes @ (np.sign(_MOVES)[:, None] * np.abs(moves.mean - problem.means)).T


def _for_sets(problem: Problem, delta: float, clustered: bool, stages: int) -> Proposal:
    """For the best m: a row takes one design towards the boundary and beyond."""
    values, inside = scores(problem), regrets(problem) == 0
    gaps = np.where(inside, values - values[~inside].max(), regrets(problem))
    towards, designs = np.where(inside, -1, 1), len(values)
    reach = _tilt(problem, towards, gaps)[1][0]
    classes = _classes(reach, [~inside, inside])
    moves, rises = _moves(problem, towards, reach, classes)

    distances, widths = (
        np.stack(each, -1) for each in zip(*(_distances(r, clustered, stages) for r in reach), strict=True)
    )
    found = _tilt(problem, towards, distance=distances.reshape(-1, designs))
    tilts, _, deviations = jax.tree.map(lambda leaf: leaf.reshape(distances.shape), found)
    clusters = Clusters(widths * deviations[:, -1], _SCATTER * deviations[:, -1] * (widths > 0))

    priors, sides = np.zeros((_CLASSES, len(distances), _COLUMNS.shape[1])), classes @ inside > 0
    for number in np.flatnonzero(classes.any(1)):
        own, usable = classes[number], classes.any(1) & (sides != sides[number])
        apart = np.where(usable, np.abs((classes - own) @ values), 1)
        prior = _prior(np.abs(tilts.mean - problem.means) @ own, own @ gaps, apart, rises, usable)
        priors[number] = prior / prior.sum() / (1 + number % (_CLASSES // 2))
    prior, unused = (priors / priors.sum()).reshape(-1, priors.shape[-1]), np.zeros(0)
    kept = clusters if clustered else None
    return Proposal(np.arange(designs), tilts, kept, unused, unused, moves, classes, _COLUMNS, prior, prior, classes)


def _for_the_best(problem: Problem, delta: float, clustered: bool, stages: int) -> Proposal:
    """If `delta` makes more designs good, a second set of rows worsens all of those."""
    gaps = regrets(problem)
    best, good = gaps == 0, within(gaps, delta)
    tops = [best, good] if best.sum() < good.sum() < len(gaps) else [best]
    reach = _tilt(problem, 1, gaps)[1][0]
    classes = _classes(reach, [~best] if len(tops) == 1 else [good & ~best, ~good])
    moves, rises = _moves(problem, 1, reach, classes)

    sets = []
    for top, share in zip(tops, (1, 0.3), strict=False):
        tilts, clusters, falls = _rows(problem, top, clustered, stages)
        usable = classes.any(1) & ~classes[:, top].any(1)
        prior = _prior(falls, gaps[~top].min(), np.where(usable, classes @ gaps, 1), rises, usable)
        stray = np.outer(falls[:, 0] > 0, top) * (0.5 / top.sum() if top.sum() > 1 else 0.0)
        sets.append((tilts, clusters, stray, np.outer(prior[:, 0], top), share * prior))
    *of_designs, prior = jax.tree.map(lambda *leaves: np.concatenate(leaves), *sets)
    tilts, clusters, stray, strays = jax.tree.map(lambda leaf: leaf[..., tops[-1]], of_designs)
    prior /= prior.sum()
    strays /= strays.sum(0)
    kept = clusters if clustered else None
    return Proposal(np.flatnonzero(tops[-1]), tilts, kept, stray, strays, moves, classes, _COLUMNS, prior, prior)


_LAYOUTS = {Best: _for_the_best, BestM: _for_sets}


def has_layout(problem: Problem) -> bool:
    """Whether there is one for the problem's question. That for sets knows nothing of a tie across the boundary."""
    question = question_of(problem)
    return type(question) in _LAYOUTS and (question == Best() or not question.tied(scores(problem)).any())


def lay_out(problem: Problem, delta: float, clustered: bool, stages: int = len(STAGES)) -> Proposal:
    """The proposal for a problem that has some wrong design, weighted by its prior. Only the first `stages` of a
    row can differ from its last."""
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, float), problem)
    return _LAYOUTS[type(question_of(problem))](problem, delta, clustered, stages)
