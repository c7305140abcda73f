"""Whole-number tallies of the real problem's replications."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aeajax.replication.engine.blocks import Worker, slices
from aeajax.replication.engine.grades import Losses
from aeajax.replication.engine.jobs import Job

KEPT_FAILURES = 100


class Tally(NamedTuple):
    """Consecutive replications, summed. Sums of whole numbers do not depend on how they are split."""

    replications: int
    selections: np.ndarray  # [C, outcomes] how often each occurred; for the single best, they are the designs
    counts: np.ndarray  # [C, K] the runs that each design had
    failures: np.ndarray  # the numbers of the first replications that ended in a wrong selection
    certified: np.ndarray | None = None  # with a goal: [C, outcomes] how often each was certified,
    run_squares: np.ndarray | None = None  # and [C] the sum of the squares of the replications' runs
    losses: Losses | None = None  # with a prior

    @classmethod
    def empty(cls, job: Job) -> "Tally":
        marks = len(job.experiment.checkpoints)
        zeros, counts = (np.zeros((marks, len(each)), np.int64) for each in (job.losses, job.experiment.problem.means))
        tally = cls(0, zeros, counts, np.zeros(0, np.int64))
        tally = tally if job.experiment.goal is None else tally._replace(certified=zeros, run_squares=np.zeros(marks))
        return tally._replace(losses=Losses.empty(marks)) if job.experiment.prior else tally

    def then(self, later: "Tally") -> "Tally":
        """This tally followed by the next."""
        stops: Any = (
            ours if ours is None else ours + theirs for ours, theirs in zip(self[4:6], later[4:6], strict=True)
        )
        return Tally(
            self.replications + later.replications,
            self.selections + later.selections,
            self.counts + later.counts,
            np.concatenate([self.failures, later.failures])[:KEPT_FAILURES],
            *stops,
        )._replace(losses=self.losses and later.losses and self.losses.then(later.losses))


def _tally(job: Job, first: int, outcomes: np.ndarray, counts: np.ndarray, losses: Any, *stops: np.ndarray) -> Tally:
    checkpoints, replications = outcomes.shape
    cells = outcomes + len(job.losses) * np.arange(checkpoints)[:, None]

    def occurrences(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), minlength=checkpoints * len(job.losses)).reshape(checkpoints, -1)

    erred = job.losses[outcomes[-1]] > 0
    tally = Tally(replications, occurrences(cells), counts, first + np.flatnonzero(erred)[:KEPT_FAILURES])
    if stops:
        tally = tally._replace(certified=occurrences(cells[stops[0]]), run_squares=(stops[1].astype(float) ** 2).sum(1))
    return tally if losses is None else tally._replace(losses=Losses(losses[:4].reshape(2, 2, -1), losses[4], erred))


def count(worker: Worker) -> Callable[[int, list[int]], list[Tally]]:
    """The `Summary` that counts."""
    job = worker.job
    source = job.source and job.source.unchanged(worker.experiment, worker.size)
    blocks = worker.blocks(source)

    def tallies(first: int, ends: list[int]) -> list[Tally]:
        outcomes, block = blocks(source, first, ends)
        counts, *stops = map(np.asarray, (block.counts, *block.stops))
        losses = [None] * len(ends) if block.losses is None else np.moveaxis(np.asarray(block.losses), -1, 0)
        return [
            _tally(
                job,
                first + own.start,
                outcomes[:, own],
                counts[..., piece],
                losses[piece],
                *(each[:, own] for each in stops),
            )
            for piece, own in enumerate(slices(first, ends))
        ]

    return tallies
