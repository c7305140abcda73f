"""The one description of a study: its question, outputs, goal, pairing and budget."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from aeajax._checks import InputError, check_front
from aeajax._numerics.arrays import AnyArray
from aeajax.constraint import Constraint
from aeajax.evidence.certifier import Certifier
from aeajax.evidence.goal import Goal, Percent
from aeajax.evidence.laws import Edition, Law, Range, new_edition
from aeajax.evidence.limits import Limit
from aeajax.factors import Factors
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.parts import Parts, Use, choose_parts
from aeajax.policies.names import DEFAULT, SHUFFLED
from aeajax.policies.protocol import Policy
from aeajax.selection.costs import Costs
from aeajax.selection.trial import derive_seed, short_seed
from aeajax.theory.claims import Passes
from aeajax.theory.questions import Feasible, Front, Question, Ranking, ranking

_root = functools.lru_cache(maxsize=4096)(derive_seed)
_rounded = np.vectorize(lambda value: float(f"{value:.14g}"), [float])
_AMENDED = "goal", "limits", "bounds", "known", "factors", "costs", "baseline"
Name = str | None  # of an output; None if a run is one number


@functools.lru_cache(maxsize=1024)  # a trial's seeds are needed again when it is told
def _seeds(seed: int, stream: int | str, run: int) -> tuple[int, int]:
    return derive_seed(seed, stream, run), short_seed(_root(seed, stream, "short"), run)


class Objective(NamedTuple):
    """An output on which designs are compared, and its direction."""

    name: Name
    minimize: bool


class Output(NamedTuple):
    """One entry of a run's vector: an objective, or what a limit is on.

    Attributes:
        is_rounded: Whether it counts to 14 digits. By rounding alone, a cost could earn a place on a front, or break a
            limit that it lies on.
    """

    name: Name
    law: Law
    limit: Limit | None = None
    minimize: bool = False
    is_rounded: bool = False

    @property
    def source(self) -> Name:
        """The name of the simulator's output that it is measured on."""
        return self.limit.source if self.limit else self.name

    @property
    def is_chance(self) -> bool:
        """Whether the output is 1 or 0 as its source is on one side of a level or not."""
        return bool(self.limit and self.limit.chance)

    @property
    def is_derived(self) -> bool:
        """Whether the output's values may differ from its source's."""
        return self.is_chance or self.is_rounded

    def measured(self, values: AnyArray) -> AnyArray:
        """The output, given values of its source."""
        if not self.is_rounded:
            return self.limit.measured(values) if self.limit else values
        if self.limit:
            return np.where(np.isclose(values, self.limit.value, rtol=1e-14, atol=0), self.limit.value, values)
        return _rounded(values)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Description:
    """What a study or a table is asked. The fields from `goal` to `baseline` may change on resuming, and there None
    leaves a study's own as it is.

    Attributes:
        objectives: All of them, if a front is sought. `objective` and `minimize` are then those of the first.
        common: Whether the designs' k-th runs share their noise.
        policy: The policy's real name.
        default: Whether that was chosen as the default. Files of format 1 do not say.
        select: Whether the policy selects by scores of its own.
        budget: The first one.
        baseline: The position of the design that the others' gains are over.
        is_timed: Whether each run's value is how long it took.
        other_question: In the place of the one that `top` and `limits` ask. No public option sets it.
        is_table: Whether the runs were read from a table, where those that are paired are also made in step.
    """

    family: Family = dataclasses.field(default_factory=Gaussian)
    minimize: bool = False
    top: int = 1
    objective: Name = None
    common: bool = False
    seed: int = 0
    policy: str = DEFAULT
    default: bool | None = True
    select: bool = False
    budget: int = 0
    edition: Edition = dataclasses.field(default_factory=new_edition)
    goal: Goal | None = None
    objectives: tuple[Objective, ...] | None = None
    limits: tuple[Limit, ...] | None = None
    bounds: Mapping[Name, Range] | None = None
    known: tuple[str, ...] | None = None
    factors: Factors | None = None
    costs: Costs | None = None
    baseline: int | None = None
    is_timed: bool = False
    stop_at: float | None = None
    one_look: bool = False
    other_question: Question | None = None
    is_table: bool = False

    def replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)

    def over(self, held: "Description") -> "Description":
        """The description that a study has once this one is entered over the one that it holds."""
        given = {name: getattr(self, name) for name in _AMENDED}
        held = held.with_front(self.objectives) if self.objectives and self.objectives != held.objectives else held
        return held.replace(**{name: value for name, value in given.items() if value is not None})

    def with_front(self, objectives: tuple[Objective, ...]) -> "Description":
        """The description that seeks the front of these. What spoke of one objective alone does not carry over."""
        name, minimize = objectives[0]
        afresh = {"top": 1, "family": Gaussian(), "goal": None, "select": False, "baseline": None}
        return self.replace(objectives=objectives, objective=name, minimize=minimize, edition=new_edition(), **afresh)

    @property
    def compared(self) -> tuple[Objective, ...]:
        """The objectives, be they one or several."""
        return self.objectives or (Objective(self.objective, self.minimize),)

    def aiming(self, goal: Goal | None) -> "Description":
        """The description with a goal as the user gave it."""
        return self.replace(goal=goal and goal.of([name for name, _ in self.compared], self.known or ()))

    @functools.cached_property
    def outputs(self) -> tuple[Output, ...]:
        """The objectives, and then one output for each limit."""
        bounds = self.bounds or {}

        def law(source: Name, family: str, bounds: Range | None, minimize: bool = False) -> Law:
            return Law.of("known" if source in (self.known or ()) else family, bounds, minimize)

        def objective(name: Name, minimize: bool) -> Output:
            own = law(name, self.family.name, bounds.get(name), minimize)
            return Output(name, own, None, minimize, own.is_known and bool(self.objectives))

        def limited(limit: Limit) -> Output:
            declared = ("bernoulli", None) if limit.chance else ("gaussian", bounds.get(limit.source))
            own = law(limit.source, *declared)
            return Output(limit.output, own, limit, is_rounded=own.is_known and not limit.chance)

        return *(objective(*own) for own in self.compared), *map(limited, self.limits or ())

    @functools.cached_property
    def question(self) -> Question:
        """The question, before it has seen any runs."""

        def constraint(limit: Limit) -> Constraint:
            level = {"_limit": np.float64(limit.value), "_is_upper": limit.is_upper, "slack": limit.slack}
            return Constraint._build(means=None, family=None, **level)

        limits = Feasible(tuple(map(constraint, self.limits))) if self.limits else None
        if self.objectives:
            return Front(len(self.objectives), limits)
        return limits or self.other_question or ranking(self.top)

    @property
    def is_ranking(self) -> bool:
        """Whether the question is that of the best, or of the best m."""
        return isinstance(self.question, Ranking)

    @functools.cached_property
    def certifier(self) -> Certifier:
        """The certifier for what is declared."""
        laws = tuple(output.law for output in self.outputs)
        return Certifier(laws, self.common, self.edition, parts=1 + bool(self.percent))  # one for the leader's size

    @property
    def percent(self) -> Percent | None:
        """The tolerance, if it is a percentage."""
        return self.goal.tolerance if self.goal and isinstance(self.goal.tolerance, Percent) else None

    def has_levels(self, output: int, designs: int) -> bool:
        """Whether the question tests this output against a level."""
        question = self.question
        return question.claims(question.answer_of(list(range(question.top)), designs), np.zeros(designs)).has(
            Passes, output
        )

    @property
    def in_rounds(self) -> bool:
        """Whether runs are made in shuffled rounds, of which only those of one round are partners."""
        return self.common and self.policy.partition(":")[0] == SHUFFLED

    @property
    def in_step(self) -> bool:
        """Whether partners were run under like conditions, so that a drift of all designs cancels."""
        return self.in_rounds or (self.common and self.is_table)

    def parts(self, policy: str | Policy, designs: int, uses: Mapping[Use, bool] | None = None) -> Parts:
        """The parts of a study with this policy; an error if the options do not combine."""
        named = {"constraints": self.limits, "known": self.known, "bounds by name": (self.bounds or {}).keys() - {None}}
        for option in (option for option, given in named.items() if given and self.objective is None):
            raise InputError(f"for {option}, outputs need names: return a mapping, and name the objective")
        if self.objectives:
            check_front(designs, self.top)
        has = {Use.STUDY: True, Use.STOP_AT: bool(self.stop_at), Use.SET: self.top > 1, Use.ONE_LOOK: self.one_look}
        has |= {Use.BOUNDS: bool(self.bounds), Use.KNOWN: bool(self.known), Use.FACTORS: bool(self.factors)}
        has |= {Use.SHUFFLED: str(getattr(policy, "name", policy)).partition(":")[0].strip().lower() == SHUFFLED}
        has |= {Use.COSTS: bool(self.costs), Use.BASELINE: self.baseline is not None}
        has |= {Use.FAMILY: not estimates_variance(self.family), **(uses or {})}
        if self.percent and (ends := (self.bounds or {}).get(self.objective)) and ends[0] < 0 < ends[1]:
            raise InputError(
                f"the bounds allow a mean of either sign, so {self.percent} of it says nothing; give a number"
            )
        goal = self.goal if self.percent or not self.one_look else None
        return choose_parts(self.question, policy, self.family, designs, goal, shared_noise=self.common, uses=has)

    def seeds(self, design: int, run: int) -> tuple[int, int]:
        """A run's seed, and its short one."""
        return _seeds(self.seed, "all" if self.common else design, run)
