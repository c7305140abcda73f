"""How target shares become runs: by cumulative tracking, singly or in batches."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from aeajax._checks import InputError, finite_number
from aeajax._numerics import axis
from aeajax._numerics.pytree import is_traced
from aeajax._random.streams import Stream
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule

# Symmetry makes deficits tie often. This slope hands a tie to the first design, not to rounding.
_TIE_SLOPE = 1e-13


class Tracking(NamedTuple):
    """W - N [K, ...] before the `last` run was counted; counting it later saves a pass.

    Carrying the difference rather than W keeps small targets from being rounded away.
    """

    deficits: Array
    last: Array


def track(state: Tracking, target: Array) -> tuple[Array, Tracking]:
    """Add the target to W and choose the design whose count lags furthest behind it."""
    chex.assert_equal_shape([state.deficits, target])
    deficits = jnp.where(axis.is_design(state.last, target), state.deficits - 1, state.deficits) + target
    design = axis.argmax(deficits - _TIE_SLOPE * axis.indices(deficits), any_tied=True)
    return design, Tracking(deficits, design)


def rounded(due: Array, size: Array, key: Array) -> Array:
    """Share `size` runs in proportion to the positive parts of `due`.

    Rounding their running total from a uniform offset keeps the sum exact. If they are NaN, no design gets a run.
    """
    owed, offset = jnp.maximum(due, 0), axis.stored(axis.spread(Stream.of(key).uniform(due[0])))
    unit = axis.spread(axis.totals(owed)[0]) * float(4 * jnp.finfo(owed.dtype).eps)
    units = axis.stored(jnp.floor(owed * axis.stored(1 / unit)))  # whole numbers, so no total ever falls
    due = axis.running_totals(units)
    ends = jnp.where(due == due[-1:], size, jnp.minimum(jnp.floor(due * axis.stored(size / due[-1:]) + offset), size))
    ends = axis.stored(jnp.where(due[-1:] > 0, ends, 0))
    return axis.stored(ends - jnp.pad(ends[:-1], [(1, 0), (0, 0)][: ends.ndim]))


def track_batch(state: Tracking, target: Array, size: Array, key: Array) -> tuple[Array, Tracking]:
    """Add `size` times the target to W, and share that many runs by the deficits."""
    deficits = axis.stored(state.deficits + size * target)
    more = rounded(deficits, size, key)
    return more, state._replace(deficits=deficits - more)


class TargetRule(Rule):
    """A rule that has a target allocation, and so can fill a batch in one pass.

    Attributes:
        temperature: A factor on the paper's temperature 1/t, or a schedule that gives that
            factor as a function of (t, T).
        floor: The least target share of any design.
    """

    temperature: float | Callable[[Array, Array], Array] = 1.0
    floor: float = 0.0
    _data = ("temperature", "floor")
    needs: ClassVar = {Need.VARIANCES}
    heeds_costs = True

    def __post_init__(self) -> None:
        if (
            not (callable(self.temperature) or is_traced(self.temperature))
            and finite_number("temperature", self.temperature) <= 0
        ):
            raise InputError(f"temperature is {self.temperature}; it must be positive")
        if not is_traced(self.floor):
            finite_number("floor", self.floor, 0)

    def is_in_range(self, designs: int) -> Any:
        is_warm = callable(self.temperature) or (self.temperature > 0) & (self.temperature < math.inf)
        return is_warm & (self.floor >= 0) & (self.floor * designs <= 1)

    def objection(self, designs: int) -> str | None:
        fits = is_traced(self.floor) or self.floor * designs <= 1
        return None if fits else f"can have a floor of at most {1 / designs:g} with {designs} designs"

    def temperature_at(self, stats: Statistics) -> Array | float:
        """The factor on the temperature in this step."""
        return self.temperature(stats.spent, stats.budget) if callable(self.temperature) else self.temperature

    def target(self, stats: Statistics) -> Array:
        """The shares to aim at in this step [K, ...], before the floor."""
        raise NotImplementedError

    def aimed_at(self, target: Array, stats: Statistics) -> Array:
        """The shares of the runs, with the floor. With costs, the target is in shares of the cost."""
        if stats.costs is not None:
            target = (runs := target / axis.aligned(stats.costs, target)) / axis.spread(axis.totals(runs)[0])
        return self.floor + (1 - len(target) * self.floor) * target


class TrackingRule(TargetRule):
    """A rule that follows its target by cumulative tracking."""

    def init(self, stats: Statistics) -> Tracking:
        return Tracking(jnp.zeros_like(stats.counts), jnp.full(stats.counts.shape[1:], -1, jnp.int32))

    def __call__(self, state: Tracking, stats: Statistics, key: Array) -> tuple[Array, Tracking]:
        return track(state, self.aimed_at(self.target(stats), stats))

    def batch_target(self, stats: Statistics, size: Array) -> Array:
        """The shares to aim at in a batch of this size."""
        return self.target(stats)

    def fill(self, state: Tracking, stats: Statistics, key: Array, size: Array) -> tuple[Array, Tracking]:
        return track_batch(state, self.aimed_at(self.batch_target(stats, size), stats), size, key)
