"""A family per design."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.pytree import is_traced
from aeajax._random.streams import Stream
from aeajax.families.base import Family, Tilt
from aeajax.families.gaussian import estimates_variance


class Mixed(Family):
    """Designs from different families; `family[i]` is design i's.

    Each of the distinct `members` has parameters for all K designs, and `kinds` says whose count.
    A method runs every member on every design, with harmless input for the designs of others.
    """

    name = "mixed"
    _leaves = ("members", "_kind")
    _static = ("kinds",)
    members: tuple[Family, ...]
    kinds: tuple[int, ...]
    _kind: Any  # `kinds` as an array, which follows a design when it is picked out; set by `at`

    def __getitem__(self, design: int) -> Family:
        return jax.tree.map(lambda leaf: leaf[design, ...], self.members[self.kinds[design]])

    def __len__(self) -> int:
        return len(self.kinds)

    def __iter__(self) -> Iterator[Family]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return repr(list(self))

    def _indexed(self, means: Array) -> Self:
        if self._kind is not None:
            return self
        return self._replace(_kind=jnp.asarray(np.reshape(self.kinds, (-1, *[1] * (means.ndim - 1))), means.dtype))

    def _own(self, kind: int, mean: Array) -> Array:
        return jnp.where(self._kind == kind, mean, self.members[kind].some_mean(mean))

    def _each(self, f: Callable[[int, Family], Any]) -> Any:
        """For each design, f(kind, member) of its own member."""
        masks = [self._kind == kind for kind in range(len(self.members))]

        def pick(result: Any, *later: Any) -> Array:
            for mask, other in zip(masks[1:], later, strict=True):
                result = jnp.where(mask, other, result)
            return result

        return jax.tree.map(pick, *(f(kind, member) for kind, member in enumerate(self.members)))

    def mean_range(self) -> tuple[Any, Any]:
        return self._each(lambda _, member: tuple(jnp.asarray(end, self._kind.dtype) for end in member.mean_range()))

    def lattice_at(self, design: Any) -> Any:
        return jnp.take(np.array([self.members[kind].lattice for kind in self.kinds]), design, mode="clip")

    def supports(self, value: Any) -> Any:
        return self._each(lambda _, member: member.supports(value))

    def admits(self, means: Array) -> Array:
        mixed = self._indexed(means)
        return mixed._each(lambda kind, member: member.admits(mixed._own(kind, means)))

    def check_means(self, means: Any, name: str = "means") -> None:
        for design in () if is_traced(means) else np.flatnonzero(~self._admitted(means)).tolist():
            self[design].check_means(means[design, ...], f"{name}[{design}]")

    def _admitted(self, means: Any) -> Any:
        return np.choose(self.kinds, [np.broadcast_to(member._admitted(means), means.shape) for member in self.members])

    def for_designs(self, count: int) -> Self:
        return one_each(self, count)

    def afresh(self) -> Self:
        return self._replace(members=tuple(member.afresh() for member in self.members))

    def at(self, means: Array) -> Self:
        mixed = self._indexed(means)
        return mixed._replace(members=tuple(m.at(mixed._own(kind, means)) for kind, m in enumerate(self.members)))

    def interior(self, counts: Array, means: Array) -> Array:
        return self._indexed(means)._each(lambda _, member: member.interior(counts, means))

    def variance_of(self, mean: Array) -> Array:
        return self._each(lambda kind, member: member.variance_of(self._own(kind, mean)))

    def posterior_divergence(self, mean: Array, x: Array, offset: Array) -> Array:
        return self._each(
            lambda kind, member: member.posterior_divergence(
                self._own(kind, mean), self._own(kind, x), jnp.where(self._kind == kind, offset, 0)
            )
        )

    def tilt(self, mean: Array, step: Array) -> Tilt:
        # Another family can push whole-number data against an end of their range, where exp(step)
        # would overflow. Beyond this step the mean is at that end, to rounding.
        far = 0.3 * math.log(jnp.finfo(step.dtype).max)

        def tilt(kind: int, member: Family) -> Tilt:
            own = jnp.where(self._kind == kind, step, 0)
            if member.lattice:
                low, high = (jnp.isfinite(end) for end in member.mean_range())
                own = jnp.where(low & (own < -far), -far, jnp.where(high & (own > far), far, own))
            return member.tilt(self._own(kind, mean), own)

        return self._each(tilt)

    def tilt_range(self, mean: Array) -> tuple[Any, Any]:
        return self._each(
            lambda kind, member: tuple(jnp.asarray(end, mean.dtype) for end in member.tilt_range(self._own(kind, mean)))
        )

    def sample(self, stream: Stream, mean: Array) -> Array:
        return self._each(lambda kind, member: member.sample(stream, self._own(kind, mean)))


def one_each(families: Any, designs: int) -> Any:
    """The families, if there is one for each design."""
    if len(families) != designs:
        raise InputError(f"family lists {len(families)} families for {designs} designs; give one each, or one family")
    return families


def mix(families: Sequence[Family]) -> Family:
    """One family for designs that each have their own. If all are of one kind, it is that kind."""
    groups: dict[Any, list[Family]] = {}
    structures = [jax.tree.structure(family) for family in families]
    for design, (family, structure) in enumerate(zip(families, structures, strict=True)):
        if isinstance(family, Mixed) or any(leaf.ndim for leaf in jax.tree.leaves(family)):
            raise InputError(f"family[{design}] has parameters for several designs; in a list, give each its own")
        groups.setdefault(structure, []).append(family)
    if len(groups) > 1 and any(map(estimates_variance, families)):
        raise InputError("a list of different families needs known variances: use Gaussian(variance), not Gaussian()")

    def stack(*leaves: Any) -> Any:
        return (jnp if is_traced(leaves) else np).stack(leaves)

    members = tuple(
        jax.tree.map(stack, *(f if own == structure else group[0] for f, own in zip(families, structures, strict=True)))
        for structure, group in groups.items()
    )
    if len(members) == 1:
        return members[0]
    kinds = tuple(map(list(groups).index, structures))
    return Mixed._build(members=members, kinds=kinds, _kind=None)
