"""Turns options into a question, a rule and a source of runs, and refuses what does not combine.

Code beneath the entry points asks these parts to act, and does not ask which kind they are.
"""

import enum
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from aeajax._checks import MAX_BUDGET, InputError, finite_number, flag, whole_number
from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.pytree import is_traced
from aeajax.evidence.goal import Goal, Percent
from aeajax.evidence.laws import Range, checked_range
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.named import FAMILIES
from aeajax.policies.names import ALL_RULES, DEFAULT, policy_for
from aeajax.policies.protocol import Policy
from aeajax.policies.rule import Need, Rule, rule_of
from aeajax.problem import FOR_ONE
from aeajax.sources import Correlated, Sampled, Sampler, SharedNoise, Source, Within
from aeajax.theory.questions import Best, Question, Ranking


class Use(enum.Enum):
    """What a call may have. The values are those of the manual's table."""

    STUDY = "`select`, `Study` or `advise`"
    COMPARE = "`compare`"
    TRACED = "a policy's option that is traced by JAX"
    SUMMARIES = "a table of summaries"
    PRECISION = "`precision`"
    GRADIENT = "`adaptive_pics`"
    TOLERANCE = "`tolerance`"
    NO_TOLERANCE = "no `tolerance`, or one of 0"
    FIXED_RUNS = "`compare` without `tolerance`"
    BOUNDS = "`bounds`"
    KNOWN = "`known`"
    ONE_LOOK = "`one_look`"
    ADD = "`add`"
    STOP_AT = "`stop_at`"
    BATCH = "`batch`"
    OUT = "`out`"
    SET = "`top` above 1"
    CONSTRAINTS = "`constraints`"
    NO_CONSTRAINTS = "no `constraints`"
    FACTORS = "`factors`"
    NO_FACTORS = "no `factors`"
    SHUFFLED = "the policy `shuffled` in a study"
    NO_RUNS = "`n0=0`"
    BUILT_IN = "a built-in policy"
    COMPARED_TOLERANCE = "`tolerance` in `compare`"
    OTHER_POLICY = "any policy but `aea-margin`, `aea-factors`, `racing`, `equal`, `shuffled` and `ocba-co`"
    NO_GOAL = "no `tolerance`"
    FRONT = "several objectives"
    NOT_FOR_FRONTS = (
        "any policy but `aea-margin`, `aea-factors`, `racing`, `equal`, `shuffled` and `successive-rejects`"
    )
    UNRANKED = "a question that ranks no designs"  # other than a front; none is public
    NO_CLAIMS = "a question that has no claims"  # nor is this
    CORRELATION = "`correlation`"
    SHARED_NOISE = "`shared_noise`"
    SAMPLER = "`sampler`"
    OTHER_RUNS = "runs that are not Gaussian"
    OTHER_FAMILY = "a family that is not Gaussian, unless variances are hidden"
    OWN_FAMILY = "a custom or mixed family"
    FAMILY = "`family` in a study or a table"
    COSTS = "`costs` in a study"
    BLIND = "any policy but the default, `aea`, `aea-nosp`, `aea-robust` and your own"
    COMPARED_COSTS = "`costs` in `compare`"
    BASELINE = "`baseline`"
    PERCENT = "a `tolerance` in percent"
    OWN_SELECT = "a policy with its own `select`"
    ONE_RUN = "`n0=1`"
    NO_VARIANCES = "`n0=1` with unknown variances"


