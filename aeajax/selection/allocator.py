"""Runs a policy of `compare` one step at a time, on observations that arrive from outside."""

import functools
import io
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._random.streams import Stream
from aeajax.evidence.sequential import Test
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance
from aeajax.policies.kn import Kn
from aeajax.policies.names import reads_pairs
from aeajax.policies.protocol import Pairing, Policy, Statistics, no_design
from aeajax.selection.standing import Standing, unpacked
from aeajax.selection.trial import derive_seed


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _step(
    policy: Policy, minimize: bool, test: Test | None, family: Family, packed: Array, pairs: Array | None, state: Any
) -> tuple[Array, Any]:
    """What changes comes in few arrays, as each argument costs microseconds."""
    counts, finished, means, squares = packed[:-3].reshape(4, -1)
    budget, seed, number = packed[-3:]
    # Pending runs count as made, at the mean and variance seen so far.
    pairing = None
    if pairs is not None:
        (finished, scores, squares), leader, shared, goal = unpacked(pairs)
        means = -scores if minimize else scores
        shared = shared.grown(
            shared.count + jnp.minimum(counts, counts[leader]) - jnp.minimum(finished, finished[leader])
        )
        pairing = Pairing(leader, shared, None if test is None else goal.surplus(test, leader, shared))
    squares = squares * ((counts - 1) / jnp.maximum(finished - 1, 1))
    stats = Statistics(counts, means, squares, counts.sum(), budget, family, minimize, _pairing=pairing)
    key = Stream((seed.astype(jnp.uint64),)).fork(number).key()
    return policy.step(policy.init(stats) if state is None else state, stats, key)


class Allocator:
    """Chooses the next runs. It keeps no state of its own: the policy's is passed in and out."""

    def __init__(self, policy: Policy, family: Family, minimize: bool, seed: int) -> None:
        if isinstance(policy.step, Kn):
            raise InputError(
                f"policy {policy.name!r} is a baseline for compare; with a tolerance, the default certifies"
            )
        self.policy, self._minimize, self._seed = policy, minimize, derive_seed(seed, "policy")
        # Below this many finished runs, a design has no estimate to go by.
        self._least = (
            min(policy.n0, 2) if estimates_variance(family) or reads_pairs(policy) or not family.lattice else 1
        )

    def choose(
        self, standing: Standing, counts: np.ndarray, budget: int, first_number: int, how_many: int, state: Any
    ) -> tuple[list[int], Any]:
        """The designs of the next runs, given `counts` [K] that include pending runs, and the new state.

        Until every design has its initial runs under way and enough of them back, the design with
        the fewest comes next.
        """
        moments, pairs, test, finished = standing.moments, None, None, standing.moments.counts
        if reads_pairs(self.policy):
            pairs, finished = standing.packed(standing.leader), standing.runs.own.count
            test = standing.test if standing.terms.goal else None
        packed = np.concatenate([counts, moments.counts, moments.means, moments.squares, [budget, self._seed, 0]])
        counts, informed, chosen = packed[: len(counts)], finished.min() >= self._least, []
        with jax.enable_x64(True):
            for number in range(first_number, first_number + how_many):
                design = int(counts.argmin())
                if informed and counts[design] >= self.policy.n0:
                    packed[-1] = number
                    choice, state = _step(
                        self.policy, self._minimize, test, standing.terms.family, packed, pairs, state
                    )
                    design = np.asarray(choice).item()
                    if not isinstance(design, int) or not 0 <= design < len(counts):
                        raise no_design(self.policy, len(counts))
                counts[design] += 1
                chosen.append(design)
        return chosen, state

    @staticmethod
    def freeze(state: Any) -> bytes:
        """A policy's state as bytes that hold arrays only, never code."""
        content = io.BytesIO()
        np.savez(content, *jax.tree.leaves(state))
        return content.getvalue()

    def thaw(self, frozen: bytes, family: Family, designs: int) -> Any:
        """The state again; None, a fresh start, if it does not fit the policy as it is now."""
        if reads_pairs(self.policy):
            return None  # it keeps none
        with np.load(io.BytesIO(frozen)) as arrays, jax.enable_x64(True):
            leaves = [arrays[f"arr_{i}"] for i in range(len(arrays))]
            step = functools.partial(_step, self.policy, self._minimize, None)
            expected, structure = jax.tree.flatten(
                jax.eval_shape(step, family, np.ones(4 * designs + 3), None, None)[1]
            )
        fits = [leaf.shape for leaf in leaves] == [leaf.shape for leaf in expected]
        return jax.tree.unflatten(structure, leaves) if fits else None
