"""What a comparison found of one policy. Every figure is derived from the tallies."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from aeajax._checks import MAX_REPLICATIONS, InputError, whole_number
from aeajax._numerics.tracing import jit_afresh
from aeajax._output import printable, probability
from aeajax._random.streams import Stream
from aeajax.problem import Problem, as_given, one_of
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.jobs import Job
from aeajax.replication.engine.paths import SamplePath
from aeajax.replication.engine.sweeps import paths
from aeajax.replication.priors import Prior
from aeajax.replication.results.inference import Sums, replications_to_count, wrong
from aeajax.replication.results.progress import Entry

COUNTING, SAMPLING = "counting", "importance sampling"
_FEW_LOSSES, _UNEVEN = 100, 6  # in effective errors, and errors for each of those; a normal prior has about 2


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PolicyResult:
    """One policy's results. Arrays run over the C checkpoints, of which the last is the budget.

    A selection of the best m is wrong unless the whole set is right. It falls short by the lead of the best
    design left out over the worst one chosen. So is a front, which loses the share of the designs that are misplaced.
    """

    _entry: Entry
    _losses: np.ndarray
    _delta: float
    _is_bad: np.ndarray  # 1 for each outcome of which a certificate would be false
    _job: Job | None = None
    _costs: Sequence[float] | None = None

    @property
    def _wrong(self) -> np.ndarray:
        return wrong(self._losses)

    @functools.cached_property
    def _sums(self) -> Sums:
        return self._entry.sums(self._wrong)

    @functools.cached_property
    def _interval(self) -> tuple[np.ndarray, np.ndarray]:
        return self._entry.interval(self._wrong)

    @property
    def policy(self) -> str:
        """The policy's name."""
        return self._entry.label

    @property
    def checkpoints(self) -> np.ndarray:
        """The runs spent at each checkpoint [C]; with costs, the cost allowed."""
        return self._entry.checkpoints

    @property
    def seconds(self) -> float:
        """Wall time without compilation."""
        return self._entry.seconds

    @property
    def compile_seconds(self) -> float:
        """Wall time of compilation."""
        return self._entry.compile_seconds

    @property
    def estimator(self) -> str:
        """How PICS was estimated: by "counting" or by "importance sampling"."""
        return SAMPLING if self._entry.weighted else COUNTING

    @property
    def replications(self) -> int:
        """All the replications behind these figures, pilots included."""
        return self._entry.replications

    @property
    def real_replications(self) -> int:
        """The replications of the real problem, from which `shares` and `failures` come."""
        return self._entry.tally.replications

    @property
    def errors(self) -> np.ndarray:
        """How many replications selected a design that is not best [C]. NaN under importance
        sampling, whose errors are not real ones."""
        return np.full(len(self.checkpoints), np.nan) if self._entry.weighted else self._sums.total.astype(np.int64)

    @property
    def pics(self) -> np.ndarray:
        """The probability of incorrect selection [C]."""
        return np.minimum(self._sums.mean, 1)

    @property
    def ci_low(self) -> np.ndarray:
        """The lower end of the 95% interval of PICS [C]."""
        return self._interval[0]

    @property
    def ci_high(self) -> np.ndarray:
        """The upper end of the 95% interval of PICS [C]."""
        return self._interval[1]

    @property
    def precise(self) -> bool | None:
        """Whether PICS at the budget has the precision that was asked for; None if none was."""
        return None if self._entry.precision is None else self._entry.is_precise(self._wrong)

    @property
    def effective_errors(self) -> np.ndarray:
        """The diagnostic of the weights [C]: how many errors of equal weight they are worth.
        Distrust an estimate with fewer than about 30."""
        return self._sums.effective

    @property
    def replications_to_count(self) -> float:
        """The replications that counting needs for the precision asked for, or for that reached if it is coarser."""
        if not self._entry.weighted:
            return self.replications
        precision = max(self._entry.precision or 0, min(1, self._entry.width(self._wrong)))
        return replications_to_count(float(self.pics[-1]), precision)

    @property
    def opportunity_cost(self) -> np.ndarray:
        """The expected gap between the best true mean and the selected one [C]."""
        own = self._entry.tally.losses
        return own.terms[0].sum(0) / self.replications if own else self._entry.sums(self._losses).mean

    @functools.cached_property
    def _cost_interval(self) -> tuple[np.ndarray, np.ndarray]:
        sums = self._entry.loss_sums(self._losses)
        low, high = sums.interval()
        most = self._losses.max()  # infinite for a prior
        return low, np.where((sums.total == 0) & np.isinf(most), most, np.minimum(high, most))

    @property
    def opportunity_cost_low(self) -> np.ndarray:
        """The lower end of the 95% interval of the opportunity cost [C]."""
        return self._cost_interval[0]

    @property
    def opportunity_cost_high(self) -> np.ndarray:
        """The upper end of the 95% interval of the opportunity cost [C]. On a prior it is infinite with no error."""
        return self._cost_interval[1]

    @property
    def pgs(self) -> np.ndarray:
        """The probability of good selection: a true mean within `delta` of the best [C]."""
        return 1 - self._bad

    @functools.cached_property
    def _bad_interval(self) -> tuple[np.ndarray, np.ndarray]:
        return self._entry.interval(wrong(self._losses, self._delta))

    @property
    def pgs_low(self) -> np.ndarray:
        """The lower end of the 95% interval of the probability of good selection [C]."""
        return 1 - self._bad_interval[1]

    @property
    def pgs_high(self) -> np.ndarray:
        """The upper end of the 95% interval of the probability of good selection [C]."""
        return 1 - self._bad_interval[0]

    @property
    def _bad(self) -> np.ndarray:
        return self._fraction(wrong(self._losses, self._delta))

    def _fraction(self, outcomes: np.ndarray) -> np.ndarray:
        return np.minimum(self._entry.sums(outcomes).mean, 1)

    @property
    def mean_runs(self) -> np.ndarray:
        """The mean runs of a replication [C]: fewer than the checkpoint where certificates stop them."""
        return self._entry.tally.counts.sum(1) / self.real_replications

    @property
    def mean_cost(self) -> np.ndarray:
        """The mean cost of a replication's runs [C]. Without costs it is `mean_runs`."""
        return (
            self.mean_runs if self._costs is None else self._entry.tally.counts @ self._costs / self.real_replications
        )

    @property
    def mean_runs_error(self) -> np.ndarray:
        """The standard error of `mean_runs` [C]; NaN with costs and no tolerance."""
        squares, n = self._entry.tally.run_squares, self.real_replications
        if squares is None:
            return np.full(len(self.checkpoints), 0.0 if self._costs is None else np.nan)
        return np.sqrt(np.maximum(squares / n - self.mean_runs**2, 0) / (n - 1 or np.nan))

    def _certified(self, outcomes: np.ndarray) -> np.ndarray:
        if self._entry.tally.certified is None:
            return np.full(len(self.checkpoints), np.nan)
        return self._entry.tally.certified[:, outcomes].sum(1) / self.real_replications

    @property
    def certified(self) -> np.ndarray:
        """The fraction of replications that have a certificate [C]; NaN with no tolerance."""
        return self._certified(np.arange(len(self._losses)))

    @property
    def bad_certificates(self) -> np.ndarray:
        """The fraction that have a false certificate [C]: for a design further than the tolerance from the best, or
        beyond the slack of a limit."""
        return self._certified(self._is_bad > 0)

    @property
    def bad_selections(self) -> np.ndarray:
        """The fraction that select a design further than the tolerance from the best, certified or not [C]."""
        return self._fraction(self._is_bad)

    @property
    def shares(self) -> np.ndarray:
        """The mean share of the runs so far that each design had, in the real replications [C, K]."""
        return self._entry.tally.counts / self._entry.tally.counts.sum(1, keepdims=True)

    @property
    def failures(self) -> np.ndarray:
        """The numbers of the first 100 real replications that ended in a wrong selection."""
        return self._entry.tally.failures

    def _again(self, replications: Sequence[int] | np.ndarray, f: Callable[[Experiment, Stream], Any]) -> Any:
        if self._job is None:
            raise InputError(
                "paths and problems need the policy itself: call compare again with the same settings and out"
            )
        numbers = np.array([whole_number("replication", r, 0, MAX_REPLICATIONS) for r in replications], np.uint32)
        with self._job.context():
            experiment, root = self._job.unchanged(), jax.numpy.asarray(self._job.root)
            if experiment.prior:
                problems = jit_afresh(Prior.problems)(experiment.prior, experiment.problem, numbers)
                experiment = experiment._replace(problem=problems)
            return jax.device_get(f(experiment, Stream.numbered(root, jax.numpy.asarray(numbers))))

    def paths(self, replications: Sequence[int] | np.ndarray) -> SamplePath:
        """Run the real replications with these numbers again, and return their paths as `replicate` does."""
        return self._again(replications, lambda experiment, streams: paths(experiment, experiment.problem, streams))

    def problem(self, replication: int) -> Problem:
        """The problem of the replication with this number. On a prior each has its own, the same for all policies."""
        return as_given(one_of(self._again([replication], lambda experiment, _: experiment.problem), 0))

    def __repr__(self) -> str:
        found = (
            f"PICS {probability(self.pics[-1])} by {SAMPLING}"
            if self._entry.weighted
            else f"{self.errors[-1]:,} errors"
        )
        return f"<{printable(self.policy)}: {found} in {self.replications:,} replications>"


def distrust(result: PolicyResult) -> str | None:
    """A warning, if a few weights, or on a prior a few losses, carry the estimate at the budget."""
    losses = result._entry.tally.losses
    if losses and 0 < (worth := losses.sums.effective[-1]) < min(_FEW_LOSSES, result.errors[-1] / _UNEVEN):
        return (
            f"{printable(result.policy)}: a few large losses dominate ({worth:.0f} effective errors), so the "
            "opportunity cost may be well above its interval; allow more replications"
        )
    if not (result._entry.weighted and result._sums.dominated[-1]):
        return None
    return (
        f"{printable(result.policy)}: a few weights dominate ({result.effective_errors[-1]:.0f} effective errors), so "
        "PICS may be well above its interval; allow more replications"
    )
