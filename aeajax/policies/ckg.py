"""`ckg`: the knowledge gradient for correlated normal beliefs (Frazier, Powell and Dayanik, 2009)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax.policies.neighbours import Neighbours
from aeajax.policies.rule import Need
from aeajax.surface.belief import Marginals, Outlook
from aeajax.surface.doubts import Doubt
from aeajax.theory.gain import log_gain


class CorrelatedGradient(Neighbours):
    """Run the contender that is expected to raise the best posterior mean most. All else is as in `aea-factors`."""

    needs: ClassVar = Neighbours.needs | {Need.SINGLE_BEST}
    heeds_limits = heeds_fronts = heeds_costs = False

    def worth(self, found: list[Doubt], belief: Marginals, outlook: Outlook, boosts: Array) -> Array:
        is_open, surprise = boosts > -jnp.inf, outlook.surprise[0]
        heights = (belief.scores[0] - belief.scores[0].max()) / belief.unit[0]
        tilts = outlook.reach[0].T * jnp.where(surprise > 0, lax.rsqrt(surprise), 0)[:, None]
        return jax.vmap(log_rise, (None, 0, None))(heights, tilts, is_open)


def log_rise(heights: Array, tilts: Array, is_open: Array) -> Array:
    """log(E max_i (a_i + b_i Z) - max_i a_i) for a standard normal Z: a sum over the corners of the upper envelope."""
    steeper, drop = tilts[None] - tilts[:, None], heights[:, None] - heights[None]
    crossings = drop / jnp.where(steeper == 0, 1, steeper)
    enters = jnp.where(is_open[None] & (steeper < 0), crossings, -jnp.inf).max(1)
    ahead = jnp.where(is_open[None] & (steeper > 0), crossings, jnp.inf)
    leaves = ahead.min(1)
    comes_first = jnp.tri(len(heights), k=-1, dtype=bool)
    is_hidden = (is_open[None] & (steeper == 0) & ((drop < 0) | ((drop == 0) & comes_first))).any(1)
    is_corner = is_open & ~is_hidden & (enters < leaves) & jnp.isfinite(leaves)
    bends = jnp.where(ahead == leaves[:, None], steeper, 0).max(1)
    terms = log_gain(jnp.where(is_corner, bends, 1), jnp.where(is_corner, abs(leaves), 0))
    return jax.nn.logsumexp(jnp.where(is_corner, terms, -jnp.inf))
