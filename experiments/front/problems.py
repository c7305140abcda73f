"""Random problems with a front. No constant of any policy was chosen on them."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from aeajax import Gaussian, Problem

DESIGNS, CLEAR = 16, 0.15
KINDS = (
    "two outputs",
    "three outputs",
    "four outputs",
    "a curve",
    "unequal variances",
    "correlated outputs",
    "a known cost",
    "common random numbers",
)


def _is_clear(means):
    """Whether no design is within `CLEAR` of changing sides, which no budget here could settle."""
    leads = (means[:, None] - means[None]).min(2) - 1e9 * np.eye(len(means))
    return abs(leads.max(0)).min() >= CLEAR


def clear_means(rng, designs, outputs, is_curve=False):
    """Normal means; or for a curve, means along a quarter circle, with every other design inside it."""
    for _ in itertools.count():
        means = rng.normal(size=(designs, outputs))
        if is_curve:
            angles = np.linspace(0.2, np.pi / 2 - 0.2, designs) + 0.03 * means[:, 0]
            radii = 8 - np.arange(designs) % 2 * rng.uniform(0.8, 2, designs)
            means = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        if _is_clear(means):
            return means


def problem_of(kind, seed):
    """A problem with the options of `compare`. All outputs have like scales, as the rival's gaps assume."""
    rng, options = np.random.default_rng([34, KINDS.index(kind), seed]), {}
    means = clear_means(rng, DESIGNS, {"three outputs": 3, "four outputs": 4}.get(kind, 2), kind == "a curve")
    family = Gaussian(np.exp(rng.uniform(-1.2, 1.2, means.shape)) if kind == "unequal variances" else 1.0)
    if kind == "correlated outputs":
        root = np.linalg.cholesky([[1, rho := (-0.7, 0.7)[seed % 2]], [rho, 1]])
        options = {"sampler": lambda key, i: jnp.asarray(means)[i] + root @ jax.random.normal(key, (2,))}
    elif kind == "common random numbers":

        def sampler(key, i):
            shared, own = (jax.random.normal(each, (2,)) for each in (key, jax.random.fold_in(key, i + 1)))
            return jnp.asarray(means)[i] + 1.5 * shared + own

        family, options = Gaussian(3.25), {"sampler": sampler, "shared_noise": True}
    return Problem(means, [None, family] if kind == "a known cost" else family), options


def grid_of(seed):
    """Two random smooth outputs on a grid of 14 by 14, each with a range of about 4, and noise of deviation 0.5."""
    rng = np.random.default_rng([35, seed])
    places = np.array(list(itertools.product(np.linspace(0, 1, 14), repeat=2)))
    waves = np.cos(places @ rng.normal(0, 3, (2, 200)) + rng.uniform(0, 2 * np.pi, 200))
    means = waves @ rng.normal(size=(200, 2))
    return Problem(means / means.std(0), Gaussian(0.25), factors=places)
