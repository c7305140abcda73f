"""Checks the theory's inputs: by an error where values are known, by NaN where they are traced."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.pytree import cast, is_traced, real_array, require
from aeajax.families.gaussian import Gaussian, Student, estimates_variance
from aeajax.problem import Problem, check_problem, regrets, scores
from aeajax.theory.pairs import Pairs, leader_against_each


class Inputs(NamedTuple):
    """A problem with shares or counts `p` [K], the inverse temperature `t` and `log_weights` [m K]."""

    problem: Problem
    p: Array
    t: Array
    log_weights: Array

    @property
    def valid(self) -> Array:
        weighted = jnp.isfinite(self.log_weights) | jnp.tile(regrets(self.problem) == 0, self.problem.top)
        shares = jnp.tile((self.p >= 0) & jnp.isfinite(self.p), self.problem.top)
        return is_valid(self.problem) & all_positive(self.t) & jnp.all(weighted & shares)


def _pair_shape(problem: Problem) -> tuple[int, ...]:
    return problem.means.shape if problem.top == 1 else (problem.top, len(problem.means))


def shaped(inputs: Inputs, values: Array) -> Array:
    """Values of the pairs as users get them: [K], or [m, K] for the best m."""
    return values.reshape(_pair_shape(inputs.problem))


def is_valid(problem: Problem) -> Array:
    """Whether the means are in range and exactly m are best."""
    return jnp.all(problem.family.admits(problem.means)) & (jnp.count_nonzero(regrets(problem) == 0) == problem.top)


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
    if estimates_variance((problem := check_problem(problem)).family):
        raise InputError("the theory needs known variances: use Gaussian(variance), not Gaussian()")
    floats = (other for other in others if jnp.issubdtype(getattr(other, "dtype", int), jnp.floating))
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(problem.means, *floats)
    if not is_traced(problem.means):
        values, top = scores(problem._replace(means=np.asarray(problem.means, dtype))), problem.top
        i, j = np.argsort(-values, kind="stable")[top - 1 : top + 1]
        if values[i] == values[j]:
            rounded = "" if problem.means[i] == problem.means[j] else f" in {dtype} (enable jax_enable_x64)"
            place, need = ("for best", "a single best") if top == 1 else (f"across the boundary of top={top}", "a gap")
            raise InputError(f"designs {i} and {j} are tied {place}{rounded}; the theory needs {need}")
    return cast(problem, dtype)


def per_design(name: str, values: Any, problem: Problem) -> Any:
    """One number for each design."""
    if np.shape(values) != problem.means.shape:
        raise InputError(
            f"{name} has shape {np.shape(values)}; it needs one value for each of {len(problem.means)} designs"
        )
    return values


def per_pair(name: str, values: Any, problem: Problem) -> Any:
    """One number for each pair, given in the shape of `rates`, on one axis."""
    if problem.top > 1 and np.shape(values) != _pair_shape(problem):
        raise InputError(f"{name} has shape {np.shape(values)}; with top={problem.top} it needs {_pair_shape(problem)}")
    return per_design(name, values, problem) if problem.top == 1 else values.reshape(-1)


def checked_shares(name: str, p: Any, problem: Problem) -> Any:
    """Shares or counts [K]."""
    p = per_design(name, real_array(name, p), problem)
    require(name, p, p >= 0, "shares cannot be negative")
    return p


def checked_costs(costs: Any, problem: Problem) -> Array:
    """The cost of one run of each design [K], by default 1, in the dtype of a checked problem."""
    if costs is None:
        return jnp.ones_like(problem.means)
    costs = per_design("costs", real_array("costs", costs), problem)
    require("costs", costs, costs > 0, "a run's cost must be positive")
    return jnp.asarray(costs, problem.means.dtype)


def checked_inputs(problem: Problem, p: Any, t: Any = 1.0, log_weights: Any = None) -> Inputs:
    """The inputs as JAX arrays of one dtype."""
    problem = checked_problem(problem, p)
    p, t = checked_shares("p", p, problem), real_array("t", t)
    if t.ndim:
        raise InputError(f"t has shape {t.shape}; it must be one number (jax.vmap runs many)")
    require("t", t, t > 0, "it must be positive")
    dtype = problem.means.dtype
    weights = jnp.zeros(_pair_shape(problem), dtype) if log_weights is None else jnp.asarray(log_weights, dtype)
    weights = per_pair("log_weights", weights, problem)
    if not is_traced(problem, weights):
        usable = np.isfinite(weights) | np.tile(regrets(jax.device_get(problem)) == 0, problem.top)
        require("log_weights", weights, usable, "every challenger's weight must be finite")
    return Inputs(problem, jnp.asarray(p, dtype), jnp.asarray(t, dtype), weights)


def true_pairs(problem: Problem, p: Array) -> Pairs:
    """The best design of a checked problem against each. Each of the best m meets itself in place of the rest."""
    pairs = leader_against_each(problem._replace(family=problem.family.at(problem.means)), p)
    if problem.top == 1:
        return pairs
    designs = jax.tree.map(functools.partial(jnp.where, pairs.leads), pairs.leader, pairs.designs)
    return dataclasses.replace(pairs, designs=designs)


def plain_gaussian(problem: Problem) -> Problem:
    """The problem with any estimated variances taken as known, for what needs an exponential family."""
    if isinstance(problem.family, Student):
        return problem._replace(family=Gaussian._build(variance=problem.family.variance))
    return problem
