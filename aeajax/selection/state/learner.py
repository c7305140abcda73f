"""The allocator of a rule that learns from neighbouring designs."""

import functools
import hashlib
import io
from typing import Any

import jax
import numpy as np

from aeajax._numerics.blas import one_thread
from aeajax._numerics.settings import on_host
from aeajax._random.streams import Stream
from aeajax.families.base import Family
from aeajax.policies.names import DEFAULT, policy_for
from aeajax.policies.neighbours import Neighbours, Review
from aeajax.policies.protocol import Policy
from aeajax.policies.rule import rule_of
from aeajax.selection.description import Description
from aeajax.selection.state.allocator import Allocator
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.viewing import near_the_retired, view_of
from aeajax.selection.trial import derive_seed
from aeajax.surface.contenders import Contenders
from aeajax.surface.kernel import Shape
from aeajax.surface.readings import Scale
from aeajax.surface.whole import View

_FRESH = Review(None, *np.zeros(3))
_CONTENDERS: Any = Contenders(0, 0, Scale(*range(3)), Shape(*range(7)), *range(4))  # type: ignore[arg-type]
_STATE: Any = jax.tree.structure((0, 0, _FRESH._replace(contenders=_CONTENDERS)))


def _mark(now: Assessment) -> np.ndarray:
    """A digest of all but the runs that a review depends on."""
    asked = now.description
    text = repr((list(map(str, asked.limits or ())), asked.known, asked.factors and asked.factors.digest))
    text += "".join(map(repr, asked.objectives or ()))
    return np.frombuffer(hashlib.blake2b(text.encode() + now.members.tobytes(), digest_size=8).digest(), np.uint8)


class Learner(Allocator):
    """Its state is the `_mark` of the last review, the designs that were open in it, and that review."""

    rule: Neighbours

    def __reduce__(self) -> tuple[Any, ...]:
        return Learner, self._arguments

    @functools.cached_property
    def _provers(self) -> dict[bool, Allocator]:
        _, family, seed = self._arguments
        default = f"{DEFAULT}:n0={self.rule.n0}"
        return {ranks: Allocator(policy_for(default, ranks, races=True), family, seed) for ranks in (False, True)}

    def serving(self, description: Description, counts: np.ndarray, left: int) -> Allocator:
        """A certificate needs runs of every design. Where the budget allows those, the default turns to that."""
        can_prove = description.goal and description.default and (self.rule.n0 - counts).clip(0).sum() <= left
        return self._provers[description.is_ranking] if can_prove else self

    def _opened(self, view: View, last: Review, kept: np.ndarray | None, retired: frozenset[int]) -> View:
        """The view without the designs next to retired ones. Who they are is settled anew with each fit."""
        is_open = view.sites.is_open
        if kept is None or self.rule.refits(view, last):
            is_open = is_open & ~near_the_retired(view, retired)
        else:
            is_open = np.unpackbits(kept)[: len(is_open)] > 0
        return view._replace(sites=view.sites._replace(is_open=is_open))

    def choose(
        self, now: Assessment, counts: np.ndarray, budget: int, first_number: int, how_many: int, state: Any
    ) -> tuple[list[int], Any]:
        if how_many <= 0:
            return [], state
        mark, chosen = _mark(now), list[int]()
        holds = state and np.array_equal(state[0], mark) and state[2].finished <= now.counts.sum()
        kept, review = state[1:] if holds else (None, _FRESH)
        with on_host(), one_thread():
            view = view_of(now.description, now.records, now.members, counts)._replace(costs=now.costs)
            view = self._opened(view, review, kept, now.retired)
            for number in range(first_number, first_number + how_many):
                stream = Stream((np.uint64(derive_seed(self._seed, number)),))  # type: ignore[arg-type]
                design, review = self.rule.step(view, review, np.float64(budget), stream)
                chosen.append(int(design))
                view = view._replace(pending=view.pending + (np.arange(len(view.pending)) == chosen[-1]))
        state = () if review.contenders is None else (mark, np.packbits(view.sites.is_open), review)
        return now.members.searchsorted(chosen).tolist(), state

    def thaw(self, frozen: bytes, now: Assessment) -> Any:
        with np.load(io.BytesIO(frozen)) as arrays:
            leaves = [arrays[f"arr_{i}"][()] for i in range(len(arrays))]
        return jax.tree.unflatten(_STATE, leaves) if len(leaves) == _STATE.num_leaves else None


def allocator_for(policy: Policy, family: Family, seed: int) -> Allocator:
    """The allocator that suits a policy."""
    rule = rule_of(policy)
    return (Learner if isinstance(rule, Neighbours) and rule.given is None else Allocator)(policy, family, seed)
