"""Recognises a user's code, so that a folder never adds up the results of two different programs.

A digest is of the traced program, with the constants that it closes over. Another version of JAX
or aeajax, or another processor, may trace the same code differently, so a digest names all three.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

import aeajax
from aeajax._numerics.special import HAS_AVX512
from aeajax._random.streams import Stream
from aeajax.policies.names import is_named
from aeajax.replication.engine import paths
from aeajax.replication.experiment import Experiment, custom_families

_VERSIONS = f"{aeajax.__version__}/{jax.__version__}/{'avx512/' if HAS_AVX512 else 'plain/'}"


def _digest(f: Callable[..., Any], *arguments: Any) -> str:
    return _VERSIONS + hashlib.sha256(jax.jit(f).lower(*arguments).as_text().encode()).hexdigest()[:16]


def policy_digest(experiment: Experiment) -> str:
    """What tells a user's policy from an edited one of the same name; empty for a built-in one."""
    if is_named(experiment.policy):
        return ""
    return _digest(lambda e, key: paths(e, Stream.of(key)), experiment, jax.random.key(0))


def source_digests(experiment: Experiment) -> list[str]:
    """The digests of a user's sampler and families."""
    sampler, means, digests = experiment.sampler, jnp.asarray(experiment.problem.means), []
    if sampler is not None:
        digests.append(_digest(lambda key, design: sampler(key, design), jax.random.key(0), jnp.int32(0)))
    for family in custom_families(experiment.problem.family):
        digests += [str((family.domain, family.lattice)), _digest(lambda f=family: f.at(means)._theta)]
        if family.sampler is not None:
            keys = jax.random.split(jax.random.key(0), len(means))
            digests.append(_digest(lambda keys, f=family: f.sample(Stream.of(keys), means), keys))
    return digests


def undecided(stored: Sequence[str], current: Sequence[str]) -> bool:
    """Whether the digests differ only where they come from other versions, and so prove nothing."""
    return len(stored) == len(current) and all(
        old == new or (bool(old) and new.startswith(_VERSIONS) and not old.startswith(_VERSIONS))
        for old, new in zip(stored, current, strict=True)
    )
