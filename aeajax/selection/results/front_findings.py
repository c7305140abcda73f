"""What a study of several objectives has found so far."""

import functools
import math

import numpy as np

from aeajax.selection.results.findings import Findings
from aeajax.selection.results.likelihood import POSSIBLE
from aeajax.selection.trial import Design


class FrontFindings(Findings[Design]):
    """The figures of a front, where they differ from those of one objective."""

    @property
    def _objectives(self) -> list[str]:
        return [str(name) for name, _ in self._assessment.description.compared]

    @property
    def _tolerances(self) -> np.ndarray:
        return np.zeros(len(self._objectives)) + self._assessment.verdict.goal.tolerance

    @property
    def tolerance(self) -> dict[str, float]:  # type: ignore[override]
        return dict(zip(self._objectives, self._tolerances.tolist(), strict=True))

    @property
    def gap(self) -> dict[str, float]:  # type: ignore[override]
        return dict(zip(self._objectives, self._assessment.proof.gaps.tolist(), strict=True))

    @property
    def chosen_indices(self) -> list[int]:
        now = self._assessment
        each = zip(now.records, now.beliefs.means[: len(self._objectives)], strict=False)
        order = np.lexsort([-record.runs.sign * means[list(now.chosen)] for record, means in each][::-1])
        return now.members[list(now.chosen)][order].tolist()

    @property
    def differences(self) -> np.ndarray:
        return np.full(len(self.designs), np.nan)

    @property
    def intervals(self) -> np.ndarray:
        return np.full((len(self.designs), 2), np.nan)

    @property
    def runs_needed(self) -> float:
        return 0.0 if self.certified else math.nan

    @property
    def _compares(self) -> bool:
        return False

    def _standard_errors(self, output: int) -> np.ndarray:
        now = self._assessment
        if output in (chains := now.sample_beliefs.chains):
            return self._spread(chains[output].errors, np.nan)
        moments = now.records[output].observed.moments
        is_exact = now.description.outputs[output].law.is_known & (moments.count > 0)
        return self._spread(np.where(is_exact, 0, moments.standard_errors), np.nan)

    @functools.cached_property
    def _figures(self) -> np.ndarray:
        """The means that the answer goes by, and their errors [2, objectives, K]."""
        sampled = ((means, self._standard_errors(n)) for n, means in enumerate(self.objective_means.values()))
        fitted = map(self._fitted, range(len(self._objectives)))
        return np.array(list(fitted if self._assessment.by_model else sampled)).swapaxes(0, 1)

    @functools.cached_property
    def _steps(self) -> dict[int, np.ndarray]:
        """For each design of the front but the first: the change in each objective from the one before, and its
        standard error [2, objectives]."""
        now, chosen = self._assessment, self.chosen_indices
        means, errors = self._figures[:, :, chosen]
        spreads = np.hypot(errors[:, 1:], errors[:, :-1])
        for output, chains in now.beliefs.chains.items():
            loads = chains.spread(np.diag(np.sqrt(np.nan_to_num(chains.variances))))[now.members.searchsorted(chosen)]
            spreads[output] = np.linalg.norm(np.diff(loads, axis=0), axis=1) + 0 * spreads[output]
        return dict(zip(chosen[1:], np.transpose([np.diff(means), spreads], (2, 0, 1)), strict=True))

    @functools.cached_property
    def _others(self) -> list[int]:
        """The designs that were not chosen: first the likeliest to belong, and then by the first objective."""
        first = -self._assessment.runs.sign * self._figures[0, 0]
        order = np.lexsort((first, ~self.feasible, ~self._contenders, -np.nan_to_num(self.probability_best)))
        return order[~np.isin(order, self.chosen_indices)].tolist()

    @property
    def _hopefuls(self) -> list[int]:
        """The designs that were not chosen, but may well belong."""
        chances = self.probability_best
        return [design for design in self._others if chances[design] >= POSSIBLE and self._contenders[design]]

    @functools.cached_property
    def _ranking(self) -> list[int]:
        return [*self.chosen_indices, *self._others]
