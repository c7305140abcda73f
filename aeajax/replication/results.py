"""What a comparison found. Every figure is derived from the tallies."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from aeajax._checks import MAX_REPLICATIONS, InputError, unknown, whole_number
from aeajax._output import Record, printable, probability, table
from aeajax.problem import within
from aeajax.replication import engine
from aeajax.replication.blocks import Job, streams
from aeajax.replication.entries import Entry
from aeajax.replication.inference import LEVEL, Sums, fisher_less, gamma_less, holm, replications_to_count

COUNTING, SAMPLING = "counting", "importance sampling"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PolicyResult:
    """One policy's results. Arrays run over the C checkpoints, of which the last is the budget."""

    _entry: Entry
    _regrets: np.ndarray
    _delta: float
    _job: Job | None = None

    @property
    def _wrong(self) -> np.ndarray:
        return (self._regrets > 0).astype(float)

    @functools.cached_property
    def _sums(self) -> Sums:
        return self._entry.sums(self._wrong)

    @property
    def policy(self) -> str:
        """The policy's name."""
        return self._entry.label

    @property
    def checkpoints(self) -> np.ndarray:
        """The runs spent at each checkpoint [C]."""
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
        """Those of the real problem, from which `shares` and `failures` come."""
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
        return self._entry.interval(self._wrong)[0]

    @property
    def ci_high(self) -> np.ndarray:
        """Its upper end [C]."""
        return self._entry.interval(self._wrong)[1]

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
        return replications_to_count(
            float(self.pics[-1]), max(self._entry.precision or 0, min(1, self._entry.width(self._wrong)))
        )

    @property
    def opportunity_cost(self) -> np.ndarray:
        """The expected gap between the best true mean and the selected one [C]."""
        return self._entry.sums(self._regrets).mean

    @property
    def pgs(self) -> np.ndarray:
        """The probability of good selection: a true mean within `delta` of the best [C]."""
        return 1 - self._bad

    @property
    def _bad(self) -> np.ndarray:
        return np.minimum(self._entry.sums((~within(self._regrets, self._delta)).astype(float)).mean, 1)

    @property
    def shares(self) -> np.ndarray:
        """The mean share of the runs so far that each design had, in the real replications [C, K]."""
        return self._entry.tally.counts / (self.real_replications * self.checkpoints[:, None].astype(float))

    @property
    def failures(self) -> np.ndarray:
        """The numbers of the first 100 real replications that ended in a wrong selection."""
        return self._entry.tally.failures

    def paths(self, replications: Sequence[int] | np.ndarray) -> engine.SamplePath:
        """Run the real replications with these numbers again, and return their paths as `replicate` does."""
        if self._job is None:
            raise InputError("paths need the policy itself: call compare again with the same settings and out")
        numbers = np.array([whole_number("replication", r, 0, MAX_REPLICATIONS) for r in replications], np.uint32)
        with jax.enable_x64(True):
            root = jax.numpy.asarray(self._job.root)
            return jax.device_get(engine.paths(self._job.experiment, streams(root, jax.numpy.asarray(numbers))))

    def __repr__(self) -> str:
        found = (
            f"PICS {probability(self.pics[-1])} by {SAMPLING}"
            if self._entry.weighted
            else f"{self.errors[-1]:,} errors"
        )
        return f"<{printable(self.policy)}: {found} in {self.replications:,} replications>"


def distrust(result: PolicyResult) -> str | None:
    """A warning, if a few weights carry the estimate at the budget."""
    if not (result._entry.weighted and result._sums.dominated[-1]):
        return None
    return (
        f"{printable(result.policy)}: a few weights dominate ({result.effective_errors[-1]:.0f} effective errors), so "
        "PICS may be well above its interval; allow more replications"
    )


def _p_less(ours: PolicyResult, other: PolicyResult) -> float:
    if ours.estimator == other.estimator == COUNTING:
        return fisher_less(ours.errors[-1], ours.replications, other.errors[-1], other.replications)
    return gamma_less(ours._sums.last(), other._sums.last())


def _method(result: PolicyResult) -> list[Record]:
    """The columns that say how each checkpoint's figures were made."""
    return [
        {"estimator": result.estimator, "effective_errors": effective, "real_replications": result.real_replications}
        for effective in result.effective_errors.tolist()
    ]


