"""What pairing gains on a fixed budget: the default against `aea-robust` and equal allocation."""

import zlib

import jax
import jax.numpy as jnp
import numpy as np

import aeajax
from experiments import models
from experiments.common import arguments, markdown, publish_in_docs

POLICIES = ["default", "aea-robust", "equal"]
DESIGNS = 10


def _errors(options, name, problem, budget, replications, **noise):
    found = aeajax.compare(
        problem,
        POLICIES,
        budget,
        replications,
        seed=zlib.crc32(name.encode()),
        hide_variances=True,
        checkpoints=1,
        name=name,
        out=options.work / "pairing" / name.replace(" ", ""),
        **noise,
    )
    return name, budget, replications, np.array([result.errors[-1] for result in found.values()])


def real(options, name, seeds, replications):
    """A replication draws seeds from a stored table of runs, whose means are therefore the true ones."""
    table = models.runs(name, seeds, options.work / "pairing")

    def sampler(key, design):
        return jnp.asarray(table)[jax.random.randint(key, (), 0, seeds, jnp.int32), design]

    problem = aeajax.Problem(table.mean(0), aeajax.Gaussian(), minimize=True)
    return _errors(options, name, problem, 100 * table.shape[1], replications, sampler=sampler, shared_noise=True)


def gaussian(options, shape, correlation, replications):
    """Gaps shrink with the noise that pairing leaves, so that errors stay frequent enough to count."""
    rng, unit = np.random.default_rng(round(100 * correlation)), (1 - correlation) ** 0.5
    means = {
        "one ahead": 0.6 * np.eye(DESIGNS)[0],
        "steps": -0.3 * np.arange(DESIGNS),
        "random": -np.r_[0, 0.3 + rng.exponential(0.8, DESIGNS - 1)],
    }[shape]
    deviations = 1 + unit * rng.uniform(-0.5, 0.5, DESIGNS) * (shape == "random")
    problem = aeajax.Problem(unit * means, aeajax.Gaussian(deviations**2))
    return _errors(options, f"{shape}, {correlation}", problem, 30 * DESIGNS, replications, correlation=correlation)


def rows(title, cells):
    """Each cell, and the geometric means of the ratios with 95% intervals, from the counts' Poisson errors."""
    errors = np.maximum([cell[-1] for cell in cells], 0.5)
    logs, variances = np.log(errors[:, :1] / errors[:, 1:]), 1 / errors[:, :1] + 1 / errors[:, 1:]
    for (name, budget, replications, counts), ratios in zip(cells, np.exp(logs), strict=True):
        yield [name, f"{budget:,}", f"{replications:,}", *counts, *(f"{ratio:.2f}" for ratio in ratios)]
    means = zip(logs.mean(0), 1.96 * np.sqrt(variances.sum(0)) / len(cells), strict=True)
    shown = [f"**{np.exp(mean):.2f}** ({np.exp(mean - half):.2f} to {np.exp(mean + half):.2f})" for mean, half in means]
    yield [f"**{title}**", *[""] * 5, *shown]


def main() -> None:
    options = arguments(__doc__)
    shapes, names = ["one ahead", "steps", "random"], list(models.MODELS)
    seeds, replications, correlations = 3000, 8192, [0.8, 0.9, 0.97]
    if options.quick:
        seeds, replications, correlations, shapes, names = 20, 64, [0.9], shapes[-1:], names[:1]
    table = [
        *rows("SimPy models", [real(options, name, seeds, replications // 2) for name in names]),
        *rows("correlated", [gaussian(options, s, c, replications) for s in shapes for c in correlations]),
        *rows("no correlation", [gaussian(options, shape, 0.0, 5 * replications) for shape in shapes]),
    ]
    intro = (
        "Written by `python -m experiments.pairing`: wrong selections, with variances unknown. The models are in "
        f"`experiments/models.py`; a replication draws its seeds from {seeds:,} on which every design was run. "
        f"Gaussian problems have {DESIGNS} designs, and are named by their means and their correlation. Bold rows are "
        "geometric means, with 95% intervals.\n\n"
    )
    header = [
        "problem",
        "budget",
        "replications",
        "default",
        "`aea-robust`",
        "`equal`",
        "over `aea-robust`",
        "over `equal`",
    ]
    publish_in_docs(options, "evidence/pairing.md", "pairing", intro + markdown(header, table))


if __name__ == "__main__":
    main()
