"""Recognises a user's code, so that the results of two different programs are never added up.

A digest is of the traced program, with its constants. Another version of JAX or aeajax, or another processor, may
trace the same code differently, so a digest names all three.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

import aeajax
from aeajax._checks import InputError
from aeajax._numerics.special import HAS_AVX512
from aeajax._numerics.tracing import Trace
from aeajax._random.streams import Stream
from aeajax.policies.names import is_named
from aeajax.replication.engine import whole_paths
from aeajax.replication.experiment import Experiment, custom_families

_VERSIONS = f"{aeajax.__version__}/{jax.__version__}/{'avx512/' if HAS_AVX512 else 'plain/'}"
OPAQUE = "calls the host"  # such code may have changed, whatever its trace says


def _digest(f: Callable[..., Any], *arguments: Any) -> str:
    digest = Trace.of(f, *arguments).digest
    return OPAQUE if digest is None else _VERSIONS + digest[:16]


def policy_digest(experiment: Experiment) -> str:
    """What tells a user's policy from an edited one of the same name; empty for a built-in one."""
    if is_named(experiment.policy):
        return ""
    return _digest(lambda e, key: whole_paths(e, Stream.of(key)), experiment, jax.random.key(0))


def source_digests(experiment: Experiment) -> list[str]:
    """The digests of a user's sampler and families."""
    sampler, means, digests = experiment.sampler, jnp.asarray(experiment.problem.means), []
    if sampler is not None:
        digests.append(_digest(sampler, jax.random.key(0), jnp.int32(0)))
    for family in custom_families(experiment.problem.family):
        digests += [str((family.domain, family.lattice)), _digest(lambda f=family: f.at(means)._theta)]
        if family.sampler is not None:
            keys = jax.random.split(jax.random.key(0), len(means))
            digests.append(_digest(lambda keys, f=family: f.sample(Stream.of(keys), means), keys))
    return digests


def undecided(stored: Sequence[str], current: Sequence[str]) -> bool:
    """Whether the digests differ only where they prove nothing, as they are opaque or of other versions."""

    def proves_nothing(old: str, new: str) -> bool:
        return bool(old and new) and (new == OPAQUE or (new.startswith(_VERSIONS) and not old.startswith(_VERSIONS)))

    pairs = zip(stored, current, strict=False)
    return len(stored) == len(current) and all(old == new or proves_nothing(old, new) for old, new in pairs)


def all_digests(experiment: Experiment) -> tuple[str, ...]:
    """The policy's, and then those of the source."""
    return policy_digest(experiment), *source_digests(experiment)


def check_unchanged(experiment: Experiment, digests: Sequence[str]) -> None:
    """Raise if the user's code no longer is what it was when these digests were taken."""
    if experiment.runs_user_code and not undecided(digests, all_digests(experiment)):
        raise InputError(
            f"policy {experiment.policy.name!r}, the sampler or the family is not what compare was called with: "
            "something that it reads has been edited, or differs in a worker. Call compare again, with fresh workers"
        )
