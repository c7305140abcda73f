"""Derivatives of values that were computed out of autodiff's sight."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from aeajax._numerics.tracing import Closure


def _is_moved(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and jnp.issubdtype(tangent.dtype, jnp.floating)


def watching(value: Any, watched: Any, react: Callable[[], None]) -> Any:
    """The value, as a constant. `react` is called if a derivative is taken in any of the `watched` arrays."""

    @jax.custom_jvp
    def watch(value: Any, watched: Any) -> Any:
        return value

    def rule(primals: Any, tangents: Any) -> Any:
        if any(map(_is_moved, jax.tree.leaves(tangents[1]))):
            react()
        return primals[0], tangents[0]

    watch.defjvp(rule, symbolic_zeros=True)
    return watch(lax.stop_gradient(value), watched)


def as_value_of(f: Callable[..., Array], value: Array, *arrays: Array) -> Array:
    """The value, which is f of the arrays, with f's derivatives of any order.

    Reverse mode cannot enter a loop of unknown length, so they are built forwards, at a pass for each entry.
    """

    @jax.custom_jvp
    def known(value: Array, *arrays: Array) -> Array:
        return value

    def rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        arrays, change = primals[1:], jnp.zeros_like(primals[0])
        for place, tangent in enumerate(tangents[1:]):
            if _is_moved(tangent):
                jacobian = jax.jacfwd(f, place)
                slopes = as_value_of(jacobian, jacobian(*lax.stop_gradient(arrays)), *arrays)
                change += jnp.tensordot(slopes, tangent, tangent.ndim).astype(change.dtype)
        return known(*primals), change

    known.defjvp(rule, symbolic_zeros=True)
    return known(lax.stop_gradient(value), *arrays)


def sloped(f: Callable[[Any], Any], x: Any) -> tuple[Any, Any]:
    """The value and the slope of a function that acts entry by entry."""
    return jax.jvp(f, (x,), (jax.tree.map(jnp.ones_like, x),))


def implicitly(f: Closure, x: Any, tangent: Callable[[Any, Any, Any], Any]) -> Any:
    """x, which solves some equations in f(x), with the derivatives of any order that they imply. f acts entry by entry.

    `tangent(value, slope, change)` gives the move of x that makes up for a change of f at a fixed x. It must read no
    other traced value. Unlike `lax.custom_root`, this traces nothing until a derivative is taken, which in nested
    solves would multiply the work at each level.
    """

    @jax.custom_jvp
    def solution(x: Any, f: Closure) -> Any:
        return x

    def rule(primals: tuple[Any, Closure], tangents: tuple[Any, Closure]) -> tuple[Any, Any]:
        x, f = solution(*primals), primals[1]
        moves = {place: move for place, move in enumerate(tangents[1].constants) if _is_moved(move)}

        def with_moved(moved: dict[int, Array]) -> Any:
            return f._replace(constants=[moved.get(place, own) for place, own in enumerate(f.constants)])(x)

        _, change = jax.jvp(with_moved, ({place: f.constants[place] for place in moves},), (moves,))
        return x, tangent(*sloped(f, x), change)

    solution.defjvp(rule, symbolic_zeros=True)
    return solution(lax.stop_gradient(x), f)
