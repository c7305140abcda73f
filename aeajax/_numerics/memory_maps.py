"""Keeps compiled code from using up the memory maps that Linux allows a process.

A program takes up to a thousand maps, JAX keeps thousands of programs, and at the limit XLA ends the process with a
segmentation fault. So just before anything is compiled, compiled code is dropped if the limit is near.
"""

import contextlib
import gc
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jax

_COMPILING = "/jax/core/compile/backend_compile_duration"  # JAX reports it as a scalar when it begins
_SPARE, _SCARCE = 12_000, 1500
_PAUSE = 20  # times as long as a count took, before the next
_forgetters: list[Callable[[], object]] = [jax.clear_caches]


def forget_when_full(clear: Callable[[], object]) -> None:
    """Have this called with JAX's own caches, to drop compiled code that aeajax keeps."""
    _forgetters.append(clear)


def _free() -> int:
    """The maps that this process may still make. Raises `OSError` on a system that does not say."""
    return int(Path("/proc/sys/vm/max_map_count").read_text()) - Path("/proc/self/maps").read_bytes().count(b"\n")


class _Guard:
    def __init__(self) -> None:
        self._lock, self._next_count, self._least = threading.Lock(), 0.0, _SPARE

    def __call__(self, event: str, *_: object, **__: object) -> None:
        if event == _COMPILING and time.monotonic() >= self._next_count and self._lock.acquire(blocking=False):
            try:
                with contextlib.suppress(OSError):
                    self._make_room()
            finally:
                self._lock.release()

    def _make_room(self) -> None:
        began, free = time.thread_time(), _free()
        self._next_count = time.monotonic() + _PAUSE * (time.thread_time() - began) * (free > self._least + _SCARCE)
        if free >= self._least:
            return
        for forget in _forgetters:
            forget()
        gc.collect()
        # If something else holds the maps, do not drop everything again at each compilation.
        self._least = min(_SPARE, max(_SCARCE, (free := _free()) // 2))
        if free < _SCARCE // 3:
            warnings.warn(
                f"this process can make only {free} more memory maps, so compiling may crash it. Let go of compiled "
                "functions and mapped files, or raise the limit with sysctl vm.max_map_count",
                RuntimeWarning,
                stacklevel=1,
            )


jax.monitoring.register_scalar_listener(_Guard())
