"""What a replication holds, and how one run changes that."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax._numerics.pytree import cast
from aeajax._numerics.terms import Terms
from aeajax._random.streams import Stream
from aeajax.evidence.certifier import Sample
from aeajax.evidence.guarded import Sizes
from aeajax.evidence.laws import Edition
from aeajax.evidence.verdict import Verdict
from aeajax.policies.protocol import Pairing, Statistics
from aeajax.policies.rule import Need
from aeajax.problem import drawn_parts, outputs_of
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.outputs import Kept, Output
from aeajax.sources import DECISIONS, TIES
from aeajax.surface.kernel import Sites
from aeajax.theory.claims import Beats, Passes
from aeajax.theory.paired import Shared
from aeajax.theory.questions import Question, Ranking, question_of


class Carry(NamedTuple):
    """A replication between two steps.

    Attributes:
        state: The rule's.
        stopped: With a goal, whether the last step found nothing more to show.
        terms: The design terms that the rule asks for, if the experiment `keeps_terms`.
    """

    state: Any
    counts: Array
    outputs: tuple[Kept, ...]
    stopped: Array | None = None
    terms: tuple[Array, ...] = ()

    @property
    def changing(self) -> tuple[Array, list[tuple[Array, Array]]]:
        """What a run changes of its design: the count, and each output's mean and squares."""
        return self.counts, [(kept.mean, kept.squares) for kept in self.outputs]

    @property
    def moments(self) -> Moments:
        """The moments of all outputs, one after another [(1 + L) K, ...]."""
        each = ((self.counts, kept.mean, kept.squares) for kept in self.outputs)
        return Moments(*map(jnp.concatenate, zip(*each, strict=True)))


