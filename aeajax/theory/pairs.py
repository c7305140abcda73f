"""Ways to err in which one design draws level with another. The theory and every policy take those rates from here."""

import dataclasses
import functools
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax.theory.projection import Designs, Projection, project, project_posterior
from aeajax.theory.ways import Ways

IDENTICAL = 0.1  # what a policy takes for the evidence in one more run on which two designs agree exactly


@dataclasses.dataclass(frozen=True)
class Pairs(Ways):
    """All pairs (b, j) of a leader and a design. They are `masked` where j is a leader, or tied with one."""

    leader: Designs
    designs: Designs
    divergence: str = "cramer"

    @functools.cached_property
    def projection(self) -> Projection:
        return project(self.leader, self.designs)

    @functools.cached_property
    def parts(self) -> tuple[Array, Array]:
        if self.divergence == "cramer":
            d_b, d_j = self.projection.d_b, self.projection.d_j
        else:
            d_b, d_j = project_posterior(self.leader, self.designs)
        return axis.stored((self.leader.p * d_b, self.designs.p * d_j))

    @property
    def limits(self) -> tuple[Array, Array]:
        """That of the variances of the two means."""
        of_b, of_j = (side.family.variance_of(side.mean) for side in (self.leader, self.designs))
        return of_b * self.designs.p, of_j * self.leader.p

    @property
    def u_squared(self) -> Array:
        return self.projection.u_squared

    def with_shares(self, p_b: Array, p: Array) -> Self:
        """The same pairs with other shares; the leader's may differ from pair to pair."""
        return dataclasses.replace(self, leader=self.leader._replace(p=p_b), designs=self.designs._replace(p=p))


@dataclasses.dataclass(frozen=True)
class TruePairs(Pairs):
    """The pairs of a true problem, whose shares may be 0."""

    @property
    def interior(self) -> Array:
        """Whether both designs of a pair have a share."""
        return (self.leader.p > 0) & (self.designs.p > 0)

    @functools.cached_property
    def projection(self) -> Projection:
        """A pair with no share at all meets as if its shares were equal."""
        empty = self.leader.p + self.designs.p == 0
        return project(*(side._replace(p=jnp.where(empty, 1, side.p)) for side in (self.leader, self.designs)))

    @functools.cached_property
    def parts(self) -> tuple[Array, Array]:
        """A design with no share makes the rate exactly 0, which keeps its one-sided derivative,
        unless its family cannot reach the other design's mean."""
        b, j = self.leader, self.designs
        free = ((b.p == 0) & b.family.spans(j.mean)) | ((j.p == 0) & j.family.spans(b.mean))
        of_b, of_j = (part - lax.stop_gradient(jnp.where(free, part, 0)) for part in super().parts)
        return of_b, of_j

    @property
    def limits(self) -> tuple[Array, Array]:
        """All goes to a design that has no share."""
        lacks = self.leader.p == 0
        return lacks.astype(self.leader.p.dtype), (~lacks | (self.designs.p == 0)).astype(self.leader.p.dtype)

    def filled(self, challenger: Array) -> Pairs:
        """For a solver, which keeps shares positive. Masked entries would be 0/0, so they copy this challenger."""
        designs = jax.tree.map(lambda leaf: jnp.where(self.masked, leaf[challenger], leaf), self.designs)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return Pairs(**fields | {"designs": designs})
