"""Which designs does no other beat on every objective? The answer is 1 for each design of that front [K, ...].

With the outputs taken as independent, and C_o the usual rate of a pair on objective o, the ways to err are:

    j comes to beat i, both of the front    sum_o C_o(i, j), over the objectives on which i leads
    j escapes its partner i on o            C_o(i, j) if i leads there, plus p_j d for each limit that j breaks
    i of the front seems to break a limit   p_i d

The partner of a design is the one of the front that beats it most surely. To join the front it must escape all that
beat it, so the least of these rates is a lower bound on the exponent of a wrong front.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import whole_number
from aeajax._numerics import axis
from aeajax._numerics.arrays import AnyArray, namespace, positions
from aeajax._numerics.moments import Moments
from aeajax.families.gaussian import Student, estimates_variance, sample_variances
from aeajax.families.known import Known
from aeajax.families.named import describe_family
from aeajax.problem import Problem, objectives_of
from aeajax.theory.claims import Beats, Rows, Table
from aeajax.theory.optima.concave import solve_concave
from aeajax.theory.pairs import IDENTICAL, Pairs, TruePairs
from aeajax.theory.projection import Designs
from aeajax.theory.questions.base import Estimate, Question, Words
from aeajax.theory.questions.best_m import SeveralLeaders
from aeajax.theory.questions.feasible import Feasible
from aeajax.theory.ways import Listed, Sides, Ways

_SURE = 1e30  # the squared distance of a lead that has no noise
_MOST_TO_SOLVE = 300  # designs; Newton's method holds K^3 slopes


def _all(masks: Iterable[AnyArray]) -> AnyArray:
    return functools.reduce(operator.and_, masks)


def _any(masks: Iterable[AnyArray]) -> AnyArray:
    return functools.reduce(operator.or_, masks)


def _least(one: AnyArray, other: AnyArray) -> AnyArray:
    """The minimum, without the care for NaN that makes XLA's slow."""
    return namespace(one).where(one < other, one, other)


