"""Checks that a user's sampler has the problem's means, by which its selections are judged."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.tracing import jit_afresh
from aeajax._random.streams import Stream
from aeajax.families.gaussian import Gaussian
from aeajax.problem import Problem, one_of, outputs_of
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.jobs import root_of
from aeajax.replication.engine.programs import call_compiled
from aeajax.replication.priors import Prior

_PROBLEMS, _CELLS = 16, 1024  # the most of a prior's problems that are checked, and of their designs in all
_AT_ONCE, _FIRST = 4096, 64  # runs in a call, and the least of each design
_SUSPECTS, _MORE = 4, 16_384  # the most designs that get further runs, and how many each
_SUSPECT, _PLAIN = 1.5, 6.0  # standard errors


def _runs(experiment: Experiment, root: Array, cells: Array) -> Array:
    """A run in each cell, which numbers the designs of all problems in turn [outputs, n]."""

    def one(stream: Stream, cell: Array) -> Array:
        column, design = jnp.divmod(cell, len(experiment.problem.means))
        own, found = experiment._replace(problem=one_of(experiment.problem, column)), []
        for number, output in enumerate(outputs_of(own.problem)):
            source, noise = own.own_source.of_output(number, stream)
            found.append(source.run(output, noise, design, jnp.zeros((), output.means.dtype)))
        return jnp.stack(found)

    return jax.vmap(one, out_axes=1)(Stream.numbered(root, jnp.arange(len(cells))), cells)


@jax.jit
def _least_variances(problem: Problem, column: Array) -> Array:
    """What a family implies of the variances [outputs, K]. Rare successes may not show in a sample, and a Gaussian's
    variance may be only a stand-in."""
    each = ((output.family.at(output.means), output.means) for output in outputs_of(one_of(problem, column)))
    return jnp.stack([0 * means if isinstance(own, Gaussian) else own.variance_of(means) for own, means in each])


def mismatch(experiment: Experiment) -> str | None:
    """A warning, if some design's runs are plainly not around its mean. A suspect is judged on new runs."""
    problem, designs, columns = experiment.problem, len(experiment.problem.means), np.arange(1, dtype=np.uint32)
    if experiment.prior:
        columns = np.arange(np.clip(_CELLS // designs, 1, _PROBLEMS), dtype=np.uint32)
        problem = jax.device_get(jit_afresh(Prior.problems)(experiment.prior, problem, columns))
        experiment = experiment._replace(problem=problem if len(columns) > 1 else one_of(problem, 0))
    means = np.concatenate([[own.means for own in outputs_of(one_of(problem, n))] for n in columns], 1, dtype=float)
    least = np.concatenate([_least_variances(problem, n) for n in columns], 1)
    slack = 1e-3 * np.array([[np.ptp(own) or 1e-3 * abs(own[0]) or 1e-290] for own in means])  # for rounded means

    def judged(cells: np.ndarray, each: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The means of so many runs in each cell, and how many standard errors they are off [outputs, n]."""
        listed = np.resize(cells, (-(-len(cells) * each // _AT_ONCE), _AT_ONCE)).astype(np.int32)
        calls = ((experiment, root_of(f"{name} {n}".encode()), own) for n, own in enumerate(listed))
        runs = np.concatenate([call_compiled(_runs, (), arguments, True) for arguments in calls], 1, dtype=float)
        runs = runs[:, : len(cells) * each].reshape(len(means), each, -1)
        with np.errstate(all="ignore"):  # a run that is not finite is an error of the comparison itself
            errors = np.sqrt(np.maximum(runs.var(1), least[:, cells]) / each) + slack / _PLAIN
            return runs.mean(1), np.nan_to_num(abs(runs.mean(1) - means[:, cells]) / errors)

    cells = means.shape[1]
    off = judged(np.arange(cells), max(_FIRST, _MORE // cells), "all")[1].max(0)
    if not len(suspects := np.argsort(-off)[: min(_SUSPECTS, np.count_nonzero(off > _SUSPECT))]):
        return None
    seen, off = judged(suspects, _MORE, "suspects")
    output, place = np.unravel_index(off.argmax(), off.shape)
    if off[output, place] < _PLAIN:
        return None
    gap = seen[output, place] - (mean := means[output, suspects[place]])
    replication, design = divmod(suspects[place], designs)
    where = f" of replication {replication}" * bool(experiment.prior) + f", in output {output}" * bool(output)
    return (
        f"{_MORE:,} runs of design {design} from the sampler average {abs(gap):.3g} {'more' if gap > 0 else 'less'} "
        f"than its mean in the problem{where}, {mean:.12g}. Selections are judged by the problem's means, so unless "
        "rarer runs make up the difference, these results are wrong"
    )
