"""An experiment on its way to the workers."""

import dataclasses
import functools
import hashlib
import secrets
from contextlib import AbstractContextManager
from typing import Any

import cloudpickle
import jax
import numpy as np

from aeajax._checks import InputError
from aeajax._numerics.settings import Settings, applied, current
from aeajax.policies.names import is_named
from aeajax.policies.protocol import Policy
from aeajax.replication.engine.digests import all_digests, undecided
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.grades import grade_losses


def root_of(name: bytes) -> np.ndarray:
    """The two words from which the replications of this name fork."""
    return np.frombuffer(hashlib.sha256(name).digest()[:8], "<u4")


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """An experiment with the root of its random streams: all that a worker needs.

    Attributes:
        digests: Of the user's code when the job was made.
        source: What runs are drawn from in the place of the experiment's source, if anything: see `rare_events`.
        settings: The caller's JAX settings, under which a user's code is to run.
        device: The caller's default device, if it has set one. It stays in this process.
    """

    name: str
    experiment: Experiment
    root: np.ndarray
    block_size: int | None
    digests: tuple[str, ...]
    settings: Settings
    device: Any
    source: Any = None
    call: str = dataclasses.field(default_factory=secrets.token_hex)  # a user's code is traced once in each call

    @classmethod
    def of(cls, policy: Policy, experiment: Experiment, seed: int, block_size: int | None) -> "Job":
        root = root_of(f"{seed}/{'' if experiment.same_runs else policy.name}".encode())
        digests, settings = all_digests(experiment, is_named(policy)), current() if experiment.runs_user_code else ()
        return cls(policy.name, experiment, root, block_size, digests, settings, jax.default_device.value)

    def context(self) -> AbstractContextManager[None]:
        """JAX as the job needs it, in any thread."""
        return applied(self.settings, self.device)

    def unchanged(self) -> Experiment:
        """The experiment, if the user's code still is what the caller had. It needs the job's `context`."""
        experiment, digests = self.experiment, self.digests
        if experiment.runs_user_code and not undecided(digests, all_digests(experiment, not digests[0])):
            raise InputError(
                f"policy {self.name!r}, the prior, the sampler or the family is not what compare was called with: "
                "something that it reads has been edited, or differs in a worker. Call compare again, with fresh "
                "workers"
            )
        return experiment

    experiment_here = functools.cached_property(unchanged)  # a worker may have imported other code

    @functools.cached_property
    def losses(self) -> np.ndarray:
        """The loss of each outcome."""
        prior = self.experiment.prior
        return grade_losses(prior.delta) if prior else self.experiment.question.losses(self.experiment.problem)

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross processes by cloudpickle, which carries lambdas, and arrive as the same object
        every time, so that a worker compiles once."""
        return _restore, (self._pickled,)

    @functools.cached_property
    def _pickled(self) -> bytes:
        job = self if isinstance(self.device, str) else dataclasses.replace(self, device=None)
        return cloudpickle.dumps([getattr(job, field.name) for field in dataclasses.fields(job)])


@functools.lru_cache(maxsize=16)
def _restore(pickled: bytes) -> Job:
    return Job(*cloudpickle.loads(pickled))
