"""`relaxed_loss`: the expected loss of a target, as a smooth function of whatever the target reads.

Runs are fractional, and their sums are normal. The final choice is soft, which is as if logistic noise were added
to the gap between two means. Their errors are shrunk by as much, so that the loss keeps its size.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError, flag, whole_number
from aeajax._numerics.pytree import is_traced
from aeajax._random.streams import Stream
from aeajax.parts import Batch
from aeajax.policies.protocol import Statistics
from aeajax.policies.variants import Target, Variant, tracking_policy
from aeajax.problem import Problem, drawn_parts, scores
from aeajax.replication import priors
from aeajax.replication.engine.experiment import Experiment, plan
from aeajax.replication.engine.float32 import as_jax_has_it, is_usable
from aeajax.replication.engine.programs import call_compiled
from aeajax.theory.inputs import nan_unless
from aeajax.theory.questions import question_of

_SOFTNESS, _RIVALS = 0.1, 4  # of the final choice: in standard errors of a gap, and the designs that it is among
_SHRINKING = math.sqrt(1 - (math.pi * _SOFTNESS) ** 2 / 3)
_SPREAD = 1e-3  # the part of a batch that all designs share, which bounds the slope of a count's root
_MAX_BATCHES, _MAX_ENTRIES = 10_000, 10**8
_KEPT_BATCHES = 16  # beyond these, a gradient computes each batch again and keeps only its counts and sums


def _sizes(start: int, budget: int, batch: Batch | None) -> np.ndarray:
    """The batches that `compare` would make."""
    ends = [start]
    while ends[-1] < budget:
        ends.append(min(budget, ends[-1] + (int(batch.size(np.array(ends[-1]))) if batch else 1)))
        if len(ends) > _MAX_BATCHES + 1:
            raise InputError(f"the budget takes over {_MAX_BATCHES:,} batches; raise batch")
    return np.diff(ends)


def _sample_means(problem: Problem, counts: Array, errors: Array) -> Array:
    """The sample means for these total errors. Normal ones may leave the family's range, and are kept just inside."""
    family, means = problem.family.at(problem.means), problem.means
    ends = (jnp.broadcast_to(end, means.shape).astype(means.dtype) for end in family.mean_range())
    (low, near_low), (high, near_high) = ((family.interior(counts, end), 0.98 * end + 0.02 * means) for end in ends)
    return jnp.clip(means + errors / counts, jnp.maximum(low, near_low), jnp.minimum(high, near_high))


def _untied(seen: Problem, errors: Array) -> Array:
    """The sample means, with a hair between the leaders and the rest. A target is NaN at a tie, which rounding can
    make, and one NaN would spoil the whole gradient."""
    values = scores(seen)
    best, leaders = lax.top_k(lax.stop_gradient(values), seen.top)
    hair = 8 * float(jnp.finfo(values.dtype).eps) * (abs(best[-1]) + lax.stop_gradient(errors))
    return scores(seen._replace(means=jnp.minimum(values, (best[-1] - hair).at[leaders].set(jnp.inf))))


def _soft_loss(problem: Problem, errors: Array, variances: Array) -> Array:
    """The loss of the selection, given the sample means' errors and their variances. The few designs that are fewest
    standard errors from its last place vie for it. From the noisiest on, each takes the place by a soft win over all
    that are calmer."""
    question, settled = question_of(problem), problem.top - 1
    seen = scores(problem._replace(means=problem.means + _SHRINKING * errors))
    unit = lax.stop_gradient(jnp.where(variances.any(), variances.max(), 1))
    seen, variances = seen * lax.rsqrt(unit), variances / unit + float(jnp.finfo(seen.dtype).eps) ** 2

    def lead(one: Array, other: Array) -> Array:
        return (seen[one] - seen[other]) * lax.rsqrt(variances[one] + variances[other])

    order = lax.top_k(lax.stop_gradient(seen), problem.top)[1]
    nearness = lax.stop_gradient(lead(jnp.arange(len(seen)), order[-1])).at[order[:settled]].set(-jnp.inf)
    rivals = lax.top_k(nearness, min(_RIVALS, len(seen) - settled))[1]
    calmness = jnp.trunc(-jnp.log(variances[rivals]) / 2)  # coarse, so that nearly equal variances keep their order
    rivals = rivals[jnp.lexsort((rivals, lax.stop_gradient(calmness)))]
    is_calmer = jnp.tri(len(rivals), k=-1, dtype=bool).T[:-1]
    hardest = jnp.where(is_calmer, lead(rivals[:-1, None], rivals[None]), jnp.inf).argmin(1)
    wins = jax.nn.sigmoid(lead(rivals[:-1], rivals[hardest]) / _SOFTNESS)
    chances = jnp.append(wins, 1) * jnp.append(1, jnp.cumprod(1 - wins))
    answers = jnp.column_stack([jnp.tile(order[:settled], (len(rivals), 1)), rivals])
    return (
        chances @ question.losses(problem)[question.outcomes(problem, answers[..., None] if settled else answers)[:, 0]]
    )


