"""Many pytrees in few arrays, so that a program does not grow with their number."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.pytree import Node

_FEWEST = 4  # fewer run faster apart, and compile as soon


def _stacked(*leaves: Any) -> Any:
    return jnp.stack(leaves) if any(isinstance(leaf, Array) for leaf in leaves) else np.array(leaves)


class Stacks(Node):
    """A sequence of pytrees, in which those of one structure and shape are stacked on a new first axis.

    Attributes:
        places: For each of the `stacks`, the positions of its items. With one position, it is the item itself.
    """

    _leaves = ("stacks",)
    _static = ("places",)
    stacks: tuple[Any, ...]
    places: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, items: Iterable[Any]) -> "Stacks":
        flat, alike = [jax.tree.flatten(item) for item in items], dict[Any, list[int]]()
        for place, (leaves, structure) in enumerate(flat):
            alike.setdefault((structure, *map(np.shape, leaves)), []).append(place)
        groups = ([tuple(own)] if len(own) >= _FEWEST else [(place,) for place in own] for own in alike.values())
        places = tuple(sorted(own for group in groups for own in group))

        def stack(own: tuple[int, ...]) -> Any:
            leaves, structure = flat[own[0]]
            return jax.tree.unflatten(
                structure, map(_stacked, *(flat[place][0] for place in own)) if own[1:] else leaves
            )

        return cls._build(stacks=tuple(map(stack, places)), places=places)

    def _each(self) -> Iterator[tuple[Any, bool]]:
        return ((stack, len(own) > 1) for stack, own in zip(self.stacks, self.places, strict=True))

    @property
    def _order(self) -> np.ndarray:
        """Where each item is, once the stacks are laid end to end."""
        return np.argsort(np.concatenate(self.places))

    def __len__(self) -> int:
        return sum(map(len, self.places))

    def __iter__(self) -> Iterator[Any]:
        items = [
            jax.tree.map(lambda leaf, row=row: leaf[row], stack) if own[1:] else stack
            for stack, own in zip(self.stacks, self.places, strict=True)
            for row in range(len(own))
        ]
        return (items[place] for place in self._order)

    def part(self, index: int) -> "Stacks":
        """One entry of each item, where the items are tuples."""
        return self._replace(stacks=tuple(stack[index] for stack in self.stacks))

    def map(self, f: Callable[..., Any], *others: "Stacks") -> "Stacks":
        """f of each item, and of those in the same place of sequences that are stacked alike."""
        each = zip(self._each(), *(other.stacks for other in others), strict=True)
        return self._replace(stacks=tuple((jax.vmap(f) if many else f)(own, *more) for (own, many), *more in each))

    def reduce(self, operation: Any) -> Array:
        """The items, which are arrays, combined by a `jax.numpy.ufunc` in any order."""
        return functools.reduce(operation, (operation.reduce(own, 0) if many else own for own, many in self._each()))

    def joined(self) -> Array:
        """The items, which are arrays of one shape, concatenated in their order."""
        rows, order = jnp.concatenate([own if many else own[None] for own, many in self._each()]), self._order
        return (rows if (np.diff(order) > 0).all() else rows[order]).reshape(-1, *rows.shape[2:])
