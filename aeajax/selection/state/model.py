"""What is likely, given a study's runs and its factors. It depends on the finished runs alone."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from aeajax._numerics.blas import one_thread
from aeajax._numerics.platforms import jit_soon
from aeajax._numerics.settings import on_host
from aeajax._random.streams import Stream
from aeajax.policies.names import first_runs_of
from aeajax.selection.state.beliefs import Beliefs
from aeajax.selection.state.viewing import near_the_retired, nearest, view_of
from aeajax.surface.belief import Marginals
from aeajax.surface.doubts import final_scores
from aeajax.surface.whole import Surface, View, all_factors, fit_shapes, fitted_surface, prepare
from aeajax.theory.questions import Question

_LEAST_FREEDOM = 4  # below this, repeated runs say too little of the noise
_LEAST_DESIGNS = 4  # and one for each factor
_JOINT = 384  # the designs whose draws have their exact covariance
_NOISIER = 100.0  # in variance
_EVIDENT = 3.0  # the log of the odds at which a pattern counts as seen
_final_scores = jit_soon(final_scores, 3)


class _Normal(NamedTuple):
    """One output's posterior, as `Posterior` would give it."""

    means: np.ndarray
    errors: np.ndarray

    def quantiles(self, levels: Any) -> np.ndarray:
        from scipy.special import ndtri

        return self.means + ndtri(np.reshape(levels, (-1, 1))) * self.errors

    def between(self, low: float, high: float) -> np.ndarray:
        from scipy.special import ndtr

        below = (ndtr((end - self.means) / np.where(self.errors > 0, self.errors, 1)) for end in (high, low))
        return np.where(self.errors > 0, np.subtract(*below), (self.means >= low) & (self.means <= high))


class Pattern(NamedTuple):
    """What the runs show of one output's pattern.

    Attributes:
        gains: By how much each factor raises the log of the runs' likelihood, given the others [d].
    """

    is_seen: bool
    gains: np.ndarray

    @property
    def matters(self) -> list[int]:
        """The factors whose effect is seen, the plainest first."""
        return [n for n in np.argsort(-self.gains).tolist() if self.is_seen and self.gains[n] >= _EVIDENT]


@jit_soon
def _joint_columns(question: Question, surface: Surface) -> tuple[jax.Array, jax.Array]:
    designs, _ = surface.sampled(question, min(len(surface.sites.is_open), _JOINT), 1, Stream.of(jax.random.key(0)))
    return designs, jax.lax.map(lambda output: surface.columns(output, designs), np.arange(question.outputs))


def _cached(method: Callable[[Any], Any]) -> Any:
    """A property that is computed once, in float64 on the CPU."""

    @functools.wraps(method)
    def computed(self: Any) -> Any:
        with on_host(), one_thread():
            return method(self)

    return functools.cached_property(computed)


