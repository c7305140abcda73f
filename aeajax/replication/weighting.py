"""Importance sampling's tasks: replications drawn from a proposal, and the sums of their weights."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax.replication import proposals
from aeajax.replication.blocks import Job, check_block, prepare, streams
from aeajax.replication.drawing import PROPOSAL, observation
from aeajax.replication.engine import SamplePath, run
from aeajax.replication.experiment import Experiment
from aeajax.replication.outcomes import losses, outcomes
from aeajax.replication.proposals import REAL, Proposal, Ratios

_KEPT_HEAVIEST = 32


class Errors(NamedTuple):
    """Wrong selections, one to an entry of the last axis: all that is needed to weigh them anew."""

    checkpoint: np.ndarray
    selected: np.ndarray  # the outcome
    log_weight: np.ndarray
    ratios: Ratios

    def only(self, which: Any) -> "Errors":
        return jax.tree.map(lambda leaf: leaf[..., which], self)

    def join(self, *others: "Errors") -> "Errors":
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
            self.heaviest.join(later.heaviest).heaviest(),
        )


def tilted_paths(
    size: int, experiment: Experiment, root: Array, proposal: Proposal, start: Array, keep: Callable[[SamplePath], Any]
) -> tuple[Any, Array, Ratios]:
    """Run `size` replications from number `start`: what is kept of their paths, log weights and ratios."""
    problem, stream = experiment.problem, streams(root, start + jnp.arange(size, dtype=start.dtype))
    source = proposals.draw(proposal, problem, experiment.checkpoints[-1], stream.fork(PROPOSAL))
    # A run depends on its design and number alone, so the early ones can be drawn a second time here.
    early = proposals.early_surplus(
        proposal, problem, functools.partial(observation, experiment, stream, source=source), size
    )

    def record(path: SamplePath, squares: Array, _: None) -> Any:
        ratios = proposals.ratios(proposal, problem, early, path.counts, path.means, squares)
        log_weight = -jnp.log(proposals.mixture(proposal.weights, ratios)) - ratios.log_scale
        log_weight = jnp.where(ratios.log_scale == jnp.inf, -jnp.inf, jnp.minimum(log_weight, -math.log(REAL)))
        return keep(path), log_weight, ratios

    return run(experiment, stream, record, source)


def run_tilted_block(size: int, experiment: Experiment, root: Array, proposal: Proposal, start: Array, _: Array) -> Any:
    """`tilted_paths`, keeping of a path its selection, its runs in all, and whether its means are finite."""

    def keep(path: SamplePath) -> tuple[Array, Array, Array]:
        return path.selected, path.counts.astype(jnp.int64).sum(0), jnp.isfinite(path.means).all(0)

    return tilted_paths(size, experiment, root, proposal, start, keep)


def errors_at(
    experiment: Experiment, checkpoints: np.ndarray, selected: Any, log_weight: Any, ratios: Ratios
) -> Errors:
    """The wrong selections at some of a block's checkpoints."""
    row, replication = np.nonzero(
        (losses(experiment.problem)[selected] > 0)[checkpoints] & (log_weight[checkpoints] > -np.inf)
    )
    at = checkpoints[row]
    return Errors(at, *jax.tree.map(lambda leaf: leaf[at, ..., replication].T, (selected, log_weight, ratios)))


def _tally(experiment: Experiment, selected: np.ndarray, log_weight: np.ndarray, ratios: Ratios) -> WeightedTally:
    (checkpoints, replications), loss = selected.shape, losses(experiment.problem)
    wrong = np.where(loss[selected] > 0, log_weight, -np.inf)
    cells, sums = (np.arange(checkpoints)[:, None], selected), np.full((2, checkpoints, len(loss)), -np.inf)
    for power, total in enumerate(sums, 1):
        np.logaddexp.at(total, cells, power * wrong)
    last = errors_at(experiment, np.array([checkpoints - 1]), selected, log_weight, ratios)
    return WeightedTally(replications, sums[0], sums[1], wrong.max(1), last.heaviest())


def _blocks(job: Job, start: int, stop: int, device_number: int, summarise: Any) -> tuple[list[Any], float]:
    with jax.enable_x64(True):
        block, size, compile_seconds = prepare(job, device_number)
        summaries = []
        for first in range(start, stop, size):
            (selected, spent, finite), *outputs = jax.tree.map(
                lambda a, n=stop - first: np.asarray(a)[..., :n], block(first, stop)
            )
            check_block(job.experiment, finite, spent[-1].sum(), spent.shape[1])
            summaries.append(summarise(outcomes(job.experiment.problem, selected), *outputs))
        return summaries, compile_seconds


def weigh(job: Job, start: int, stop: int, device_number: int) -> tuple[WeightedTally, float]:
    """Tally replications start to stop - 1 of the job's proposal. Also returns the seconds spent compiling."""
    tallies, compile_seconds = _blocks(job, start, stop, device_number, functools.partial(_tally, job.experiment))
    return functools.reduce(WeightedTally.then, tallies), compile_seconds


def pilot(job: Job, start: int, stop: int, device_number: int) -> tuple[Errors, float]:
    """Those replications' errors at the budget and at three earlier checkpoints, for a fit."""
    marks = job.experiment.checkpoints
    wanted = marks[0] + (marks[-1] - marks[0]) * np.array([0.02, 0.15, 0.5, 1])
    checkpoints = np.unique(np.abs(marks[:, None] - wanted).argmin(0))
    errors, compile_seconds = _blocks(
        job, start, stop, device_number, functools.partial(errors_at, job.experiment, checkpoints)
    )
    return Errors.join(*errors), compile_seconds
