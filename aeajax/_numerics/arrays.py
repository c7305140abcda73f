"""The type of an array that may be NumPy's or JAX's, for formulas that serve a study and the engine alike."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

# The two libraries' stubs share no type that has arithmetic, so a checker sees nothing here. A reader does.
AnyArray: TypeAlias = Any


def namespace(array: AnyArray) -> ModuleType:
    """`numpy` or `jax.numpy`, whichever the array belongs to."""
    return array.__array_namespace__()


def positions(like: AnyArray) -> AnyArray:
    """Each entry's place on the first axis, in the shape of `like`."""
    xp = namespace(like)
    return xp.broadcast_to(xp.arange(len(like), dtype=np.int32).reshape(-1, *[1] * (like.ndim - 1)), like.shape)
