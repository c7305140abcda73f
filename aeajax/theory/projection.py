"""The Cramér projection (eq. Cramer_projection): the likeliest way for j to draw level with b.

Both sample means land on the x that minimises p_b d_b(x) + p_j d_j(x), with d_i(x) = KL(mean x ||
design i). The built-in families have closed forms; any other pair solves kappa'(s) = 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import special
from aeajax._numerics.roots import Root, find_root
from aeajax.families.base import Tilt
from aeajax.families.custom import ExponentialFamily
from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian, Student
from aeajax.families.lattice import Lattice
from aeajax.families.mixed import Mixed


class Designs(NamedTuple):
    """One or many designs, with their shares or counts p."""

    family: Any
    mean: Array
    p: Array


class Projection(NamedTuple):
    x: Array
    d_b: Array
    d_j: Array
    u_squared: Array  # s^2 kappa''(s): the saddlepoint in standard deviations, squared


def _average(b: Designs, j: Designs, weight_b: Array, weight_j: Array) -> tuple[Array, Array, Array]:
    """A weighted average x of the two means, then x - m_b and x - m_j without cancellation."""
    of_b, of_j = special.proportions(weight_b, weight_j)
    gap = b.mean - j.mean
    return of_b * b.mean + of_j * j.mean, -of_j * gap, of_b * gap


def _student_average(b: Designs, j: Designs) -> tuple[Array, Array, Array]:
    """Three rounds of reweighting. The sum of divergences can have two minima; starting with
    the whole gap on both sides leads to the one where the design with fewer runs gives way."""
    to_b = to_j = b.mean - j.mean
    for _ in range(3):
        x, to_b, to_j = _average(b, j, b.p * (j.family.variance + to_j**2), j.p * (b.family.variance + to_b**2))
    return x, to_b, to_j


def _gaussian(b: Designs, j: Designs) -> Projection:
    if isinstance(j.family, Student):
        x, to_b, to_j = _student_average(b, j)
    else:
        x, to_b, to_j = _average(b, j, b.p * j.family.variance, j.p * b.family.variance)
    d_b, d_j = b.family.divergence(b.mean, x, to_b), j.family.divergence(j.mean, x, to_j)
    return Projection(x, d_b, d_j, 2 * (b.p * d_b + j.p * d_j))


@jax.custom_jvp
def _harmonic(m_b: Array, m_j: Array, p_b: Array, p_j: Array) -> tuple[Array, Array, Array, Array]:
    """The weighted harmonic mean x as x/m_b and x/m_j, then each of those less 1, all from one quotient."""
    inverse = 1 / (p_b * m_j + p_j * m_b)
    step, scale = (m_b - m_j) * inverse, (p_b + p_j) * inverse
    return scale * m_j, scale * m_b, -p_j * step, p_b * step


@_harmonic.defjvp
def _harmonic_jvp(values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
    """The product rule would cancel where one share is far the larger."""
    (m_b, m_j, p_b, p_j), (dm_b, dm_j, dp_b, dp_j) = values, tangents
    inverse = 1 / (p_b * m_j + p_j * m_b)
    by_shares = (p_j * dp_b - p_b * dp_j) * inverse * ((m_b - m_j) * inverse)
    by_means = (m_j * dm_b - m_b * dm_j) * inverse * ((p_b + p_j) * inverse)
    return _harmonic(*values), (m_j * by_shares - p_j * by_means, m_b * by_shares + p_b * by_means) * 2


def _exponential(b: Designs, j: Designs) -> Projection:
    """Each divergence is taken in units of its design's mean."""
    x, _, _ = _average(b, j, b.p * j.mean, j.p * b.mean)
    x_b, x_j, to_b, to_j = _harmonic(b.mean, j.mean, b.p, j.p)
    d_b, d_j = j.family.divergence(1, x_b, to_b), j.family.divergence(1, x_j, to_j)
    return Projection(x, d_b, d_j, b.p * to_b**2 + j.p * to_j**2)


def _lattice(b: Designs, j: Designs) -> Projection:
    """The natural parameter at x is the p-weighted average of the two."""
    gap = j.family.natural_gap(j.mean, b.mean)
    of_b, of_j = special.proportions(b.p, j.p)
    at_b, at_j = b.family.tilt(b.mean, -of_j * gap), j.family.tilt(j.mean, of_b * gap)
    return Projection(at_j.mean, at_b.divergence, at_j.divergence, at_j.variance * gap * gap * b.p * of_j)


def tilts(b: Designs, j: Designs, s: Array) -> tuple[Tilt, Tilt]:
    """The two designs under the tilt s of b's lead: by s/p_b and by -s/p_j."""
    return b.family.tilt(b.mean, s / b.p), j.family.tilt(j.mean, -s / j.p)


