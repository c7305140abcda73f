"""Reductions over designs. Arrays are [K] for one problem, or [K, R] for a block of R."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._numerics import special
from aeajax._numerics.platforms import barrier, on_cpu

Tree = TypeVar("Tree")
Values = Sequence[Array]

# XLA vectorises a reduction across replications only if LLVM unrolls its loop over designs.
_UNROLLED = 12


def _grouped(values: Array) -> tuple[Array, int]:
    """Many designs' values as [few, groups, ...], and how many designs that holds. A few may be left over."""
    width = min(range(_UNROLLED, _UNROLLED // 2, -1), key=lambda width: len(values) % width > 0)
    whole = len(values) - len(values) % width
    return values[:whole].reshape(width, -1, *values.shape[1:]), whole


def _fold(combine: Callable[[Values, Values], Values], operands: Values, empty: Sequence[float]) -> Values:
    """Reduce several [K, R] arrays in one pass, in groups short enough to be unrolled.

    jaxlib 0.10 aborts on such a reduction within a loop if nothing reads its result.
    """
    identities = [np.array(e, operand.dtype) for e, operand in zip(empty, operands, strict=True)]
    size = len(operands[0])
    if size <= _UNROLLED:
        return lax.reduce(list(operands), identities, combine, (0,))
    groups, (whole, *_) = zip(*map(_grouped, operands), strict=True)
    partial = stored(lax.reduce(list(groups), identities, combine, (0,)))
    result = _fold(combine, partial, empty)
    if whole < size:
        result = combine(result, _fold(combine, [operand[whole:] for operand in operands], empty))
    return result


def stored(tree: Tree) -> Tree:
    """On a CPU, keep XLA from fusing a long formula into what follows: a reduction, which LLVM would then
    neither unroll nor vectorise, or a broadcast over designs, which would repeat it K times."""
    return barrier(tree) if jax.tree.leaves(tree)[0].ndim > 1 else tree


def indices(like: Array) -> Array:
    """Each entry's design index, in the shape and dtype of `like`."""
    return lax.broadcasted_iota(like.dtype, like.shape, 0)


def is_design(index: Array, like: Array) -> Array:
    """A mask in the shape of `like` that is true at design `index`."""
    return indices(like) == stored(spread(index.astype(like.dtype)))


def is_listed(designs: Array, like: Array) -> Array:
    """A mask in the shape of `like` that is true at one design for each replication, or at a list of them."""
    return (indices(like)[None] == designs.astype(like.dtype).reshape(-1, 1, *like.shape[1:])).any(0)


def spread(per_replication: Tree) -> Tree:
    """Add the design axis, of length 1."""
    return jax.tree.map(lambda leaf: jnp.expand_dims(leaf, 0), per_replication)


def aligned(tree: Tree, like: Array) -> Tree:
    """The leaves, each [K] or [K, R], in the rank of `like`."""
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape, *[1] * (like.ndim - leaf.ndim)), tree)


def totals(*arrays: Array) -> Values:
    """The sum of each array over designs."""
    if arrays[0].ndim == 1:
        return [array.sum() for array in arrays]
    return _fold(lambda a, b: [x + y for x, y in zip(a, b, strict=True)], arrays, [0] * len(arrays))


def running_totals(values: Array) -> Array:
    """The sum of each design's value and those before it, in any order of addition. XLA's own is not vectorised."""
    size = len(values)
    if values.ndim == 1:
        return values.cumsum()
    width = size if size <= _UNROLLED else 8
    groups = jnp.pad(values, ((0, -size % width), (0, 0))).reshape(-1, width, values.shape[1])
    place = lax.broadcasted_iota(np.int32, groups.shape, 1)
    within = stored(functools.reduce(jnp.add, (jnp.where(place >= i, groups[:, i : i + 1], 0) for i in range(width))))
    if size > width:
        within = within + stored(running_totals(within[:, -1]) - within[:, -1])[:, None]
    return stored(within.reshape(-1, values.shape[1])[:size])


def largest(scores: Array) -> Array:
    """The maximum over designs."""
    if scores.ndim == 1:
        return scores.max()
    return _fold(lambda a, b: [jnp.where(b[0] > a[0], b[0], a[0])], [scores], [-np.inf])[0]


def _winner(beats: Callable[[Values, Values], Array]) -> Callable[[Values, Values], Values]:
    """What combines two candidates, each a score, an index and any payload. The later one wins if it `beats`."""
    return lambda a, b: [jnp.where(beats(b, a), y, x) for x, y in zip(a, b, strict=True)]


_ANY = _winner(lambda b, a: b[0] > a[0])
_LAST = _winner(lambda b, a: b[0] >= a[0])
_FIRST = _winner(lambda b, a: (b[0] > a[0]) | ((b[0] == a[0]) & (b[1] < a[1])))


def _any_of_few(scores: Array, none: Array) -> Values:
    return lax.reduce([scores, indices(scores)], [np.array(-np.inf, scores.dtype), none], _ANY, (0,))