_FOR_SETS = ", ".join(
    [DEFAULT, *(name for name, r in ALL_RULES.items() if not {Need.SINGLE_BEST, Need.LIMITS, Need.FACTORS} & r.needs)]
)
_FOR_LIMITS = ", ".join([DEFAULT, *(name for name, rule in ALL_RULES.items() if rule.heeds_limits)])
_FOR_FRONTS = ", ".join(
    [DEFAULT, *(n + " (in compare)" * (Need.EVERY_RUN in r.needs) for n, r in ALL_RULES.items() if r.heeds_fronts)]
)
_FOR_GAUSSIANS = "correlation is for Gaussian runs; with other families or a sampler, use shared_noise alone"
_NEEDS_RUNS = "a tolerance and pairing need the runs themselves, not their summaries"
_STARTS_LATE = "{policy} may leave designs unrun, and a certificate needs runs of all; leave out tolerance"
_NOT_TILTED = "{policy} starts with no runs, which importance sampling does not cover; use compare"
_PLANS_RUNS = "{policy} plans by a number of runs, and with costs the budget is their total cost; leave out one"
_NOT_TRACEABLE = "{policy} has a traced option, which only replicate and adaptive_pics take; give a known value"
# Two things that do not combine, and the error. `make combinations` puts them in docs/reference/combinations.md.
REFUSED: list[tuple[Need | Use, Use, str]] = [
    (Use.PRECISION, Use.TOLERANCE, "precision is for a fixed budget; with a tolerance, give a number of replications"),
    (Use.BOUNDS, Use.FIXED_RUNS, "in compare, bounds serve a certificate; give a tolerance too"),
    (Need.ROUNDS, Use.BOUNDS, "{policy} has a test of its own, which assumes normal runs; leave out bounds"),
    (Use.BOUNDS, Use.SUMMARIES, "bounds need the runs themselves, not their summaries"),
    (Use.ONE_LOOK, Use.BOUNDS, "one_look assumes normal runs, and bounds are for runs of any law; leave out one"),
    (Use.KNOWN, Use.SUMMARIES, "known needs the runs themselves, not their summaries"),
    (Use.ONE_LOOK, Use.KNOWN, "one_look assumes noisy runs, and a known output has no noise; leave out one"),
    (Use.ONE_LOOK, Use.ADD, "one_look is for runs that were fixed beforehand, so it adds none; leave out one"),
    (Use.STOP_AT, Use.TOLERANCE, "stop_at and tolerance are two rules for stopping; keep tolerance, for its guarantee"),
    (Use.STOP_AT, Use.SET, "stop_at is for the single best, not {question}; use tolerance, which has a guarantee"),
    *((Use.CORRELATION, other, _FOR_GAUSSIANS) for other in (Use.SHARED_NOISE, Use.SAMPLER, Use.OTHER_RUNS)),
    (Use.STUDY, Use.OWN_FAMILY, "a study or a table takes a built-in family; Gaussian() suits other output"),
    *((one, Use.SUMMARIES, _NEEDS_RUNS) for one in (Use.TOLERANCE, Need.PAIRS)),
    (Use.OWN_SELECT, Use.TOLERANCE, "{policy} has its own select, and a certificate is for the leader; leave out one"),
    (Use.OWN_SELECT, Use.STOP_AT, "{policy} has its own select, and stop_at goes by the leader; leave out one"),
    (Use.FRONT, Use.NOT_FOR_FRONTS, "{policy} knows nothing of several objectives; choose from " + _FOR_FRONTS),
    (Use.FRONT, Use.FAMILY, "family is for one objective; for a front, leave it out, and give bounds by output"),
    (Use.FRONT, Use.STOP_AT, "stop_at is not for a front; use tolerance, which has a guarantee"),
    (Use.FRONT, Use.CORRELATION, "correlation is not for a front; use shared_noise, or a sampler"),
    (Use.FRONT, Use.ONE_LOOK, "one_look has no classical form for a front; leave it out"),
    (Use.FRONT, Use.GRADIENT, "importance sampling does not cover a front; use compare"),
    (Use.COSTS, Use.BLIND, "{policy} takes no account of costs; leave them out, or use the default"),
    (Use.COMPARED_COSTS, Use.BATCH, "with costs, runs are chosen one at a time; leave out batch"),
    *((need, Use.COMPARED_COSTS, _PLANS_RUNS) for need in (Need.FIXED_BUDGET, Need.ROUNDS, Need.FACTORS)),
    (Use.BASELINE, Use.FRONT, "a baseline is for one objective; on a front, find it in the table"),
    (Use.BASELINE, Use.ONE_LOOK, "one_look has no classical form for a baseline; leave out one"),
    (Use.BASELINE, Use.SUMMARIES, "a baseline needs the runs themselves, not their summaries"),
    (Use.PERCENT, Use.ONE_LOOK, "one_look takes a tolerance in the output's units, not in percent"),
    (Use.PERCENT, Use.COMPARED_TOLERANCE, "a problem's means are known, so give the tolerance in their units"),
    (Use.CONSTRAINTS, Use.SET, FOR_ONE),
    (Use.CONSTRAINTS, Use.OTHER_POLICY, "{policy} knows nothing of constraints; choose from " + _FOR_LIMITS),
    (Use.CONSTRAINTS, Use.STOP_AT, "stop_at is not for constraints; use tolerance, which has a guarantee"),
    (Use.CONSTRAINTS, Use.CORRELATION, "correlation is not for constraints; use shared_noise, or a sampler"),
    (Use.CONSTRAINTS, Use.ONE_LOOK, "one_look has no classical form with constraints; leave out one"),
    *((Use.TRACED, other, _NOT_TRACEABLE) for other in (Use.COMPARE, Use.STUDY)),
    (Use.NO_RUNS, Use.BUILT_IN, "{policy} needs n0 of at least 1"),
    (Use.NO_RUNS, Use.NO_FACTORS, "{policy} needs n0 of at least 1, unless the designs have factors"),
    *((one, Use.COMPARED_TOLERANCE, _STARTS_LATE) for one in (Need.FACTORS, Use.NO_RUNS)),
    *((one, Use.GRADIENT, _NOT_TILTED) for one in (Need.FACTORS, Use.NO_RUNS)),
    (Use.FACTORS, Use.STOP_AT, "stop_at would stop on the word of the factors' model; leave out one"),
    (Use.FACTORS, Use.ONE_LOOK, "one_look uses no model of the factors; leave out one"),
    (Use.FACTORS, Use.SHUFFLED, "{policy} is for runs that drift, which a model of the factors does not allow for"),
    (Need.LIMITS, Use.NO_CONSTRAINTS, "{policy} is for problems with constraints; use ocba"),
    (Need.SINGLE_BEST, Use.SET, "{policy} is defined for the single best, not {question}; choose from " + _FOR_SETS),
    (Need.FACTORS, Use.NO_FACTORS, "{policy} learns from neighbouring designs, so it needs factors"),
    (Need.GAUSSIAN, Use.OTHER_FAMILY, "{policy} is defined for the gaussian family only, not {family}"),
    (Need.PRIOR, Use.OWN_FAMILY, "{policy} needs a conjugate prior, which a {family} family lacks"),
    (Need.SAMPLE_VARIANCES, Use.ONE_RUN, "{policy} needs n0 of at least 2 for its sample variances"),
    (Need.VARIANCES, Use.NO_VARIANCES, "{policy} needs n0 of at least 2 when variances are unknown"),
    (Need.PAIRS, Use.GRADIENT, "{policy} uses paired differences, which importance sampling does not cover"),
    (Need.EVERY_RUN, Use.STUDY, "{policy} is a baseline for compare, as it waits for every run; use the default"),
    (Need.EVERY_RUN, Use.BATCH, "{policy} has rounds of its own; leave out batch"),
    (Need.FIXED_BUDGET, Use.TOLERANCE, "{policy} plans for a fixed budget; leave out tolerance"),
    (Need.ROUNDS, Use.NO_TOLERANCE, "{policy} needs a tolerance above 0, as it stops by itself"),
    (Need.DOUBTS, Use.NO_GOAL, "{policy} runs what a certificate still needs, so it needs a tolerance"),
    (Need.SINGLE_BEST, Use.UNRANKED, "{policy} is defined for the single best, not {question}"),
    (Need.RANKING, Use.UNRANKED, "{policy} is defined for the best or the best m, not {question}"),
    (Use.TOLERANCE, Use.NO_CLAIMS, "there is no certificate for {question}; leave out tolerance"),
    (Use.STUDY, Use.NO_CLAIMS, "a study reports what is proved, and there is no certificate for {question}"),
    (Use.GRADIENT, Use.UNRANKED, "importance sampling does not cover {question}; use compare"),
    (Use.OUT, Use.UNRANKED, "a result folder cannot hold {question}; leave out out"),
]


