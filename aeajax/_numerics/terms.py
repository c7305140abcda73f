"""Terms of one design's own numbers, which a loop keeps from step to step, as a run changes those of one design only.

A formula is written once, as a `design_term`, and called as any other. A loop that holds `Terms` answers the call with
the array that it has kept, but only if the arguments are the very arrays that the loop holds. Any others, such as
counts with pending runs, get the formula itself. So a kept term cannot be out of date.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, ParamSpec

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._numerics import axis, special

Arguments = ParamSpec("Arguments")
_Lookup = Callable[[Callable[..., Array], Any], Array]
_lookup = contextvars.ContextVar[_Lookup | None]("lookup", default=None)


def design_term(formula: Callable[Arguments, Array]) -> Callable[Arguments, Array]:
    """Marks a function whose entry for a design depends on nothing but that design's entries of its arguments."""

    @functools.wraps(formula)
    def term(*arguments: Arguments.args, **named: Arguments.kwargs) -> Array:
        lookup = _lookup.get()
        return formula(*arguments, **named) if lookup is None or named else lookup(formula, arguments)

    return term


@contextlib.contextmanager
def _looking_up(lookup: _Lookup | None) -> Iterator[None]:
    before = _lookup.set(lookup)
    try:
        yield
    finally:
        _lookup.reset(before)


class _Recipe(NamedTuple):
    """A formula, and the place of each leaf of its arguments among a loop's arrays; -1 if it is none of them."""

    formula: Callable[..., Array]
    structure: Any
    places: tuple[int, ...]

    @classmethod
    def of(cls, formula: Callable[..., Array], arguments: Any, arrays: Iterable[tuple[int, Any]]) -> "_Recipe":
        leaves, structure = jax.tree.flatten(arguments)
        places = {id(array): place for place, array in arrays}
        return cls(formula, structure, tuple(places.get(id(leaf), -1) for leaf in leaves))

    def __call__(self, arrays: Sequence[Array]) -> Array:
        return self.formula(*jax.tree.unflatten(self.structure, [arrays[place] for place in self.places]))


class Terms:
    """The design terms that a loop keeps. Its arrays are the `fixed` ones, the `changing` ones, and then the terms."""

    def __init__(self, fixed: Any) -> None:
        self._fixed, self._recipes = jax.tree.leaves(fixed), list[_Recipe]()

    def learn(self, step: Callable[[], Any], changing: Any) -> tuple[Array, ...]:
        """Trace a step to find the terms that it asks for, and give their first values."""
        arrays = list(enumerate(jax.tree.leaves((self._fixed, changing))))
        first = len(arrays)

        def lookup(formula: Callable[..., Array], arguments: Any) -> Array:
            recipe = _Recipe.of(formula, arguments, arrays)
            if min(recipe.places) < 0 or max(recipe.places) < len(self._fixed):
                return formula(*arguments)
            self._recipes += [recipe] * (recipe not in self._recipes)
            with _looking_up(None):
                arrays.append((first + self._recipes.index(recipe), term := formula(*arguments)))
            return term

        with _looking_up(lookup):
            jax.eval_shape(step)
        return self._computed(self._fixed, changing)

    def _computed(self, fixed: list[Array], changing: Any) -> tuple[Array, ...]:
        first = len(arrays := jax.tree.leaves((fixed, changing)))
        for recipe in self._recipes:
            arrays.append(recipe(arrays))
        return tuple(arrays[first:])

    def lent(self, changing: Any, terms: Sequence[Array]) -> contextlib.AbstractContextManager[None]:
        """A context in which the formulas of these arrays give these terms."""
        arrays, kept = jax.tree.leaves((self._fixed, changing, terms)), dict(zip(self._recipes, terms, strict=True))

        def lookup(formula: Callable[..., Array], arguments: Any) -> Array:
            term = kept.get(_Recipe.of(formula, arguments, enumerate(arrays)))
            return formula(*arguments) if term is None else term

        return _looking_up(lookup)

    def after(self, terms: Sequence[Array], design: Array, own: Any) -> tuple[Array, ...]:
        """The terms once a design's entries of the changing arrays have become `own`."""
        entries = self._computed(axis.take(self._fixed, design), own) if terms else ()
        return tuple(axis.put(term, design, entry) for term, entry in zip(terms, entries, strict=True))


@design_term
def inverse_root(values: Array) -> Array:
    """1 / sqrt(values). Both of its steps are correctly rounded, so equal values give equal terms wherever it runs."""
    return jnp.sqrt(1 / values)


@design_term
def logarithm(values: Array) -> Array:
    """The natural logarithm of positive values."""
    return axis.stored(special.log(values))


def geometric_mean(values: Array) -> Array:
    """The geometric mean of positive values over designs [1, ...]."""
    return axis.spread(jnp.exp(axis.totals(logarithm(values))[0] / len(values)))
