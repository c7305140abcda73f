"""What a command settles for its whole process, as a library may not."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

import typer

_INTERRUPTED = 130


def keep_to_the_cpu() -> None:
    """Have JAX leave any accelerator alone. The environment stays as it is, for the simulator's processes."""
    import jax

    jax.config.update("jax_platforms", "cpu")


def _leave(*_: object) -> NoReturn:
    """End the process without waiting for XLA. Every file is written whole or not at all, so nothing is lost."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            stream.flush()
    os._exit(_INTERRUPTED)


@contextlib.contextmanager
def interruptible(advice: str) -> Iterator[None]:
    """Ctrl-C is acknowledged at once, and ends the command as soon as its work is saved. A second ends it there."""
    from aeajax.replication.engine import threads

    def acknowledge(*_: object) -> None:
        signal.signal(signal.SIGINT, _leave)
        os.write(2, f"Interrupted. {advice}\n".encode())
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, acknowledge)
    try:
        yield
    except KeyboardInterrupt:
        if signal.getsignal(signal.SIGINT) is not _leave:
            print(f"Interrupted. {advice}", file=sys.stderr)
        elif threads.are_busy():
            _leave()
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        if signal.getsignal(signal.SIGINT) is acknowledge:
            signal.signal(signal.SIGINT, signal.default_int_handler)