@dataclasses.dataclass(frozen=True)
class Model(Beliefs):
    """The beliefs of a study that has factors. Arrays are of the `active` designs."""

    active: np.ndarray
    retired: frozenset[int]

    @property
    def counts(self) -> np.ndarray:
        return self.records[0].observed.moments.count

    @_cached
    def _view(self) -> View:
        return view_of(self.description, self.records, self.active, self.counts)

    @property
    def guesses_noise(self) -> bool:
        """Whether too few runs were repeated to show the noise, so that differences between neighbours stand in."""
        return bool(self._view.seen.freedom.sum(1).min() < _LEAST_FREEDOM and np.count_nonzero(self.counts) > 1)

    @_cached
    def _guessed(self) -> View:
        view, seen = self._view, self._view.seen
        if not self.guesses_noise:
            return view
        gaps = seen.scores - seen.scores[:, nearest(view, view.finished > 0, 1)[1]]
        lacks = (seen.freedom == 0) & (seen.finished > 0) & (seen.freedom.sum(1, keepdims=True) < _LEAST_FREEDOM)
        return view._replace(
            seen=seen._replace(variances=np.where(lacks, gaps**2 / 2, seen.variances), freedom=seen.freedom + lacks)
        )

    @_cached
    def _belief(self) -> tuple[Marginals, np.ndarray, list[np.ndarray]]:
        """The marginals of all designs; and some designs, with their covariance with all for each output."""
        surface = fitted_surface(self._guessed)
        belief, designs, columns = jax.tree.map(
            np.asarray, (surface.marginals, *_joint_columns(self.description.question, surface))
        )
        # Shared seeds show the noise only as well as one design's runs do. This is the variance of Student's t.
        wider = 1 + 2 / max(self.counts.max() - 3, 1) if self.description.common else 1
        return belief._replace(variances=wider * belief.variances), designs, [wider * own for own in columns]

    @_cached
    def untried(self) -> np.ndarray:
        """The designs that the policy passes over, as their neighbours keep failing."""
        return near_the_retired(self._view, self.retired)[self.active]

    @property
    def own_runs(self) -> int:
        """The runs that a leader is to have."""
        return first_runs_of(self.description.policy)

    @property
    def lack(self) -> str | None:
        """Why the runs cannot show how much the designs differ, if they cannot. There are then no probabilities."""
        assert self.description.factors is not None
        if np.count_nonzero(self.counts) < min(len(self.counts), _LEAST_DESIGNS + len(self.description.factors.each)):
            return "too few designs have been run"
        if self.counts.all():
            return None
        each = zip(self.description.outputs, self.records, strict=True)
        if any(record.raw.is_flat and not output.law.is_known for output, record in each):
            return "an output has been the same in every run"
        if not self.among_the_run.admits(self.scores[0]).any() and not all(
            pattern.is_seen for pattern in self.patterns[len(self.description.compared) :]
        ):
            return "no design that was run seems to meet the limits, and there is no pattern to judge the others by"
        return None

    @functools.cached_property
    def chances_feasible(self) -> np.ndarray:
        return super().chances_feasible + (np.nan if self.lack else 0)

    @_cached
    def scores(self) -> np.ndarray:
        """What the selection goes by [outputs, K]."""
        scores = _final_scores(self.description.question, self._belief[0], self._view.finished, self.own_runs)
        return np.asarray(scores)[:, self.active]

    @functools.cached_property
    def posteriors(self) -> list[Any]:
        scores, variances, _, unit = self._belief[0]
        signs = (record.runs.sign for record in self.records)
        each = zip(signs, scores[:, self.active], unit[:, None] * np.sqrt(variances[:, self.active]), strict=True)
        fitted = [_Normal(sign * means + 0.0, errors) for sign, means, errors in each]
        return list(map(self._widened, range(len(fitted)), fitted)) if self.description.objectives else fitted

    def _widened(self, output: int, fitted: _Normal) -> _Normal:
        """The belief with errors that allow for each design's own runs. A front reaches the ends of the surface, where
        the model is poorest. So an error takes in any misfit beyond noise, and is at least that of the runs."""
        runs, (means, errors) = self.records[output].observed.moments, fitted
        noise = self._belief[0].noise[output, self.active] * self._belief[0].unit[output] ** 2
        misfit = np.where(runs.count > 0, (runs.mean - means) ** 2 - noise / runs.count.clip(1), 0)
        return _Normal(means, np.fmax(np.sqrt(errors**2 + misfit.clip(0)), runs.standard_errors))

    def skewness(self, output: int) -> float:
        """The skewness of an output's repeated runs about the fitted means; 0 unless it is plain."""
        values, means, noise = (
            self.records[output].observed.values,
            self.posteriors[output].means,
            self._belief[0].noise,
        )
        scales = np.sqrt(noise[output, self.active])
        repeated = np.flatnonzero((self.counts > 1) & (scales > 0)).tolist()
        errors = np.concatenate([[], *((np.asarray(values[i]) - means[i]) / scales[i] for i in repeated)])
        if len(errors) < 10 or not (spread := errors.std()) > 0:
            return 0.0
        skewness = float(np.mean(((errors - errors.mean()) / spread) ** 3))
        independent = self.counts.max() if self.description.common else len(errors)
        return skewness * (abs(skewness) > max(0.8, 3 * (6 / independent) ** 0.5))

    def written_off(self, leader: int) -> np.ndarray:
        """The designs whose own runs beat a leader, and are so much noisier that the model hardly heeds them."""
        belief, runs = self._belief[0], self.records[0].observed.moments
        scores, noise = belief.scores[0, self.active], belief.noise[0, self.active]
        is_ahead = (runs.count > 0) & (self.records[0].runs.sign * runs.mean > scores[leader])
        is_doubted = (scores < scores[leader]) & self.question.admits(scores)
        return np.flatnonzero(is_ahead & is_doubted & (noise > _NOISIER * noise[leader]))

    @functools.cached_property
    def chains(self) -> dict[int, Any]:
        """There are none, as the model has the shared noise in it."""
        return {}

    @functools.cached_property
    def means(self) -> list[np.ndarray]:
        """Each output's fitted means."""
        return [posterior.means for posterior in self.posteriors]

    def _scoring(self, scores: np.ndarray) -> Question:
        """The question with these scores [outputs, K]."""
        return self.seeing([record.runs.sign * own for record, own in zip(self.records, scores, strict=True)])

    @functools.cached_property
    def among_the_run(self) -> Question:
        """The question as the selection sees it: with room to spare, and with no limit met by a design with no run."""
        return self._scoring(self.scores)

    @_cached
    def _draws(self) -> np.ndarray:
        """Draws of the scores [outputs, draws, K]. What the likeliest designs leave open of the others is drawn as if
        it were independent, which overstates the doubt."""
        (belief, designs, columns), rng, draws = self._belief, np.random.default_rng(0), []
        size = int(np.clip(2**22 // len(self.active), 400, 4000))
        for scores, variances, unit, between in zip(belief.scores, belief.variances, belief.unit, columns, strict=True):
            sizes, axes = np.linalg.eigh(between[:, designs])
            is_kept = sizes > 1e-12 * abs(sizes).max()
            root = ((axes[:, is_kept] / np.sqrt(sizes[is_kept])).T @ between * (variances > 0))[:, self.active]
            rest = np.sqrt((variances[self.active] - (root**2).sum(0)).clip(0))
            errors = rng.normal(size=(size, len(root))) @ root + rest * rng.normal(size=(size, len(rest)))
            draws.append(scores[self.active] + unit * errors)
        return np.array(draws)

    @functools.cached_property
    def _merits(self) -> np.ndarray:
        """The objective's draws, with -inf for a design that could not be chosen [draws, K]."""
        merits = [
            np.where(self._scoring(scores).admits(scores[0]) & ~self.untried, scores[0], -np.inf)
            for scores in self._draws.swapaxes(0, 1)
        ]
        return np.array(merits)

    def chances(self, anchor: int | None, chosen: Sequence[int]) -> np.ndarray:
        from aeajax.evidence.posterior import chances_in_draws

        if self.lack:
            return np.full(len(self.active), np.nan)
        if self.description.objectives:
            return self.share_of_draws(list(self._draws[:, :1000].swapaxes(1, 2)), chosen, self.untried)
        merits = self._merits.T - self._draws[0, 0].max()  # a large offset would make all seem tied
        return chances_in_draws(merits.__getitem__, len(self.active), self.description.top)

    def shortfall(self, chosen: tuple[int, ...], chance: float) -> float:
        """The most by which another design that could be chosen beats one of these, with this probability."""
        others = np.delete(self._merits, chosen, axis=1).max(1, initial=-np.inf)
        return float(np.quantile((others - self._draws[0][:, chosen].min(1)).clip(0), chance))

    @_cached
    def patterns(self) -> list[Pattern]:
        """For each output, how much worse the runs are explained without the pattern, and without each factor."""
        prepared, sites = prepare(self._guessed), self._guessed.sites
        used = all_factors(sites)
        whole, none, *without = (
            np.asarray(fit_shapes(prepared, sites, those)[1]) for those in (used, 0 * used, *(1 - np.diag(used)))
        )
        return list(map(Pattern, (whole - none >= _EVIDENT).tolist(), np.transpose(whole - np.array(without))))
