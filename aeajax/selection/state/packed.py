"""A ranking's pairs in one array, for the compiled calls of every step, in which each argument costs microseconds."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.arrays import AnyArray
from aeajax._numerics.moments import Moments
from aeajax._numerics.platforms import jit_soon
from aeajax.evidence.certifier import Certifier, Sample
from aeajax.evidence.goal import Goal
from aeajax.evidence.guarded import Sizes
from aeajax.evidence.runs import Runs
from aeajax.theory.paired import SUMS, PairSums
from aeajax.theory.questions import ranking


def pack(runs: Runs, anchors: Sequence[int], goal: Goal | None = None, aside: Sizes | None = None) -> np.ndarray:
    """The designs' moments, their pairs with these anchors, the goal, and what dropped designs have shown."""
    scalars = [*anchors, *(goal or Goal()), *(aside or Sizes())]
    return np.concatenate([*runs.moments, runs.origins, runs.sums(anchors).ravel(), scalars])


class Unpacked(PairSums):
    """What `pack` made with this many anchors. It has the sums of those alone."""

    def __init__(self, packed: Array, top: int) -> None:
        rows, anchors = packed[: -4 - top].reshape(4 + SUMS * top, -1), packed[-4 - top : -4].astype(jnp.int32)
        self.moments, self.origins, self._sums = Moments(*rows[:3]), rows[3], rows[4:].reshape(SUMS, -1)
        self.leaders, self.goal = ranking(top).sides(anchors.squeeze()), Goal(*packed[-4:-2])
        self.shared, self.aside = self.against(self.leaders), Sizes(*packed[-2:])

    def sums(self, anchors: AnyArray) -> Array:
        return self._sums


@functools.partial(jit_soon, static_argnums=0)
def paired_scores(regresses: bool, packed: Array) -> Array:
    """Each design's lead over the one anchor."""
    return Unpacked(packed, 1).paired_scores(regresses)


@functools.partial(jit_soon, static_argnums=(0, 1))
def least_surplus(certifier: Certifier, top: int, packed: Array) -> Array:
    """The surplus of the ranking's weakest way to err."""
    pairs = Unpacked(packed, top)
    table = ranking(top).claims(pairs.leaders.b, pairs.origins)
    return certifier(pairs.goal, table, [Sample(pairs.moments, pairs.shared, aside=pairs.aside)]).surplus.min()
