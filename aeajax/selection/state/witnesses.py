"""What dropped designs have shown. Drift and rare events belong to the simulator, so they outlast the design."""

from typing import NamedTuple

import numpy as np

from aeajax.evidence.assumptions import Fault
from aeajax.evidence.guarded import Sizes, jumps, steps
from aeajax.evidence.series import Series
from aeajax.selection.description import Description
from aeajax.selection.state.faults import Flaw, first_flaw
from aeajax.selection.state.records import Record
from aeajax.theory.questions.best_m import SeveralLeaders


class Witnesses(NamedTuple):
    """The runs of all of a study's designs, and the positions of those that are `dropped`."""

    records: tuple[Record, ...]
    numbers: Series
    dropped: list[int]

    def sizes(self, output: int, leaders: np.ndarray | None, by_leader: bool) -> Sizes:
        """The largest events in the dropped designs' runs, or in their differences from these leaders'."""
        runs = self.records[output].runs
        shared = runs.alone() if leaders is None else runs.against(SeveralLeaders(leaders))
        each = (measure(shared).reshape(-1, len(runs.lengths))[:, self.dropped] for measure in (steps, jumps))
        return Sizes(*(own.max(1 if by_leader else None) for own in each))

    def drift(self, description: Description, anchor: int) -> Flaw | None:
        """A drift in the runs of all designs. Those that run in step share it, so they need no other witness."""
        flaw = None if description.in_step else first_flaw(description, self.records, self.numbers, anchor)
        return flaw if flaw and flaw.fault is Fault.DRIFT else None

    def copy(self) -> "Witnesses":
        """A copy that later runs leave unchanged."""
        return Witnesses(tuple(record.copy() for record in self.records), self.numbers.copy(), self.dropped)
