"""Optax descent over the simplex."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array


def shares_of(roots: Array) -> Array:
    """The point of the simplex that the optimiser's parameters stand for: p = y^2/|y|^2.

    Unlike logits, square roots give small and large shares the same curvature, and make an
    optimum on the boundary an ordinary one.
    """
    return roots**2 / jnp.sum(roots**2)


def descend(
    optimizer: optax.GradientTransformation, loss: Callable[[Array], Array], roots: Array, state: Any
) -> tuple[Array, Any]:
    """One step on `loss`, a function of shares. Line searches get the extra arguments they need."""

    def objective(roots: Array) -> Array:
        return loss(shares_of(roots))

    value, gradient = jax.value_and_grad(objective)(roots)
    updates, state = optax.with_extra_args_support(optimizer).update(
        gradient, state, roots, value=value, grad=gradient, value_fn=objective
    )
    moved = roots + updates
    return jnp.where(jnp.isfinite(moved).all(), moved, roots), state
