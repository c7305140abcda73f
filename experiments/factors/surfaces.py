"""Grids of designs with known means. Smaller is better in all. No constant was tuned on these."""

import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments import models

SEEDS = 400


class Surface(NamedTuple):
    """A grid, and its runs: Gaussian with deviation 1, or else drawn from a `table` [seeds, K] of a model's runs."""

    kind: str
    axes: list[list]
    means: np.ndarray
    table: np.ndarray | None = None

    @property
    def designs(self) -> list[tuple]:
        return list(itertools.product(*self.axes))

    def run(self, design: int, rng: np.random.Generator) -> float:
        return rng.normal(self.means[design]) if self.table is None else rng.choice(self.table[:, design])


def _steps(low, high, count):
    return np.linspace(low, high, count).round(6).tolist()


def _formula(kind, f, *axes) -> Surface:
    """The median design is three deviations of a run behind the best."""
    values = np.array([f(*design) for design in itertools.product(*axes)])
    return Surface(kind, list(axes), 3 * (values - values.min()) / (np.median(values) - values.min()))


def _branin(x, y):
    return (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def _camel(x, y):
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def _hartmann(*x):
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]) / 1e4
    return -np.dot([1, 1.2, 3, 3.2], np.exp(-(widths * (x - centres) ** 2).sum(1)))


def _styblinski(*x):
    return sum(v**4 - 16 * v**2 + 5 * v for v in x)


def _goldstein_price(x, y):
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return np.log(first * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)))


def _rosenbrock(*x):
    return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x))


def _training(rate, width, method):
    """Made up, in the shape of a search over a learner's settings."""
    best_rate, floor = {"plain": (-1.2, 0.5), "momentum": (-2.0, 0.2), "adaptive": (-3.1, 0.0)}[method]
    return floor + 2 * np.tanh((np.log10(rate) - best_rate) ** 2 / 3) + 0.08 * (np.log2(width) - 7.4) ** 2


def _ackley(x, y):
    ripples = (np.cos(2 * np.pi * x) + np.cos(2 * np.pi * y)) / 2
    return -20 * np.exp(-0.2 * np.sqrt((x * x + y * y) / 2)) - np.exp(ripples)


def _simulated(name, folder: Path, model, *axes) -> Surface:
    """The truth is the mean of the table, from which runs are drawn with replacement."""
    if not (path := folder / f"{name}-{SEEDS}.npy").exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, np.transpose([model(design) for design in itertools.product(*axes)]))
    return Surface("model", list(axes), (table := np.load(path)).mean(0), table)


def _on_each_seed(model, arranged):
    return lambda design: [model(arranged(*design), np.random.default_rng(seed)) for seed in range(SEEDS)]


LOADS, SERVERS = (3.4, 2.7, 4.3), [list(range(2, 8)), list(range(2, 8)), list(range(3, 9))]


def waits(servers) -> np.ndarray:
    """The mean total wait of 200 customers at three desks in a row, on each seed. Too few servers never catch up."""
    rng, every = np.random.default_rng(0), np.arange(SEEDS)
    times, total = rng.exponential(1, (200, SEEDS)).cumsum(0), np.zeros(SEEDS)
    for count, load in zip(servers, LOADS, strict=True):
        free, left = np.zeros((count, SEEDS)), []
        for arrival, length in zip(times, rng.exponential(load, times.shape), strict=True):
            start = np.maximum(arrival, free[first := free.argmin(0), every])
            free[first, every], total = start + length, total + start - arrival
            left.append(start + length)
        times = np.sort(left, axis=0)
    return total / len(times)


def desks(folder: Path) -> Surface:
    """The waits alone, for a limit on them."""
    return _simulated("waits", folder, waits, *SERVERS)


def all_surfaces(folder: Path, quick: bool = False) -> dict[str, Surface]:
    """The surfaces by name. The models' runs are made once and kept in the folder."""
    square, noise = [_steps(0, 1, 15)] * 2, np.random.default_rng(32)
    costs = (queue := desks(folder)).table + np.sum(queue.designs, axis=1)
    surfaces = {
        "Branin": _formula("smooth", _branin, _steps(-5, 10, 15), _steps(0, 15, 15)),
        "desks": Surface("model", queue.axes, costs.mean(0), costs),
        "no pattern": Surface("none", square, noise.normal(0, 1, 225)),
    }
    if quick:
        return surfaces
    rates, methods = np.logspace(-5, 0, 11).tolist(), ["plain", "momentum", "adaptive"]
    stock = _on_each_seed(models.stock, lambda floor, span: (floor, floor + span))
    line = _on_each_seed(models.line, lambda first, second: (first, second, 3.3 - first - second))
    return surfaces | {
        "camel": _formula("smooth", _camel, _steps(-2, 2, 17), _steps(-1, 1, 13)),
        "Hartmann": _formula("smooth", _hartmann, *[_steps(0, 1, 6)] * 3),
        "Styblinski-Tang": _formula("smooth", _styblinski, *[_steps(-4, 4, 6)] * 3),
        "training": _formula("smooth", _training, rates, [2**n for n in range(4, 10)], methods),
        "stock": _simulated("stock", folder, stock, list(range(6, 48, 3)), list(range(5, 70, 5))),
        "line": _simulated("line", folder, line, _steps(0.8, 1.35, 10), _steps(0.9, 1.5, 10)),
        "clinic": _simulated("clinic", folder, _on_each_seed(models.clinic, float), _steps(6, 20.75, 60)),
        "Goldstein-Price": _formula("smooth", _goldstein_price, *[_steps(-2, 2, 14)] * 2),
        "Rosenbrock": _formula("smooth", _rosenbrock, *[_steps(-1.5, 1.5, 6)] * 3),
        "overhaul": _simulated("overhaul", folder, _on_each_seed(models.overhaul, float), _steps(3, 17.75, 60)),
        "Ackley": _formula("rough", _ackley, _steps(-4.3, 5.5, 15), _steps(-5.4, 4.4, 15)),
        "no pattern, skewed": Surface("none", [_steps(0, 1, 6)] * 3, -noise.exponential(0.6, 216)),
    }
