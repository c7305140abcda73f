"""What is likely, given a study's runs. Unlike a proof, this may go by what the outputs seem to be."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np

from aeajax.evidence.series import Series
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.known import Known
from aeajax.families.lattice import Bernoulli
from aeajax.selection.description import Description, Output
from aeajax.selection.state.records import Record
from aeajax.theory.questions import Question, Ranking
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
        """Each output's family, as a policy is shown it. Without limits the objective's is the one that was given."""
        (objective, *limited), (first, *others), family = (
            self.description.outputs,
            self.records,
            self.description.family,
        )
        if not limited:
            return [family]
        seems_known = estimates_variance(family) and first.observed.is_constant and not first.observed.is_binary
        families = [_KNOWN if objective.law.is_known or seems_known else family]
        for output, record in zip(limited, others, strict=True):
            is_chance = seems_a_chance(output, record.observed) and not output.law.is_known
            is_known = output.law.is_known or record.observed.is_constant
            families.append(_BERNOULLI if is_chance else _KNOWN if is_known else _GAUSSIAN)
        return families

    @functools.cached_property
    def question(self) -> Question:
        """The question, with the further outputs' sample means; NaN for a design with no run."""
        moments = (record.observed.moments for record in self.records[1:])
        seen = (own._replace(mean=np.where(own.count > 0, own.mean, np.nan)) for own in moments)
        further = list(map(Estimate, self.families[1:], seen))
        return self.description.question.seeing(further) if further else self.description.question

    @functools.cached_property
    def posteriors(self) -> "list[Posterior]":
        """The posterior of each output's means."""
        from aeajax.evidence.posterior import Posterior

        each = zip(self.description.outputs, self.families, self.records, strict=True)
        return [
            Posterior(_KNOWN if o.law.is_known else _BERNOULLI if o.is_chance else family, *r.observed.moments)
            for o, family, r in each
        ]

    @functools.cached_property
    def chances_feasible(self) -> np.ndarray:
        """Each design's probability of meeting the limits, if its outputs are independent."""
        ranges: dict[str, tuple[Posterior, float, float]] = {}
        for limit, posterior in zip(self.description.limits or (), self.posteriors[1:], strict=True):
            _, low, high = ranges.get(limit.output, (posterior, -np.inf, np.inf))
            # No posterior has mass on a chance of just 0 or 1, so there the slack counts.
            level = limit.value + limit.sign * limit.slack * bool(limit.chance and limit.value in (0, 1))
            low, high = (low, min(high, level)) if limit.is_upper else (max(low, level), high)
            ranges[limit.output] = posterior, low, high
        chances = [posterior.between(low, high) for posterior, low, high in ranges.values()]
        return np.prod([np.ones_like(self.records[0].observed.moments.count), *chances], axis=0)

    def chances(self, anchor: int | None) -> np.ndarray:
        """Each design's probability of being in the true answer: by paired differences, if given an anchor."""
        description, question = self.description, self.question
        observed, runs = self.records[0].observed, self.records[0].runs
        is_known = description.outputs[0].law.is_known or isinstance(self.families[0], Known)
        presences = self.chances_feasible if description.limits else None
        if not (isinstance(question, Ranking) or description.limits):
            draws = runs.sign * self.posteriors[0].draws(np.random.default_rng(0)).T
            return question.answer(draws, np.ones_like(draws)).mean(1) + 0 * draws[:, 0]
        if anchor is not None and not is_known:
            from aeajax.evidence.paired_posterior import paired_probability_best

            return paired_probability_best(runs, anchor, question.top, presences)
        if presences is not None:
            return self.posteriors[0].best_among(presences, description.minimize)
        from aeajax.evidence.posterior import probability_best

        family = _KNOWN if is_known else description.family
        return probability_best(family, description.minimize, *observed.moments, question.top)
