"""TTTS's challenger: the best design of a posterior draw, given that the leader is not best.

Redrawing until the leader loses takes exponentially long as the posterior concentrates. This is
an exact rejection sampler whose acceptance rate does not decay:

1. Bound P(j beats the leader) for each j. Of the two laws, the wider one is bounded by its
   tangent (an exponential) at the point where they meet, which tilts the narrower one there.
2. Choose j in proportion to its bound, draw the pair from that envelope and the others freely.
3. Accept with the ratio of density to envelope, divided by the number of designs that beat the
   leader, as each of them could have produced this draw.

While the bounds add up to 1 or more the leader loses often, and a plain redraw is the proposal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis, special
from aeajax._random.streams import Stream
from aeajax.families.laws import Law

_PENDING = -1
_MAX_ATTEMPTS = 10_000  # reached only if the posterior is NaN


class _Envelope(NamedTuple):
    point: Array
    slope: Array
    narrow: Array  # the larger strength
    wide: Array
    leader_is_narrow: Array


def _envelope(leader: Law, rival: Law, sign: int) -> _Envelope:
    of_leader, of_rival = special.proportions(leader.strength, rival.strength)
    gap = leader.centre - rival.centre
    return _Envelope(
        point=rival.centre + of_leader * gap,
        slope=sign * gap * leader.strength * of_rival,
        narrow=jnp.maximum(leader.strength, rival.strength),
        wide=jnp.minimum(leader.strength, rival.strength),
        leader_is_narrow=leader.strength >= rival.strength,
    )


def _bounds(law: Law, sign: int, leader: Array) -> tuple[Array, Array]:
    """The running sum of the bounds, up to a factor [K, R], and whether they add up to 1 or more [R]."""
    first = axis.spread(axis.take(law, leader))
    envelope = _envelope(first, law, sign)
    tilted = type(law)(envelope.point, envelope.narrow)
    log_heights = first.peak() - first.drop(envelope.point) + law.peak() - law.drop(envelope.point) - tilted.peak()
    is_leader = axis.is_design(leader, law.centre)
    heights, top = axis.relative_exp(axis.stored(log_heights), is_leader)
    bounds = jnp.where(is_leader, 0, jnp.where(envelope.slope > 0, heights / envelope.slope, jnp.inf))
    cumulative = lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(top), bounds)[1]
    return cumulative, ~(cumulative[-1] * jnp.exp(top) < 1)


def _attempt(stream: Stream, law: Law, sign: int, leader: Array, bounds: Array, plain: Array) -> Array:
    """One proposal for each column: the challenger, or _PENDING if it is rejected."""
    threshold = axis.spread(stream.uniform(bounds[-1]) * bounds[-1])
    rival = axis.totals((bounds < threshold).astype(bounds.dtype))[0].astype(leader.dtype)
    envelope = _envelope(axis.take(law, leader), axis.take(law, rival), sign)
    is_leader, is_rival = axis.is_design(leader, bounds), axis.is_design(rival, bounds)

    is_narrow = axis.is_design(jnp.where(plain, -1, jnp.where(envelope.leader_is_narrow, leader, rival)), bounds)
    draws = law._replace(centre=jnp.where(is_narrow, axis.spread(envelope.point), law.centre)).draw(stream.fork(4))
    draws = axis.stored(draws)
    narrow = axis.take(draws, jnp.where(plain | envelope.leader_is_narrow, leader, rival))
    overshoot = sign * stream.exponential(narrow, 2) / envelope.slope
    wide = law.move(narrow, jnp.where(envelope.leader_is_narrow, overshoot, -overshoot))
    is_wide = (is_leader | is_rival) & ~is_narrow & ~axis.spread(plain)
    scores = axis.stored(sign * jnp.where(is_wide, axis.spread(wide), draws))

    to_beat = sign * jnp.where(plain | envelope.leader_is_narrow, narrow, wide)
    # The proposed rival is ahead by construction, even if rounding has swallowed its overshoot.
    is_ahead = (scores > axis.spread(to_beat)) | (is_rival & ~axis.spread(plain))
    (ahead,) = axis.totals(is_ahead.astype(scores.dtype))
    fit = jnp.exp(-type(law)(envelope.point, envelope.wide).drop(wide))
    accepted = (ahead > 0) & (plain | (stream.uniform(narrow, 3) * ahead < fit))
    return jnp.where(accepted, axis.argmax(jnp.where(is_leader, -jnp.inf, scores)), _PENDING)


def _first_accepted(attempt: Callable[[Array, Array], Array], result: Array) -> Array:
    """Replace each pending entry of `result` [R] by the first of its attempts that succeeds.

    Finished columns lend their place to later attempts of the pending ones, so a block needs two
    or three rounds rather than as many as its unluckiest column. The outcome does not depend on R.
    """
    slots = jnp.arange(len(result), dtype=jnp.int32)

    def one_round(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        made, result = carry
        pending = result == _PENDING
        count = jnp.maximum(pending.sum(dtype=jnp.int32), 1)
        rank = jnp.cumsum(pending, dtype=jnp.int32) - 1
        queue = jnp.zeros_like(slots).at[jnp.where(pending, rank, len(slots))].set(slots, mode="drop")
        columns = queue[lax.rem(slots, count)]
        outcomes = attempt(columns, made + lax.div(slots, count))
        winner = jnp.full_like(slots, len(slots)).at[columns].min(jnp.where(outcomes == _PENDING, len(slots), slots))
        found = outcomes.at[winner].get(mode="fill", fill_value=_PENDING)
        # Columns with a spare slot repeat that failed attempt next round, to the same effect.
        return made + len(slots) // count, jnp.where(pending, found, result)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return jnp.any(carry[1] == _PENDING) & (carry[0] < _MAX_ATTEMPTS)

    return lax.while_loop(unfinished, one_round, (jnp.int32(0), result))[1]


def _columns(array: Array, columns: Array) -> Array:
    """array[..., columns], indexed flat because XLA would otherwise transpose."""
    if array.ndim == 2:
        columns = lax.broadcasted_iota(columns.dtype, array.shape, 0) * len(columns) + axis.spread(columns)
    return jnp.take(array.reshape(-1), columns, mode="clip")


def draw_challenger(stream: Stream, law: Law, sign: int, leader: Array, wanted: Array) -> Array:
    """A challenger where `wanted`, else the leader. `sign * draw` is larger for better designs."""
    if leader.ndim == 0:
        block: Any = jax.tree.map(lambda leaf: leaf[..., None], (stream, law, leader, wanted))
        return draw_challenger(block[0], block[1], sign, block[2], block[3])[0]
    inputs = (stream, law, leader, *_bounds(law, sign, leader))

    def attempt(columns: Array, numbers: Array) -> Array:
        own, its_law, *rest = jax.tree.map(lambda leaf: axis.stored(_columns(leaf, columns)), inputs)
        return _attempt(own.fork(numbers), its_law, sign, *rest)

    return _first_accepted(attempt, jnp.where(wanted, _PENDING, leader))
