"""Priors on surfaces, for tuning: each study meets a surface of its own."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import aeajax


def grid(*sizes):
    return np.array(list(itertools.product(*[np.linspace(0, 1, size) for size in sizes])))


def _waves(key, places, length):
    """A draw of a smooth Gaussian process, by random Fourier features."""
    slopes, phases = jax.random.split(key)
    angles = places @ jax.random.normal(slopes, (places.shape[1], 64)) / length
    return jnp.cos(angles + 2 * np.pi * jax.random.uniform(phases, (64,))).sum(1) / 32**0.5


def _bowl(key, places):
    centre, turn = jax.random.split(key)
    away, factors = places - jax.random.uniform(centre, places.shape[1:]), places.shape[1]
    return ((away @ (jnp.eye(factors) + 0.6 * jax.random.normal(turn, (factors, factors)))) ** 2).sum(1)


def _effects(key, places):
    joint, *each = jax.random.split(key, places.shape[1] + 1)
    alone = (_waves(own, column[:, None], 0.2) for own, column in zip(each, places.T, strict=True))
    return sum(alone) + 0.4 * _waves(joint, places, 0.4)


def _cliffs(key, places):
    """A cost that rises with each factor, and a wait that soars where one of them is too low."""
    room = places - jax.random.uniform(key, places.shape[1:], minval=0.05, maxval=0.55)
    waits = jnp.where(room > 0.02, 0.3 / jnp.maximum(room, 0.02), 15 + 100 * (0.02 - room))
    return 5 * places.sum(1), (waits**2).sum(1) ** 0.5


SHAPES = {
    "bowls": _bowl,
    "waves": lambda key, places: _waves(key, places, 0.1 * places.shape[1]),
    "valleys": lambda key, places: jnp.exp(_waves(key, places, 0.15 * places.shape[1])),
    "effects": _effects,
}


def prior(shape: str, places: np.ndarray):
    """Smaller is better. Except with cliffs, the median design is three deviations of a run behind the best."""

    def draw(key):
        if shape == "cliffs":
            costs, waits = _cliffs(key, places)
            means, deviations = costs + waits, 0.3 + 0.4 * waits**0.8
        else:
            means = SHAPES[shape](key, places)
            means, deviations = 3 * means / (jnp.median(means) - means.min()), 1 + 0 * means
        return aeajax.Problem(means, aeajax.Gaussian(deviations**2), True, factors=places)

    return draw