def tilt_limits(b: Designs, j: Designs) -> tuple[Array, Array]:
    """The open interval of s in which kappa is finite."""
    (low_b, high_b), (low_j, high_j) = b.family.tilt_range(b.mean), j.family.tilt_range(j.mean)
    return jnp.maximum(low_b * b.p, -high_j * j.p), jnp.minimum(high_b * b.p, -low_j * j.p)


def cumulant_slope(b: Designs, j: Designs) -> Callable[[Array], Array]:
    """kappa'(s): the lead that is left under the tilt s."""

    def slope(s: Array) -> Array:
        (at_b, at_j), gap = tilts(b, j, s), b.mean - j.mean
        near_zero = jnp.abs(at_b.mean) + jnp.abs(at_j.mean) < jnp.abs(gap)  # there the offsets cancel the gap
        return jnp.where(near_zero, at_b.mean - at_j.mean, gap + at_b.offset - at_j.offset)

    return slope


def solve_saddlepoint(b: Designs, j: Designs, start: Array | None = None) -> Root:
    """Solve kappa'(s) = 0, from `start` or else from the Gaussian approximation."""
    gap = b.mean - j.mean
    if start is None:
        start = -gap / sum(side.family.variance_of(side.mean) / side.p for side in (b, j))
    low, high = tilt_limits(b, j)
    return find_root(cumulant_slope(b, j), start, jnp.where(gap < 0, 0, low), jnp.where(gap > 0, 0, high))


def _positive(b: Designs, j: Designs) -> tuple[Designs, Designs]:
    """Only the ratio of the shares matters to x, and a share of 0 would make a step of 0/0."""
    least = float(jnp.finfo(j.mean.dtype).eps) ** 2 * (b.p + j.p)
    return b._replace(p=b.p + least), j._replace(p=j.p + least)


def _by_saddlepoint(b: Designs, j: Designs) -> Projection:
    b, j = _positive(b, j)
    root = solve_saddlepoint(b, j)
    s = root.value * jnp.where(root.converged, 1, jnp.nan)
    at_b, at_j = tilts(b, j, s)
    spread_b, spread_j = at_b.variance * (s / b.p), at_j.variance * (s / j.p)
    x = jnp.where(jnp.abs(spread_b) < jnp.abs(spread_j), at_b.mean, at_j.mean)  # the one that depends less on s
    return Projection(x, at_b.divergence, at_j.divergence, s * (spread_b + spread_j))


def project(b: Designs, j: Designs) -> Projection:
    """Minimise p_b d_b(x) + p_j d_j(x) over x."""
    for kind, closed_form in ((Gaussian, _gaussian), (Exponential, _exponential), (Lattice, _lattice)):
        if isinstance(j.family, kind):
            return closed_form(b, j)
    return _by_saddlepoint(b, j)


def _balance_between_families(b: Designs, j: Designs) -> Array:
    """The x, in the ranges of both designs, where sum_i p_i (x - m_i) / variance_i(x) = 0."""
    (low_b, high_b), (low_j, high_j) = b.family.mean_range(), j.family.mean_range()
    low, high = jnp.maximum(low_b, low_j), jnp.minimum(high_b, high_j)

    def imbalance(x: Array) -> Array:
        variance_b, variance_j = (side.family.at(x).variance_of(x) for side in (b, j))
        return x - _average(b, j, b.p * variance_j, j.p * variance_b)[0]

    root = find_root(imbalance, _average(b, j, b.p, j.p)[0], low, high, unit=jnp.abs(b.mean - j.mean))
    return root.value * jnp.where(root.converged, 1, jnp.nan)


def project_posterior(b: Designs, j: Designs) -> tuple[Array, Array]:
    """The reversed divergences KL(design || mean x) of b and j, at the x that minimises their weighted sum.

    That x averages the means with weights p/variance(x). Within one family the variances cancel.
    """
    if isinstance(j.family, Gaussian):
        projection = project(b, j)
        return projection.d_b, projection.d_j
    x, to_b, to_j = _average(b, j, b.p, j.p)

    def reweight(_: int, x: Array) -> Array:
        return _average(b, j, *(side.p / side.family.at(x).variance_of(x) for side in (b, j)))[0]

    if isinstance(j.family, Mixed):
        x = _balance_between_families(b, j)
        to_b, to_j = x - b.mean, x - j.mean
    elif isinstance(j.family, ExponentialFamily) and j.family.parameter is not None:
        x = lax.fori_loop(0, 3, reweight, x)
    return b.family.posterior_divergence(b.mean, x, to_b), j.family.posterior_divergence(j.mean, x, to_j)
