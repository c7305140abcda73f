"""KN, the fully sequential procedure of Kim and Nelson (2001). It runs in rounds and stops by itself."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from aeajax.families.base import Family
from aeajax.policies.protocol import Rule


@dataclasses.dataclass(frozen=True)
class Kn(Rule):
    """Give every survivor a run, and drop those that trail another by more than a shrinking margin."""

    n0: int = 10
    has_rounds = True

    def reaches(self, first: Array, tolerance: Array, alpha: Array) -> Array:
        """h^2 S_ij^2 / (2 tolerance) [K, K, ...], from the first runs [n0, K, ...]."""
        h_squared = (self.n0 - 1) * ((2 * alpha / (first.shape[1] - 1)) ** (-2 / (self.n0 - 1)) - 1)
        return h_squared / (2 * tolerance) * jnp.var(first[:, :, None] - first[:, None, :], axis=0, ddof=1)

    @staticmethod
    def screen(alive: Array, scores: Array, rounds: Array, reaches: Array, tolerance: Array) -> Array:
        """The survivors [K, ...], given mean scores over this many rounds."""
        margins = jnp.maximum(0, reaches / rounds - tolerance / 2)
        return alive & ~jnp.any(alive[None] & (scores[:, None] < scores[None] - margins), axis=1)

    def objection(self, family: Family, designs: int) -> str | None:
        return "needs n0 of at least 2" if self.n0 < 2 else None

    def reads_squares(self, family: Family) -> bool:
        return False
