"""What a comparison found. Every figure is derived from the tallies."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from aeajax._checks import MAX_REPLICATIONS, InputError, unknown, whole_number
from aeajax._output import Record, printable, table
from aeajax.replication import engine
from aeajax.replication.blocks import Job, Tally, streams
from aeajax.replication.inference import LEVEL, fisher_less, holm, wilson_interval


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PolicyResult:
    """One policy's results. Arrays run over the C checkpoints, of which the last is the budget.

    Attributes:
        policy: The policy's name.
        checkpoints: The runs spent at each checkpoint [C].
        seconds: Wall time without compilation.
        compile_seconds: Wall time of compilation.
    """

    policy: str
    checkpoints: np.ndarray
    seconds: float
    compile_seconds: float
    _tally: Tally
    _regrets: np.ndarray
    _delta: float
    _job: Job | None = None

    @property
    def replications(self) -> int:
        return self._tally.replications

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """How many replications selected a design that is not best [C]."""
        return self._tally.selections @ (self._regrets > 0)

    @property
    def pics(self) -> np.ndarray:
        """The probability of incorrect selection [C]."""
        return self.errors / self.replications

    @property
    def ci_low(self) -> np.ndarray:
        """The lower end of the 95% Wilson interval of PICS [C]."""
        return wilson_interval(self.errors, self.replications)[0]

    @property
    def ci_high(self) -> np.ndarray:
        """Its upper end [C]."""
        return wilson_interval(self.errors, self.replications)[1]

    @property
    def opportunity_cost(self) -> np.ndarray:
        """The expected gap between the best true mean and the selected one [C]."""
        return self._tally.selections @ self._regrets / self.replications

    @property
    def pgs(self) -> np.ndarray:
        """The probability of good selection: a true mean within `delta` of the best [C]."""
        good = self._regrets <= self._delta * (1 + 1e-9)  # 1.1 - 1.0 is within 0.1
        return self._tally.selections @ good / self.replications

    @property
    def shares(self) -> np.ndarray:
        """The mean share of the runs so far that each design had [C, K]."""
        return self._tally.counts / (self.replications * self.checkpoints[:, None].astype(float))

    @property
    def failures(self) -> np.ndarray:
        """The numbers of the first 100 replications that ended in a wrong selection."""
        return self._tally.failures

    def paths(self, replications: Sequence[int] | np.ndarray) -> engine.SamplePath:
        """Run the replications with these numbers again, and return their paths as `replicate` does."""
        if self._job is None:
            raise InputError("paths need the policy itself: call compare again with the same settings and out")
        numbers = np.array([whole_number("replication", r, 0, MAX_REPLICATIONS) for r in replications], np.uint32)
        with jax.enable_x64(True):
            root = jax.numpy.asarray(self._job.root)
            return jax.device_get(engine.paths(self._job.experiment, streams(root, jax.numpy.asarray(numbers))))

    def __repr__(self) -> str:
        return f"<{printable(self.policy)}: {self.errors[-1]:,} errors in {self.replications:,} replications>"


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
        """For each other policy, the Holm-adjusted p-value of Fisher's test that `policy` errs less."""
        if self.settings["common_random_numbers"]:
            raise InputError("Fisher's test needs independent samples; compare without common_random_numbers")
        ours = self[policy]
        others = {name: other for name, other in self.items() if name != policy}
        raw = [fisher_less(ours.errors[-1], ours.replications, o.errors[-1], o.replications) for o in others.values()]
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
        return [
            {"instance": self.instance, "policy": result.policy, "budget": budget, "replications": result.replications}
            | {name: curve[row] for name, curve in curves.items()}
            | {"delta": self.delta}
            for row, budget in enumerate(result.checkpoints.tolist())
        ]

    def records(self) -> list[Record]:
        """One dictionary per policy, at the full budget: the rows of summary.csv."""
        return [
            self._rows(result)[-1] | {"seconds": result.seconds, "compile_seconds": result.compile_seconds}
            for result in self.values()
        ]

    def curve_records(self) -> list[Record]:
        """One dictionary per policy and checkpoint, with `share_0`, `share_1`, ...: the rows of curves.csv."""
        return [
            row | {f"share_{design}": share for design, share in enumerate(shares)}
            for result in self.values()
            for row, shares in zip(self._rows(result), result.shares.tolist(), strict=True)
        ]

    def __repr__(self) -> str:
        winner = self.winner
        records: list[Any] = self.records()
        settings: Mapping[str, Any] = self.settings
        good = [f"PGS({self.delta:g}) %"] if self.delta else []
        rows = [
            [
                row["policy"] + " *" * (row["policy"] == winner),
                f"{row['errors']:,}/{row['replications']:,}",
                f"{100 * row['pics']:.3f}",
                f"[{100 * row['ci_low']:.3f}, {100 * row['ci_high']:.3f}]",
                f"{row['opportunity_cost']:.3g}",
                *(f"{100 * row['pgs']:.3f}" for _ in good),
                f"{row['seconds']:.2f}",
            ]
            for row in records
        ]
        title = f"{printable(self.instance)}: {len(settings['means']):,} designs, budget {settings['budget']:,}"
        note = ["* errs less than every other policy (one-sided Fisher tests, Holm, 5%)"] if winner else []
        header = ["policy", "errors", "PICS %", "95% interval", "opp. cost", *good, "seconds"]
        return "\n".join([title, table(header, rows), *note])
