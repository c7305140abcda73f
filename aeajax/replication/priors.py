"""Priors: functions of a key that give each replication a problem of its own."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.pytree import Part, cast
from aeajax._numerics.tracing import Trace
from aeajax._random.streams import Stream
from aeajax.problem import Problem, check_problem, own_parts

Draw = Callable[[Array], Problem]
MAX_REPLICATIONS = 10**8  # each keeps a bit, for the paired tests


class NormalPrior(Part):
    """The prior of a problem file: independent normal means, around those of `centre`."""

    centre: Problem
    sd: Any
    _data = ("centre", "sd")

    def __call__(self, key: Array) -> Problem:
        means = jnp.asarray(self.centre.means)
        return self.centre._replace(means=means + jnp.asarray(self.sd, means.dtype) * Stream.of(key).normal(means))


def _some_key() -> Array:
    return jax.random.key(0, impl="threefry2x32")


def example_of(draw: Draw) -> Problem:
    """One of a prior's problems. All others have its size, family and question."""
    if isinstance(draw, NormalPrior):
        return draw.centre
    try:
        problem = draw(_some_key())
    except InputError as error:
        raise InputError(f"in a problem that the prior drew, {error}") from None
    if not isinstance(problem, Problem):
        raise InputError(f"the prior returned {problem!r:.80}; it must return an aeajax.Problem")
    return problem


def reads_its_key(draw: Draw) -> bool:
    """Whether a prior's problems depend on its key. It is refused if they depend on anything else."""
    if isinstance(draw, NormalPrior):
        return True
    try:
        once, again = (Trace.of(draw, _some_key()) for _ in range(2))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            "the prior must be written in JAX, with jax.random and jnp.where in the place of NumPy and `if`: "
            + str(error).splitlines()[0]
        ) from error
    if once.digest != again.digest:
        raise InputError(
            "the prior gave two problems for one key, as it does if it draws from NumPy or from `random`. Such a draw "
            "would be made once for all replications; use jax.random with the key"
        )
    return once.reads(0)


def drawn(draw: Draw, like: Problem, streams: Stream) -> Problem:
    """The problems of R streams as one, with arrays [K, R] in the dtype of `like`."""
    own = jax.vmap(lambda key: own_parts(check_problem(draw(key))), out_axes=-1)(streams.key())
    with contextlib.suppress(ValueError):  # a family that all share stays [K], which is quicker
        jax.eval_shape(jax.vmap(lambda key: draw(key).family, out_axes=None), streams.key())
        del own["family"]
    return like._replace(**cast(own, like.means.dtype))


class Prior(Part):
    """A prior in a comparison.

    Attributes:
        draw: The prior itself, or None in a program that is given its problems.
        root: Of the streams from which problems are drawn. All policies share it.
        delta: The most that a good selection loses. Losses are not kept, so it cannot be changed later.
    """

    draw: Any
    root: Any
    delta: float
    _data = ("draw", "root", "delta")

    @classmethod
    def of(cls, draw: Draw, root: Any, delta: float, sampler: object) -> "Prior":
        """It refuses a sampler that cannot be told which problem was drawn."""
        try:
            if callable(sampler):
                with contextlib.suppress(ValueError):  # it has no signature
                    inspect.signature(sampler).bind(*range(3))
        except TypeError:
            raise InputError("with a prior, the sampler must be a function of (key, design, problem)") from None
        return cls(draw if isinstance(draw, NormalPrior) else functools.partial(draw), root, delta)  # for its hash

    @property
    def user_code(self) -> Draw | None:
        return None if isinstance(self.draw, NormalPrior) else self.draw

    def problems(self, like: Problem, numbers: Array) -> Problem:
        """The problems of the replications with these numbers."""
        return drawn(self.draw, like, Stream.numbered(self.root, numbers))

    def settings(self, of_example: dict[str, Any]) -> dict[str, Any]:
        """The settings of an experiment on the example, with None for what may be drawn afresh."""
        settings: dict[str, Any] = of_example | {"means": [None] * len(of_example["means"]), "delta": self.delta}
        if isinstance(self.draw, NormalPrior):
            return settings | {"prior": {"mean": self.draw.centre.means.tolist(), "sd": self.draw.sd.tolist()}}
        for name in settings.keys() & {"constraints", "objectives"}:
            settings[name] = [
                {key: value if key in ("family", "slack", "minimize") else None for key, value in each.items()}
                for each in settings[name]
            ]
        return settings | {"prior": "a function", "variance": None}
