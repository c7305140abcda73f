"""The classical answer for runs that were fixed beforehand: the screen of Nelson, Swann, Goldsman and Song (2001).

A design is out if another leads it by more than a margin. On paired runs that is Student's quantile at
1 - alpha/(K - 1) times the standard error of the difference. On independent runs it is sqrt(w_i^2 + w_j^2), where w_i
is a design's standard error times the quantile at (1 - alpha)^(1/(K - 1)), with its own degrees of freedom, as
Boesel, Nelson and Kim (2003) have it for unequal numbers of runs.

Two designs count as three, as either of two identical ones could be certified. Counts get exact bounds.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from aeajax._numerics.moments import Moments
from aeajax.evidence import exact_counts
from aeajax.evidence.exact_counts import Counts
from aeajax.evidence.laws import Law
from aeajax.evidence.proof import Proof, untested
from aeajax.evidence.runs import Runs
from aeajax.evidence.verdict import Reach
from aeajax.theory.questions.best import OneLeader
from aeajax.theory.ways import Leaders

_MOST_PAIRS = 10**5  # beyond these only the leading designs screen, which keeps more


def _half_widths(count: np.ndarray, squares: np.ndarray, level: float) -> np.ndarray:
    n = np.maximum(count, 2)
    return np.where(count > 1, stdtrit(n - 1, level) * np.sqrt(squares / (n * (n - 1))), np.inf)


@dataclasses.dataclass(frozen=True)
class _Normal:
    """Student's margins, from each design's scores or from `paired` runs."""

    own: Moments
    paired: Runs | None
    level: float

    def reach(self, sides: Leaders) -> Reach:
        if self.paired is not None:
            both = self.paired.against(sides)
            radius = np.where(both.squares > 0, _half_widths(both.count, both.squares, self.level), np.inf)
            return Reach(both.difference, radius, radius)
        count, mean, squares = self.own
        # Runs that have not varied may hide an event as large as any run of another design can have been.
        hidden = -math.log1p(-self.level) * np.sqrt(squares.max()) / np.maximum(count, 1)
        widths = np.where((squares > 0) | (count < 2), _half_widths(count, squares, self.level), hidden)
        radius = np.hypot(sides.first(widths), sides.other(widths))
        radius = np.where(radius > 0, radius, np.inf)
        return Reach(sides.first(mean) - sides.other(mean), radius, radius)

    def leads(self, sides: Leaders) -> np.ndarray:
        lead, below, _ = self.reach(sides)
        return lead > below


@dataclasses.dataclass(frozen=True)
class _Exact:
    """Exact margins for scores of `origin` plus `step` for each event. A step is negative when minimising."""

    own: Moments
    paired: Runs | None
    alpha: float
    is_chance: bool
    origin: float
    step: float

    def _counts(self, sides: Leaders) -> tuple[Counts, Counts]:
        """The events of each pair's two designs: first of the one that has more, if the leader is ahead."""
        runs = np.maximum(self.own.count, 1)
        events = np.round(runs * (self.own.mean - self.origin) / self.step).clip(0)
        pairs = np.broadcast_arrays(*(side(each) for side in (sides.first, sides.other) for each in (events, runs)))
        ours, theirs = (Counts(pairs[n], pairs[n + 1], self.is_chance) for n in (0, 2))
        return (ours, theirs) if self.step > 0 else (theirs, ours)

    def _unequal(self, sides: Leaders) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The paired runs that each leader won, that it lost, and that there were."""
        assert self.paired is not None
        both = self.paired.against(sides)
        net = both.count * both.difference / abs(self.step)
        unequal = (both.squares + both.count * both.difference**2) / self.step**2
        return np.round((unequal + net) / 2), np.round((unequal - net) / 2), np.maximum(both.count, 1)

    def reach(self, sides: Leaders) -> Reach:
        if self.paired is not None and self.is_chance:
            wins, losses, runs = self._unequal(sides)
            low, high = (
                exact_counts.least_paired_excess(*c, runs, self.alpha) for c in ((wins, losses), (losses, wins))
            )
            lead = (wins - losses) / runs
        else:
            bound = exact_counts.least_excess if self.paired is None else exact_counts.least_dependent_excess
            more, fewer = self._counts(sides)
            low, high = bound(more, fewer, self.alpha), bound(fewer, more, self.alpha)
            lead = more.events / more.runs - fewer.events / fewer.runs
        return Reach(*(abs(self.step) * each for each in (lead, lead - low, -high - lead)))

    def leads(self, sides: Leaders) -> np.ndarray:
        if self.paired is None:
            return exact_counts.p_value(*self._counts(sides)) <= self.alpha
        if self.is_chance:
            return exact_counts.paired_p_value(*self._unequal(sides)[:2]) <= self.alpha
        return exact_counts.least_dependent_excess(*self._counts(sides), self.alpha) > 0


def _two_values(runs: Runs) -> tuple[float, float] | None:
    """The lower of the scores and the step to the higher, if there are just two."""
    values = np.unique(np.concatenate(runs.values))
    values = values[~np.isnan(values)]
    return (values[0], values[1] - values[0]) if len(values) == 2 else None


def one_look(proof: Proof, own: Moments, runs: Runs, common: bool, law: Law) -> Proof:
    """The proof of a ranking by the classical screen, from the moments of the scores. Of the best m, a design is out if
    m others lead it. Runs that have only two values, undeclared, must pass as normal ones and as counts."""
    verdict, paired, leaders = proof.verdict, runs if common else None, proof.verdict.table.leaders
    assert leaders is not None
    designs, top = len(own.count), leaders.count
    pairs, alpha = max(top * (designs - top), 2), 1 - verdict.goal.confidence
    level = (1 - alpha) ** (1 / pairs) if not common and top == 1 else 1 - alpha / pairs
    methods: Sequence[_Normal | _Exact] = [_Normal(own, paired, level)]
    if law.family in ("bernoulli", "poisson"):
        methods = [_Exact(own, paired, alpha / pairs, law.family == "bernoulli", 0.0, runs.sign)]
    elif two := _two_values(runs):
        methods = [*methods, _Exact(own, paired, alpha / pairs, True, *two)]
    leads, below, above = zip(*(method.reach(leaders) for method in methods), strict=True)
    reach = Reach(leads[0], np.max(below, axis=0), np.max(above, axis=0))
    rivals = np.union1d(np.argsort(-own.mean, kind="stable")[: max(top, _MOST_PAIRS // designs)], leaders.b)
    beaten = sum(np.all([each.leads(OneLeader(np.asarray(rival))) for each in methods], axis=0) for rival in rivals)
    verdict = verdict.changed(lambda contest: untested(contest)._replace(beside=reach))
    return dataclasses.replace(proof, verdict=verdict, screened=beaten >= top)
