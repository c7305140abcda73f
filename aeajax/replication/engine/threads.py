"""Threads that compile and run blocks. Ctrl-C does not wait for them, but the interpreter's exit does.

XLA cannot be interrupted, and it aborts the process if the interpreter is taken down around a thread that is inside it.
"""

import atexit
import concurrent.futures
import contextlib
from collections.abc import Callable
from typing import Any

_under_way: set[concurrent.futures.Future[Any]] = set()


class Threads(concurrent.futures.ThreadPoolExecutor):
    """A pool whose `with` block drops the tasks that have not begun, and is left at once on an interruption."""

    def submit(self, f: Callable[..., Any], /, *arguments: Any, **options: Any) -> concurrent.futures.Future[Any]:
        _under_way.add(future := super().submit(f, *arguments, **options))
        future.add_done_callback(_under_way.discard)
        return future

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        self.shutdown(wait=kind is not KeyboardInterrupt, cancel_futures=True)


def are_busy() -> bool:
    """Whether any such thread is still at work."""
    return bool(_under_way)


@atexit.register
def _finish() -> None:
    """Python's own wait for the threads ends at a second Ctrl-C. This one comes after it, and does not."""
    while _under_way:
        with contextlib.suppress(KeyboardInterrupt):
            concurrent.futures.wait(_under_way.copy())
