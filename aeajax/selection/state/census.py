"""Whether designs have joined a study or left it since its first run. The certifier's level must allow for that."""

from aeajax.evidence.laws import Edition
from aeajax.selection.state.events import Event


class Census:
    """Counts the sets of designs that a study has had."""

    def __init__(self) -> None:
        self._entered: set[int | None] = set()
        self._additions, self._has_dropped, self._is_adding = 0, False, False

    def note(self, event: Event, has_begun: bool) -> None:
        """Take account of the next event. Designs that join with no run between them make one addition."""
        if event.kind == "design" and event.design not in self._entered:
            self._entered.add(event.design)
            self._additions += has_begun and not self._is_adding
            self._is_adding = has_begun
        self._is_adding &= event.kind not in ("ask", "add")
        self._has_dropped |= has_begun and event.kind == "drop"

    def of(self, designs: int, edition: Edition) -> tuple[int, int] | None:
        """`Certifier.census`, for a study that has had this many designs.

        An earlier edition keeps its level when designs join. It knew no dropping.
        """
        counts = self._has_dropped or (self._additions and edition is Edition.CURRENT)
        return (designs, 1 + self._additions) if counts else None
