"""The deterministic rivals: equal allocation, BOLD, OEA, FCBA, OCBA, OCBA-m and AOAP."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special
from aeajax._random.streams import Stream
from aeajax.families.gaussian import Gaussian, estimates_variance, sample_variances
from aeajax.policies.protocol import Statistics, plug_in, ways_of
from aeajax.policies.rule import Need, Rule
from aeajax.problem import Problem
from aeajax.theory.pairs import Pairs


class _Sampled(Gaussian):
    """Gaussian with sample variances, and the general formulas for its pairs. Whole-number runs often give rivals
    equal rates, and stored results go by how those formulas round them."""


def _gaussian_pairs(stats: Statistics, variances: Array | None) -> Pairs:
    """The pairs with these sample variances, or else with the known ones."""
    family = stats.family if variances is None else _Sampled._build(variance=variances)
    return ways_of(Problem._build(means=stats.means, family=family, minimize=stats.minimize), stats.counts)


def _first(pairs: Pairs, priority: Array, tied: Array | None = None) -> Array:
    """The design of highest priority, or on a tie for the lead, where the rules are 0/0, the tied design run least.

    `tied` counts the leaders.
    """
    tied = axis.totals(pairs.masked.astype(priority.dtype))[0] if tied is None else tied
    least_run = jnp.where(pairs.masked, -pairs.designs.p, -jnp.inf)
    return axis.argmax(axis.stored(jnp.where(axis.spread(tied) > 1, least_run, priority)))


def _balanced_choice(pairs: Pairs, priority: Array) -> Array:
    """The leader if the balance test holds, else the rival of highest priority."""
    ratios = jnp.where(pairs.masked, 0, pairs.odds * pairs.designs.p)
    balance, tied = axis.totals(ratios, pairs.masked.astype(ratios.dtype))
    # Whole counts often put the sum at exactly 1, where rounding must not decide.
    holds = balance > pairs.leader.p[0] * (1 + 64 * float(jnp.finfo(balance.dtype).eps))
    rival = _first(pairs, jnp.where(pairs.masked, -jnp.inf, priority), tied)
    return jnp.where(holds & (tied == 1), pairs.sides.b, rival)


def _bold(pairs: Pairs) -> Array:
    return _balanced_choice(pairs, -pairs.rate)


class Equal(Rule):
    """Round robin: the first design with the fewest runs."""

    needs: ClassVar = {Need.VARIANCES}
    heeds_limits = heeds_fronts = True

    def choose(self, stats: Statistics, key: Array) -> Array:
        return axis.argmax(-stats.counts)


class Shuffled(Equal):
    """Rounds of one run of every design, each in a random order, so that a drift favours none."""

    def choose(self, stats: Statistics, key: Array) -> Array:
        return axis.best_at_random(-stats.counts, Stream.of(key).uniform(stats.counts))


class Bold(Rule):
    """The leader if the balance test holds, else the rival with the smallest rate."""

    def choose(self, stats: Statistics, key: Array) -> Array:
        return _bold(ways_of(plug_in(stats), stats.counts))


class Oea(Rule):
    """BOLD's Gaussian formulas with sample variances, whatever the family."""

    needs: ClassVar = {Need.SINGLE_BEST, Need.SAMPLE_VARIANCES}

    def choose(self, stats: Statistics, key: Array) -> Array:
        return _bold(_gaussian_pairs(stats, sample_variances(stats.counts, stats.means, stats.squares)))


class GaussianRule(Rule):
    """A rule for Gaussian observations; unknown variances are plugged in."""

    needs: ClassVar = {*Rule.needs, Need.GAUSSIAN}

    def choose(self, stats: Statistics, key: Array) -> Array:
        return self.decide(_gaussian_pairs(stats, stats.variances if estimates_variance(stats.family) else None), stats)

    def decide(self, pairs: Pairs, stats: Statistics) -> Array:
        raise NotImplementedError


class Fcba(GaussianRule):
    """FCBA at order 0: the balance test, then the rival whose tail at the full budget falls most."""

    def decide(self, pairs: Pairs, stats: Statistics) -> Array:
        rate, (_, own_term) = pairs.rate, pairs.parts
        y = 2 * rate * jnp.broadcast_to(stats.budget / stats.spent, rate.shape[1:])[None]
        priority = -y / 2 + special.log((1 + y) * own_term / (jnp.sqrt(y) * rate * stats.counts))
        return _balanced_choice(pairs, axis.stored(priority))


class Ocba(GaussianRule):
    """OCBA with the most-starving rule."""

    def decide(self, pairs: Pairs, stats: Statistics) -> Array:
        variance = pairs.designs.family.variance
        closeness = jnp.where(pairs.masked, 0, 1 / (pairs.leader.mean - pairs.designs.mean) ** 2)
        ratios = variance * closeness
        rivals, squared = axis.spread(axis.totals(ratios, ratios * closeness))
        leader = jnp.sqrt(pairs.leader.family.variance * squared)
        due = jnp.where(pairs.masked, leader, ratios) * axis.spread((stats.spent + 1) / (leader + rivals)[0])
        return _first(pairs, due - stats.counts)


class OcbaM(Rule):
    """OCBA-m with the most-starving rule: shares ∝ variance / (mean - c)^2, for a c between the m-th and the next."""

    needs: ClassVar = {Need.RANKING, Need.VARIANCES}

    def choose(self, stats: Statistics, key: Array) -> Array:
        scores, variances = stats.scores, axis.stored(stats.variances)
        beside = axis.ranked(scores, stats.top + 1)[-2:]
        (inner, outer), (of_inner, of_outer) = axis.stored(axis.take((scores, variances), beside))
        c = outer + (inner - outer) * (of_outer / (of_inner + of_outer))
        ratios = axis.stored(variances / (scores - axis.spread(c)) ** 2)
        due = ratios * axis.spread((stats.spent + 1) / axis.totals(ratios)[0])
        least_run = jnp.where(scores == axis.spread(c), -stats.counts, -jnp.inf)
        return axis.argmax(jnp.where(axis.spread((c == inner) | (c == outer)), least_run, due - stats.counts))


class Aoap(GaussianRule):
    """The design whose next run raises the smallest rate most.

    One more run of a rival changes only its own rate, so only the leader and the weakest rival
    can raise the minimum, and a step is O(K).
    """

    def decide(self, pairs: Pairs, stats: Statistics) -> Array:
        def rates(leader_runs: int, rival_runs: int) -> Array:
            ahead = pairs.with_shares(pairs.leader.p + leader_runs, pairs.designs.p + rival_runs)
            return jnp.where(pairs.masked, jnp.inf, ahead.rate)

        now = rates(0, 0)
        weakest, raised = axis.at_largest(-now, rates(0, 1))
        runner_up = -axis.largest(jnp.where(axis.is_design(weakest, now), -jnp.inf, -now))
        by_rival, by_leader = jnp.minimum(raised, runner_up), -axis.largest(-rates(1, 0))
        # Equal counts and variances make the two gains equal; the first design then wins.
        even = jnp.abs(by_leader - by_rival) <= 16 * float(jnp.finfo(now.dtype).eps) * by_leader
        design = jnp.where(by_leader > by_rival, pairs.sides.b, weakest)
        design = jnp.where(even, jnp.minimum(pairs.sides.b, weakest), design)
        is_named = axis.spread(design < len(now))
        return _first(pairs, jnp.where(is_named, axis.is_design(design, now).astype(now.dtype), jnp.nan))
