"""One replication, or a block of them, as a pure function of the keys."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError, flag
from aeajax._numerics import axis
from aeajax._numerics.pytree import cast, is_traced
from aeajax._numerics.tracing import jit_afresh
from aeajax._random.streams import Stream
from aeajax.evidence.goal import checked_goal
from aeajax.policies.kn import Kn
from aeajax.policies.protocol import Policy, Rule, no_design
from aeajax.problem import Problem
from aeajax.replication.drawing import Source
from aeajax.replication.experiment import Experiment, Sampler, plan
from aeajax.replication.float32 import suits_float32
from aeajax.replication.screening import screen_until
from aeajax.replication.stepping import Carry, Stepper, certified

Record = TypeVar("Record")
_FLOAT64 = 'call jax.config.update("jax_enable_x64", True) first, and give the means in float64'


class SamplePath(NamedTuple):
    """One replication at C checkpoints. For R replications, all but `spent` gain a last axis.

    Attributes:
        spent: The runs made so far [C]; with a tolerance, the runs allowed so far.
        selected: The design with the best sample mean, or the leader on paired differences [C]. Of the best m,
            all of them, best first [C, m].
        counts: Each design's runs [C, K].
        means: Its sample mean [C, K].
    """

    spent: Array
    selected: Array
    counts: Array
    means: Array


def _by_runs(stepper: Stepper, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
    if stepper.goal is None:
        carry = lax.fori_loop(start, stop, stepper.one_run, carry)
    else:
        _, carry = lax.while_loop(
            lambda at: (at[0] < stop) & ~at[1].stopped.all(),
            lambda at: (at[0] + 1, stepper.one_run(*at)),
            (start, carry),
        )
    return stop, carry, carry


def _by_batches(stepper: Stepper, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
    """Where the last whole batch ends, the state there, and the state at the checkpoint.

    A checkpoint within a batch shows what a budget of that size would have led to, and the
    replication goes on from before it. So checkpoints do not change the path.
    """
    batch = stepper.experiment.batch
    assert batch is not None

    def goes_on(at: tuple[Array, Carry, Array, Carry]) -> Array:
        return (at[2] < stop) & (stepper.goal is None or ~at[3].stopped.all())

    def one_batch(at: tuple[Array, Carry, Array, Carry]) -> tuple[Array, Carry, Array, Carry]:
        _, _, spent, carry = at
        size = jnp.minimum(batch.size(spent), stop - spent)
        return spent, carry, spent + size, stepper.one_batch(spent, size, carry)

    began, before, ended, shown = lax.while_loop(goes_on, one_batch, (start, carry, start, carry))
    is_whole = (ended == began) | (ended - began == batch.size(began))
    spent, carry = lax.cond(is_whole, lambda: (ended, shown), lambda: (began, before))
    return spent, carry, shown


def run(
    experiment: Experiment,
    stream: Stream,
    record: Callable[[SamplePath, Array, Any], Record],
    source: Source | None = None,
) -> Record:
    """Spend the budget, and stack what `record` keeps of each checkpoint: the path, the squares, and
    with a goal, whether the replication has stopped with a certificate.

    A `source` draws the runs in the place of the problem's family.
    """
    stepper, rule = Stepper(experiment, stream, source), experiment.policy.step
    if isinstance(rule, Kn):
        screened = screen_until(rule, stepper.goal, stepper.scores, stepper.priorities(0), experiment.checkpoints)
        selected, stopped, counts, means = screened
        path = SamplePath(experiment.checkpoints, selected, counts, stepper.sign * means)
        return jax.vmap(record)(path, jnp.zeros_like(means), stopped)

    def to_checkpoint(at: tuple[Array, Carry], stop: Array) -> tuple[tuple[Array, Carry], Record]:
        spent, carry, shown = (_by_runs if experiment.batch is None else _by_batches)(stepper, at[0], stop, at[1])
        stats = stepper.statistics(stop, shown.moments, shown.table)
        if stats._pairing is None:
            scores = rule.final_scores(shown.state, stats) if isinstance(rule, Rule) else stats.scores
            selected = axis.selected(scores, stats.top, stepper.priorities(stop))
        else:
            selected = stats._pairing.leader
        return (spent, carry), record(
            SamplePath(stop, selected, stats.counts, stats.means), stats.squares, certified(stats)
        )

    return lax.scan(to_checkpoint, stepper.begin(), experiment.checkpoints)[1]


def _spoilt_unless(sound: Any, path: SamplePath) -> SamplePath:
    def kept(array: Array, spoilt: float) -> Array:
        return jnp.where(lax.broadcast_to_rank(sound, array.ndim), array, spoilt)

    return SamplePath(path.spent, kept(path.selected, -1), kept(path.counts, jnp.nan), kept(path.means, jnp.nan))


def whole_paths(experiment: Experiment, stream: Stream) -> SamplePath:
    """The whole path of each replication, spoilt from where a step named no design and so lost a run."""

    def unless_lost(path: SamplePath, _: Array, stopped: Array | None) -> SamplePath:
        whole = path.counts.astype(jnp.int32).sum(0, dtype=jnp.int32) == path.spent
        return _spoilt_unless(whole if stopped is None else whole | stopped | experiment.screens, path)

    return run(experiment, stream, unless_lost)


_compiled_paths = jax.jit(whole_paths)


def paths(experiment: Experiment, stream: Stream) -> SamplePath:
    """`whole_paths`, compiled."""
    return (jit_afresh(whole_paths) if experiment.runs_user_code else _compiled_paths)(experiment, stream)


def replicate(
    problem: Problem,
    policy: str | Policy,
    key: Array,
    budget: int,
    *,
    checkpoints: int | Sequence[int] = 1,
    sampler: Sampler | None = None,
    hide_variances: bool = False,
    correlation: float | None = None,
    shared_noise: bool = False,
    tolerance: float | None = None,
    confidence: float | None = None,
    batch: int | str = 1,
) -> SamplePath:
    """Run one replication as a pure function of `key`; `jax.vmap` over keys runs many.

    An array of R keys runs them in the faster layout that `compare` uses, with the same results.
    The other arguments are those of `compare`. It computes in the dtype that JAX gives the means.

    It raises `InputError` if that is float32 where `compare` would refuse it, or if a policy names no design from 0
    to K - 1. Where a JAX transformation hides this, the path has NaN counts and means and selects -1 instead.

    Returns:
        `.spent` [C], `.selected` [C], `.counts` [C, K] and `.means` [C, K] at the C checkpoints.

    >>> import aeajax
    >>> path = replicate(aeajax.instance("G1").problem, "aea", jax.random.key(0), budget=200)
    >>> int(path.counts[-1].sum())
    200
    """
    options = flag("hide_variances", hide_variances), flag("shared_noise", shared_noise), correlation
    experiment = plan(
        problem, policy, budget, checkpoints, sampler, *options, checked_goal(confidence, tolerance), batch
    )
    stream = Stream.of(key)
    if len(stream.shape) > 1:
        raise InputError(f"key has shape {stream.shape}; pass one key or a flat array of keys")
    problem, dtype = experiment.problem, jnp.result_type(problem.means)
    sound = dtype == np.float64 or suits_float32(problem, int(experiment.checkpoints[-1]), _FLOAT64)
    path = paths(dataclasses.replace(experiment, problem=cast(problem, dtype)), stream)
    path = _spoilt_unless(sound, path) if is_traced(sound) else path
    if not is_traced(path) and np.any(np.asarray(path.selected) < 0):
        raise no_design(experiment.policy, len(problem.means))
    return path
