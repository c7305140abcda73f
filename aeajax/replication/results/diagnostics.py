"""How far an estimate of `adaptive_pics` can be trusted."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax.replication.results.inference import Sums


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """How far an estimate of `adaptive_pics` can be trusted. It is a pytree, and under `vmap` each figure is an array.

    Attributes:
        standard_error: That of the estimate. It is too small when the estimate is, so go by the interval.
        effective_errors: How many errors of equal weight the estimate is worth.
        is_reliable: Whether there were replications and effective errors enough for `compare` to stop on.
    """

    standard_error: Array
    effective_errors: Array
    is_reliable: Array
    _sums: Sums = dataclasses.field(repr=False)

    @classmethod
    def _of(cls, weights: Array, log_unit: Array) -> "Diagnostics":
        """From the replications' weights, in a unit that is the largest."""
        sums = Sums(len(weights), weights.sum(), weights @ weights, log_unit)  # type: ignore[arg-type]
        error = jnp.exp(log_unit) / len(weights) * jnp.sqrt(len(weights) * weights.var() + 1)
        return cls(error, jnp.asarray(sums.effective), sums.is_trusted & (error > 0), sums)  # nor NaN, nor underflow

    def _end(self, number: int) -> np.ndarray:
        return np.minimum(Sums(*(np.asarray(each, float) for each in self._sums)).interval()[number], 1)  # type: ignore[arg-type]

    @property
    def ci_low(self) -> np.ndarray:
        """The lower end of the 95% interval, as `compare` makes it. Read it outside `jit`."""
        return self._end(0)

    @property
    def ci_high(self) -> np.ndarray:
        """The upper end of the 95% interval, as `compare` makes it. Read it outside `jit`."""
        return self._end(1)
