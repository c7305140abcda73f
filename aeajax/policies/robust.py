"""`aea-robust`: the soft-min rule with weights that protect designs with few runs."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special
from aeajax._numerics.terms import geometric_mean
from aeajax.families.gaussian import estimates_variance
from aeajax.policies.protocol import Statistics, plug_in, ways_of
from aeajax.policies.tracking import TrackingRule
from aeajax.theory.ways import gibbs


def _target(stats: Statistics, temperature: Any) -> Array:
    """Pi with the weights alpha_j ∝ exp(-2 t C_j) (1 + N~/(2 N_j))^4, for the geometric mean N~ of the counts.

    Among the best m, the pair's smaller count stands for N_j.
    """
    ways = ways_of(plug_in(stats, pooling=1.0), stats.counts, "posterior")
    runs = ways.sides.fewer(stats.counts) if ways.sides.is_symmetric else ways.sides.other(stats.counts)
    bonus = (1 + 0.5 * geometric_mean(stats.counts) / runs) ** 2
    if not estimates_variance(stats.family):  # Student's divergence already protects a design with few runs
        bonus = bonus * bonus
    alpha = gibbs(ways.rate, ways.masked, 1 / temperature * 2.0) * bonus
    return ways.split(alpha / ways.rate)


def _saturated(target: Array, counts: Array, size: Array) -> Array:
    """Shares s Pi / (1 + s Pi (size - 1) / N), so that no count much more than doubles. Newton's method nears the s
    at which they sum to 1."""
    scale, others = axis.stored((jnp.ones_like(target[:1]), jnp.broadcast_to(size - 1, target[:1].shape)))
    for last in (False, False, True):
        damping = axis.stored(counts / (counts + scale * others * target))
        shares = scale * target * damping
        total, slope = axis.spread(axis.totals(shares, shares * damping))
        if not last:
            scale = axis.stored(scale * jnp.exp(jnp.minimum(3, -special.log(total) * total / slope)))
    return shares * axis.stored(1 / total)


class Robust(TrackingRule):
    """Track `_target`."""

    def target(self, stats: Statistics) -> Array:
        return _target(stats, self.temperature_at(stats))

    def batch_target(self, stats: Statistics, size: Array) -> Array:
        """A batch must not pour into designs that lead by luck. Run by run they would soon lose their weight.

        So shares saturate, and as that spreads the batch, the soft minimum is sharper while the leader
        has fewer runs than the batch. Neither matters to a batch that is small beside the counts.
        """
        _, leader_runs = axis.at_largest(stats.scores, stats.counts, any_tied=True)
        sharpness = axis.spread(1 + 2 * jnp.maximum(size - leader_runs, 0) / (size + leader_runs))
        target = _target(stats, self.temperature_at(stats) / sharpness)
        return _saturated(axis.stored(target), stats.counts, size)
