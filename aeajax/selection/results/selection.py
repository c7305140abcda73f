"""`Selection`: a study's findings with their report."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax._output import html_table, write_csv
from aeajax.selection.results import cautions, report
from aeajax.selection.results.findings import Findings
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.ledger import History
from aeajax.selection.trial import Design


class Selection(Findings[Design]):
    """The best design, and the evidence for it. Arrays are [K], in the order of the designs.

    `certified`, `gap` and `shortlist` are all true with probability `confidence`, at every moment of a study.
    With `top` above 1 they speak of the set `chosen`, and differences are from its last design.

    Attributes:
        designs: The designs.
        best_index: The position of the best design; a tie is broken at random, by the seed. None if no design
            seems feasible.
        counts: Finished runs.
        means: Sample means; NaN for a design with no run.
        standard_errors: Of the means, from the sample variances; NaN below two runs.
        observations: Each design's values, in the order in which they arrived.
        minimize: Whether the smallest mean is best.
        stopped_early: Whether it stopped with budget to spare: at a certificate, given or denied, or at `stop_at`.
    """

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, in words."""
        return list(cautions.warnings(self))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `records()` as CSV."""
        write_csv(Path(path), self.records())

    def __repr__(self) -> str:
        above, shown, below = report.page(self)
        return "\n".join([*above, report.as_table(shown), *below])

    def _repr_html_(self) -> str:
        return html_table(*report.page(self))


def summarize(
    designs: Sequence[Any], now: Assessment, stopped_early: bool, names: Sequence[str] | None, history: History
) -> Selection:
    """The result, from an assessment that no later run will change."""
    if not now.has_result:
        failures = [f"; one failed: {message}" for messages in history.messages for message in messages if message]
        top = now.description.top
        lack = f"fewer than {top} designs have a run" if now.counts.any() else "no run has finished"
        raise InputError(f"there is no result yet, as {lack}{''.join(failures[:1])}")
    now = now.reported()
    (counts, means, squares), best = (
        history.observed.moments,
        int(history.active[now.chosen[0]]) if now.chosen else None,
    )
    errors = np.sqrt(squares / np.where(counts > 1, counts * (counts - 1.0), np.nan))
    values = tuple(map(np.asarray, history.observed.values))
    figures = counts.astype(int), np.where(counts > 0, means, np.nan), errors, values
    return Selection(tuple(designs), best, *figures, now.description.minimize, stopped_early, now, history, names)
