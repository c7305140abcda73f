"""Whether what a report says by the model is true about as often as it claims."""

from pathlib import Path

import numpy as np

import aeajax
from experiments.common import markdown, remembered
from experiments.factors.surfaces import Surface

RUNS = 150


def _study(surface: Surface, seed: int, common: bool) -> list[float]:
    """The stated chance of being best, and whether it is; whether the stated bound holds; and if a pattern is seen."""
    positions = {design: number for number, design in enumerate(surface.designs)}

    def simulate(design, rng):
        if surface.table is not None or not common:
            return surface.run(positions[design], rng)
        shared, own = rng.normal(), rng.normal(size=len(positions))[positions[design]]
        return surface.means[positions[design]] + 0.8 * shared + 0.6 * own

    result = aeajax.select(simulate, positions, RUNS, True, seed, factors=True, common_random_numbers=common)
    now, loss = result._assessment, surface.means[result.best_index] - surface.means.min()
    facts = loss == 0, loss <= now.model.shortfall(now.chosen, 0.9), now.model.patterns[0].is_seen
    return [float(result.probability_best[result.best_index]), *map(float, facts)]


def table(folder: Path, surfaces: dict[str, Surface], studies: int) -> str:
    rows = []
    kinds = {"smooth": "Smooth formulas", "model": "Models", "rough": "Ackley", "none": "No pattern"}
    for (kind, label), common in ((item, common) for item in kinds.items() for common in (False, True)):
        own = {name: surface for name, surface in surfaces.items() if surface.kind == kind}
        found = [
            remembered(folder, f"report {name} {common} {seed}", lambda a=(surface, seed, common): _study(*a))
            for name, surface in own.items()
            for seed in range(studies // 2 if len(own) > 2 else studies)
        ]
        if found:
            stated, was_best, held, is_seen = np.transpose(found)
            bound = f"{held[is_seen > 0].mean():.2f}" if is_seen.sum() >= 10 else "-"
            figures = f"{stated.mean():.2f}", f"{was_best.mean():.2f}", bound, f"{is_seen.mean():.2f}"
            rows.append([label, "yes" if common else "no", len(found), *figures])
    header = ["Surfaces", "Common seeds", "Studies", "Stated P(best)", "Was best", "Bound held (0.9)", "Pattern found"]
    return markdown(header, rows)
