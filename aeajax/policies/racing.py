"""`racing`: rounds of the designs that a certificate still needs. It serves any question that has claims."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule


class Racing(Rule):
    """Of the designs in doubt, run the one with the fewest runs. Keep a leader level with the busiest of them."""

    needs: ClassVar = {Need.DOUBTS, Need.VARIANCES}
    heeds_limits = heeds_fronts = heeds_costs = True  # a design in doubt must be run, whatever that costs

    def choose(self, stats: Statistics, key: Array) -> Array:
        assert stats._pairing is not None
        in_doubt, sets_pace = stats._pairing.in_doubt, stats._pairing.sets_pace
        assert in_doubt is not None
        is_due = in_doubt | ~in_doubt.any(0, keepdims=True)
        if sets_pace is not None:
            is_due |= sets_pace & (stats.counts < axis.spread(axis.largest(jnp.where(is_due, stats.counts, 0))))
        return axis.argmax(jnp.where(is_due, -stats.counts, -jnp.inf))
