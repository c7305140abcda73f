"""The tuned path: compiled blocks of replications, and the whole-number tallies they yield."""

import dataclasses
import functools
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.tracing import Trace, compiled_once
from aeajax._random.streams import Stream
from aeajax.policies.protocol import no_design
from aeajax.replication.digests import check_unchanged
from aeajax.replication.engine import SamplePath, run
from aeajax.replication.experiment import Experiment
from aeajax.replication.outcomes import losses, outcomes

KEPT_FAILURES = 100

# None of these is stable API, so they are probed. docs/speed.md says what each is worth.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The first would undo `axis.stored` before fusion; the second hands loops of microseconds to other threads.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
_compiling = threading.Lock()


class Tally(NamedTuple):
    """Consecutive replications, summed. Sums of whole numbers do not depend on how they are split."""

    replications: int
    selections: np.ndarray  # [C, outcomes] how often each occurred; for the single best, they are the designs
    counts: np.ndarray  # [C, K] the runs that each design had
    failures: np.ndarray  # the numbers of the first replications that ended in a wrong selection
    certified: np.ndarray | None = None  # with a goal: [C, outcomes] how often each was certified,
    run_squares: np.ndarray | None = None  # and [C] the sum of the squares of the replications' runs

    @classmethod
    def empty(cls, experiment: Experiment) -> "Tally":
        problem, marks = experiment.problem, len(experiment.checkpoints)
        zeros, counts = (np.zeros((marks, len(each)), np.int64) for each in (losses(problem), problem.means))
        stops = () if experiment.goal is None else (zeros, np.zeros(marks))
        return cls(0, zeros, counts, np.zeros(0, np.int64), *stops)

    def then(self, later: "Tally") -> "Tally":
        """This tally followed by the next."""
        return Tally(
            self.replications + later.replications,
            self.selections + later.selections,
            self.counts + later.counts,
            np.concatenate([self.failures, later.failures])[:KEPT_FAILURES],
            *(ours + theirs for ours, theirs in zip(self[4:], later[4:], strict=True) if ours is not None),
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """An experiment with the root of its random streams: all that a worker needs."""

    experiment: Experiment
    root: np.ndarray  # two uint32 words
    block_size: int | None
    digests: tuple[str, ...]  # of the user's code when the job was made
    kernel: Callable[..., Any] | None = None  # in the place of `run_block`
    extra: tuple[Any, ...] = ()  # its arguments after the root
    call: str = dataclasses.field(default_factory=secrets.token_hex)  # a user's code is traced once in each call

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross processes by cloudpickle, which carries lambdas, and arrive as the same object
        every time, so that a worker compiles once."""
        return _restore, (self._pickled,)

    @functools.cached_property
    def checked(self) -> Experiment:
        """The experiment, if its code is what the caller has. A worker may have imported other code by that name."""
        check_unchanged(self.experiment, self.digests)
        return self.experiment

    @functools.cached_property
    def _pickled(self) -> bytes:
        fields = [getattr(self, field.name) for field in dataclasses.fields(self)]
        return cloudpickle.dumps(fields)


@functools.lru_cache(maxsize=16)
def _restore(pickled: bytes) -> Job:
    return Job(*cloudpickle.loads(pickled))


def default_block_size(designs: int, platform: str, pairs: bool = False) -> int:
    """On a CPU, a block that stays in cache; on an accelerator, one that fills the device."""
    most, entries = (128 if designs <= 256 else 32, 2**19) if platform == "cpu" else (2**16, 2**23)
    return min(most, 1 << max(1, entries // designs ** (1 + pairs)).bit_length() - 1)


def block_size(job: Job, platform: str) -> int:
    """The replications in one of the job's blocks."""
    experiment = job.experiment
    designs = len(experiment.problem.means) * (1 if experiment.keeps_pairs else experiment.problem.top)
    return job.block_size or default_block_size(designs, platform, experiment.keeps_pairs)


def streams(root: Array, numbers: Array) -> Stream:
    """The streams of the replications with these numbers."""
    return Stream.of(jax.random.wrap_key_data(root, impl="threefry2x32")).fork(numbers)


def run_block(size: int, experiment: Experiment, root: Array, start: Array, stop: Array) -> tuple[Any, ...]:
    """Run `size` replications from number `start`, and count those below `stop`.

    Returns the selections [C, ..., size], the summed counts [C, K] and whether all means are finite [C];
    with a goal, also whether each replication is certified, and its runs [C, size].
    """
    numbers = start + jnp.arange(size, dtype=start.dtype)
    counted = (numbers < stop)[None]

    def record(path: SamplePath, _: Array, stopped: Array | None) -> tuple[Any, ...]:
        counts = jnp.where(counted, path.counts, 0).astype(jnp.int64).sum(1)
        stops = () if stopped is None else (stopped, path.counts.astype(jnp.int64).sum(0))
        return path.selected, counts, jnp.all(jnp.isfinite(path.means) | ~counted), *stops

    return run(experiment, streams(root, numbers), record)


@functools.cache
def compiler_options(device: Any) -> dict[str, Any]:
    def accepted(options: dict[str, Any]) -> bool:
        probe = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1) * 2, compiler_options=options)
        try:
            return bool(probe(jax.device_put(np.float32(1), device)).item() == 4)
        except jax.errors.JaxRuntimeError:
            return False

    if device.platform != "cpu":
        return {}
    if accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if accepted({name: value})}


