"""A replication's runs, as a pure function of its stream."""

from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics import axis
from aeajax._random.streams import Stream
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.replication.experiment import Experiment, reads_squares

# The first counter of a replication's stream: a design's index for its runs, or one of these.
DECISIONS, TIES, PROPOSAL, _SHARED = (np.uint32(2**32 - n) for n in (1, 2, 3, 4))


class Source(Protocol):
    """Draws runs in the place of the problem's family."""

    def sample(self, stream: Stream, design: Array, count: Array) -> Array: ...

    def law(self) -> tuple[Family, Array]:
        """The family and means [K, R] of the runs that are drawn as sums."""
        ...


def observation(
    experiment: Experiment, stream: Stream, design: Array, count: Array, source: Source | None = None
) -> Array:
    """The run of `design` that follows its first `count`. It is the same under every policy."""
    problem, number = experiment.problem, count.astype(jnp.int32)
    common = stream.fork(_SHARED, number) if experiment.common else stream
    stream = common if experiment.shared_noise else stream.fork(design, number)
    if source is not None:
        return source.sample(stream, design, count)
    family = axis.take(problem.family.at(problem.means), design)
    if experiment.correlation is not None:
        mean, rho = axis.take(problem.means, design), jnp.asarray(experiment.correlation, count.dtype)
        own, shared = (family.sample(noise, jnp.zeros_like(mean)) for noise in (stream, common))
        return mean + jnp.sqrt(1 - rho) * own + jnp.sqrt(rho) * shared
    if experiment.sampler is None:
        return family.sample(stream, axis.take(problem.means, design))
    values = jax.vmap(experiment.sampler)(stream.key().reshape(-1), design.reshape(-1))
    if jnp.shape(values) != (design.size,):
        raise InputError(f"the sampler returned shape {jnp.shape(values)[1:]}; it must return one number")
    values = values.reshape(design.shape).astype(count.dtype)
    return jnp.where((Gaussian() if experiment.hide_variances else family).supports(values), values, jnp.nan)


def summed(
    experiment: Experiment, stream: Stream, counts: Array, more: Array, source: Source | None
) -> tuple[Array, Array]:
    """The total and the squared deviations of each design's next `more` runs [K, ...]."""
    if source is None:
        problem = experiment.problem
        family, means = jax.tree.map(lambda x: x.reshape(-1, *[1] * (counts.ndim - 1)), (problem.family, problem.means))
    else:
        family, means = source.law()
    designs = np.arange(len(counts), dtype=np.uint32).reshape(-1, *[1] * (counts.ndim - 1))
    stream = axis.stored(stream.fork(designs, counts.astype(jnp.int32)))
    total, squares = family.sample_sum(stream, jnp.broadcast_to(means, counts.shape), more, reads_squares(experiment))
    return total, squares
