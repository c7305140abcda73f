"""The leaders against each challenger. The theory and every policy take their rates from here."""

import dataclasses
import functools
from typing import Self

import chex
import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis
from aeajax.problem import Problem, scores
from aeajax.theory import layout
from aeajax.theory.projection import Designs, Projection, project, project_posterior


@dataclasses.dataclass(frozen=True)
class Pairs:
    """All pairs (b, j). Arrays are [K] or [K, R], or with m leaders [m K, ...], as `layout` says."""

    b: Array
    leads: Array  # true where j is a leader or tied with one; no pair there has a meaning
    leader: Designs
    designs: Designs
    divergence: str = "cramer"
    tied: Array | None = None  # with m leaders: the designs that are tied across the boundary [K, ...]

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

    @property
    def h(self) -> Array:
        """The leader's part of C_j (eq. hij); at a tie, its limit, which is the leader's part of the variance."""
        of_b, of_j = (side.family.variance_of(side.mean) for side in (self.leader, self.designs))
        apart = self.rate > 0
        leader = jnp.where(apart, self.terms[0], of_b * self.designs.p)
        return leader / jnp.where(apart, self.rate, leader + of_j * self.leader.p)

    def with_shares(self, p_b: Array, p: Array) -> Self:
        """The same pairs with other shares; the leader's may differ from pair to pair."""
        return dataclasses.replace(self, leader=self.leader._replace(p=p_b), designs=self.designs._replace(p=p))


def tied_across(values: Array, boundary: Array, top: int) -> Array:
    """The designs that share the `boundary` score [1, ...], if they are too many to be all among the best `top`."""
    (leading,) = axis.totals((values >= boundary).astype(values.dtype))
    return (values == boundary) & axis.spread(leading > top)


def leader_against_each(problem: Problem, p: Array, divergence: str = "cramer") -> Pairs:
    """Pair the design with the best mean, or each of the best m, with each design. The family must be `at` the means.

    Rules treat a tie through `leads`, so any of the tied designs will do as b.
    """
    chex.assert_equal_shape([problem.means, p])
    designs, values = Designs(problem.family, problem.means, p), scores(problem)
    if problem.top == 1:
        b, leader = axis.at_largest(values, designs, any_tied=True)
        leader = axis.spread(leader)
        return Pairs(b, designs.mean == leader.mean, leader, designs, divergence)
    b = axis.ranked(values, problem.top)
    boundary = axis.stored(layout.of_leader(b[-1], values))
    leaders = jax.tree.map(lambda leaf: layout.of_leader(b, jnp.broadcast_to(leaf, p.shape)), designs)
    others = jax.tree.map(lambda leaf: layout.of_other(b, leaf), designs)
    leads, tied = layout.of_other(b, values >= boundary), tied_across(values, boundary, problem.top)
    return Pairs(b, leads, *axis.stored((leaders, others)), divergence, tied)
