"""Bases for objects that JAX can transform, and the conversion of their inputs."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

import aeajax._numerics.memory_maps  # noqa: F401  (all that compiles imports this module)
from aeajax._checks import InputError

Numbers = ArrayLike | Sequence[ArrayLike]


class Node:
    """A pytree whose constructor may validate, because JAX rebuilds it without calling it."""

    _leaves: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(node, n) for n in cls._leaves], tuple(getattr(node, n) for n in cls._static)

        def unflatten(static: tuple[Any, ...], leaves: Iterable[Any]) -> Node:
            return cls._build(**dict(zip(cls._static + cls._leaves, (*static, *leaves), strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @classmethod
    def _build(cls, **fields: Any) -> Self:
        node = object.__new__(cls)
        vars(node).update(fields)
        return node

    def _replace(self, **fields: Any) -> Self:
        return self._build(**(vars(self) | fields))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def _content(self) -> tuple[Any, ...]:
        """What equality goes by. A traced value is equal to itself alone."""
        leaves, structure = jax.tree.flatten(self)
        return structure, *(id(x) if is_traced(x) else (np.shape(x), *np.ravel(x).tolist()) for x in leaves)

    def __eq__(self, other: object) -> bool:
        return self._content() == other._content() if isinstance(other, Node) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._content())

    def __repr__(self) -> str:
        fields = (f"{name}={getattr(self, name)!r}" for name in self._leaves + self._static if name[0] != "_")
        return f"{type(self).__name__}({', '.join(fields)})"


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Part:
    """Its subclasses are frozen dataclasses and pytrees. The fields in `_data` can change without recompiling,
    unless they hold a function."""

    _data: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        def flatten(part: Part) -> tuple[list[Any], tuple[Any, ...]]:
            fields = dict(vars(part))
            names = tuple(name for name in cls._data if isinstance(fields[name], Part) or not callable(fields[name]))
            return [fields.pop(name) for name in names], (names, tuple(sorted(fields.items())))

        def unflatten(static: tuple[Any, ...], leaves: Iterable[Any]) -> Part:
            vars(part := object.__new__(cls)).update([*static[1], *zip(static[0], leaves, strict=True)])
            return part

        jax.tree_util.register_pytree_node(dataclasses.dataclass(frozen=True)(cls), flatten, unflatten)

    def _replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]


def is_traced(*trees: Any) -> bool:
    """Whether any value is hidden by a JAX transformation, so that it cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def cast(tree: Any, dtype: Any) -> Any:
    """The tree with every leaf as a JAX array of `dtype`."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def real_array(name: str, value: Any, dimensions: int = 1) -> Any:
    """Convert input to a finite floating-point array of at most this many dimensions.

    Known values stay in NumPy, which keeps them in float64 while JAX's 64-bit mode is off.
    """
    if is_traced(value):
        array: Any = jnp.asarray(value)
        array = array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    else:
        try:
            array = np.array(value)
        except ValueError:
            array = np.array(None)
        listed = value if isinstance(value, list | tuple) else ()
        if array.dtype.kind not in "iuf" or any(isinstance(item, bool) for item in listed):
            raise InputError(f"{name} is {value!r:.80}; it must hold numbers only")
        if array.dtype != np.float32:
            array = array.astype(np.float64)
        array.flags.writeable = False
        require(name, array, np.isfinite(array), "it must be a finite number")
    if array.ndim > dimensions:
        raise InputError(f"{name} has shape {array.shape}; give a flat list (jax.vmap runs many)")
    return array


def require(name: str, values: Any, holds: Any, remedy: str) -> None:
    """Raise for the first entry of `values` at which `holds` is false."""
    if is_traced(values, holds) or np.asarray(holds).all():
        return
    index = int(np.asarray(holds).argmin())
    label = f"{name}[{index}]" if np.ndim(values) else name
    raise InputError(f"{label} is {float(np.asarray(values).flat[index]):g}; {remedy}")
