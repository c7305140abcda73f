"""Which design is the best of those that meet some limits? The answer is a design [...], or K if none does.

There are K + L ways to err. Way j is that design j seems feasible and better than the leader b:

    C_j = 1{j is worse} C_bj + p_j sum_l d_jl(limit l),   over the limits that j breaks

Way K + l is that b seems to break limit l, with the rate p_b d_bl(limit l). Outputs are taken as independent.
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics import axis
from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.moments import Moments
from aeajax._numerics.stacks import Stacks
from aeajax.constraint import Constraint
from aeajax.families.base import Family
from aeajax.families.gaussian import Student, estimates_variance, sample_variances
from aeajax.families.known import Known
from aeajax.problem import Problem, scores
from aeajax.theory.claims import Beats, Passes, Rows, Table
from aeajax.theory.optima.constrained import solve_with_limits
from aeajax.theory.pairs import Pairs, TruePairs
from aeajax.theory.projection import Designs
from aeajax.theory.questions.base import Estimate, Question, Words
from aeajax.theory.questions.best import Best, OneLeader
from aeajax.theory.ways import Listed, Sides, Ways


class Standing(NamedTuple):
    """Each design beside the leader and the limits. Arrays are [K, ...], and the leader's [1, ...]."""

    is_leader: Array  # nowhere, if no design is feasible
    leader: Designs
    designs: Designs
    is_worse: Array  # or level
    is_out: Array  # as a known output shows
    beyond: Stacks  # for each limit, its divergence where it is broken, and else 0
    within: Stacks  # the leader's divergence, or infinity if it cannot seem to break the limit


class _Sides(Sides):
    """The first design of every way is the leader. The other is j, and in the last L ways the leader again."""

    is_symmetric = False

    def __init__(self, standing: Standing) -> None:
        self.standing, self.designs = standing, len(standing.is_leader)

    def fewer(self, counts: Any) -> Any:
        """Only where j must overtake the leader do both counts matter."""
        at, of_leader = self.standing, self.standing.leader.p
        of_limits = jnp.broadcast_to(of_leader, (len(at.within), *of_leader.shape[1:]))
        return jnp.concatenate([jnp.where(at.is_worse, jnp.minimum(of_leader, counts), counts), of_limits])

    def gather(self, first: Array, other: Array, largest: bool = False) -> Array:
        own = first.at[self.designs :].set(other[self.designs :]) if largest else first + other * self._is_limit(other)
        total = own.max(0) if largest else axis.totals(own)[0]
        return jnp.where(self.standing.is_leader, axis.spread(total), other[: self.designs])

    def _is_limit(self, ways: Array) -> Array:
        return (axis.indices(ways) >= self.designs).astype(ways.dtype)


