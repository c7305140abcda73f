"""How well `probability_best` is calibrated, and what stopping on it delivers."""

import numpy as np

import aeajax
from experiments.common import arguments, markdown, publish_in_docs

DESIGNS, BUDGET, STOP = 5, 100, 0.95
BINS = (0, 0.6, 0.8, 0.95, 0.99, 1.01)
NOISES = {
    "normal": lambda rng: rng.normal(),
    "skewed (exponential)": lambda rng: rng.exponential() - 1,
    "heavy-tailed (t, 3 d.f.)": lambda rng: rng.standard_t(3) / np.sqrt(3),
}
MEANS = {
    "spread": lambda rng: rng.normal(0, 0.5, DESIGNS),
    "near ties": lambda rng: rng.normal(0, 0.15, DESIGNS),
}


def trial(noise: str, spread: str, seed: int, **options: float) -> tuple[float, bool, bool]:
    """The stated probability, whether the selection was right, and whether it stopped early."""
    means = MEANS[spread](np.random.default_rng(seed))
    result = aeajax.select(
        lambda mean, rng: mean + NOISES[noise](rng), means, BUDGET, seed=seed, progress=False, **options
    )
    return result.probability_best[result.best_index], result.best == means.max(), result.stopped_early


def main() -> None:
    options = arguments(__doc__)
    studies = 20 if options.quick else 1000
    rows = []
    for noise, spread in [*((noise, "spread") for noise in NOISES), ("normal", "near ties")]:
        stated, right, _ = np.transpose([trial(noise, spread, seed) for seed in range(studies)])
        groups = [np.digitize(stated, BINS) == i for i in range(1, len(BINS))]
        cells = [f"{stated[g].mean():.3f} → {right[g].mean():.3f} ({g.sum()})" if g.any() else "" for g in groups]
        stopped = [
            ok for _, ok, early in (trial(noise, spread, seed, stop_at=STOP) for seed in range(studies // 4)) if early
        ]
        rows.append([f"{noise}, {spread}", *cells, f"{np.mean(stopped):.3f} ({len(stopped)})" if stopped else ""])
    header = [
        "noise, means",
        "below 0.6",
        "0.6 to 0.8",
        "0.8 to 0.95",
        "0.95 to 0.99",
        "above 0.99",
        f"stopped at {STOP}",
    ]
    intro = (
        "Written by `python -m "
        f"experiments.calibration`: {studies:,} default studies a row, "
        f"each of {DESIGNS} designs and {BUDGET} runs. The noise has standard deviation 1; true means are normal with "
        "standard deviation 0.5 (spread) or 0.15 (near ties). A cell has the mean "
        "stated probability, the fraction of correct "
        "selections, and the number of studies. The last column is the fraction "
        f"correct among those of {studies // 4} studies "
        f"with `stop_at={STOP}` that stopped early.\n\n"
    )
    publish_in_docs(options, "evidence/probability-best.md", "calibration", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