_CURVES = ("errors", "pics", "ci_low", "ci_high", "opportunity_cost", "pgs")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, PolicyResult]):
    """The results of `compare`: a mapping from each policy's name to its `PolicyResult`.

    Attributes:
        instance: The problem's name.
        settings: The problem, budget, seed and other settings, as plain data.
        delta: The tolerance of a good selection.
    """

    instance: str
    settings: Mapping[str, object]
    delta: float
    _results: Mapping[str, PolicyResult]

    def __getitem__(self, policy: str) -> PolicyResult:
        if policy not in self._results:
            raise KeyError(str(unknown("policy", policy, self._results)))
        return self._results[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def p_values(self, policy: str) -> dict[str, float]:
        """For each other policy, the Holm-adjusted p-value of the test that `policy` errs less at the budget.

        It is Fisher's exact test between two counts, and otherwise the test that goes with the intervals.
        """
        if self.settings["common_random_numbers"]:
            raise InputError("a test between policies needs independent samples; compare without common_random_numbers")
        ours = self[policy]
        others = {name: other for name, other in self.items() if name != policy}
        raw = [_p_less(ours, other) for other in others.values()]
        return dict(zip(others, holm(raw).tolist(), strict=True))

    @property
    def winner(self) -> str | None:
        """The policy that errs significantly less than every other (Holm, 5%), if one does."""
        if len(self) < 2 or self.settings["common_random_numbers"]:
            return None
        lowest = min(self, key=lambda name: self[name].pics[-1])
        return lowest if max(self.p_values(lowest).values()) < LEVEL else None

    def _rows(self, result: PolicyResult) -> list[Record]:
        curves = {name: getattr(result, name).tolist() for name in _CURVES}
        if result.estimator != COUNTING:
            curves["errors"] = [None] * len(result.checkpoints)
        return [
            {"instance": self.instance, "policy": result.policy, "budget": budget, "replications": result.replications}
            | {name: curve[row] for name, curve in curves.items()}
            | {"delta": self.delta}
            for row, budget in enumerate(result.checkpoints.tolist())
        ]

    def records(self) -> list[Record]:
        """One dictionary per policy, at the full budget: the rows of summary.csv."""
        return [
            self._rows(result)[-1]
            | {"seconds": result.seconds, "compile_seconds": result.compile_seconds}
            | _method(result)[-1]
            | {"replications_to_count": result.replications_to_count}
            | {"precision": result._entry.precision, "precise": result.precise}
            for result in self.values()
        ]

    def curve_records(self) -> list[Record]:
        """One dictionary per policy and checkpoint, with `share_0`, `share_1`, ...: the rows of curves.csv."""
        return [
            row | {f"share_{design}": share for design, share in enumerate(shares)} | method
            for result in self.values()
            for row, shares, method in zip(self._rows(result), result.shares.tolist(), _method(result), strict=True)
        ]

    def __repr__(self) -> str:
        winner, results = self.winner, list(self.values())
        columns = {
            "policy": [r.policy + " *" * (r.policy == winner) for r in results],
            "errors": [f"{r.errors[-1]:,}/{r.replications:,}" for r in results],
            "PICS": [probability(r.pics[-1]) for r in results],
            "95% interval": [f"[{probability(r.ci_low[-1])}, {probability(r.ci_high[-1])}]" for r in results],
            "opp. cost": [f"{r.opportunity_cost[-1]:.3g}" for r in results],
        }
        if self.delta:
            columns[f"1 - PGS({self.delta:g})"] = [probability(r._bad[-1]) for r in results]
        if any(r.precise is not None for r in results):
            del columns["errors"]
            columns["estimator"] = [r.estimator for r in results]
            columns["replications"] = [f"{r.replications:,}" for r in results]
            columns["to count"] = [
                f"{n:,.0f}" if (n := r.replications_to_count) < 1e10 else f"{n:.1e}" for r in results
            ]
        columns["seconds"] = [f"{r.seconds:.2f}" for r in results]
        settings: Mapping[str, Any] = self.settings
        title = f"{printable(self.instance)}: {len(settings['means']):,} designs, budget {settings['budget']:,}"
        notes = ["* errs less than every other policy (one-sided tests, Holm, 5%)"] if winner else []
        notes += [
            f"{printable(r.policy)} missed the precision of ±{100 * (r._entry.precision or 0):g}%: it stopped after "
            f"{r.replications:,} replications"
            for r in results
            if r.precise is False
        ]
        notes += filter(None, map(distrust, results))
        return "\n".join([title, table(list(columns), zip(*columns.values(), strict=True)), *notes])
