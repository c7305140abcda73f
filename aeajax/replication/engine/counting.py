"""Whole-number tallies of the real problem's replications."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.pytree import Part
from aeajax._random.streams import Stream
from aeajax.replication.engine.blocks import Job
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.paths import SamplePath

KEPT_FAILURES = 100


class Tally(NamedTuple):
    """Consecutive replications, summed. Sums of whole numbers do not depend on how they are split."""

    replications: int
    selections: np.ndarray  # [C, outcomes] how often each occurred; for the single best, they are the designs
    counts: np.ndarray  # [C, K] the runs that each design had
    failures: np.ndarray  # the numbers of the first replications that ended in a wrong selection
    certified: np.ndarray | None = None  # with a goal: [C, outcomes] how often each was certified,
    run_squares: np.ndarray | None = None  # and [C] the sum of the squares of the replications' runs

    @classmethod
    def empty(cls, job: Job) -> "Tally":
        marks = len(job.experiment.checkpoints)
        zeros, counts = (np.zeros((marks, len(each)), np.int64) for each in (job.losses, job.experiment.problem.means))
        stops = () if job.experiment.goal is None else (zeros, np.zeros(marks))
        return cls(0, zeros, counts, np.zeros(0, np.int64), *stops)

    def then(self, later: "Tally") -> "Tally":
        """This tally followed by the next."""
        return Tally(
            self.replications + later.replications,
            self.selections + later.selections,
            self.counts + later.counts,
            np.concatenate([self.failures, later.failures])[:KEPT_FAILURES],
            *(ours + theirs for ours, theirs in zip(self[4:], later[4:], strict=True) if ours is not None),
        )


class Counting(Part):
    """Keeps the summed counts [K]; with a goal, also whether each replication is certified, and its runs."""

    def prepared(self, experiment: Experiment, stream: Stream, counted: Array) -> tuple[Experiment, Callable[..., Any]]:
        def keep(path: SamplePath, _: Array, stopped: Array | None) -> tuple[Array, ...]:
            counts = jnp.where(counted[None], path.counts, 0).astype(jnp.int64)
            return counts.sum(1), *(() if stopped is None else (stopped, counts.sum(0)))

        return experiment, keep


def count(job: Job, first: int, outcomes: np.ndarray, kept: tuple[np.ndarray, ...]) -> Tally:
    """The tally of one block."""
    (checkpoints, replications), (counts, *stops) = outcomes.shape, kept
    cells = outcomes + len(job.losses) * np.arange(checkpoints)[:, None]

    def occurrences(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), minlength=checkpoints * len(job.losses)).reshape(checkpoints, -1)

    failures = first + np.flatnonzero(job.losses[outcomes[-1]] > 0)
    stopping = (occurrences(cells[stops[0][:, :replications]]), (stops[1].astype(float) ** 2).sum(1)) if stops else ()
    return Tally(replications, occurrences(cells), counts, failures[:KEPT_FAILURES], *stopping)
