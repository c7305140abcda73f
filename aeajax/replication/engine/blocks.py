"""The tuned path: compiled blocks of replications."""

import dataclasses
import functools
import hashlib
import math
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.tracing import Trace, compiled_once
from aeajax._random.streams import Stream
from aeajax.policies.names import is_named
from aeajax.policies.protocol import Policy
from aeajax.replication.engine.digests import all_digests, undecided
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.paths import SamplePath, is_sound, run

# None of these is stable API, so they are probed. docs/speed.md says what each is worth.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The first would undo `axis.stored` before fusion; the second hands loops of microseconds to other threads.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
_compiling = threading.Lock()


def root_of(name: bytes) -> np.ndarray:
    """The two words from which the replications of this name fork."""
    return np.frombuffer(hashlib.sha256(name).digest()[:8], "<u4")


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """An experiment with the root of its random streams: all that a worker needs.

    Attributes:
        digests: Of the user's code when the job was made.
        recorder: Says what a block draws from, and what it keeps: `Counting` or `Weighing`.
    """

    name: str
    experiment: Experiment
    root: np.ndarray
    block_size: int | None
    digests: tuple[str, ...]
    recorder: Any
    call: str = dataclasses.field(default_factory=secrets.token_hex)  # a user's code is traced once in each call

    @classmethod
    def of(cls, policy: Policy, experiment: Experiment, seed: int, block_size: int | None, recorder: Any) -> "Job":
        root = root_of(f"{seed}/{'' if experiment.same_runs else policy.name}".encode())
        return cls(policy.name, experiment, root, block_size, all_digests(experiment, is_named(policy)), recorder)

    def unchanged(self) -> Experiment:
        """The experiment, if the user's code still is what the caller had."""
        experiment, digests = self.experiment, self.digests
        if experiment.runs_user_code and not undecided(digests, all_digests(experiment, not digests[0])):
            raise InputError(
                f"policy {self.name!r}, the sampler or the family is not what compare was called with: something "
                "that it reads has been edited, or differs in a worker. Call compare again, with fresh workers"
            )
        return experiment

    experiment_here = functools.cached_property(unchanged)  # a worker may have imported other code

    @functools.cached_property
    def losses(self) -> np.ndarray:
        return self.experiment.question.losses(self.experiment.problem)

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross processes by cloudpickle, which carries lambdas, and arrive as the same object
        every time, so that a worker compiles once."""
        return _restore, (self._pickled,)

    @functools.cached_property
    def _pickled(self) -> bytes:
        return cloudpickle.dumps([getattr(self, field.name) for field in dataclasses.fields(self)])


@functools.lru_cache(maxsize=16)
def _restore(pickled: bytes) -> Job:
    return Job(*cloudpickle.loads(pickled))


def default_block_size(designs: int, platform: str, pairs: bool = False) -> int:
    """On a CPU, a block that stays in cache; on an accelerator, one that fills the device."""
    most, entries = (128 if designs <= 256 else 32, 2**19) if platform == "cpu" else (2**16, 2**23)
    return min(most, 1 << max(1, entries // designs ** (1 + pairs)).bit_length() - 1)


def block_size(job: Job, platform: str) -> int:
    """The replications in one of the job's blocks."""
    experiment, designs = job.experiment, len(job.experiment.problem.means)
    width = designs if experiment.keeps_pairs else math.prod(experiment.question.shape(designs))
    return job.block_size or default_block_size(width, platform, experiment.keeps_pairs)


def streams(root: Array, numbers: Array) -> Stream:
    """The streams of the replications with these numbers."""
    return Stream.of(jax.random.wrap_key_data(root, impl="threefry2x32")).fork(numbers)


def run_block(size: int, experiment: Experiment, recorder: Any, root: Array, start: Array, stop: Array) -> Any:
    """Run `size` replications from number `start`, of which those below `stop` count.

    At each checkpoint it has whether their means are finite and their paths sound, their answers
    [C, ..., size], and what the recorder keeps.
    """
    numbers = start + jnp.arange(size, dtype=start.dtype)
    stream, counted = streams(root, numbers), numbers < stop
    experiment, keep = recorder.prepared(experiment, stream, counted)

    def record(path: SamplePath, squares: Array, stopped: Array | None) -> Any:
        checks = jnp.isfinite(path.means).all(0), is_sound(experiment, path, stopped)
        return [check | ~counted for check in checks], path.selected, keep(path, squares, stopped)

    return run(experiment, stream, record)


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


@functools.lru_cache(maxsize=256)
def _compile(size: int, device: Any, structure: Any, shapes: Any, call: str | None) -> Callable[..., Any]:
    def block(*leaves: Array) -> Any:
        return run_block(size, *jax.tree.unflatten(structure, leaves))

    def build(program: Callable[..., Any]) -> Callable[..., Any]:
        return jax.jit(program, compiler_options=compiler_options(device)).lower(*shapes).compile()

    return build(block) if call is None else compiled_once(Trace.of(block, *shapes), build, device)


def prepare(job: Job, device_number: int) -> tuple[Callable[[int, int], Any], int, float]:
    """The compiled block on one local device, its size, and the seconds spent compiling it."""
    devices = jax.local_devices()
    device = devices[device_number % len(devices)]
    size = block_size(job, device.platform)
    began = time.perf_counter()
    with _compiling:
        inputs = job.experiment_here, job.recorder, job.root, np.uint32(0), np.uint32(0)
        leaves, structure = jax.tree.flatten(jax.device_put(inputs, device))
        shapes = tuple(
            jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding, weak_type=x.weak_type) for x in leaves
        )
        misses = _compile.cache_info().misses
        compiled = _compile(size, device, structure, shapes, job.call if job.experiment.runs_user_code else None)
        fresh = _compile.cache_info().misses > misses
    seconds = time.perf_counter() - began if fresh else 0.0
    return lambda start, stop: compiled(*leaves[:-2], np.uint32(start), np.uint32(stop)), size, seconds


def run_task(job: Job, summarise: Callable[..., Any], start: int, stop: int, device_number: int) -> tuple[Any, float]:
    """Sum up replications start to stop - 1. Also returns the seconds spent compiling.

    `summarise(job, first, outcomes [C, R], kept)` gives a block's sums, which `then` joins to the next one's.
    """
    experiment, total = job.experiment, None
    with jax.enable_x64(True):
        block, size, compile_seconds = prepare(job, device_number)
        for first in range(start, stop, size):
            (finite, sound), answers, kept = jax.tree.map(np.asarray, block(first, stop))
            if not finite.all():
                raise InputError(
                    "a run was NaN, infinite or outside the family's range; check the sampler and the means"
                )
            if not sound.all():
                raise experiment.rule.no_design(job.name, len(experiment.problem.means))
            outcomes = experiment.question.outcomes(experiment.problem, answers[..., : stop - first])
            sums = summarise(job, first, outcomes, kept)
            total = sums if total is None else total.then(sums)
    return total, compile_seconds
