"""A study's designs and their names."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import islice
from typing import Any

from aeajax._checks import MAX_DESIGNS, InputError, design_count, unknown
from aeajax.selection.storage.fingerprints import first_fingerprint


def listed(designs: Iterable[Any], are_all: bool = True) -> tuple[Any, ...]:
    """The designs, in their order. Unless they are all of a study's, one will do."""
    if (
        isinstance(designs, str | bytes | Set)
        or not isinstance(designs, Iterable)
        or (isinstance(designs, Mapping) and not are_all)
    ):
        raise InputError(f"designs is {designs!r:.80}; pass them in a fixed order, such as a list or a range")
    if hasattr(designs, "columns") and hasattr(designs, "shape"):
        remedy = "to_dicts()" if hasattr(designs, "to_dicts") else 'to_dict("records")'
        warnings.warn(
            f"designs is a DataFrame, so its columns are the designs; for its rows, pass frame.{remedy}", stacklevel=3
        )
    items = tuple(islice(designs.tolist() if getattr(designs, "ndim", 0) == 1 else designs, MAX_DESIGNS + 1))  # type: ignore[attr-defined]
    design_count(len(items) + (not are_all and len(items) == 1))
    return items


def checked_names(names: Iterable[str], designs: int) -> tuple[str, ...]:
    """One distinct text for each design."""
    given = () if isinstance(names, str | Set) or not isinstance(names, Iterable) else tuple(islice(names, designs + 1))
    if len(given) != designs or not all(isinstance(name, str) for name in given) or len(set(given)) < designs:
        raise InputError(f"names is {names!r:.80}; it must list {designs} different texts, one for each design")
    return tuple(map(str, given))


def baseline_among(names: Sequence[str], name: str | None) -> int | None:
    """The position of the design that a command names as its baseline, if it names one."""
    if name is not None and name not in names:
        raise InputError(f"the baseline must be one of the designs: {unknown('design', name, names)!s:.400}")
    return None if name is None else names.index(name)


class Finder:
    """Finds a design's position: by identity, else by content, else by name."""

    def __init__(self, designs: tuple[Any, ...], names: tuple[str, ...] | None) -> None:
        self._designs, self._names = designs, names or ()

    @staticmethod
    def _positions(keys: Iterable[Any]) -> dict[Any, list[int]]:
        positions: dict[Any, list[int]] = {}
        for position, key in enumerate(keys):
            positions.setdefault(key, []).append(position)
        return positions

    @functools.cached_property
    def _by_identity_or_name(self) -> dict[Any, list[int]]:
        return self._positions(map(id, self._designs)) | self._positions(self._names)

    @functools.cached_property
    def _by_content(self) -> dict[Any, list[int]]:
        return self._positions(map(first_fingerprint, self._designs))

    def matches(self, design: Any) -> list[int]:
        """The positions that could be meant."""
        matches = self._by_identity_or_name.get(id(design), [])
        if not matches and (mark := first_fingerprint(design)):
            matches = [i for i in self._by_content.get(mark, ()) if first_fingerprint(self._designs[i]) == mark]
        return matches or (self._by_identity_or_name.get(design, []) if isinstance(design, str) else [])

    def position(self, design: Any, remedy: str = "pass exactly one, or its position with by_index=True") -> int:
        if len(matches := self.matches(design)) != 1:
            vars(self).pop("_by_content", None)  # designs may have changed since
            matches = self.matches(design)
        if len(matches) != 1:
            raise InputError(f"{len(matches)} designs equal {design!r:.80}; {remedy}")
        return matches[0]
