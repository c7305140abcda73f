"""Estimates of a probability from counts or from weights, their intervals, and tests between them."""

import statistics
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

LEVEL = 0.05
_Z = statistics.NormalDist().inv_cdf(1 - LEVEL / 2)
# A small sample that happens to look precise tends to be one that is too low.
LEAST_TILTED, _LEAST_EFFECTIVE = 2048, 100


def wilson_interval(errors: ArrayLike, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The 95% Wilson score interval. SciPy's takes one count at a time; a curve has many."""
    count = np.asarray(errors, float)
    centre = count + _Z**2 / 2
    radius = _Z * np.sqrt(count * (1 - count / trials) + _Z**2 / 4)
    low, high = (centre - radius) / (trials + _Z**2), (centre + radius) / (trials + _Z**2)
    return np.where(count == 0, 0.0, low), np.where(count == trials, 1.0, high)


class Sums(NamedTuple):
    """The weights of the errors in `trials` replications, in units of the largest: a count has weights of 1."""

    trials: int
    total: np.ndarray
    squares: np.ndarray
    log_unit: np.ndarray  # with no error, the largest weight possible

    @property
    def mean(self) -> np.ndarray:
        return self.total * np.exp(self.log_unit) / self.trials

    @property
    def effective(self) -> np.ndarray:
        """The number of equal weights that would be as informative."""
        return self.total**2 / (self.squares + (self.squares == 0).astype(self.squares.dtype))

    @property
    def is_trusted(self) -> Any:
        """Whether weights are many enough, and even enough, for their interval to hold."""
        return (self.effective >= _LEAST_EFFECTIVE) & (self.trials >= LEAST_TILTED)

    @property
    def dominated(self) -> np.ndarray:
        """Whether one weight is over a tenth of the total."""
        return self.total < 10

    def last(self) -> "Sums":
        """Those at the last checkpoint."""
        return Sums(self.trials, self.total[-1], self.squares[-1], self.log_unit[-1])

    def gamma(self, extra: int) -> tuple[np.ndarray, np.ndarray]:
        """The shape and scale of the gamma law with the total's mean and variance, after `extra` more
        errors of the largest weight."""
        total = np.maximum(self.total + extra, 1e-100)
        variance = np.maximum(self.squares - self.total**2 / self.trials + extra, 1e-12 * total)
        return total**2 / variance, variance / total

    def in_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The 95% interval of the total, by the gamma method of Fay and Feuer. Unlike a normal one it
        leans upwards, where the mass of an error that has not been seen yet would lie."""
        from scipy.special import gammaincinv

        (low, low_scale), (high, high_scale) = self.gamma(0), self.gamma(1)
        return gammaincinv(low, LEVEL / 2) * low_scale, gammaincinv(high, 1 - LEVEL / 2) * high_scale

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """That of the mean. If it underflows, the upper end is still above 0."""
        low, high = (end * np.exp(self.log_unit) / self.trials for end in self.in_units())
        return low, np.maximum(high, 1e-300)


def relative_width(estimate: ArrayLike, low: ArrayLike, high: ArrayLike) -> np.ndarray:
    """The longer arm of an interval, as a fraction of the estimate; infinite at 0."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.subtract(high, estimate), np.subtract(estimate, low)) / estimate


def replications_to_count(probability: float, precision: float) -> float:
    """The replications with which counting gives a 95% interval of this relative half-width."""
    return _Z**2 * (1 - probability) / probability / precision**2 if probability > 0 else np.inf


def fisher_less(errors: int, trials: int, other_errors: int, other_trials: int) -> float:
    """The p-value of Fisher's exact test that the first error probability is the smaller."""
    from scipy import stats  # slow to import, and a single policy does not need it

    counts = [[errors, trials - errors], [other_errors, other_trials - other_errors]]
    return float(stats.fisher_exact(counts, alternative="less").pvalue)


def paired_less(erred: np.ndarray, other_erred: np.ndarray) -> float:
    """The p-value of McNemar's exact test that the first errs less, on the replications that both have."""
    from scipy.special import bdtr

    shared = min(len(erred), len(other_erred))
    differ = erred[:shared] != other_erred[:shared]
    return float(bdtr(np.count_nonzero(erred[:shared] & differ), np.count_nonzero(differ), 0.5))


def gamma_less(one: Sums, other: Sums) -> float:
    """The p-value that the first mean is the smaller: the chance that the law behind its upper limit
    exceeds that behind the other's lower one. For rare counts this is the exact conditional test."""
    from scipy.special import betainc, expit

    (shape, scale), (other_shape, other_scale) = one.gamma(1), other.gamma(0)
    log_ratio = np.log(scale / other_scale * other.trials / one.trials) + one.log_unit - other.log_unit
    return float(betainc(other_shape, shape, expit(log_ratio))) if other.total > 0 else 1.0


def holm(p_values: ArrayLike) -> np.ndarray:
    """Holm's step-down adjustment, in the order given."""
    p = np.asarray(p_values, float)
    order = np.argsort(p)
    adjusted = np.empty_like(p)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))
    return adjusted


def within(losses: Any, delta: float) -> Any:
    """Which outcomes are good: those that lose at most `delta`."""
    return losses <= delta * (1 + 1e-9)  # 1.1 - 1.0 is within 0.1


def wrong(losses: Any, delta: float = 0.0) -> Any:
    """1 for each outcome that is not good, and 0 for the others."""
    return (~within(losses, delta)).astype(float)
