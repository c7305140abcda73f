"""What the surface is fitted to: each output's sample means, how noisy they are, and how much they matter."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics.moments import Moments
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.known import Known
from aeajax.surface.kernel import Sites, squares
from aeajax.theory.claims import Beats
from aeajax.theory.questions import Question
from aeajax.theory.questions.base import Estimate

_POOLING = 4.0  # runs' worth of the neighbours' variance in a design's own
_LEEWAY = 4.0  # chance may take a variance this far from the truth, over the root of its degrees of freedom
_REACH = 0.025  # of that neighbourhood: a squared distance for each factor
_GIVEN = 1e9  # the degrees of freedom of a variance that is not estimated


class Seen(NamedTuple):
    """The finished runs. Arrays are [outputs, K], or [K] for one output.

    Attributes:
        scores: The sample means; an objective's are negated when it is minimised.
        variances: Of one run, from each design's own runs.
        freedom: The degrees of freedom of those.
        bias: By how much their logarithms are too low on average.
    """

    finished: Array
    scores: Array
    variances: Array
    freedom: Array
    bias: Array

    @classmethod
    def of(cls, estimates: Sequence[Estimate]) -> "Seen":
        """The runs of all outputs."""

        def one(estimate: Estimate) -> Seen:
            family, (count, mean, total), sign = estimate
            mean, zeros = jnp.where(count > 0, mean, 0), jnp.zeros_like(count)
            if estimates_variance(family):
                least = jnp.maximum(count - 1, 1)
                return cls(count, sign * mean, total / least, (count - 1).clip(0), 1 / least + 0.27 / least**2)
            inside = family.interior(count, mean)
            freedom = zeros + _GIVEN if isinstance(family, Gaussian | Known) else count
            variances = jnp.where(freedom > 0, family.at(inside).variance_of(inside), 0)
            return cls(count, sign * mean, variances, freedom, zeros)

        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(one, estimates))


class Scale(NamedTuple):
    """What one output's scores are measured from and in, and the variance of a typical run in their own unit."""

    origin: Array
    unit: Array
    typical: Array


class Readings(NamedTuple):
    """One output's runs, in the unit of its `Scale` [K].

    Attributes:
        nearby: The variance of a run that the neighbours suggest.
        far: By how much a sample mean is from what it would have to be to change the answer.
    """

    finished: Array
    values: Array
    variances: Array
    nearby: Array
    far: Array

    @property
    def is_exact(self) -> Array:
        """Whether a design has had a run without noise, which gives its mean."""
        return (self.variances == 0) & (self.finished > 0)


