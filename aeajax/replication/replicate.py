"""`replicate`: one replication as a pure function of its key."""

import functools
import warnings
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._numerics.derivatives import as_value_of, watching
from aeajax._numerics.pytree import is_traced
from aeajax._numerics.tracing import lifted
from aeajax._random.streams import Stream
from aeajax.evidence.goal import checked_goal
from aeajax.policies.protocol import Policy
from aeajax.problem import Problem
from aeajax.replication.engine.experiment import Experiment, plan
from aeajax.replication.engine.float32 import as_jax_has_it
from aeajax.replication.engine.paths import SamplePath, spoilt_unless
from aeajax.replication.engine.sweeps import paths, plain_paths
from aeajax.sources import Sampler
from aeajax.theory.inputs import is_in_range


def _warn() -> None:
    warnings.warn(
        "a derivative through replicate holds the policy's choices and the selection fixed, so it is not that of "
        "PICS, of the opportunity cost or of any other mean over replications; use adaptive_pics for the problem or a "
        "sampling_policy, and relaxed_loss for a target",
        RuntimeWarning,
        stacklevel=2,
    )


def _differentiable_paths(experiment: Experiment, problem: Problem, stream: Stream) -> SamplePath:
    one = functools.partial(plain_paths, experiment)
    first = jax.tree.map(lambda word: jax.ShapeDtypeStruct((), word.dtype), stream)
    read, reading = lifted(one, problem, first) if experiment.runs_user_code else ([], lambda _, *given: one(*given))
    if not is_traced(read, problem):
        return paths(experiment, problem, stream)
    arrays, structure = jax.tree.flatten((read, problem, stream))

    def plainly(*arrays: Array) -> SamplePath:
        each = jax.vmap(reading, (None, None, 0), SamplePath(None, -1, -1, -1))  # type: ignore[arg-type]
        return (each if stream.shape else reading)(*jax.tree.unflatten(structure, arrays))

    if read or is_traced(problem._question, problem.factors):
        path = plainly(*lax.stop_gradient(arrays))
    else:
        path = paths(experiment, lax.stop_gradient(problem), stream)
    means = watching(path.means, arrays, _warn)
    return path._replace(means=as_value_of(lambda *arrays: plainly(*arrays).means, means, *arrays))


def replicate(
    problem: Problem,
    policy: str | Policy,
    key: Array,
    budget: int,
    *,
    checkpoints: int | Sequence[int] = 1,
    sampler: Sampler | None = None,
    hide_variances: bool = False,
    correlation: float | None = None,
    shared_noise: bool = False,
    tolerance: float | Sequence[float] | None = None,
    confidence: float | None = None,
    batch: int | str = 1,
) -> SamplePath:
    """Run one replication as a pure function of `key`; `jax.vmap` over keys runs many.

    An array of R keys does the same, with the replications on a last axis. Either way, and under `vmap` over problems
    or a policy's options, they run in the blocks that `compare` uses. The other arguments are those of `compare`. It
    computes in the dtype that JAX gives the means.

    A derivative is that of the sample means with the policy's choices held fixed, and comes with a warning. For the
    slope of PICS, use `adaptive_pics`; to train a target, `relaxed_loss`.

    It raises `InputError` if that is float32 where `compare` would refuse it, or if a policy names no design from 0
    to K - 1. Where a JAX transformation hides this, or a mean or a parameter that is out of range, the path has NaN
    counts and means and selects -1 instead.

    Returns:
        `.spent` [C], `.selected` [C], `.counts` [C, K] and `.means` [C, K] at the C checkpoints.

    >>> import aeajax, jax
    >>> path = replicate(aeajax.instance("G1").problem, "aea", jax.random.key(0), budget=200)
    >>> int(path.counts[-1].sum())
    200
    """
    noise = {"sampler": sampler, "shared_noise": shared_noise, "correlation": correlation}
    goal = checked_goal(confidence, tolerance)
    policy, experiment = plan(
        problem, policy, budget, checkpoints, goal, hide_variances=hide_variances, batch=batch, **noise
    )
    stream = Stream.of(key)
    if len(stream.shape) > 1:
        raise InputError(f"key has shape {stream.shape}; pass one key or a flat array of keys")
    problem, sound = as_jax_has_it(experiment.problem, int(experiment.checkpoints[-1]))
    if is_traced(rule := experiment.rule):
        stream, experiment = watching(stream, rule, _warn), experiment._replace(rule=lax.stop_gradient(rule))
        sound = sound & experiment.rule.is_in_range(len(problem.means))
    path = _differentiable_paths(experiment, problem, stream)
    sound = sound & is_in_range(lax.stop_gradient(problem)) if is_traced(problem) else sound
    path = spoilt_unless(sound, path) if is_traced(sound) else path
    if not is_traced(path) and np.any(np.asarray(path.selected) < 0):
        raise experiment.rule.no_design(policy.name, len(problem.means))
    return path
