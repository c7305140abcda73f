"""The limit: `aea` and `aea-margin` on Gaussian problems, vectorised by hand in Numba.

A step is four passes over the designs. Their inner loops run over the lanes, which are replications, and are written so
that LLVM vectorises them. They know no ties, floors or temperatures.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

import aeajax
from experiments.benchmark.numba_loops import N0, OPTIONS, errors_of, inline, on_all_cores

POLICIES, LANES = ("aea", "aea-margin"), 64
# Where a design's rows begin, and those that all designs share. Fixed offsets tell LLVM that they do not overlap.
MEAN, COUNT, INVERSE, ERROR, EXPONENT, SHARE, DEFICIT, STRIDE = (row * LANES for row in range(8))
TOP, LEADER, ITS_ERROR, ITS_INVERSE, ROOTS, LEAST, TOTAL, TO_LEADER, CHOSEN, SHARED = (row * LANES for row in range(10))


@inline
def _exp(x):
    """exp(x) for x up to 0, in arithmetic that vectorises. Below -700 it is exp(-700)."""
    x = max(x, -700.0)
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * math.log(2)
    s = r * r
    even, odd = 1 + s * (5 / 44 + s * (1 / 792 + s / 665280)), r * (1 / 2 + s * (1 / 66 + s / 15840))
    power = np.int64(np.float64(k + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)
    return power * (even + odd) / (even - odd)


def _step(margin: bool) -> Callable[..., None]:
    @numba.njit(**OPTIONS)
    def step(designs, shared):
        """Leave each lane's next design in CHOSEN."""
        shared[TOP : TOP + LANES], shared[LEAST : LEAST + LANES], shared[TOTAL:CHOSEN] = -np.inf, np.inf, 0
        for j in range(len(designs)):
            for r in range(LANES):
                shared[LEADER + r] = j if designs[j, MEAN + r] > shared[TOP + r] else shared[LEADER + r]
                shared[TOP + r] = max(shared[TOP + r], designs[j, MEAN + r])
        for r in range(LANES):
            b = np.uint32(shared[LEADER + r])
            shared[ITS_ERROR + r], shared[ITS_INVERSE + r] = designs[b, ERROR + r], designs[b, INVERSE + r]
        for j in range(len(designs)):
            for r in range(LANES):
                of_b, of_j, gap = shared[ITS_ERROR + r], designs[j, ERROR + r], shared[TOP + r] - designs[j, MEAN + r]
                inverse = 1 / (of_b * of_b + of_j * of_j)
                if margin:
                    discount = 1.5 * (shared[ROOTS + r] / len(designs)) ** 2
                    fewer = max(designs[j, INVERSE + r], shared[ITS_INVERSE + r])
                    exponent = (gap + min(of_b, of_j)) ** 2 * inverse - discount * fewer
                else:
                    exponent = 0.5 * gap * gap * inverse
                designs[j, EXPONENT + r] = exponent = 1e300 if shared[LEADER + r] == j else exponent
                designs[j, SHARE + r], shared[LEAST + r] = of_b * of_b * inverse, min(shared[LEAST + r], exponent)
        for j in range(len(designs)):
            for r in range(LANES):
                exponent = designs[j, EXPONENT + r]
                weight = _exp(shared[LEAST + r] - exponent) * (1 if margin else math.sqrt(exponent))
                weight = 0.0 if shared[LEADER + r] == j else weight
                shared[TOTAL + r] += weight
                shared[TO_LEADER + r] += weight * designs[j, SHARE + r]
                designs[j, SHARE + r] = weight * (1 - designs[j, SHARE + r])
        for r in range(LANES):
            shared[TOP + r], shared[TOTAL + r] = -np.inf, 1 / shared[TOTAL + r]
        for j in range(len(designs)):
            for r in range(LANES):
                to_leader, to_rival = shared[TO_LEADER + r], designs[j, SHARE + r]
                share = to_leader if shared[LEADER + r] == j else to_rival
                if margin:
                    urgency = share * designs[j, INVERSE + r]
                else:
                    designs[j, DEFICIT + r] = urgency = designs[j, DEFICIT + r] + share * shared[TOTAL + r]
                shared[CHOSEN + r] = j if urgency > shared[TOP + r] else shared[CHOSEN + r]
                shared[TOP + r] = max(shared[TOP + r], urgency)

    return step


@functools.cache
def _loop(policy: str) -> Callable[..., int]:
    step = _step(margin=policy == "aea-margin")

    @numba.njit(**OPTIONS)
    def replications(means, variances, budget, count, rng, _fraction):
        size, errors, deviations = len(means), 0, np.sqrt(variances)
        for _ in range(count // LANES):
            designs, shared = np.zeros((size, STRIDE)), np.zeros(SHARED)
            for t in range(budget):
                if t < N0 * size:
                    shared[CHOSEN:] = t % size
                else:
                    step(designs, shared)
                for r in range(LANES):
                    i = np.uint32(shared[CHOSEN + r])
                    runs = designs[i, COUNT + r] + 1
                    inverse, root = 1 / runs, math.sqrt(runs)
                    run = means[i] + deviations[i] * rng.standard_normal()
                    designs[i, MEAN + r] += (run - designs[i, MEAN + r]) * inverse
                    designs[i, COUNT + r], designs[i, INVERSE + r] = runs, inverse
                    designs[i, ERROR + r] = deviations[i] * root * inverse
                    designs[i, DEFICIT + r] -= t >= N0 * size
                    shared[ROOTS + r] += root - math.sqrt(runs - 1)
            for r in range(LANES):
                errors += np.argmax(designs[:, MEAN + r]) != np.argmax(means)
        return errors

    return on_all_cores(replications)


def count_errors(problem: aeajax.Problem, policy: str, budget: int, replications: int, seed: int) -> int:
    """The wrong selections of one of the `POLICIES`."""
    assert replications % (LANES * numba.get_num_threads()) == 0
    return errors_of(_loop(policy), problem, budget, replications, seed)
