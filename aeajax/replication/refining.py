"""Runs a policy until its PICS has a stated precision, by counting or by importance sampling.

Every decision is taken at the end of a span of replications, from the entry alone, and the spans
are fixed in advance. So workers and interruptions change no figure.
"""

import contextlib
import dataclasses
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np

from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian
from aeajax.families.lattice import Bernoulli, Poisson
from aeajax.replication.engine.blocks import Job
from aeajax.replication.engine.counting import count
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.scheduling import Runner, Span, even_spans, fixed_spans
from aeajax.replication.rare_events import fitting, layouts
from aeajax.replication.rare_events.mixture import STAGES, Proposal
from aeajax.replication.rare_events.weighting import Errors, pilot, tilted_job, weigh
from aeajax.replication.results.inference import replications_to_count, within, wrong
from aeajax.replication.results.progress import LEAST_TILTED, Entry, Weighted

_FIRST_COUNT = 512  # real replications before any choice; they also give the mean shares
_PILOTS, _LATER_PILOTS = [512, 1024], [1024]
_MAX_FITS = 5
_TYPICAL_VARIANCE = 12  # of a weight, relative to the square of PICS


def _can_tilt(experiment: Experiment) -> bool:
    """Whether the proposal covers the ways to err. It knows nothing of a user's sampler or of pairs,
    nor, in other families than these, of a sample variance that is far too small."""
    family, is_plain = experiment.problem.family, experiment.source.is_plain and not experiment.keeps_pairs
    few_values = isinstance(family, Bernoulli) or (isinstance(family, Poisson) and experiment.problem.means.max() <= 10)
    variances_covered = few_values or isinstance(family, Gaussian | Exponential) or not experiment.hide_variances
    return is_plain and bool(variances_covered) and layouts.has_layout(experiment.problem)


def _needs_clusters(experiment: Experiment) -> bool:
    """An exponential cluster can stray below 0, which a user's policy is safe from only if it expects Gaussians."""
    family = experiment.problem.family
    expects_any = experiment.hide_variances or experiment.rule.takes_any_run
    possible = isinstance(family, Gaussian) or (isinstance(family, Exponential) and expects_any)
    return possible and experiment.reads_squares


def _free_stages(experiment: Experiment) -> int:
    """How many of a row's first stages may have means of their own. A sum of runs has one law throughout."""
    return int(experiment.rule.n0 >= STAGES[0]) if experiment.sums_runs else len(STAGES)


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

    def counted(self, entry: Entry) -> Generator[Entry]:
        """With no precision, yield the entry whenever it has grown, up to the cap."""
        if entry.replications < self.cap:
            yield from self._count(entry, even_spans(self.job, entry.replications, self.cap, self.runner.workers))

    def refined(self, entry: Entry) -> Generator[Entry]:
        """Yield the entry whenever it has grown, until it is precise or has reached the cap."""
        while entry.replications < self.cap and not entry.is_precise(self._wrong):
            if self._needs_fit(entry):
                grown = self._fit(entry)
            elif entry.tilted is None:
                done = entry.replications  # the first count often ends the counting, so queue nothing behind it
                stop = min(self.cap, _FIRST_COUNT) if done < _FIRST_COUNT else self.cap
                grown = self._count(entry, fixed_spans(self.job, done, stop))
            else:
                grown = self._weigh(entry, *entry.tilted)
            with contextlib.closing(grown):
                for entry in grown:
                    yield entry
                    if entry.is_precise(self._wrong) or self._needs_fit(entry):
                        break

    def expected(self, entry: Entry) -> int:
        """A guess at the replications that it will take in all."""
        assert entry.precision is not None
        trials = entry.sums(self._wrong).trials
        more = trials * max(0, min(entry.width(self._wrong) / entry.precision, 1e3) ** 2 - 1)
        return int(min(self.cap, entry.replications + more))

    def _needs_fit(self, entry: Entry) -> bool:
        assert entry.precision is not None
        sums, pilots = entry.sums(self._wrong), sum(_LATER_PILOTS if entry.tilted else _PILOTS)
        if entry.replications + pilots + _FIRST_COUNT > self.cap:
            return False
        if entry.tilted is None:
            if sums.trials < _FIRST_COUNT or not _can_tilt(self.job.experiment):
                return False
            by_weights = max(LEAST_TILTED, replications_to_count(1 / (1 + _TYPICAL_VARIANCE), entry.precision))
            return replications_to_count(sums.mean[-1], entry.precision) - sums.trials > pilots + by_weights
        # Start again if one weight dominates, and diluting it would cost more.
        total, room = sums.total[-1], entry.replications + pilots + sums.trials <= self.cap
        dominated = sums.dominated[-1] and sums.trials > 250 * 2**entry.tilted.fits * total
        return bool(dominated and room and sums.trials >= LEAST_TILTED and entry.tilted.fits < _MAX_FITS)

    def _count(self, entry: Entry, spans: Iterable[Span]) -> Generator[Entry]:
        with contextlib.closing(self.runner.results(self.job, count, spans)) as tallies:
            for tally in tallies:
                entry = entry.grown(*self.runner.lap(), tally=entry.tally.then(tally))
                yield entry

    def _weigh(self, entry: Entry, fits: int, discarded: int, proposal: Proposal, tally: Any) -> Generator[Entry]:
        done, stop = tally.replications if tally else 0, self.cap - entry.tally.replications - discarded
        job = tilted_job(self.job, proposal, f"{fits}")
        with contextlib.closing(self.runner.results(job, weigh, fixed_spans(job, done, stop))) as tallies:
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
                proposal = layouts.lay_out(
                    experiment.problem, self.delta, _needs_clusters(experiment), _free_stages(experiment)
                )
            fits, discarded, sizes, heaviest = 1, 0, _PILOTS, []
        else:
            fits, discarded, sizes = before.fits + 1, before.discarded + before.tally.replications, _LATER_PILOTS
            proposal, errors = before.proposal, before.tally.heaviest
            heaviest = [errors._replace(log_weight=errors.log_weight - np.log(before.tally.replications))]
        good, pilots = within(self.job.losses, self.delta), []
        for number, size in enumerate(sizes):
            job = tilted_job(self.job, proposal, f"{fits}/pilot {number}")
            errors = Errors.then(*self.runner.results(job, pilot, fixed_spans(job, 0, size)))
            pilots.append(fitting.Pilot(size, proposal.weights, errors))
            errors = fitting.pooled(pilots).then(*heaviest)
            weights = fitting.fit(proposal.prior, errors, len(experiment.checkpoints) - 1, good)
            proposal = proposal._replace(weights=weights)
        return self._weigh(entry, fits, discarded + sum(sizes), proposal, None)