def _build(trace: Callable[..., Any], device: Any, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> Callable[..., Any]:
    return jax.jit(trace, compiler_options=compiler_options(device)).lower(*shapes).compile()


@functools.lru_cache(maxsize=256)
def _compile(
    kernel: Callable[..., Any], size: int, device: Any, structure: Any, shapes: Any, call: str | None
) -> Callable[..., Any]:
    block, arguments = functools.partial(kernel, size), jax.tree.unflatten(structure, shapes)
    if call is None:
        return _build(lambda *leaves: block(*jax.tree.unflatten(structure, leaves)), device, shapes)
    return compiled_once(Trace.of(block, *arguments), functools.partial(_build, device=device, shapes=shapes), device)


def prepare(job: Job, device_number: int) -> tuple[Callable[[int, int], Any], int, float]:
    """The compiled block on one local device, its size, and the seconds spent compiling it."""
    devices = jax.local_devices()
    device = devices[device_number % len(devices)]
    size = block_size(job, device.platform)
    began = time.perf_counter()
    with _compiling:
        inputs = jax.device_put((job.checked, job.root, *job.extra, np.uint32(0), np.uint32(0)), device)
        leaves, structure = jax.tree.flatten(inputs)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=leaf.sharding) for leaf in leaves)
        misses, call = _compile.cache_info().misses, job.call if job.experiment.runs_user_code else None
        compiled = _compile(job.kernel or run_block, size, device, structure, shapes, call)
        fresh = _compile.cache_info().misses > misses
    seconds = time.perf_counter() - began if fresh else 0.0
    return lambda start, stop: compiled(*leaves[:-2], np.uint32(start), np.uint32(stop)), size, seconds


def check_block(experiment: Experiment, finite: np.ndarray, spent: int, replications: int) -> None:
    """Raise unless all means are `finite` and the replications `spent` their budgets."""
    if not finite.all():
        raise InputError("a run was NaN, infinite or outside the family's range; check the sampler and the means")
    if spent != replications * int(experiment.checkpoints[-1]):
        raise no_design(experiment.policy, len(experiment.problem.means))


def _tally(
    experiment: Experiment, start: int, counts: np.ndarray, finite: np.ndarray, selected: np.ndarray, *stops: np.ndarray
) -> Tally:
    selected, loss = outcomes(experiment.problem, selected), losses(experiment.problem)
    checkpoints, replications = selected.shape
    if stops:
        certified, runs = stops
        spenders = ~certified[-1] & (not experiment.screens)
        check_block(experiment, finite, runs[-1, spenders].sum(), spenders.sum())
    else:
        check_block(experiment, finite, counts[-1].sum(), replications)
    cells = selected + len(loss) * np.arange(checkpoints)[:, None]

    def count(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), minlength=checkpoints * len(loss)).reshape(checkpoints, -1)

    failures = start + np.flatnonzero(loss[selected[-1]] > 0)
    stopping = (count(cells[certified]), (runs.astype(float) ** 2).sum(1)) if stops else ()
    return Tally(replications, count(cells), counts, failures[:KEPT_FAILURES], *stopping)


def run_task(job: Job, start: int, stop: int, device_number: int) -> tuple[Tally, float]:
    """Tally replications start to stop - 1. Also returns the seconds spent compiling."""
    with jax.enable_x64(True):
        block, size, compile_seconds = prepare(job, device_number)

        def tally_from(first: int) -> Tally:
            selected, counts, finite, *stops = map(np.asarray, block(first, stop))
            return _tally(job.experiment, first, counts, finite, *(a[..., : stop - first] for a in (selected, *stops)))

        return functools.reduce(Tally.then, map(tally_from, range(start, stop, size))), compile_seconds
