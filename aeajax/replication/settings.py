"""The settings of a comparison as plain data, which decide whether two runs may be added up."""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from aeajax._checks import InputError
from aeajax.families.gaussian import estimates_variance
from aeajax.families.named import describe_family
from aeajax.problem import Problem
from aeajax.replication.digests import source_digests
from aeajax.replication.experiment import Experiment


def stream_root(seed: int, policy: str | None) -> np.ndarray:
    """The two words from which a policy's replications fork; None is the root that all share."""
    return np.frombuffer(hashlib.sha256(f"{seed}/{policy or ''}".encode()).digest()[:8], "<u4")


def describe(experiment: Experiment) -> dict[str, Any]:
    """The problem and its source of observations."""
    problem, goal = experiment.problem, experiment.goal
    optional = {"correlation": experiment.correlation, "shared_noise": experiment.shared_noise or None}
    optional["batch"] = experiment.batch and str(experiment.batch)
    optional["top"] = problem.top if problem.top > 1 else None
    optional |= goal._asdict() if goal else {}
    return (
        describe_family(problem.family)
        | {key: value for key, value in optional.items() if value is not None}
        | {
            "means": problem.means.tolist(),
            "minimize": problem.minimize,
            "budget": int(experiment.checkpoints[-1]),
            "hide_variances": experiment.hide_variances,
            "dtype": problem.means.dtype.name,
            "user_code": source_digests(experiment),
        }
    )


def in_precision(problem: Problem, dtype: Any, budget: int) -> Problem:
    """The problem in float64 or float32, unless float32 would lose counts, totals or gaps."""
    name = getattr(dtype, "__name__", str(dtype))
    if name not in ("float64", "float32"):
        raise InputError(f"dtype is {dtype!r}; it must be 'float64' or 'float32'")
    converted = jax.tree.map(lambda leaf: np.asarray(leaf, name), problem)
    if name == "float64":
        return converted
    eps, largest = float(np.finfo(np.float32).eps), np.abs(problem.means).max()
    family = jax.tree.map(np.float64, problem.family).at(jnp.asarray(problem.means, float))
    means = np.asarray(problem.means, float)
    deviation = np.ptp(means) if estimates_variance(family) else np.sqrt(family.variance_of(means).min())  # type: ignore[arg-type]
    if budget * eps > 2:
        reason = f"counts above {2 / eps:,.0f} lose precision, and the budget is {budget:,}"
    elif np.any(family.lattice_at(np.arange(len(means)))) and budget * largest * eps > 0.25:
        reason = f"a design's total may reach {budget * largest:.3g}, which it cannot hold exactly"
    elif budget * largest * eps > deviation:
        reason = f"late runs would be rounded out of a mean near {largest:g} after {budget:,} runs"
    elif len(np.unique(converted.means)) < len(np.unique(problem.means)):
        reason = "it cannot tell some of the means apart"
    else:
        return converted
    raise InputError(f"float32 is refused: {reason}; use float64")
