"""`tracking_policy`: Algorithm 1 with a user's target in the place of Pi_t."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from aeajax._checks import InputError
from aeajax.policies.protocol import Policy, Statistics, plug_in
from aeajax.policies.tracking import Tracking, TrackingRule
from aeajax.problem import Problem, scores
from aeajax.theory.questions import question_of

Target = Callable[[Problem, Array, Array], Array]


class Variant(TrackingRule):
    """Track `shares(estimates, p, t)`."""

    shares: Target = dataclasses.field(kw_only=True)
    failure = "had a target that was not finite, had a negative share or was all 0"

    def target(self, stats: Statistics) -> Array:
        estimates = plug_in(stats)
        shares = self.shares(estimates, stats.counts / stats.spent, stats.spent)
        if isinstance(shares, tuple) and hasattr(shares, "allocation"):
            raise InputError(f"the target returned a whole {type(shares).__name__}; return its .allocation")
        shares = jnp.asarray(shares, stats.counts.dtype)
        if shares.shape != stats.counts.shape:
            raise InputError(
                f"the target has shape {shares.shape}; it needs {len(stats.counts)} shares, one per design"
            )
        tied = question_of(stats).tied(scores(estimates))
        shares = jnp.where(tied.any(), tied, shares)
        return shares / jnp.where(jnp.all((shares >= 0) & jnp.isfinite(shares)), shares.sum(), jnp.nan)


def tracking_policy(name: str, target: Target, *, n0: int = 5) -> Policy[Tracking]:
    """A policy that follows your target allocation as AEA follows Pi_t, by cumulative tracking.

    The estimates are safe: a mean on the boundary of its family is moved inwards, and unknown
    variances are estimated. While designs are tied for the lead, or across the boundary of
    `problem.top`, they share the target equally, whatever yours is. Otherwise, a target that is not
    finite or has a negative share is an error.

    Args:
        name: The label in tables and plots.
        target: `target(problem, p, t)` returns shares [K], which need not sum to 1. It is written
            in JAX; `problem` holds the plug-in estimates, `p` the shares of the `t` runs so far.
        n0: Initial runs of each design.

    Returns:
        A policy for `compare`, `replicate`, `select` and `Study`.

    >>> import aeajax
    >>> def pi(problem, p, t):  # AEA itself
    ...     return aeajax.target_allocation(problem, p, t, aeajax.log_prefactors(problem, p, t))
    >>> tracking_policy("my aea", pi).name
    'my aea'
    """
    if not callable(target):
        raise InputError(f"target is {target!r:.80}; it must be a function of (problem, p, t)")
    rule = Variant(shares=target)
    return Policy(name, rule.init, rule, n0)
