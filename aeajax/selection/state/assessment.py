"""Who leads a study, and what is proved of that. `Study` and `aeajax next` both read their runs through this."""

import dataclasses
import functools

import numpy as np

from aeajax._checks import InputError
from aeajax._numerics.settings import on_host
from aeajax.evidence.assumptions import Fault
from aeajax.evidence.certifier import Certifier, Sample
from aeajax.evidence.goal import Goal
from aeajax.evidence.guarded import Sizes
from aeajax.evidence.holds import Hold, holds
from aeajax.evidence.laws import Edition
from aeajax.evidence.levels import lack_of_sign, size_bounds
from aeajax.evidence.proof import Proof, untested
from aeajax.evidence.runs import Runs
from aeajax.evidence.series import Series
from aeajax.evidence.verdict import Verdict
from aeajax.selection.description import Description
from aeajax.selection.state import editions, packed
from aeajax.selection.state.beliefs import Beliefs, seems_a_chance
from aeajax.selection.state.faults import Flaw, first_flaw
from aeajax.selection.state.model import Model
from aeajax.selection.state.records import Record
from aeajax.selection.state.witnesses import Witnesses
from aeajax.selection.trial import derive_seed
from aeajax.theory.claims import Beats, Passes
from aeajax.theory.questions import Question, ranking
from aeajax.theory.ways import Leaders

_LAST = -float(np.finfo(float).max)  # the score of a design that has runs, but none to be compared by


