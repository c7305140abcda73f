"""Optuna's samplers on the surfaces. Its GP sampler needs PyTorch, which no extra of aeajax installs."""

import warnings
from pathlib import Path

import numpy as np

from experiments.common import remembered
from experiments.factors.surfaces import Surface

_LEAST_RUNS = (1, 2, 3, 5, 10)


def _trials(surface: Surface, sampler: str, budget: int, seed: int) -> list[tuple[int, float]]:
    """Each trial's design and value. Numbers are offered as positions, so ratios are evenly spaced for Optuna too."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng, made = np.random.default_rng(seed), []

    def objective(trial):
        position = [
            axis.index(trial.suggest_categorical(str(n), axis))
            if isinstance(axis[0], str)
            else trial.suggest_int(str(n), 0, len(axis) - 1)
            for n, axis in enumerate(surface.axes)
        ]
        design = int(np.ravel_multi_index(position, list(map(len, surface.axes))))
        made.append((design, float(surface.run(design, rng))))
        return made[-1][1]

    with warnings.catch_warnings(action="ignore"):
        kinds = {"TPE": (optuna.samplers.TPESampler, {"multivariate": True}), "GP": (optuna.samplers.GPSampler, {})}
        kind, options = kinds[sampler]
        optuna.create_study(sampler=kind(seed=seed, **options)).optimize(objective, budget)
    return made


def _picks(trials: list[tuple[int, float]], designs: int) -> list[int]:
    """The best trial's design, and the best mean among the designs that have some least number of runs."""
    which, values = np.array(trials).T
    counts, totals = (np.bincount(which.astype(int), weights, designs) for weights in (None, values))
    means = totals / np.maximum(counts, 1)
    by_means = (np.where(counts >= min(least, counts.max()), means, np.inf).argmin() for least in _LEAST_RUNS)
    return [int(which[values.argmin()]), *by_means]


def losses(folder: Path, name: str, surface: Surface, sampler: str, budgets: list[int], studies: int) -> np.ndarray:
    """[budgets, studies]. Optuna does not say how to pick from noisy trials, so it gets the best way in hindsight."""
    most, regrets = max(budgets), surface.means - surface.means.min()
    made = [
        remembered(folder, f"{sampler} {name} {most} {seed}", lambda seed=seed: _trials(surface, sampler, most, seed))
        for seed in range(studies)
    ]
    each = regrets[np.array([[_picks(trials[:budget], len(regrets)) for trials in made] for budget in budgets])]
    return each[np.arange(len(budgets)), :, each.mean(1).argmin(1)]
