"""One run to be made. Worker processes import this file, so it does not import JAX."""

import dataclasses
import hashlib
import signal
import time
import traceback
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

_MASK = 2**31 - 1
Design = TypeVar("Design")
Simulator = Callable[[Design, np.random.Generator], float | Mapping[str, object]]


@dataclasses.dataclass(frozen=True)
class Trial(Generic[Design]):
    """A run that a `Study` has asked for.

    Attributes:
        design: The design to simulate.
        index: Its position among the designs.
        seed: The seed for this run, below 2^53.
        run: k: this is the design's k-th run, from 0, failed and added ones included.
        number: The trial's position among all that the study has asked for.
        seed32: A seed from 1 to 2^31 - 2, for generators that take no more, such as `np.random.seed`.
    """

    design: Design = dataclasses.field(compare=False)
    index: int
    seed: int
    run: int
    number: int
    seed32: int = dataclasses.field(default=1, kw_only=True, compare=False)


class Timed(NamedTuple):
    """What a run gave, and how long it took where it was made."""

    value: Any
    seconds: float


class RunFailed(RuntimeError):
    """A program's run has failed, or every design keeps failing."""


def derive_seed(*parts: object) -> int:
    """A seed that depends on its parts alone. Study files rely on this never changing."""
    return int.from_bytes(hashlib.sha256("/".join(map(str, parts)).encode()).digest()[:8], "big") >> 11


def short_seed(root: int, run: int) -> int:
    """A seed from 1 to 2^31 - 2. It scrambles root + run one-to-one, so a design's runs never share one."""
    word = 1 + (root + run) % (_MASK - 1)
    while True:
        for multiplier in (0x21F0AAAD, 0x735A2D97):
            word = (word ^ word >> 15) * multiplier & _MASK
        if (word := word ^ word >> 15) != _MASK:
            return word


def simulate_once(simulate: Simulator, design: Any, seed: int) -> Timed:
    """Make one run. A simulator that exits has failed, unless it was a signal's handler that ended the program."""
    rng, began = np.random.default_rng(seed), time.perf_counter()
    try:
        return Timed(simulate(design, rng), time.perf_counter() - began)
    except SystemExit as error:
        handlers = [getattr(signal.getsignal(number), "__code__", None) for number in signal.valid_signals()]
        if any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__)):
            raise
        raise RuntimeError(f"the simulator called exit({error.code!r})") from error
