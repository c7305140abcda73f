"""Drives KN, which decides once a round rather than once a run."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax.evidence.goal import Goal
from aeajax.policies.kn import Kn


def screen_until(
    rule: Kn, goal: Goal, draw: Callable[[Array], Array], priorities: Array, checkpoints: Array
) -> tuple[Array, Array, Array, Array]:
    """At each checkpoint: the selection, whether KN has finished, and the counts and mean scores.

    `draw` gives the scores of all designs' runs that follow some counts [K, ...]. A round that
    would pass the checkpoint waits for the next one, so a cap may leave a few runs unspent.
    """
    first = lax.map(lambda count: draw(jnp.full_like(priorities, count)), jnp.arange(rule.n0))
    reaches = rule.reaches(first, goal.tolerance, 1 - goal.confidence)

    def screened(alive: Array, counts: Array, totals: Array) -> tuple[Array, Array, Array, Array]:
        rounds = counts.max(0, keepdims=True)
        alive = rule.screen(alive, totals / counts, rounds[None], reaches, goal.tolerance)
        # Survivors whose margins have all closed are tied.
        tied = ~jnp.any(alive[:, None] & alive[None] & (reaches > rounds[None] * goal.tolerance / 2), axis=(0, 1))
        return alive, counts, totals, tied

    def to_checkpoint(state: Any, stop: Array) -> tuple[Any, Any]:
        def runners(state: Any) -> Array:
            alive, counts, _, finished = state
            fits = (counts + alive.astype(counts.dtype)).sum(0) <= stop.astype(counts.dtype)
            return alive & axis.spread(fits & ~finished)

        def one_round(state: Any) -> Any:
            (alive, counts, totals, _), running = state, runners(state)
            grown = counts + running.astype(counts.dtype)
            return screened(alive, grown, totals + jnp.where(running, draw(counts), 0))

        alive, counts, totals, finished = state = lax.while_loop(lambda s: runners(s).any(), one_round, state)
        selected = axis.best_at_random(jnp.where(alive, totals / counts, -jnp.inf), priorities)
        return state, (selected, finished, counts, totals / counts)

    start = screened(jnp.ones(priorities.shape, bool), jnp.full_like(priorities, rule.n0), first.sum(0))
    return lax.scan(to_checkpoint, start, checkpoints)[1]
