"""Where each pair stands in an array.

One leader b [...] has K pairs, and pair j is b against design j. The best m leaders b [m, ...] have m K pairs
on the same axis, and pair i K + j is b[i] against design j. So a formula for pairs serves both. Arrays are
of JAX or of NumPy, with any replications on a last axis.
"""

from typing import Any


def how_many(b: Any, like: Any) -> int:
    """m, given any array of designs or of pairs."""
    return len(b) if b.ndim == like.ndim else 1


def _flat(rows: Any, b: Any, designs: int) -> Any:
    shape = len(b), designs, *b.shape[1:]
    return rows.__array_namespace__().broadcast_to(rows, shape).reshape(-1, *shape[2:])


def of_leader(b: Any, values: Any) -> Any:
    """The leader's entry of `values` [K, ...] in each pair; for one leader, [1, ...]."""
    xp = values.__array_namespace__()
    if b.ndim < values.ndim:
        return xp.take_along_axis(values, b[None], axis=0)
    return _flat(xp.take_along_axis(values, b, axis=0)[:, None], b, len(values))


def of_other(b: Any, values: Any) -> Any:
    """The other design's entry in each pair."""
    return values if b.ndim < values.ndim else _flat(values[None], b, len(values))


def fewer(b: Any, counts: Any) -> Any:
    """The smaller of each pair's two counts."""
    return counts.__array_namespace__().minimum(of_leader(b, counts), of_other(b, counts))


def by_leader(b: Any, pairs: Any) -> Any:
    """Values of pairs as [m, K, ...]."""
    return pairs.reshape(how_many(b, pairs), -1, *pairs.shape[1:])


def is_self(b: Any, pairs: Any) -> Any:
    """A mask that is true where a leader meets itself."""
    designs = len(pairs) // how_many(b, pairs)
    others = pairs.__array_namespace__().arange(designs, dtype=b.dtype).reshape(-1, *[1] * (pairs.ndim - 1))
    return others == b[None] if b.ndim < pairs.ndim else _flat(others[None] == b[:, None], b, designs)


def is_inside(b: Any, pairs: Any) -> Any:
    """A mask that is true where a leader meets any leader, so that the pair does not cross the boundary."""
    same = is_self(b, pairs)
    return same if b.ndim < pairs.ndim else of_other(b, by_leader(b, same).any(0))
