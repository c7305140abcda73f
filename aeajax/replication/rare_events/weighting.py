"""Importance sampling's blocks: replications drawn from a proposal, and the sums of their weights."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._numerics.moments import Moments
from aeajax._random.streams import Stream
from aeajax.problem import Problem, outputs_of
from aeajax.replication.engine.blocks import Worker, slices
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.jobs import Job, root_of
from aeajax.replication.engine.programs import light
from aeajax.replication.rare_events.likelihood import Ratios, log_weights
from aeajax.replication.rare_events.mixture import STAGES, Early, Proposal, Tilted, draw

_CHUNK = 128, 2048  # the fewest and the most errors that are weighed at a time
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


class Tilting(NamedTuple):
    """A job's source under importance sampling. Its blocks count as well as weigh, so a policy is compiled once."""

    clustered: bool
    proposal: Proposal | None = None

    def unchanged(self, experiment: Experiment, size: int) -> Tilted:
        """The real problem's runs, for a block."""
        true = [each.means for each in outputs_of(experiment.problem)]
        means = np.tile(np.concatenate(true)[:, None], (len(STAGES) + 1, 1, size))
        return Tilted(experiment.checkpoints[-1], means, np.zeros_like(means[0]) if self.clustered else None, len(true))


def tilted_job(job: Job, proposal: Proposal, stream: str) -> Job:
    """The job that draws from the proposal, on streams of its own."""
    source = Tilting(proposal.clusters is not None, proposal)
    return dataclasses.replace(job, root=root_of(job.root.tobytes() + stream.encode()), source=source)


@light
def _draw_block(size: int, proposal: Proposal, problem: Problem, budget: Array, root: Array, start: Array) -> Any:
    return draw(proposal, problem, budget, Stream.numbered(root, start + jnp.arange(size, dtype=start.dtype)))


def _chunk(size: int) -> int:
    return int(np.clip(size, *_CHUNK))


def _weigh_places(
    size: int, proposal: Proposal, problem: Problem, early: Early, moments: Moments, places: Array, chunks: Array
) -> tuple[Array, Ratios]:
    """The log weights at the first chunks of `places`, each a checkpoint x size + a replication; and the ratios of
    the last of these chunks."""

    def one(number: Array, carry: tuple[Array, Ratios]) -> tuple[Array, Ratios]:
        checkpoint, replication = jnp.divmod(places[number], size)
        designs = np.arange(moments.count.shape[1], dtype=np.int32)[:, None]
        runs = Moments(*(array[checkpoint[None], designs, replication[None]] for array in moments))
        logs, ratios = log_weights(proposal, problem, runs, early, replication)
        return carry[0].at[number].set(logs), ratios

    ratios = Ratios(*(jnp.zeros((*rows, _chunk(size))) for rows in (*zip(proposal.weights.shape), ())))
    return lax.fori_loop(jnp.int32(0), chunks, one, (jnp.zeros(places.shape), ratios))


