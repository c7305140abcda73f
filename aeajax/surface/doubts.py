"""How much each claim of an answer is in doubt under a surface, and how much a run of each design would settle.

A way to err loses the expected excess of its `Beats`, times the chances that its other claims are false. The sum over
the ways is a soft minimum of their rates. Each claim is weighted by the slope of that sum in the claim's log variance.
Of several `Beats` in a way, each takes the others by their chances.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from aeajax._numerics.stacks import Stacks
from aeajax.surface.belief import Marginals, Outlook
from aeajax.surface.readings import seeing
from aeajax.theory.claims import Beats, Claim, Passes, Rows
from aeajax.theory.gain import log_gain
from aeajax.theory.questions import Question
from aeajax.theory.ways import Leaders

_CAUTION, _ROOM = 0.5, 1.0  # in deviations: of the objective, and from a level
# Given an output and some designs, their covariance with all [n, K].
Columns = Callable[[int, Array], Array]


class Doubt(NamedTuple):
    """One kind of claim, for each design or each pair.

    Attributes:
        output: If it lists several, their levels are on a first axis of the arrays.
        leaders: Those whom the designs are set against, or None for a level.
        variances: Of the gap that the claim is about.
    """

    output: Any
    leaders: Leaders | None
    variances: Array
    log_weights: Array


def _standing(claim: Claim, leaders: Any, belief: Marginals, columns: Any) -> tuple[Array, Array]:
    """The variance of the gap that a claim is about, and that gap in deviations."""
    scores, variances, unit = (
        jnp.asarray(part)[claim.output] for part in (belief.scores, belief.variances, belief.unit)
    )
    if isinstance(claim, Beats):
        gaps, shared = leaders.first(scores) - leaders.other(scores), columns(claim.output, leaders.b.ravel()).ravel()
        variances = leaders.first(variances) + leaders.other(variances) - 2 * shared
    else:
        gaps = jnp.where(claim.is_above, scores - claim.level, claim.level - scores)
    variances = jnp.maximum(variances, float(jnp.finfo(scores.dtype).eps))
    return variances, jnp.clip(gaps / unit * jax.lax.rsqrt(variances), -1e6, 1e6)


def _claim(claim: Claim, leaders: Leaders | None, belief: Marginals, columns: Columns) -> tuple[Doubt, Array, Array]:
    """A claim with its own slope, and the logs of the chance that it is false and of its factor in the way's loss."""
    variances, z = _standing(claim, leaders, belief, columns)
    s, slope, chance = jnp.sqrt(variances), -z * z / 2 - math.log(2 * math.pi) / 2, log_ndtr(-z)
    if isinstance(claim, Beats):
        slope, factor = slope + jnp.log(s), jnp.logaddexp(log_gain(s, abs(z)), jnp.log(s * (-z).clip(0)))
    else:
        if leaders is not None:  # among pairs, it is about the other design
            variances, slope, chance = map(leaders.other, (variances, slope, chance))
        leaders, factor = None, chance
    doubt = Doubt(claim.output, leaders, variances, jnp.where(claim.applies, slope, -jnp.inf))
    return doubt, jnp.where(claim.applies, chance, 0), jnp.where(claim.applies, factor, 0)


def _over_outputs(values: Array) -> Array:
    """The sum over the outputs of a doubt that has several."""
    return values.sum(0) if values.ndim > 1 else values


def _own_claims(question: Question, belief: Marginals) -> list[Any]:
    """The claims that a design must pass a level as the leader."""
    limits = seeing(question, belief.scores).limits
    return [rows.claims[0] for rows in limits.levels(question.objectives, np.True_, 0, 0)[1]] if limits else []


def _sureness(question: Question, belief: Marginals) -> Array:
    """From 0 to 1, how surely each design would pass the levels that it must pass as the leader [K]. Known costs often
    tie, and this breaks the tie."""
    least = jnp.full_like(belief.scores[0], 1e3)
    if claims := _own_claims(question, belief):
        gaps = Stacks.of(claims).map(lambda claim: _standing(claim, None, belief, None)[1])
        least = jnp.minimum(least, gaps.reduce(jnp.minimum))
    return (1 + least / (3 + abs(least))) / 2


def _leading(question: Question, belief: Marginals, is_open: Array) -> tuple[Question, Array]:
    """The question as the posterior means put it, and its answer among the open designs."""
    priorities, scores = _sureness(question, belief), belief.scores[0]
    question = seeing(question, jnp.where(is_open[None], belief.scores, jnp.nan), belief.errors)
    return question, question.answer(jnp.where(is_open, scores, jnp.finfo(scores.dtype).min), priorities)


