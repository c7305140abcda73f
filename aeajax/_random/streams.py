"""Counter-based random numbers for a whole block of replications at once.

A variate depends on its stream, tag and design alone, never on the block that it is drawn in.
Streams are hashed with SplitMix64's mixing function, which fuses with the arithmetic around it
and has a quarter of Threefry's latency. It needs 64-bit integers, so while JAX's 64-bit mode is
off, Threefry takes its place and the numbers differ.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry2x32_p
from jax.typing import ArrayLike

from aeajax._numerics import axis, special

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


def _mix(word: Array) -> Array:
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> 31)


def _join(high: Array, low: Array) -> Array:
    return (high.astype(np.uint64) << 32) | low.astype(np.uint64)


class Stream(NamedTuple):
    """64 random bits, as one uint64 or two uint32 arrays; each is a scalar or [R].

    A method's `like` gives the dtype and the shape: the stream's own, or that with designs first.
    Draws with different tags are independent; `normal` uses `tag` and `tag + 1`. `fork(n)` and
    the tag n share their bits, so one stream must not use both.
    """

    words: tuple[Array, ...]

    @classmethod
    def of(cls, key: Array) -> "Stream":
        """The stream of a JAX key, or of an array of keys."""
        data = jax.random.key_data(key)
        words = data[..., 0], data[..., 1]
        return cls((_join(*words),) if jax.enable_x64.value else words)

    @classmethod
    def numbered(cls, root: Array, numbers: Array) -> "Stream":
        """The streams with these numbers, of a root of two 32-bit words."""
        return cls.of(jax.random.wrap_key_data(root, impl="threefry2x32")).fork(numbers)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.words[0].shape

    def key(self) -> Array:
        """The stream as a JAX key."""
        halves = self.words if len(self.words) == 2 else (self.words[0] >> 32, self.words[0])
        data = jnp.stack([half.astype(np.uint32) for half in halves], axis=-1)
        return jax.random.wrap_key_data(data, impl="threefry2x32")

    def fork(self, first: ArrayLike, second: ArrayLike = 0) -> "Stream":
        """The independent stream that two 32-bit counters name."""
        counters = [jnp.asarray(counter, np.uint32) for counter in (first, second)]
        rank = max(array.ndim for array in (*self.words, *counters))
        *words, high, low = (lax.broadcast_to_rank(array, rank) for array in (*self.words, *counters))
        if len(words) == 2:
            return Stream(tuple(threefry2x32_p.bind(*jnp.broadcast_arrays(*words, high, low))))
        return Stream((_mix(words[0] ^ _mix(_join(high, low) + np.uint64(0x9E3779B97F4A7C15))),))

    def uniform(self, like: Array, tag: int = 0) -> Array:
        """Uniform on the open interval (0, 1), with a random bit for each bit of the mantissa."""
        if like.ndim > len(self.shape):  # the stream's own hash is not to be repeated for each design
            word = axis.stored(axis.spread(self)).fork(tag, lax.broadcasted_iota(np.uint32, like.shape, 0)).words[0]
        else:
            word = self.fork(tag).words[0]
        info, one = jnp.finfo(like.dtype), np.ones((), like.dtype)
        bits = (word >> (8 * word.dtype.itemsize - info.nmant)).astype(f"uint{info.bits}")
        from_one_to_two = lax.bitcast_convert_type(bits | one.view(bits.dtype), like.dtype)
        return from_one_to_two - (1 - float(info.eps) / 2)

    def exponential(self, like: Array, tag: int = 0) -> Array:
        """Exponential with mean 1."""
        return -special.log(self.uniform(like, tag))

    def normal(self, like: Array, tag: int = 0) -> Array:
        """Standard normal, by the Box-Muller transform."""
        angle = math.pi * (self.uniform(like, tag + 1) - 0.5)
        return jnp.sqrt(2 * self.exponential(like, tag)) * angle * special.polynomial(angle * angle, _SINE)
