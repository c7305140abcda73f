"""One replication, or a block of them, as a pure function of the keys."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax._random.streams import Stream
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.paces import pace_of
from aeajax.replication.engine.stepper import Carry

Record = TypeVar("Record")


class SamplePath(NamedTuple):
    """One replication at C checkpoints. For R replications, all but `spent` gain a last axis.

    Attributes:
        spent: The runs made so far [C]; with a tolerance, the runs allowed so far, and with costs, the cost.
        selected: The design with the best sample mean, the leader on paired differences, or the policy's own
            choice [C]. Of the best m, all of them, best first [C, m]. K if no design seems feasible. Of a front,
            1 for each of its designs and 0 for the others [C, K].
        counts: Each design's runs [C, K].
        means: Its sample mean, of the first objective if there are several [C, K].
    """

    spent: Array
    selected: Array
    counts: Array
    means: Array


class Ending(NamedTuple):
    """Whether a replication has stopped, and whether it has a certificate. Both are None if it seeks none.

    Attributes:
        choices: The log likelihood of the rule's random choices, if it keeps them.
    """

    stopped: Array | None
    certified: Array | None
    choices: Array | None


def run(experiment: Experiment, stream: Stream, record: Callable[[SamplePath, Moments, Ending], Record]) -> Record:
    """Spend the budget, and stack what `record` keeps of each checkpoint, given the path and all outputs' moments."""
    stepper, rule = pace_of(experiment)(experiment, stream), experiment.rule

    def to_checkpoint(at: tuple[Array, Carry], stop: Array) -> tuple[tuple[Array, Carry], Record]:
        spent, carry, shown = stepper.advance(at[0], stop, at[1])
        stats = stepper.statistics(stop, shown)
        if stats._pairing is None or rule.selects_itself:
            question, scores = stepper.judged(shown.state, stats)
            answer = stepper.answer(question, scores, stop)
            if rule.selects_itself:  # NaN would be passed over in silence
                answer = jnp.where(lax.broadcast_to_rank(jnp.isnan(scores).any(0), answer.ndim), -1, answer)
        else:
            answer = jnp.asarray(stats._pairing.answer)
        path = SamplePath(stop, answer, stats.counts, stats.means)
        choices = rule.log_likelihood and stepper.ask(rule.log_likelihood, shown.state, stats)
        ending = Ending(rule.done(shown.state, stats), stepper.certified(stats, shown), choices)
        return (spent, carry), record(path, shown.moments, ending)

    start = jnp.int32(len(stepper.zeros) * rule.first_runs), stepper.begin()
    return lax.scan(to_checkpoint, start, experiment.checkpoints)[1]


def is_sound(experiment: Experiment, path: SamplePath, ending: Ending) -> Array:
    """Whether every step and the selection named designs."""
    whole = axis.totals(path.counts)[0] == path.spent.astype(path.counts.dtype)
    if experiment.costs is not None:  # what is left must not pay for every run
        whole = experiment.paid(path.counts) + experiment.costs.max() > path.spent
    named = (path.selected >= 0).reshape(-1, *whole.shape).all(0)
    return named & (whole if ending.stopped is None else whole | ending.stopped | experiment.in_rounds)


def spoilt_unless(sound: Any, path: SamplePath) -> SamplePath:
    def kept(array: Array, spoilt: float) -> Array:
        return jnp.where(lax.broadcast_to_rank(sound, array.ndim), array, spoilt)

    return SamplePath(path.spent, kept(path.selected, -1), kept(path.counts, jnp.nan), kept(path.means, jnp.nan))


def whole_paths(experiment: Experiment, stream: Stream) -> SamplePath:
    """The whole path of each replication, spoilt from where it is not sound."""
    return run(experiment, stream, lambda path, _, ending: spoilt_unless(is_sound(experiment, path, ending), path))
