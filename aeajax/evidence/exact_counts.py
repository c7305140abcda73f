"""Exact bounds on a difference of two chances or two rates, for runs that were fixed beforehand.

They are the melded limits of Fay, Proschan and Brittain (2015), and for pairs of Fay and Lumbard (2021): each side's
exact confidence limit is read as a random variable, and the bound is a quantile of their difference. It is above 0
exactly when Fisher's test, the conditional test of two Poisson counts, or McNemar's exact test rejects.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

_SCORES = np.linspace(-7.5, 7.5, 61)[:, None]
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_NONE = 1e-12  # as a shape, it puts a beta or gamma law at the end of its range


class Counts(NamedTuple):
    """The events in some runs. For a chance there is at most one in a run, and otherwise they are Poisson."""

    events: np.ndarray
    runs: np.ndarray
    is_chance: bool

    def limit(self, is_upper: bool) -> "stats.rv_continuous":
        """The law whose quantiles are the exact lower or upper confidence limits of the mean."""
        shape = np.maximum(self.events + is_upper, _NONE)
        if self.is_chance:
            return stats.beta(shape, np.maximum(self.runs - self.events + (not is_upper), _NONE))
        return stats.gamma(shape, scale=1 / self.runs)


def _quantile(cdf: Callable[[np.ndarray], np.ndarray], alpha: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The point between `low` and `high` at which a distribution function reaches alpha, erring low."""
    for _ in range(30):
        is_below = cdf(middle := (low + high) / 2) <= alpha
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def _nodes(law: "stats.rv_continuous") -> np.ndarray:
    """Quantiles over which the `_WEIGHTS` give a mean."""
    return law.ppf(special.ndtr(_SCORES))


def _agreeing(bound: np.ndarray, rejects: np.ndarray) -> np.ndarray:
    """The bound, on the side of 0 that the exact test decides, which quadrature could miss by a hair."""
    return np.where(rejects, np.maximum(bound, 1e-12), np.minimum(bound, 0))


def p_value(more: Counts, fewer: Counts) -> np.ndarray:
    """The exact one-sided test that the first has the larger mean."""
    total, runs = more.events + fewer.events, more.runs + fewer.runs
    if more.is_chance:
        return stats.hypergeom.sf(more.events - 1, runs, more.runs, total)
    return stats.binom.sf(more.events - 1, total, more.runs / runs)


def least_excess(more: Counts, fewer: Counts, alpha: float) -> np.ndarray:
    """A lower bound on the first mean less the second, from independent runs."""
    ours, theirs = more.limit(False), fewer.limit(True)
    at_ours, at_theirs, is_narrower = _nodes(ours), _nodes(theirs), ours.var() < theirs.var()

    def cdf(excess: np.ndarray) -> np.ndarray:  # a mean over the narrower law, so that what is summed is smooth
        return (_WEIGHTS * np.where(is_narrower, theirs.sf(at_ours - excess), ours.cdf(at_theirs + excess))).sum(0)

    low, high = ours.ppf(alpha / 2) - theirs.isf(alpha / 2), ours.median() - theirs.median()
    return _agreeing(_quantile(cdf, alpha, low, high), p_value(more, fewer) <= alpha)


def least_dependent_excess(more: Counts, fewer: Counts, alpha: float) -> np.ndarray:
    """A lower bound on the first mean less the second, however their runs depend on each other."""
    return more.limit(False).ppf(alpha / 2) - fewer.limit(True).isf(alpha / 2)


def paired_p_value(wins: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """McNemar's exact one-sided test that wins are likelier than losses."""
    return stats.binom.sf(wins - 1, wins + losses, 0.5)


def least_paired_excess(wins: np.ndarray, losses: np.ndarray, runs: np.ndarray, alpha: float) -> np.ndarray:
    """A lower bound on the chance of a win less that of a loss, in pairs of runs of 0 or 1."""
    rejects, share = paired_p_value(wins, losses) <= alpha, Counts(wins, wins + losses, True).limit(False)
    unequal = np.where(rejects, *(_nodes(Counts(wins + losses, runs, True).limit(end)) for end in (False, True)))

    def cdf(excess: np.ndarray) -> np.ndarray:
        return (_WEIGHTS * share.cdf((excess / np.maximum(unequal, 1e-300) + 1) / 2)).sum(0)

    bound = _quantile(cdf, alpha, -np.ones_like(runs), np.ones_like(runs))
    never_won = -Counts(losses, runs, True).limit(True).isf(alpha)  # the share is 0, so nothing is left to smooth
    return _agreeing(np.where(wins == 0, never_won, bound), rejects)