class Batch(NamedTuple):
    """The runs of one decision: a fixed number, or a fraction of the runs so far."""

    runs: Any
    fraction: Any

    def size(self, spent: AnyArray) -> AnyArray:
        xp = namespace(spent)
        share = xp.asarray(self.fraction, float) * spent.astype(float)
        rounded = xp.minimum(share + 0.5, MAX_BUDGET).astype(spent.dtype)
        return xp.maximum(xp.asarray(self.runs, spent.dtype), rounded)

    def __str__(self) -> str:
        return f"{100 * self.fraction:.10g}%" if self.fraction else str(self.runs)


def _batch(batch: object) -> Batch | None:
    """None for one run at a time."""
    if isinstance(batch, str):
        found = re.fullmatch(r"\s*(?:(\d+)|(\d*\.?\d+)\s*%)\s*", batch, re.ASCII)
        if not found or not 0 < float(found[1] or found[2]) <= MAX_BUDGET:
            raise InputError(
                f'batch is {batch!r:.40}; it must be positive: a number of runs, or a percentage such as "2%"'
            )
        if found[2]:
            return Batch(1, float(found[2]) / 100)
        batch = int(found[1])
    if isinstance(batch, float) and 0 < batch < 1:
        raise InputError(f'batch is {batch}; give a whole number of runs, or a percentage such as "{100 * batch:g}%"')
    return Batch(runs, 0.0) if (runs := whole_number("batch", batch, 1, MAX_BUDGET)) > 1 else None


def _source(sampled: Sampled | None, shared_noise: bool, correlation: float | None) -> Source:
    if sampled is not None and not callable(sampled.sampler):
        raise InputError(f"sampler is {sampled.sampler!r}; it must be a function of (key, design)")
    if correlation is not None:
        if not 0 <= (correlation := finite_number("correlation", correlation)) <= 1:
            raise InputError(f"correlation is {correlation:g}; it must lie from 0 to 1")
        return Correlated(correlation)
    source = sampled or Source()
    return SharedNoise(source) if shared_noise else source