def _first_in_any_order(scores: Array, none: Array) -> Values:
    return lax.reduce([scores, indices(scores)], [np.array(-np.inf, scores.dtype), none], _FIRST, (0,))


@on_cpu(elsewhere=_first_in_any_order)
def _first_of_few(scores: Array, none: Array) -> Values:
    """A CPU combines so few in turn. Going backwards, the last one that is no smaller wins: a third of the work."""
    operands = [scores[::-1], len(scores) - 1 - indices(scores)]
    return lax.reduce(operands, [np.array(-np.inf, scores.dtype), none], _LAST, (0,))


def argmax(scores: Array, *, any_tied: bool = False) -> Array:
    """The first design with the largest score, or K, which no design has, if every score is NaN.

    Where it does not matter which of several tied designs wins, `any_tied` shortens the chain of comparisons.
    """
    scores, size = lax.stop_gradient(scores), len(scores)
    if scores.ndim == 1:
        return jnp.where(jnp.isnan(scores).all(), size, jnp.argmax(scores)).astype(jnp.int32)
    of_few, combine = (_any_of_few, _ANY) if any_tied else (_first_of_few, _FIRST)
    none = jnp.full((), size, scores.dtype)
    if size <= _UNROLLED:
        return of_few(scores, none)[1].astype(jnp.int32)
    groups, whole = _grouped(scores)
    best, place = stored(of_few(groups, none))
    result = _fold(combine, [best, place * len(best) + indices(best)], [-np.inf, size])
    if whole < size:
        best, place = of_few(scores[whole:], none)
        result = combine(result, [best, whole + place])
    return result[1].astype(jnp.int32)


def at_largest(scores: Array, payload: Tree, *, any_tied: bool = False) -> tuple[Array, Tree]:
    """The `argmax`, and the leaves of `payload` at that design."""
    payload = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, scores.shape), payload)
    if scores.ndim == 1 or len(scores) > _UNROLLED:  # a reduction would read all of the payload
        return (index := argmax(scores, any_tied=any_tied)), take(payload, index)
    leaves, structure = jax.tree.flatten(payload)
    operands = [scores, indices(scores), *leaves]
    _, index, *picked = _fold(_ANY if any_tied else _FIRST, operands, [-np.inf, len(scores), *[1] * len(leaves)])
    return index.astype(jnp.int32), jax.tree.unflatten(structure, picked)


def best_at_random(scores: Any, priorities: Any) -> Any:
    """The design with the largest score; of several, the one with the highest of these positive priorities."""
    if isinstance(scores, np.ndarray):
        return ranked(scores, 1, priorities)[0]
    return argmax(jnp.where(scores == spread(largest(scores)), priorities, -1))


def ranked(scores: Any, count: int, priorities: Any = None) -> Any:
    """The `count` designs with the largest scores, best first [count, ...]. Any `priorities` break ties."""
    if scores.ndim == 1 and priorities is None:
        return lax.top_k(scores, count)[1]
    if isinstance(scores, np.ndarray):  # a study's, which cannot wait for JAX
        return np.lexsort((-priorities, -scores))[:count]

    def pick(left: Array, _: None) -> tuple[Array, Array]:
        design = argmax(left) if priorities is None else best_at_random(left, priorities)
        return jnp.where(is_design(design, left), -jnp.inf, left), design

    return lax.scan(pick, scores, length=count)[1]


def take(tree: Tree, index: Array) -> Tree:
    """The leaves of `tree`, each [K] or [K, R], at one design per replication."""

    def gather(leaf: Any) -> Array:
        chex.assert_rank(leaf, {1, 2})
        if leaf.ndim == 1:
            return jnp.take(leaf, index, mode="clip")
        columns = leaf.shape[1]
        column = lax.broadcast_to_rank(jnp.arange(columns, dtype=index.dtype), max(index.ndim, 1))
        return jnp.take(leaf.reshape(-1), index * columns + column, mode="clip")

    return jax.tree.map(gather, tree)


def put(array: Array, index: Array, value: Array) -> Array:
    """The array with `value` at one design per replication; unchanged where `index` is no design."""
    if array.ndim == 1:
        return jnp.where(is_design(index, array), spread(value), array)
    columns = array.shape[1]
    design = jnp.where((index >= 0) & (index < len(array)), index.astype(jnp.int32), len(array))
    place = design * columns + jnp.arange(columns, dtype=jnp.int32)
    return array.reshape(-1).at[place].set(value, mode="drop", unique_indices=True).reshape(array.shape)


def relative_exp(exponents: Array, excluded: Array) -> tuple[Array, Array]:
    """exp(exponents - top), 0 where excluded, and top, the largest exponent not excluded."""
    exponents = stored(jnp.where(excluded, -jnp.inf, exponents))  # so that the top is rounded once
    top = lax.stop_gradient(largest(exponents))
    return (special.exp if exponents.ndim > 1 else jnp.exp)(exponents - spread(top)), top
