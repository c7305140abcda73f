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


@dataclasses.dataclass(frozen=True)
class Robust(TrackingRule):
    """Track `robust_target`."""

    def target(self, stats: Statistics) -> Array:
        return robust_target(stats, self.temperature_at(stats), Constants())
