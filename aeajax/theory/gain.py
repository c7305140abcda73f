"""The expected gain from a normal variable that may pass a level."""

import math

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis, special

_FAR, _DEPTH = 6.0, 20  # from this z on, a continued fraction of this depth is exact to rounding


def log_gain(s: Array, z: Array) -> Array:
    """log(s f(z)), where f(z) = phi(z) - z Phi(-z). It stays in order far beyond where f underflows."""
    near, far = jnp.minimum(z, _FAR), jnp.clip(z, _FAR, 1e15)
    direct = 1 - near * math.sqrt(math.pi / 2) * lax.erfc(near * math.sqrt(0.5)) * jnp.exp(near * near / 2)
    inverse_square, top, bottom = 1 / (far * far), jnp.zeros_like(z), jnp.ones_like(z)
    for k in range(_DEPTH, 0, -1):  # f/phi = u/(1 + u), with u = z^-2/(1 + 2 z^-2/(1 + 3 z^-2/...))
        top, bottom = k * inverse_square * bottom, bottom + top
    over_phi = axis.stored(jnp.where(z < _FAR, direct, top / (top + bottom)))
    return special.log(s * over_phi) - z * z / 2 - math.log(2 * math.pi) / 2
