"""`adaptive_pics`: a policy's PICS as a smooth function of the problem.

A policy sees only its runs. So paths are drawn from the mixture of `rare_events`, and they and the mixture are held
fixed. Only their likelihood under the problem varies, and the estimate is unbiased with all its derivatives.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._checks import InputError, flag, whole_number
from aeajax._numerics.derivatives import watching
from aeajax._numerics.moments import Moments
from aeajax._numerics.pytree import is_traced
from aeajax._numerics.roots import at_root
from aeajax._numerics.settings import default_platform
from aeajax._numerics.tracing import lifted
from aeajax._random.streams import Stream
from aeajax.families.gaussian import Gaussian
from aeajax.families.known import Known
from aeajax.parts import Use
from aeajax.policies.protocol import Policy
from aeajax.problem import Problem, outputs_of, scores
from aeajax.replication.engine.experiment import Experiment, plan
from aeajax.replication.engine.float32 import as_jax_has_it
from aeajax.replication.engine.paths import Ending, SamplePath, is_sound, run, whole_paths
from aeajax.replication.engine.programs import call_compiled
from aeajax.replication.engine.sizes import largest_block
from aeajax.replication.engine.sweeps import in_blocks
from aeajax.replication.rare_events import fitting
from aeajax.replication.rare_events.coverage import covers_variances, first_proposal
from aeajax.replication.rare_events.likelihood import Ratios, log_normal, log_weights
from aeajax.replication.rare_events.mixture import REAL, Proposal, Tilts, draw
from aeajax.theory.inputs import checked_problem, is_valid, nan_unless

_ROUNDS, _LEAST_PILOT = 8, 128  # the first round is the pilot, if it has this many replications
_MAX_ENTRIES = 10**8


def _sample(most: int, replications: int, experiment: Experiment, stream: Stream) -> tuple[Array, Moments]:
    """The log weight of each replication, which is -inf if it is right and NaN if it is not sound; and its runs."""
    problem, proposal = experiment.problem, jax.tree.map(jnp.asarray, first_proposal(experiment))
    right = jnp.sort(experiment.question.answer(scores(problem), jnp.ones_like(problem.means)).reshape(-1, 1), axis=0)

    def record(path: SamplePath, moments: Moments, ending: Ending) -> tuple[Array, Array, Moments]:
        wrong = (jnp.sort(path.selected.reshape(len(right), -1), axis=0) != right).any(0)
        return wrong, is_sound(experiment, path, ending), moments

    def block(proposal: Proposal, stream: Stream) -> tuple[Array, Moments, Ratios]:
        source, early = draw(proposal, problem, experiment.checkpoints[-1], stream)
        wrong, sound, runs = jax.tree.map(lambda a: a[0], run(experiment._replace(source=source), stream, record))
        logs, ratios = log_weights(proposal, problem, runs, early, jnp.arange(len(wrong)))
        return jnp.where(sound, jnp.where(wrong, logs, -jnp.inf), jnp.nan), runs, ratios

    def one_round(weights: Array, numbers: Array) -> tuple[Array, tuple[Array, Moments]]:
        drawn = functools.partial(block, proposal._replace(weights=weights))
        logs, runs, ratios = in_blocks(drawn, most, stream.fork(numbers))
        fits = (numbers[0] == 0) & (logs > -jnp.inf).any()
        return lax.cond(fits, lambda: fitting.minimised(proposal.prior, logs, ratios), lambda: weights), (logs, runs)

    weights = fitting.guarded(proposal.prior, proposal.prior)
    if (size := -(-replications // _ROUNDS)) < _LEAST_PILOT:
        return one_round(weights, jnp.arange(replications))[1]
    _, rounds = lax.scan(one_round, weights, jnp.arange(_ROUNDS * size).reshape(_ROUNDS, size))
    return jax.tree.map(lambda array: jnp.concatenate(list(array[1:]), -1), rounds)


def _log_likelihood(problem: Problem, runs: Moments) -> Array:
    """The log likelihood of each replication's runs, less its value at the problem as it is: 0, with derivatives."""
    if isinstance(problem.family, Known):
        return jnp.zeros(runs.count.shape[1:], runs.count.dtype)
    if isinstance(problem.family, Gaussian):
        logs = log_normal(runs, problem.means[:, None], problem.family.variance[:, None]).sum(0)
        return logs - lax.stop_gradient(logs)
    means = (fixed := lax.stop_gradient(problem)).means
    family = fixed.family.at(means)
    step = at_root(lambda step: family.tilt(means, step).offset - (problem.means - means), jnp.zeros_like(means))
    tilts = Tilts.of(means, step, family.tilt(means, step))
    return tilts.log_ratios(runs.count, runs.count * (runs.mean - means[:, None])).sum(0)


