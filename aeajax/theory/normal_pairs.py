"""The pairs of Gaussian designs with given variances, in closed form: a policy's step takes one quotient a pair."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special
from aeajax._numerics.terms import inverse_root
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.theory.pairs import Pairs


@dataclasses.dataclass(frozen=True)
class NormalPairs(Pairs):
    """With v = variance / p:  C = gap^2 / (2 (v_b + v_j))  and  h = v_b / (v_b + v_j), under either divergence."""

    @property
    def _gap(self) -> Array:
        return self.leader.mean - self.designs.mean

    @functools.cached_property
    def _precision(self) -> Array:
        """1 / sqrt(v_b), in whose units C = gap^2 h / 2."""
        return axis.stored(jnp.sqrt(self.leader.p / self.leader.family.variance))

    @functools.cached_property
    def h(self) -> Array:
        return special.fraction(*self.limits)

    @functools.cached_property
    def rate(self) -> Array:
        return (self._gap * self._precision) ** 2 * self.h / 2

    @functools.cached_property
    def parts(self) -> tuple[Array, Array]:
        return self.rate * self.h, self.rate * special.fraction(*self.limits[::-1])

    @property
    def u_squared(self) -> Array:
        return 2 * self.rate

    @property
    def odds(self) -> Array:
        return self.designs.p * (1 / self.designs.family.variance) * axis.stored(1 / self._precision**2)

    def widened(self, margin: Any) -> Array:
        error = jnp.sqrt(self.designs.family.variance) * inverse_root(self.designs.p) * self._precision
        return (jnp.abs(self._gap) * self._precision + margin * jnp.where(error < 1, error, 1)) ** 2 * self.h / 2

    def per_run(self, amount: Array, counts: Array) -> Array:
        of_b, of_j = axis.stored(amount / self.leader.p), amount * inverse_root(self.designs.p) ** 2
        return jnp.where(of_b > of_j, of_b, of_j)

    def split(self, q: Array, unused: Array | bool = False) -> Array:
        return self.with_parts((self.h, 1 - self.h)).split(q * self.rate, unused)


def pairs_for(family: Family) -> type[Pairs]:
    """The class of a family's pairs."""
    return NormalPairs if type(family) is Gaussian else Pairs
