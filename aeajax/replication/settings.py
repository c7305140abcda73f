"""The settings of a comparison as plain data, which decide whether two runs may be added up."""

import hashlib
from typing import Any

import numpy as np

from aeajax.families.named import describe_family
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
        }
    )
