"""The knowledge gradient for independent normal beliefs (Frazier, Powell and Dayanik, 2008)."""

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.terms import design_term
from aeajax.families.base import Family
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Rule
from aeajax.theory.gain import log_gain


@design_term
def _deviations(family: Family, means: Array, counts: Array) -> Array:
    return axis.stored(jnp.sqrt(family.variance_of(means) / (counts * (counts + 1))))


class KnowledgeGradient(Rule):
    """The largest s f(gap / s): s is the deviation of a mean's next change, and the gap is to the best other mean."""

    def choose(self, stats: Statistics, key: Array) -> Array:
        scores, counts = stats.scores, stats.counts
        b, best = axis.at_largest(scores, scores, any_tied=True)
        is_leader = axis.is_design(b, scores)
        second = axis.largest(jnp.where(is_leader, -jnp.inf, scores))
        gaps = axis.spread(best) - jnp.where(is_leader, axis.spread(second), scores)
        s = _deviations(*stats._spreads, counts)
        return axis.argmax(axis.stored(log_gain(s, gaps / s)))
