"""Gauss-Legendre quadrature."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def gauss_legendre(order: int, like: Array) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1), on a new axis before those of `like`."""
    nodes, weights = (column.reshape(-1, *[1] * like.ndim) for column in np.polynomial.legendre.leggauss(order))
    return jnp.asarray((nodes + 1) / 2, like.dtype), jnp.asarray(weights / 2, like.dtype)
