"""EB-TCI (Jourdan, Degenne, Baudry, de Heide and Kaufmann, 2022), with the coin of Qin and You."""

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.terms import logarithm
from aeajax._random.streams import Stream
from aeajax.policies.protocol import Statistics, plug_in, ways_of
from aeajax.policies.rule import Rule


class EbTci(Rule):
    """Find the j with the smallest c_j + log N_j; run the leader with probability h_j, else j."""

    def choose(self, stats: Statistics, key: Array) -> Array:
        pairs = ways_of(plug_in(stats), stats.counts, "posterior")
        is_leader = axis.is_design(pairs.sides.b, stats.counts)
        urgency = jnp.where(is_leader, -jnp.inf, -pairs.rate - logarithm(stats.counts))
        rival, h = axis.at_largest(*axis.stored((urgency, pairs.h)))
        return jnp.where(Stream.of(key).uniform(h) < h, pairs.sides.b, rival)
