"""The best design against each challenger: Cramér points x, divergences d, rates C and shares h."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import special
from aeajax._numerics.pytree import Numbers
from aeajax.problem import Problem
from aeajax.theory.inputs import Inputs, checked_inputs, nan_unless, shaped, true_pairs
from aeajax.theory.pairs import Pairs
from aeajax.theory.projection import Projection, project


class Divergences(NamedTuple):
    """The divergences at each challenger's Cramér point; both are 0 at the best design.

    Attributes:
        best: d_b(x_j) [K], which equals dC_j/dp_b.
        challenger: d_j(x_j) [K], which equals dC_j/dp_j.
    """

    best: Array
    challenger: Array


@dataclasses.dataclass(frozen=True)
class StaticPairs(Pairs):
    """The pairs of a true problem, whose shares may be 0 and whose inputs may not be `valid`."""

    valid: Array | bool = True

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
    def terms(self) -> tuple[Array, Array]:
        """A design with no share makes the rate exactly 0, which keeps its one-sided derivative,
        unless its family cannot reach the other design's mean."""
        b, j = self.leader, self.designs
        free = ((b.p == 0) & b.family.spans(j.mean)) | ((j.p == 0) & j.family.spans(b.mean))
        of_b, of_j = (term - lax.stop_gradient(jnp.where(free, term, 0)) for term in super().terms)
        return nan_unless(self.valid, of_b), nan_unless(self.valid, of_j)


def pairs_at(inputs: Inputs) -> StaticPairs:
    """The pairs at these inputs."""
    return StaticPairs(**vars(true_pairs(inputs.problem, inputs.p)), valid=inputs.valid)


@jax.jit
def _rates(inputs: Inputs) -> Array:
    pairs = pairs_at(inputs)
    return shaped(inputs, jnp.where(pairs.leads & pairs.valid, jnp.inf, pairs.rate))


def rates(problem: Problem, p: Numbers) -> Array:
    """The pairwise rates (eq. general_rate).

        C_j(p) = min over x of  p_b d_b(x) + p_j d_j(x),   d_i(x) = KL(mean x || design i)

    Args:
        problem: A problem with one best design, b, or a clear best m.
        p: Shares [K], or any other numbers of at least 0, such as counts: C_j(n p) = n C_j(p).

    Returns:
        [K], with +inf at the best design, so that `.min()` is the maximin objective. For the best m it
        is [m, K], with a row for each of them from the best down, and so is every other result for pairs.

    >>> import aeajax
    >>> rates(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.5, 0.5]).tolist()
    [inf, 0.5]
    """
    return _rates(checked_inputs(problem, p))


@jax.jit
def _projection(inputs: Inputs) -> Projection:
    return jax.tree.map(lambda values: shaped(inputs, nan_unless(inputs.valid, values)), pairs_at(inputs).projection)


def cramer_points(problem: Problem, p: Numbers) -> Array:
    """The means at which the best design and each challenger meet (eq. Cramer_projection).

        x_j = the x that minimises  p_b d_b(x) + p_j d_j(x)

    Args:
        problem: A problem with one best design, b.
        p: Shares or counts [K].

    Returns:
        [K], with the best design's own mean at the best.

    >>> import aeajax
    >>> cramer_points(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.75, 0.25]).tolist()
    [2.0, 1.5]
    """
    return _projection(checked_inputs(problem, p)).x


def divergences(problem: Problem, p: Numbers) -> Divergences:
    """The divergences at the Cramér points, which are the slopes of the rates (eq. envelope).

        d_i(x_j) = KL(mean x_j || design i) = dC_j/dp_i,   for i = b and i = j

    Args:
        problem: A problem with one best design, b.
        p: Shares or counts [K].

    Returns:
        `.best` and `.challenger`, each [K].

    >>> import aeajax
    >>> d = divergences(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.75, 0.25])
    >>> float(d.best[1]), float(d.challenger[1])
    (0.125, 1.125)
    """
    projection = _projection(checked_inputs(problem, p))
    return Divergences(projection.d_b, projection.d_j)


@jax.jit
def _leader_shares(inputs: Inputs) -> Array:
    pairs = pairs_at(inputs)
    live = ~pairs.leads & (pairs.rate > 0)
    h, _ = special.proportions(*(jnp.where(live, term, 1) for term in pairs.terms))
    # Where a rate is 0, the limit gives all to the design that has no share.
    limit = jnp.where(pairs.leads | (pairs.leader.p > 0), 0, jnp.where(pairs.designs.p > 0, 1, 0.5))
    return shaped(inputs, nan_unless(pairs.valid, jnp.where(live, h, limit)))


def leader_shares(problem: Problem, p: Numbers) -> Array:
    """The best design's part of each challenger's allocation vector h_j (eq. hij).

        h_bj = p_b d_b(x_j) / C_j(p);   the challenger has the rest, h_jj = 1 - h_bj

    Args:
        problem: A problem with one best design, b.
        p: Shares or counts [K].

    Returns:
        [K], with 0 at the best design.

    >>> import aeajax
    >>> leader_shares(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.75, 0.25]).tolist()
    [0.0, 0.25]
    """
    return _leader_shares(checked_inputs(problem, p))
