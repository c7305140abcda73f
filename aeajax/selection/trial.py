"""One run to be made. Worker processes import this file, so it does not import JAX."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Mapping, Set
from typing import Any, Generic, TypeVar

import numpy as np

Design = TypeVar("Design")
Simulator = Callable[[Design, np.random.Generator], float]


@dataclasses.dataclass(frozen=True)
class Trial(Generic[Design]):
    """A run that a `Study` has asked for.

    Attributes:
        design: The design to simulate.
        index: Its position among the designs.
        seed: The seed for this run, below 2^53.
        run: k: this is the design's k-th run, from 0, failed and added ones included.
        number: The trial's position among all that the study has asked for.
    """

    design: Design = dataclasses.field(compare=False)
    index: int
    seed: int
    run: int
    number: int


def derive_seed(*parts: object) -> int:
    """A seed that depends on its parts alone. Study files rely on this never changing."""
    return int.from_bytes(hashlib.sha256("/".join(map(str, parts)).encode()).digest()[:8], "big") >> 11


def simulate_once(simulate: Simulator, design: Any, seed: int) -> Any:
    """Make one run."""
    return simulate(design, np.random.default_rng(seed))


def identity(design: Any) -> Any:
    """Plain data that recognise a design in another process, so without addresses or set order."""
    if isinstance(design, np.ndarray | np.generic):
        return identity(design.tolist())
    if isinstance(design, list | tuple):
        return [identity(item) for item in design]
    if isinstance(design, Mapping | Set):
        return sorted(map(identity, design.items() if isinstance(design, Mapping) else design), key=repr)
    if isinstance(design, str | int) or (isinstance(design, float) and np.isfinite(design)):
        return design
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(design))
