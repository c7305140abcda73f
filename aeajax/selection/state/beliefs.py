"""What is likely, given a study's runs. Unlike a proof, this may go by what the outputs seem to be."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from aeajax._numerics.moments import Moments
from aeajax.evidence.series import Series
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.known import Known
from aeajax.families.lattice import Bernoulli
from aeajax.selection.description import Description, Output
from aeajax.selection.state.records import Record
from aeajax.theory.chains import Chains, chained
from aeajax.theory.questions import Feasible, Question, Ranking
from aeajax.theory.questions.base import Estimate

if TYPE_CHECKING:
    from aeajax.evidence.posterior import Posterior

_GAUSSIAN, _KNOWN, _BERNOULLI = Gaussian(), Known(), Bernoulli()


def seems_a_chance(output: Output, values: Series) -> bool:
    """Whether a limited output's runs are all 0 or 1, and its limit lies between."""
    return output.limit is not None and 0 < output.limit.value < 1 and values.is_binary


@dataclasses.dataclass(frozen=True)
class Beliefs:
    """The families that the outputs seem to have, and the posterior under those. SciPy is slow to import."""

    description: Description
    records: tuple[Record, ...]

    @functools.cached_property
    def families(self) -> list[Family]:
        """Each output's family, as a policy is shown it. That of a lone output is the one that was given."""
        given = self.description.family

        def family(output: Output, values: Series) -> Family:
            if output.law.is_known:
                return _KNOWN
            if output.limit:
                return _BERNOULLI if seems_a_chance(output, values) else _KNOWN if values.is_constant else _GAUSSIAN
            return _KNOWN if estimates_variance(given) and values.is_constant and not values.is_binary else given

        each = zip(self.description.outputs, self.records, strict=True)
        return [family(output, record.observed) for output, record in each] if self.records[1:] else [given]

    @functools.cached_property
    def chains(self) -> dict[int, Chains]:
        """The chains of a front's noisy objectives, by their numbers, if designs share their seeds."""
        paired = self.records[: len(self.description.objectives or ()) * self.description.common]
        noisy = ((n, record.runs) for n, record in enumerate(paired) if not isinstance(self.families[n], Known))
        return {number: chained(runs, runs.regresses) for number, runs in noisy}

    @functools.cached_property
    def means(self) -> list[np.ndarray]:
        """Each output's estimated means; NaN for a design with no run."""

        def estimated(number: int, record: Record) -> np.ndarray:
            (count, means, _), runs = record.observed.moments, record.runs
            if number in self.chains:
                means = np.where(runs.moments.count > 0, runs.sign * self.chains[number].scores + 0.0, means)
            return np.where(count > 0, means, np.nan)

        return [estimated(source, self.records[source]) for source in self._sources]

    @property
    def _sources(self) -> list[int]:
        """For each output, the first that has its name. A limit on a noisy objective goes by its estimates."""
        names, is_front = [output.name for output in self.description.outputs], bool(self.description.objectives)
        each = enumerate(self.description.outputs)
        return [names.index(output.name) if is_front and not output.law.is_known else n for n, output in each]

    def seeing(self, means: Sequence[np.ndarray]) -> Question:
        """The question with these means of the outputs."""
        each = zip(self.families, self.records, means, strict=True)
        return self.description.question.seeing(
            [Estimate(family, r.observed.moments._replace(mean=own), r.runs.sign) for family, r, own in each]
        )

    @functools.cached_property
    def question(self) -> Question:
        """The question with the estimated means."""
        return self.seeing(self.means)

    @functools.cached_property
    def posteriors(self) -> "list[Posterior]":
        """The posterior of each output's means."""
        from aeajax.evidence.posterior import Posterior

        each = zip(self.description.outputs, self.families, self.records, strict=True)
        return [
            Posterior(_KNOWN if o.law.is_known else _BERNOULLI if o.is_chance else family, *r.observed.moments)
            for o, family, r in each
        ]

    def quantiles(self, output: int, levels: list[float]) -> np.ndarray:
        """Quantiles of an output's true means [levels, K]."""
        from scipy.special import stdtrit

        if (chains := self.chains.get(output)) is None:
            return self.posteriors[output].quantiles(levels)
        return self.means[output] + stdtrit(chains.freedom, np.c_[levels]) * chains.errors

    @functools.cached_property
    def chances_feasible(self) -> np.ndarray:
        """Each design's probability of meeting the limits, if its outputs are independent."""
        if self.chains:
            draws = self._draws_of_scores
            return self._seeing_draws(draws).limits.feasible.mean(1) + 0 * np.sum([own[:, 0] for own in draws])
        ranges: dict[str, tuple[Posterior, float, float]] = {}
        for limit, posterior in zip(
            self.description.limits or (), self.posteriors[len(self.description.compared) :], strict=True
        ):
            _, low, high = ranges.get(limit.output, (posterior, -np.inf, np.inf))
            # No posterior has mass on a chance of just 0 or 1, so there the slack counts.
            level = limit.value + limit.sign * limit.slack * bool(limit.chance and limit.value in (0, 1))
            low, high = (low, min(high, level)) if limit.is_upper else (max(low, level), high)
            ranges[limit.output] = posterior, low, high
        chances = [posterior.between(low, high) for posterior, low, high in ranges.values()]
        return np.prod([np.ones_like(self.records[0].observed.moments.count), *chances], axis=0)

    @functools.cached_property
    def _draws_of_scores(self) -> list[np.ndarray]:
        """Draws of each output's true scores [K, draws]. Outputs are independent, unless they are one and the same."""
        rng, designs = np.random.default_rng(0), len(self.records[0].observed.values)
        size, values = int(np.clip(2**19 // designs, 256, 2048)), list[np.ndarray]()
        for number, source in enumerate(self._sources):
            if source < number:
                values.append(values[source])
            elif (chains := self.chains.get(number)) is not None:
                errors = np.sqrt(chains.variances)[:, None] * rng.standard_t(chains.freedom[:, None], (designs, size))
                values.append(self.records[number].runs.sign * (chains.scores[:, None] + chains.spread(errors)))
            else:
                values.append(self.posteriors[number].draws(rng, size).T)
        return [record.runs.sign * own for record, own in zip(self.records, values, strict=True)]

    def _seeing_draws(self, scores: Sequence[np.ndarray]) -> Any:
        return self.description.question.seeing([Estimate(_KNOWN, Moments(own, own, own)) for own in scores])

    def share_of_draws(
        self, scores: Sequence[np.ndarray], chosen: Sequence[int], is_out: np.ndarray | bool = False
    ) -> np.ndarray:
        """How often each design is in the answer, in draws of each output's scores [K, draws]. The chosen win ties."""
        question, first = self._seeing_draws(scores), np.where(is_out, -np.inf, scores[0].T).T
        answers = question.answer(first, np.ones_like(first) + np.isin(np.arange(len(first)), chosen)[:, None])
        return question.members(answers, first).mean(1) + 0 * np.sum([own[:, 0] for own in scores])

    def chances(self, anchor: int | None, chosen: Sequence[int]) -> np.ndarray:
        """Each design's probability of being in the true answer: by paired differences, if given an anchor."""
        description, question = self.description, self.question
        observed, runs = self.records[0].observed, self.records[0].runs
        is_known = description.outputs[0].law.is_known or isinstance(self.families[0], Known)
        presences = self.chances_feasible if description.limits else None
        if not isinstance(question, Ranking | Feasible):
            return self.share_of_draws(self._draws_of_scores, chosen)
        if anchor is not None and not is_known:
            from aeajax.evidence.paired_posterior import paired_probability_best

            return paired_probability_best(runs, anchor, question.top, presences)
        if presences is not None:
            return self.posteriors[0].best_among(presences, description.minimize)
        from aeajax.evidence.posterior import probability_best

        family = _KNOWN if is_known else description.family
        return probability_best(family, description.minimize, *observed.moments, question.top)