def doubts(question: Question, belief: Marginals, is_open: Array, columns: Columns) -> tuple[Array, list[Doubt]]:
    """The answer that the posterior means give, and the doubts about it. A way with no `Beats` loses one unit."""
    question, answer = _leading(question, belief, is_open)
    table, found = question.claims(answer, belief.scores[0]), list[Doubt]()

    def weighed(doubt: Doubt, others: Any, void: Array) -> Doubt:
        is_void = void | ~jnp.tile(is_open, len(void) // len(is_open))
        return doubt._replace(log_weights=jnp.where(is_void, -jnp.inf, doubt.log_weights + others))

    def among(rows: Rows) -> Iterator[Doubt]:
        of = functools.partial(
            _claim, leaders=table.leaders if rows.has_pairs else None, belief=belief, columns=columns
        )
        each = [of(claim) for claim in rows.claims if isinstance(claim, Beats)]
        each += Stacks.of(claim for claim in rows.claims if isinstance(claim, Passes)).map(of).stacks
        for doubt, _, own in each:
            apart = (chance if doubt.leaders else factor for other, chance, factor in each if other is not doubt)
            others = sum(map(_over_outputs, apart))
            if own.ndim == 1:
                yield weighed(doubt, others, rows.void)
            else:
                yield jax.vmap(weighed, (0, 0, None))(doubt, (others + own.sum(0))[None] - own, rows.void)

    def alone(way: tuple[Claim, Array]) -> Doubt:
        return weighed(_claim(way[0], None, belief, columns)[0], 0, way[1])

    levels = []  # the ways that have no claim but one level
    for rows in table.rows:
        if rows.has_pairs or rows.claims[1:]:
            found += among(rows)
        else:
            levels.append((rows.claims[0], rows.void))
    found += Stacks.of(levels).map(alone).stacks
    return answer, found


def by_design(found: list[Doubt], designs: int) -> Array:
    """The log of the weight of all claims about each design [K]."""
    return jax.nn.logsumexp(jnp.concatenate([doubt.log_weights.reshape(-1, designs) for doubt in found]), axis=0)


def slopes(found: list[Doubt], outlook: Outlook, boosts: Array) -> Array:
    """For each design, the weighted share of the claims' variances that one more run would remove [K].

    Args:
        boosts: Added to the log weights of the claims about each design [K].
    """
    logs = [doubt.log_weights.reshape(-1, len(boosts)) + boosts[None] for doubt in found]
    largest = jnp.nan_to_num(jnp.concatenate(logs).max())

    def removed(leaders: Leaders | None, output: Any, weights: Array) -> Array:
        with_gaps, surprise = (jnp.asarray(part)[output] for part in (outlook.reach, outlook.surprise))
        if leaders is not None:
            with_gaps = (with_gaps[leaders.b.ravel(), None] - with_gaps[None]).reshape(-1, len(boosts))
        gain = weights.reshape(-1, len(with_gaps)).sum(0) @ with_gaps**2
        return jnp.where(surprise > 0, gain / surprise, 0)

    total = jnp.zeros_like(boosts)
    for (output, leaders, variances, _), own in zip(found, logs, strict=True):
        each = jax.vmap(removed, (None, 0, 0)) if np.ndim(output) else removed
        total += _over_outputs(each(leaders, output, jnp.exp(own - largest).reshape(variances.shape) / variances))
    return total


def _cautious(question: Question, belief: Marginals, counts: Array, is_open: Array, n0: int) -> Marginals:
    """The belief with its means moved to the safe side, as the design that looks best tends to have been lucky.

    An objective loses more with under n0 runs. A level must be passed with room to spare, if an open design has that.
    """
    errors, scores, compared = belief.errors, jnp.asarray(belief.scores), question.objectives
    safe = scores = scores.at[:compared].add(-errors[:compared] * _CAUTION * (1 + (1 - counts / n0).clip(0))[None])
    if claims := _own_claims(question, belief):
        outputs = np.array([claim.output for claim in claims])
        rooms = np.array([[-_ROOM if claim.is_above else _ROOM] for claim in claims], scores.dtype)
        safe = safe.at[outputs].add(errors[outputs] * rooms)
    return belief._replace(scores=jnp.where((is_open & seeing(question, safe).admits(safe[0])).any(), safe, scores))


def pretenders(question: Question, belief: Marginals, counts: Array, is_open: Array, n0: int) -> Array:
    """The designs that would be selected if they had runs enough [K]."""
    question, answer = _leading(question, _cautious(question, belief, counts, is_open, n0), is_open)
    return question.members(answer, counts)


def final_scores(question: Question, belief: Marginals, finished: Array, n0: int) -> Array:
    """What the selection goes by [outputs, K]. A design with no run has -inf for the objective, and NaN for the rest.

    One run may be wild luck, so with one objective, a design with no more gives way if one of the next three has.
    """
    belief = _cautious(question, belief, finished, finished > 0, n0)
    first = belief.scores[0] if question.objectives > 1 else _ranked(question, belief, finished)
    return jnp.where(finished[None] > 0, belief.scores, jnp.nan).at[0].set(jnp.where(finished > 0, first, -jnp.inf))


def _ranked(question: Question, belief: Marginals, finished: Array) -> Array:
    """The scores of the one objective, with ties broken and with lone runs held back [K]."""
    nudges = belief.unit[0] * float(jnp.finfo(finished.dtype).eps) ** 0.5 * _sureness(question, belief)
    scores = jnp.where(finished > 0, belief.scores[0] + nudges, -jnp.inf)
    merits = jnp.where(seeing(question, belief.scores).admits(scores), scores, -jnp.inf)
    best, designs = jax.lax.top_k(merits, min(question.top + 3, len(scores)))
    is_repeated = (finished[designs] > 1) & (best > -jnp.inf)
    last = best[jnp.argmax(is_repeated.cumsum() == question.top)]
    gives_way = (finished == 1) & (is_repeated.sum() >= question.top)
    return jnp.where(gives_way, jnp.minimum(scores, last - belief.unit[0] * 1e-3), scores)
