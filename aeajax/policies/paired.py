"""`aea-paired`: the soft-min rule on paired differences. docs/pairing.md gives the reasons."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax.families.base import Family
from aeajax.policies.protocol import Rule, Statistics
from aeajax.theory import layout
from aeajax.theory.paired import Own, contrast
from aeajax.theory.softmin import Parts, gibbs, split

_IDENTICAL = 0.1  # the evidence in one more run on which two designs agree exactly


@dataclasses.dataclass(frozen=True)
class Paired(Rule):
    """Run the design whose share of Pi is largest for its count, with alpha_j ∝ exp(-c_j).

        c_j = (n_j / 2) log(1 + d_j^2 / v_j)

    d_j is the leader's lead on n_j shared runs, and v_j / n_j its variance. While a certificate is
    sought, a design that is already cleared has no weight.
    """

    selects_sets = True

    def choose(self, stats: Statistics, key: Array) -> Array:
        assert stats._pairing is not None
        leader, shared, surplus = stats._pairing
        lead, _, from_shared, from_longer = contrast(Own(stats.counts, stats.scores, stats.squares), leader, shared)
        leads, n, variance = layout.is_inside(leader, lead), jnp.maximum(shared.count, 1), from_shared + from_longer
        squared_t = jnp.where(variance > 0, jnp.maximum(lead, 0) ** 2 / variance, n)
        identical = (shared.squares == 0) & (shared.difference == 0)
        rate = jnp.where(identical, _IDENTICAL * n, n / 2 * jnp.log1p(squared_t / n))
        # Runs that the leader has not had say little, and the test reads shared runs only.
        longer = jnp.where(variance > 0, from_longer / variance, 0) if surplus is None else 0
        ahead = layout.of_other(leader, stats.counts) - layout.of_leader(leader, stats.counts)
        h = jnp.where(ahead < 0, longer, 1 if stats.top == 1 else jnp.where(ahead > 0, 1 - longer, 0.5))
        parts, out = Parts(leader, leads, rate, h.astype(rate.dtype)), leads
        if surplus is not None:  # if pending runs should clear all, go on with the weakest
            surplus = jnp.where(leads, jnp.inf, surplus)
            out = leads | ((surplus >= 0) & (surplus > surplus.min(0, keepdims=True)))
        return axis.argmax(split(gibbs(parts._replace(leads=out), 1), parts) / stats.counts)

    def objection(self, family: Family, designs: int) -> str | None:
        return "needs n0 of at least 2" if self.n0 < 2 else None

    def reads_squares(self, family: Family) -> bool:
        return True
