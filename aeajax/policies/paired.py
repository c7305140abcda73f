"""`aea-paired`: the soft-min rule on paired differences. docs/pairing.md gives the reasons."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax.families.base import Family
from aeajax.policies.protocol import Rule, Statistics
from aeajax.theory.paired import Own, at_anchor, contrast, is_anchor
from aeajax.theory.softmin import gibbs, split

_IDENTICAL = 0.1  # the evidence in one more run on which two designs agree exactly
_TINY = 1e-30


class _Rates(NamedTuple):
    leads: Array
    rate: Array
    terms: tuple[Array, Array]


@dataclasses.dataclass(frozen=True)
class Paired(Rule):
    """Run the design whose share of Pi is largest for its count, with alpha_j ∝ exp(-c_j).

        c_j = (n_j / 2) log(1 + d_j^2 / v_j)

    d_j is the leader's lead on n_j shared runs, and v_j / n_j its variance. While a certificate is
    sought, a design that is already cleared has no weight.
    """

    def choose(self, stats: Statistics, key: Array) -> Array:
        assert stats._pairing is not None
        leader, shared, surplus = stats._pairing
        lead, _, from_shared, from_longer = contrast(Own(stats.counts, stats.scores, stats.squares), leader, shared)
        leads, n, variance = is_anchor(leader, lead), jnp.maximum(shared.count, 1), from_shared + from_longer
        squared_t = jnp.where(variance > 0, jnp.maximum(lead, 0) ** 2 / variance, n)
        identical = (shared.squares == 0) & (shared.difference == 0)
        rate = jnp.where(identical, _IDENTICAL * n, n / 2 * jnp.log1p(squared_t / n)) + _TINY
        # Runs that the leader has not had say little, and the test reads shared runs only.
        h = jnp.where(variance > 0, from_longer / variance, 0) if surplus is None else 0
        h = jnp.where(stats.counts >= at_anchor(leader, stats.counts), 1, h).astype(rate.dtype)
        rates = _Rates(leads, rate, (h * rate, (1 - h) * rate))
        out = leads
        if surplus is not None:  # if pending runs should clear all, go on with the weakest
            surplus = jnp.where(leads, jnp.inf, surplus)
            out = leads | ((surplus >= 0) & (surplus > surplus.min(0, keepdims=True)))
        return axis.argmax(split(gibbs(rates._replace(leads=out), 1) / rate, rates) / stats.counts)

    def objection(self, family: Family, designs: int) -> str | None:
        return "needs n0 of at least 2" if self.n0 < 2 else None

    def reads_squares(self, family: Family) -> bool:
        return True