class Feasible(Question):
    """The best design within limits. The constraints hold true means, or sample means with `counts` and `squares`."""

    constraints: tuple[Constraint, ...] | Stacks
    counts: Any = None
    squares: Any = None
    _data = ("constraints", "counts", "squares")

    @property
    def stacked(self) -> "Feasible":
        """The question for rates, with like limits in `Stacks`. No rate reads a slack, so those are left out."""
        if isinstance(self.constraints, Stacks):
            return self
        each = zip(self.constraints, self.squares or [None] * len(self.constraints), strict=True)
        both = Stacks.of((limit._replace(slack=0.0), squares) for limit, squares in each)
        return Feasible(both.part(0), self.counts, both.part(1))

    @property
    def _stacks(self) -> Stacks:
        return cast(Stacks, self.stacked.constraints)

    def _for_all(self, holds: Callable[[Constraint], AnyArray]) -> AnyArray:
        if isinstance(self.constraints, Stacks):
            return self.constraints.map(holds).reduce(jnp.logical_and)
        return functools.reduce(operator.and_, map(holds, self.constraints))

    @property
    def feasible(self) -> Any:
        return self._for_all(lambda each: each.met)

    @property
    def limits(self) -> "Feasible":
        return self

    def meets(self, slacks: int) -> AnyArray:
        """Whether each design meets all limits, once they are loosened by this many of their slacks."""
        return self._for_all(lambda c: (c.means - c._limit) * (1 if c._is_upper else -1) - slacks * c.slack <= 0)

    def against_limits(self, divergence: str, f: Callable[[Array, Array, bool], Any]) -> Stacks:
        """For each limit, f of each design's divergence from it, whether it is met, and whether it has no noise."""

        def to_limit(each: Constraint) -> Array:
            d = each.family.divergence if divergence == "cramer" else each.family.posterior_divergence
            return jnp.maximum(d(each.means, each._limit, each._limit - each.means), 0)  # rounding can make it negative

        limits = self._stacks
        distances = axis.stored(limits.map(to_limit))
        return limits.map(lambda each, distance: f(distance, each.met, isinstance(each.family, Known)), distances)

    def levels(
        self, first: int, is_chosen: AnyArray, failing: int, meeting: int
    ) -> tuple[tuple[Passes, ...], tuple[Rows, ...]]:
        """The claims that a design does not meet a limit with the slack to spare, and the ways in which a chosen one
        breaks it by more than the slack. The limits' outputs are numbered from `first`; the last two are `risks`."""
        fails, meets = [], []
        for output, each in enumerate(self.constraints, first):
            outwards = each.slack if each._is_upper else -each.slack
            fails.append(Passes(output, each._limit - outwards, each._is_upper, is_strict=True, risks=failing))
            meets.append(Rows((Passes(output, each._limit + outwards, not each._is_upper, risks=meeting),), ~is_chosen))
        return tuple(fails), tuple(meets)

    def undecided(self, leads: AnyArray) -> AnyArray:
        """The leading designs that lie right on a limit with noise, and any whose means are out of range."""

        def is_clear(each: Constraint) -> AnyArray:
            is_on_it = leads & (each.means == each._limit) & (not isinstance(each.family, Known))
            return ~is_on_it & each.family.spans(each.means) & each.family.spans(each._limit)

        return ~self._for_all(is_clear)

    def seeing(self, outputs: Sequence[Estimate]) -> "Feasible":
        def shown(each: Constraint, family: Family, runs: Moments) -> Constraint:
            limit = each._limit if np.ndim(each._limit) else namespace(runs.mean).full_like(runs.mean, each._limit)
            family, limit = axis.aligned((family, limit), runs.mean)
            return each._replace(means=runs.mean, family=family, _limit=limit)

        further = outputs[1:]
        constraints = tuple(shown(each, *own[:2]) for each, own in zip(self.constraints, further, strict=True))
        return Feasible(constraints, further[0].moments.count, tuple(own.moments.squares for own in further))

    @property
    def further(self) -> list[Estimate]:
        each = zip(self.constraints, self.squares, strict=True)
        return [Estimate(limit.family, Moments(self.counts, limit.means, squares)) for limit, squares in each]

    @property
    def bare(self) -> "Feasible":
        return Feasible(
            tuple(each._replace(means=None, family=None, _limit=each._limit[0]) for each in self.constraints)
        )

    def admits(self, scores: AnyArray) -> AnyArray:
        return self.feasible

    def members(self, answer: AnyArray, like: AnyArray) -> AnyArray:
        return axis.is_listed(answer, like)

    def claims(self, answer: AnyArray, like: AnyArray) -> Table:
        """The leader meets each limit to within its slack. Every other design loses to it, or does not meet some limit
        with the slack to spare.

        Let j be the best design with the slack to spare. A false certificate either shows that j fails one of L limits,
        or is for one of K - 1 other designs: by clearing a given limit that it breaks, or if it breaks none, by its
        beating j. This union bound needs no independence between outputs.
        """
        designs = len(like)
        leaders = OneLeader(namespace(like).minimum(answer, designs - 1))
        has_leader = (answer < designs)[None]
        is_leader = leaders.is_self(like) & has_leader
        fails, meets = self.levels(1, is_leader, 1, 0)
        return Table((Rows((Beats(0, has_leader), *fails), is_leader), *meets), max(designs - 1, 1), leaders)

    def _margins(self) -> Iterator[tuple[Constraint, AnyArray, AnyArray]]:
        """Each limit, how far each design's mean is inside it [K, ...], and the variance of a typical run [1, ...]."""
        runs = namespace(self.counts).maximum(self.counts.sum(0, keepdims=True), 1)
        for each, squares in zip(self.constraints, self.squares, strict=True):
            yield each, (each._limit - each.means) * (1 if each._is_upper else -1), squares.sum(0, keepdims=True) / runs

    @np.errstate(over="ignore", invalid="ignore")
    def preferring(self, priorities: AnyArray) -> AnyArray:
        """Known costs often tie. The design that is most standard errors inside its nearest limit then comes first."""
        xp, rooms = namespace(priorities), []
        for each, margin, variance in self._margins():
            errors = (margin + each.slack) * xp.sqrt(self.counts / xp.where(variance > 0, variance, 1))
            rooms.append(xp.where(variance > 0, errors, xp.inf))
        room = functools.reduce(xp.minimum, rooms)
        return xp.where(xp.isfinite(room) & (room > 0), room, 0) + 1e-6 * priorities

    def merits(self, scores: np.ndarray) -> np.ndarray:
        """If no design seems feasible, the nearest comes first, in the deviations of a typical run."""
        if self.feasible.any():
            return np.where(self.feasible, scores, -np.inf)
        rooms = [
            margin / (np.sqrt(variance.item()) or np.ptp(np.nan_to_num(each.means)) or 1.0)
            for each, margin, variance in self._margins()
        ]
        return np.where(self.counts > 0, np.min(rooms, axis=0), -np.inf)

    def chosen(self, answer: np.ndarray, merits: np.ndarray) -> list[int]:
        return [int(answer)] if answer < len(merits) else []

    def answer_of(self, chosen: list[int], designs: int) -> np.ndarray:
        return np.asarray(chosen[0] if chosen else designs)

    @property
    def words(self) -> Words:
        has_slack = any(each.slack for each in self.constraints)
        within, spare = " to within their slack" * has_slack, " with the slack to spare" * has_slack
        return Best().words._replace(
            belongs="the best that meets the limits",
            premise=f"it meets the limits{within}",
            bounded=f"no design that meets them{spare} is better by more than {{}}",
            alone=f"no design that meets them{spare} is better",
            empty=f"no design meets the limits{spare}",
        )

    def estimated(self, pooling: Any, geometric: bool) -> "Feasible":
        """A sample mean at the end of its family's range moves in by a hair, which keeps its side of the limit."""

        def estimate(each: Constraint, squares: Array) -> Constraint:
            if estimates_variance(each.family):
                variance = sample_variances(self.counts, each.means, squares, pooling, geometric)
                return each._replace(family=Student._build(variance=variance))
            is_inside = each.family.spans(each.means)
            return each._replace(means=jnp.where(is_inside, each.means, each.means + 1e-4 * (each._limit - each.means)))

        stacked = self.stacked
        return Feasible(stacked._stacks.map(estimate, stacked.squares))

    def answer(self, scores: Any, priorities: Any) -> Any:
        xp, feasible = scores.__array_namespace__(), self.feasible
        return xp.where(
            feasible.any(0), axis.best_at_random(xp.where(feasible, scores, -np.inf), priorities), len(scores)
        )

    def standing(self, problem: Problem, p: Array, divergence: str) -> Standing:
        values, designs, stacked = scores(problem), Designs(problem.family, problem.means, p), self.stacked
        payload = designs, (~(feasible := stacked.feasible)).astype(p.dtype)
        b, picked = axis.at_largest(jnp.where(feasible, values, -jnp.inf), payload, any_tied=True)
        leader, has_none = axis.spread(picked)
        is_leader = axis.is_design(b, p) & (has_none == 0)
        is_worse = (values <= scores(problem._replace(means=leader.mean))) & (has_none == 0) & ~is_leader

        def beside(distance: Array, is_met: Array, is_known: bool) -> tuple[Array, Array, Array]:
            own = axis.spread(axis.take(jnp.broadcast_to(distance, p.shape), b))
            return (
                ~is_met & is_known,
                jnp.where(is_met, 0, distance),
                jnp.where((has_none > 0) | is_known, jnp.inf, own),
            )

        is_out, beyond, within = map(stacked.against_limits(divergence, beside).part, range(3))
        is_out = is_out.reduce(jnp.logical_or) | (is_worse & isinstance(problem.family, Known))
        return Standing(is_leader, leader, designs, is_worse, is_out, beyond, within)

    def _ways(self, problem: Problem, p: Array, divergence: str, kind: type[Pairs]) -> Ways:
        at = (stacked := self.stacked).standing(problem, p, divergence)
        first = other = jnp.zeros_like(p)
        if not isinstance(problem.family, Known):
            pairs = kind(OneLeader(None), at.is_leader, at.is_leader, None, at.leader, at.designs, divergence)
            first, other = (jnp.where(at.is_worse, part, 0) for part in pairs.parts)
        is_safe = jnp.isinf(within := at.within.joined())
        first = jnp.concatenate([first, jnp.zeros_like(within)]).astype(p.dtype)
        other = jnp.concatenate([other + p * at.beyond.reduce(jnp.add), at.leader.p * jnp.where(is_safe, 0, within)])
        void = jnp.concatenate([at.is_leader | at.is_out, is_safe])
        if any(isinstance(each.family, Known) for each in (problem, *stacked._stacks.stacks)):
            void &= ~void.all(0, keepdims=True)  # if nothing is in doubt, any run will do
        return Listed(_Sides(at), void, void, None, axis.stored((first, other)))

    def ways(self, problem: Problem, p: Array, divergence: str = "cramer") -> Ways:
        return self._ways(problem, p, divergence, Pairs)

    def true_ways(self, problem: Problem, p: Array) -> Ways:
        return self._ways(problem, p, "cramer", TruePairs)

    def shape(self, designs: int) -> tuple[int, ...]:
        return (designs + len(self.constraints),)

    def tied(self, scores: Any) -> Any:
        """Leaders that are level, or right on a limit with noise; and designs whose means are out of range."""
        xp, feasible = scores.__array_namespace__(), self.feasible
        leads = feasible & (scores == xp.where(feasible, scores, -np.inf).max())
        return (leads & (leads.sum() > 1)) | self.undecided(leads)

    def tie(self, designs: list[int]) -> str:
        if len(designs) > 1:
            return f"designs {designs[0]} and {designs[1]} are tied for best; the theory needs a single best"
        return f"design {designs[0]} is the best and lies right on a limit; the theory needs a gap"

    def maximin(self, problem: Problem, costs: Array) -> tuple[Array, Array, Array]:
        return solve_with_limits(functools.partial(self.stacked.true_ways, problem), costs)

    def outcomes(self, problem: Problem, answers: AnyArray) -> AnyArray:
        return answers

    def losses(self, problem: Problem) -> AnyArray:
        """A design that is not feasible, or a false "none", loses the whole range of the objective."""
        values, feasible, xp = scores(problem), self.feasible, namespace(problem.means)
        whole = xp.where(xp.ptp(values) > 0, xp.ptp(values), 1)
        best = values.max(where=feasible, initial=-np.inf)
        return xp.append(xp.where(feasible, best - values, whole), xp.where(feasible.any(), whole, 0))

    def shortfalls(self, problem: Problem) -> AnyArray:
        values, xp = scores(problem), namespace(problem.means)
        best = values.max(where=self.meets(-1), initial=-np.inf)
        return xp.append(xp.where(self.meets(1), (best - values).clip(0), np.inf), xp.where(best > -np.inf, np.inf, 0))

    def settings(self) -> dict[str, Any]:
        return {"constraints": [each._described() for each in self.constraints]}

    def __str__(self) -> str:
        return "the best design within constraints"