def _bounds(bounds: object, question: Question) -> tuple[Range | None, ...]:
    """The bounds of each output of a problem, from the objective's or from a mapping by their positions."""
    outputs = question.outputs
    if not isinstance(bounds, Mapping):
        if question.objectives > 1:
            raise InputError("a front has several objectives, so give bounds by position, as in {1: (0, 480)}")
        return checked_range(bounds), *[None] * (outputs - 1)
    for key in (key for key in bounds if type(key) is not int or not 0 <= key < outputs):
        raise InputError(
            f"bounds has the key {key!r:.40}; a problem's outputs go by position: from 0 for its objectives, and then "
            f"for its constraints, up to {outputs - 1}"
        )
    return tuple(checked_range(bounds[n], f" of output {n}") if n in bounds else None for n in range(outputs))


class Parts(NamedTuple):
    """A policy with its rule, where its runs come from, and how many it chooses at a time."""

    policy: Policy
    rule: Rule
    source: Source
    batch: Batch | None


def choose_parts(
    question: Question,
    policy: str | Policy,
    family: Family,
    designs: int,
    goal: Goal | None = None,
    *,
    hide_variances: bool = False,
    sampler: Sampler | None = None,
    shared_noise: bool = False,
    correlation: float | None = None,
    batch: int | str = 1,
    bounds: object = None,
    uses: Mapping[Use, bool] | None = None,
) -> Parts:
    """The parts for these options. `uses` says what else the call has."""
    hidden, shared_noise = flag("hide_variances", hide_variances), flag("shared_noise", shared_noise)
    uses, is_limited, is_front = uses or {}, question.limits is not None, question.objectives > 1
    sampled = None if sampler is None else Sampled(sampler, hidden, question.outputs)
    source, batches = _source(sampled, shared_noise, correlation), _batch(batch)
    if bounds is not None and any(ranges := _bounds(bounds, question)):
        source = Within(source, ranges)
    is_ranking, assumed = isinstance(question, Ranking), Gaussian() if hidden else family
    pairs, learns = is_ranking and (source.common or goal is not None), bool(uses.get(Use.FACTORS))
    seeks_only_proof = goal is not None and not uses.get(Use.STUDY)
    policy = policy_for(policy, pairs, races=goal is not None, learns=learns and not seeks_only_proof)
    rule = rule_of(policy)
    has: dict[Need | Use, bool] = {
        **dict.fromkeys(rule.needs, True),
        **uses,  # type: ignore[dict-item]
        Use.TOLERANCE: goal is not None,
        Use.NO_TOLERANCE: not (goal and goal.tolerance),
        Use.COMPARED_TOLERANCE: seeks_only_proof,
        Use.NO_FACTORS: not learns,
        Use.TRACED: is_traced(rule),
        Use.NO_RUNS: rule.n0 == 0,
        Use.BUILT_IN: isinstance(policy.step, Rule),
        Use.NO_GOAL: goal is None,
        Use.BOUNDS: isinstance(source, Within) or bool(uses.get(Use.BOUNDS)),
        Use.BATCH: batches is not None,
        Use.SET: (is_ranking and question != Best()) or bool(uses.get(Use.SET)),
        Use.CONSTRAINTS: is_limited,
        Use.NO_CONSTRAINTS: not is_limited,
        Use.OTHER_POLICY: not rule.heeds_limits or rule.selects_itself,
        Use.NO_CLAIMS: not question.has_claims,
        Use.BLIND: not rule.heeds_costs,
        Use.PERCENT: isinstance(goal and goal.tolerance, Percent),
        Use.FRONT: is_front,
        Use.NOT_FOR_FRONTS: not rule.heeds_fronts or rule.selects_itself,
        Use.UNRANKED: not (is_ranking or is_limited or is_front),
        Use.CORRELATION: correlation is not None,
        Use.SHARED_NOISE: shared_noise,
        Use.SAMPLER: sampler is not None,
        Use.OTHER_RUNS: not isinstance(family, Gaussian),
        Use.OTHER_FAMILY: not isinstance(assumed, Gaussian),
        Use.OWN_FAMILY: assumed.name not in FAMILIES,
        Use.OWN_SELECT: rule.selects_itself,
        Use.ONE_RUN: rule.n0 < 2,
        Use.NO_VARIANCES: rule.n0 == 1 and (estimates_variance(assumed) or question.outputs > 1),
    }
    for one, other, message in REFUSED:
        if has.get(one) and has.get(other):
            raise InputError(message.format(policy=f"policy {policy.name!r}", question=question, family=assumed.name))
    if objection := rule.objection(designs):
        raise InputError(f"policy {policy.name!r} {objection}")
    return Parts(policy, rule, source, batches)
