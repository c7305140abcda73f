"""`aea-paired`: the soft-min rule on paired differences. docs/explanation/pairing.md gives the reasons."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule
from aeajax.theory.paired import contrast
from aeajax.theory.pairs import IDENTICAL
from aeajax.theory.questions import question_of
from aeajax.theory.ways import gibbs, share_out


class Paired(Rule):
    """Run the design whose share of Pi is largest for its count, with alpha_j ∝ exp(-c_j).

        c_j = (n_j / 2) log(1 + d_j^2 / v_j)

    d_j is the leader's lead on n_j shared runs, and v_j / n_j its variance. While a certificate is
    sought, a design that is already cleared has no weight.
    """

    needs: ClassVar = {Need.RANKING, Need.SAMPLE_VARIANCES, Need.PAIRS}
    heeds_costs = True

    def choose(self, stats: Statistics, key: Array) -> Array:
        assert stats._pairing is not None
        answer, shared, surplus, *_ = stats._pairing
        assert shared is not None
        sides = question_of(stats).sides(answer)
        lead, _, from_shared, from_longer, _ = contrast(
            Moments(stats.counts, stats.scores, stats.squares), sides, shared
        )
        leads, n, variance = sides.is_inside(lead), jnp.maximum(shared.count, 1), from_shared + from_longer
        squared_t = jnp.where(variance > 0, jnp.maximum(lead, 0) ** 2 / variance, n)
        identical = (shared.squares == 0) & (shared.difference == 0)
        rate = jnp.where(identical, IDENTICAL * n, n / 2 * jnp.log1p(squared_t / n))
        # Runs that the leader has not had say little, and the test reads shared runs only.
        longer = jnp.where(variance > 0, from_longer / variance, 0) if surplus is None else 0
        ahead = sides.other(stats.counts) - sides.first(stats.counts)
        h = jnp.where(ahead < 0, longer, jnp.where(ahead > 0, 1 - longer, 0.5) if sides.is_symmetric else 1)
        out = leads
        if surplus is not None:  # if pending runs should clear all, go on with the weakest
            surplus = jnp.where(leads, jnp.inf, surplus)
            out = leads | ((surplus >= 0) & (surplus > surplus.min(0, keepdims=True)))
        spending = stats.counts if stats.costs is None else stats.counts * axis.aligned(stats.costs, stats.counts)
        return axis.argmax(share_out(gibbs(rate, out, 1), h.astype(rate.dtype), sides, leads) / spending)
