"""Where a replication's runs come from. Each is a pure function of the stream, the design and its count, and so is
the same under every policy."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics import axis
from aeajax._numerics.pytree import Part
from aeajax._random.streams import Stream
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.problem import Problem, one_of

Sampler = Callable[[Array, Array], Array] | Callable[[Array, Array, Problem], Array]

# The first counter of a replication's stream: a design's index for its runs, or one of these.
DECISIONS, TIES, PROPOSAL, _SHARED, _OUTPUTS = (np.uint32(2**32 - n) for n in range(1, 6))


class Source(Part):
    """Independent runs of the problem's family."""

    common: ClassVar[bool] = False  # whether the designs' k-th runs are paired
    is_plain: ClassVar[bool] = True  # whether runs are independent and of a known law, to be summed or tilted

    def run(self, problem: Problem, stream: Stream, design: Array, count: Array) -> Array:
        """The run of `design` that follows its first `count`."""
        return self.draw(problem, stream.fork(design, count.astype(jnp.int32)), design, count)

    def draw(self, problem: Problem, noise: Stream, design: Array, count: Array) -> Array:
        """The run of `design` that follows its first `count`, from the stream that is its own."""
        family, mean = axis.take((problem.family.at(problem.means), problem.means), design)
        return family.sample(noise, mean)

    def of_output(self, number: int, stream: Stream) -> tuple["Source", Stream]:
        """The source and the stream of an output: the objectives come first, then the constraints. The methods here
        take a constraint in the place of a problem."""
        return self, stream.fork(_OUTPUTS, number) if number else stream

    def told(self, problem: Problem) -> "Source":
        """The source for a problem that a prior has drawn."""
        return self

    def law(self, problem: Problem, like: Array) -> tuple[Family, Array]:
        """The family and the means of the runs that are drawn as sums."""
        return axis.aligned((problem.family, problem.means), like)

    def summed(
        self, problem: Problem, stream: Stream, counts: Array, more: Array, squares: bool
    ) -> tuple[Array, Array]:
        """The total of each design's next `more` runs, and if wanted, their squared deviations [K, ...]."""
        family, means = self.law(problem, counts)
        designs = axis.aligned(np.arange(len(counts), dtype=np.uint32), counts)
        stream = axis.stored(stream.fork(designs, counts.astype(jnp.int32)))
        return family.sample_sum(stream, jnp.broadcast_to(means, counts.shape), more, squares)

    def family(self, problem: Problem) -> Family:
        """A family of which every run is a possible value."""
        return problem.family

    def bounds_of(self, output: int) -> tuple[float, float] | None:
        """The least and the most that a run of this output can be, if that is declared."""
        return None

    @property
    def user_code(self) -> Sampler | None:
        return None

    def settings(self) -> dict[str, Any]:
        """What results record of the source."""
        return {}


class Correlated(Source):
    """Gaussian runs, of which the k-th of any two designs have this correlation."""

    correlation: Any
    _data = ("correlation",)
    common, is_plain = True, False

    def run(self, problem: Problem, stream: Stream, design: Array, count: Array) -> Array:
        family, mean = axis.take((problem.family, problem.means), design)
        noises = (stream.fork(whose, count.astype(jnp.int32)) for whose in (design, _SHARED))
        own, shared = (family.sample(noise, jnp.zeros_like(mean)) for noise in noises)
        rho = jnp.asarray(self.correlation, count.dtype)
        return mean + jnp.sqrt(1 - rho) * own + jnp.sqrt(rho) * shared

    def settings(self) -> dict[str, Any]:
        return {"correlation": self.correlation}


class Sampled(Source):
    """The runs of a user's sampler. One that the family cannot have is NaN, unless policies expect `any_value`."""

    sampler: Sampler
    any_value: bool
    outputs: int = 1
    output: int = 0
    problem: Problem | None = None  # the sampler's third argument, if it has one
    _data = ("problem",)
    is_plain = False

    def told(self, problem: Problem) -> Source:
        return self._replace(problem=problem)

    def _one(self, key: Array, design: Array, replication: Any) -> Array:
        sampler: Any = self.sampler
        told = () if self.problem is None else (one_of(self.problem, replication),)
        return jnp.asarray(sampler(key, design, *told))

    def of_output(self, number: int, stream: Stream) -> tuple[Source, Stream]:
        return self._replace(output=number), stream

    def draw(self, problem: Problem, noise: Stream, design: Array, count: Array) -> Array:
        replications = np.arange(design.size) % (design.shape or (1,))[-1]
        values = jax.vmap(self._one)(noise.key().reshape(-1), design.reshape(-1), replications)
        if values.shape[1:] != (self.outputs,) * (self.outputs > 1):
            wanted = (
                "one number"
                if self.outputs == 1
                else f"{self.outputs}: the objective, then each further or constrained output"
            )
            raise InputError(f"the sampler returned shape {values.shape[1:]}; it must return {wanted}")
        values = (values if self.outputs == 1 else values[:, self.output]).reshape(design.shape).astype(count.dtype)
        return jnp.where(axis.take(self.family(problem).at(problem.means), design).supports(values), values, jnp.nan)

    def family(self, problem: Problem) -> Family:
        return Gaussian() if self.any_value else problem.family

    @property
    def user_code(self) -> Sampler:
        return self.sampler


class _Wrapper(Source):
    inner: Source
    is_plain = False

    def told(self, problem: Problem) -> Source:
        return self._replace(inner=self.inner.told(problem))

    def family(self, problem: Problem) -> Family:
        return self.inner.family(problem)

    @property
    def user_code(self) -> Sampler | None:
        return self.inner.user_code


class SharedNoise(_Wrapper):
    """Another source's runs, with one stream for the k-th of all designs."""

    common = True

    def of_output(self, number: int, stream: Stream) -> tuple[Source, Stream]:
        inner, stream = self.inner.of_output(number, stream)
        return SharedNoise(inner), stream

    def run(self, problem: Problem, stream: Stream, design: Array, count: Array) -> Array:
        return self.inner.draw(problem, stream.fork(_SHARED, count.astype(jnp.int32)), design, count)

    def settings(self) -> dict[str, Any]:
        return {"shared_noise": True}


class Within(_Wrapper):
    """Another source's runs. One outside its output's bounds is NaN."""

    bounds: tuple[tuple[float, float] | None, ...]
    _data = ("inner",)

    @property
    def common(self) -> bool:  # type: ignore[override]
        return self.inner.common

    def bounds_of(self, output: int) -> tuple[float, float] | None:
        return self.bounds[output]

    def of_output(self, number: int, stream: Stream) -> tuple[Source, Stream]:
        inner, stream = self.inner.of_output(number, stream)
        return Within(inner, (self.bounds[number],)) if self.bounds[number] else inner, stream

    def run(self, problem: Problem, stream: Stream, design: Array, count: Array) -> Array:
        values, (low, high) = self.inner.run(problem, stream, design, count), self.bounds[0] or (-np.inf, np.inf)
        return jnp.where((values >= low) & (values <= high), values, jnp.nan)

    def settings(self) -> dict[str, Any]:
        each = {str(output): list(bounds) for output, bounds in enumerate(self.bounds) if bounds}
        return self.inner.settings() | {"bounds": each["0"] if each.keys() == {"0"} else each}
