"""The one description of a study: its question, outputs, goal, pairing and budget."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from aeajax._checks import InputError
from aeajax._numerics.arrays import AnyArray
from aeajax.constraint import Constraint
from aeajax.evidence.certifier import Certifier
from aeajax.evidence.goal import Goal
from aeajax.evidence.laws import Edition, Law, Range, new_edition
from aeajax.evidence.limits import Limit
from aeajax.factors import Factors
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.parts import Parts, Use, choose_parts
from aeajax.policies.names import DEFAULT, SHUFFLED
from aeajax.policies.protocol import Policy
from aeajax.selection.trial import derive_seed, short_seed
from aeajax.theory.claims import Passes
from aeajax.theory.questions import Feasible, Question, ranking

_root = functools.lru_cache(maxsize=4096)(derive_seed)
Name = str | None  # of an output; None if a run is one number


@functools.lru_cache(maxsize=1024)  # a trial's seeds are needed again when it is told
def _seeds(seed: int, stream: int | str, run: int) -> tuple[int, int]:
    return derive_seed(seed, stream, run), short_seed(_root(seed, stream, "short"), run)


class Output(NamedTuple):
    """One entry of a run's vector: the objective, or what a limit is on."""

    name: Name
    law: Law
    limit: Limit | None = None

    @property
    def source(self) -> Name:
        """The name of the simulator's output that it is measured on."""
        return self.limit.source if self.limit else self.name

    @property
    def is_chance(self) -> bool:
        """Whether the output is 1 or 0 as its source is on one side of a level or not."""
        return bool(self.limit and self.limit.chance)

    def measured(self, values: AnyArray) -> AnyArray:
        """The output, given values of its source."""
        return self.limit.measured(values) if self.limit else values


@dataclasses.dataclass(frozen=True, kw_only=True)
class Description:
    """What a study or a table is asked. The fields from `goal` to `factors` may change on resuming, and there None
    leaves a study's own as it is.

    Attributes:
        common: Whether the designs' k-th runs share their noise.
        policy: The policy's real name.
        default: Whether that was chosen as the default. Files of format 1 do not say.
        select: Whether the policy selects by scores of its own.
        budget: The first one.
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
    limits: tuple[Limit, ...] | None = None
    bounds: Mapping[Name, Range] | None = None
    known: tuple[str, ...] | None = None
    factors: Factors | None = None
    stop_at: float | None = None
    one_look: bool = False
    other_question: Question | None = None
    is_table: bool = False

    def replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)

    def over(self, held: "Description") -> "Description":
        """The description that a study has once this one is entered over the one that it holds."""
        given = {name: getattr(self, name) for name in ("goal", "limits", "bounds", "known", "factors")}
        return held.replace(**{name: value for name, value in given.items() if value is not None})

    @functools.cached_property
    def outputs(self) -> tuple[Output, ...]:
        """The objective, and then one output for each limit."""
        bounds = self.bounds or {}

        def law(source: Name, family: str, bounds: Range | None, minimize: bool = False) -> Law:
            return Law.of("known" if source in (self.known or ()) else family, bounds, minimize)

        first = Output(self.objective, law(self.objective, self.family.name, bounds.get(self.objective), self.minimize))
        laws = (
            ("bernoulli", None) if each.chance else ("gaussian", bounds.get(each.source)) for each in self.limits or ()
        )
        pairs = zip(self.limits or (), laws, strict=True)
        return first, *(Output(limit.output, law(limit.source, *declared), limit) for limit, declared in pairs)

    @functools.cached_property
    def question(self) -> Question:
        """The question, before it has seen any runs."""

        def constraint(limit: Limit) -> Constraint:
            level = {"_limit": np.float64(limit.value), "_is_upper": limit.is_upper, "slack": limit.slack}
            return Constraint._build(means=None, family=None, **level)

        return (
            Feasible(tuple(map(constraint, self.limits))) if self.limits else self.other_question or ranking(self.top)
        )

    @functools.cached_property
    def certifier(self) -> Certifier:
        """The certifier for what is declared."""
        return Certifier(tuple(output.law for output in self.outputs), self.common, self.edition)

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
        has = {Use.STUDY: True, Use.STOP_AT: bool(self.stop_at), Use.SET: self.top > 1, Use.ONE_LOOK: self.one_look}
        has |= {Use.BOUNDS: bool(self.bounds), Use.KNOWN: bool(self.known), Use.FACTORS: bool(self.factors)}
        has |= {Use.SHUFFLED: str(getattr(policy, "name", policy)).partition(":")[0].strip().lower() == SHUFFLED}
        has |= uses or {}
        goal = None if self.one_look else self.goal
        return choose_parts(self.question, policy, self.family, designs, goal, shared_noise=self.common, uses=has)

    def seeds(self, design: int, run: int) -> tuple[int, int]:
        """A run's seed, and its short one."""
        return _seeds(self.seed, "all" if self.common else design, run)
