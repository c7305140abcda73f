"""The best design against each challenger: Cramér points x, divergences d, rates C and shares h."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics.pytree import Numbers
from aeajax.problem import Problem
from aeajax.theory.inputs import Inputs, checked_inputs, jit_by_family, nan_unless, pairs_at, shaped, ways_at
from aeajax.theory.projection import Projection


class Divergences(NamedTuple):
    """The divergences at each challenger's Cramér point; both are 0 at the best design.

    Attributes:
        best: d_b(x_j) [K], which equals dC_j/dp_b.
        challenger: d_j(x_j) [K], which equals dC_j/dp_j.
    """

    best: Array
    challenger: Array


@jit_by_family
def _rates(inputs: Inputs) -> Array:
    ways, valid = ways_at(inputs)
    return shaped(inputs, jnp.where(ways.masked & valid, jnp.inf, ways.rate))


def rates(problem: Problem, p: Numbers) -> Array:
    """The pairwise rates (eq. general_rate).

        C_j(p) = min over x of  p_b d_b(x) + p_j d_j(x),   d_i(x) = KL(mean x || design i)

    Args:
        problem: A problem with one best design, b, or a clear best m.
        p: Shares [K], or any other numbers of at least 0, such as counts: C_j(n p) = n C_j(p).

    Returns:
        [K], with +inf at the best design, so that `.min()` is the maximin objective. For the best m it
        is [m, K], with a row for each of them from the best down, and so is every other result for pairs. With L
        constraints it is [K + L]; the last are the rates at which the best design seems to break each limit.
        For a front it is [K + outputs, K], as docs/explanation/questions.md lays out. Its least rate is only a lower
        bound on the exponent of a wrong front, and so are `soft_min` and the optimisers' rates.

    >>> import aeajax
    >>> rates(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.5, 0.5]).tolist()
    [inf, 0.5]
    """
    return _rates(checked_inputs(problem, p))


@jit_by_family
def _projection(inputs: Inputs) -> Projection:
    pairs, valid = pairs_at(inputs)
    return jax.tree.map(lambda values: shaped(inputs, nan_unless(valid, values)), pairs.projection)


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


@jit_by_family
def _leader_shares(inputs: Inputs) -> Array:
    ways = inputs.true_ways
    return shaped(inputs, nan_unless(inputs.is_valid(ways), jnp.where(ways.masked, 0, ways.h)))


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
