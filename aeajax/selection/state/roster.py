"""A study's designs with their names, and how a log names more of them."""

import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from aeajax.selection.designs import Finder
from aeajax.selection.state.events import Event
from aeajax.selection.storage.contents import as_text, from_text


class Entry(NamedTuple):
    """A design, as a log knows it."""

    name: str
    named: bool  # whether the user gave the name
    fingerprint: str | None
    variance: float | None

    def events(self, index: int, design: Any) -> list[Event]:
        """The events that enter a design. A plain one that its name does not spell out gets its content stored."""
        text = as_text(design)
        is_spelt = list(map(repr, from_text(None, self.name, self.fingerprint))) == [text]
        content = [Event("content", index, detail=text)] * bool(text and not is_spelt)
        return [Event("design", index, detail=json.dumps(self._asdict())), *content]


def entries_in(events: Iterable[Event]) -> dict[int, Entry]:
    """The last entry of each design."""
    return {e.design or 0: Entry(**json.loads(e.detail or "")) for e in events if e.kind == "design"}


def plain_designs(entries: Mapping[int, Entry], events: Iterable[Event]) -> dict[int, Any]:
    """Those of the entries' designs that can be read from the log."""
    texts = {event.design: event.detail for event in events if event.kind == "content"}
    found = ((i, from_text(texts.get(i), entry.name, entry.fingerprint)) for i, entry in entries.items())
    return {index: own[0] for index, own in found if own}


class Roster:
    """Designs in their order. They have `names` only if some name is not its design's text."""

    def __init__(self, designs: Sequence[Any], names: Sequence[str] | None = None) -> None:
        self.designs, self.names = tuple(designs), None if names is None else tuple(names)

    def __reduce__(self) -> tuple[Any, ...]:
        return Roster, (self.designs, self.names)

    @functools.cached_property
    def finder(self) -> Finder:
        return Finder(self.designs, self.names)

    @property
    def shown(self) -> tuple[Any, ...]:
        """What errors call each design."""
        return self.names or self.designs

    @property
    def texts(self) -> tuple[str, ...]:
        """The names, or else the designs as text."""
        return self.names or tuple(map(str, self.designs))

    def joined(self, designs: Sequence[Any], names: Sequence[str]) -> "Roster":
        """The roster with these designs at its end."""
        has_names = self.names is not None or list(names) != list(map(str, designs))
        return Roster((*self.designs, *designs), (*self.texts, *names) if has_names else None)
