"""Runs a policy until its PICS has a stated precision, by counting or by importance sampling.

Every decision is taken at one of the `stopping_points`, from the entry alone, and those are fixed in
advance. So workers, platforms and interruptions change no decision.
"""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from aeajax._numerics.blas import one_thread
from aeajax.replication.engine.blocks import Span
from aeajax.replication.engine.counting import count
from aeajax.replication.engine.jobs import Job
from aeajax.replication.engine.scheduling import Runner, Task
from aeajax.replication.rare_events import fitting
from aeajax.replication.rare_events.coverage import can_tilt, first_proposal, needs_clusters
from aeajax.replication.rare_events.mixture import Proposal
from aeajax.replication.rare_events.weighting import Errors, Tilting, pilot, tilted_job, weigh
from aeajax.replication.results.inference import LEAST_TILTED, replications_to_count, within, wrong
from aeajax.replication.results.progress import Entry, Weighted

_FIRST_COUNT = 512  # real replications before any choice; they also give the mean shares
_PILOTS, _LATER_PILOTS = [512, 1024], [1024]
_MAX_FITS = 5
_TYPICAL_VARIANCE = 12  # of a weight, relative to the square of PICS


def for_precision(job: Job) -> Job:
    """The job, with a source that can be tilted if importance sampling covers it."""
    source = Tilting(needs_clusters(job.experiment)) if can_tilt(job.experiment) else None
    return dataclasses.replace(job, source=source)


@dataclasses.dataclass(frozen=True)
class Refiner:
    """One policy's way to its precision, or to its replications."""

    job: Job
    runner: Runner
    cap: int
    delta: float

    @property
    def _wrong(self) -> np.ndarray:
        return wrong(self.job.losses)

    def _is_done(self, entry: Entry) -> bool:
        return entry.replications >= self.cap or (entry.precision is not None and entry.is_precise(self._wrong))

    def _counting_spans(self, entry: Entry) -> Iterator[Span]:
        done = entry.tally.replications
        if entry.precision is None:
            return self.runner.even_spans(self.job, done, self.cap)
        # The first count often ends the counting, so queue nothing behind it.
        return self.runner.fixed_spans(self.job, done, min(self.cap, _FIRST_COUNT) if done < _FIRST_COUNT else self.cap)

    @functools.cached_property
    def _first_proposal(self) -> Proposal:
        with self.job.context():
            return first_proposal(self.job.experiment, self.delta)

    def first_tasks(self, entry: Entry, with_pilot: bool) -> list[Callable[[], Task]]:
        """What to compile for, if it starts by counting: that, and any pilot that may follow."""
        if self._is_done(entry) or entry.weighted:
            return []
        tasks: list[Callable[[], Task]] = [lambda: (self.job, count, next(self._counting_spans(entry)))]
        if with_pilot and self.job.source and self._wrong.any() and self._has_room(_FIRST_COUNT, _PILOTS):
            first = next(self.runner.fixed_spans(self.job, 0, _PILOTS[0]))
            tasks.append(lambda: (tilted_job(self.job, self._first_proposal, ""), pilot, first))
        return tasks

    def _has_room(self, done: int, pilots: list[int]) -> bool:
        return done + sum(pilots) + _FIRST_COUNT <= self.cap

    def grown(self, entry: Entry) -> Generator[Entry]:
        """Yield the entry whenever it has grown, until it has its precision or has reached the cap."""
        while not self._is_done(entry):
            if self._needs_fit(entry):
                grown = self._fit(entry)
            else:
                grown = self._weigh(entry, *entry.weighted) if entry.weighted else self._count(entry)
            with contextlib.closing(grown):
                for entry in grown:
                    yield entry
                    if self._is_done(entry) or self._needs_fit(entry):
                        break

    def expected(self, entry: Entry) -> int:
        """A guess at the replications that it will take in all."""
        if entry.precision is None:
            return self.cap
        trials = entry.sums(self._wrong).trials
        more = trials * max(0, min(entry.width(self._wrong) / entry.precision, 1e3) ** 2 - 1)
        return int(min(self.cap, entry.replications + more))

    def _needs_fit(self, entry: Entry) -> bool:
        if entry.precision is None:
            return False
        if not self._has_room(entry.replications, sizes := _LATER_PILOTS if entry.tilted else _PILOTS):
            return False
        sums, pilots = entry.sums(self._wrong), sum(sizes)
        if entry.tilted is None:
            if sums.trials < _FIRST_COUNT or self.job.source is None:
                return False
            by_weights = max(LEAST_TILTED, replications_to_count(1 / (1 + _TYPICAL_VARIANCE), entry.precision))
            return replications_to_count(sums.mean[-1], entry.precision) - sums.trials > pilots + by_weights
        # Start again if one weight dominates, and diluting it would cost more.
        total, room = sums.total[-1], entry.replications + pilots + sums.trials <= self.cap
        dominated = sums.dominated[-1] and sums.trials > 250 * 2**entry.tilted.fits * total
        return bool(dominated and room and sums.trials >= LEAST_TILTED and entry.tilted.fits < _MAX_FITS)

    def _count(self, entry: Entry) -> Generator[Entry]:
        with contextlib.closing(self.runner.results(self.job, count, self._counting_spans(entry))) as tallies:
            for tally in tallies:
                entry = entry.grown(*self.runner.lap(), tally=entry.tally.then(tally))
                yield entry

    def _weigh(self, entry: Entry, fits: int, discarded: int, proposal: Proposal, tally: Any) -> Generator[Entry]:
        """Until the replications that seem to be needed are done. Those under way at the precision are wasted."""
        before, done = entry.tally.replications + discarded, tally.replications if tally else 0
        job = tilted_job(self.job, proposal, f"{fits}")

        def seems_needed(span: Span) -> bool:
            return (
                span.start < LEAST_TILTED
                or span.start == done
                or (tally and span.start < self.expected(entry) - before)
            )

        spans = itertools.takewhile(seems_needed, self.runner.fixed_spans(job, done, self.cap - before))
        with contextlib.closing(self.runner.results(job, weigh, spans)) as tallies:
            for later in tallies:
                tally = tally.then(later) if tally else later
                entry = entry.grown(*self.runner.lap(), tilted=Weighted(fits, discarded, proposal, tally))
                yield entry

    def _fit(self, entry: Entry) -> Generator[Entry]:
        """Run pilots, each from the fit to those before it, and start a tally. A later fit also heeds
        the heaviest errors of the tally that it replaces."""
        experiment, before = self.job.experiment, entry.tilted
        if before is None:
            with self.runner.compiling():
                proposal = self._first_proposal
            fits, discarded, sizes, heaviest = 1, 0, _PILOTS, []
        else:
            fits, discarded, sizes = before.fits + 1, before.discarded + before.tally.replications, _LATER_PILOTS
            proposal, errors = before.proposal, before.tally.heaviest
            heaviest = [errors._replace(log_weight=errors.log_weight - np.log(before.tally.replications))]
        good, pilots = within(self.job.losses, self.delta), []
        for number, size in enumerate(sizes):
            job = tilted_job(self.job, proposal, f"{fits}/pilot {number}")
            errors = Errors.then(*self.runner.results(job, pilot, self.runner.fixed_spans(job, 0, size)))
            pilots.append(fitting.Pilot(size, proposal.weights, errors))
            with one_thread():
                errors = fitting.pooled(pilots).then(*heaviest)
                weights = fitting.fit(proposal.prior, errors, len(experiment.checkpoints) - 1, good)
            proposal = proposal._replace(weights=weights)
        return self._weigh(entry, fits, discarded + sum(sizes), proposal, None)
