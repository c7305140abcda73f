"""The ways in which an answer could be wrong. Each has a rate C, which it splits between two designs.

Arrays are [K] for designs and [W] for ways, with any replications on a last axis.
"""

import dataclasses
from typing import Any, ClassVar

import chex
import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special


class Sides:
    """Which designs each way concerns: a first and another. A way of one design alone names it twice.

    Its methods serve any arrangement. A question may replace them by quicker ones for its own.
    """

    is_symmetric: ClassVar[bool] = True  # whether the first design can be starved of runs, as the other can

    def __init__(self, first: Any, other: Any, designs: int) -> None:
        self._first, self._other, self._designs = first, other, designs

    def first(self, values: Any) -> Any:
        """The first design's entry of `values` in each way; a first axis of length 1 if all share it."""
        return jnp.take_along_axis(values, self._first, axis=0)

    def other(self, values: Any) -> Any:
        return jnp.take_along_axis(values, self._other, axis=0)

    def fewer(self, counts: Any) -> Any:
        """The smaller of each way's two counts."""
        return counts.__array_namespace__().minimum(self.first(counts), self.other(counts))

    def gather(self, first: Array, other: Array, largest: bool = False) -> Array:
        """Each design's total, or largest value, over its sides of the ways."""

        def by_design(values: Array, designs: Array) -> Array:
            return (jax.ops.segment_max if largest else jax.ops.segment_sum)(values, designs, self._designs)

        mapped = by_design if first.ndim == 1 else jax.vmap(by_design, -1, -1)
        return mapped(jnp.concatenate([first, other]), jnp.concatenate([self._first, self._other]))

    def shares(self, ways: "Ways", q: Array, unused: Array | bool) -> Array:
        """Each design's total of the `weighted` parts as a share of all, unless some are tied."""
        weights = axis.stored(self.gather(*ways.weighted(q)))
        tied = jnp.zeros_like(weights) if ways.tied is None else ways.tied.astype(weights.dtype)
        total, ties = axis.spread(axis.totals(weights, tied))
        clear = (ties == 0) & jnp.logical_not(unused)
        return jnp.where(clear, weights, tied) * (1 / jnp.where(clear, total, jnp.maximum(ties, 1)))


class Leaders(Sides):
    """Pair i K + j is the i-th leader of `b` against design j. Arrays are of JAX or of NumPy."""

    count = 1

    def __init__(self, b: Any) -> None:
        self.b = b

    def is_self(self, pairs: Any) -> Any:
        """A mask like `pairs` that is true where a leader meets itself."""
        raise NotImplementedError

    def is_inside(self, pairs: Any) -> Any:
        """A mask that is true where a leader meets any leader, so that the pair does not cross the boundary."""
        return self.is_self(pairs)

    def rows(self, pairs: Any) -> Any:
        """Values of the pairs as [m, K, ...]."""
        return pairs.reshape(self.count, -1, *pairs.shape[1:])

    def gather(self, first: Array, other: Array, largest: bool = False) -> Array:
        reduce = jnp.max if largest else jnp.sum
        return reduce(self.rows(other), 0).at[self.b.ravel()].set(reduce(self.rows(first), 1))


@dataclasses.dataclass(frozen=True)
class Ways:
    """The ways to err at some shares p. A subclass gives their `parts`.

    Attributes:
        void: True for an entry that is no way to err.
        masked: That, or a tie, where the paper's formulas are 0/0.
        tied: The designs in such a tie [K, ...], if `sides` needs to be told.
    """

    sides: Any
    void: Array
    masked: Array
    tied: Array | None

    @property
    def parts(self) -> tuple[Array, Array]:
        """p_i d_i of the first design and of the other, where d_i = dC/dp_i."""
        raise NotImplementedError

    @property
    def rate(self) -> Array:
        """C (eq. general_rate)."""
        return self.parts[0] + self.parts[1]

    @property
    def limits(self) -> tuple[Any, Any]:
        """The proportion in which the parts vanish where C is 0."""
        return 1, 1

    @property
    def h(self) -> Array:
        """The first design's fraction of C (eq. hij), or the limit of that."""
        first, other = (jnp.where(self.rate > 0, *both) for both in zip(self.parts, self.limits, strict=True))
        return special.fraction(first, other)

    @property
    def u_squared(self) -> Array:
        """The square of the distance to an error, in standard deviations."""
        return 2 * self.rate

    @property
    def odds(self) -> Array:
        """h / (1 - h)."""
        return self.parts[0] / self.parts[1]

    def widened(self, margin: Any) -> Array:
        """C, had the gap been wider by `margin` standard errors of the better known of the two means."""
        h = axis.stored(self.h)
        z = jnp.sqrt(2 * jnp.maximum(self.rate, 0)) + margin * jnp.sqrt(jnp.minimum(h, 1 - h).clip(0))
        return z * z / 2

    def per_run(self, amount: Array, counts: Array) -> Array:
        """An amount [1, ...] over the smaller of each way's two counts."""
        return amount / self.sides.fewer(counts)

    def with_parts(self, parts: tuple[Array, Array]) -> "Ways":
        """The same ways with these parts."""
        return Listed(self.sides, self.void, self.masked, self.tied, parts)

    def split(self, q: Array, unused: Array | bool = False) -> Array:
        """Pi_t (eq. pi_soft): a way has the weight alpha ∝ q C, of which h goes to its first design.

        Tied designs make this 0/0 and share equally. So that no NaN reaches a derivative, nothing is divided by the
        sum of the weights if the result is `unused`.
        """
        chex.assert_equal_shape([q, self.masked])
        return self.sides.shares(self, axis.stored(q), unused)

    def weighted(self, q: Array) -> tuple[Array, Array]:
        """The parts times q, and 0 where masked."""
        first, other = (jnp.where(self.masked, 0, q * part) for part in self.parts)
        return first, other


@dataclasses.dataclass(frozen=True)
class Listed(Ways):
    """Ways whose parts are given."""

    given: tuple[Array, Array]

    @property
    def parts(self) -> tuple[Array, Array]:
        return self.given

    def with_parts(self, parts: tuple[Array, Array]) -> "Ways":
        return dataclasses.replace(self, given=parts)


def gibbs(rate: Array, masked: Array, t: Array | float) -> Array:
    """q ∝ exp(-t C) (eq. softmin_gradient), scaled so that the largest is 1."""
    return axis.relative_exp(-t * rate, masked)[0]


def share_out(alpha: Array, h: Array, sides: Sides, void: Array) -> Array:
    """Pi for weights alpha and fractions h that a rule has made for itself."""
    return Listed(sides, void, void, None, (h, 1 - h)).split(alpha)
