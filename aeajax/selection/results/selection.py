"""`Selection`: a study's findings with their report."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

from aeajax._output import Record, html_table, write_atomically, write_csv
from aeajax.selection.results import cautions, exports, page, report
from aeajax.selection.results.findings import Findings
from aeajax.selection.trial import Design


class Selection(Findings[Design]):
    """The best design, and the evidence for it. Arrays are [K], in the order of the designs.

    `certified`, `gap` and `shortlist` are all true with probability `confidence`, at every moment of a study.
    With `top` above 1 they speak of the set `chosen`, and differences are from its last design. With several
    objectives `chosen` is the front, there are no `differences`, and the attributes here are of the first objective.

    Attributes:
        designs: The designs.
        best_index: The position of the best design; a tie is broken at random, by the seed. None if no design
            seems feasible.
        counts: Finished runs.
        means: Sample means; NaN for a design with no run.
        standard_errors: Of the means, from the sample variances; NaN below two runs.
        observations: Each design's values, in the order in which they arrived.
        minimize: Whether the smallest mean is best.
        stopped_early: Whether it stopped with budget to spare: at a certificate, given or denied, at `stop_at`,
            or by the clock, `max_cost` or a callback.
    """

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result, in words."""
        return list(cautions.warnings(self))

    def records(self) -> list[Record]:
        """One dictionary per design, with its name as text. In a paired study, or with a tolerance, it also has
        the difference from `best`, that difference's interval, and whether the design is on the shortlist.
        If runs have failed, it has `failures` and `retired`; with `top` above 1, `chosen`. With constraints it
        has `feasible`, `probability_feasible`, and `mean_of_` with each output's name. For a table that was
        ranked by logarithms it has `geometric_mean`, and its `ratio` to that of `best`. With factors it has
        `fitted_mean` and `fitted_error`, and `fitted_mean_of_` with each constrained output's name. A front's has
        `mean_of_` and `standard_error_of_` with each objective's name, `chosen` and `shortlist`. With a baseline it has
        `gain` and `percent_gain`, and for timed commands `ratio`, each also with `_low` and `_high`. A design that is a
        mapping adds its items, as in `runs`."""
        return self._records({})

    def runs(self, *, seconds: bool = False) -> list[dict[str, object]]:
        """One dictionary per finished run, for `pandas.DataFrame`: the design's name, the run's number and seeds,
        the design's items if it is a mapping, and the outputs, or `value`. A name that is taken gains an underscore.

        Args:
            seconds: Add how long each run took, or None where that is not known. It differs from study to study.
        """
        return exports.run_rows(self, seconds)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `records()` as CSV."""
        write_csv(Path(path), self.records())

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one page that needs no network: the answer in words, the warnings, the plots, the table, and the
        settings and version that made it."""
        designs = report.listed_designs(self, self._ranking)
        write_atomically(Path(path), page.page(self, self._summary(), designs, self._table(designs)))

    def _columns(self) -> dict[str, np.ndarray]:
        return exports.columns(self)

    def _records(self, extra: dict[str, list[Any]]) -> list[Record]:
        return exports.design_rows(self, {name: own.tolist() for name, own in self._columns().items()} | extra)

    def _as_json(self, extra: dict[str, list[Any]]) -> dict[str, Any]:
        """Plain data, with `extra` columns for the designs."""
        return exports.as_json(self, self._records(extra))

    def _summary(self) -> list[str]:
        return report.summary(self, report.OF_THE_BEST)

    def _table(self, designs: list[int]) -> dict[str, list[str]]:
        return report.columns(self, designs)

    @property
    def _shown(self) -> list[int]:
        return report.leading_designs(self)

    def _page(self) -> tuple[list[str], dict[str, list[str]], list[str]]:
        """The summary, the table of the leading designs, and a line for the rest."""
        rest = len(self.designs) - len(shown := self._shown)
        return self._summary(), self._table(shown), [f"... and {rest:,} more; see .records()"] * bool(rest)

    def __repr__(self) -> str:
        above, shown, below = self._page()
        return "\n".join([*above, report.as_table(shown), *below])

    def _repr_html_(self) -> str:
        return html_table(*self._page())