@dataclasses.dataclass(frozen=True)
class Assessment:
    """A view of the runs, which holds until the next one arrives.

    Attributes:
        reads_pairs: Whether the policy goes by paired differences.
        certified: The designs that have been certified under this description.
        numbers: The number of the trial that gave each value, or NaN for an added one. A table has none.
        own_scores: The scores of a policy that selects by its own.
        is_revoked: Whether an earlier release gave a certificate that the runs did not earn.
        active: The positions of these designs among the study's, if some are retired or dropped.
        retired: The positions of those that keep failing, among the study's.
        costs: What a policy is to take one run of each of the study's designs to cost.
        census: See `Certifier`.
        witnesses: If designs have been dropped.
        by_model: Whether the answer and what is likely go by the model of the factors. No proof does.
    """

    description: Description
    records: tuple[Record, ...]
    reads_pairs: bool = False
    certified: tuple[int, ...] | None = None
    numbers: Series | None = None
    own_scores: np.ndarray | None = None
    is_revoked: bool = False
    active: np.ndarray | None = None
    retired: frozenset[int] = frozenset()
    costs: np.ndarray | None = None
    census: tuple[int, int] | None = None
    witnesses: Witnesses | None = None
    by_model: bool = False

    @property
    def members(self) -> np.ndarray:
        """The positions of these designs among the study's."""
        return np.arange(len(self.counts)) if self.active is None else self.active

    @property
    def baseline(self) -> int | None:
        """The position of the baseline among these designs, if there is one and it is among them."""
        if (baseline := self.description.baseline) is None or baseline not in self.members:
            return None
        return int(self.members.searchsorted(baseline))

    @property
    def observed(self) -> Series:
        """The first objective's values."""
        return self.records[0].observed

    @property
    def runs(self) -> Runs:
        """The first objective's evidence."""
        return self.records[0].runs

    @property
    def counts(self) -> np.ndarray:
        return self.observed.moments.count

    @functools.cached_property
    def beliefs(self) -> Beliefs:
        return self.model if self.by_model else self.sample_beliefs

    @functools.cached_property
    def sample_beliefs(self) -> Beliefs:
        """The beliefs that the runs give with no model."""
        return Beliefs(self.description, self.records)

    @functools.cached_property
    def model(self) -> Model:
        """The beliefs that the factors give, if the study has any."""
        return Model(self.description, self.records, self.members, self.retired)

    def reported(self) -> "Assessment":
        """The assessment for a result. With factors it goes by their model, unless it has a certificate."""
        if (
            not self.description.factors
            or self.certified is not None
            or (self.counts.min() > 1 and self.proof.certified)
        ):
            return self
        return dataclasses.replace(self, by_model=True)

    @property
    def question(self) -> Question:
        """The question, with the estimated means if there are several outputs."""
        return self.beliefs.question if len(self.records) > 1 else self.description.question

    @property
    def selects_pairs(self) -> bool:
        """Whether the leader is chosen on paired differences. A policy that is asked for by name selects the best mean,
        as in `compare`, unless a certificate or a front is sought."""
        asked = self.description
        if asked.objectives:
            return asked.common and not self.by_model
        has_missed_rounds = asked.in_rounds and self.runs.has_gaps
        is_paired = (
            self.reads_pairs or asked.goal is not None or bool(asked.limits and asked.default) or has_missed_rounds
        )
        return asked.common and is_paired and not (asked.outputs[0].law.is_known or self.by_model)

    @property
    def reports_pairs(self) -> bool:
        """Whether differences and chances go by the shared runs. A policy that does not pair makes the runs that it
        always made, so its `stop_at` stays unpaired."""
        asked = self.description
        is_paired = asked.common and asked.default is not None and asked.stop_at is None
        return self.selects_pairs or (is_paired and not self.by_model)

    def _scores(self) -> np.ndarray:
        if self.own_scores is not None:
            return self.own_scores
        if self.by_model:
            return self.model.scores[0]
        runs = self.runs
        if not (self.selects_pairs and runs.moments.count.any()):
            return np.where(self.counts > 0, runs.sign * self.observed.moments.mean, -np.inf)
        with on_host():
            scores = np.asarray(packed.paired_scores(runs.regresses, packed.pack(runs, [int(runs.busiest)])))
        compared = runs.sums(runs.busiest)[0] if self.description.in_rounds else runs.moments.count
        return np.where(compared > 0, scores, np.where(self.counts > 0, _LAST, -np.inf))

    @functools.cached_property
    def _answers(self) -> tuple[np.ndarray, tuple[int, ...], tuple[int, ...]]:
        """The answer, the designs that it selects, and those or else the nearest. The seed breaks any ties that
        the question leaves."""
        question, scores = self.model.among_the_run if self.by_model else self.question, self._scores()
        merits, priorities = question.merits(scores), np.ones(len(scores))
        (tied,) = np.nonzero(merits == np.partition(merits, -question.top)[-question.top])
        if len(tied) > 1:
            first = derive_seed(self.description.seed, "tie") % len(tied)
            priorities[np.roll(tied, -first)] = np.arange(len(tied), 0, -1)
            if self.description.edition is Edition.CURRENT:
                priorities = question.preferring(priorities)
        if self.certified is None:
            answer = np.asarray(question.answer(scores, priorities))
        else:
            answer = question.answer_of(sorted(self.certified, key=lambda design: -merits[design]), len(scores))
        chosen = tuple(question.chosen(answer, merits))
        return answer, chosen, chosen or (int(ranking(1).answer(merits, priorities)),)

    @property
    def chosen(self) -> tuple[int, ...]:
        """The designs to select now, best first. There may be none."""
        return self._answers[1]

    @property
    def leading(self) -> tuple[int, ...]:
        """The chosen designs, or else the one that is nearest to being chosen. Differences are from the last."""
        return self._answers[2]

    @property
    def sides(self) -> Leaders:
        """The pairs in which differences are reported."""
        return ranking(self.question.top).sides(np.squeeze(self.leading[-self.question.top :]))

    @functools.cached_property
    def packed_pairs(self) -> np.ndarray:
        """A ranking's pairs, for a compiled call."""
        return packed.pack(self.runs, self.chosen, self.goal, self.witnesses and self._aside(0, self.sides))

    @property
    def has_result(self) -> bool:
        """Whether enough designs have a run to choose from."""
        return int(np.count_nonzero(self.counts)) >= self.description.question.top

    @property
    def repeats(self) -> bool:
        """Whether the runs show no noise at all, though some output may have some."""
        further = zip(self.description.outputs[1:], self.records[1:], strict=True)
        is_noiseless = self.observed.repeat and all(
            r.raw.is_constant and not seems_a_chance(o, r.raw) for o, r in further
        )
        return is_noiseless and not all(output.law.is_known for output in self.description.outputs)

    @functools.cached_property
    def certifier(self) -> Certifier:
        certifier = editions.certifier_of(self.description, self.records)
        return certifier if self.census is None else dataclasses.replace(certifier, census=self.census)

    @functools.cached_property
    def goal(self) -> Goal | None:
        """The goal, with a percentage as a number: that share of the least that the leader's mean can be in size. Once
        it is certified, later runs must not seem to have proved more, so the most stands."""
        if (percent := self.description.percent) is None or (goal := self.description.goal) is None:
            return self.description.goal
        designs = len(self.counts) if self.census is None else self.census[0]
        threshold = np.log(self.certifier.level(2 * designs, goal.confidence))
        least, most = size_bounds(self.certifier, self.sample(0, None, True), self.leading[-1], threshold)
        size = least if self.certified is None or most == np.inf else most
        return goal._replace(tolerance=percent.value / 100 * size)

    def check_percent(self) -> None:
        """Raise if the tolerance is a percentage, and the runs show that it has no meaning."""
        percent, observed = self.description.percent, self.observed
        if percent and (lack := lack_of_sign(observed.moments, self.leading[-1], observed.values[self.leading[-1]])):
            raise InputError(
                f"the tolerance is {percent} of the leader's mean, but {lack}; give it in the output's units"
            )

    def _aside(self, output: int, leaders: Leaders | None) -> Sizes:
        if self.witnesses is None:
            return Sizes()
        anchors = self.members[np.ravel(leaders.b)] if leaders else None
        return self.witnesses.sizes(output, anchors, by_leader=bool(leaders and self.description.objectives))

    def sample(self, output: int, leaders: Leaders | None, has_levels: bool = False) -> Sample:
        """An output's runs, for claims about the pairs of these leaders, or about levels."""
        runs = self.records[output].runs
        aside = self._aside(output, leaders) if leaders or has_levels else Sizes()
        paired = runs.against(leaders) if leaders else None
        return Sample(runs.moments, paired, runs.alone() if has_levels else None, aside)

    @functools.cached_property
    def verdict(self) -> Verdict:
        """What the tests say on the shared runs, if their assumptions hold."""
        table, samples = self.question.claims(self._answers[0], self.counts), []
        compared, limited = table.outputs(Beats), table.outputs(Passes)
        for number, law in enumerate(self.certifier.laws):
            leaders = table.leaders if number in compared and not law.is_known else None
            samples.append(self.sample(number, leaders, number in limited))
        return self.certifier(self.goal or Goal(), table, samples)

    def passes(self) -> bool:
        """Whether the tests have nothing more to ask for. For a ranking it is quick to say no."""
        if self.certified is not None:
            return True
        if self.description.is_ranking:
            with on_host():
                if not np.asarray(packed.least_surplus(self.certifier, len(self.chosen), self.packed_pairs)) > -1e-6:
                    return False
        return bool((self.verdict.surplus >= 0).all())

    @functools.cached_property
    def flaw(self) -> Flaw | None:
        """The way in which the runs visibly break the tests' assumptions, if they do."""
        if self.repeats and not self.observed.is_binary and not all(law.is_declared for law in self.certifier.laws):
            return Flaw(Fault.CONSTANT, [law.is_declared for law in self.certifier.laws].index(False))
        flaw = first_flaw(self.description, self.records, self.numbers, self.leading[-1])
        return flaw or (self.witnesses and self.witnesses.drift(self.description, self.members[self.leading[-1]]))

    @property
    def is_void(self) -> bool:
        """Whether a flaw leaves nothing guaranteed. A certificate stands, and the oldest studies only warn."""
        return self.description.edition > Edition.PLAIN and self.certified is None and self.flaw is not None

    @functools.cached_property
    def proof(self) -> Proof:
        """What the promise covers."""
        description, is_chosen = self.description, np.isin(np.arange(len(self.counts)), self.chosen)
        if self.is_void:
            return Proof(self.verdict.changed(untested), is_chosen)
        if not description.one_look:
            return Proof(self.verdict.on_all_runs(), is_chosen, earned=self.certified is not None)
        from aeajax.evidence.one_look import one_look  # SciPy is slow to import

        scores = self.observed.moments._replace(mean=self.runs.sign * self.observed.moments.mean)
        return one_look(Proof(self.verdict, is_chosen), scores, self.runs, description.common, self.certifier.laws[0])

    @functools.cached_property
    def hold(self) -> Hold | None:
        """The gravest safeguard that keeps a certificate back, if one does."""
        return None if self.proof.certified else next(iter(holds(self.proof.verdict)), None)

    @functools.cached_property
    def pair_leads(self) -> np.ndarray:
        """The estimated lead in each pair of `sides` [m K]; NaN if either design has no run."""
        sides = self.sides
        if self.reports_pairs:
            counts, leads = self.runs.moments.count, self.runs.contrast(sides).lead
        else:
            counts, means = (
                (1 + self.counts, self.model.posteriors[0].means) if self.by_model else self.observed.moments[:2]
            )
            leads = self.runs.sign * (sides.first(means) - sides.other(means))
        return np.where(sides.fewer(counts) > 0, leads, np.nan)

    @property
    def leads(self) -> np.ndarray:
        """The last leading design's lead over each design [K]."""
        return self.pair_leads[-len(self.counts) :]

    @property
    def favoured(self) -> int | None:
        """A design that was not chosen but could be, and looks better than one that was."""
        is_out = np.isin(np.arange(len(self.counts)), self.chosen) | np.isinf(self.question.merits(0 * self.counts))
        outside = np.where(self.sides.other(is_out), np.nan, self.pair_leads)
        return int(np.nanargmin(outside)) % len(self.counts) if self.chosen and (outside < 0).any() else None

    @functools.cached_property
    def chances(self) -> np.ndarray:
        """Each design's probability of being best, or in the true answer."""
        is_paired = self.reports_pairs and editions.pairs_its_chances(self.description)
        return self.beliefs.chances(self.leading[-1] if is_paired else None, self.chosen)

    def frozen(self) -> "Assessment":
        """A copy that later runs leave unchanged."""
        records, numbers = tuple(record.copy() for record in self.records), self.numbers and self.numbers.copy()
        witnesses = self.witnesses and self.witnesses.copy()
        copy = dataclasses.replace(self, records=records, numbers=numbers, witnesses=witnesses)
        vars(copy).update({name: kept for name, kept in vars(self).items() if name in ("_answers", "chances", "flaw")})
        return copy