def _loss(rule: Variant, problem: Problem, sizes: Array, stream: Stream) -> Array:
    """The loss of one relaxed replication."""
    means, designs = problem.means, len(problem.means)
    variances, start = problem.family.at(means).variance_of(means), jnp.asarray(designs * rule.n0, means.dtype)

    def error(runs: Array, number: Array | int) -> Array:
        return jnp.sqrt(runs * variances) * stream.fork(number).normal(means)

    def batch(at: tuple[Array, Array], own: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], None]:
        (counts, errors), (number, spent, size) = at, own
        sampled = problem._replace(means=_sample_means(problem, counts, errors))
        seen = counts, _untied(sampled, jnp.sqrt(variances / counts)), (counts - 1) * variances
        stats = Statistics(*seen, spent, start + sizes.sum(), problem.family, problem.minimize, top=problem.top)
        more = size * ((1 - _SPREAD) * rule.target(stats) + _SPREAD / designs)
        return (counts + more, errors + error(more, number)), None

    first, step = jnp.full_like(means, rule.n0), batch if len(sizes) <= _KEPT_BATCHES else jax.checkpoint(batch)
    batches = jnp.arange(1, len(sizes) + 1), start + sizes.cumsum() - sizes, sizes
    (counts, errors), _ = lax.scan(step, (first, error(first, 0)), batches)
    return nan_unless(
        is_usable(problem, start + sizes.sum()) & jnp.isfinite(counts).all(),
        _soft_loss(problem, errors / counts, variances / counts),
    )


def _losses(replications: int, draw: priors.Draw | None, experiment: Experiment, sizes: Array, stream: Stream) -> Array:
    problem, rule, numbers = experiment.problem, experiment.rule, jnp.arange(replications)
    assert isinstance(rule, Variant)
    own = drawn_parts(priors.drawn(draw, problem, stream.fork(numbers, 1))) if draw else {}
    each = jax.vmap(lambda own, stream: _loss(rule, problem._replace(**own), sizes, stream), (-1, 0))
    return each(own, stream.fork(numbers))


def relaxed_loss(
    problem: Problem | Callable[[Array], Problem],
    target: Target,
    key: Array,
    budget: int,
    replications: int,
    batch: int | str = 50,
    *,
    n0: int = 5,
    standard_error: bool = False,
) -> Array | tuple[Array, Array]:
    """Estimate the mean loss of `tracking_policy(name, target)`, as a pure function for `jit`, `grad` and `vmap`.

    It is differentiable in whatever the target closes over. Each batch is split into fractions of runs by the target,
    and the sum of a design's runs is normal. For Gaussian runs that is exact but for rounding; for others it is the
    normal limit. The final choice is a little soft. The gradient misses any jumps of the target, such as those at a
    change of leader. Train on it, and judge the result with `compare`.

    Args:
        problem: A problem with known variances and no constraints, or a prior as in `compare`.
        target: As in `tracking_policy`. It is called once for each batch.
        key: One JAX key. The same key gives the same estimate.
        budget: Runs in one replication, the initial ones included.
        replications: How many to average.
        batch: The runs of one decision, as in `compare`.
        n0: Initial runs of each design.
        standard_error: Return the estimate's standard error too, which suits `has_aux=True`.

    Returns:
        The mean loss; or that and its standard error. It is NaN where a transformation hides a fault in the problem
        or the target.

    >>> import aeajax
    >>> def prior(key):
    ...     return aeajax.Problem(jax.random.normal(key, (5,)), aeajax.Gaussian(4.0))
    >>> def loss(heat):
    ...     target = lambda problem, p, t: aeajax.target_allocation(problem, p, t / heat)
    ...     return relaxed_loss(prior, target, jax.random.key(0), budget=125, replications=2000)
    >>> bool(jnp.isfinite(jax.jit(jax.grad(loss))(1.0)))
    True
    """
    draw = problem if callable(problem) else None
    if callable(problem):
        problem = priors.example_of(problem)
        priors.reads_its_key(draw)  # type: ignore[arg-type]
    if getattr(problem, "constraints", ()):
        raise InputError("a target knows nothing of constraints, so relaxed_loss takes none")
    policy, experiment = plan(problem, tracking_policy("target", target, n0=n0), budget, 1, batch=batch)
    designs, dtype = len(problem.means), jnp.result_type(problem.means)
    replications = whole_number("replications", replications, 2, _MAX_ENTRIES)
    sizes = _sizes(designs * policy.n0, budget := int(experiment.checkpoints[-1]), experiment.batch)
    whole_number("replications x designs", replications * designs, 1, _MAX_ENTRIES)
    if (stream := Stream.of(key)).shape:
        raise InputError(f"key has shape {stream.shape}; pass one key (jax.vmap runs many)")
    arguments = experiment._replace(problem=as_jax_has_it(experiment.problem, budget)[0]), sizes.astype(dtype), stream
    losses = call_compiled(_losses, (replications, draw), arguments, True)
    if not is_traced(losses) and jnp.isnan(losses).any():
        raise InputError(
            "the prior drew a mean or a parameter that is out of range, or too large for float32; or " * bool(draw)
            + "the target was not finite, had a negative share or was all 0 in some batch"
        )
    error = lax.stop_gradient(losses.std(ddof=1) / math.sqrt(replications))
    return (losses.mean(), error) if flag("standard_error", standard_error) else losses.mean()
