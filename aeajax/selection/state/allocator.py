"""Runs a policy of `compare` one step at a time, on observations that arrive from outside."""

import dataclasses
import functools
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.platforms import jit_soon
from aeajax._numerics.settings import on_host
from aeajax._numerics.tracing import jit_afresh
from aeajax._random.streams import Stream
from aeajax.evidence.certifier import Certifier
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance
from aeajax.policies.protocol import Pairing, Policy, Statistics
from aeajax.policies.rule import Need, Rule, choose_ahead, rule_of, with_pending
from aeajax.selection.description import Description
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.packed import Unpacked
from aeajax.selection.state.viewing import sites_of
from aeajax.selection.trial import derive_seed
from aeajax.theory.questions import Question

_LOOP = 4096  # the most choices in one compiled call


class _Fixed(NamedTuple):
    """What compiled code depends on."""

    rule: Any  # its structure as a pytree
    minimize: bool
    top: int
    certifier: Certifier | None  # if the rule weighs the evidence of pairs


class _Shown(NamedTuple):
    """What a rule sees beside the objective's moments.

    Attributes:
        question: With its further outputs, if it is no ranking.
        pairs: Packed, if the rule reads them.
        doubts: Who is in doubt and who sets the pace, if the rule reads that.
        factors: Their numbers and their `Sites`, if there are any.
        costs: Of one run of each design, if they count.
    """

    family: Family
    question: Question | None
    pairs: Array | np.ndarray | None
    doubts: Pairing | None
    factors: tuple[Any, Any] = None, None
    costs: Any = None


def _unpacked(fixed: _Fixed, shown: _Shown, packed: Array) -> tuple[Any, ...]:
    """The rule, the statistics, what weighs evidence, the counts with pending runs, the seed and the trial's number.

    What changes comes in few arrays, as each argument costs microseconds.
    """
    scalars = 3 + fixed.rule.num_leaves
    counts, finished, means, squares = packed[:-scalars].reshape(4, -1)
    budget, *options, seed, number = packed[-scalars:]
    pairing, weigh = shown.doubts, None
    if shown.pairs is not None:
        finished, scores, squares = (sums := Unpacked(jnp.asarray(shown.pairs), fixed.top)).moments
        means, pairing = -scores if fixed.minimize else scores, Pairing(sums.leaders.b, sums.shared, None)
        weigh = fixed.certifier and functools.partial(fixed.certifier.weigh, sums.goal, sums.aside)
    seen = finished, means, squares, finished.sum(), budget, shown.family, fixed.minimize
    (factors, sites), question = shown.factors, shown.question
    stats = Statistics(
        *seen, top=fixed.top, factors=factors, costs=shown.costs, _sites=sites, _question=question, _pairing=pairing
    )
    return fixed.rule.unflatten(options), stats, weigh, counts, seed, number


def _choices(fixed: _Fixed, shown: _Shown, packed: Array, state: Any, how_many: Any) -> tuple[Array, Any]:
    """The next design, or with `how_many`, a list that begins with that many; and the new state."""
    rule, stats, weigh, counts, seed, number = _unpacked(fixed, shown, packed)

    def step(state: Any, seen: Statistics, offset: Array) -> tuple[Array, Any]:
        return rule(state, seen, Stream((seed.astype(jnp.uint64),)).fork(number + offset.astype(number.dtype)).key())

    def note(chosen: Array, offset: Array, design: Array) -> Array:
        return chosen.at[offset].set(design.astype(chosen.dtype))

    state = rule.start(with_pending(stats, counts, counts.sum(), weigh)) if state is None else state
    start = state, counts, counts.sum(), jnp.zeros(1 if how_many is None else _LOOP, int)
    state, _, _, chosen = choose_ahead(step, stats, weigh, how_many, note, start)
    return chosen, state


def _final_scores(fixed: _Fixed, shown: _Shown, packed: Array, state: Any) -> Array:
    rule, stats, *_ = _unpacked(fixed, shown, packed)
    return rule.final_scores(rule.start(stats) if state is None else state, stats)


_built_in_choices = jit_soon(_choices, 0)