class Stepper:
    """Makes a replication's runs. Arrays are [K], or [K, R] for a block of R streams; the problem's may be either."""

    def __init__(self, experiment: Experiment, stream: Stream) -> None:
        self.experiment, self.stream, self.rule, problem = experiment, stream, experiment.rule, experiment.problem
        self.zeros = jnp.zeros((len(problem.means), *stream.shape), problem.means.dtype)
        self.outputs = [Output(experiment, n, stream, self.zeros) for n in range(len(outputs_of(problem)))]
        self.goal, self._certifier = cast(experiment.goal, self.zeros.dtype), experiment.certifier
        self._terms = Terms([output.shown for output in self.outputs])
        everyone = np.ones(len(self.zeros), self.zeros.dtype)
        sharing = jnp.asarray(everyone) if experiment.source.common else None
        self._sites = None if problem.factors is None else Sites(problem._places, jnp.asarray(everyone > 0), sharing)
        self.weigh = self.goal and functools.partial(self._certifier.weigh, self.goal, Sizes())

    def ask(self, method: Callable[..., Any], state: Any, stats: Statistics, *key: Array) -> Any:
        """Call a method of the rule, mapped over the block if a user's functions take one replication."""
        if not self.stream.shape or self.rule.given is None or self.rule.given.batched:
            return method(state, stats, *key)

        def single(state: Any, own: dict[str, Any], family: Any, *key: Array) -> Any:
            return method(state, dataclasses.replace(stats, family=jax.tree.map(jnp.ravel, family), **own), *key)

        own = {name: getattr(stats, name) for name in ("counts", "means", "squares", "_pairing", "_finished")}
        own |= {"spent": stats.spent, "budget": stats.budget} if stats.spent.ndim else {}
        axes = -1, -1, -1 if "family" in drawn_parts(self.experiment.problem) else None, *[-1] * len(key)
        return jax.vmap(single, axes, -1)(state, own, stats.family, *key)

    def judged(self, state: Any, stats: Statistics) -> tuple[Question, Array]:
        """The question and the scores that the rule's answer goes by."""
        if self.rule.given is None:
            return self.rule.judge(state, stats)
        return question_of(stats), self.ask(self.rule.final_scores, state, stats)

    def key(self, spent: Array | int) -> Array:
        return self.stream.fork(DECISIONS, spent).key()

    def answer(self, question: Question, scores: Array, spent: Any) -> Array:
        """Ties are broken afresh at each checkpoint, but alike at all where a leader is followed from step to step."""
        priorities = self.stream.fork(TIES, 0 if self.experiment.keeps_pairs else spent).uniform(self.zeros)
        return question.answer(scores, priorities if self.goal is None else question.preferring(priorities))

    def _verdict(self, stats: Statistics, carry: Carry, answer: Array, shared: Shared | None) -> Verdict:
        """The verdict on an answer. `shared` has the objective's pairs, if they are at hand."""
        table, counts, samples = question_of(stats).claims(answer, self.zeros), carry.counts, list[Sample]()
        for output, kept in zip(self.outputs, carry.outputs, strict=True):
            paired, pairs = None if samples else shared, output.pairs(kept, counts)
            if paired is None and pairs is not None:
                paired = pairs.against(table.leaders)
            samples.append(Sample(output.scores(kept, counts), paired, output.alone(kept, counts)))
        return self._certifier(self.goal, table, samples)

    def _pairing(self, stats: Statistics, carry: Carry, spent: Array) -> Pairing:
        pairs, question = self.outputs[0].pairs(carry.outputs[0], carry.counts), question_of(stats)
        scores = pairs.paired_scores() if pairs and self.experiment.source.common else stats.scores
        answer = self.answer(question, axis.stored(scores), spent)
        shared = pairs.against(question.sides(answer)) if pairs and isinstance(question, Ranking) else None
        if self.goal is None:
            return Pairing(answer, shared)
        verdict = self._verdict(stats, carry, answer, shared)
        doubts = (verdict.in_doubt, verdict.sets_pace) if Need.DOUBTS in self.rule.needs else ()
        return Pairing(answer, shared, axis.stored(verdict.surplus), *doubts)

    def statistics(self, spent: Any, carry: Carry) -> Statistics:
        """What the rule is shown."""
        experiment, problem, first = self.experiment, self.experiment.problem, carry.outputs[0]
        spent, budget = (jnp.asarray(runs, self.zeros.dtype) for runs in (spent, experiment.checkpoints[-1]))
        each = zip(self.outputs, carry.outputs, strict=True)
        estimates = [output.estimate(kept, carry.counts, experiment.pairs_means) for output, kept in each]
        asked: dict[str, Any] = {
            "top": problem.top,
            "factors": problem.factors,
            "costs": None if experiment.costs is None or experiment.hide_costs else cast(experiment.costs, spent.dtype),
            "_sites": self._sites,
            "_question": experiment.question.seeing(estimates) if estimates[1:] else problem._question,
        }
        stats = Statistics(
            carry.counts, first.mean, first.squares, spent, budget, self.outputs[0].shown, problem.minimize, **asked
        )
        if not experiment.keeps_pairs or experiment.in_rounds:
            return stats
        return dataclasses.replace(stats, _pairing=self._pairing(stats, carry, spent))

    def certified(self, stats: Statistics, carry: Carry) -> Array | None:
        """Whether a study with these runs would report a certificate; None if none is sought. Folders of earlier
        editions count the replications that have stopped."""
        if self.goal is None or stats._pairing is None or self.experiment.edition < Edition.CURRENT:
            return self.rule.done(carry.state, stats)
        answer, shared, *_ = stats._pairing
        assert answer is not None
        verdict = self._verdict(stats, carry, answer, shared)
        certified = verdict.certified
        if not verdict.has_second_test:
            return certified
        may_gain = (verdict.on_all_runs(splits=1).certified & ~certified).any()
        return lax.cond(may_gain, lambda: verdict.on_all_runs().certified, lambda: certified)

    def _needs(self) -> list[tuple[bool, bool]]:
        """For each output, whether the sums of its pairs are needed, and whether its higher moments are."""
        question, designs, laws = self.experiment.question.bare, len(self.zeros), enumerate(self._certifier.laws)
        if self.goal is None:
            return [
                (self.experiment.keeps_pairs and n < question.objectives and not law.is_known, False) for n, law in laws
            ]
        table = question.claims(question.answer_of(list(range(question.top)), designs), np.zeros(designs))
        paired, levelled = table.outputs(Beats), table.outputs(Passes)
        return [(n in paired and not law.is_known, n in levelled and not law.is_known) for n, law in laws]

    def begin(self) -> Carry:
        """The replication after the first n0 runs of every design."""
        n0 = self.rule.first_runs
        kept = tuple(output.opened(n0, *needs) for output, needs in zip(self.outputs, self._needs(), strict=True))
        carry = Carry((), self.zeros + n0, kept, self.goal and jnp.zeros(self.stream.shape, bool))
        stats = self.statistics(spent := len(self.zeros) * n0, carry)
        state = self.ask(lambda _, stats: self.rule.start(stats), (), stats)
        if self.experiment.keeps_terms:
            terms = self._terms.learn(lambda: self.rule(state, stats, self.key(spent)), carry.changing)
            carry = carry._replace(terms=terms)
        return carry._replace(state=state)

    def choice(self, stats: Statistics, spent: Array, carry: Carry) -> tuple[Array, Any]:
        """The design that the rule runs next, and its state."""
        with self._terms.lent(carry.changing, carry.terms):
            return self.ask(self.rule, carry.state, stats, self.key(spent))

    def made(self, carry: Carry, design: Array) -> Carry:
        """The replication after one more run of `design`. One that has stopped stays as it is."""
        design = design if carry.stopped is None else jnp.where(carry.stopped, len(self.zeros), design)
        count, own = axis.take(carry.changing, design)
        each = zip(self.outputs, carry.outputs, own, strict=True)
        after = [output.after_run(kept, carry.counts, design, Moments(count, *own)) for output, kept, own in each]
        kept, moments = zip(*after, strict=True)
        terms = self._terms.after(carry.terms, design, (count + 1, moments))
        return carry._replace(counts=axis.put(carry.counts, design, count + 1), outputs=kept, terms=terms)
