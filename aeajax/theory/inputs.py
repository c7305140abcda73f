"""Checks the theory's inputs: by an error where values are known, by NaN where they are traced."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.arrays import namespace
from aeajax._numerics.platforms import Function, jit_soon
from aeajax._numerics.pytree import cast, is_traced, real_array, require
from aeajax._numerics.stacks import Stacks
from aeajax.families.custom import ExponentialFamily
from aeajax.families.gaussian import Gaussian, Student, estimates_variance
from aeajax.families.mixed import Mixed
from aeajax.problem import Problem, check_problem, objectives_of, outputs_of, scores
from aeajax.theory.pairs import TruePairs
from aeajax.theory.questions import question_of
from aeajax.theory.ways import Ways

_FEW_DESIGNS = 16


class Inputs(NamedTuple):
    """A problem with shares or counts `p` [K], the inverse temperature `t` and `log_weights` [W]."""

    problem: Problem
    p: Array
    t: Array
    log_weights: Array

    @property
    def true_ways(self) -> Any:
        problem = self.problem._replace(family=self.problem.family.at(self.problem.means))
        return question_of(problem).true_ways(problem, self.p)

    def is_valid(self, ways: Ways) -> Array:
        # `isfinite(log_weights) | masked` can be a constant, which XLA takes seconds to reduce under `vmap`.
        weights = jnp.where(ways.masked, 1, self.log_weights)
        usable = jnp.all(jnp.isfinite(weights)) & jnp.all((self.p >= 0) & jnp.isfinite(self.p))
        return is_valid(self.problem) & all_positive(self.t) & usable


def jit_by_family(f: Function) -> Function:
    """`jax.jit` for a function whose first argument is a problem, or `Inputs`.

    A family with no closed forms makes a long program. With few designs, that runs as fast if it is compiled soon.
    """
    usual, soon = jax.jit(f), jit_soon(f)

    def call(first: Any, *others: Any) -> Any:
        problem = first.problem if isinstance(first, Inputs) else first
        is_long = isinstance(problem.family, ExponentialFamily | Mixed)
        return (soon if is_long and len(problem.means) <= _FEW_DESIGNS else usual)(first, *others)

    return call  # type: ignore[return-value]


def _shape(problem: Problem) -> tuple[int, ...]:
    return question_of(problem).shape(len(problem.means))


def shaped(inputs: Inputs, values: Array) -> Array:
    """Values of the ways as users get them."""
    return values.reshape(_shape(inputs.problem))


def ways_at(inputs: Inputs) -> tuple[Ways, Array]:
    """The ways to err, with NaN rates unless the inputs are valid; and whether they are."""
    valid = inputs.is_valid(ways := inputs.true_ways)
    first, other = (nan_unless(valid, part) for part in ways.parts)
    return ways.with_parts((first, other)), valid


def pairs_at(inputs: Inputs) -> tuple[TruePairs, Array]:
    """The pairs, for what only pairs have; and whether the inputs are valid."""
    if not isinstance(pairs := inputs.true_ways, TruePairs):
        raise InputError(f"this function is for pairs of designs, which {question_of(inputs.problem)} does not have")
    return pairs, inputs.is_valid(pairs)


def is_in_range(problem: Problem) -> Array:
    """Whether all means, parameters and limits are ones that the problem could have been given."""
    limits = Stacks.of(each._replace(slack=0.0) for each in problem.constraints).stacks
    admitted = [jnp.all(each.family.admits(each.means)) for each in (*objectives_of(problem), *limits)]
    others = jax.tree.leaves(([each._limit for each in limits], problem.basis))
    return jnp.stack(admitted + [jnp.isfinite(each).all() for each in others]).all()


def _is_resolved(basis: Any) -> Any:
    """Whether what each column adds to those before it is well above its rounding."""
    xp = namespace(basis)
    scaled = basis / abs(basis).max(0, keepdims=True)
    own = abs(xp.diag(xp.linalg.qr(scaled, mode="r"))) / xp.linalg.norm(scaled, axis=0)
    return (own > 300 * float(xp.finfo(basis.dtype).eps)).all()


def is_valid(problem: Problem) -> Array:
    """Whether the means are in range and settle the answer."""
    valid = is_in_range(problem) & ~jnp.any(question_of(problem).stacked.tied(scores(problem)))
    return valid if problem.basis is None else valid & _is_resolved(jax.lax.stop_gradient(problem.basis))


def all_positive(values: Array) -> Array:
    """Whether all values are positive and finite."""
    return jnp.all((values > 0) & jnp.isfinite(values))


def nan_unless(valid: Array | bool, values: Array) -> Array:
    """The values, or NaN. Multiplying, not selecting, makes derivatives NaN as well."""
    return values * jnp.where(valid, 1.0, jnp.nan).astype(values.dtype)


def checked_problem(problem: Problem, *others: Any) -> Problem:
    """The problem as JAX arrays, if it has known variances and no tie for best or across the boundary.

    Its dtype is the widest of those of the means and of any float arrays among `others`.
    """
    problem = check_problem(problem)
    if any(estimates_variance(each.family) for each in outputs_of(problem)):
        raise InputError("the theory needs known variances: use Gaussian(variance), not Gaussian()")
    floats = (other for other in others if jnp.issubdtype(getattr(other, "dtype", int), jnp.floating))
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(*(each.means for each in outputs_of(problem)), *floats)
    if not is_traced(problem.means, problem.constraints):
        question, values = question_of(problem), scores(problem._replace(means=np.asarray(problem.means, dtype)))
        if tied := np.flatnonzero(question.tied(values)).tolist():
            is_exact = np.ptp(np.asarray(problem.means)[tied]) == 0
            rounded = "" if is_exact else f" (they differ only beyond {dtype}; enable jax_enable_x64)"
            raise InputError(question.tie(tied) + rounded)
    if not (problem.basis is None or is_traced(problem.basis) or _is_resolved(np.asarray(problem.basis, dtype))):
        raise InputError(
            f"the columns of basis are too nearly dependent for {dtype}; centre each factor before taking its powers"
            + ", or enable jax_enable_x64" * (dtype == np.float32)
        )
    return cast(problem, dtype)


def per_design(name: str, values: Any, problem: Problem) -> Any:
    """One number for each design."""
    if np.shape(values) != problem.means.shape:
        raise InputError(
            f"{name} has shape {np.shape(values)}; it needs one value for each of {len(problem.means)} designs"
        )
    return values


def per_way(name: str, values: Any, problem: Problem) -> Any:
    """One number for each way, given in the shape of `rates`, on one axis."""
    if (shape := _shape(problem)) != problem.means.shape and np.shape(values) != shape:
        raise InputError(f"{name} has shape {np.shape(values)}; with {question_of(problem)} it needs {shape}")
    return (values if np.shape(values) == shape else per_design(name, values, problem)).reshape(-1)


def checked_shares(name: str, p: Any, problem: Problem) -> Any:
    """Shares or counts [K]."""
    p = per_design(name, real_array(name, p), problem)
    require(name, p, p >= 0, "shares cannot be negative")
    return p


def positive_costs(costs: Any) -> Any:
    """The costs of runs, as an array."""
    costs = real_array("costs", costs)
    require("costs", costs, costs > 0, "a run's cost must be positive")
    return costs


def checked_costs(costs: Any, problem: Problem) -> Array:
    """The cost of one run of each design [K], by default 1, in the dtype of a checked problem."""
    if costs is None:
        return jnp.ones_like(problem.means)
    return jnp.asarray(per_design("costs", positive_costs(costs), problem), problem.means.dtype)


def checked_inputs(problem: Problem, p: Any, t: Any = 1.0, log_weights: Any = None) -> Inputs:
    """The inputs as JAX arrays of one dtype."""
    problem = checked_problem(problem, p)
    p, t = checked_shares("p", p, problem), real_array("t", t)
    if t.ndim:
        raise InputError(f"t has shape {t.shape}; it must be one number (jax.vmap runs many)")
    require("t", t, t > 0, "it must be positive")
    dtype = problem.means.dtype
    weights = jnp.zeros(_shape(problem), dtype) if log_weights is None else jnp.asarray(log_weights, dtype)
    inputs = Inputs(problem, jnp.asarray(p, dtype), jnp.asarray(t, dtype), per_way("log_weights", weights, problem))
    if not is_traced(problem, weights) and not (finite := np.isfinite(np.ravel(weights))).all():
        usable = finite | inputs.true_ways.masked
        require("log_weights", inputs.log_weights, usable, "every challenger's weight must be finite")
    return inputs


def plain_gaussian(problem: Problem) -> Problem:
    """The problem with any estimated variances taken as known, for what needs an exponential family."""
    if isinstance(problem.family, Student):
        return problem._replace(family=Gaussian._build(variance=problem.family.variance))
    return problem
