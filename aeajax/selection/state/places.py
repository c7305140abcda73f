"""Where each run of a study stands among its design's. Runs of different designs that share a place are partners."""

import numpy as np

from aeajax.selection.state.events import Event


class Places:
    """A design's k-th run has place k.

    Attributes:
        free: Each design's first place that is neither taken nor passed over.
        have_moved: Whether some run's place is not its number, by which aeajax 1.2 paired it.
    """

    have_moved = False

    def __init__(self, designs: int) -> None:
        self.free = [0] * designs

    def take(self, design: int, is_added: bool) -> tuple[int, int]:
        """The number and the place of a design's next run."""
        self.free[design] += 1
        return self.free[design] - 1, self.free[design] - 1

    def note(self, event: Event) -> None:
        """Take account of a "design" or a "rounds" event."""

    def before_asking(self, counts: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, list[Event]]:
        """The counts that the policy is to go by, given the active designs' own; and what must be logged first."""
        return counts, []


class Rounds(Places):
    """A run's place is the round in which it was made. A round ends when a design comes again.

    A design that joins late, or whose run failed, does not catch up: it goes on with the others. From the event
    "rounds" on, a run's number is its place, so that partners still share their seed. It is logged once it matters.
    """

    def __init__(self, designs: int) -> None:
        super().__init__(designs)
        self._runs, self._round, self._is_open, self._numbers_by_round = [0] * designs, 0, True, False

    def _close(self) -> None:
        if self._is_open:
            self._round, self._is_open = max(self.free), False

    def take(self, design: int, is_added: bool) -> tuple[int, int]:
        if is_added:  # the designs' k-th added runs are partners, but not of any run that was asked for
            self._close()
        elif not self._is_open or self.free[design] > self._round:
            self._round, self._is_open = max(self.free), True
        place = max(self.free[design], self._round)
        run = place if self._numbers_by_round else self._runs[design]
        self.free[design], self._runs[design], self.have_moved = place + 1, run + 1, self.have_moved or run != place
        return run, place

    def note(self, event: Event) -> None:
        if event.kind == "rounds":
            self._numbers_by_round = True
        elif not self.free[event.design or 0]:
            self._close()

    def before_asking(self, counts: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, list[Event]]:
        places = np.maximum(self.free, self._round if self._is_open else max(self.free))[active]
        would_differ = not self._numbers_by_round and (places != np.take(self._runs, active)).any()
        return places.astype(float), [Event("rounds")] * bool(would_differ)