def _median(values: Array, is_kept: Array) -> Array:
    return jnp.where(is_kept.any(), jnp.sort(jnp.where(is_kept, values, jnp.inf))[is_kept.sum() // 2], 0)


def _bounded(values: Array) -> Array:
    """The values, kept so small that they can be squared."""
    most = float(jnp.finfo(values.dtype).max) ** 0.4
    return values.clip(-most, most)


def _strayed(seen: Seen, typical: Array) -> Array:
    """The variances. Runs that have not varied may hide a rare event, so one is taken to have strayed."""
    return jnp.where((seen.variances > 0) | (seen.freedom == _GIVEN), seen.variances, typical / seen.freedom.clip(1))


def scale_of(seen: Seen) -> Scale:
    """The scale of one output. One that has not varied is taken to have no noise, unless it is all 0 or 1."""
    is_run = seen.finished > 0
    varies = is_run & (seen.variances > 0)
    typical = _median(seen.variances * jnp.exp(seen.bias / 2), varies)
    is_binary = (~is_run | ((seen.freedom < _GIVEN) & ((seen.scores == 0) | (abs(seen.scores) == 1)))).all()
    typical = jnp.where(varies.any(), typical, jnp.where(is_binary, 0.25, 0))
    apart = abs(seen.scores - (origin := _median(seen.scores, is_run)))
    unit = jnp.hypot(_median(apart, is_run & (apart > 0)), jnp.sqrt(typical))
    return Scale(origin, jnp.where(unit > 0, unit, 1), typical)


def _nearby(seen: Seen, scale: Scale, sites: Sites, support: Array) -> Array:
    """A smooth of the log variances [K]. Designs that share their seeds share their errors, so there the few that
    have many runs count for more."""
    own = jax.tree.map(lambda leaf: leaf[support], seen)
    variances = jnp.maximum(_strayed(own, scale.typical) / scale.unit**2, float(jnp.finfo(own.scores.dtype).eps) ** 2)
    weights = jnp.minimum(own.freedom, 8) * (own.finished > 0)
    weights = weights if sites.sharing is None else weights**3 / 8
    logs, total = jnp.log(variances) + own.bias, weights.sum()
    overall = jnp.where(total > 0, weights @ logs / jnp.where(total > 0, total, 1), 0)
    factors = sites.places.shape[1]
    closeness = jnp.exp(
        -squares(sites.places, sites.places[support], jnp.full(factors, 1 / (_REACH * factors), logs.dtype))
    )
    smooth = jnp.exp((closeness @ (weights * logs) + 2 * overall) / (closeness @ weights + 2))
    # The logarithms of skewed runs' variances are lower still.
    shortfall = weights @ jnp.minimum(variances / smooth[support], 20) / jnp.where(total > 0, total, 1)
    return jnp.where(scale.typical > 0, smooth * jnp.clip(shortfall, 1, 3), 0)


def readings(seen: Seen, scale: Scale, nearby: Array, far: Array) -> Readings:
    """One output's runs, with each design's variance drawn towards that of its neighbours.

    Skewed runs that are lucky also vary little, and would weigh too much. So a low variance is believed only
    as far as chance does not explain it.
    """
    own = _strayed(seen, scale.typical) / scale.unit**2
    own = jnp.clip(nearby, own, own * (1 + _LEEWAY * jax.lax.rsqrt(seen.freedom.clip(1))))
    variances = own + (nearby - own) * (_POOLING / (seen.freedom + _POOLING))
    values = jnp.where(seen.finished > 0, (seen.scores - scale.origin) / scale.unit, 0)
    return Readings(seen.finished, _bounded(values), variances, nearby, far)


def seeing(question: Question, scores: Array, errors: Array | None = None) -> Question:
    """A bare question with these scores of all outputs [outputs, K], and with their standard errors if those matter."""
    each = zip(scores, 0 * scores if errors is None else errors, strict=True)
    return question.seeing([Estimate(Gaussian(), Moments(jnp.ones_like(own), own, error**2)) for own, error in each])


def _thresholds(question: Question, seen: Seen, errors: Array) -> Array:
    """For each output, the score near which a design's matters: that of the least of the leaders that it is set
    against, or a limit [outputs, K]."""
    is_run, compared = seen.finished > 0, question.objectives
    cautious = seen.scores.at[:compared].add(-2 * errors[:compared])
    question = seeing(question, jnp.where(is_run, cautious, jnp.nan), errors)
    scores = jnp.where(is_run[0], cautious[0], jnp.finfo(cautious.dtype).min)
    table, levels = question.claims(question.answer(scores, jnp.ones_like(scores)), scores), list(seen.scores)
    for rows, claim in ((own, claim) for own in table.rows if own.rules_out for claim in own.claims):
        own, leaders = seen.scores[claim.output], table.leaders
        if isinstance(claim, Beats):
            assert leaders is not None
            is_set = claim.applies & (~rows.void | (compared == 1))
            level = leaders.rows(jnp.where(is_set, leaders.first(own), jnp.inf)).min(0)
            levels[claim.output] = jnp.where(level < jnp.inf, level, own)
        else:
            levels[claim.output] = jnp.where(claim.applies, claim.level, own)
    return jnp.stack(levels)


def all_readings(question: Question, seen: Seen, sites: Sites, support: Array) -> tuple[Scale, Readings]:
    """The scale and the readings of every output, with the outputs on a first axis."""

    def noise(own: Seen) -> tuple[Scale, Readings, Array]:
        read = readings(own, scale := scale_of(own), _nearby(own, scale, sites, support), own.scores)
        return scale, read, jnp.sqrt(read.variances / read.finished.clip(1))

    scale, read, errors = jax.vmap(noise)(seen)
    apart = abs(seen.scores - _thresholds(question, seen, errors * scale.unit[:, None])) / scale.unit[:, None]
    if (compared := question.objectives) > 1:  # a front may end where a noisy output is wild, and in no pattern
        apart = apart.at[:compared].max(
            jnp.where(scale.typical[:compared, None] > 0, abs(read.values[:compared]) - 2, 0)
        )
    usual = jax.vmap(_median)(errors, seen.finished > 0)[:, None]
    return scale, read._replace(far=jnp.where(seen.finished > 0, _bounded(apart - 2 * usual).clip(0), 0))
