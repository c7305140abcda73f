"""Compiles the engine's functions, with the best options that the place of the call allows."""

import functools
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax.custom_batching import sequential_vmap

from aeajax._numerics.memory_maps import forget_when_full
from aeajax._numerics.platforms import Function, is_transformed, options_for, traced_for
from aeajax._numerics.pytree import is_traced
from aeajax._numerics.settings import default_platform
from aeajax._numerics.tracing import Trace, compiled_once

_locks = weakref.WeakValueDictionary[Hashable, Any]()
_locks_lock = threading.Lock()
_LIGHT: set[Callable[..., Any]] = set()


def light(f: Function) -> Function:
    """Marks a function that does little of a block's work, and so is compiled for an early start."""
    _LIGHT.add(f)
    return f


@functools.lru_cache(maxsize=256)
def _compile(f: Callable[..., Any], size: int, device: Any, structure: Any, kinds: Any, call: str | None) -> Any:
    def program(*leaves: Any) -> Any:
        return traced_for(device.platform, f)(size, *jax.tree.unflatten(structure, leaves))

    def build(program: Callable[..., Any]) -> Any:
        return jax.jit(program, compiler_options=options_for(device.platform, f in _LIGHT)).lower(*shapes).compile()

    there = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(shape, dtype, sharding=there, weak_type=weak) for shape, dtype, weak in kinds]
    return build(program) if call is None else compiled_once(Trace.of(program, *shapes), build, device)


forget_when_full(_compile.cache_clear)


def compiled_for(device: Any, f: Callable[..., Any], size: int, arguments: Any, call: str | None) -> Any:
    """`f(size, *arguments)` as a program that takes their leaves. Threads that want the same one compile it once.

    A user's code is traced once for each `call`, which is None if there is none.
    """
    leaves, structure = jax.tree.flatten(arguments)
    kinds = tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(jax.typeof, leaves))
    key: tuple[Hashable, ...] = f, size, device, structure, kinds, call
    with _locks_lock:
        lock = _locks.setdefault(key, threading.Lock())
    with lock:
        return _compile(*key)


def _mapped(f: Callable[..., Any], in_turn: bool) -> Callable[..., Any]:
    return sequential_vmap(f) if in_turn else f


@functools.cache
def _jit(f: Callable[..., Any], platform: str, static: int, in_turn: bool) -> Any:
    @functools.wraps(f)
    def program(*given: Any) -> Any:
        return _mapped(functools.partial(f, *given[:static]), in_turn)(*given[static:])

    return jax.jit(traced_for(platform, program), static_argnums=range(static), compiler_options=options_for(platform))


def call_compiled(
    f: Callable[..., Any], static: tuple[Hashable, ...], arguments: Any, has_user_code: bool, in_turn: bool = False
) -> Any:
    """`f(*static, *arguments)`, under any transformation or none.

    With `in_turn`, `vmap` makes a loop of it. The loop is part of the compiled program, so a second call reuses it.
    """
    # `jit` traces even the transfer of a constant. Other transformations trace only what their values reach.
    is_outermost = not is_transformed() or not is_traced(arguments, jax.device_put(0))
    platform = default_platform() if is_outermost else "any"
    if not has_user_code:
        return _jit(f, platform, len(static), in_turn)(*static, *arguments)
    trace = Trace.of(traced_for(platform, functools.partial(f, *static)), *arguments)

    def build(trace: Trace) -> Any:
        options = {} if is_traced(trace.program.consts) else options_for(platform)
        return jax.jit(_mapped(lambda *leaves: trace(*leaves), in_turn), compiler_options=options)

    return compiled_once(trace, build, platform, in_turn)(*jax.tree.leaves(arguments))
