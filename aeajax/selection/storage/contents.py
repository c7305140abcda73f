"""Designs that are plain data, as text and back. The text is parsed, never evaluated."""

import ast
import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from aeajax.selection.storage.fingerprints import first_fingerprint

_LONGEST = 100_000  # letters
_SCALARS = (str, bytes, bool, int, float, type(None))


class _Infinite(float):
    def __repr__(self) -> str:
        return "1e999" if self > 0 else "-1e999"  # "inf" is no literal


def _plain(design: Any) -> Any:
    """The design in Python's own types. An error for any other, as a simulator might need more than its content."""
    if isinstance(design, np.generic):
        design = design.item()
    if type(design) in (list, tuple):
        return type(design)(map(_plain, design))
    if type(design) is dict or (isinstance(design, Mapping) and getattr(design, "is_plain", False)):
        return {_plain(key): _plain(value) for key, value in design.items()}
    if type(design) not in _SCALARS:
        raise TypeError(type(design))
    return _Infinite(design) if design in (np.inf, -np.inf) else design


def as_text(design: Any) -> str | None:
    """The text from which `from_text` gives the design again; None if there is none."""
    with contextlib.suppress(TypeError, ValueError, RecursionError):
        if len(text := repr(_plain(design))) <= _LONGEST and ast.literal_eval(text) == _plain(design):
            return text
    return None


def from_text(text: str | None, name: str, fingerprint: str | None) -> list[Any]:
    """The one design that has this fingerprint, or none. Without a text, its name may spell it out."""
    found = [] if text else [name]
    with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        found.insert(0, ast.literal_eval(text or name))
    return [design for design in found if text or (fingerprint and first_fingerprint(design) == fingerprint)][:1]
