"""What a study has found so far."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Generic

import numpy as np

from aeajax.evidence.limits import Limit
from aeajax.selection.results.gains import Gains, gains_over
from aeajax.selection.results.scale import Scale
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.ledger import History
from aeajax.selection.trial import Design
from aeajax.theory.questions.base import Words


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Findings(Generic[Design]):
    """The figures of a `Selection`, which its report is made from."""

    designs: tuple[Design, ...]
    best_index: int | None
    counts: np.ndarray
    means: np.ndarray
    standard_errors: np.ndarray
    observations: tuple[np.ndarray, ...]
    minimize: bool
    stopped_early: bool
    _assessment: Assessment
    _history: History
    _names: Sequence[str] | None
    _scale: Scale = dataclasses.field(default_factory=Scale)
    _pause: str | None = None  # why a call stopped, though the study could go on

    def _spread(self, values: np.ndarray, retired: Any) -> np.ndarray:
        """The assessment's figures for all designs."""
        spread = np.full((len(self.designs), *values.shape[1:]), retired, values.dtype)
        spread[self._history.active] = values
        return spread

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The designs as text."""
        return tuple(self._names or map(str, self.designs))

    @property
    def failures(self) -> np.ndarray:
        """Failed runs, which no other figure includes."""
        return np.array([sum(messages.values()) for messages in self._history.messages])

    @property
    def failure_messages(self) -> tuple[dict[str, int], ...]:
        """For each design, how often it failed with each message."""
        return self._history.messages

    @property
    def retired(self) -> np.ndarray:
        """Whether a design was given up as it kept failing. It is then left out of the comparison."""
        return np.isin(np.arange(len(self.designs)), list(self._history.retired))

    @property
    def dropped(self) -> np.ndarray:
        """Whether you have dropped a design. It is left out of the comparison."""
        return np.isin(np.arange(len(self.designs)), list(self._history.dropped))

    @property
    def mean_seconds(self) -> np.ndarray:
        """How long each design's runs took on average; NaN if none was timed."""
        return np.full(len(self.designs), self._history.mean_seconds)

    @property
    def best(self) -> Design | None:
        """The design with the best sample mean, or in a paired study, the one that leads on shared runs.
        Once a design is certified, it is that one. With constraints it is the best that seems to meet them, or None.
        With factors and no certificate it is the model's choice, among the designs that were run. A front has a best
        design only if it has no other."""
        return None if self.best_index is None else self.designs[self.best_index]

    @property
    def top(self) -> int:
        """How many designs are chosen: as many as were asked for, unless too many have been retired."""
        return self._assessment.description.top

    @property
    def chosen_indices(self) -> list[int]:
        """The positions of the `chosen` designs."""
        return self._history.active[list(self._assessment.chosen)].tolist()

    @property
    def _leading(self) -> list[int]:
        """The chosen designs, or else the nearest to being feasible. Differences are from the last."""
        return self._history.active[list(self._assessment.leading)].tolist()

    @property
    def chosen(self) -> list[Design]:
        """The `top` best designs, from `best` down. Or the front, from its best in the first objective."""
        return [self.designs[i] for i in self.chosen_indices]

    @property
    def confidence(self) -> float:
        """The confidence of `certified`, `gap` and `shortlist`: 0.95 unless the study set another."""
        return self._assessment.verdict.goal.confidence

    @property
    def tolerance(self) -> float:
        """The tolerance of `certified`: 0 unless the study set another. For a front it is a mapping by objective. A
        percentage is given in the output's units, by a bound on the leader's mean."""
        return self._assessment.verdict.goal.tolerance

    @property
    def certified(self) -> bool:
        """Whether `best` has been shown to be within `tolerance` of the true best."""
        return self._assessment.proof.certified

    @property
    def gap(self) -> float:
        """The most by which `best` falls short of the true best, or a chosen design of one left out. Infinite
        while the runs are too few, or if they visibly break the test's assumptions. Under limits with a slack, the
        true best is the best design that meets them with the slack to spare. For a front it is a mapping by
        objective: tolerances at which it would be certified."""
        return float(self._assessment.proof.gaps[0])

    @property
    def shortlist(self) -> list[Design]:
        """The designs that may still be the true best, among the true `top` or on the true front, in order. A
        slack counts as it does for `gap`."""
        return [self.designs[i] for i in self._shortlisted]

    @functools.cached_property
    def _contenders(self) -> np.ndarray:
        return self._spread(self._assessment.proof.contenders, False)

    @property
    def _shortlisted(self) -> list[int]:
        return [i for i in self._ranking if self._contenders[i]]

    @property
    def differences(self) -> np.ndarray:
        """Each design's estimated mean less that of `best`; in a paired study, from the shared runs."""
        return self._spread(self._assessment.leads if self.minimize else -self._assessment.leads, np.nan) + 0.0

    @property
    def intervals(self) -> np.ndarray:
        """The test's lower and upper bounds on the true differences [K, 2]."""
        ranges = self._assessment.proof.ranges[-len(self._history.active) :]
        return self._spread(-ranges[:, ::-1] if self.minimize else ranges, np.nan) + 0.0

    @property
    def runs_needed(self) -> float:
        """About how many more runs a certificate would take if the differences stay as they look.
        Infinite for a tie at tolerance 0. NaN until every design has two runs, where more would not help, and with
        constraints."""
        now = self._assessment
        return 0.0 if self.certified else now.proof.runs_needed(now.pair_leads, now.counts)

    @functools.cached_property
    def probability_best(self) -> np.ndarray:
        """Each design's posterior probability of being best, among the best `top` or on the front: an estimate under
        the family's assumptions, not a guarantee. NaN until every design has enough runs for a posterior."""
        return self._spread(self._assessment.chances, 0)

    @functools.cached_property
    def _gains(self) -> Gains:
        now = self._assessment
        if now.baseline is None:
            return Gains(*np.full((2, 3, len(self.designs)), np.nan))
        gains = gains_over(now, now.baseline, True, self._scale.is_log)
        return Gains(*(self._spread(own.T, np.nan).T for own in gains))

    @property
    def gains(self) -> np.ndarray:
        """Each design's estimated gain over the baseline: positive if it is better, in either direction. NaN with no
        baseline. It goes by the designs' own runs, and by no model."""
        return self._gains.units[0]

    @property
    def gain_intervals(self) -> np.ndarray:
        """Lower and upper bounds on the true gains [K, 2]. With probability `confidence`, all these and all
        `percent_gain_intervals` hold at every moment."""
        return self._gains.units[1:].T

    @property
    def percent_gains(self) -> np.ndarray:
        """The `gains` in percent of the size of the baseline's mean; NaN if that may be 0."""
        return 100 * self._gains.fractions[0]

    @property
    def percent_gain_intervals(self) -> np.ndarray:
        """Lower and upper bounds on those percentages [K, 2]."""
        return 100 * self._gains.fractions[1:].T

    @property
    def beats_baseline(self) -> bool:
        """Whether `best` is shown to be better than the baseline."""
        return self.best_index is not None and bool(self.gain_intervals[self.best_index, 0] > 0)

    @functools.cached_property
    def _time_ratios(self) -> np.ndarray | None:
        """For timed commands, each mean over the leader's, with its lower and its upper bound [3, K]."""
        if not (now := self._assessment).description.is_timed:
            return None
        return self._spread(1 - gains_over(now, now.leading[0], False, False).fractions[[0, 2, 1]].T, np.nan).T

    @property
    def _words(self) -> Words:
        return self._assessment.question.words

    @property
    def _limits(self) -> tuple[Limit, ...]:
        return self._assessment.description.limits or ()

    @property
    def constraints(self) -> list[str]:
        """The limits on other outputs, as text."""
        return list(map(str, self._limits))

    @property
    def objective_means(self) -> dict[str, np.ndarray]:
        """Each objective's sample means, by its name, or under "value". Those of a paired front go by shared runs."""
        each = zip(self._assessment.description.compared, self._sample_means, strict=False)
        return {name or "value": means for (name, _), means in each}

    @functools.cached_property
    def _sample_means(self) -> list[np.ndarray]:
        now = self._assessment
        each = [self._spread(means, np.nan) for means in now.sample_beliefs.means]
        for means, record in zip(each, now.witnesses.records if now.witnesses else (), strict=False):
            count, own, _ = record.observed.moments
            np.copyto(means, own, where=self.dropped & (count > 0))
        return each

    @property
    def _limited(self) -> list[tuple[int, Limit]]:
        """The limits, with the numbers of their outputs."""
        return list(enumerate(self._limits, len(self._assessment.description.compared)))

    @property
    def constraint_means(self) -> dict[str, np.ndarray]:
        """Each constrained output's sample means, by its name; NaN for a design with no run."""
        return {limit.output: self._sample_means[number] for number, limit in self._limited}

    @property
    def feasible(self) -> np.ndarray:
        """Whether each design's sample means meet the constraints. Under a model its fitted means count."""
        if not (limits := self._assessment.question.limits):
            return np.ones(len(self.designs), bool)
        meets = (limit.excess(self._sample_means[number]) <= 0 for number, limit in self._limited)
        return self._spread(limits.feasible, False) | (self.dropped & np.all(list(meets), axis=0))

    @property
    def probability_feasible(self) -> np.ndarray:
        """The posterior probability that each design's true means meet the constraints. Like `probability_best`, it is
        an estimate."""
        if not self._limits:
            return np.ones(len(self.designs))
        return self._spread(self._assessment.beliefs.chances_feasible, np.nan)

    def _fitted(self, output: int) -> tuple[np.ndarray, np.ndarray]:
        """An output's means and their errors, by the model; NaN without one."""
        if not self._assessment.description.factors:
            return np.full(len(self.designs), np.nan), np.full(len(self.designs), np.nan)
        means, errors = (model := self._assessment.model).posteriors[output]
        return self._spread(means, np.nan), self._spread(errors + (np.nan if model.lack else 0), np.nan)

    @property
    def fitted_means(self) -> np.ndarray:
        """The model's estimate of each design's mean, whether or not it was run; NaN without factors."""
        return self._fitted(0)[0]

    @property
    def fitted_errors(self) -> np.ndarray:
        """The posterior standard deviations of the `fitted_means`. They rest on the model."""
        return self._fitted(0)[1]

    @property
    def _estimates(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The means that the answer goes by: the objective's, and the constrained outputs' by their names."""
        if not self._assessment.by_model:
            return self.means, self.constraint_means
        return self.fitted_means, {limit.output: self._fitted(n)[0] for n, limit in self._limited}

    @functools.cached_property
    def _ranking(self) -> list[int]:
        """The designs' positions, best first."""
        order = np.lexsort((self._spread(self._assessment.leads, np.nan), ~self.feasible)).tolist()
        chosen = dict.fromkeys(self._leading)
        return [*chosen, *(i for i in order if i not in chosen)]

    @property
    def _compares(self) -> bool:
        """Whether tables show differences."""
        now = self._assessment
        return now.reports_pairs or (now.description.goal is not None and not now.by_model)
