"""The count, mean and squared deviations of some runs, and how they grow."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np


class Moments(NamedTuple):
    """Floats for one design, or arrays of NumPy or of JAX for all.

    If all values are `whole` numbers, their total is recovered exactly, so that equal fractions give equal means
    and ties are seen.
    """

    count: Any
    mean: Any
    squares: Any

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """Those of one design. Equal runs give no spread."""
        if not (count := len(values)):
            return cls(0, 0.0, 0.0)
        shifted = values - values[0]
        whole = abs(values).max() * count < 2**53 and not (values % 1).any()
        return cls(count, values.sum() / count if whole else values[0] + shifted.mean(), count * shifted.var())

    @property
    def standard_errors(self) -> np.ndarray:
        """Those of the means, in NumPy; NaN below two runs."""
        return np.sqrt(self.squares / np.where(self.count > 1, self.count * (self.count - 1.0), np.nan))

    def after(self, value: Any, whole: Any) -> "Moments":
        """With one more value, by Welford's update."""
        count, mean, squares = self
        change = value - mean
        updated = mean + change / (count + 1)
        if whole is not False:
            exact = (round(mean * count, 0) + value) / (count + 1)
            updated = exact if whole is True else jnp.where(whole, exact, updated)
        return Moments(count + 1, updated, squares + change * (value - updated))

    def merged(self, more: Any, total: Any, its_squares: Any, whole: bool) -> "Moments":
        """With `more` values, given their total and squared deviations."""
        count, mean, squares = self
        after, change = count + more, total / jnp.maximum(more, 1) - mean
        updated = (round(mean * count, 0) + total) / after if whole else mean + change * (more / after)
        return Moments(after, updated, squares + its_squares + change * change * (count * more / after))
