"""Each design's posterior probability of being best, or among the best m."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from scipy import special

from aeajax._numerics.platforms import jit_soon
from aeajax._numerics.settings import on_host
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance, sample_variances
from aeajax.families.known import Known

_LEVELS = special.ndtr(np.linspace(-6, 6, 61))[:, None]
_CONTENDERS = 12
_MAX_CELLS = 2_000_000  # grid points x designs
_MOST_DRAWS, _DRAWN_CELLS = 2**15, 2**22

_sample_variances = jit_soon(sample_variances)


class _Student:
    """What is needed of `scipy.stats.t`, which takes longer to import than a small study takes to run."""

    @staticmethod
    def cdf(x: Any, df: Any, loc: Any, scale: Any) -> Any:
        return special.stdtr(df, (x - loc) / scale)

    @staticmethod
    def sf(x: Any, df: Any, loc: Any, scale: Any) -> Any:
        return special.stdtr(df, (loc - x) / scale)

    @staticmethod
    def ppf(level: Any, df: Any, loc: Any, scale: Any) -> Any:
        return loc + scale * special.stdtrit(df, level)

    @staticmethod
    def rvs(**arguments: Any) -> Any:
        return scipy.stats.t.rvs(**arguments)


def _posterior(
    family: Family, counts: np.ndarray, means: np.ndarray, squares: np.ndarray
) -> tuple[Any, dict[str, Any]]:
    """A SciPy law of the means, and its parameters. Unlike the priors that the paper fixes for
    Thompson sampling, those for continuous data here are free of the data's scale."""
    totals = counts * means
    if family.name == "bernoulli":
        return scipy.stats.beta, {"a": 1 + totals, "b": 1 + counts - totals}
    if family.name == "poisson":
        return scipy.stats.gamma, {"a": 1 + totals, "scale": 1 / (1 + counts)}
    if family.name == "exponential":
        return scipy.stats.invgamma, {"a": counts, "scale": totals}
    centred = means - np.median(means)
    if not estimates_variance(family):
        variances = np.asarray(family.variance_of(jnp.asarray(means)))
        return scipy.stats.norm, {"loc": centred, "scale": np.sqrt(variances / counts)}
    variances = np.asarray(_sample_variances(counts, means, squares))
    return _Student, {"df": counts - 1, "loc": centred, "scale": np.sqrt(variances / counts)}


