"""Threads that compile and run blocks. Ctrl-C does not wait for them, but the interpreter's exit does.

XLA cannot be interrupted, and it aborts the process if the interpreter is taken down around a thread that is inside it.
"""

import atexit
import concurrent.futures
import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any

_at_work: set[int] = set()


class Threads(concurrent.futures.ThreadPoolExecutor):
    """A pool whose `with` block drops the tasks that have not begun, and is left at once on an interruption."""

    _is_left = False

    def submit(self, f: Callable[..., Any], /, *arguments: Any, **options: Any) -> concurrent.futures.Future[Any]:
        def task() -> Any:
            # A thread notes itself, as Ctrl-C can stop its caller anywhere. It does so before it looks at the pool,
            # so that no task begins after `are_busy` has said no.
            _at_work.add(thread := threading.get_ident())
            try:
                if self._is_left:
                    raise concurrent.futures.CancelledError
                return f(*arguments, **options)
            finally:
                _at_work.discard(thread)

        return super().submit(task)

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        self._is_left = True
        self.shutdown(wait=kind is not KeyboardInterrupt, cancel_futures=True)


def are_busy() -> bool:
    """Whether any thread of a `Threads` pool is still at work."""
    return bool(_at_work)


@atexit.register
def _finish() -> None:
    """Python's own wait for the threads ends at a second Ctrl-C. This one comes after it, and does not."""
    while are_busy():
        with contextlib.suppress(KeyboardInterrupt):
            while are_busy():
                time.sleep(0.05)
