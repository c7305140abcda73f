"""The one certifier. It tests a table of claims on the runs, in NumPy for a study and in JAX for the engine."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax

from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.moments import Moments
from aeajax.evidence import guarded
from aeajax.evidence.goal import Goal
from aeajax.evidence.guarded import Guarded, Sizes, is_unvaried, jumps
from aeajax.evidence.laws import Edition, Law
from aeajax.evidence.sequential import exact, student
from aeajax.evidence.verdict import Contest, Verdict
from aeajax.policies.protocol import Statistics
from aeajax.theory.claims import Beats, Claim, Passes, Table
from aeajax.theory.paired import Shared
from aeajax.theory.questions import question_of
from aeajax.theory.ways import Leaders


class Sample(NamedTuple):
    """What the runs show of one output's scores. A known output needs only `own`.

    Attributes:
        paired: Against the table's leaders, if a claim sets them against others on this output.
        alone: Each design's own higher moments, if a claim has a level on this output.
        aside: What designs that have been dropped showed in such moments.
    """

    own: Moments
    paired: Shared | None = None
    alone: Shared | None = None
    aside: Sizes = Sizes()


def _exactly(claim: Claim, count: AnyArray, lead: AnyArray) -> Contest:
    """The contest of a claim about an output with no noise, which holds by this lead."""
    offset = -float(namespace(lead).finfo(lead.dtype).tiny) * claim.is_strict
    return Contest(claim, exact, Shared(count, 0 * lead, lead, *[0 * lead] * 5), offset)


@dataclasses.dataclass(frozen=True)
class Certifier:
    """All that is fixed before the runs: each output's declared law, and whether designs share their noise.

    Attributes:
        census: If designs have joined or left since the first run: how many there have been in all, and 1 more than
            the times that some joined.
        parts: Into how many equal parts the allowed error is cut, of which the table's claims get one.
    """

    laws: tuple[Law, ...]
    common: bool
    edition: Edition
    census: tuple[int, int] | None = None
    parts: int = 1

    def __call__(self, goal: Goal, table: Table, samples: Sequence[Sample]) -> Verdict:
        """The verdict on these runs of each output."""
        contests = tuple(
            tuple(self.contest(claim, table.leaders if rows.has_pairs else None, samples) for claim in rows.claims)
            for rows in table.rows
        )
        threshold = namespace(samples[0].own.count).log(self.level(self._count(table), goal.confidence))
        return Verdict(goal, table, contests, threshold)

    def level(self, claims: int, confidence: AnyArray) -> AnyArray:
        """The E at which each of so many claims is cleared.

        With a census, the s-th set of designs gets 1 / (s (s + 1)) of the error, and those shares sum to 1.
        """
        sets = 1 if self.census is None else self.census[1] * (self.census[1] + 1)
        return self.parts * sets * claims / (1 - confidence)

    def weigh(self, goal: Goal, aside: Sizes, stats: Statistics, shared: Shared) -> AnyArray:
        """The surplus of each way to err in a ranking, if its leaders' pairs had these moments."""
        assert stats._pairing is not None
        table = question_of(stats).claims(stats._pairing.answer, stats.counts)
        own = Moments(stats.counts, stats.scores, stats.squares)
        return self(goal, table, [Sample(own, shared, aside=aside)]).surplus

    @property
    def _is_as_in_1_2(self) -> bool:
        """Release 1.2 counted each rival twice if there were limits, and then had no test on all runs."""
        return self.edition < Edition.CURRENT and len(self.laws) > 1

    def _count(self, table: Table) -> int:
        """The claims among which the allowed error is shared out. Those of a known output cannot err."""
        claims = (claim for rows in table.rows for claim in rows.claims)
        risks = sum(claim.risks for claim in claims if not self.laws[claim.output].is_known)
        count = max(table.rivals * (1 + self._is_as_in_1_2) + risks, 1)
        if self.census is None:
            return count
        # Who stays may depend on the runs, so any design may be the best of the rest, and every pair counts.
        designs, noisy = self.census[0], [n for n, law in enumerate(self.laws) if not law.is_known]
        compared, limited = (len(table.outputs(kind).intersection(noisy)) for kind in (Beats, Passes))
        pairs = designs * (designs - 1) * (1 + table.has(Beats, 1)) // 2  # a front's count in both orders
        return max(count, pairs * compared + designs * limited)

    def contest(self, claim: Claim, leaders: Leaders | None, samples: Sequence[Sample]) -> Contest:
        """The contest of a claim about each pair of these leaders, or with none, about each design."""
        law, sample = self.laws[claim.output], samples[claim.output]
        if isinstance(claim, Beats):
            assert leaders is not None
            return self._against_leaders(claim, law, leaders, sample)
        if leaders is not None and leaders.count > 1:
            level, own, alone = jax.tree.map(
                leaders.other, (claim.level + 0 * sample.own.count, sample.own, sample.alone)
            )
            claim, sample = claim._replace(level=level), Sample(own, None, alone, sample.aside)
        return self._against_level(claim, law, sample)

    def _against_leaders(self, claim: Beats, law: Law, leaders: Leaders, sample: Sample) -> Contest:
        own, shared = sample.own, sample.paired
        if law.is_known:
            lead = leaders.first(own.mean) - leaders.other(own.mean)
            return _exactly(claim, leaders.fewer(own.count), lead)
        assert shared is not None
        if (test := law.test(self.common)) or self.edition is Edition.PLAIN:
            return Contest(claim, test or student, shared)
        xp, all_runs = namespace(own.count), not self.common and not self._is_as_in_1_2
        share = 1 - guarded.ALL_RUNS * (not self.common)
        if self.edition is Edition.CURRENT:
            unvaried = is_unvaried(own)
            unvaried = leaders.first(unvaried) | leaders.other(unvaried)
            contest = self._guarded(claim, sample, shared, unvaried, share, leaders.count if claim.is_spread else 1)
        else:
            waits = xp.where(shared.squares.max(0, keepdims=True) == 0, guarded.QUIET_RUNS, 0)
            jump = xp.maximum(jumps(shared).max(0, keepdims=True), sample.aside.jump)
            guard = Guarded(jump, waits, guarded.Wariness(), share)
            contest = Contest(claim, guard, shared)
        return contest._replace(all_runs=own if all_runs else None)

    def _against_level(self, claim: Passes, law: Law, sample: Sample) -> Contest:
        """The claim as a pair with a design whose runs are all the same: at the level, or if the law has a test of its
        own, at the end of the law's range."""
        own, side = sample.own, 1 if claim.is_above else -1
        xp, none = namespace(own.count), 0 * own.mean
        if law.is_known:
            return _exactly(claim, own.count, side * (own.mean - claim.level))
        assert sample.alone is not None
        test, means = law.test(False), sample.alone.difference
        end = claim.level if test is None else law.bounds[claim.is_above] if law.bounds else 0.0
        shared = sample.alone._replace(
            anchor=means if claim.is_above else none + end,
            difference=side * (means - end),
            cubes=side * sample.alone.cubes,
        )
        if test is not None:
            offset = side * (end - claim.level)
            if claim.is_strict and law.bounds:  # a mean at the far end of the range is only refuted by a run
                offset = xp.minimum(
                    offset, (law.bounds[1] - law.bounds[0]) * (1 - 4 * float(xp.finfo(means.dtype).eps))
                )
            return Contest(claim, test, shared, offset)
        return self._guarded(claim, sample, shared, is_unvaried(own), 1.0)

    def _guarded(
        self, claim: Claim, sample: Sample, shared: Shared, unvaried: AnyArray, share: float, groups: int = 1
    ) -> Contest:
        """The contest of an output of which nothing is declared. `unvaried` says which claims have such a design.

        Jumps in any design hold back all, as designs of one model tend to have the same rare events. A design that has
        not varied may hide any step that another has shown. If none has, nothing bounds what is hidden.
        With `groups`, the claims of each leader go by its own pairs alone.
        """
        own, aside, xp = sample.own, sample.aside, namespace(shared.count)

        def largest(sizes: AnyArray, least: AnyArray) -> AnyArray:
            each = xp.maximum(sizes.reshape(groups, -1, *sizes.shape[1:]).max(1), least)
            return each if groups == 1 else xp.repeat(each, len(own.count), axis=0)

        jump = xp.where(unvaried, largest(guarded.steps(shared), aside.step), largest(jumps(shared), aside.jump))
        is_constant = is_unvaried(own).all(0, keepdims=True)
        # One value in all runs of all designs is what a rare event looks like, so the study goes on looking for it.
        is_flat = is_constant & (own.mean == own.mean[:1]).all(0, keepdims=True)
        waits = xp.where(is_flat, xp.inf, xp.where(unvaried | (shared.squares == 0), guarded.QUIET_RUNS, 0))
        wariness, is_moot = guarded.OF_PAIRS if isinstance(claim, Beats) else guarded.OF_LEVELS, is_constant
        if self.edition < Edition.CURRENT:  # such a study keeps its test, unless its runs show that to be wrong
            wariness, is_moot = wariness._replace(weight=wariness.weight * guarded.is_plainly_skewed(shared)), is_flat
        return Contest(claim, Guarded(jump, waits, wariness, share), shared, is_moot=is_moot)
