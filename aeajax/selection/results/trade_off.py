"""The `Selection` of a study that has several objectives."""

import numpy as np

from aeajax.selection.results import exports, front_words, report
from aeajax.selection.results.front_findings import FrontFindings
from aeajax.selection.results.selection import Selection
from aeajax.selection.trial import Design

_MOST_OF_THE_FRONT, _MOST_OTHERS, _FEW = 60, 10, 20


class TradeOff(FrontFindings[Design], Selection[Design]):
    """A front, and the evidence for it. `Selection` describes the fields."""

    def _columns(self) -> dict[str, np.ndarray]:
        return exports.front_columns(self)

    def _summary(self) -> list[str]:
        return report.summary(self, front_words.WORDING)

    def _table(self, designs: list[int]) -> dict[str, list[str]]:
        return front_words.columns(self, designs)

    @property
    def _shown(self) -> list[int]:
        if len(self.designs) <= _FEW or not (chosen := self.chosen_indices):
            return self._ranking[:_FEW]
        return chosen[:_MOST_OF_THE_FRONT] + self._hopefuls[: _MOST_OTHERS * (len(chosen) <= _MOST_OF_THE_FRONT)]
