"""`aea-robust`: the soft-min rule with weights that protect designs with few runs.

docs/aea-robust.md gives the reasons for each part, and what each is worth.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special
from aeajax.families.gaussian import estimates_variance
from aeajax.policies.protocol import Statistics, plug_in
from aeajax.policies.tracking import TrackingRule
from aeajax.theory.pairs import leader_against_each
from aeajax.theory.softmin import gibbs, split


class Constants(NamedTuple):
    """Chosen on the tuning problems of experiments/tuning.py. None of them has a unit."""

    inverse_temperature: Any = 2.0  # as a multiple of the paper's t
    protection: Any = 2  # the power of the bonus for few runs; doubled unless variances are unknown
    onset: Any = 0.5  # the bonus sets in below this fraction of the typical count
    pooling: Any = 1.0  # unknown variances: runs' worth of the pooled variance in each estimate


def robust_target(stats: Statistics, temperature: Any, constants: Constants, divergence: str = "posterior") -> Array:
    """Pi with the weights alpha_j ∝ exp(-2 t C_j) (1 + N~/(2 N_j))^4, for the geometric mean N~ of the counts."""
    pairs = leader_against_each(plug_in(stats, constants.pooling), stats.counts, divergence)
    (log_counts,) = axis.totals(axis.stored(special.log(stats.counts)))
    typical = axis.spread(jnp.exp(log_counts / len(stats.counts)))
    bonus = (1 + constants.onset * typical / stats.counts) ** constants.protection
    if not estimates_variance(stats.family):  # Student's divergence already protects a design with few runs
        bonus = bonus * bonus
    alpha = gibbs(pairs, 1 / temperature * constants.inverse_temperature) * bonus
    return split(alpha / pairs.rate, pairs)


def _saturated(target: Array, growth: Array) -> Array:
    """Shares s Pi / (1 + s Pi growth), so that no count much more than doubles. Newton's method nears the s
    at which they sum to 1."""
    scale: Any = 1.0
    for last in (False, False, True):
        damping = 1 / (1 + scale * target * growth)
        shares, damping = axis.stored((scale * target * damping, damping))
        total, slope = axis.spread(axis.totals(shares, shares * damping))
        if not last:
            scale = axis.stored(scale * jnp.exp(jnp.minimum(3, -special.log(total) * total / slope)))
    return shares * (1 / total)


@dataclasses.dataclass(frozen=True)
class Robust(TrackingRule):
    """Track `robust_target`."""

    def target(self, stats: Statistics) -> Array:
        return robust_target(stats, self.temperature_at(stats), Constants())

    def batch_target(self, stats: Statistics, size: Array) -> Array:
        """A batch must not pour into designs that lead by luck. Run by run they would soon lose their weight.

        So shares saturate, and as that spreads the batch, the soft minimum is sharper while the leader
        has fewer runs than the batch. Neither matters to a batch that is small beside the counts.
        """
        _, leader_runs = axis.at_largest(stats.scores, stats.counts, any_tied=True)
        sharpness = axis.spread(1 + 2 * jnp.maximum(size - leader_runs, 0) / (size + leader_runs))
        target = robust_target(stats, self.temperature_at(stats) / sharpness, Constants())
        return _saturated(target, (size - 1) / stats.counts)
