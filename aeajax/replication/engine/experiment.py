"""A rule on a problem, with its settings checked."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import MAX_BUDGET, InputError, least_budget, sufficient_budget, whole_number
from aeajax._numerics import axis
from aeajax._numerics.pytree import Part
from aeajax.evidence.certifier import Certifier
from aeajax.evidence.goal import Goal
from aeajax.evidence.laws import TEST_NAMES, Edition, Law, new_edition
from aeajax.families.base import Family
from aeajax.families.custom import ExponentialFamily
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.mixed import Mixed
from aeajax.families.named import FAMILIES, describe_family
from aeajax.parts import Batch, Use, choose_parts
from aeajax.policies.protocol import Policy
from aeajax.policies.rule import Need, Rule
from aeajax.problem import Problem, check_problem, outputs_of, signs_of
from aeajax.replication.priors import Prior
from aeajax.sources import Source
from aeajax.theory.inputs import per_design, positive_costs
from aeajax.theory.questions import Question, question_of

MAX_CHECKPOINTS = 10_000
MAX_PAIRED_DESIGNS = 2000  # a replication's sums take 48 K^2 bytes


class Experiment(Part):
    """All that a replication depends on, but for its key. The numbers in it can change without recompiling."""

    problem: Problem
    checkpoints: Any
    rule: Rule
    source: Source
    goal: Goal | None
    batch: Batch | None
    hide_variances: bool
    edition: Edition
    same_runs: bool = False  # as every other policy gets
    stride: int | None = None  # the most steps from one checkpoint to the next, where loops are to have that length
    sums_squares: bool = False  # even if the rule does not read them
    prior: Prior | None = None  # of which `problem` is then an example
    costs: Any = None  # of one run of each design; the checkpoints are then total costs
    hide_costs: bool = False
    _data = ("problem", "checkpoints", "rule", "source", "goal", "batch", "prior", "costs")

    @property
    def question(self) -> Question:
        return question_of(self.problem)

    def shown(self, family: Family) -> Family:
        """What the rule is shown of an output's family. Of several outputs, one that has no noise or is 0 or 1
        counts as declared, as a study's `known` and chances are."""
        is_evident = len(outputs_of(self.problem)) > 1 and family.name in ("known", "bernoulli")
        return Gaussian() if self.hide_variances and not is_evident else family

    @property
    def certifier(self) -> Certifier:
        """The certifier for what is shown and declared. Earlier editions also saw through hidden Bernoulli runs."""
        laws = []
        for number, (output, sign) in enumerate(zip(outputs_of(self.problem), signs_of(self.problem), strict=True)):
            is_chance = self.edition < Edition.CURRENT and self.source.family(output).name == "bernoulli"
            name = "bernoulli" if is_chance else self.shown(output.family).name
            laws.append(Law.of(name, self.source.bounds_of(number), sign < 0))
        return Certifier(tuple(laws), self.source.common, self.edition)

    @property
    def custom_families(self) -> list[ExponentialFamily]:
        members = family.members if isinstance(family := self.problem.family, Mixed) else (family,)
        return [member for member in members if isinstance(member, ExponentialFamily)]

    @property
    def runs_user_code(self) -> bool:
        draws = self.prior and self.prior.user_code
        return bool(draws or self.source.user_code or self.custom_families or self.rule.has_user_code)

    @property
    def own_source(self) -> Source:
        """The source, which under a prior is told of the problem."""
        return self.source.told(self.problem) if self.prior else self.source

    @property
    def keeps_pairs(self) -> bool:
        """Whether a replication holds numbers for every pair of designs."""
        return self.goal is not None or Need.PAIRS in self.rule.needs or self.pairs_means

    @property
    def keeps_terms(self) -> bool:
        """Whether a replication holds the design terms that its rule asks for. A batch changes every design, and
        finding the terms would trace a user's step, or a surface's fit, a second time."""
        return not (self.batch or self.rule.given or self.fits_surfaces)

    @property
    def pairs_means(self) -> bool:
        """Whether the designs of a front are compared by their `chained` means."""
        is_wanted = self.goal is not None or self.rule.pairs_fronts
        return is_wanted and self.source.common and bool(self.problem._objectives)

    @property
    def reads_squares(self) -> bool:
        shown = (self.shown(each.family) for each in outputs_of(self.problem))
        return self.sums_squares or self.keeps_pairs or any(map(self.rule.reads_squares, shown))

    @property
    def fits_surfaces(self) -> bool:
        """Whether the rule fits a model to each replication in turn, so that large blocks gain nothing."""
        return Need.FACTORS in self.rule.needs

    @property
    def in_rounds(self) -> bool:
        """Whether the rule runs whole rounds, and so may leave the last few runs of the budget unspent."""
        return Need.ROUNDS in self.rule.needs

    @property
    def sums_runs(self) -> bool:
        """Whether each design's runs of a batch are drawn as one sum. Exponential and Poisson runs have no
        closed form for their squares."""
        with_sums = {"gaussian", "bernoulli", "known", *(() if self.reads_squares else FAMILIES)}
        has_sums = all(each.family.name in with_sums for each in outputs_of(self.problem))
        needs_runs = self.keeps_pairs or self.same_runs
        return bool(self.batch and self.rule.fill and self.source.is_plain and has_sums and not needs_runs)

    def paid(self, counts: Any) -> Any:
        """What these counts [K, ...] cost."""
        return axis.totals(counts.astype(float) * axis.aligned(self.costs, counts))[0]

    def on(self, platform: str) -> "Experiment":
        """An accelerator reports to the host at every turn of a loop of unknown length. So there loops get a fixed
        one, if few steps are then idle. On a CPU, one program serves every budget."""
        if platform == "cpu" or self.keeps_pairs or self.batch or self.fits_surfaces or self.costs is not None:
            return self
        steps = np.diff(self.checkpoints, prepend=len(self.problem.means) * self.rule.first_runs)
        return self._replace(stride=int(steps.max())) if steps.max() * len(steps) <= 1.15 * steps.sum() else self

    def settings(self) -> dict[str, Any]:
        """What decides whether two results may be added up, as plain data, but for the rule and any code."""
        problem = self.problem
        settings = {
            **describe_family(problem.family),
            **self.source.settings(),
            **({"batch": str(self.batch)} if self.batch else {}),
            **self.question.settings(),
            **({} if problem.factors is None else {"factors": problem.factors.tolist()}),
            **({} if self.costs is None else {"costs": self.costs.tolist(), "hide_costs": self.hide_costs}),
            **(self.goal.settings() if self.goal else {}),
            **({"test": TEST_NAMES[self.edition]} if self.goal and self.edition else {}),
            "means": problem.means.tolist(),
            "minimize": problem.minimize,
            "budget": int(self.checkpoints[-1]),
            "hide_variances": self.hide_variances,
            "dtype": problem.means.dtype.name,
        }
        return self.prior.settings(settings) if self.prior else settings


