"""Tests of a pair that hold however often one looks.

Each gives log E for the hypothesis that the other design beats the anchor by `margin`. If it does
so by that much or more, E ever reaches x with probability at most 1/x (Ville's inequality). E grows
with the margin. Arrays are those of `theory.paired`, of JAX or of NumPy.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aeajax.theory.paired import Shared

Test = Callable[[Shared, Any], Any]
Priors = Sequence[tuple[float, float]]

# (weight, c) of half-normal priors with variance 1/c on the standardised difference. The first suits
# close designs; the second lets a handful of runs rule out a hopeless one.
_PRIORS = ((0.95, 8.0), (0.05, 0.02))
UNVARIED_RUNS = 20  # differences that have not varied count only from this many runs
# (weight, stake) of the bets on whole-number data; the weights sum to less than 1.
_BETS = [(3 / ((i + 3) * (i + 4)), 0.9 * 0.55**i) for i in range(24)]


def _log_mixture(xp: Any, weights: Sequence[Any], logs: Any) -> Any:
    stacked = logs + np.log(weights).astype(logs.dtype).reshape(-1, *[1] * (logs.ndim - 1))
    top = stacked.max(0)
    return top + xp.log(xp.exp(stacked - top[None]).sum(0))


def student(shared: Shared, margin: Any, priors: Priors = _PRIORS) -> Any:
    """For normal differences of any variance: the one-sided t mixture of Wang and Ramdas (arXiv 2310.03722).

    With D = d + margin, S = sum(D) > 0 and V = sum(D^2):

        E = 2 sqrt(c / (n + c)) [((n + c) V / ((n + c) V - S^2))^(n/2) - 1]
    """
    xp = shared.count.__array_namespace__()
    n, mean = xp.maximum(shared.count, 1), shared.difference + margin
    counts = (mean > 0) & ((shared.squares > 0) | (n >= UNVARIED_RUNS))
    noise = (xp.sqrt(shared.squares / n) / xp.where(counts, mean, 1)) ** 2
    powers = [xp.maximum(n / 2 * xp.log1p(n / ((n + c) * noise + c)), 1e-30) for _, c in priors]
    top = functools.reduce(xp.maximum, powers)  # the mixture takes one logarithm, as those cost a step most
    terms = zip(priors, powers, strict=True)
    mixture = sum(w * xp.sqrt(4 * c / (n + c)) * -xp.expm1(-power) * xp.exp(power - top) for (w, c), power in terms)
    return xp.where(counts, top + xp.log(mixture), -xp.inf)


def student_radius(count: Any, squares: Any, log_e: Any, priors: Priors) -> Any:
    """A mean of D from which `student` reaches this log E, as one of its terms alone does."""
    xp = count.__array_namespace__()
    n, noise = xp.maximum(count, 1), 0.0
    for weight, c in priors:
        power = xp.logaddexp(0, log_e - xp.log(weight * xp.sqrt(4 * c / (n + c))))
        noise = xp.maximum(noise, (n / xp.expm1(xp.minimum(2 * power / n, 80)) - c) / (n + c))
    counts = (noise > 0) & ((squares > 0) | (n >= UNVARIED_RUNS))
    return xp.where(counts, xp.sqrt(squares / n) / xp.sqrt(xp.where(counts, noise, 1)), xp.inf)


def exact(shared: Shared, margin: Any) -> Any:
    """For an output with no noise, of which one run is the mean."""
    xp = shared.count.__array_namespace__()
    return xp.where((shared.count > 0) & (shared.difference + margin >= 0), xp.inf, -xp.inf).astype(shared.count.dtype)


def never(shared: Shared, margin: Any) -> Any:
    """The test that rejects nothing."""
    return 0 * shared.count - math.inf


def _bets(xp: Any, like: Any) -> tuple[Any, Callable[[Any], Any]]:
    """The stakes along a new first axis, and the mixture over it."""
    weights, stakes = zip(*_BETS, strict=True)
    return xp.asarray(stakes, like.dtype).reshape(-1, *[1] * like.ndim), lambda logs: _log_mixture(xp, weights, logs)


def bernoulli(shared: Shared, margin: Any) -> Any:
    """For runs of 0 or 1, however they depend within a pair: a mixture over stakes f of

    E = prod_k (1 - f + f (1 + d_k) / (1 - margin))
    """
    xp, n = shared.count.__array_namespace__(), shared.count
    total, unequal = n * shared.difference, shared.squares + n * shared.difference**2
    wins, losses = xp.maximum(unequal + total, 0)[None] / 2, xp.maximum(unequal - total, 0)[None] / 2
    f, mixture = _bets(xp, n)
    odds = (1 / xp.where(margin + 0 * n < 1, 1 - margin, 1))[None]
    logs = losses * xp.log1p(-f) + (n[None] - wins - losses) * xp.log1p(f * (odds - 1))
    return xp.where(margin < 1, mixture(logs + wins * xp.log1p(f * (2 * odds - 1))), xp.inf)


def _poisson_logs(shared: Shared, margin: Any) -> tuple[Any, Callable[[Any], Any]]:
    xp, n = shared.count.__array_namespace__(), shared.count
    both, lead = n * abs(2 * shared.anchor - shared.difference), n * shared.difference
    f, mixture = _bets(xp, n)
    up, down = ((both + lead) / 2)[None], ((both - lead) / 2)[None]
    return up * xp.log1p(f) + down * xp.log1p(-f) + f * (n * margin)[None], mixture


def poisson(shared: Shared, margin: Any) -> Any:
    """For independent Poisson runs with totals X_b and X_j: a mixture over stakes f of

        E = (1 + f)^X_b (1 - f)^X_j exp(n f margin)

    As E (1 + f)^X = exp(f mean), the two means enter through their difference alone.
    """
    logs, mixture = _poisson_logs(shared, margin)
    return mixture(logs)


def dependent_poisson(shared: Shared, margin: Any) -> Any:
    """For Poisson runs that share their noise: the root of each bet, by Cauchy and Schwarz."""
    logs, mixture = _poisson_logs(shared, margin)
    return mixture(logs / 2)


@dataclasses.dataclass(frozen=True)
class Bounded:
    """For any runs in a range of this width. With x = (d + margin) / (width - margin), which is at least -1, the bet
    prod_k (1 + f x_k) is bounded below by the inequality of Fan, Grama and Liu (2015), which needs only sums:

        log(1 + f x) >= f x + (log(1 - f) + f) x^2

    The bet grows with the margin, so where the bound would fall again, its peak stands.
    """

    width: float

    def __call__(self, shared: Shared, margin: Any) -> Any:
        xp, n = shared.count.__array_namespace__(), shared.count
        f, mixture = _bets(xp, n)
        cost, is_open = -xp.log1p(-f) - f, margin < self.width
        lead, spread = shared.difference / self.width, (xp.sqrt(shared.squares) / self.width) ** 2
        peak = (1 + f / (2 * cost)) * (n * (1 + lead) / xp.maximum(spread + n * (1 + lead) ** 2, 1e-30))[None]
        odds = xp.minimum((1 / xp.where(is_open, 1 - margin / self.width + 0 * n, 1))[None], peak)
        x = (1 + lead)[None] * odds - 1
        return xp.where(is_open, mixture(n[None] * x * (f - cost * x) - cost * odds**2 * spread[None]), xp.inf)
