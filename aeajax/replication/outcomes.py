"""What a replication's selection amounts to, as one whole number, and what each such outcome loses.

For the single best, the outcome is the design selected. A set of m loses the lead of the best design left out
over the worst one chosen, so its outcome is the pair of their true ranks. Result folders rely on this numbering.
"""

from typing import Any

import numpy as np

from aeajax.problem import Problem, regrets, scores


def outcomes(problem: Problem, selected: np.ndarray) -> np.ndarray:
    """The outcomes [C, R] of selections [C, R], or [C, m, R]."""
    if (top := problem.top) == 1:
        return selected
    ranks = np.sort(np.argsort(np.argsort(-scores(problem), kind="stable")).take(selected, mode="clip"), axis=1)
    left_out = (ranks[:, :-1] == np.arange(top - 1)[:, None]).sum(1)
    return left_out * (len(problem.means) - top + 1) + ranks[:, -1] - (top - 1)


def losses(problem: Problem) -> np.ndarray:
    """The loss of each outcome; 0 for a right one."""
    if (top := problem.top) == 1:
        return regrets(problem)
    ranked = -np.sort(-scores(problem))
    return (ranked[:top, None] - ranked[None, top - 1 :]).ravel()


def within(losses: Any, delta: float) -> Any:
    """Which outcomes are good: those that lose at most `delta`."""
    return losses <= delta * (1 + 1e-9)  # 1.1 - 1.0 is within 0.1


def wrong(losses: Any, delta: float = 0.0) -> Any:
    """1 for each outcome that is not good, and 0 for the others."""
    return (~within(losses, delta)).astype(float)