class _Weighed:
    """A block of replications drawn from the proposal. Only its wrong selections are weighed, and on the device."""

    def __init__(self, outcomes: np.ndarray, losses: np.ndarray, size: int, weigh: Callable[..., Any]) -> None:
        self.outcomes, self.wrong, self._size, self._weigh = outcomes, losses[outcomes] > 0, size, weigh

    def _weighed(self, at: np.ndarray, replications: np.ndarray) -> tuple[Array, Ratios]:
        places = _no_places(len(self.outcomes), self._size)
        places.flat[: len(at)] = at * self._size + replications
        return self._weigh(places, np.int32(-(-len(at) // places.shape[1])))

    def log_weights(self, checkpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The checkpoint, the replication and the log weight of each error at these checkpoints."""
        row, replications = np.nonzero(self.wrong[checkpoints])
        logs = np.asarray(self._weighed(checkpoints[row], replications)[0]).ravel()[: len(row)]
        possible = logs > -np.inf
        return checkpoints[row[possible]], replications[possible], logs[possible]

    def errors(self, at: np.ndarray, replications: np.ndarray, logs: np.ndarray) -> Errors:
        """Some of those, with their ratios."""
        parts = np.array_split(np.arange(len(at)), max(1, -(-len(at) // _chunk(self._size))))
        ratios = [[np.asarray(a)[..., : len(i)] for a in self._weighed(at[i], replications[i])[1]] for i in parts]
        joined = Ratios(*(np.concatenate(arrays, -1) for arrays in zip(*ratios, strict=True)))
        return Errors(at, self.outcomes[at, replications], logs, joined)


def _within(piece: slice, errors: tuple[np.ndarray, np.ndarray, np.ndarray]) -> list[np.ndarray]:
    """Of what `log_weights` gives, the part that is of these replications."""
    return [each[(errors[1] >= piece.start) & (errors[1] < piece.stop)] for each in errors]


def _no_places(checkpoints: int, size: int) -> np.ndarray:
    return np.zeros((-(-checkpoints * size // _chunk(size)), _chunk(size)), np.int32)


def _weighed_blocks(worker: Worker) -> Callable[[int, list[int]], _Weighed]:
    """Three programs make one, and only the second depends on the policy."""
    job, experiment = worker.job, worker.experiment
    given, call = (job.source.proposal, experiment.problem), job.call if experiment.custom_families else None
    sources, (source, early) = worker.compiled(
        _draw_block, (*given, experiment.checkpoints[-1], job.root), (np.uint32(0),), call
    )
    path = jax.ShapeDtypeStruct((len(experiment.checkpoints), *source.means.shape[1:]), source.means.dtype)
    places = _no_places(len(experiment.checkpoints), worker.size)
    weigh, _ = worker.compiled(_weigh_places, given, (early, Moments(path, path, path), places, np.int32(0)), call)
    blocks = worker.blocks(source)

    def weighed(first: int, ends: list[int]) -> _Weighed:
        source, early = sources(np.uint32(first))
        outcomes, block = blocks(source, first, ends)
        return _Weighed(outcomes, job.losses, worker.size, functools.partial(weigh, early, block.moments))

    return weighed


def weigh(worker: Worker) -> Callable[[int, list[int]], list[WeightedTally]]:
    """The `Summary` that sums weights."""
    blocks, checkpoints = _weighed_blocks(worker), len(worker.experiment.checkpoints)

    def tally(block: _Weighed, size: int, at: np.ndarray, replications: np.ndarray, logs: np.ndarray) -> WeightedTally:
        sums, largest = np.full((2, checkpoints, len(worker.job.losses)), -np.inf), np.full(checkpoints, -np.inf)
        for power, total in enumerate(sums, 1):
            np.logaddexp.at(total, (at, block.outcomes[at, replications]), power * logs)
        np.maximum.at(largest, at, logs)
        last = np.flatnonzero(at == checkpoints - 1)
        last = last[np.argsort(-logs[last], kind="stable")[:_KEPT_HEAVIEST]]
        return WeightedTally(size, sums[0], sums[1], largest, block.errors(at[last], replications[last], logs[last]))

    def tallies(first: int, ends: list[int]) -> list[WeightedTally]:
        errors = (block := blocks(first, ends)).log_weights(np.arange(checkpoints))
        return [tally(block, own.stop - own.start, *_within(own, errors)) for own in slices(first, ends)]

    return tallies


def pilot(worker: Worker) -> Callable[[int, list[int]], list[Errors]]:
    """The `Summary` that keeps the errors at the budget and at three earlier checkpoints, for a fit."""
    blocks, marks = _weighed_blocks(worker), worker.experiment.checkpoints
    wanted = marks[0] + (marks[-1] - marks[0]) * np.array([0.02, 0.15, 0.5, 1])
    checkpoints = np.unique(np.abs(marks[:, None] - wanted).argmin(0))

    def kept(first: int, ends: list[int]) -> list[Errors]:
        errors = (block := blocks(first, ends)).log_weights(checkpoints)
        return [block.errors(*_within(own, errors)) for own in slices(first, ends)]

    return kept
