"""The annealed soft minimum F_t, its Gibbs weights q and alpha, and the target allocation Pi_t.

`gibbs` and `split` make Pi_t, for the functions here and for the policies alike.
"""

from typing import NamedTuple, Protocol

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax._numerics.pytree import Numbers
from aeajax.problem import Problem, regrets
from aeajax.theory import layout
from aeajax.theory.inputs import Inputs, checked_inputs, shaped
from aeajax.theory.rates import pairs_at


class Rates(Protocol):
    """What the soft minimum needs of the pairs, as `Pairs` defines it."""

    @property
    def b(self) -> Array: ...
    @property
    def tied(self) -> Array | None: ...
    @property
    def leads(self) -> Array: ...
    @property
    def rate(self) -> Array: ...
    @property
    def terms(self) -> tuple[Array, Array]: ...


class Parts(NamedTuple):
    """`Rates` that a rule has made for itself, from the leader's parts h of the pairs."""

    b: Array
    leads: Array
    rate: Array
    h: Array
    tied: None = None

    @property
    def terms(self) -> tuple[Array, Array]:
        """Parts of 1 rather than of C, so that `split` takes alpha in the place of q."""
        return self.h, 1 - self.h


def gibbs(pairs: Rates, t: Array | float, log_rho: Array | None = None) -> Array:
    """q_j ∝ rho_j exp(-t C_j) (eq. softmin_gradient), scaled so that the largest is 1."""
    exponents = -t * pairs.rate if log_rho is None else _exponents(pairs, t, log_rho)[0]
    return axis.relative_exp(exponents, pairs.leads)[0]


def _split_among_leaders(for_leader: Array, for_challenger: Array, pairs: Rates, unused: Array | bool) -> Array:
    own, theirs = (
        layout.by_leader(pairs.b, values) for values in (layout.is_self(pairs.b, for_leader), for_challenger)
    )
    (to_leaders,) = jax.vmap(axis.totals)(layout.by_leader(pairs.b, for_leader))
    rows = jnp.where(own, axis.stored(to_leaders)[:, None], theirs)
    weights = axis.stored(axis.totals(rows.reshape(len(rows), -1))[0].reshape(rows.shape[1:]))
    tied = jnp.zeros_like(weights) if pairs.tied is None else pairs.tied.astype(weights.dtype)
    total, ties = axis.spread(axis.totals(weights, tied))
    clear = (ties == 0) & jnp.logical_not(unused)
    return jnp.where(clear, weights, tied) * (1 / jnp.where(clear, total, jnp.maximum(ties, 1)))


def split(q: Array, pairs: Rates, unused: Array | bool = False) -> Array:
    """Pi_t (eq. pi_soft): challenger j has the weight alpha_j ∝ q_j C_j, of which h_j goes to the leader.

    Designs that are tied for the lead, or across the boundary of the best m, make this 0/0 and share equally.
    So that no NaN reaches a derivative, nothing is divided by the sum of the weights if the result is `unused`.
    """
    chex.assert_equal_shape([q, pairs.leads])
    q = axis.stored(q)
    for_leader, for_challenger = (jnp.where(pairs.leads, 0, q * term) for term in pairs.terms)
    if layout.how_many(pairs.b, q) > 1:
        return _split_among_leaders(for_leader, for_challenger, pairs, unused)
    to_leader, to_challengers, tied = axis.totals(for_leader, for_challenger, pairs.leads.astype(q.dtype))
    alone = (tied == 1) & jnp.logical_not(unused)
    scale = 1 / jnp.where(alone, to_leader + to_challengers, tied)
    per_leader, per_weight = axis.spread((jnp.where(alone, to_leader, 1) * scale, jnp.where(alone, scale, 0)))
    return jnp.where(pairs.leads, per_leader, for_challenger * per_weight)


def _exponents(pairs: Rates, t: Array | float, log_rho: Array) -> tuple[Array, Array]:
    """log rho_j - t (C_j - m), and the hard minimum m. Without m, t C would swallow log rho at t = 1e9."""
    least = lax.stop_gradient(jnp.where(pairs.leads, jnp.inf, pairs.rate).min())
    return log_rho - t * (pairs.rate - least), least


class SoftMin(NamedTuple):
    value: Array  # F_t
    q: Array
    mean_rate: Array  # sum_j q_j C_j = <p, dF_t/dp>: the scale of F_t's variation
    alpha: Array
    target: Array  # Pi_t


@jax.jit
def soft_min_at(inputs: Inputs) -> SoftMin:
    pairs, p, t = pairs_at(inputs), inputs.p, inputs.t
    exponents, least = _exponents(pairs, t, inputs.log_weights)
    value = least - jax.nn.logsumexp(jnp.where(pairs.leads, -jnp.inf, exponents)) / t
    q = gibbs(pairs, t, inputs.log_weights)
    q = q / q.sum()
    mean_rate = q @ pairs.rate
    # On the boundary every q_j C_j can vanish. The target is then its limit from the interior,
    # which goes to the designs that have no share.
    stuck = mean_rate == 0
    starved = (regrets(inputs.problem) == 0) & (p == 0)
    starved = jnp.where(starved.any(), starved, p == 0).astype(p.dtype)
    target = jnp.where(stuck, starved / jnp.maximum(starved.sum(), 1), split(q, pairs, stuck))
    alpha = jnp.where(stuck, q, q * pairs.rate / jnp.where(stuck, 1, mean_rate))
    return SoftMin(value, shaped(inputs, q), mean_rate, shaped(inputs, alpha), target + 0 * pairs.rate[: len(p)])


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