@jax.jit
def _estimate(problem: Problem, valid: Array, logs: Array, runs: Moments) -> tuple[Array, Array]:
    """PICS and its standard error. That allows for one more error of the largest weight, as `precision` does."""
    unit = jnp.where((logs > -jnp.inf).any(), logs.max(), -jnp.log(REAL)).astype(logs.dtype)
    outputs = outputs_of(problem)
    each = map(Moments, *(jnp.split(array, len(outputs)) for array in runs))
    weights = jnp.exp(logs - unit + sum(map(_log_likelihood, outputs, each)))
    scale = nan_unless(valid & is_valid(lax.stop_gradient(problem)), jnp.exp(unit) / len(logs))
    return scale * weights.sum(), lax.stop_gradient(scale * jnp.sqrt(len(logs) * weights.var() + 1))


def _refuse(what: str) -> None:
    raise InputError(
        f"adaptive_pics cannot be differentiated in {what}. A policy's choices jump with what it reads, so the "
        "derivative would miss a part; take differences of compare"
    )


def _unread(experiment: Experiment, problem: Problem, stream: Stream) -> tuple[Stream, bool]:
    """The stream, which refuses a derivative in anything that the policy reads; and whether a user's code reads values
    of a transformation."""
    if not experiment.hide_variances:
        for family in (each.family for each in outputs_of(problem)):
            name = "variance, unless hide_variances=True" if isinstance(family, Gaussian) else "parameters"
            stream = watching(stream, family, functools.partial(_refuse, f"the family's {name}"))
    limits = [each._limit for each in problem.constraints]
    stream = watching(stream, limits, functools.partial(_refuse, "a constraint's limit"))
    if not experiment.runs_user_code:
        return stream, False
    read, _ = lifted(whole_paths, experiment._replace(problem=problem), stream)
    what = "a value that the policy's or the family's own code reads"
    return watching(stream, read, functools.partial(_refuse, what)), bool(read)


def adaptive_pics(
    problem: Problem,
    policy: str | Policy,
    key: Array,
    budget: int,
    replications: int,
    *,
    hide_variances: bool = False,
    batch: int | str = 1,
    standard_error: bool = False,
) -> Array | tuple[Array, Array]:
    """Estimate a policy's probability of incorrect selection, as a pure function for `jit`, `grad` and `vmap`.

    It uses the importance sampling of `compare`'s `precision`, so a small PICS needs few more replications than a large
    one. Derivatives of any order in the true means are unbiased and include the change in the policy's choices. So are
    those in hidden Gaussian variances. A derivative in anything that the policy reads, such as a known variance, raises
    `InputError`. It computes in the dtype that JAX gives the means.

    Args:
        problem: A problem with one best design, or a clear best m. Where a transformation hides a fault in it, or
            the policy names no design, the result is NaN.
        policy: A name or a `Policy`, which must not use paired differences.
        key: One JAX key. The same key gives the same estimate.
        budget: Runs in one replication.
        replications: How many to draw. The error falls with their square root. From 1,024 on, an eighth of them
            are a pilot, to which the mixture is fitted.
        hide_variances: As in `compare`.
        batch: As in `compare`.
        standard_error: Return the estimate's standard error too, which suits `has_aux=True`.

    Returns:
        PICS at the budget; or that and its standard error.

    >>> import aeajax
    >>> def log_pics(means):
    ...     problem = aeajax.Problem(means, aeajax.Gaussian(1.0))
    ...     return jnp.log(adaptive_pics(problem, "aea", jax.random.key(0), budget=100, replications=2048))
    >>> jnp.sign(jax.grad(log_pics)(jnp.array([1.0, 0.5, 0.0]))).tolist()
    [-1.0, 1.0, 1.0]
    """
    replications = whole_number("replications", replications, 2, _MAX_ENTRIES)
    options: dict[str, Any] = {"hide_variances": hide_variances, "batch": batch, "uses": {Use.GRADIENT: True}}
    policy, experiment = plan(problem, policy, budget, 1, **options)
    whole_number(
        "replications x designs", replications * len(checked_problem(experiment.problem).means), 1, _MAX_ENTRIES
    )
    if (stream := Stream.of(key)).shape:
        raise InputError(f"key has shape {stream.shape}; pass one key (jax.vmap runs many)")
    if not is_traced(covered := covers_variances(experiment)) and not covered:
        raise InputError(
            "importance sampling does not cover hidden variances in custom or mixed families, or with Poisson means "
            "above 10; use compare"
        )
    problem, suited = as_jax_has_it(experiment.problem, int(experiment.checkpoints[-1]))
    stream, reads_traced = _unread(experiment, problem, stream)
    hides_normal = experiment.hide_variances and any(isinstance(each.family, Gaussian) for each in outputs_of(problem))
    experiment = experiment._replace(sums_squares=hides_normal).on(platform := default_platform())
    sizes = largest_block(experiment, platform), replications
    arguments = experiment._replace(problem=lax.stop_gradient(problem)), stream
    in_turn = is_traced(arguments) and not reads_traced
    logs, runs = call_compiled(_sample, sizes, arguments, experiment.runs_user_code, in_turn)
    if not is_traced(logs) and jnp.isnan(logs).any():
        raise experiment.rule.no_design(policy.name, len(problem.means))
    pics, error = _estimate(problem, suited & covered, logs, runs)
    return (pics, error) if flag("standard_error", standard_error) else pics
