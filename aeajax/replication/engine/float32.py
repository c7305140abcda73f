"""Where float32 would lose counts, totals, gaps or squares."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.pytree import cast, is_traced
from aeajax.families.gaussian import estimates_variance
from aeajax.problem import Problem, outputs_of
from aeajax.theory.inputs import is_in_range

_EPS = float(np.finfo(np.float32).eps)
_WIDEST = 1e15  # of a spread, or its inverse: a square times a count must stay in range


@jax.jit
def _losses(problem: Problem, budget: float) -> tuple[Array, Array, Array]:
    """Whether a whole-number total would be rounded, whether a late run would, and whether squares are out of range."""
    means, family = problem.means, problem.family.at(problem.means)
    rounding = budget * _EPS * jnp.abs(means).max()
    deviations = jnp.ptp(means) if estimates_variance(family) else jnp.sqrt(family.variance_of(means))
    deviation, spread = deviations.min(), jnp.maximum(deviations.max(), jnp.ptp(means))
    is_extreme = (spread > _WIDEST) | (spread > 0) & (spread < 1 / _WIDEST)
    has_whole_runs = jnp.any(family.lattice_at(jnp.arange(len(means))))
    return has_whole_runs & (rounding > 0.25), (rounding > deviation) & (deviation > 0), is_extreme


def suits_float32(problem: Problem, budget: Any, remedy: str) -> Any:
    """Raise if it does not. For a traced problem, which cannot raise, return whether it does."""
    return functools.reduce(operator.and_, (_suits(output, budget, remedy) for output in outputs_of(problem)))


def is_usable(problem: Problem, budget: Any) -> Array:
    """Whether a traced problem is in range, and suits its dtype."""
    return is_in_range(problem) & (problem.means.dtype == np.float64 or suits_float32(problem, budget, ""))


def _suits(problem: Problem, budget: Any, remedy: str) -> Any:
    if not is_traced(budget) and budget * _EPS > 2:
        reason = f"counts above {2 / _EPS:,.0f} lose precision, and the budget is {budget:,}"
    elif is_traced(problem):
        losses = _losses(jax.lax.stop_gradient(cast(problem, np.float32)), jnp.asarray(budget, np.float32))
        return ~jnp.stack(losses).any()
    else:
        with jax.core.eval_context():  # a constant problem may be used inside jit
            totals, late_runs, squares = map(bool, _losses(problem, float(budget)))
        means = np.asarray(problem.means)
        if totals:
            reason = f"a design's total may reach {budget * abs(means).max():.3g}, which it cannot hold exactly"
        elif late_runs:
            reason = f"late runs would be rounded out of a mean near {abs(means).max():g} after {budget:,} runs"
        elif squares:
            reason = f"it cannot hold the squares of runs whose spread is below {1 / _WIDEST:g} or above {_WIDEST:g}"
        elif len(np.unique(means.astype(np.float32))) < len(np.unique(means)):
            reason = "it cannot tell some of the means apart"
        else:
            return True
    raise InputError(f"float32 is refused: {reason}; {remedy}")


def in_precision(problem: Problem, dtype: Any, budget: int) -> Problem:
    """The problem in float64, or in float32 if that suits it."""
    name = getattr(dtype, "__name__", str(dtype))
    if name not in ("float64", "float32"):
        raise InputError(f"dtype is {dtype!r}; it must be 'float64' or 'float32'")
    if name == "float32":
        suits_float32(in_precision(problem, "float64", budget), budget, "use float64")
    return jax.tree.map(lambda leaf: np.asarray(leaf, name), problem)


def as_jax_has_it(problem: Problem, budget: int) -> tuple[Problem, Any]:
    """The problem in the dtype that JAX gives its means, and whether that suits it."""
    dtype = jnp.result_type(problem.means)
    remedy = 'call jax.config.update("jax_enable_x64", True) first, and give the means in float64'
    return cast(problem, dtype), dtype == np.float64 or suits_float32(problem, budget, remedy)
