"""Fits a `Shape` to one output, by its marginal likelihood under weak priors."""

import math

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from aeajax.surface.kernel import Shape, Sites, among_those, common_part, likeness, noise_covariance, own_part
from aeajax.surface.readings import Readings

FITTED = 112  # the most designs that a fit goes by
_STEPS = 24
_OPTIMIZER = optax.adam(optax.cosine_decay_schedule(0.5, _STEPS, 0.1), b1=0.6, b2=0.9)
_WIDENING = 0.3  # of the log of the pattern's size: a fit that is too small by chance would end the search
_BOUND = 4.0  # in deviations of the prior


def _prior(factors: int, like: Array) -> tuple[Shape, Shape]:
    """The means and the deviations of the normal priors."""
    lengths = jnp.ones(factors, like.dtype)
    means = Shape(0.3, -2.0, -2.6, lengths * math.log(0.4 * math.sqrt(factors / 2)), 0.5, 0.0, 0.0)  # type: ignore[arg-type]
    deviations = Shape(1.2, 1.5, 0.4, lengths * 0.9, 1.5, 1.0, 2.0)  # type: ignore[arg-type]
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, like.dtype), (means, deviations))


def fit(read: Readings, sites: Sites, used: Array) -> tuple[Shape, Array]:
    """The likeliest shape for a few designs' readings, and the log of its posterior density.

    It always starts afresh, so it depends on the runs alone. Only the `used` factors [d] may have a pattern.
    """
    means, deviations = _prior(sites.places.shape[1], read.values)
    (start, unravel), (spreads, _), is_run = ravel_pytree(means), ravel_pytree(deviations), read.finished > 0

    def covariance(numbers: Array) -> Array:
        shape, places = unravel(numbers), sites.places
        prior = common_part(shape, likeness(shape, places, places, used))
        noise = noise_covariance(shape, places, read.variances, read.finished, sites.sharing)
        return among_those(is_run, prior + jnp.diag(own_part(shape, read.far, read.nearby)) + noise)

    def step(carry: tuple[Array, optax.OptState], _: None) -> tuple[tuple[Array, optax.OptState], tuple[Array, Array]]:
        numbers, state = carry
        matrix, pull_back = jax.vjp(covariance, numbers)
        root = jnp.linalg.cholesky(matrix, symmetrize_input=False)
        inverse = solve_triangular(root, jnp.eye(len(root), dtype=root.dtype), lower=True)
        whitened, distance = inverse @ read.values, (numbers - start) / spreads
        weights = whitened @ inverse
        (slope,) = pull_back((inverse.T @ inverse - jnp.outer(weights, weights)) / 2)
        density = -(whitened @ whitened + distance @ distance) / 2 - jnp.log(jnp.diag(root)).sum()
        updates, state = _OPTIMIZER.update(jnp.nan_to_num(slope) + distance / spreads, state)
        moved = jnp.clip(numbers + updates, start - _BOUND * spreads, start + _BOUND * spreads)
        return (moved.astype(start.dtype), state), (numbers, jnp.nan_to_num(density, nan=-jnp.inf))

    with jax.numpy_dtype_promotion("standard"):
        _, (path, densities) = lax.scan(step, (start, _OPTIMIZER.init(start)), length=_STEPS)
    shape = unravel(path[densities.argmax()])
    return shape._replace(pattern=shape.pattern + _WIDENING), densities.max()
