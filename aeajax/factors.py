"""The factors of some designs, and where they place each design among the others."""

import dataclasses
import functools
import hashlib
from typing import Any

import numpy as np

from aeajax._checks import LARGEST, InputError, whole_number
from aeajax._numerics.pytree import is_traced

MAX_FACTORS, MAX_DESIGNS, MAX_TOP = 20, 20_000, 100
_UNEVEN = 0.4  # of the range: how far a level may lie from its place in an even spacing


def check_size(designs: int, factors: int, top: int = 1) -> None:
    """Refuse what is too large to learn a surface of."""
    whole_number("with factors, the number of designs", designs, 2, MAX_DESIGNS)
    whole_number("the number of factors", factors, 1, MAX_FACTORS)
    whole_number("with factors, top", top, 1, MAX_TOP)


def _spacing(levels: np.ndarray) -> tuple[str, np.ndarray]:
    """Places from 0 to 1 for a factor's sorted numbers: by their differences, unless ratios space them far more evenly.
    If neither does, they go by their order."""
    ranks = np.linspace(0, 1, len(levels))

    def scaled(values: np.ndarray) -> tuple[float, np.ndarray]:
        places = (values - values[0]) / (np.ptp(values) or 1)
        return abs(places - ranks).max(), places

    kind, (unevenness, places) = "number", scaled(levels)
    if levels[0] >= 0 and np.count_nonzero(levels) > 2:
        logs = np.log(levels[levels > 0])
        logs = logs if levels[0] else np.append(logs[0] - np.diff(logs).mean(), logs)  # 0 is one step further down
        if (by_ratios := scaled(logs))[0] < unevenness / 2:
            kind, (unevenness, places) = "ratio", by_ratios
    return (kind, places) if unevenness < _UNEVEN else ("order", ranks)


@dataclasses.dataclass(frozen=True)
class Factor:
    """One factor's value in each design: all numbers, or all names of categories."""

    name: str
    values: tuple[float, ...] | tuple[str, ...]

    @functools.cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        if not isinstance(self.values[0], str):
            return np.unique(self.values, return_inverse=True)
        codes = {level: code for code, level in enumerate(dict.fromkeys(self.values))}
        return np.array(list(codes), object), np.array([codes[value] for value in self.values])

    @property
    def levels(self) -> np.ndarray:
        """The different values: numbers in order, and categories as they first appear."""
        return self._levels[0]

    @property
    def codes(self) -> np.ndarray:
        """Each design's position among the levels [K]."""
        return self._levels[1]

    @functools.cached_property
    def spacing(self) -> tuple[str, np.ndarray]:
        """How the levels are spaced, and their places. Categories are whole numbers; see `surface.kernel.squares`."""
        is_category = isinstance(self.values[0], str)
        return ("category", np.arange(len(self.levels), dtype=float)) if is_category else _spacing(self.levels)

    @property
    def numbers(self) -> np.ndarray:
        """The values, with categories numbered from 0 [K]."""
        return (self.spacing[1] if self.spacing[0] == "category" else self.levels)[self.codes]


@dataclasses.dataclass(frozen=True)
class Factors:
    """The factors of all designs.

    Attributes:
        notes: What was left out or assumed in reading them.
    """

    each: tuple[Factor, ...]
    notes: tuple[str, ...] = ()

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """What policies are shown [K, d]."""
        return np.column_stack([factor.numbers for factor in self.each])

    @functools.cached_property
    def digest(self) -> str:
        """A short text that differs if the places do."""
        return hashlib.blake2b(self.places.tobytes(), digest_size=8).hexdigest()

    @functools.cached_property
    def places(self) -> np.ndarray:
        """What distances go by [K, d]."""
        return np.column_stack([factor.spacing[1][factor.codes] for factor in self.each])


def array_factors(given: Any, designs: int) -> Factors:
    """The factors in an array of numbers [K, d], or [K] for one."""
    if is_traced(given):
        raise InputError("factors is traced by a JAX transformation; it must be known values")
    try:
        array = np.array(given)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or len(array) != designs:
        found = f"has shape {array.shape}" if array.dtype.kind in "biuf" and array.ndim else f"is {given!r:.80}"
        raise InputError(f"factors {found}; it must hold numbers, with a row for each of the {designs:,} designs")
    array = array.reshape(designs, -1).astype(float)
    check_size(*array.shape)
    for row, column in np.argwhere(~(abs(array) <= LARGEST))[:1]:
        raise InputError(f"factors[{row}, {column}] is {array[row, column]:g}; it must be a finite number")
    if not np.ptp(array, axis=0).any():
        raise InputError("factors is the same for every design, so there is nothing to learn from; leave it out")
    each = tuple(Factor(f"column {n}", tuple(values)) for n, values in enumerate(array.T.tolist()))
    return Factors(
        each, tuple(f"{f.name} of the factors is the same in all designs" for f in each if len(f.levels) < 2)
    )
