"""How a design is recognised in another process. Study files rely on none of these ways ever changing.

Format 1 kept a design's `identity`. Release 1.1 kept its first fingerprint, of the data that it holds. The second
also covers the user's code that it reaches, and the data which that code reads.
"""

import dataclasses
import enum
import hashlib
import random
import re
import types
from collections import Counter
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from aeajax.selection.storage import reach

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_PLAIN = (str, bytes, int, float, complex, type(None))
_NOTHING = "([[],None,[],{}])"  # the content of an object with no attributes
_SECOND = "2:"


def label(design: Any) -> str:
    """What a study file calls a design that has no name."""
    return _ADDRESS.sub("", str(design))[:200]


def identity(design: Any) -> Any:
    """What study files of format 1 know a design by. It loses whatever a repr leaves out."""
    if isinstance(design, np.ndarray | np.generic):
        return identity(design.tolist())
    if isinstance(design, list | tuple):
        return [identity(item) for item in design]
    if isinstance(design, Mapping | Set):
        return sorted(map(identity, design.items() if isinstance(design, Mapping) else design), key=repr)
    if isinstance(design, str | int) or (isinstance(design, float) and np.isfinite(design)):
        return design
    return _ADDRESS.sub("", repr(design))


def is_plain(design: Any) -> bool:
    """Whether the design is numbers and text, in lists, dictionaries or arrays."""
    if isinstance(design, np.ndarray | np.generic):
        return design.dtype != object
    if isinstance(design, list | tuple | Set | Mapping):
        return all(map(is_plain, design.items() if isinstance(design, Mapping) else design))
    return isinstance(design, _PLAIN)


def is_vague(design: Any) -> bool:
    """Whether `identity` is seen to leave out some of the design."""
    return not is_plain(design) and bool(re.search(r" at 0x|\.\.\.|…", repr(design)))


def _parts(item: Any) -> Any:
    """What an object consists of, other than plain data."""
    if isinstance(item, types.FunctionType):
        used = {name: item.__globals__[name] for name in item.__code__.co_names if name in item.__globals__}
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        constants = {name: value for name, value in used.items() if is_plain(value)}
        return [item.__name__, item.__code__, item.__defaults__, item.__kwdefaults__, cells, constants]
    if isinstance(item, types.CodeType):
        return [item.co_code, item.co_names, item.co_consts]
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, types.ModuleType):
        return item.__name__
    if isinstance(item, type):
        return [item.__name__, {name: v for name, v in vars(item).items() if name[0] != "_" and is_plain(v)}]
    if isinstance(item, enum.Enum):
        return [item.name, item.value]
    if isinstance(item, random.Random | np.random.Generator | np.random.RandomState):
        return None  # its state differs in every process, as in a SciPy distribution
    if hasattr(item, "__array__"):  # frames and series, and the arrays of other libraries
        axes: list[Any] = [getattr(item, axis, 0) for axis in ("columns", "index")]
        return [np.asarray(item), *map(list, filter(np.iterable, axes))]
    if dataclasses.is_dataclass(item):
        return {f.name: getattr(item, f.name, None) for f in dataclasses.fields(item) if f.compare or f.repr}
    reduced: Any = item.__reduce_ex__(4)
    if isinstance(reduced, str):
        return reduced
    parts: list[Any] = [*reduced, None, None, None]
    _, arguments, state, items, pairs = parts[:5]
    return [[a for a in arguments if a is not type(item)], state, list(items or ()), dict(pairs or ())]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


class _First:
    def parts(self, item: Any) -> Any:
        return _parts(item)

    def marking(self, item: Any, within: tuple[int, ...]) -> str:
        return ""

    def content(self, item: Any, within: tuple[int, ...] = ()) -> str:
        """Text that is equal for equal content. As in format 1, 2 is 2.0, and a list is a tuple or an array."""
        if id(item) in within:
            return f"^{within.index(id(item))}"
        marking = self.marking(item, (*within, id(item)))
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, _PLAIN) and not isinstance(item, enum.Enum):
            is_whole = isinstance(item, int) or (isinstance(item, float) and item.is_integer())
            return marking + repr(int(item) if is_whole else item)  # type: ignore[arg-type]
        within = (*within, id(item))
        if isinstance(item, list | tuple):
            return f"{marking}[{','.join(self.content(part, within) for part in item)}]"
        if isinstance(item, Mapping | Set):
            parts = item.items() if isinstance(item, Mapping) else item
            return marking + "{" + ",".join(sorted(self.content(part, within) for part in parts)) + "}"
        try:
            return f"{marking}{type(item).__name__}({self.content(self.parts(item), within)})"
        except TypeError:  # it holds a lock, a file or a handle, so only a repr of its own can tell
            if is_vague(item):
                raise
            return marking + repr(item)


class _Second(_First):
    """Each of the user's functions and classes is described once, apart from whatever refers to it."""

    def __init__(self) -> None:
        self._met: dict[int, Any] = {}
        self._described: dict[int, tuple[Any, str, dict[int, Any]]] = {}

    def parts(self, item: Any) -> Any:
        if isinstance(item, type) and reach.is_users(item):
            return item.__name__
        return _parts(item)[:-1] if isinstance(item, types.FunctionType) and reach.is_users(item) else _parts(item)

    def marking(self, item: Any, within: tuple[int, ...]) -> str:
        if type(item) in (*_PLAIN, bool, list, tuple, dict):
            return ""
        self._met |= {id(code): code for code in (item, type(item)) if reach.is_users(code)}
        return self.content(extra, within) if (extra := reach.overlooked(item)) else ""

    def _tolerant(self, item: Any) -> str:
        """Code may use a lock or a connection, which says nothing of the design."""
        try:
            return self.content(item)
        except Exception:
            return type(item).__name__

    def _description(self, code: Any) -> tuple[str, dict[int, Any]]:
        if id(code) not in self._described:
            self._met = {}
            uses = sorted(f"{name}={self._tolerant(value)}" for name, value in reach.uses(code))
            self._described[id(code)] = code, _digest(f"{self._tolerant(code)}{uses}"), self._met
        return self._described[id(code)][1:]

    def fingerprint(self, design: Any) -> str:
        self._met = {}
        content, descriptions = self.content(design), dict[int, str]()
        waiting = self._met
        while waiting:
            key, code = waiting.popitem()
            descriptions[key], further = self._description(code)
            waiting |= {key: code for key, code in further.items() if key not in descriptions}
        return _digest(content + "".join(sorted(set(descriptions.values()))))


def first_fingerprint(design: Any) -> str | None:
    """A digest of the design's data; None if that cannot be seen."""
    try:
        return _digest(_First().content(design))
    except Exception:
        return None


def fingerprints(designs: tuple[Any, ...]) -> list[str | None]:
    """Each design's digest. Objects with no content, such as keys into a table elsewhere, cannot be told apart."""
    second = _Second()

    def of(design: Any) -> str | None:
        if (first := first_fingerprint(design)) is None:
            return None
        try:
            mark = second.fingerprint(design)
        except Exception:
            return None
        return first if mark == first else _SECOND + mark

    marks = list(map(of, designs))
    counts = Counter(marks)
    return [
        None if mark and counts[mark] > 1 and is_vague(design) and _First().content(design).endswith(_NOTHING) else mark
        for design, mark in zip(designs, marks, strict=True)
    ]


def has_fingerprint(design: Any, ours: str | None, stored: str | None) -> bool:
    """Whether a design, whose fingerprint is `ours`, has the stored one, of whichever kind that is."""
    return ours == stored or (stored is not None and stored == first_fingerprint(design))
