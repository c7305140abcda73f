"""Each design's posterior probability of being best, when the designs' k-th runs share their noise."""

import functools

import numpy as np
from scipy import special, stats

from aeajax.evidence.posterior import chances_in_draws
from aeajax.evidence.runs import Runs
from aeajax.theory.questions.best import OneLeader

_DRAWS = 2**13
_CELLS = 2**20  # run numbers x designs
_NEGLIGIBLE = 1e-9


@functools.lru_cache(maxsize=4)
def _points(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Fixed, evenly spread draws: one uniform variate, and normal ones."""
    points = stats.qmc.Sobol(dimensions + 1, seed=0).random(_DRAWS).clip(1e-10, 1 - 1e-10)
    return points[:, 0], special.ndtri(points[:, 1:])


@functools.lru_cache(maxsize=256)
def _student_factor(freedom: int, dimensions: int) -> np.ndarray:
    """What turns the normal draws into Student's. Interpolation spares thousands of quantiles."""
    z = np.linspace(-6.5, 6.5, 131)
    log_factors = 0.5 * np.log(freedom / special.chdtri(freedom, special.ndtr(z)))
    return np.exp(np.interp(special.ndtri(_points(dimensions)[0]), z, log_factors))


def _influence(runs: Runs, leader: int, design: int, longer: int, slope: float, width: int) -> np.ndarray:
    """What each run number adds to the error of the estimated lead, folded into `width` numbers."""
    d, scores = runs.differences(leader, design), runs.scores(longer)
    residuals, parts = d - slope * scores[: len(d)], np.zeros(len(scores) + len(d))
    for start, values, factor in ((0, residuals, 1), (len(d), scores, slope)):
        n = np.count_nonzero(~np.isnan(values))
        parts[start : start + len(values)] = np.nan_to_num(values - np.nanmean(values)) * factor / (n * (n - 1)) ** 0.5
    whole = np.bincount(np.r_[: len(d), : len(scores)], parts)
    folded = np.bincount(np.arange(len(whole)) % width, whole, width)
    return folded * np.linalg.norm(whole) / max(np.linalg.norm(folded), 1e-300)


def paired_probability_best(runs: Runs, leader: int, top: int = 1, presences: np.ndarray | None = None) -> np.ndarray:
    """Each design's probability of being among the best `top` [K]; NaN until all share two runs with the leader.
    With `presences`, each takes part only with that probability.

    The leader's leads are jointly Student, with the covariance that the shared runs show. With equal
    counts that is the posterior of multivariate normal runs under a flat prior.
    """
    own, shared = runs.moments, runs.against(anchor := OneLeader(np.asarray(leader)))
    if shared.count.min() < 2:
        return np.full(len(own.count), np.nan)
    lead, slope, from_shared, from_longer, _ = runs.contrast(anchor)
    freedom, spread = shared.count.astype(int) - 1, np.sqrt(from_shared + from_longer)
    unvaried = shared.squares == 0
    # The leader's own variance is 0, and the pooled one may be below a pair's, hence the factor.
    may_lead = special.stdtr(freedom, -lead / np.maximum(2 * spread, 1e-300)) > _NEGLIGIBLE
    alive = np.flatnonzero(may_lead | (top > 1) | (presences is not None and presences[leader] < 1 - _NEGLIGIBLE))
    width = min(int(runs.lengths.max()), max(256, _CELLS // len(alive)))
    factors = np.zeros((width + 1, len(alive)))
    for column, j in enumerate(alive.tolist()):
        if not unvaried[j]:
            longer = leader if own.count[leader] >= own.count[j] else j
            factors[1:, column] = _influence(runs, leader, j, longer, slope[j], width)
        elif lead[j] != 0:  # a rare event may be hidden, as in `contrast`
            factors[0, column] = spread[j]
    factors = np.asarray(np.linalg.qr(factors, mode="r"))
    normal = _points(len(factors))[1]

    def draws(columns: np.ndarray) -> np.ndarray:
        scales = np.array([_student_factor(nu, len(factors)) for nu in freedom[alive[columns]].tolist()])
        scores = (normal @ factors[:, columns]).T * scales - lead[alive[columns], None]
        if presences is None:
            return scores
        uniform = np.random.default_rng(columns[0]).random(scores.shape)
        return np.where(uniform < presences[alive[columns], None], scores, -np.inf)

    chances = np.zeros(len(lead))
    chances[alive] = chances_in_draws(draws, len(alive), top)
    return chances
