"""The tail of each pair beyond its exponent: cumulants kappa, saddlepoints s and prefactors rho."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._checks import flag
from aeajax._numerics.pytree import Numbers, real_array
from aeajax._numerics.terms import inverse_root
from aeajax.problem import Problem
from aeajax.theory.inputs import Inputs, checked_inputs, nan_unless, pairs_at, per_way, plain_gaussian, shaped
from aeajax.theory.pairs import Pairs, TruePairs
from aeajax.theory.projection import cumulant_slope, solve_saddlepoint, tilt_limits, tilts
from aeajax.theory.ways import Ways


class Saddlepoints(NamedTuple):
    """Each challenger's saddlepoint. At the best design it is 0, with the curvature of no tilt.

    Attributes:
        point: s_j, the root of kappa_j' [K].
        curvature: kappa_j''(s_j) [K].
        converged: Whether each was found [K]; if not, it is NaN.
        steps: The Newton steps of the slowest challenger.
    """

    point: Array
    curvature: Array
    converged: Array
    steps: Array


def rho(ways: Ways, unused: Array | bool = False) -> Array:
    """1/(|s_j| sqrt(kappa_j''(s_j))): eq. sp_proportional, less the factor that all challengers share.

    It is infinite at the leader, unless that is marked `unused`.
    """
    return inverse_root(jnp.where(unused, 1, ways.u_squared))


def _inside(pairs: TruePairs, usable: Array) -> TruePairs:
    """The pairs, with shares of 1 standing in for those that are not `usable`."""
    return pairs.with_shares(jnp.where(usable, pairs.leader.p, 1), jnp.where(usable, pairs.designs.p, 1))


@jax.jit
def _cumulants(inputs: Inputs, s: Array) -> Array:
    static, valid = pairs_at(inputs._replace(problem=plain_gaussian(inputs.problem)))
    pairs = _inside(static, static.interior)
    s = jnp.broadcast_to(-s if inputs.problem.minimize else s, pairs.masked.shape)
    low, high = tilt_limits(pairs.leader, pairs.designs)
    infinite = jnp.where(static.interior, (s <= low) | (s >= high), s != 0)
    s = jnp.where(infinite, 0, s)
    at_b, at_j = tilts(pairs.leader, pairs.designs, s)
    slope = cumulant_slope(pairs.leader, pairs.designs)(s)
    kappa = s * slope - pairs.leader.p * at_b.divergence - pairs.designs.p * at_j.divergence  # Legendre's transform
    return shaped(inputs, nan_unless(valid, jnp.where(pairs.masked, 0, jnp.where(infinite, jnp.inf, kappa))))


def cumulants(problem: Problem, p: Numbers, s: Numbers) -> Array:
    """The scaled cumulant-generating function of the best design's lead over each challenger.

        kappa_j(s) = p_b L_b(s/p_b) + p_j L_j(-s/p_j),   L_i(u) = A_i(theta_i + u) - A_i(theta_i)

    The lead is positive in both directions of optimisation, so s changes sign when minimising.
    The minimum of kappa_j, at the saddlepoint, is -C_j.

    Args:
        problem: A problem with one best design, b.
        p: Shares or counts [K].
        s: One number, or one for each challenger [K].

    Returns:
        [K], with 0 at the best design, and +inf where s is outside the domain or a share is 0.

    >>> import aeajax
    >>> cumulants(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.5, 0.5], -0.5).tolist()
    [0.0, -0.5]
    """
    inputs, tilt = checked_inputs(problem, p), real_array("s", s, 2)
    return _cumulants(inputs, jnp.asarray(per_way("s", tilt, problem) if tilt.ndim else tilt, inputs.p.dtype))


@jax.jit
def _saddlepoints(inputs: Inputs, start: Array | None) -> Saddlepoints:
    static, valid = pairs_at(inputs)
    pairs, sign = _inside(static, static.interior), -1 if inputs.problem.minimize else 1
    root = solve_saddlepoint(pairs.leader, pairs.designs, None if start is None else sign * start)
    _, curvature = jax.jvp(cumulant_slope(pairs.leader, pairs.designs), (root.value,), (jnp.ones_like(root.value),))
    converged = valid & (root.converged | ~static.interior)
    return Saddlepoints(
        shaped(inputs, nan_unless(converged, jnp.where(static.interior, sign * root.value, 0))),
        shaped(inputs, nan_unless(converged, jnp.where(static.interior, curvature, jnp.inf))),
        shaped(inputs, converged),
        root.steps,
    )


def saddlepoints(problem: Problem, p: Numbers, *, start: Numbers | None = None) -> Saddlepoints:
    """Solve for each challenger's saddlepoint, by a safeguarded Newton iteration.

        kappa_j'(s_j) = 0,   s_j < 0

    Derivatives of any order are implicit. Where a share is 0, the result is s = 0 with infinite
    curvature.

    Args:
        problem: A problem with one best design.
        p: Shares or counts [K].
        start: Earlier saddlepoints [K], as a warm start.

    Returns:
        `.point`, `.curvature` and `.converged`, each [K], and the number of `.steps`.

    >>> import aeajax
    >>> float(saddlepoints(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.5, 0.5]).point[1])
    -0.5
    """
    inputs = checked_inputs(problem, p)
    first = None if start is None else per_way("start", jnp.asarray(start, inputs.p.dtype), problem)
    return _saddlepoints(inputs, first)


def _log_lattice_factor(inputs: Inputs, pairs: Pairs) -> Array:
    """log(a/(1 - exp(-a))), where a is the tilt across one step of the lattice of mean differences."""
    counts = [jnp.maximum(jnp.round(inputs.t * side.p), 1) for side in (pairs.leader, pairs.designs)]
    span = jnp.gcd(*(count.astype(int) for count in counts)).astype(inputs.p.dtype) / (counts[0] * counts[1])
    tilt = -_saddlepoints(inputs, None).point.ravel() * inputs.t * span
    whole = jnp.broadcast_to(inputs.problem.family.lattice_at(jnp.arange(len(inputs.p))), inputs.p.shape)
    applies = (tilt > 0) & pairs.sides.first(whole) & pairs.sides.other(whole)
    safe = jnp.where(applies, tilt, 1)
    return jnp.where(applies, jnp.log(safe / -jnp.expm1(-safe)), 0)


@functools.partial(jax.jit, static_argnames="lattice")
def _log_prefactors(inputs: Inputs, lattice: bool) -> Array:
    pairs, valid = pairs_at(inputs)
    logs = jnp.log(rho(_inside(pairs, pairs.interior), pairs.masked)) - 0.5 * jnp.log(2 * math.pi * inputs.t)
    if lattice:
        logs = logs + _log_lattice_factor(inputs, pairs)
    return shaped(inputs, nan_unless(valid, jnp.where(pairs.masked, 0, jnp.where(pairs.interior, logs, jnp.inf))))


def log_prefactors(problem: Problem, p: Numbers, t: Numbers, *, lattice: bool = False) -> Array:
    """The saddlepoint prefactors (eq. sp_proportional): P(j ties or beats b) ~ rho_j exp(-t C_j).

        log rho_j = -log(|s_j| sqrt(2 pi t kappa_j''(s_j)))

    Args:
        problem: A problem with one best design, b.
        p: Shares [K]. With counts, pass t = 1.
        t: The number of runs.
        lattice: For pairs of whole-number observations, include the Bahadur-Rao lattice factor
            for the counts round(t p), which the paper leaves out.

    Returns:
        [K], with 0 at the best design and +inf where a share is 0.

    >>> import aeajax
    >>> round(float(log_prefactors(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.5, 0.5], 100)[1]), 4)
    -3.2215
    """
    return _log_prefactors(checked_inputs(problem, p, t), flag("lattice", lattice))