class Allocator:
    """Chooses the next runs. It keeps no state of its own: the policy's is passed in and out."""

    def __init__(self, policy: Policy, family: Family, seed: int) -> None:
        self.policy, self.rule, self._seed = policy, rule_of(policy), derive_seed(seed, "policy")
        self.reads_pairs, self._reads_doubts = Need.PAIRS in self.rule.needs, Need.DOUBTS in self.rule.needs
        self._options, self._structure = jax.tree.flatten(self.rule)
        self._traced: dict[Any, Callable[..., Any]] | None = {} if self.rule.has_user_code else None
        # Below this many finished runs, a design has no estimate to go by.
        self._least = min(policy.n0, 2) if estimates_variance(family) or self.reads_pairs or not family.lattice else 1
        self._least = min(self._least, self.rule.first_runs)
        self._arguments = policy, family, seed

    def __reduce__(self) -> tuple[Any, ...]:
        return Allocator, self._arguments

    def _bound(self, f: Callable[..., Any], now: Assessment, counts: np.ndarray, budget: int) -> tuple[Any, np.ndarray]:
        """The compiled function with its arguments up to the state, and the array whose ends may be changed."""
        asked = now.description
        shown = _Shown(asked.family, None, now.packed_pairs if self.reads_pairs else None, None)
        shown = shown if now.costs is None else shown._replace(costs=now.costs[now.members])
        if self._reads_doubts:  # such a rule goes by counts alone, so one program serves whatever the outputs seem
            shown = shown._replace(doubts=Pairing(in_doubt=now.verdict.in_doubt, sets_pace=now.verdict.sets_pace))
        elif not asked.is_ranking:
            question = now.question if self.rule.has_user_code else now.question.stacked
            shown = shown._replace(family=now.beliefs.families[0], question=question)
        if asked.factors and self.rule.has_user_code:
            shown = shown._replace(
                factors=(asked.factors.numbers[now.members], sites_of(asked, now.records, now.members))
            )
        fixed = _Fixed(
            self._structure, asked.minimize, asked.top, now.certifier if self.reads_pairs and asked.goal else None
        )
        packed = np.concatenate([counts, *now.observed.moments, [budget, *self._options, self._seed, 0]])
        if self._traced is None:
            return functools.partial(_built_in_choices, fixed, shown, packed), packed
        if (f, fixed) not in self._traced:
            self._traced[f, fixed] = jit_afresh(functools.partial(f, fixed))
        return functools.partial(self._traced[f, fixed], shown, packed), packed

    def serving(self, description: Description, counts: np.ndarray, left: int) -> "Allocator":
        """The allocator that is to choose the next runs, given the counts so far and the budget that is left."""
        return self

    def _is_informed(self, now: Assessment) -> bool:
        return (now.runs.moments.count if self.reads_pairs else now.counts).min() >= self._least

    def choose(
        self, now: Assessment, counts: np.ndarray, budget: int, first_number: int, how_many: int, state: Any
    ) -> tuple[list[int], Any]:
        """The designs of the next runs, given `counts` [K] that include pending runs, and the new state.

        Until every design has its initial runs under way and enough of them back, the design with
        the fewest comes next.
        """
        if not self.rule.serves(now.description.question):
            raise InputError("objectives or constraints have been added to this study's file; open it again")
        if now.costs is not None and not self.rule.heeds_costs:
            raise InputError("costs have been added to this study's file; open it again")
        choices, packed = self._bound(_choices, now, counts, budget)
        counts, informed, chosen = packed[: len(counts)], self._is_informed(now), list[int]()
        while len(chosen) < how_many and (not informed or counts.min() < self.rule.first_runs):
            counts[design := int(counts.argmin())] += 1
            chosen.append(design)
        loops = how_many - len(chosen) > 1
        if state is None and self.rule.given is None and type(self.rule).init is Rule.init:
            state = ()  # as it will be after the first step, which then needs no program of its own
        with on_host():
            while wanted := min(how_many - len(chosen), _LOOP):
                packed[-1] = first_number + len(chosen)
                try:
                    designs, state = choices(state, np.int32(wanted) if loops else None)
                except TypeError:
                    if not loops:
                        raise
                    loops = False  # the policy's state changes its shape or type, which no compiled loop allows
                    continue
                for design in np.asarray(designs)[:wanted].tolist():
                    if not 0 <= design < len(counts):
                        raise self.rule.no_design(self.policy.name, len(counts))
                    counts[design] += 1
                    chosen.append(design)
        return chosen, state

    def selecting(self, now: Assessment, budget: int, state: Any) -> Assessment:
        """The assessment with the policy's own scores, if it has some and its first runs are in."""
        if not self.rule.selects_itself or now.counts.min() < self.rule.first_runs or not now.has_result:
            return now
        with on_host():
            scores = np.asarray(self._bound(_final_scores, now, now.counts, budget)[0](state))
        if np.isnan(scores).any():
            raise InputError(f"the select of policy {self.policy.name!r} gave NaN; give -inf for a design that is out")
        return dataclasses.replace(now, own_scores=np.where(now.counts > 0, scores, -np.inf))

    @staticmethod
    def freeze(state: Any) -> bytes:
        """A policy's state as bytes that hold arrays only, never code."""
        content = io.BytesIO()
        np.savez(content, *jax.tree.leaves(state))
        return content.getvalue()

    def thaw(self, frozen: bytes, now: Assessment) -> Any:
        """The state again; None, a fresh start, if it does not fit the policy as it is now."""
        with np.load(io.BytesIO(frozen)) as arrays, on_host():
            leaves = [arrays[f"arr_{i}"] for i in range(len(arrays))]
            choices, _ = self._bound(_choices, now, now.counts, 1)
            expected, structure = jax.tree.flatten(jax.eval_shape(lambda: choices(None, None))[1])
        fits = [leaf.shape for leaf in leaves] == [leaf.shape for leaf in expected]
        return jax.tree.unflatten(structure, leaves) if fits else None
