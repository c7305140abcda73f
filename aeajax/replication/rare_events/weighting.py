"""Importance sampling's blocks: replications drawn from a proposal, and the sums of their weights."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.pytree import Part
from aeajax._random.streams import Stream
from aeajax.replication.engine.blocks import Job, root_of
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.paths import SamplePath
from aeajax.replication.rare_events import mixture
from aeajax.replication.rare_events.mixture import REAL, Proposal, Ratios
from aeajax.sources import PROPOSAL

_KEPT_HEAVIEST = 32


class Errors(NamedTuple):
    """Wrong selections, one to an entry of the last axis: all that is needed to weigh them anew."""

    checkpoint: np.ndarray
    selected: np.ndarray  # the outcome
    log_weight: np.ndarray
    ratios: Ratios

    def only(self, which: Any) -> "Errors":
        return jax.tree.map(lambda leaf: leaf[..., which], self)

    def then(self, *others: "Errors") -> "Errors":
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=-1), self, *others)

    def heaviest(self) -> "Errors":
        return self.only(np.argsort(-self.log_weight, kind="stable")[:_KEPT_HEAVIEST])


class WeightedTally(NamedTuple):
    """Consecutive replications' wrong selections, summed as logarithms, so that nothing underflows."""

    replications: int
    log_sums: np.ndarray  # [C, outcomes] of the weights with which each occurred
    log_squares: np.ndarray  # [C, outcomes] of their squares
    log_largest: np.ndarray  # [C]
    heaviest: Errors  # at the budget

    def then(self, later: "WeightedTally") -> "WeightedTally":
        """This tally followed by the next."""
        return WeightedTally(
            self.replications + later.replications,
            np.logaddexp(self.log_sums, later.log_sums),
            np.logaddexp(self.log_squares, later.log_squares),
            np.maximum(self.log_largest, later.log_largest),
            self.heaviest.then(later.heaviest).heaviest(),
        )


class Weighing(Part):
    """Draws from a proposal, and keeps each replication's log weight and the ratios behind it."""

    proposal: Proposal
    _data = ("proposal",)

    def prepared(self, experiment: Experiment, stream: Stream, counted: Array) -> tuple[Experiment, Callable[..., Any]]:
        problem, proposal = experiment.problem, self.proposal
        source = mixture.draw(proposal, problem, experiment.checkpoints[-1], stream.fork(PROPOSAL))
        # A run depends on its design and number alone, so the early ones can be drawn a second time here.
        early = mixture.early_surplus(proposal, problem, functools.partial(source.run, problem, stream), len(counted))

        def keep(path: SamplePath, squares: Array, _: None) -> tuple[Array, Ratios]:
            ratios = mixture.ratios(proposal, problem, early, path.counts, path.means, squares)
            log_weight = -jnp.log(mixture.mixture(proposal.weights, ratios)) - ratios.log_scale
            return jnp.where(ratios.log_scale == jnp.inf, -jnp.inf, jnp.minimum(log_weight, -math.log(REAL))), ratios

        return experiment._replace(source=source), keep


def tilted_job(job: Job, proposal: Proposal, stream: str) -> Job:
    """The job that draws from the proposal, on streams of its own."""
    return dataclasses.replace(job, root=root_of(job.root.tobytes() + stream.encode()), recorder=Weighing(proposal))


def errors_at(losses: np.ndarray, checkpoints: np.ndarray, outcomes: np.ndarray, kept: Any) -> Errors:
    """The wrong selections at some of a block's checkpoints."""
    is_possible = kept[0][checkpoints, : outcomes.shape[1]] > -np.inf
    row, replication = np.nonzero((losses[outcomes[checkpoints]] > 0) & is_possible)
    at = checkpoints[row]
    return Errors(at, *jax.tree.map(lambda leaf: leaf[at, ..., replication].T, (outcomes, *kept)))


def weigh(job: Job, first: int, outcomes: np.ndarray, kept: Any) -> WeightedTally:
    """The tally of one block."""
    checkpoints, replications = outcomes.shape
    wrong = np.where(job.losses[outcomes] > 0, kept[0][:, :replications], -np.inf)
    cells, sums = (np.arange(checkpoints)[:, None], outcomes), np.full((2, checkpoints, len(job.losses)), -np.inf)
    for power, total in enumerate(sums, 1):
        np.logaddexp.at(total, cells, power * wrong)
    last = errors_at(job.losses, np.array([checkpoints - 1]), outcomes, kept)
    return WeightedTally(replications, sums[0], sums[1], wrong.max(1), last.heaviest())


def pilot(job: Job, first: int, outcomes: np.ndarray, kept: Any) -> Errors:
    """A block's errors at the budget and at three earlier checkpoints, for a fit."""
    marks = job.experiment.checkpoints
    wanted = marks[0] + (marks[-1] - marks[0]) * np.array([0.02, 0.15, 0.5, 1])
    return errors_at(job.losses, np.unique(np.abs(marks[:, None] - wanted).argmin(0)), outcomes, kept)
