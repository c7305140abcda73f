"""Hands spans of replications to an executor, and takes their results back in order."""

import collections
import contextlib
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from aeajax.replication.engine.blocks import Job, block_size, prepare, run_task

Outcome = TypeVar("Outcome")
Span = tuple[int, int]
# Designs x steps x replications in one task: from what hides the cost of a task, to a few tenths
# of a second of AEA on one core.
_LEAST_WORK, _MOST_WORK = 2 * 10**6, 10**8


def _block_and_work(job: Job) -> tuple[int, int]:
    designs = len(job.experiment.problem.means)
    block = block_size(job, jax.default_backend())
    steps, batch = int(job.experiment.checkpoints[-1]), job.experiment.batch
    if batch and job.experiment.sums_runs:  # a decision costs about as much as three runs
        decisions = min(steps / batch.runs, math.log(steps / designs) / math.log1p(batch.fraction or 1e-12))
        steps = 3 * (int(decisions) + len(job.experiment.checkpoints) + 1)
    return block, block * designs * steps


def even_spans(job: Job, start: int, stop: int, workers: int) -> Iterator[Span]:
    """Whole blocks: enough to hide the cost of a task, few enough to even out the workers."""
    block, work = _block_and_work(job)
    size = block * max(1, min(_MOST_WORK // work, (stop - start) // (16 * workers * block)))
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def fixed_spans(job: Job, start: int, stop: int) -> Iterator[Span]:
    """Spans whose ends depend on the job alone. They grow by about 3% of the replications before them."""
    (block, work), end = _block_and_work(job), 0
    while start < stop:
        end += block * max(1, min(4, _LEAST_WORK // work), min(_MOST_WORK // work, end // (32 * block)))
        if end > start:
            yield start, (start := min(end, stop))


class Runner:
    """Runs tasks, and keeps the time. With no executor, threads of this process share the local devices."""

    def __init__(self, executor: Any, workers: int) -> None:
        self.executor, self.workers = executor, workers
        self._clock, self._compiling = time.perf_counter(), 0.0

    def results(self, job: Job, summarise: Callable[..., Outcome], spans: Iterable[Span]) -> Generator[Outcome]:
        """Yield each span's sums. Only a few tasks per worker are out at a time, so memory stays flat."""
        executor, compiled = self.executor, 0.0
        waiting: collections.deque[Any] = collections.deque()
        with contextlib.ExitStack() as stack:
            if executor is None:
                executor = stack.enter_context(ThreadPoolExecutor(self.workers))
                with jax.enable_x64(True):
                    self._compiling += sum(prepare(job, device)[2] for device in range(jax.local_device_count()))
            stack.callback(lambda: [future.cancel() for future in waiting])
            submissions = (
                executor.submit(run_task, job, summarise, *span, number) for number, span in enumerate(spans)
            )
            waiting.extend(itertools.islice(submissions, 3 * self.workers))
            while waiting:
                outcome, compile_seconds = waiting.popleft().result()
                waiting.extend(itertools.islice(submissions, 1))
                self._compiling += max(0, compile_seconds - compiled)  # workers compile side by side
                compiled = max(compiled, compile_seconds)
                yield outcome

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Count this block's time as compilation."""
        began = time.perf_counter()
        yield
        self._compiling += time.perf_counter() - began

    def lap(self) -> tuple[float, float]:
        """The seconds of running and of compiling since the last call, or since this runner was made."""
        elapsed = time.perf_counter() - self._clock
        compiling = min(self._compiling, elapsed)
        self._clock, self._compiling = self._clock + elapsed, self._compiling - compiling
        return elapsed - compiling, compiling
