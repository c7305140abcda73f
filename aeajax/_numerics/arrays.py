"""The type of an array that may be NumPy's or JAX's, for formulas that serve a study and the engine alike."""

from types import ModuleType
from typing import Any, TypeAlias

# The two libraries' stubs share no type that has arithmetic, so a checker sees nothing here. A reader does.
AnyArray: TypeAlias = Any


def namespace(array: AnyArray) -> ModuleType:
    """`numpy` or `jax.numpy`, whichever the array belongs to."""
    return array.__array_namespace__()
