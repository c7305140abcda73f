"""What every family provides: the paper's equation (ef_model), written in terms of the mean."""

import math
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.pytree import Node, require
from aeajax._numerics.terms import design_term
from aeajax._random.streams import Stream
from aeajax.families.laws import Law


class Tilt(NamedTuple):
    """A distribution after its natural parameter has moved by some step."""

    mean: Array  # x
    offset: Array  # x - the mean before, computed without cancellation
    divergence: Array  # d = KL(after || before)
    variance: Array


class Family(Node):
    """The type of all families: a one-parameter exponential family, with any known parameters.

    Families are immutable pytrees, and equal if their parameters are. To define one, use
    `ExponentialFamily`: the methods here are internal.
    """

    name: ClassVar[str]
    lattice: bool = False  # whether observations are whole numbers
    posterior_sign: ClassVar[int] = 1  # -1 if the posterior is for the inverse of the mean

    def mean_range(self) -> tuple[Any, Any]:
        """The open interval of possible means."""
        return 0.0, math.inf

    def some_mean(self, like: Array) -> Array | float:
        """A possible mean, to stand in where a result is masked."""
        return 0.5

    def lattice_at(self, design: Any) -> Any:
        """Whether the observations of these designs are whole numbers."""
        return self.lattice

    def supports(self, value: Any) -> Any:
        """Whether a finite `value`, a float or an array, is a possible observation."""
        low, high = self.mean_range()
        if self.lattice:
            return (value >= low) & (value <= high) & (value % 1 == 0)
        return self.spans(value)

    def spans(self, mean: Any) -> Any:
        """Whether `mean` lies within the range of means."""
        low, high = self.mean_range()
        return (mean > low) & (mean < high)

    def admits(self, means: Array) -> Array:
        """Whether each design's mean and parameters are valid."""
        return self.spans(means)

    def _admitted(self, means: Any) -> Any:
        return self.spans(means)

    def check_means(self, means: Any, name: str = "means") -> None:
        """Raise if a known mean lies outside the family's range."""
        low, high = self.mean_range()
        where = "positive" if high == math.inf else f"strictly between {low:g} and {high:g}"
        require(name, means, self._admitted(means), f"{self.name} means must be {where}")

    def for_designs(self, count: int) -> Self:
        """The family with every parameter spread to one value per design."""

        def spread(name: str, leaf: Any) -> Any:
            if leaf.shape not in ((), (count,)):
                found = f"{len(leaf)} values" if leaf.ndim == 1 else f"shape {leaf.shape}"
                raise InputError(f"{name} has {found} for {count} designs; give one each, or one number")
            return (np if isinstance(leaf, np.ndarray) else jnp).broadcast_to(leaf, (count,))

        return self._replace(
            **{name: spread(name, leaf) for name in self._leaves if (leaf := getattr(self, name)) is not None}
        )

    def afresh(self) -> Self:
        """The family with any code of the user's as it is now, which JAX's caches then go by."""
        return self

    def at(self, means: Array) -> Self:
        """The family made ready for the methods below, at these means."""
        return self

    def interior(self, counts: Array, means: Array) -> Array:
        """Sample means, of which those on the boundary get half a pseudo-count to keep rates finite."""
        return self._nudged(counts, means) if self.lattice else means

    @design_term
    def _nudged(self, counts: Array, means: Array) -> Array:
        low, high = self.mean_range()
        nudge = 0.5 / (counts + 1)
        return jnp.where(means <= low, low + nudge, jnp.where(means >= high, high - nudge, means))

    def variance_of(self, mean: Array) -> Array:
        """The variance of one observation."""
        raise NotImplementedError

    def divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        """The Cramér rate KL(mean x || `mean`), given also offset = x - mean."""
        raise NotImplementedError

    def posterior_divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        """The reverse, KL(`mean` || mean x)."""
        return self.divergence(x, mean, -offset)

    def tilted_mean(self, mean: Array, step: Array) -> tuple[Array, Array]:
        """The mean x once the natural parameter has grown by `step`, and x - mean."""
        raise NotImplementedError

    def tilt(self, mean: Array, step: Array) -> Tilt:
        """The distribution once the natural parameter has grown by `step`."""
        x, offset = self.tilted_mean(mean, step)
        return Tilt(x, offset, self.divergence(mean, x, offset), self.variance_of(x))

    def tilt_range(self, mean: Array) -> tuple[Any, Any]:
        """The open interval of steps that keep the natural parameter in its domain."""
        return -math.inf, math.inf

    def sample(self, stream: Stream, mean: Array) -> Array:
        """One observation for each entry of `mean`."""
        raise NotImplementedError

    def sample_sum(self, stream: Stream, mean: Array, runs: Array, squares: bool) -> tuple[Array, Array]:
        """The total of this many runs, and if `squares` is set, their squared deviations from their own mean."""
        raise NotImplementedError

    def posterior(self, stream: Stream, counts: Array, means: Array, squares: Array) -> Law:
        """The posterior of each design's mean (or of its inverse: see `posterior_sign`)."""
        raise NotImplementedError
