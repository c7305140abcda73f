"""Users' functions are traced afresh, and compiled code is reused by what a trace holds.

JAX keeps traces by the identity of a function, so it would not see an edit to a global or an array that one reads.
"""

import collections
import dataclasses
import hashlib
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from aeajax._numerics.memory_maps import forget_when_full
from aeajax._numerics.platforms import is_transformed
from aeajax._numerics.pytree import Node, is_traced
from aeajax._numerics.settings import current

_KEPT = 128
# Part of the key of all JAX's caches, so it also reaches a `jit` or a loop's body within a user's function.
edition = jax.make_user_context()


class _Opaque(Exception):
    """What the program does depends on more than its trace."""


def _constant(value: Any) -> str:
    kind = jax.typeof(value)
    try:
        is_key = jax.dtypes.issubdtype(kind.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(value) if is_key else value)
    except TypeError:  # a value of an enclosing transformation
        raise _Opaque from None
    if array.dtype == object:
        raise _Opaque
    return f"{kind}={hashlib.sha256(array.tobytes()).hexdigest()}"


def _jaxpr(program: Any) -> Any:
    """A program's `Jaxpr`, or None for anything else. JAX 0.10 wraps it, with its constants, in another class."""
    jaxpr = program if isinstance(program, core.Jaxpr) else getattr(program, "jaxpr", None)
    return jaxpr if isinstance(jaxpr, core.Jaxpr) else None


def _parameter(value: Any, has_body: bool) -> Iterator[str]:
    if _jaxpr(value) is not None:
        yield from _words(value)
    elif isinstance(value, tuple | list):
        for item in value:
            yield from ("(", *_parameter(item, has_body), ")")
    elif isinstance(value, np.ndarray | jax.Array):
        yield _constant(value)
    elif " at 0x" not in (text := repr(value)):
        yield text
    elif re.fullmatch(
        r"jax\.[\w.]+", name := f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '?')}"
    ):
        yield name
    elif not has_body:  # beside a body, a Python object is only that body's source or its rule of differentiation
        raise _Opaque


def _words(program: Any) -> Iterator[str]:
    """The program in full. JAX's own texts leave large constants out."""
    yield from map(_constant, getattr(program, "consts", ()))
    jaxpr, numbers = _jaxpr(program), dict[Any, int]()

    def named(variables: Any) -> Iterator[str]:
        for v in variables:
            yield _constant(v.val) if isinstance(v, core.Literal) else f"{numbers.setdefault(v, len(numbers))}{v.aval}"
        yield ";"

    yield from named([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        if any(word in equation.primitive.name for word in ("callback", "ffi")):
            raise _Opaque
        yield from (equation.primitive.name, *named(equation.invars), *named(equation.outvars))
        has_body = any(True for _ in core.jaxprs_in_params(equation.params))
        for name in sorted(equation.params.keys() - {"name"}):
            yield from (name, *_parameter(equation.params[name], has_body))
    yield from named(jaxpr.outvars)


def _digest(program: Any) -> str | None:
    try:
        return hashlib.sha256("\n".join(_words(program)).encode()).hexdigest()
    except _Opaque:
        return None


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """A function as it was at one moment, for arguments of one kind.

    Attributes:
        digest: Of its operations and constants. None if it calls back to the host, where anything may have changed.
    """

    program: Any
    outputs: Any
    digest: str | None

    @classmethod
    def of(cls, f: Callable[..., Any], *arguments: Any) -> "Trace":
        with edition(object()):
            program, shapes = jax.make_jaxpr(lambda *given: f(*given), return_shape=True)(*arguments)
        return cls(program, jax.tree.structure(shapes), _digest(program))

    def reads(self, leaf: int) -> bool:
        """Whether any operation takes this leaf of the arguments."""
        jaxpr = _jaxpr(self.program)
        return any(variable is jaxpr.invars[leaf] for equation in jaxpr.eqns for variable in equation.invars)

    def __call__(self, *leaves: Any) -> Any:
        """Its result for the leaves of such arguments."""
        return self.reading(self.program.consts, *leaves)

    def reading(self, constants: Any, *leaves: Any) -> Any:
        """The same with other constants."""
        return jax.tree.unflatten(self.outputs, jax.core.eval_jaxpr(_jaxpr(self.program), constants, *leaves))


class Closure(Node):
    """A function of one argument, traced once. It is a pytree of the values that it reads."""

    _leaves = ("constants",)
    _static = ("jaxpr", "outputs")
    constants: list[Any]
    jaxpr: Any
    outputs: Any

    @classmethod
    def of(cls, f: Callable[[Any], Any], like: Any) -> "Closure":
        # The `jit` makes f one operation, whose derivatives and lowering JAX then keeps.
        program, shapes = jax.make_jaxpr(jax.jit(lambda x: f(x)), return_shape=True)(like)
        return cls._build(constants=list(program.consts), jaxpr=_jaxpr(program), outputs=jax.tree.structure(shapes))

    def __call__(self, x: Any) -> Any:
        return jax.tree.unflatten(self.outputs, jax.core.eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(x)))


def lifted(f: Callable[..., Any], *arguments: Any) -> tuple[list[Any], Callable[..., Any]]:
    """The values of enclosing transformations that f reads, and f with a list of those as its first argument."""
    if not is_transformed():
        return [], lambda _, *given: f(*given)
    trace = Trace.of(f, *arguments)
    places = [place for place, value in enumerate(trace.program.consts) if is_traced(value)]

    def with_values(values: list[Any], *given: Any) -> Any:
        constants = dict(enumerate(trace.program.consts)) | dict(zip(places, values, strict=True))
        return trace.reading(list(constants.values()), *jax.tree.leaves(given))

    return [trace.program.consts[place] for place in places], with_values


def edition_of(f: Callable[..., Any], *arguments: Any) -> Hashable:
    """A value for `edition`, and for static arguments, that is the same only while the trace of f is."""
    return Trace.of(f, *arguments).digest or object()


_compiled: collections.OrderedDict[Hashable, tuple[Trace, Any]] = collections.OrderedDict()
_lock = threading.RLock()
forget_when_full(_compiled.clear)


def compiled_once(trace: Trace, build: Callable[[Trace], Any], *settings: Hashable) -> Any:
    """`build(trace)`, or what it gave for an equal trace and equal settings."""
    if trace.digest is None:
        return build(trace)
    key = trace.digest, trace.outputs, jax.enable_x64.value, current(), *settings
    with _lock:
        kept = _compiled.pop(key, None)
        if kept is None or _digest(kept[0].program) != trace.digest:  # its arrays may have been edited in place
            kept = trace, build(trace)
        _compiled[key] = kept
        for oldest in list(_compiled)[:-_KEPT]:
            _compiled.pop(oldest, None)
    return kept[1]


def jit_afresh(f: Callable[..., Any]) -> Callable[..., Any]:
    """As `jax.jit`, but it inherits no trace from an earlier call of this function."""
    known: dict[Hashable, Any] = {}

    def call(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if (kind := (structure, *map(jax.typeof, leaves))) not in known:
            known[kind] = compiled_once(Trace.of(f, *arguments), jax.jit)
        return known[kind](*leaves)

    return call
