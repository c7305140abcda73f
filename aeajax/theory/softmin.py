"""The annealed soft minimum F_t, its Gibbs weights q and alpha, and the target allocation Pi_t."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.pytree import Numbers
from aeajax.problem import Problem
from aeajax.theory.inputs import Inputs, checked_inputs, jit_by_family, shaped, ways_at
from aeajax.theory.ways import gibbs


class SoftMin(NamedTuple):
    value: Array  # F_t
    q: Array
    mean_rate: Array  # sum_j q_j C_j = <p, dF_t/dp>: the scale of F_t's variation
    alpha: Array
    target: Array  # Pi_t


@jit_by_family
def soft_min_at(inputs: Inputs) -> SoftMin:
    (ways, _), p, t = ways_at(inputs), inputs.p, inputs.t
    # Without the hard minimum taken out, t C would swallow log rho at t = 1e9.
    least = lax.stop_gradient(jnp.where(ways.masked, jnp.inf, ways.rate).min())
    excess = t * (ways.rate - least) - inputs.log_weights
    value = least - jax.nn.logsumexp(jnp.where(ways.masked, -jnp.inf, -excess)) / t
    q = gibbs(excess, ways.masked, 1)
    q = q / q.sum()
    mean_rate = q @ ways.rate
    # On the boundary every q_j C_j can vanish. The target is then its limit from the interior,
    # which goes to the designs that have no share: to the leaders among them, if there are any.
    stuck = mean_rate == 0
    starved = (ways.sides.gather((~ways.masked).astype(q.dtype), jnp.zeros_like(q)) > 0) & (p == 0)
    starved = jnp.where(starved.any(), starved, p == 0).astype(p.dtype)
    target = jnp.where(stuck, starved / jnp.maximum(starved.sum(), 1), ways.split(q, stuck))
    alpha = jnp.where(stuck, q, q * ways.rate / jnp.where(stuck, 1, mean_rate))
    return SoftMin(value, shaped(inputs, q), mean_rate, shaped(inputs, alpha), target + 0 * ways.rate[:1])


def soft_min(problem: Problem, p: Numbers, t: Numbers, log_weights: Numbers | None = None) -> Array:
    """The annealed soft minimum of the rates (eq. softmin).

        F_t(p) = -log(sum_j rho_j exp(-t C_j(p))) / t

    Args:
        problem: A problem with one best design, or a clear best m. The sum is then over all pairs across the boundary.
        p: Shares or counts [K].
        t: The inverse temperature.
        log_weights: log rho_j in the shape of `rates`, by default 0; the best design's entry is ignored. Derivatives
            flow through it. The paper's identities hold the weights fixed: to check one with
            weights that depend on p, pass them through `jax.lax.stop_gradient`.

    Returns:
        One number.

    >>> import aeajax
    >>> float(soft_min(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.5, 0.5], t=100))
    0.5
    """
    return soft_min_at(checked_inputs(problem, p, t, log_weights)).value


def gibbs_weights(problem: Problem, p: Numbers, t: Numbers, log_weights: Numbers | None = None) -> Array:
    """The challengers' Gibbs weights (eq. softmin_gradient).

        q_j = rho_j exp(-t C_j(p)) / sum_k rho_k exp(-t C_k(p))

    The arguments are those of `soft_min`.

    Returns:
        [K], with 0 at the best design.

    >>> import aeajax
    >>> gibbs_weights(aeajax.Problem([2.0, 0.0, 0.0], aeajax.Gaussian(1.0)), [2, 1, 1], t=100).tolist()
    [0.0, 0.5, 0.5]
    """
    return soft_min_at(checked_inputs(problem, p, t, log_weights)).q


def challenger_weights(problem: Problem, p: Numbers, t: Numbers, log_weights: Numbers | None = None) -> Array:
    """The weights of the challengers' allocation vectors in the target (eq. alpha_soft).

        alpha_j = q_j C_j(p) / sum_k q_k C_k(p)

    The arguments are those of `soft_min`.

    Returns:
        [K], with 0 at the best design.

    >>> import aeajax
    >>> challenger_weights(aeajax.Problem([2.0, 0.0, 0.0], aeajax.Gaussian(1.0)), [2, 2, 2], t=100).tolist()
    [0.0, 0.5, 0.5]
    """
    return soft_min_at(checked_inputs(problem, p, t, log_weights)).alpha


def target_allocation(problem: Problem, p: Numbers, t: Numbers, log_weights: Numbers | None = None) -> Array:
    """The target allocation (eq. pi_soft).

        Pi_t(p) = sum_j alpha_j h_j = p dF_t/dp / <p, dF_t/dp>

    The arguments are those of `soft_min`.

    Returns:
        Shares [K] that sum to 1.

    >>> import aeajax
    >>> target_allocation(aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0)), [0.75, 0.25], t=100).tolist()
    [0.25, 0.75]
    """
    return soft_min_at(checked_inputs(problem, p, t, log_weights)).target
