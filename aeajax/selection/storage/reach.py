"""What a user's functions and classes refer to. Fingerprints in study files rely on this never changing."""

import dataclasses
import dis
import enum
import functools
import os
import sys
import types
from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

_INSTALLED = ("site-packages", "dist-packages")
# They show, compare or copy an object. Records have them written by a library, differently in each version.
_INCIDENTAL = (
    "repr str eq ne lt le gt ge hash setattr delattr getstate setstate getnewargs replace annotate annotate_func"
)


@functools.cache
def _is_library(module: str) -> bool:
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    if module == "__main__":
        return False
    package = module.partition(".")[0]
    is_standard = package in sys.stdlib_module_names and path.startswith(os.path.dirname(os.__file__) if path else "")
    return package == "aeajax" or is_standard or any(folder in path.split(os.sep) for folder in _INSTALLED)


def is_users(item: Any) -> bool:
    """Whether this is a function or a class that is no part of Python or of an installed package."""
    if isinstance(item, types.FunctionType):
        return not _is_library(str(item.__globals__.get("__name__", "__main__")))
    if not isinstance(item, type):
        return False
    # A class that a library made for the user, or one made without a module, names no home of the user's.
    has_home = getattr(sys.modules.get(item.__module__), item.__qualname__, None) is item
    is_made = item.__module__ in ("builtins", "types", "abc") and bool(item.__flags__ & 1 << 9) and not has_home
    return is_made or not _is_library(str(item.__module__))


def overlooked(item: Any) -> list[Any]:
    """What an object has beside its plain content: names of fields, attributes, or a function that it wraps."""
    if isinstance(item, np.ndarray | np.generic):
        return list(item.dtype.names or ())
    if isinstance(item, types.FunctionType):
        return sorted((name, value) for name, value in vars(item).items() if name[0] != "_" and is_users(item))
    if callable(item) and isinstance(wrapped := getattr(item, "__wrapped__", None), types.FunctionType):
        return [wrapped]
    is_collection = isinstance(item, str | bytes | int | float | list | tuple | Mapping | Set)
    if is_collection and not isinstance(item, enum.Enum) and (is_users(type(item)) or hasattr(item, "_fields")):
        return [type(item).__name__, getattr(type(item), "_fields", ()), getattr(item, "__dict__", {})]
    return []


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _of_function(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    codes = list(_nested(function.__code__))
    steps = (step for code in codes for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")} & function.__globals__.keys()
    attributes, seen = {name for code in codes for name in code.co_names}, set[str]()
    waiting = [(name, function.__globals__[name]) for name in sorted(names) if not name.startswith("__")]
    for name, value in waiting:
        yield name, value
        if isinstance(value, types.ModuleType) and not _is_library(value.__name__) and value.__name__ not in seen:
            seen.add(value.__name__)
            waiting += [(f"{name}.{key}", vars(value)[key]) for key in sorted(attributes & vars(value).keys())]


def _of_class(own: type) -> Iterator[tuple[str, Any]]:
    is_record = dataclasses.is_dataclass(own) or hasattr(own, "_fields") or hasattr(own, "__attrs_attrs__")
    skipped = {f"__{name}__" for name in _INCIDENTAL.split() + ["init", "new"] * is_record}
    yield "bases", [base for base in own.__bases__ if is_users(base)]
    for field in dataclasses.fields(own) if dataclasses.is_dataclass(own) else ():
        yield f"{field.name} by default", field.default_factory if is_users(field.default_factory) else None
    for name, value in vars(own).items():
        inner = getattr(value, "__func__", value) if isinstance(value, staticmethod | classmethod) else value
        if isinstance(value, property):
            inner = value.fget
        elif isinstance(value, functools.cached_property | functools.partialmethod):
            inner = [value.func, getattr(value, "args", ()), getattr(value, "keywords", {})]
        is_code = isinstance(inner, types.FunctionType)
        is_borrowed = is_code and not is_users(inner) and not hasattr(inner, "__wrapped__")
        is_reserved = name[0] == name[-1] == "_" and not is_code
        if not (name in skipped or is_borrowed or is_reserved or type(value) is own or _is_slot(value)):
            yield name, inner


def _is_slot(value: Any) -> bool:
    return type(value).__name__ in ("member_descriptor", "getset_descriptor", "_tuplegetter", "_abc_data")


def uses(code: Any) -> Iterator[tuple[str, Any]]:
    """By name: the globals that a function reads, or the attributes and methods of a class."""
    return _of_class(code) if isinstance(code, type) else _of_function(code)
