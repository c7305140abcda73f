"""Normal, gamma and beta laws in one form, for posteriors and for exact tail probabilities.

Each has a `centre` (its mean) and a `strength` (precision, rate, or a + b). Densities are those
of the natural coordinate (x, log x, logit x), in which they are log-concave with their mode at
the centre: log density = `peak()` - `drop(x)`. An exponential tilt there moves only the centre.
`drop_after(step)` is `drop(move(centre, step))`, for far tails, where x itself would underflow.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from aeajax._numerics import special
from aeajax._numerics.terms import design_term
from aeajax._random import variates
from aeajax._random.streams import Stream

_deviation = design_term(special.rsqrt)


class Normal(NamedTuple):
    """The normal law with variance 1/strength."""

    centre: Array
    strength: Array

    def draw(self, stream: Stream) -> Array:
        return self.centre + stream.normal(self.centre) * _deviation(self.strength)

    def peak(self) -> Array:
        return 0.5 * special.log(self.strength / (2 * math.pi))

    def drop(self, x: Array) -> Array:
        return 0.5 * self.strength * (x - self.centre) ** 2

    @staticmethod
    def move(x: Array, step: Array) -> Array:
        """The value a `step` away from x in the natural coordinate."""
        return x + step


class Gamma(NamedTuple):
    """The gamma law with shape centre * strength and rate strength."""

    centre: Array
    strength: Array

    def draw(self, stream: Stream) -> Array:
        return variates.gamma(stream, self.centre * self.strength) / self.strength

    def peak(self) -> Array:
        return special.gamma_peak(self.centre * self.strength)

    def drop(self, x: Array) -> Array:
        ratio = x / self.centre
        return self.centre * self.strength * special.log_excess(ratio - 1, ratio)

    def drop_after(self, step: Array) -> Array:
        return self.centre * self.strength * special.exp_excess(step)

    @staticmethod
    def move(x: Array, step: Array) -> Array:
        return x * jnp.exp(step)


class Beta(NamedTuple):
    """The beta law with a = centre * strength and b = strength - a."""

    centre: Array
    strength: Array

    def _parts(self) -> tuple[Gamma, Gamma]:
        return Gamma(self.centre, self.strength), Gamma(1 - self.centre, self.strength)

    def draw(self, stream: Stream) -> Array:
        a, b = (part.draw(stream.fork(i)) for i, part in enumerate(self._parts()))
        return a / (a + b)

    def peak(self) -> Array:
        a, b = self._parts()
        return a.peak() + b.peak() - special.gamma_peak(self.strength)

    def drop(self, x: Array) -> Array:
        a, b = self._parts()
        return a.drop(x) + b.drop(1 - x)

    def drop_after(self, step: Array) -> Array:
        def log_growth(own: Array, rest: Array, step: Array) -> Array:
            """log(x/own) = -log(own + rest exp(-step))."""
            near = jnp.log1p(rest * special.expm1(-jnp.clip(step, -1, 1)))
            return -jnp.where(jnp.abs(step) < 1, near, jnp.logaddexp(jnp.log(own), jnp.log(rest) - step))

        a, b = self._parts()
        return a.drop_after(log_growth(a.centre, b.centre, step)) + b.drop_after(log_growth(b.centre, a.centre, -step))

    @staticmethod
    def move(x: Array, step: Array) -> Array:
        return x / (x + (1 - x) * jnp.exp(-step))


Law = Normal | Gamma | Beta
