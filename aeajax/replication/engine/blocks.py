"""Compiled blocks of replications, on a worker's device."""

import bisect
import contextlib
import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.blas import one_thread
from aeajax._numerics.moments import Moments
from aeajax._numerics.settings import usable_devices
from aeajax._random.streams import Stream
from aeajax.replication.engine.drawing import Drawn, drawer, refusal
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.grades import graded, loss_terms, outcomes_of, unit_of
from aeajax.replication.engine.jobs import Job
from aeajax.replication.engine.paths import Ending, SamplePath, is_sound, run
from aeajax.replication.engine.programs import compiled_for
from aeajax.replication.engine.sizes import block_size

Sums = TypeVar("Sums")
# Given a worker, it compiles what it needs, and returns what sums up a block: given its first replication and some
# ends, the sums of each piece up to the next end. The sums of one piece are joined to the next one's by their `then`.
Summary = Callable[["Worker"], Callable[[int, list[int]], list[Sums]]]
_UNSOUND, _NOT_FINITE, _NOT_VALID = 1, 2, 3


class Span(NamedTuple):
    """A task's replications, from `start` to the last of the `ends`. They are summed up in pieces, to each end.

    Attributes:
        length: The replications that an accelerator's blocks are to be sized for.
        pieces: The most ends that its programs are to allow for. Spans that share both share their programs.
    """

    start: int
    ends: tuple[int, ...]
    length: int
    pieces: int = 1

    @classmethod
    def of(cls, start: int, stop: int) -> "Span":
        return cls(start, (stop,), stop - start)


def slices(first: int, ends: list[int]) -> list[slice]:
    """The pieces of a block that begins with replication `first`."""
    return [slice(begin - first, end - first) for begin, end in itertools.pairwise([first, *ends])]


class Block(NamedTuple):
    """What a block of replications returns. The arrays stay on the device until they are read."""

    fault: Array  # 0, or the worst that befell a replication
    answers: Array  # [C, ..., R]; with a prior, their grades [C, R]
    counts: Array  # [C, K, pieces] summed over each piece's replications
    stops: tuple[Array, ...]  # with a goal: whether each replication is certified, and its runs [C, R]
    moments: Moments | None  # with a source of the job's own, those of all outputs [C, (1 + L) K, R]
    losses: Array | None = None  # with a prior, each piece's sums of `loss_terms` and its largest [5, C, pieces]


def run_block(
    size: int, experiment: Experiment, root: Array, source: Any, start: Array, ends: Array, drawn: Drawn | None = None
) -> Block:
    """Run `size` replications from number `start`, of which those below the last of the `ends` [pieces] count."""
    numbers = start + jnp.arange(size, dtype=start.dtype)
    counted = numbers < ends[-1]
    example = experiment.problem
    experiment = experiment if drawn is None else experiment._replace(problem=drawn.of_block(example, start, size))
    experiment = experiment if source is None else experiment._replace(source=source)

    def by_piece(values: Array, largest: bool = False) -> Array:
        """The sum or the largest of some values [..., R] in each piece [..., pieces]."""
        values = jnp.where(jax.lax.broadcast_to_rank(counted, values.ndim), values, 0)
        if len(ends) == 1:
            return (jnp.max if largest else jnp.sum)(values, -1, keepdims=True)
        pieces = jnp.searchsorted(ends, numbers, "right", method="compare_all")
        reduce = jax.ops.segment_max if largest else jax.ops.segment_sum
        return reduce(values.T, pieces, len(ends), indices_are_sorted=True).T

    def record(path: SamplePath, moments: Moments, ending: Ending) -> Block:
        unsound = jnp.where(is_sound(experiment, path, ending), 0, _UNSOUND)
        fault = jnp.where(counted, jnp.where(jnp.isfinite(moments.mean).all(0), unsound, _NOT_FINITE), 0)
        counts = jnp.where(counted[None], path.counts, 0).astype(jnp.int64)
        stops = () if ending.certified is None else (ending.certified, counts.sum(0))
        return Block(fault.max(), path.selected, by_piece(counts), stops, None if source is None else moments)

    block = run(experiment, Stream.numbered(root, numbers), record)
    if experiment.prior is None:
        return block
    grades, losses, is_valid = graded(experiment, block.answers)
    terms = by_piece(loss_terms(losses, unit_of(example))).reshape(4, len(losses), -1)
    fault = jnp.where((counted & ~is_valid).any(), _NOT_VALID, block.fault)
    largest = by_piece(losses, largest=True)[None].astype(float)
    return block._replace(fault=fault, answers=grades, losses=jnp.concatenate([terms, largest]))


