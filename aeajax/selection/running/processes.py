"""Runs in worker processes that can be ended. The workers import this file, so it does not import JAX."""

import contextlib
import io
import math
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import types
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from typing import Any

import cloudpickle
import loky
import psutil

from aeajax._checks import InputError

_worker: dict[str, Any] = {}  # in a worker: its pickled task, and then the task


def end_group(leader: int) -> None:
    """Kill the group that a process of ours has led, which holds its orphans."""
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(leader, signal.SIGKILL)


def end_tree(root: psutil.Process) -> None:
    """Kill a process of ours with its descendants, and the groups that they lead."""
    family = []
    with contextlib.suppress(psutil.Error):
        if root.pid != os.getpid():
            root.suspend()  # so that it starts no more
        family = root.children(recursive=True)
    for member in [*family, root]:
        end_group(member.pid)
        with contextlib.suppress(psutil.Error):
            member.kill()


def _set_up(task: bytes, parent: int) -> None:
    """A worker leaves the terminal's group, so that its parent alone decides on Ctrl-C; and it dies with its parent."""

    def watch() -> None:
        while os.getppid() == parent and psutil.pid_exists(parent):
            time.sleep(0.1)
        end_tree(psutil.Process())

    if hasattr(os, "setsid"):
        os.setsid()
    else:
        parent = os.getppid()  # a launcher may stand between the two
    threading.Thread(target=watch, daemon=True).start()
    # loky would replace a worker that grows, as one with a cache does, and the next would load on a run's clock.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    _worker["pickled"] = task


def _load() -> int:
    if "task" not in _worker:
        _worker["task"], script, start_method = pickle.loads(_worker["pickled"])
        vars(sys.modules["__main__"]).update(script)
        multiprocessing.set_start_method(start_method, force=True)
    return os.getpid()


def _call(*arguments: Any) -> Any:
    _load()
    try:
        return _worker["task"](*arguments)
    except Exception as error:
        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def _with_its_script(task: Callable[..., Any]) -> bytes:
    """The task, and what it needs to use `multiprocessing` as it would here: that finds functions by their names."""
    main = vars(sys.modules["__main__"])
    script = {"__file__": main["__file__"]} if "__file__" in main else {}
    script["__spec__"] = main.get("__spec__") and types.SimpleNamespace(name=main["__spec__"].name)

    class Noting(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, type | types.FunctionType) and main.get(name := item.__name__) is item:
                script[name] = item
            return super().reducer_override(item)

    Noting(io.BytesIO()).dump(task)
    return cloudpickle.dumps((task, script, multiprocessing.get_start_method(allow_none=True)))


class CannotStart(BrokenExecutor):
    """No run is to blame: a worker could not load the simulator."""


class _Slot:
    """One worker, in a pool of its own, so that ending it disturbs no other run."""

    def __init__(self, task: bytes) -> None:
        self._task, self._lock, self._closed = task, threading.Lock(), False
        self._pool: Any = None
        self._process: psutil.Process | None = None

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with self._lock:
            if self._closed:
                raise CannotStart("the study has ended")
            self._pool = self._pool or loky.ProcessPoolExecutor(
                1, initializer=_set_up, initargs=(self._task, os.getpid())
            )
            return self._pool.submit(function, *arguments)

    def run(self, timeout: float | None, *arguments: Any) -> Any:
        if self._process is None:  # the start and the simulator's imports are not on the clock
            try:
                self._process = psutil.Process(self._submit(_load).result())
            except Exception as error:
                raise CannotStart(f"a worker process could not load the simulator: {error!r}") from error
        try:
            future = self._submit(_call, *arguments)
            if not wait([future], timeout).done:
                self.end()
                raise TimeoutError(f"the run took more than {timeout:g} s, and was ended")
            return future.result()
        except loky.BrokenProcessPool as error:
            self.end()
            codes = str(error).partition("exit codes of the workers are ")[2].partition("\n")[0].strip("{}")
            raise RuntimeError("the run's process died" + f" with {codes}" * bool(codes)) from error

    def end(self, for_good: bool = False) -> None:
        with self._lock:
            pool, process, self._pool, self._process = self._pool, self._process, None, None
            self._closed = self._closed or for_good
        if process is not None:
            end_tree(process)
        if pool is not None:
            pool.shutdown(kill_workers=True)

    def retire(self) -> None:
        """Let an idle worker exit by itself, so that it flushes what the simulator has written."""
        if self._pool is not None and self._process is not None:
            self._pool.shutdown(wait=False)
            with contextlib.suppress(psutil.Error):
                worker, deadline = self._process, time.monotonic() + 2
                while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                    time.sleep(0.01)


class Processes:
    """Calls one task in several processes. It may be a lambda, or come from a notebook."""

    def __init__(self, task: Callable[..., Any], workers: int, timeout: float | None) -> None:
        try:
            pickled = _with_its_script(task)
        except Exception as error:
            raise InputError(
                f"the simulator cannot be sent to another process ({error}); create such things inside it"
            ) from None
        self._slots, self._timeout = [_Slot(pickled) for _ in range(workers)], timeout
        self._idle: queue.LifoQueue[_Slot] = queue.LifoQueue()
        for slot in self._slots:
            self._idle.put(slot)
        self._threads = ThreadPoolExecutor(workers)

    def _run(self, *arguments: Any) -> Any:
        slot = self._idle.get()
        try:
            return slot.run(self._timeout, *arguments)
        finally:
            self._idle.put(slot)

    def start(self, *arguments: Any) -> Future[Any]:
        return self._threads.submit(self._run, *arguments)

    def close(self) -> None:
        """End every worker, and whatever it has started."""
        try:
            if self._idle.qsize() == len(self._slots):
                list(self._threads.map(_Slot.retire, self._slots))
        finally:
            for slot in self._slots:
                slot.end(for_good=True)
            self._threads.shutdown(wait=False, cancel_futures=True)