def _priced(costs: Any, problem: Problem, first_runs: int, budget: object) -> tuple[np.ndarray, int, int]:
    """The costs, the least budget, which pays for the first runs, and the budget."""
    if isinstance(costs, str):
        raise InputError(f"costs is {costs!r:.40}; in compare, give a number for each design")
    costs = per_design("costs", positive_costs(costs), problem).astype(float)
    most = whole_number("budget", budget, 1, MAX_BUDGET)
    if most < (least := math.ceil(max(first_runs * costs.sum(), costs.max()) * (1 - 1e-12))):
        raise InputError(f"budget is {most}, below the {least:,} that the first runs cost; raise it or lower n0")
    if most / costs.min() > MAX_BUDGET:
        raise InputError(f"budget is {most}, which could buy over {MAX_BUDGET:,} runs at these costs; lower it")
    return costs, least, most


def plan(
    problem: Problem,
    policy: str | Policy,
    budget: int,
    checkpoints: int | Sequence[int],
    goal: Goal | None = None,
    costs: Any = None,
    **options: Any,
) -> tuple[Policy, Experiment]:
    """Check the settings of an experiment, and place its checkpoints. The options are those of `choose_parts`."""
    problem = check_problem(problem)
    designs = len(problem.means)
    if problem.basis is not None:
        raise InputError("basis is for the theory, and no policy reads it; give the policies factors instead")
    goal = goal and goal.of(range(question_of(problem).objectives))
    options["uses"] = {**options.get("uses", {}), Use.FACTORS: problem.factors is not None}
    options["uses"][Use.COMPARED_COSTS] = costs is not None
    policy, rule, source, batch = choose_parts(question_of(problem), policy, problem.family, designs, goal, **options)
    if costs is None:
        budget = sufficient_budget(budget, designs, rule.n0, None if rule.first_runs else problem.top)
        start = designs * rule.first_runs or least_budget(rule.n0, problem.top)
    else:
        costs, start, budget = _priced(costs, problem, rule.first_runs, budget)
    if np.ndim(checkpoints) == 0:
        marks = np.linspace(budget, start, whole_number("checkpoints", checkpoints, 1, MAX_CHECKPOINTS)).round()
    else:
        whole_number("the number of checkpoints", np.size(checkpoints), 0, MAX_CHECKPOINTS)
        marks = np.array([budget, *(whole_number("a checkpoint", c, start, budget) for c in np.ravel(checkpoints))])
    hidden, edition = bool(options.get("hide_variances")), new_edition()
    experiment = Experiment(problem, np.unique(marks).astype(np.int32), rule, source, goal, batch, hidden, edition)
    experiment = experiment._replace(costs=costs)
    if not source.user_code and any(estimates_variance(each.family) for each in outputs_of(problem)):
        raise InputError("cannot simulate Gaussian(): give the true variances with hide_variances=True, or a sampler")
    if not source.user_code and any(family.sampler is None for family in experiment.custom_families):
        raise InputError("cannot simulate this ExponentialFamily: give it a sampler")
    if experiment.keeps_pairs:
        whole_number("with paired differences, the number of designs", designs, 2, MAX_PAIRED_DESIGNS)
    return policy, experiment