def platform_of(device_number: int = 0) -> str:
    """The platform of a local device."""
    return _device(device_number).platform


def _device(number: int) -> Any:
    devices = usable_devices()
    return devices[number % len(devices)]


class Worker:
    """A task's device, and the size of its blocks. It needs the job's `context`."""

    def __init__(self, job: Job, span: Span, device_number: int) -> None:
        self.job, self.compile_seconds, self._pieces = job, 0.0, span.pieces
        self.device, self.platform = _device(device_number), platform_of(device_number)
        self.experiment = job.experiment_here.on(self.platform)
        self.size = job.block_size or block_size(self.experiment, self.platform, span.length, job.source is not None)

    def compiled(self, f: Callable[..., Any], fixed: tuple[Any, ...], like: tuple[Any, ...], call: str | None) -> Any:
        """`f(size, *fixed, *others)` as a function of the others, which are `like` these; and what it returns."""
        began = time.perf_counter()
        program = compiled_for(self.device, f, self.size, (*fixed, *like), call)
        self.compile_seconds += seconds if (seconds := time.perf_counter() - began) > 0.01 else 0
        leaves = jax.device_put(jax.tree.leaves(fixed), self.device)
        return lambda *others: program(*leaves, *jax.tree.leaves(others)), program.out_info

    def blocks(self, source: Any = None) -> Callable[[Any, int, list[int]], tuple[np.ndarray, Block]]:
        """What runs a block from a source like this, and gives its outcomes [C, R] too."""
        job, experiment, span = self.job, self.experiment, (np.uint32(0), np.zeros(self._pieces, np.uint32))
        draw, like = drawer(self)
        if prior := experiment.prior:
            experiment = experiment._replace(prior=prior._replace(draw=None))  # so one program serves all priors
        call = job.call if experiment.runs_user_code else None
        program, _ = self.compiled(run_block, (experiment, job.root), (source, *span, like), call)

        def checked(source: Any, first: int, ends: list[int]) -> tuple[np.ndarray, Block]:
            start, padded = np.uint32(first), np.array(ends + ends[-1:] * (self._pieces - len(ends)), np.uint32)
            block = program(source, start, padded, drawn := draw(first))
            if (fault := np.asarray(block.fault).max()) == _NOT_VALID:
                assert drawn is not None
                raise refusal(drawn.of_block(experiment.problem, start, self.size), range(first, ends[-1]))
            if fault == _NOT_FINITE:
                raise InputError(
                    "a run was NaN, infinite, or outside the family's range or bounds; check the sampler and the means"
                )
            if fault:
                raise experiment.rule.no_design(job.name, len(experiment.problem.means))
            answers = np.asarray(block.answers)[..., : ends[-1] - first]
            return answers if experiment.prior else outcomes_of(experiment.problem, answers, experiment.goal), block

        return checked


def run_task(job: Job, summary: Summary[Any], span: Span, device_number: int) -> tuple[list[Any], float]:
    """The sums of each piece of the span, and the seconds spent compiling."""
    with job.context(), one_thread() if job.experiment.fits_surfaces else contextlib.nullcontext():
        worker, totals = Worker(job, span, device_number), dict[int, Any]()
        summarise = summary(worker)
        for first in range(span.start, span.ends[-1], worker.size):
            stop = min(first + worker.size, span.ends[-1])
            ends = [*(end for end in span.ends if first < end < stop), stop]
            for end, sums in zip(ends, summarise(first, ends), strict=True):
                piece = bisect.bisect_left(span.ends, end)
                totals[piece] = totals[piece].then(sums) if piece in totals else sums
    return list(totals.values()), worker.compile_seconds
