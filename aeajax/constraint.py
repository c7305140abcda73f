"""A limit on the mean of a further output."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from aeajax._checks import InputError, design_count, finite_number
from aeajax._numerics.pytree import Node, Numbers, real_array
from aeajax.families.base import Family
from aeajax.families.known import Known
from aeajax.families.named import FAMILIES, check_family, describe_family


class Constraint(Node):
    """A further output of every run, whose true mean must meet a limit. A pytree, differentiable in both.

    Args:
        means: Its true means [K].
        family: A built-in family, or None if the output has no noise. It is independent of the other outputs.
        at_most: The limit, if it is an upper one.
        at_least: The limit, if it is a lower one.
        slack: By how much a certificate may be off about the limit. Nothing else uses it.

    >>> import aeajax
    >>> Constraint([4.0, 6.0], aeajax.Gaussian(1.0), at_most=5).met.tolist()
    [True, False]
    """

    _leaves = ("means", "family", "_limit")
    _static = ("_is_upper", "slack")
    means: Array
    family: Family
    _limit: Any  # [K], like every other leaf of a problem
    _is_upper: bool
    slack: float

    def __init__(
        self,
        means: Numbers,
        family: Family | None,
        *,
        at_most: ArrayLike | None = None,
        at_least: ArrayLike | None = None,
        slack: float = 0.0,
    ) -> None:
        if (at_most is None) == (at_least is None):
            raise InputError("a constraint needs one limit: give either at_most or at_least")
        values, name = real_array("means", means), "at_least" if at_most is None else "at_most"
        limit = real_array(name, at_least if at_most is None else at_most, 0)
        if family is not None and check_family(family).name not in (*FAMILIES, Known.name):
            raise InputError("a constraint takes a built-in family, or None for an output with no noise")
        family = (family or Known()).for_designs(design_count(values.size))
        family.check_means(values)
        family.check_means(limit, name)
        limit = (np if isinstance(limit, np.ndarray) else jnp).broadcast_to(limit, values.shape)
        vars(self).update(means=values, family=family, _limit=limit, _is_upper=at_most is not None)
        vars(self).update(slack=finite_number("slack", slack, 0))

    @property
    def at_most(self) -> Array | None:
        """The upper limit, if it has one."""
        return self._limit[0] if self._is_upper else None

    @property
    def at_least(self) -> Array | None:
        """The lower limit, if it has one."""
        return None if self._is_upper else self._limit[0]

    @property
    def met(self) -> Array:
        """Whether each design's mean meets the limit [K]."""
        return self.means <= self._limit if self._is_upper else self.means >= self._limit

    def _described(self) -> dict[str, Any]:
        """The constraint as a problem file has it."""
        limit = {"at_most" if self._is_upper else "at_least": float(self._limit[0])}
        return {"means": self.means.tolist(), **describe_family(self.family), **limit} | (
            {"slack": self.slack} if self.slack else {}
        )

    def __repr__(self) -> str:
        limit = f"{'at_most' if self._is_upper else 'at_least'}={self._limit[0]}"
        slack = f", slack={self.slack}" * bool(self.slack)
        return f"Constraint(means={self.means!r}, family={self.family!r}, {limit}{slack})"
