"""`adaptive_pics`: a policy's PICS as a smooth function of the problem, and of the logits that it samples from.

A policy sees only its runs. So paths are drawn from the mixture of `rare_events`, and they and the mixture are held
fixed. Only their likelihood under the problem varies, and the estimate is unbiased with all its derivatives. The
choices of a sampling policy are part of that likelihood.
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
from aeajax.policies.sampling import Recording, Sampling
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
from aeajax.replication.results.diagnostics import Diagnostics
from aeajax.theory.inputs import checked_problem, is_valid, nan_unless

_ROUNDS, _LEAST_PILOT = 8, 128  # the first round is the pilot, if it has this many replications
_MAX_ENTRIES = 10**8
_RECORDED = 2**21  # designs x steps x replications in a block whose choices are kept


def _sample(
    most: int, replications: int, experiment: Experiment, stream: Stream
) -> tuple[Array, Moments, Array | None]:
    """The log weight of each replication, which is -inf if it is right and NaN if it is not sound; its runs; and the
    log likelihood of its choices, if the rule keeps them."""
    problem, proposal = experiment.problem, jax.tree.map(jnp.asarray, first_proposal(experiment))
    right = jnp.sort(experiment.question.answer(scores(problem), jnp.ones_like(problem.means)).reshape(-1, 1), axis=0)

    def record(path: SamplePath, moments: Moments, ending: Ending) -> tuple[Array, Array, Moments, Array | None]:
        wrong = (jnp.sort(path.selected.reshape(len(right), -1), axis=0) != right).any(0)
        return wrong, is_sound(experiment, path, ending), moments, ending.choices

    def block(proposal: Proposal, stream: Stream) -> tuple[Ratios, tuple[Array, Moments, Array | None]]:
        source, early = draw(proposal, problem, experiment.checkpoints[-1], stream)
        ends = run(experiment._replace(source=source), stream, record)
        wrong, sound, runs, choices = jax.tree.map(lambda a: a[0], ends)
        logs, ratios = log_weights(proposal, problem, runs, early, jnp.arange(len(wrong)))
        return ratios, (jnp.where(sound, jnp.where(wrong, logs, -jnp.inf), jnp.nan), runs, choices)

    def one_round(weights: Array, numbers: Array) -> tuple[Array, Any]:
        drawn = functools.partial(block, proposal._replace(weights=weights))
        drawn = jax.checkpoint(drawn) if experiment.rule.log_likelihood else drawn  # type: ignore[assignment]
        ratios, found = in_blocks(drawn, most, stream.fork(numbers))
        fits = (numbers[0] == 0) & ((logs := found[0]) > -jnp.inf).any()
        return lax.cond(fits, lambda: fitting.minimised(proposal.prior, logs, ratios), lambda: weights), found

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
def _estimate(
    problem: Problem, valid: Array, logs: Array, runs: Moments, choices: Array | None
) -> tuple[Array, Diagnostics]:
    unit = jnp.where((logs > -jnp.inf).any(), logs.max(), -jnp.log(REAL)).astype(logs.dtype)
    outputs = outputs_of(problem)
    each = map(Moments, *(jnp.split(array, len(outputs)) for array in runs))
    weights = jnp.exp(logs - unit + sum(map(_log_likelihood, outputs, each)))
    unit = nan_unless(valid & is_valid(lax.stop_gradient(problem)) & ~jnp.isnan(logs).any(), unit)
    fixed = lax.stop_gradient(weights)
    if choices is not None:  # their likelihood ratio has the mean 1, so the others' mean weight is a baseline
        change = jnp.expm1(choices - lax.stop_gradient(choices)).astype(weights.dtype)
        weights += (weights - (fixed.sum() - fixed) / (len(logs) - 1)) * change
    return jnp.exp(unit) / len(logs) * weights.sum(), Diagnostics._of(fixed, unit)


def _refuse(what: str) -> None:
    raise InputError(
        f"adaptive_pics cannot be differentiated in {what}. A policy's choices jump with what it reads, so the "
        "derivative would miss a part; take differences of compare, or train with relaxed_loss or sampling_policy"
    )


def _unread(experiment: Experiment, problem: Problem, stream: Stream) -> Stream:
    """The stream, which refuses a derivative in anything that the policy reads, other than in its logits."""
    if not experiment.hide_variances:
        for family in (each.family for each in outputs_of(problem)):
            name = "variance, unless hide_variances=True" if isinstance(family, Gaussian) else "parameters"
            stream = watching(stream, family, functools.partial(_refuse, f"the family's {name}"))
    limits = [each._limit for each in problem.constraints]
    stream = watching(stream, limits, functools.partial(_refuse, "a constraint's limit"))
    if is_traced(rule := experiment.rule):
        stream = watching(stream, rule, functools.partial(_refuse, "a policy's option"))
    if isinstance(rule, Sampling):
        experiment = experiment._replace(rule=rule._replace(logits=lambda stats: stats.counts))
    what = "a value that the policy's or the family's own code reads"
    return watching(stream, _read(experiment, problem, stream), functools.partial(_refuse, what))


def _read(experiment: Experiment, problem: Problem, stream: Stream) -> list[Any]:
    """The values of enclosing transformations that a user's code reads."""
    return lifted(whole_paths, experiment._replace(problem=problem), stream)[0] if experiment.runs_user_code else []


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
    diagnostics: bool = False,
) -> Array | tuple[Array, Array] | tuple[Array, Diagnostics]:
    """Estimate a policy's probability of incorrect selection, as a pure function for `jit`, `grad` and `vmap`.

    It uses the importance sampling of `compare`'s `precision`, so a small PICS needs few more replications than a large
    one. Derivatives of any order in the true means are unbiased and include the change in the policy's choices. So are
    those in hidden Gaussian variances, and in whatever the logits of a `sampling_policy` close over. A derivative in
    anything else that the policy reads, such as a known variance, raises `InputError`. It computes in the dtype that
    JAX gives the means.

    Args:
        problem: A problem with one best design, or a clear best m. Where a transformation hides a fault in it, or
            the policy names no design, the result is NaN.
        policy: A name or a `Policy`, which must not use paired differences.
        key: One JAX key. The same key gives the same estimate.
        budget: Runs in one replication.
        replications: How many to draw. From 1,024 on, an eighth of them are a pilot, to which the mixture is fitted.
            For an estimate to report, use at least 4,096: with fewer, most are too low and a few far too high.
        hide_variances: As in `compare`.
        batch: As in `compare`.
        standard_error: Return the estimate's standard error too, which suits `has_aux=True`.
        diagnostics: Return its `Diagnostics` in that place, which have an interval and say whether to trust it.

    Returns:
        PICS at the budget; or that and its standard error, or its diagnostics.

    >>> import aeajax
    >>> def log_pics(means):
    ...     problem = aeajax.Problem(means, aeajax.Gaussian(1.0))
    ...     return jnp.log(adaptive_pics(problem, "aea", jax.random.key(0), budget=100, replications=2048))
    >>> jnp.sign(jax.grad(log_pics)(jnp.array([1.0, 0.5, 0.0]))).tolist()
    [-1.0, 1.0, 1.0]
    """
    replications = whole_number("replications", replications, 2, _MAX_ENTRIES)
    if flag("standard_error", standard_error) & flag("diagnostics", diagnostics):
        raise InputError("the diagnostics include the standard error; ask for one of them")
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
    stream, reads_traced = _unread(experiment, problem, stream), bool(_read(experiment, problem, stream))
    rule, designs = experiment.rule, len(problem.means)
    steps, most = (
        int(experiment.checkpoints[-1]) - rule.n0 * designs,
        largest_block(experiment, platform := default_platform()),
    )
    if isinstance(rule, Sampling) and reads_traced and steps:
        whole_number("with a sampling policy's gradient, runs x designs", steps * designs, 1, _MAX_ENTRIES // 10)
        experiment = experiment._replace(rule=Recording(**vars(rule), steps=steps))
        most = min(most, max(1, _RECORDED // (steps * designs)))
    elif is_traced(rule):
        suited, experiment = suited & rule.is_in_range(designs), experiment._replace(rule=lax.stop_gradient(rule))
    hides_normal = experiment.hide_variances and any(isinstance(each.family, Gaussian) for each in outputs_of(problem))
    experiment = experiment._replace(sums_squares=hides_normal).on(platform)
    arguments = experiment._replace(problem=lax.stop_gradient(problem)), stream
    in_turn = is_traced(arguments) and not reads_traced
    logs, runs, choices = call_compiled(_sample, (most, replications), arguments, experiment.runs_user_code, in_turn)
    if not is_traced(logs) and jnp.isnan(logs).any():
        raise experiment.rule.no_design(policy.name, len(problem.means))
    pics, found = _estimate(problem, suited & covered, logs, runs, choices)
    return (pics, found) if diagnostics else (pics, found.standard_error) if standard_error else pics