def undominated(scores: Sequence[AnyArray], is_in: AnyArray, priorities: AnyArray) -> AnyArray:
    """The front of some designs [K, ...]. Of designs that are equal in all scores, it has the one with most priority.

    The best by the first score, then the second and so on, is on the front. It strikes out all that it is no worse
    than, and the search goes on among the rest.
    """
    xp = namespace(is_in)

    def one_more(at: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        (left, front), tops = at, []
        best = left
        for values in (*scores, priorities, -positions(left).astype(priorities.dtype)):
            among = xp.where(best, values, -np.inf)
            tops.append(among.max(0, keepdims=True) if xp is np else axis.spread(axis.largest(among)))
            best = best & (values == tops[-1])
        return left & ~_all(map(operator.le, scores, tops)), front | best

    at = is_in, xp.zeros_like(is_in)
    if xp is not np:
        return lax.while_loop(lambda at: at[0].any(), one_more, at)[1]
    while at[0].any():
        at = one_more(at)
    return at[1]


class _Meeting(NamedTuple):
    """Some pairs on one objective: the first design's lead, and the parts of the rate at which the two draw level."""

    lead: Array
    first: Array
    other: Array
    is_known: bool


class _Kind(NamedTuple):
    """Ways of one kind: the two designs of each, the parts of its rate, and whether it is void."""

    firsts: Array
    others: Array
    first: Array
    other: Array
    void: Array


class _WithPartners(Sides):
    """Rows of K ways, in each of which a design has a part, and its partner the rest. This spares most of a scatter."""

    def __init__(self, firsts: Array, others: Array, partners: Array) -> None:
        super().__init__(firsts, others, len(partners))
        self._once = Sides(partners, partners[:0], len(partners))

    def gather(self, first: Array, other: Array, largest: bool = False) -> Array:
        first, other = (functools.reduce(jnp.add, own.reshape(-1, *self._once._first.shape)) for own in (first, other))
        return other + self._once.gather(axis.stored(first), first[:0])


class Front(Question):
    """The front of several objectives, among the designs that meet any `limits`.

    Attributes:
        seen: Each objective's true means, or its sample means with their counts and squares.
    """

    objectives: int
    limits: Feasible | None = None
    seen: tuple[Estimate, ...] = ()
    _data = ("limits", "seen")

    @classmethod
    def of(cls, problem: Problem) -> "Front":
        """The question of a problem that has several objectives."""
        each = objectives_of(problem)
        seen = tuple(Estimate(o.family, Moments(None, o.means, None), -1 if o.minimize else 1) for o in each)
        return cls(len(each), Feasible(problem.constraints) if problem.constraints else None, seen)

    @property
    def breadth(self) -> int:
        return 12

    def seeing(self, outputs: Sequence[Estimate]) -> "Front":
        limits = self.limits and self.limits.seeing([outputs[0], *outputs[self.objectives :]])
        return Front(self.objectives, limits, tuple(outputs[: self.objectives]))

    @property
    def further(self) -> list[Estimate]:
        return [*self.seen[1:], *(self.limits.further if self.limits else ())]

    @property
    def bare(self) -> "Front":
        return Front(self.objectives, self.limits and self.limits.bare)

    @property
    def stacked(self) -> "Front":
        return self._replace(limits=self.limits and self.limits.stacked)

    def estimated(self, pooling: Any, geometric: bool) -> "Front":
        def estimate(own: Estimate) -> Estimate:
            if estimates_variance(own.family):
                return own._replace(family=Student._build(variance=sample_variances(*own.moments, pooling, geometric)))
            return own._replace(moments=own.moments._replace(mean=own.family.interior(*own.moments[:2])))

        limits = self.limits and self.limits.estimated(pooling, geometric)
        return Front(self.objectives, limits, tuple(map(estimate, self.seen)))

    @property
    def scores(self) -> list[AnyArray]:
        """The scores of each objective."""
        return [own.sign * own.moments.mean for own in self.seen]

    def admits(self, scores: AnyArray) -> AnyArray:
        """A design is out if its score is the least that there is, or if it lacks a mean."""
        xp = namespace(scores)
        is_in = _all([scores > xp.finfo(scores.dtype).min, *map(xp.isfinite, self.scores)])
        return is_in & self.limits.feasible if self.limits else is_in

    def answer(self, scores: AnyArray, priorities: AnyArray) -> AnyArray:
        """It goes by the means that it is `seeing`. The `scores` only say who is out."""
        values = self.scores if isinstance(scores, np.ndarray) else lax.stop_gradient(self.scores)
        return undominated(values, self.admits(scores), priorities).astype(np.int32)

    def merits(self, scores: np.ndarray) -> np.ndarray:
        if self.limits and not self.limits.feasible.any():
            return self.limits.merits(scores)
        return np.where(self.admits(scores), self.scores[0], -np.inf)

    def _own_front(self) -> AnyArray:
        first = self.scores[0]
        return self.answer(first, namespace(first).ones_like(first)) > 0

    @np.errstate(over="ignore", invalid="ignore")
    def _partners(self, is_chosen: AnyArray, leaders: AnyArray, counts: AnyArray, with_rivals: bool) -> AnyArray:
        """For each design, the place among the `leaders` of the chosen one that beats it most surely, in standard
        errors. With rivals, a chosen design gets the other that is nearest to beating it."""
        xp, leads = namespace(counts), []

        def of_leaders(values: AnyArray) -> AnyArray:
            return (values[leaders] if xp is np else values)[:, None]

        for (family, (_, means, squares), _), scores in zip(self.seen, self.scores, strict=True):
            gap = of_leaders(scores := xp.where(xp.isnan(scores), 0, scores)) - scores[None]
            if isinstance(family, Known):
                leads.append(xp.where(gap >= 0, _SURE, -_SURE).astype(gap.dtype))
                continue
            noise = squares / xp.maximum(counts - 1, 1) if estimates_variance(family) else family.variance_of(means)
            noise = axis.stored([noise / xp.maximum(counts, 1) + float(xp.finfo(gap.dtype).tiny)])[0]
            leads.append(gap * abs(gap) / (of_leaders(noise) + noise[None]))
        sureness, is_due = functools.reduce(_least, leads), of_leaders(is_chosen)
        if with_rivals:
            sureness = xp.where(is_chosen[None], sum(_least(lead, 0) for lead in leads), sureness)
            is_due = is_due & (leaders[:, None] != positions(counts)[None])
        sureness = xp.where(is_due, xp.where(sureness > -_SURE, sureness, -_SURE), -np.inf)
        if xp is np:
            return sureness.argmax(0)
        return axis.argmax(axis.stored(lax.stop_gradient(sureness).reshape(len(sureness), -1))).reshape(counts.shape)

    def claims(self, answer: AnyArray, like: AnyArray) -> Table:
        """On each objective, a design that is left out is within the tolerance of its partner. Against every design, a
        chosen one holds its own on some objective. A design that breaks a limit needs neither.

        Any pair may come to be tested, in either order, and the tolerances may change. So all count towards the level.
        """
        xp, designs, is_chosen = namespace(like), len(like), namespace(like).asarray(answer) > 0
        if xp is np:
            leaders = SeveralLeaders(np.flatnonzero(is_chosen) if is_chosen.any() else np.zeros(1, int))
        else:  # compiled code needs pairs of one shape
            leaders = SeveralLeaders(positions(like))
        applies, places = leaders.first(is_chosen), positions(leaders.b)[:, None]
        counts = self.seen and xp.broadcast_to(self.seen[0].moments.count, like.shape)
        partners = self._partners(is_chosen, leaders.b, counts, False) if self.seen else 0 * positions(like)
        is_partner = (places == partners[None]).reshape(applies.shape) & ~leaders.other(is_chosen)
        fails, meets = self.limits.levels(self.objectives, is_chosen, 0, designs) if self.limits else ((), ())
        matched = (
            Rows((Beats(output, applies, risks=designs * (designs - 1), is_spread=True), *fails), ~is_partner)
            for output in range(self.objectives)
        )
        holds = tuple(Beats(output, applies, is_strict=True, is_spread=True) for output in range(self.objectives))
        unbeaten = Rows((*holds, *fails), ~applies | is_partner | leaders.is_self(applies), rules_out=False)
        return Table((*matched, unbeaten, *meets), 0, leaders)

    def _meetings(self, sides: Sides, p: Array, divergence: str, kind: type[Pairs]) -> list[_Meeting]:
        meetings = []
        for (family, (_, means, squares), _), scores in zip(self.seen, self.scores, strict=True):
            lead, is_known = sides.first(scores) - sides.other(scores), isinstance(family, Known)
            parts: Sequence[Array] = (jnp.zeros_like(lead),) * 2
            if not is_known:
                designs = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, p.shape), Designs(family, means, p))
                first, other = axis.stored([jax.tree.map(side, designs) for side in (sides.first, sides.other)])
                parts = kind(sides, lead == 0, lead == 0, None, first, other, divergence).parts
            if isinstance(family, Student):  # two designs that have always agreed would take every run
                is_same = (lead == 0) & (sides.first(squares) + sides.other(squares) == 0)
                parts = tuple(jnp.where(is_same, IDENTICAL / 2 * sides.fewer(p), part) for part in parts)
            meetings.append(_Meeting(lead, parts[0], parts[1], is_known))
        return meetings

    @staticmethod
    def _beaten(sides: Sides, meetings: list[_Meeting], is_chosen: Array) -> _Kind:
        """The ways in which the first design of a pair comes to beat the other."""
        firsts, others = (side(positions(is_chosen)) for side in (sides.first, sides.other))
        first, other = (
            functools.reduce(operator.add, (jnp.where(own.lead < 0, own[side], 0) for own in meetings))
            for side in (1, 2)
        )
        is_safe = _any((own.lead < 0) & own.is_known for own in meetings)
        is_pair = sides.first(is_chosen) & sides.other(is_chosen) & (firsts != others)
        return _Kind(firsts, others, first, other, is_safe | ~is_pair)

    def _of_designs(
        self, partners: Array, meetings: list[_Meeting], is_chosen: Array, p: Array, divergence: str
    ) -> list[_Kind]:
        """The ways in which a design escapes its partner, and those in which a chosen one breaks a limit."""
        own, none, beyond, is_out, breaches = positions(p), jnp.zeros_like(p), jnp.zeros_like(p), is_chosen, []

        def beside(distance: Array, is_met: Array, is_known: bool) -> tuple[Array, ...]:
            breach = _Kind(own, own, none, p * distance, ~is_chosen | is_known)
            return jnp.where(is_met, 0, p * distance), ~is_met & is_known, *breach

        if self.limits:
            broken, excluded, *fields = map(self.limits.against_limits(divergence, beside).part, range(7))
            beyond, is_out = broken.reduce(jnp.add), is_chosen | excluded.reduce(jnp.logical_or)
            breaches.append(_Kind(*(field.joined() for field in fields)))
        escapes = []
        for lead, first, other, is_known in meetings:
            trails = (lead >= 0) & is_chosen.any(0, keepdims=True)
            parts = jnp.where(trails, first, 0), jnp.where(trails, other, 0) + beyond
            escapes.append(_Kind(jnp.where(trails, partners, own), own, *parts, is_out | (trails & is_known)))
        return escapes + breaches

    @staticmethod
    def _listed(kinds: list[_Kind], sides: Callable[[Array, Array], Sides]) -> Ways:
        firsts, others, first, other, void = map(jnp.concatenate, zip(*kinds, strict=True))
        parts = axis.stored((jnp.where(void, 0, first), jnp.where(void, 0, other)))
        void &= ~void.all(0, keepdims=True)  # if nothing is in doubt, any run will do
        return Listed(sides(firsts, others), void, void, None, parts)

    def ways(self, problem: Problem, p: Array, divergence: str = "cramer") -> Ways:
        """For a policy, partners follow the counts, and a design of the front meets only its nearest rival."""
        is_chosen = self._own_front()
        partners = axis.stored(self._partners(is_chosen, positions(p), p, True))
        meetings = self._meetings(sides := Sides(partners, positions(p), len(p)), p, divergence, Pairs)
        kinds = (
            self._beaten(sides, meetings, is_chosen),
            *self._of_designs(partners, meetings, is_chosen, p, divergence),
        )
        return self._listed(list(kinds), functools.partial(_WithPartners, partners=partners))

    def true_ways(self, problem: Problem, p: Array) -> Ways:
        """Partners are those at equal shares, so that every rate is concave in p."""
        is_chosen, everyone = self._own_front(), positions(p)
        partners, pairs = self._partners(is_chosen, everyone, jnp.ones_like(p), False), SeveralLeaders(everyone)
        meet = functools.partial(self._meetings, p=p, divergence="cramer", kind=TruePairs)
        own = self._of_designs(partners, meet(Sides(partners, everyone, len(p))), is_chosen, p, "cramer")
        return self._listed(
            [self._beaten(pairs, meet(pairs), is_chosen), *own], functools.partial(Sides, designs=len(p))
        )

    def shape(self, designs: int) -> tuple[int, ...]:
        return designs + self.outputs, designs

    def tied(self, scores: AnyArray) -> AnyArray:
        """Designs that noise alone keeps off the front, and those of the front that lie right on a noisy limit."""
        is_chosen, each = self._own_front(), zip(self.seen, self.scores, strict=True)
        beats = _all(
            own[:, None] >= own[None] if isinstance(seen.family, Known) else own[:, None] > own[None]
            for seen, own in each
        )
        tied = self.admits(scores) & ~is_chosen & ~(beats & is_chosen[:, None]).any(0)
        return tied | self.limits.undecided(is_chosen) if self.limits else tied

    def tie(self, designs: list[int]) -> str:
        where = "with the front on a noisy output" + ", or right on a limit" * bool(self.limits)
        return f"design {designs[0]} is level {where}; the theory needs a gap"

    def maximin(self, problem: Problem, costs: Array) -> tuple[Array, Array, Array]:
        whole_number("for the maximin allocation of a front, the number of designs", len(costs), 2, _MOST_TO_SOLVE)
        return solve_concave(lambda given, p: Front.of(given).true_ways(given, p), problem, costs)

    def _matches(self, tolerances: Sequence[Any]) -> AnyArray:
        """Whether design i is within these tolerances of design j, or better, on every objective [K, K]."""
        each = zip(self.scores, tolerances, strict=True)
        return _all(own[None] - own[:, None] <= tolerance * (1 + 1e-9) for own, tolerance in each)

    @staticmethod
    def _is_matched(matches: AnyArray, is_chosen: AnyArray) -> AnyArray:
        """Whether some chosen design [C, K, R] matches each design."""
        return matches.T.astype(np.float32) @ is_chosen.astype(np.float32) > 0

    def outcomes(self, problem: Problem, answers: AnyArray) -> AnyArray:
        """The number of misplaced designs. Of designs that are equal in all objectives, any will do."""
        matches, is_in, is_chosen = self._matches([0] * self.objectives), self.admits(self.scores[0]), answers > 0
        belongs = is_in & ~(is_in[:, None] & matches & ~matches.T).any(0)
        is_missed = belongs[None, :, None] & ~self._is_matched(matches & belongs[:, None], is_chosen)
        return (is_missed | (is_chosen & ~belongs[None, :, None])).sum(1)

    def certified_outcomes(self, problem: Problem, answers: AnyArray, tolerance: Any) -> AnyArray:
        """The number of misplaced designs, and K + 1 more if a certificate would be false."""
        is_chosen, everyone = answers > 0, namespace(answers).ones(answers.shape[1], bool)
        counts, may_be = (self.limits.meets(slacks) if self.limits else everyone for slacks in (-1, 1))
        matches, each = self._matches(tolerance), zip(self.scores, tolerance, strict=True)
        gaps = ((own[None] - own[:, None], most) for own, most in each)
        beats = _all((gap > most * (1 + 1e-9)) | ((gap == 0) & (most == 0)) for gap, most in gaps) & ~matches
        is_unfit = (beats & counts[None]).any(1) | ~may_be
        is_false = (is_chosen & is_unfit[None, :, None]) | (
            counts[None, :, None] & ~self._is_matched(matches, is_chosen)
        )
        return self.outcomes(problem, answers) + (answers.shape[1] + 1) * is_false.any(1)

    def losses(self, problem: Problem) -> AnyArray:
        """The share of the designs that are misplaced."""
        xp, designs = namespace(problem.means), len(problem.means)
        return xp.tile(xp.arange(designs + 1, dtype=problem.means.dtype) / designs, 2)

    def shortfalls(self, problem: Problem) -> AnyArray:
        xp = namespace(problem.means)
        return xp.repeat(xp.asarray([0, np.inf], problem.means.dtype), len(problem.means) + 1)

    def loss_unit(self, problem: Problem) -> AnyArray:
        return 1.0

    @property
    def words(self) -> Words:
        return Words(goal="front", belongs="on the front", title="Front", anchor="front")

    def settings(self) -> dict[str, Any]:
        further = [
            {"means": own.moments.mean.tolist(), **describe_family(own.family), "minimize": own.sign < 0}
            for own in self.seen[1:]
        ]
        return {"objectives": further} | (self.limits.settings() if self.limits else {})

    def __str__(self) -> str:
        return "a front"
