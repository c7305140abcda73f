"""A family defined by a user's log-partition function; the rest is autodiff and Newton."""

import math
from collections.abc import Callable, Hashable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError, flag
from aeajax._numerics.platforms import jit_soon
from aeajax._numerics.pytree import Numbers, cast, is_traced, real_array, require
from aeajax._numerics.quadrature import gauss_legendre
from aeajax._numerics.roots import find_root, interior
from aeajax._numerics.terms import design_term
from aeajax._numerics.tracing import edition, edition_of
from aeajax._random.streams import Stream
from aeajax.families.base import Family, Tilt


class ExponentialFamily(Family):
    """The family with densities exp(y theta - A(theta) + c(y)).

    Args:
        log_partition: A(theta), or A(theta, parameter) if `parameter` is given. Written in JAX,
            for scalars.
        domain: The open interval of theta.
        parameter: A known number that may differ between designs [K], such as a gamma shape.
        sampler: `sampler(key, mean)` or `sampler(key, mean, parameter)` returns one observation.
            Only `compare` needs it.
        lattice: Whether observations are whole numbers, so that sample means can tie.

    >>> gamma = ExponentialFamily(
    ...     lambda theta, shape: -shape * jnp.log(-theta), domain=(-math.inf, 0), parameter=[2, 3]
    ... )
    """

    name = "custom"
    _leaves = ("parameter", "_theta")
    _static = ("log_partition", "domain", "sampler", "lattice", "_edition")
    log_partition: Callable[..., Array]
    domain: tuple[float, float]
    sampler: Callable[..., Array] | None
    parameter: Any
    _theta: Any
    _edition: Hashable = None

    def __init__(
        self,
        log_partition: Callable[..., Array],
        domain: tuple[float, float] = (-math.inf, math.inf),
        *,
        parameter: Numbers | None = None,
        sampler: Callable[..., Array] | None = None,
        lattice: bool = False,
    ) -> None:
        try:
            shape = jax.eval_shape(lambda *x: log_partition(*x), *[1.0] * (1 if parameter is None else 2)).shape
        except TypeError as error:
            raise InputError(
                f"log_partition must be a JAX function of theta, and of `parameter` if given: {error}"
            ) from None
        if shape != ():
            raise InputError(
                f"log_partition returns shape {shape}; return one number, and give per-design values as `parameter`"
            )
        if np.shape(domain) != (2,) or not domain[0] < domain[1]:
            raise InputError(f"domain is {domain!r}; it must be (low, high) with low < high")
        vars(self).update(
            log_partition=log_partition,
            domain=(float(domain[0]), float(domain[1])),
            parameter=None if parameter is None else real_array("parameter", parameter),
            sampler=sampler,
            lattice=flag("lattice", lattice),
            _theta=None,
        )

    def _map(self, f: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a user's scalar function entry by entry, with the design's parameter last."""
        shape = arrays[-1].shape
        extra = () if self.parameter is None else (jnp.broadcast_to(self.parameter, shape),)
        flat = jax.vmap(f)(*(array.reshape(-1) for array in (*arrays, *extra)))
        return flat.reshape(shape).astype(arrays[-1].dtype)

    def _derivative(self, order: int, theta: Array) -> Array:
        """A derivative of A. It is traced once for each shape, if an edition says that the code is the same."""
        derive = ExponentialFamily._derive if self._edition is None else _derive
        return derive(self._replace(_theta=None), order, theta)

    def _derive(self, order: int, theta: Array) -> Array:
        f = self.log_partition
        for _ in range(order):
            f = jax.grad(f)
        with edition(self._edition):
            return self._map(f, theta)

    def afresh(self) -> Self:
        numbers = [0.0] * (1 if self.parameter is None else 2)
        return self._replace(_edition=edition_of(jax.value_and_grad(self.log_partition), *numbers))

    def at(self, means: Array) -> Self:
        return self._replace(_theta=self._natural(means))

    @design_term
    def _natural(self, means: Array) -> Array:
        """The theta at which A' is each mean."""
        root = find_root(lambda theta: self._derivative(1, theta) - means, jnp.zeros_like(means), *self.domain)
        return jnp.where(root.converged, root.value, jnp.nan)

    def _limits(self, like: Array) -> tuple[Array, Array]:
        """The means at the ends of the domain, where A' levels off there; else infinite."""
        limits = []
        for end, sign in zip(self.domain, (-1, 1), strict=True):
            far, further = (self._derivative(1, jnp.full_like(like, sign * size)) for size in (60, 80))
            flat = math.isinf(end) & (jnp.abs(far - further) < 1e-9 * jnp.abs(self.some_mean(like) - further))
            limits.append(jnp.where(flat, jnp.round(further, 9), sign * jnp.inf))
        return limits[0], limits[1]

    def mean_range(self) -> tuple[Any, Any]:
        like = next((leaf for leaf in (self.parameter, self._theta) if leaf is not None), 0.0)
        return self._limits(jnp.asarray(like))

    def some_mean(self, like: Array) -> Array:
        return self._derivative(1, interior(*(jnp.full_like(like, end) for end in self.domain)))

    def supports(self, value: Any) -> Any:
        return value % 1 == 0 if self.lattice else jnp.isfinite(value)

    def admits(self, means: Array) -> Array:
        ready = self.at(means)
        variance = ready.variance_of(means)
        return ready.spans(means) & (variance > 0) & jnp.isfinite(variance)

    def _admitted(self, means: Any) -> Any:
        with jax.core.eval_context():  # a constant problem may be built inside jit
            return is_traced(self, means) or _admits(*cast((self.afresh(), means), jnp.result_type(means)))

    def check_means(self, means: Any, name: str = "means") -> None:
        reason = f"no theta in the domain {self.domain} has this mean and a finite A'' > 0"
        require(name, means, self._admitted(means), reason)

    def variance_of(self, mean: Array) -> Array:
        return self._derivative(2, self._theta)

    def tilt_range(self, mean: Array) -> tuple[Any, Any]:
        return self.domain[0] - self._theta, self.domain[1] - self._theta

    def tilt(self, mean: Array, step: Array) -> Tilt:
        """Differences of A and A' cancel over a short step, so there they are integrals of A''."""
        theta = jnp.broadcast_to(self._theta, step.shape)
        nodes, weights = gauss_legendre(8, step)
        curvature = self._derivative(2, theta[None] + nodes * step[None])
        short = curvature.max(0) < 1.25 * curvature.min(0)
        x = self._derivative(1, theta + step)
        offset = jnp.where(short, step * (weights * curvature).sum(0), x - self._derivative(1, theta))
        direct = step * x - self._derivative(0, theta + step) + self._derivative(0, theta)
        divergence = jnp.where(short, step * (step * (weights * nodes * curvature).sum(0)), direct)
        return Tilt(x, offset, divergence, self._derivative(2, theta + step))

    def posterior_divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        there = self.at(x)
        return there.tilt(x, self._theta - there._theta).divergence

    def sample(self, stream: Stream, mean: Array) -> Array:
        assert self.sampler is not None
        return self._map(self.sampler, stream.key(), mean)


_admits = jit_soon(ExponentialFamily.admits)
_derive = jax.jit(ExponentialFamily._derive, static_argnums=1)
