"""A seeded generator of selection problems, for tuning and judging policies."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import aeajax

TUNING_SEED, REPORT_SEED = 1, 3
SPACINGS = ("even", "random", "clustered", "slippage")
# "wide" deviations span a factor of 30. With "wild", the worst design is far off and noisy, like an unstable queue.
VARIANCES = ("equal", "rising", "wide", "falling", "random", "wild")


class Shape(NamedTuple):
    """Problems that share their compiled code. `kind` is a family, or student or lognormal noise."""

    kind: str
    designs: int
    count: int
    hidden: bool = False
    minimize: bool = False
    top: int = 1


@dataclasses.dataclass(frozen=True)
class Noise:
    """Heavy-tailed (Student's t, 4 degrees of freedom) or skewed (lognormal, shape 0.75) output."""

    kind: str
    means: tuple[float, ...]
    deviations: tuple[float, ...]

    def __call__(self, key: jax.Array, design: jax.Array) -> jax.Array:
        u = jax.random.uniform(key, minval=1e-15)
        if self.kind == "student":  # its quantile function has a closed form
            root = jnp.sqrt(4 * u * (1 - u))
            unit = jnp.sign(u - 0.5) * jnp.sqrt(2 * jnp.maximum(jnp.cos(jnp.arccos(root) / 3) / root - 1, 0))
        else:
            unit = jnp.expm1(0.75 * jax.scipy.special.ndtri(u) - 0.75**2 / 2) / np.sqrt(np.expm1(0.75**2))
        return jnp.array(self.means)[design] + jnp.array(self.deviations)[design] * unit


class Case(NamedTuple):
    """A problem, the arguments that `compare` needs for it, and a rough budget for a PICS of 0.2%."""

    name: str
    problem: aeajax.Problem
    options: dict[str, Any]
    rough_budget: int

    @property
    def group(self) -> str:
        if self.options["hide_variances"]:
            return "variances hidden"
        return "Bernoulli" if self.problem.family.name == "bernoulli" else "other families"


def _gaps(spacing: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """The challengers' gaps to the best, in rising order."""
    if spacing == "slippage":
        return np.ones(size - 1)
    if spacing == "even":
        return np.arange(1.0, size)
    if spacing == "random":
        means = np.sort(rng.normal(size=size))[::-1]
        return means[0] - means[1:] + 0.05
    near = int(rng.integers(1, max(2, size // 3 + 1)))
    return np.sort(np.where(np.arange(size - 1) < near, 1, 4) * rng.uniform(1, 1.3, size - 1))


def _deviations(pattern: str, size: int, rng: np.random.Generator) -> np.ndarray:
    ramp, draws = np.geomspace(1, 3, size), rng.random(size)
    wild = np.r_[np.ones(size - 1), 300]
    return {"rising": ramp, "falling": ramp[::-1], "random": 3**draws, "wide": 30**draws, "wild": wild}.get(
        pattern, ramp**0
    )


def _case(number: int, shape: Shape, rng: np.random.Generator) -> Case:
    kind, size, _, hidden, minimize, top = shape
    spacing = SPACINGS[number % len(SPACINGS)]
    pattern = (
        "" if kind in ("exponential", "bernoulli", "poisson") else VARIANCES[(number + number // 12) % len(VARIANCES)]
    )
    deviations, gaps = _deviations(pattern, size, rng), _gaps(spacing, size - top + 1, rng)
    gaps[-1] *= 1000 if pattern == "wild" else 1
    above = _gaps(spacing, top + 1, rng)[::-1]
    above -= above[-1]  # of the best m, over the last of them
    # Scale the gaps so that the rough budget, from the Gaussian rate, is the one drawn here.
    budget = int(12 * size + np.exp(rng.uniform(np.log(100), np.log(500))) * min(size, 30) ** 0.5)
    hardness = (np.linalg.norm(deviations[top:] / gaps) + np.linalg.norm(deviations[:top] / (above + gaps[0]))) ** 2
    scale = np.sqrt(2 * hardness * (4.5 + 0.7 * np.log(size)) / budget) * (1 if minimize else -1)
    order = rng.permutation(size)
    steps, deviations, options = scale * np.r_[-above, gaps][order], deviations[order], {"hide_variances": hidden}
    # Steps are in standard deviations, so other families take them on their variance-stabilising scale.
    if kind == "exponential":
        means, family = np.exp(np.clip(steps, -3, 3)), aeajax.Exponential()
    elif kind == "bernoulli":
        angle = rng.uniform(0.2, 1.0) if minimize else rng.uniform(0.55, 1.35)
        means, family = np.sin(np.clip(angle + steps / 2, 0.07, 1.5)) ** 2, aeajax.Bernoulli()
    elif kind == "poisson":
        means, family = np.maximum(rng.uniform(1, 4) + steps / 2, 0.1) ** 2, aeajax.Poisson()
    else:
        means, family = steps, aeajax.Gaussian(deviations**2)
        if kind != "gaussian":
            options["sampler"] = Noise(kind, tuple(means), tuple(deviations))
    words = (
        f"{number:02}",
        "hidden" * hidden,
        kind,
        f"K={size}",
        f"m={top}" * (top > 1),
        spacing,
        pattern,
        "min" * minimize,
    )
    return Case(" ".join(filter(None, words)), aeajax.Problem(means, family, minimize, top=top), options, budget)


def generate(seed: int, shapes: Iterable[Shape]) -> list[list[Case]]:
    """Each shape's problems. Spacings and patterns of variances take turns, and the rest is drawn at random."""
    rng, numbers = np.random.default_rng(seed), itertools.count()
    return [[_case(next(numbers), shape, rng) for _ in range(shape.count)] for shape in shapes]


def budgets(case: Case, levels: Sequence[float]) -> list[int]:
    """Where the default's PICS is near each level, from a pilot on a seed that no study uses."""
    start, last = 5 * len(case.problem.means), case.rough_budget
    for _ in range(8):
        marks = np.geomspace(start, last, 12).round()
        options = {"precision": 0.2, "checkpoints": marks, "workers": 1, "progress": False} | case.options
        pics = aeajax.compare(case.problem, "default", last, 50_000, 99, **options)["default"].pics
        if pics[-1] < 1.5 * min(levels):
            break
        last = int(last * np.clip(np.log(min(levels)) / np.log(pics[-1]), 1.3, 3))
    return np.interp(-np.log(levels), np.maximum.accumulate(-np.log(pics + 1e-12)), marks).round().astype(int).tolist()
