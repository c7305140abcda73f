"""The knowledge gradient for independent normal beliefs (Frazier, Powell and Dayanik, 2008)."""

import math

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis, special
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Rule

_FAR, _DEPTH = 6.0, 20  # from this z on, a continued fraction of this depth is exact to rounding


def log_gain(s: Array, z: Array) -> Array:
    """log(s f(z)), where f(z) = phi(z) - z Phi(-z). It stays in order far beyond where f underflows."""
    near, far = jnp.minimum(z, _FAR), jnp.clip(z, _FAR, 1e15)
    direct = 1 - near * math.sqrt(math.pi / 2) * lax.erfc(near * math.sqrt(0.5)) * jnp.exp(near * near / 2)
    inverse_square, top, bottom = 1 / (far * far), jnp.zeros_like(z), jnp.ones_like(z)
    for k in range(_DEPTH, 0, -1):  # f/phi = u/(1 + u), with u = z^-2/(1 + 2 z^-2/(1 + 3 z^-2/...))
        top, bottom = k * inverse_square * bottom, bottom + top
    over_phi = axis.stored(jnp.where(z < _FAR, direct, top / (top + bottom)))
    return special.log(s * over_phi) - z * z / 2 - math.log(2 * math.pi) / 2


class KnowledgeGradient(Rule):
    """The largest s f(gap / s): s is the deviation of a mean's next change, and the gap is to the best other mean."""

    def choose(self, stats: Statistics, key: Array) -> Array:
        scores, counts = stats.scores, stats.counts
        b, best = axis.at_largest(scores, scores, any_tied=True)
        is_leader = axis.is_design(b, scores)
        second = axis.largest(jnp.where(is_leader, -jnp.inf, scores))
        gaps = axis.spread(best) - jnp.where(is_leader, axis.spread(second), scores)
        s = axis.stored(jnp.sqrt(stats.variances / (counts * (counts + 1))))
        return axis.argmax(axis.stored(log_gain(s, gaps / s)))
