"""`sampling_policy`: a policy that draws each design from a softmax, and so has a gradient in its parameters."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._random.streams import Stream
from aeajax.families.base import Family
from aeajax.policies.protocol import Policy, Statistics
from aeajax.policies.rule import Need, Rule

Logits = Callable[[Statistics], Array]
NoState = tuple[()]


class Sampling(Rule):
    """Run design i with probability softmax(logits(statistics))[i]."""

    logits: Logits = dataclasses.field(kw_only=True)
    needs: ClassVar = {Need.VARIANCES}
    failure = "had logits that were NaN, +inf or all -inf"
    takes_any_run = False

    def reads_squares(self, family: Family) -> bool:
        return True

    def log_chances(self, stats: Statistics) -> Array:
        logits = jnp.asarray(self.logits(stats), stats.counts.dtype)
        if logits.shape != stats.counts.shape:
            raise InputError(
                f"the logits have shape {logits.shape}; they need one for each of {len(stats.counts)} designs"
            )
        return jax.nn.log_softmax(logits)

    def choose(self, stats: Statistics, key: Array) -> Array:
        logs = lax.stop_gradient(self.log_chances(stats))
        design = jnp.argmax(logs - jnp.log(Stream.of(key).exponential(logs)))
        return jnp.where(jnp.isnan(logs).any(), len(logs), design).astype(jnp.int32)


class _Choices(NamedTuple):
    seen: Array  # the counts, means and squares before each step [steps, 3, K]
    designs: Array


class Recording(Sampling):
    """A `Sampling` rule that keeps what it saw and chose in each of its `steps`."""

    steps: int = dataclasses.field(kw_only=True)

    def start(self, stats: Statistics) -> _Choices:
        return _Choices(
            jnp.ones((self.steps, 3, len(stats.counts)), stats.counts.dtype), jnp.zeros(self.steps, jnp.int32)
        )

    def __call__(self, state: _Choices, stats: Statistics, key: Array) -> tuple[Array, _Choices]:
        design, step = self.choose(stats, key), stats.spent.astype(jnp.int32) - self.n0 * len(stats.counts)
        own = _Choices(jnp.stack([stats.counts, stats.means, stats.squares]), design)
        return design, jax.tree.map(lambda kept, new: lax.dynamic_update_index_in_dim(kept, new, step, 0), state, own)

    def log_likelihood(self, state: _Choices, stats: Statistics) -> Array:
        def one(seen: Array, design: Array, spent: Array) -> Array:
            then = dataclasses.replace(stats, counts=seen[0], means=seen[1], squares=seen[2], spent=spent)
            return self.log_chances(then)[design]

        return jax.vmap(one)(
            *state, self.n0 * len(stats.counts) + jnp.arange(self.steps, dtype=stats.spent.dtype)
        ).sum()


def sampling_policy(name: str, logits: Callable[[Statistics], Array], *, n0: int = 5) -> Policy[NoState]:
    """A policy that runs design i with probability softmax(logits(statistics))[i].

    `adaptive_pics` is differentiable, without bias, in whatever `logits` closes over.

    Args:
        name: The label in tables and plots.
        logits: A JAX function of the `Statistics` that returns [K] numbers. A design with -inf is not run.
        n0: Initial runs of each design.

    Returns:
        A policy for `adaptive_pics`, `compare`, `replicate`, `select` and `Study`.

    >>> sampling_policy("soft", lambda stats: 2 * stats.scores - jnp.log(stats.counts)).name
    'soft'
    """
    if not callable(logits):
        raise InputError(f"logits is {logits!r:.80}; it must be a function of the statistics")
    rule = Sampling(logits=logits)
    return Policy(name, rule.init, rule, n0)
