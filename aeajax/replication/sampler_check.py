"""Checks that a user's sampler has the problem's means, by which its selections are judged."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._random.streams import Stream
from aeajax.problem import outputs_of
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.jobs import root_of
from aeajax.replication.engine.programs import call_compiled

_AT_ONCE, _FIRST = 4096, 64  # runs in a call, and the least of each design
_SUSPECTS, _MORE = 4, 4  # the most designs that get further calls, and how many each
_SUSPECT, _PLAIN = 3.0, 6.0  # standard errors


def _runs(experiment: Experiment, root: Array, designs: Array) -> Array:
    """A run of each of these designs [outputs, n]."""
    streams = Stream.numbered(root, jnp.arange(len(designs)))
    counts, found = jnp.zeros(len(designs), experiment.problem.means.dtype), []
    for number, output in enumerate(outputs_of(experiment.problem)):
        source, own = experiment.own_source.of_output(number, streams)
        found.append(source.run(output, own, designs, counts))
    return jnp.stack(found)


def mismatch(experiment: Experiment) -> str | None:
    """A warning, if some design's runs are plainly not around its mean. A suspect is judged on new runs."""
    means = np.array([output.means for output in outputs_of(experiment.problem)], float)
    slack = 1e-3 * np.array([[np.ptp(own) or 1e-3 * abs(own[0]) or 1e-290] for own in means])  # for rounded means

    def judged(designs: np.ndarray, each: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The means of so many runs of each design, and how many standard errors they are off [outputs, n]."""
        listed = np.resize(designs, (-(-len(designs) * each // _AT_ONCE), _AT_ONCE)).astype(np.int32)
        calls = ((experiment, root_of(f"{name} {n}".encode()), own) for n, own in enumerate(listed))
        runs = np.concatenate([call_compiled(_runs, (), arguments, True) for arguments in calls], 1, dtype=float)
        runs = runs[:, : len(designs) * each].reshape(len(means), each, -1)
        with np.errstate(all="ignore"):  # a run that is not finite is an error of the comparison itself
            errors = runs.std(1) / each**0.5 + slack / _PLAIN
            return runs.mean(1), np.nan_to_num(abs(runs.mean(1) - means[:, designs]) / errors)

    designs = means.shape[1]
    off = judged(np.arange(designs), max(_FIRST, _AT_ONCE // designs), "all")[1].max(0)
    if not len(suspects := np.argsort(-off)[: min(_SUSPECTS, np.count_nonzero(off > _SUSPECT))]):
        return None
    seen, off = judged(suspects, _MORE * _AT_ONCE, "suspects")
    output, place = np.unravel_index(off.argmax(), off.shape)
    if off[output, place] < _PLAIN:
        return None
    gap = seen[output, place] - (mean := means[output, suspects[place]])
    return (
        f"{_MORE * _AT_ONCE:,} runs of design {suspects[place]} from the sampler average {abs(gap):.3g} "
        f"{'more' if gap > 0 else 'less'} than its mean in the problem, {mean:.12g}"
        + f", in output {output}"
        * bool(output)
        + ". Selections are judged by the problem's means, so unless rarer runs make up the difference, these "
        "results are wrong"
    )
