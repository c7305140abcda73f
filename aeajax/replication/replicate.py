"""`replicate`: one replication as a pure function of its key."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.pytree import cast, is_traced
from aeajax._random.streams import Stream
from aeajax.evidence.goal import checked_goal
from aeajax.policies.protocol import Policy
from aeajax.problem import Problem
from aeajax.replication.engine.experiment import plan
from aeajax.replication.engine.float32 import suits_float32
from aeajax.replication.engine.paths import SamplePath, paths, spoilt_unless
from aeajax.sources import Sampler

_FLOAT64 = 'call jax.config.update("jax_enable_x64", True) first, and give the means in float64'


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
    tolerance: float | None = None,
    confidence: float | None = None,
    batch: int | str = 1,
) -> SamplePath:
    """Run one replication as a pure function of `key`; `jax.vmap` over keys runs many.

    An array of R keys runs them in the faster layout that `compare` uses, with the same results.
    The other arguments are those of `compare`. It computes in the dtype that JAX gives the means.

    It raises `InputError` if that is float32 where `compare` would refuse it, or if a policy names no design from 0
    to K - 1. Where a JAX transformation hides this, the path has NaN counts and means and selects -1 instead.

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
    problem, dtype = experiment.problem, jnp.result_type(problem.means)
    sound = dtype == np.float64 or suits_float32(problem, int(experiment.checkpoints[-1]), _FLOAT64)
    path = paths(experiment._replace(problem=cast(problem, dtype)), stream)
    path = spoilt_unless(sound, path) if is_traced(sound) else path
    if not is_traced(path) and np.any(np.asarray(path.selected) < 0):
        raise experiment.rule.no_design(policy.name, len(problem.means))
    return path
