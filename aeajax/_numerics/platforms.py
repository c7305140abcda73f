"""What is done for XLA's CPU backend alone. docs/architecture.md gives the reasons.

Options of the compiler can be given only to an outermost `jit`. So a program is either *tuned*, with those options and
for a CPU, or may be part of any program for any platform.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from aeajax._numerics.settings import default_platform, on_host

Function = TypeVar("Function", bound=Callable[..., Any])

# None of these is stable API, so they are probed.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # These would undo barriers before fusion, hand loops of microseconds to other threads, and compile a whole
    # replication as one function that is not vectorised.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner,small-while-loop-hoisting",
}
# Code that compiles in half the time, and runs slower. JAX 0.12 has only the one kind.
_SOON_READY = {"xla_cpu_use_fusion_emitters": False}
_is_tuned = jax.make_user_context(False)
_probing = threading.Lock()
with jax.core.eval_context():
    _UNTRANSFORMED = core.get_opaque_trace_state()


@functools.cache
def _accepted(**options: Any) -> dict[str, Any]:
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        each = (_accepted(**{name: value}) for name, value in options.items() if len(options) > 1)
        return {name: value for kept in each for name, value in kept.items()}
    return options


def options_for(platform: str, soon: bool = False) -> dict[str, Any]:
    """The compiler's options for an outermost program. Trace it by `traced_for`.

    `soon` is for one that does little work. It may round otherwise, so a program must have it always or never.
    """
    if platform != "cpu":
        return {}
    with _probing, on_host():
        return _accepted(**_CPU_OPTIONS, **(_SOON_READY if soon else {}))


def jit_soon(f: Callable[..., Any], static_argnums: Any = ()) -> Callable[..., Any]:
    """`jax.jit` for a small program that is called from the host, where compiling is most of the wait."""

    @functools.cache
    def compiled(platform: str) -> Any:
        return jax.jit(f, static_argnums=static_argnums, compiler_options=options_for(platform, soon=True) or None)

    return lambda *arguments: compiled("any" if is_transformed() else default_platform())(*arguments)


def traced_for(platform: str, f: Function) -> Function:
    """f, for a program that gets the options for this platform."""

    @functools.wraps(f)
    def traced(*arguments: Any) -> Any:
        with _is_tuned(platform == "cpu"):
            return f(*arguments)

    return traced  # type: ignore[return-value]


def on_cpu(*, elsewhere: Callable[..., Any]) -> Callable[[Function], Function]:
    """Decorates a function of arrays that has another form on other platforms. The choice is made in lowering."""

    def decorate(f: Any) -> Any:
        either = jax.jit(lambda *arrays: lax.platform_dependent(*arrays, cpu=f, default=elsewhere))
        return functools.wraps(f)(lambda *arrays: (f if _is_tuned.value else either)(*arrays))

    return decorate


@jax.jit
def _apart(tree: Any) -> Any:
    return lax.optimization_barrier(tree)


@on_cpu(elsewhere=lambda tree: tree)
def barrier(tree: Any) -> Any:
    """The same arrays. Nothing before them is fused with what follows."""
    if _is_tuned.value:
        return lax.optimization_barrier(tree)
    with set_xla_metadata(inlineable="false"):  # the call remains when the barrier is undone, at a small cost
        return _apart(tree)


def is_transformed() -> bool:
    """Whether the caller is being traced, by `jit` or by any other transformation."""
    return core.get_opaque_trace_state() != _UNTRANSFORMED
