"""`aea-margin`, the default: steepest ascent of a soft minimum, with a margin and a discount for few runs.

docs/explanation/default.md gives the reasons for each part, and docs/evidence/default.md what each is worth.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special
from aeajax._numerics.terms import inverse_root
from aeajax.policies.protocol import Statistics, plug_in, ways_of
from aeajax.policies.tracking import TargetRule, rounded
from aeajax.theory.ways import gibbs, share_out

_LEVELLING_STEPS = 5


class Constants(NamedTuple):
    """Chosen on the tuning problems of experiments/tuning.py. None of them has a unit."""

    sharpness: Any = 2.0  # the inverse temperature, as a multiple of the paper's t
    margin: Any = 1.0  # in standard errors of the better known of the two means
    discount: Any = 0.75  # the evidence that a pair forfeits if it has the typical number of runs
    pooling: Any = 4.0  # unknown variances: runs' worth of the typical variance in each estimate


def _typical(counts: Array) -> Array:
    """N~, the square of the counts' mean root [1, ...]."""
    return axis.spread(axis.totals(counts * axis.stored(inverse_root(counts)))[0] / len(counts)) ** 2


def margin_target(stats: Statistics, temperature: Any, constants: Constants) -> Array:
    """Pi with the weights alpha_j ∝ exp(-2 e_j), where

    e_j = (sqrt(2 c_j) + sqrt(min(h_j, 1 - h_j)))^2 / 2 - 0.75 N~ / min(N_b, N_j)
    """
    ways = ways_of(plug_in(stats, constants.pooling, geometric=True), stats.counts, "posterior")
    discount = ways.per_run(constants.discount * _typical(stats.counts), stats.counts)
    alpha = gibbs(ways.widened(constants.margin) - discount, ways.void, constants.sharpness / temperature)
    return share_out(alpha, axis.stored(ways.h), ways.sides, ways.void)


class Margin(TargetRule):
    """Run the design whose share of `margin_target` is largest for its count: Pi_i / N_i is the slope of F_t."""

    heeds_limits = heeds_fronts = pairs_fronts = True

    def target(self, stats: Statistics) -> Array:
        return margin_target(stats, self.temperature_at(stats), Constants())

    def _slopes(self, stats: Statistics) -> Array:
        return self.aimed_at(self.target(stats), stats) / stats.counts

    def choose(self, stats: Statistics, key: Array) -> Array:
        return axis.argmax(axis.stored(self._slopes(stats)))

    def fill(self, state: Any, stats: Statistics, key: Array, size: Array) -> tuple[Array, Any]:
        """Single runs would bring the steepest slopes down to one level. Take each log slope to fall in a line
        with its design's runs, and find the level by Newton's method."""
        counts, slopes = stats.counts, self._slopes(stats)
        logs = axis.stored(special.log(jnp.maximum(slopes, float(jnp.finfo(counts.dtype).tiny) * 16)))
        sharpness = Constants().sharpness / self.temperature_at(stats)
        runs_per_log = axis.stored(counts / (2 + sharpness * (1 + _typical(counts) / counts)))
        _, (steepest, its_runs) = axis.at_largest(logs, (logs, runs_per_log), any_tied=True)
        logs, depth = axis.stored((logs - axis.spread(steepest), axis.spread(size / its_runs)))
        for _ in range(_LEVELLING_STEPS):
            above = jnp.where(logs + depth > 0, runs_per_log, 0)
            weight, moment = axis.spread(axis.totals(above, above * logs))
            depth = axis.stored((size - moment) / weight)
        return rounded(axis.stored(runs_per_log * (logs + depth)), size, key), state
