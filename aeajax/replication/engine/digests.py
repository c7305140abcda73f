"""Recognises a user's code, so that the results of two different programs are never added up.

A digest is of the traced program, with its constants. Another version of JAX or aeajax, or another processor, may
trace the same code differently, so a digest names all three.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

import aeajax
from aeajax._numerics.special import HAS_AVX512
from aeajax._numerics.tracing import Trace
from aeajax._random.streams import Stream
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.paths import whole_paths

_VERSIONS = f"{aeajax.__version__}/{jax.__version__}/{'avx512/' if HAS_AVX512 else 'plain/'}"
OPAQUE = "calls the host"  # such code may have changed, whatever its trace says


def _digest(f: Callable[..., Any], *arguments: Any) -> str:
    digest = Trace.of(f, *arguments).digest
    return OPAQUE if digest is None else _VERSIONS + digest[:16]


def all_digests(experiment: Experiment, is_named: bool) -> tuple[str, ...]:
    """The policy's, which is empty if its name says what it does; then a user's sampler's, families' and prior's."""
    if is_named and not experiment.runs_user_code:
        return ("",)  # making the key would compile
    key, means = jax.random.key(0, impl="threefry2x32"), jnp.asarray(experiment.problem.means)

    def paths(other: Experiment, key: jax.Array) -> Any:  # the rule's options are constants here, and so are seen
        return whole_paths(other._replace(rule=experiment.rule), Stream.of(key))

    digests = ["" if is_named else _digest(paths, experiment, key)]
    if sampler := experiment.source.user_code:
        digests.append(_digest(sampler, key, jnp.int32(0), *[experiment.problem] * bool(experiment.prior)))
    for family in experiment.custom_families:
        digests += [str((family.domain, family.lattice)), _digest(lambda f=family: f.at(means)._theta)]
        if family.sampler is not None:
            keys = jax.random.split(key, len(means))
            digests.append(_digest(lambda keys, f=family: f.sample(Stream.of(keys), means), keys))
    if draw := experiment.prior and experiment.prior.user_code:
        digests.append(_digest(draw, key))
    return tuple(digests)


def undecided(stored: Sequence[str], current: Sequence[str]) -> bool:
    """Whether the digests differ only where they prove nothing, as they are opaque or of other versions."""

    def proves_nothing(old: str, new: str) -> bool:
        return bool(old and new) and (new == OPAQUE or (new.startswith(_VERSIONS) and not old.startswith(_VERSIONS)))

    pairs = zip(stored, current, strict=False)
    return len(stored) == len(current) and all(old == new or proves_nothing(old, new) for old, new in pairs)
