"""The leader against each challenger. The theory and every policy take their rates from here."""

import dataclasses
import functools
from typing import Self

import chex
from jax import Array

from aeajax._numerics import axis
from aeajax.problem import Problem
from aeajax.theory.projection import Designs, Projection, project, project_posterior


@dataclasses.dataclass(frozen=True)
class Pairs:
    """All pairs (b, j). Arrays are [K] or [K, R]; the leader's have a first axis of length 1."""

    b: Array
    leads: Array  # true at b and at any design tied with it; no pair there has a meaning
    leader: Designs
    designs: Designs
    divergence: str = "cramer"

    @functools.cached_property
    def projection(self) -> Projection:
        return project(self.leader, self.designs)

    @functools.cached_property
    def terms(self) -> tuple[Array, Array]:
        """p_b d_b = h_j C_j, and p_j d_j = (1 - h_j) C_j."""
        if self.divergence == "cramer":
            d_b, d_j = self.projection.d_b, self.projection.d_j
        else:
            d_b, d_j = project_posterior(self.leader, self.designs)
        return axis.stored((self.leader.p * d_b, self.designs.p * d_j))

    @property
    def rate(self) -> Array:
        """C_j (eq. general_rate)."""
        return self.terms[0] + self.terms[1]

    def with_shares(self, p_b: Array, p: Array) -> Self:
        """The same pairs with other shares; the leader's may differ from pair to pair."""
        return dataclasses.replace(self, leader=self.leader._replace(p=p_b), designs=self.designs._replace(p=p))


def leader_against_each(problem: Problem, p: Array, divergence: str = "cramer") -> Pairs:
    """Pair the design that has the best mean with each design. The family must be `at` the means.

    Rules treat a tie through `leads`, so any of the tied designs will do as b.
    """
    chex.assert_equal_shape([problem.means, p])
    designs = Designs(problem.family, problem.means, p)
    b, leader = axis.at_largest(-problem.means if problem.minimize else problem.means, designs, any_tied=True)
    leader = axis.spread(leader)
    return Pairs(b, designs.mean == leader.mean, leader, designs, divergence)