class Posterior:
    """The posterior of each design's mean of one output. Its figures are NaN until every design has enough runs."""

    def __init__(self, family: Family, counts: np.ndarray, means: np.ndarray, squares: np.ndarray) -> None:
        self._means, self._law = means, None
        if counts.min() < 1 + estimates_variance(family):
            self._means = np.full(len(counts), np.nan)
        elif not isinstance(family, Known):
            with on_host():
                self._law, self._parameters = _posterior(family, counts, means, squares)
            self._origin = np.median(means) * ("loc" in self._parameters)

    def quantiles(self, levels: Any) -> np.ndarray:
        """[levels, K]"""
        levels = np.reshape(levels, (-1, 1))
        return self._origin + self._law.ppf(levels, **self._parameters) if self._law else self._means + 0 * levels

    def between(self, low: float, high: float) -> np.ndarray:
        """The probability that each mean lies in this range."""
        if not self._law:
            return (self._means >= low) * (self._means <= high) + 0 * self._means
        return np.diff([self._law.cdf(end - self._origin, **self._parameters) for end in (low, high)], axis=0)[0]

    def draws(self, rng: np.random.Generator, count: int | None = None) -> np.ndarray:
        """Draws of the means [draws, K]: by default as many as memory allows."""
        size = count or int(np.clip(_DRAWN_CELLS // len(self._means), 256, _MOST_DRAWS)), len(self._means)
        if not self._law:
            return np.broadcast_to(self._means, size)
        return self._origin + self._law.rvs(**self._parameters, size=size, random_state=rng)

    def best_among(self, presences: np.ndarray, minimize: bool) -> np.ndarray:
        """The probability that each design is present and the best of those that are, from fixed draws."""
        draws = self.draws(rng := np.random.default_rng(0))
        scores = np.where(rng.random(draws.shape) < presences, -draws if minimize else draws, -np.inf)
        wins = (scores == scores.max(1, keepdims=True)) & (scores > -np.inf)
        return (wins / np.maximum(wins.sum(1, keepdims=True), 1)).mean(0) + 0 * (presences + self._means)


def chances_in_draws(draws: Callable[[np.ndarray], np.ndarray], designs: int, top: int) -> np.ndarray:
    """How often each design is among the best `top`, with ties shared. `draws(some designs)` gives their
    scores [some, draws], the same at every call. A score of -inf is never among them."""
    chunks = np.array_split(np.arange(designs), -(-designs // 256))

    def best_of(kept: np.ndarray, more: np.ndarray) -> np.ndarray:
        both = np.concatenate([kept, more])
        return np.partition(both, -min(top, len(both)), axis=0)[-top:]

    pieces = map(draws, chunks)
    first = next(pieces)
    cut = functools.reduce(best_of, pieces, best_of(first[:0], first)).min(0).clip(-1e300)

    def sides(chunk: np.ndarray) -> np.ndarray:
        excess = (first if len(chunks) == 1 else draws(chunk)) - cut
        return np.array([excess > 1e-9 * abs(cut), abs(excess) <= 1e-9 * abs(cut)])

    above, tied = np.sum([sides(chunk).sum(1) for chunk in chunks], axis=0)
    return np.concatenate(
        [(ahead + level * ((top - above) / np.maximum(tied, 1))).mean(1) for ahead, level in map(sides, chunks)]
    )


def probability_best(
    family: Family, minimize: bool, counts: np.ndarray, means: np.ndarray, squares: np.ndarray, top: int = 1
) -> np.ndarray:
    """[K], by quadrature, or for the best m from fixed draws. NaN until every design has a run, or two if
    variances are unknown.

    The best mean has the distribution function G = prod_i F_i. Each cell of a grid holds some of
    G's mass, which the designs share in proportion to the growth of their log F_i in that cell.
    """
    if counts.min() < 1 + estimates_variance(family):
        return np.full(len(counts), np.nan)
    sign = -1 if minimize else 1
    if isinstance(family, Known):
        return chances_in_draws(lambda designs: sign * means[designs, None], len(counts), top)
    with on_host():
        law, parameters = _posterior(family, counts, means, squares)
    if top > 1:

        def draws(designs: np.ndarray) -> np.ndarray:
            size = len(designs), int(np.clip(_DRAWN_CELLS // len(counts), 2048, _MOST_DRAWS))
            own = {name: value[designs, None] for name, value in parameters.items()}
            return sign * law.rvs(**own, size=size, random_state=np.random.default_rng(designs[0]))

        return chances_in_draws(draws, len(counts), top)
    reach = sign * law.ppf([[0.5], [0.5 + 0.499 * sign]], **parameters)
    contenders = np.unique(np.argsort(-reach)[:, :_CONTENDERS])
    grid = np.unique(law.ppf(_LEVELS, **{name: value[contenders] for name, value in parameters.items()}))[::sign]
    grid = grid[:: max(1, min(len(contenders), len(grid) * len(counts) // _MAX_CELLS))]
    logs = np.log(np.maximum((law.sf if minimize else law.cdf)(grid[:, None], **parameters), 1e-300))
    logs = np.vstack([logs, np.zeros(len(counts))])
    growth = np.maximum(np.diff(logs, axis=0), 0)
    mass = np.maximum(np.diff(np.exp(logs.sum(1))), 0)
    shares = mass @ (growth / np.maximum(growth.sum(1, keepdims=True), 1e-300))
    return shares / shares.sum()
