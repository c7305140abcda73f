"""What a study has found so far."""

import dataclasses
import functools
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple

import numpy as np

from aeajax._checks import InputError
from aeajax._output import Record, write_csv
from aeajax.selection import report
from aeajax.selection.moments import Moments
from aeajax.selection.settings import Settings
from aeajax.selection.standing import Standing
from aeajax.selection.store import Event
from aeajax.selection.trial import Design


class History(NamedTuple):
    """What has happened to all designs, the retired ones included."""

    moments: Moments
    active: np.ndarray  # the designs that the standing is of
    messages: tuple[dict[str, int], ...]
    retired: frozenset[int] = frozenset()
    finished: Sequence[tuple[int, Event]] = ()  # with each run's number
    settings: Settings | None = None
    withdrawn: Sequence[Event] = ()  # as they were told


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection(Generic[Design]):
    """The best design, and the evidence for it. Arrays are [K], in the order of the designs.

    `certified`, `gap` and `shortlist` are all true with probability `confidence`, at every moment of a study.
    With `top` above 1 they speak of the set `chosen`, and differences are from its last design.

    Attributes:
        designs: The designs.
        best_index: The position of the best design; a tie is broken at random, by the seed.
        counts: Finished runs.
        means: Sample means; NaN for a design with no run.
        standard_errors: Of the means, from the sample variances; NaN below two runs.
        observations: Each design's values, in the order in which they arrived.
        minimize: Whether the smallest mean is best.
        stopped_early: Whether a certificate or `stop_at` was reached with budget to spare.
    """

    designs: tuple[Design, ...]
    best_index: int
    counts: np.ndarray
    means: np.ndarray
    standard_errors: np.ndarray
    observations: tuple[np.ndarray, ...]
    minimize: bool
    stopped_early: bool
    _standing: Standing
    _history: History
    _names: Sequence[str] | None

    def _spread(self, values: np.ndarray, retired: Any) -> np.ndarray:
        """The standing's figures for all designs."""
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
    def best(self) -> Design:
        """The design with the best sample mean, or in a paired study, the one that leads on shared runs.
        Once a design is certified, it is that one."""
        return self.designs[self.best_index]

    @property
    def top(self) -> int:
        """How many designs are chosen: as many as were asked for, unless too many have been retired."""
        return self._standing.terms.top

    @property
    def chosen_indices(self) -> list[int]:
        """The positions of the `top` best designs, from `best` down."""
        return self._history.active[list(self._standing.chosen)].tolist()

    @property
    def chosen(self) -> list[Design]:
        """Those designs."""
        return [self.designs[i] for i in self.chosen_indices]

    @property
    def confidence(self) -> float:
        """That of `certified`, `gap` and `shortlist`: 0.95 unless the study set another."""
        return self._standing.verdict.goal.confidence

    @property
    def tolerance(self) -> float:
        """That of `certified`: 0 unless the study set another."""
        return self._standing.verdict.goal.tolerance

    @property
    def certified(self) -> bool:
        """Whether `best` has been shown to be within `tolerance` of the true best."""
        return self._standing.verdict.certified

    @property
    def gap(self) -> float:
        """The most by which `best` falls short of the true best, or a chosen design of one left out. Infinite
        while the runs are too few."""
        return self._standing.verdict.gap

    @property
    def shortlist(self) -> list[Design]:
        """The designs that may still be the true best, or among the true `top`, from `best` down."""
        return [self.designs[i] for i in self._shortlisted]

    @functools.cached_property
    def _contenders(self) -> np.ndarray:
        return self._spread(self._standing.verdict.contenders, False)

    @property
    def _shortlisted(self) -> list[int]:
        return [i for i in self._ranking if self._contenders[i]]

    @property
    def differences(self) -> np.ndarray:
        """Each design's estimated mean less that of `best`; in a paired study, from the shared runs."""
        return self._spread(self._standing.leads if self.minimize else -self._standing.leads, np.nan) + 0.0

    @property
    def intervals(self) -> np.ndarray:
        """The paired test's lower and upper bounds on the true differences [K, 2]."""
        verdict = self._standing.verdict
        floors, ceilings = verdict.at_anchor(verdict.floors), verdict.at_anchor(verdict.ceilings)
        return self._spread(np.stack([-ceilings, -floors] if self.minimize else [floors, ceilings], 1), np.nan) + 0.0

    @property
    def runs_needed(self) -> float:
        """About how many more runs a certificate would take if the differences stay as they look.
        Infinite for a tie at tolerance 0; NaN until every design has two runs."""
        standing = self._standing
        return 0.0 if self.certified else standing.verdict.runs_needed(standing.pair_leads, standing.moments.counts)

    @functools.cached_property
    def probability_best(self) -> np.ndarray:
        """Each design's posterior probability of being best, or among the best `top`: an estimate under the
        family's assumptions, not a guarantee. NaN until every design has enough runs for a posterior."""
        return self._spread(self._standing.chances, 0)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, in words."""
        return list(report.warnings(self))

    @functools.cached_property
    def _ranking(self) -> list[int]:
        """The designs' positions, best first."""
        order = np.argsort(self._spread(self._standing.leads, np.nan), kind="stable").tolist()
        chosen = dict.fromkeys(self.chosen_indices)
        return [*chosen, *(i for i in order if i not in chosen)]

    @property
    def _compares(self) -> bool:
        """Whether tables show differences."""
        return self._standing.terms.reports_pairs or self._standing.terms.goal is not None

    def records(self) -> list[Record]:
        """One dictionary per design, with its name as text. In a paired study, or with a tolerance, it also has
        the difference from `best`, that difference's interval, and whether the design is on the shortlist.
        If runs have failed, it has `failures` and `retired`; with `top` above 1, `chosen`."""
        columns = {"count": self.counts, "mean": self.means, "standard_error": self.standard_errors}
        columns["probability_best"] = self.probability_best
        if self.top > 1:
            columns["chosen"] = np.isin(np.arange(len(self.designs)), self.chosen_indices)
        if self._compares:
            low, high = self.intervals.T
            columns |= {"difference": self.differences, "difference_low": low, "difference_high": high}
            columns["shortlist"] = self._contenders
        if self.failures.any():
            columns |= {"failures": self.failures, "retired": self.retired}
        rows = zip(self.names, *(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(["name", *columns], row, strict=True)) for row in rows]

    def runs(self) -> list[dict[str, object]]:
        """One dictionary per finished run, for `pandas.DataFrame`: the design's name, the run's number and seeds,
        the design's items if it is a mapping, and the outputs, or `value`. A name that is taken gains an underscore."""
        rows, settings = list[dict[str, object]](), self._history.settings
        if settings is None:  # read from a table
            return [
                {"design": name, "run": run, "value": value}
                for name, values in zip(self.names, self.observations, strict=True)
                for run, value in enumerate(values.tolist())
            ]
        for run, (kind, index, _, value, outputs) in self._history.finished:
            assert index is not None
            seed, short = settings.seeds(index, run) if kind == "tell" else (None, None)
            row: dict[str, object] = {"design": self.names[index], "run": run, "seed": seed, "seed32": short}
            design, extras = self.designs[index], json.loads(outputs) if outputs else {"value": value}
            parameters = design.items() if isinstance(design, Mapping) else ()
            for name, item in (*extras.items(), *parameters):
                while str(name) in row:
                    name = f"{name}_"
                row[str(name)] = item
            rows.append(row)
        return rows

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `records()` as CSV."""
        write_csv(Path(path), self.records())

    def __repr__(self) -> str:
        return report.text(self)

    def _repr_html_(self) -> str:
        return report.html(self)


def summarize(
    designs: Sequence[Any],
    standing: Standing,
    stopped_early: bool = False,
    names: Sequence[str] | None = None,
    history: History | None = None,
) -> Selection:
    """The result, from a standing that no later run will change."""
    if not standing.has_result:
        failures = [message for messages in (history.messages if history else ()) for message in messages if message]
        lack = (
            f"fewer than {standing.terms.top} designs have a run"
            if standing.moments.counts.any()
            else "no run has finished"
        )
        raise InputError(f"there is no result yet, as {lack}" + "".join(f"; one failed: {m}" for m in failures[:1]))
    history = history or History(standing.moments, np.arange(len(designs)), tuple({} for _ in designs))
    moments, best = history.moments, int(history.active[standing.chosen[0]])
    counts = moments.counts.astype(int)
    means = np.where(counts > 0, moments.means, np.nan)
    errors = np.sqrt(moments.squares / np.where(counts > 1, counts * (counts - 1.0), np.nan))
    figures = counts, means, errors, tuple(map(np.asarray, moments.values))
    return Selection(tuple(designs), best, *figures, standing.terms.minimize, stopped_early, standing, history, names)
