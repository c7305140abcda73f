"""A safeguarded Newton iteration for many scalar equations, differentiated implicitly."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from aeajax._numerics.derivatives import implicitly, sloped
from aeajax._numerics.tracing import Closure

Kept = TypeVar("Kept")
_MAX_STEPS = 400


class Root(NamedTuple):
    """The roots, whether each was found, and the Newton steps that the slowest took."""

    value: Array
    converged: Array
    steps: Array


class _Search(NamedTuple):
    x: Array
    low: Array
    high: Array
    known_low: Array  # whether f is known to be negative at `low`, which else is only a limit
    known_high: Array
    last_move: Array
    done: Array
    found: Array
    steps: Array
    kept: Any


def interior(low: Array, high: Array) -> Array:
    """A point within a bracket: the middle of a narrow one. One that is open, or spans orders of
    magnitude, is searched by its exponents, so that any root is reached in a few dozen steps."""
    info = jnp.finfo(low.dtype)
    flipped = high <= 0
    near, far = jnp.where(flipped, -high, low), jnp.where(flipped, -low, high)
    outwards = jnp.minimum(near + jnp.maximum(1, near * jnp.maximum(2, near / 1024)), near / 2 + float(info.max) / 2)
    inwards = jnp.maximum(jnp.minimum(far * jnp.minimum(0.5, 1024 * far), 32 * jnp.sqrt(far)), float(info.tiny))
    between = jnp.where(far > 1024 * near, jnp.sqrt(near) * jnp.sqrt(far), near / 2 + far / 2)
    point = jnp.where(jnp.isinf(far), outwards, jnp.where(near == 0, inwards, between))
    return jnp.where(near < 0, 0, jnp.where(flipped, -point, point))


def search(
    f: Callable[[Array, Kept], tuple[Array, Array, Kept]],
    kept: Kept,
    start: Array,
    low: ArrayLike = -jnp.inf,
    high: ArrayLike = jnp.inf,
    *,
    unit: Array | float = 0.0,
) -> tuple[Root, Kept]:
    """Solve f(x) = 0 in (low, high), where f acts entry by entry and increases. The root has no derivatives.

    f gives its value, its slope, and anything to keep, which its next call is given. What the last call kept is
    returned, and is for an x within the tolerance of the root; so f need not be compiled again to evaluate it there.

    A Newton step that leaves the bracket, or fails to halve, gives way to bisection. A root counts
    as found by its residual, or by a change of sign, within a tolerance relative to |x| + unit;
    never by a short step, as f/f' can underflow. Where f overflows to NaN, x is too far from 0.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    kept, start, low, high, unit = lax.stop_gradient((kept, start, low, high, unit))
    low, high = (jnp.broadcast_to(end, start.shape).astype(start.dtype) for end in (low, high))

    def advance(s: _Search) -> _Search:
        value, slope, kept = lax.stop_gradient(f(s.x, s.kept))
        past = jnp.where(jnp.isnan(value), s.x > 0, value > 0)
        lower, upper = jnp.where(past, s.low, s.x), jnp.where(past, s.x, s.high)
        finite = jnp.isfinite(value)
        known = jnp.where(past, s.known_low, finite), jnp.where(past, finite, s.known_high)
        usable = finite & jnp.isfinite(slope) & (slope > 0)
        newton, size = s.x - value / slope, jnp.abs(s.x) + unit
        halved = jnp.abs(newton - s.x) <= s.last_move / 2
        # Either the residual is at rounding level, or it is tiny and noise keeps it from shrinking.
        tolerance = jnp.where(halved, 4 * eps, eps**0.7) * size
        settled = (value == 0) | (usable & (jnp.abs(value) <= tolerance * slope))
        found = settled | (known[0] & known[1] & (upper - lower <= 4 * eps * size))
        inside = usable & (newton > lower) & (newton < upper)
        x = jnp.where(inside & (halved | settled), newton, interior(lower, upper))
        x = jnp.where(s.done | (found & ~inside), s.x, x)
        done = s.done | found | ~((x > lower) & (x < upper))
        found = jnp.where(s.done, s.found, found)
        return _Search(x, lower, upper, *known, jnp.abs(x - s.x), done, found, s.steps + 1, kept)

    x, no = jnp.where((start > low) & (start < high), start, interior(low, high)), jnp.zeros(start.shape, bool)
    first = _Search(x, low, high, no, no, jnp.full_like(x, jnp.inf), no, no, jnp.int32(0), kept)
    last = lax.while_loop(lambda s: ~jnp.all(s.done) & (s.steps < _MAX_STEPS), advance, first)
    return Root(last.x, last.found, last.steps), last.kept


def _implied(equation: Closure, x: Array) -> Array:
    return implicitly(equation, x, lambda _, slope, change: -change / slope)


def at_root(f: Callable[[Array], Array], x: Array) -> Array:
    """x, which is already known to solve f entry by entry, with the derivatives that this implies."""
    return _implied(Closure.of(f, x), x)


def find_root(
    f: Callable[[Array], Array],
    start: Array,
    low: ArrayLike = -jnp.inf,
    high: ArrayLike = jnp.inf,
    *,
    unit: Array | float = 0.0,
) -> Root:
    """The root that `search` finds, for an f that gives only its value; with derivatives in all that f reads."""
    equation = Closure.of(f, start)
    fixed = lax.stop_gradient(equation)
    root, _ = search(lambda x, _: (*sloped(fixed, x), None), None, start, low, high, unit=unit)
    return root._replace(value=_implied(equation, root.value))
