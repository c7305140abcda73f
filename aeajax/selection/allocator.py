"""Runs a policy of `compare` one step at a time, on observations that arrive from outside."""

import functools
import io
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.tracing import jit_afresh
from aeajax._random.streams import Stream
from aeajax.evidence.sequential import Test
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance
from aeajax.policies.names import has_rounds, is_named, reads_pairs
from aeajax.policies.protocol import Pairing, Policy, Statistics, no_design, with_pending
from aeajax.selection.standing import Standing, Terms, unpacked
from aeajax.selection.trial import derive_seed

_LOOP = 4096  # the most choices in one compiled call


def _chooser(
    policy: Policy,
    minimize: bool,
    top: int,
    test: Test | None,
    family: Family,
    packed: Array,
    pairs: Array | None,
    state: Any,
) -> tuple[Callable[[Array, Any, Any], tuple[Array, Any]], Array, Any]:
    """The step from (counts, offset of the trial's number, state), the first counts, and the first state.

    What changes comes in few arrays, as each argument costs microseconds.
    """
    counts, finished, means, squares = packed[:-3].reshape(4, -1)
    (budget, seed, number), pairing, weigh = packed[-3:], None, None
    if pairs is not None:
        (finished, scores, squares), leader, shared, goal = unpacked(pairs, top)
        means, pairing = -scores if minimize else scores, Pairing(leader, shared, None)
        weigh = None if test is None else functools.partial(goal.surplus, test)
    seen = Statistics(finished, means, squares, finished.sum(), budget, family, minimize, top=top, _pairing=pairing)

    def step(counts: Array, offset: Any, state: Any) -> tuple[Array, Any]:
        key = Stream((seed.astype(jnp.uint64),)).fork(number + offset).key()
        return policy.step(state, with_pending(seen, counts, counts.sum(), weigh), key)

    return step, counts, policy.init(with_pending(seen, counts, counts.sum(), weigh)) if state is None else state


def _step(*arguments: Any) -> tuple[Array, Any]:
    step, counts, state = _chooser(*arguments)
    return step(counts, 0, state)


def _steps(*arguments: Any) -> tuple[Array, Any]:
    """As `_step`, for as many choices as the last argument says."""
    step, counts, state = _chooser(*arguments[:-1])

    def choose(offset: Array, carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        chosen, counts, state = carry
        design, state = step(counts, offset.astype(counts.dtype), state)
        design = jnp.asarray(design)
        if design.shape or not jnp.issubdtype(design.dtype, jnp.integer):
            design = jnp.int32(-1)
        return chosen.at[offset].set(design.astype(chosen.dtype)), counts.at[design].add(1), state

    chosen, _, state = jax.lax.fori_loop(0, arguments[-1], choose, (jnp.zeros(_LOOP, int), counts, state))
    return chosen, state


_BUILT_IN = {f: jax.jit(f, static_argnums=(0, 1, 2, 3)) for f in (_step, _steps)}


class Allocator:
    """Chooses the next runs. It keeps no state of its own: the policy's is passed in and out."""

    def __init__(self, policy: Policy, family: Family, minimize: bool, seed: int) -> None:
        if has_rounds(policy):
            raise InputError(
                f"policy {policy.name!r} is a baseline for compare, as its rounds wait for every run; use the default"
            )
        self.policy, self._minimize, self._seed = policy, minimize, derive_seed(seed, "policy")
        self._is_named, self._traced = is_named(policy), dict[Any, Callable[..., Any]]()
        # Below this many finished runs, a design has no estimate to go by.
        self._least = (
            min(policy.n0, 2) if estimates_variance(family) or reads_pairs(policy) or not family.lattice else 1
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_traced": {}}

    def _compiled(self, f: Callable[..., Any], *fixed: Any) -> Callable[..., Any]:
        if self._is_named:
            return functools.partial(_BUILT_IN[f], self.policy, *fixed)
        if (f, fixed) not in self._traced:
            self._traced[f, fixed] = jit_afresh(functools.partial(f, self.policy, *fixed))
        return self._traced[f, fixed]

    def choose(
        self, standing: Standing, counts: np.ndarray, budget: int, first_number: int, how_many: int, state: Any
    ) -> tuple[list[int], Any]:
        """The designs of the next runs, given `counts` [K] that include pending runs, and the new state.

        Until every design has its initial runs under way and enough of them back, the design with
        the fewest comes next.
        """
        moments, pairs, test, finished = standing.moments, None, None, standing.moments.counts
        if reads_pairs(self.policy):
            pairs, finished = standing.packed_chosen, standing.runs.own.count
            test = standing.test if standing.terms.goal else None
        packed = np.concatenate([counts, moments.counts, moments.means, moments.squares, [budget, self._seed, 0]])
        counts, informed, chosen = packed[: len(counts)], finished.min() >= self._least, list[int]()
        while len(chosen) < how_many and (not informed or counts.min() < self.policy.n0):
            counts[design := int(counts.argmin())] += 1
            chosen.append(design)
        loops = how_many - len(chosen) > 1
        fixed = self._minimize, standing.terms.top, test
        with jax.enable_x64(True):
            while wanted := min(how_many - len(chosen), _LOOP):
                packed[-1] = first_number + len(chosen)
                arguments = standing.terms.family, packed, pairs, state, *[wanted] * loops
                try:
                    choices, state = self._compiled(_steps if loops else _step, *fixed)(*arguments)
                except TypeError:
                    if not loops:
                        raise
                    loops = False  # the policy's state changes its shape or type, which no compiled loop allows
                    continue
                designs = np.asarray(choices)[:wanted].tolist() if loops else [np.asarray(choices).item()]
                if not all(isinstance(design, int) and 0 <= design < len(counts) for design in designs):
                    raise no_design(self.policy, len(counts))
                for design in designs:
                    counts[design] += 1
                chosen += designs
        return chosen, state

    @staticmethod
    def freeze(state: Any) -> bytes:
        """A policy's state as bytes that hold arrays only, never code."""
        content = io.BytesIO()
        np.savez(content, *jax.tree.leaves(state))
        return content.getvalue()

    def thaw(self, frozen: bytes, terms: Terms, designs: int) -> Any:
        """The state again; None, a fresh start, if it does not fit the policy as it is now."""
        if reads_pairs(self.policy):
            return None  # it keeps none
        with np.load(io.BytesIO(frozen)) as arrays, jax.enable_x64(True):
            leaves = [arrays[f"arr_{i}"] for i in range(len(arrays))]
            step = self._compiled(_step, self._minimize, terms.top, None)
            expected, structure = jax.tree.flatten(
                jax.eval_shape(lambda: step(terms.family, np.ones(4 * designs + 3), None, None))[1]
            )
        fits = [leaf.shape for leaf in leaves] == [leaf.shape for leaf in expected]
        return jax.tree.unflatten(structure, leaves) if fits else None
