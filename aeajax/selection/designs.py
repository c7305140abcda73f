"""A study's designs, their names, and how they are recognised in another process."""

import dataclasses
import enum
import hashlib
import random
import re
import types
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from itertools import islice
from typing import Any

import numpy as np

from aeajax._checks import MAX_DESIGNS, InputError, design_count

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_PLAIN = (str, bytes, int, float, complex, type(None))
_NOTHING = "([[],None,[],{}])"  # the content of an object with no attributes


def listed(designs: Iterable[Any]) -> tuple[Any, ...]:
    """The designs, in their order."""
    if isinstance(designs, str | bytes | Set) or not isinstance(designs, Iterable):
        raise InputError(f"designs is {designs!r:.80}; pass them in a fixed order, such as a list or a range")
    if hasattr(designs, "columns") and hasattr(designs, "shape"):
        remedy = "to_dicts()" if hasattr(designs, "to_dicts") else 'to_dict("records")'
        warnings.warn(
            f"designs is a DataFrame, so its columns are the designs; for its rows, pass frame.{remedy}", stacklevel=3
        )
    items = tuple(islice(designs.tolist() if getattr(designs, "ndim", 0) == 1 else designs, MAX_DESIGNS + 1))  # type: ignore[attr-defined]
    design_count(len(items))
    return items


def checked_names(names: Iterable[str], designs: int) -> tuple[str, ...]:
    """One distinct text for each design."""
    given = () if isinstance(names, str | Set) or not isinstance(names, Iterable) else tuple(islice(names, designs + 1))
    if len(given) != designs or not all(isinstance(name, str) for name in given) or len(set(given)) < designs:
        raise InputError(f"names is {names!r:.80}; it must list {designs} different texts, one for each design")
    return tuple(map(str, given))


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


def _content(item: Any, within: tuple[int, ...]) -> str:
    """Text that is equal for equal content. As in format 1, 2 is 2.0, and a list is a tuple or an array."""
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, _PLAIN) and not isinstance(item, enum.Enum):
        return repr(int(item) if isinstance(item, int) or (isinstance(item, float) and item.is_integer()) else item)
    if id(item) in within:
        return f"^{within.index(id(item))}"
    within = (*within, id(item))
    if isinstance(item, list | tuple):
        return f"[{','.join(_content(part, within) for part in item)}]"
    if isinstance(item, Mapping | Set):
        parts = item.items() if isinstance(item, Mapping) else item
        return "{" + ",".join(sorted(_content(part, within) for part in parts)) + "}"
    try:
        return f"{type(item).__name__}({_content(_parts(item), within)})"
    except TypeError:  # it holds a lock, a file or a handle, so only a repr of its own can tell
        if is_vague(item):
            raise
        return repr(item)


def fingerprint(design: Any) -> str | None:
    """A digest of the design's content; None if that cannot be seen. Study files rely on this never changing."""
    try:
        content = _content(design, ())
    except Exception:
        return None
    return hashlib.sha256(content.encode(errors="backslashreplace")).hexdigest()[:32]


def fingerprints(designs: tuple[Any, ...]) -> list[str | None]:
    """Each design's digest. Objects with no content, such as keys into a table elsewhere, cannot be told apart."""
    marks = list(map(fingerprint, designs))
    counts = Counter(marks)
    return [
        None if mark and counts[mark] > 1 and is_vague(design) and _content(design, ()).endswith(_NOTHING) else mark
        for design, mark in zip(designs, marks, strict=True)
    ]
