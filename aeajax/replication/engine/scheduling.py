"""Hands spans of replications to an executor, and takes their results back in order."""

import collections
import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

from aeajax.replication.engine import blocks
from aeajax.replication.engine.blocks import Span, Summary, Sums, Worker, run_task
from aeajax.replication.engine.jobs import Job
from aeajax.replication.engine.sizes import even_part, largest_block
from aeajax.replication.engine.threads import Threads

Task = tuple[Job, Summary[Any], Span]
# Designs x steps x replications in one task: from what hides the cost of a task, to a few tenths
# of a second of AEA on one core.
_LEAST_WORK, _MOST_WORK = 2 * 10**6, 10**8
_FITTING = 50_000  # the work of a step under a surface, in designs
_LEAST_ACCELERATED = 2048  # replications; fewer would leave most of a device idle
_MOST_PIECES = 64  # of an accelerator's task


def _block_and_work(job: Job) -> tuple[int, int]:
    designs = len(job.experiment.problem.means)
    block = job.block_size or largest_block(job.experiment, "cpu")
    steps, batch = int(job.experiment.checkpoints[-1]), job.experiment.batch
    if batch and job.experiment.sums_runs:  # a decision costs about as much as three runs
        decisions = min(steps / batch.runs, math.log(steps / designs) / math.log1p(batch.fraction or 1e-12))
        steps = 3 * (int(decisions) + len(job.experiment.checkpoints) + 1)
    return block, block * (designs + _FITTING * job.experiment.fits_surfaces) * steps


def stopping_points(job: Job, start: int, stop: int) -> Iterator[int]:
    """The numbers of replications at which decisions are taken. They depend on the job alone, and grow by about 3%."""
    (block, work), end = _block_and_work(job), 0
    while start < stop:
        end += block * max(1, min(4, _LEAST_WORK // work), min(_MOST_WORK // work, end // (32 * block)))
        if end > start:
            yield (start := min(end, stop))


def _gathered(start: int, ends: Iterator[int], most: int) -> Iterator[Span]:
    """Spans of several of these ends. An accelerator compiles for each length, so they grow fourfold at times."""
    following = next(ends, None)
    while following is not None:
        length = min(most, _LEAST_ACCELERATED * 4 ** (max(1, start // _LEAST_ACCELERATED).bit_length() - 1 >> 1))
        own = [following]
        while (following := next(ends, None)) and following - start <= length and len(own) < _MOST_PIECES:
            own.append(following)
        is_full = 10 * (own[-1] - start) > 9 * length
        yield Span(
            start, tuple(own), length if is_full and own[-1] - start <= length else own[-1] - start, _MOST_PIECES
        )
        start = own[-1]


class Runner:
    """Runs tasks, and keeps the time. With no executor, threads of this process share the local devices."""

    def __init__(self, executor: Any, workers: int) -> None:
        self.executor, self.workers = executor, workers
        self._clock, self._compiling = time.perf_counter(), 0.0
        self._own_platform = blocks.platform_of() if executor is None else None  # as the caller's thread sees it

    @functools.cached_property
    def _platform(self) -> str:
        """That of the workers. If some have an accelerator, tasks are to suit those."""
        if self._own_platform:
            return self._own_platform
        asked = [self.executor.submit(blocks.platform_of, number) for number in range(self.workers)]
        return max({answer.result() for answer in asked}, key=lambda platform: platform != "cpu")

    def _accelerated_block(self, job: Job) -> int | None:
        """The largest, if an accelerator is to size its blocks by the spans."""
        return None if job.block_size or self._platform == "cpu" else largest_block(job.experiment, self._platform)

    def even_spans(self, job: Job, start: int, stop: int) -> Iterator[Span]:
        """Whole blocks: enough to hide the cost of a task, few enough to even out the workers."""
        if most := self._accelerated_block(job):
            size = even_part(math.ceil((stop - start) / self.workers), most)
        else:
            block, work = _block_and_work(job)
            size = block * max(1, min(_MOST_WORK // work, (stop - start) // (16 * self.workers * block)))
        return (Span.of(first, min(first + size, stop)) for first in range(start, stop, size))

    def fixed_spans(self, job: Job, start: int, stop: int) -> Iterator[Span]:
        """Spans that end at the `stopping_points`, on any platform: one in each task, or on an accelerator, many."""
        ends = stopping_points(job, start, stop)
        if most := self._accelerated_block(job):
            return _gathered(start, ends, most)
        return itertools.starmap(Span.of, itertools.pairwise(itertools.chain([start], ends)))

    def compile(self, tasks: Iterable[Callable[[], Task]]) -> list[float]:
        """Compile for such tasks side by side, if they will run here. Returns each one's part of the seconds."""

        def seconds(job: Job, summary: Summary[Any], span: Span) -> float:
            with job.context():
                summary(worker := Worker(job, span, 0))
            return worker.compile_seconds

        began, tasks = time.perf_counter(), list(tasks)
        if self.executor is not None:
            return [0.0] * len(tasks)
        with Threads(self.workers) as pool:
            each = list(pool.map(lambda task: seconds(*task()), tasks))
        return [(time.perf_counter() - began) * part / sum(each) if part else 0.0 for part in each]

    def results(self, job: Job, summary: Summary[Sums], spans: Iterable[Span]) -> Generator[Sums]:
        """Yield the sums of each piece of the spans. Few tasks are out at a time, so memory stays flat."""
        executor, compiled = self.executor, 0.0
        waiting: collections.deque[Any] = collections.deque()
        with contextlib.ExitStack() as stack:
            if executor is None:
                executor = stack.enter_context(Threads(self.workers))
            stack.callback(lambda: [future.cancel() for future in waiting])
            submissions = (executor.submit(run_task, job, summary, span, number) for number, span in enumerate(spans))
            waiting.extend(itertools.islice(submissions, 3 * self.workers))
            while waiting:
                pieces, compile_seconds = waiting.popleft().result()
                waiting.extend(itertools.islice(submissions, 1))
                self._compiling += max(0, compile_seconds - compiled)  # workers compile side by side
                compiled = max(compiled, compile_seconds)
                yield from pieces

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
