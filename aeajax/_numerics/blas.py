"""Keeps small linear algebra to one thread. BLAS's own threads spin while they wait, so on busy cores they make a
Cholesky factor of 300 rows tens of times slower."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock, _users, _limits = threading.Lock(), list[None](), contextlib.ExitStack()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (JAX calls its LAPACK, which must be loaded to be found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, until the last thread that wants it has left."""
    with _lock:
        if not _users:
            _limits.enter_context(_libraries().limit(limits=1))
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limits.close()
