"""What aeajax needs to know of an executor beyond `submit`."""

import os
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

from aeajax._checks import InputError, whole_number

MAX_WORKERS = 10_000


class Executor(Protocol):
    """An executor in the style of `concurrent.futures`, or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any] | Any: ...


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def adopt(executor: Any, workers: int | None) -> tuple[Any, int]:
    """The executor in `concurrent.futures` style, and how many tasks it runs at once.

    A Dask client is accepted too. With no executor, `workers` defaults to the number of cores.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor is {executor!r}; it needs a submit method, as in concurrent.futures")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if workers is not None:
        return executor, whole_number("workers", workers, 1, MAX_WORKERS)
    if hasattr(getattr(executor, "_client", None), "nthreads"):
        return executor, sum(executor._client.nthreads().values()) or core_count()
    return executor, getattr(executor, "_max_workers", None) or core_count()
