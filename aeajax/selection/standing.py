"""Who leads a study, and the evidence for it. `Study` and `aeajax next` both read their runs through this."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax.evidence.goal import Goal
from aeajax.evidence.runs import Runs
from aeajax.evidence.sequential import Test, bernoulli, suited_to
from aeajax.evidence.verdict import Verdict
from aeajax.families.base import Family
from aeajax.families.gaussian import estimates_variance
from aeajax.selection.moments import Moments
from aeajax.selection.trial import derive_seed
from aeajax.theory import layout
from aeajax.theory.paired import TERMS, Own, Shared, busiest, contrast, from_sums


def unpacked(packed: Array, top: int) -> tuple[Own, Array, Shared, Goal]:
    """What `Standing.packed` holds, with this many anchors."""
    rows, anchors = packed[: -2 - top].reshape(4 + TERMS * top, -1), packed[-2 - top : -2].astype(jnp.int32)
    b = anchors if top > 1 else anchors[0]
    shared = from_sums(rows[4:].reshape(TERMS, -1), layout.of_leader(b, rows[3]), layout.of_other(b, rows[3]))
    return Own(*rows[:3]), b, shared, Goal(*packed[-2:])


@jax.jit
def _leads(packed: Array) -> Array:
    return contrast(*unpacked(packed, 1)[:3]).lead


@functools.partial(jax.jit, static_argnums=(0, 1))
def _least_surplus(test: Test, top: int, packed: Array) -> Array:
    _, leader, shared, goal = unpacked(packed, top)
    return goal.surplus(test, leader, shared).min()


class Terms(NamedTuple):
    """How runs are to be read."""

    family: Family
    minimize: bool
    seed: int
    common: bool  # the designs' k-th runs share their noise
    reports_pairs: bool  # differences and `probability_best` go by the shared runs
    pairs_runs: bool  # so does the policy
    goal: Goal | None
    top: int

    @property
    def selects_pairs(self) -> bool:
        """Whether the leader is chosen on paired differences. A policy that is asked for by name selects
        the best mean, as in `compare`, unless a certificate is sought."""
        return self.common and (self.pairs_runs or self.goal is not None)


@dataclasses.dataclass(frozen=True)
class Standing:
    """A view of the runs, which holds until the next one arrives.

    Attributes:
        certified: The designs that have been certified at this goal.
    """

    moments: Moments
    runs: Runs
    terms: Terms
    certified: tuple[int, ...] | None = None

    def packed(self, anchors: tuple[int, ...]) -> np.ndarray:
        """The pairs with these anchors in one array, as each argument of a compiled call costs microseconds."""
        runs = self.runs
        return np.concatenate(
            [*runs.own, runs.origins, runs.sums(anchors).ravel(), [*anchors, *(self.terms.goal or Goal())]]
        )

    @functools.cached_property
    def chosen(self) -> tuple[int, ...]:
        """The designs to select now, best first; a tie is broken at random, by the seed."""
        if self.terms.selects_pairs and (counts := self.runs.own.count).any():
            with jax.enable_x64(True):
                scores = -np.asarray(_leads(self.packed((int(busiest(self.runs.own)),))))
        else:
            counts, scores = self.moments.counts, self.runs.sign * self.moments.means
        scores, top = np.where(counts > 0, scores, -np.inf), self.terms.top
        if (designs := self.certified) is None:
            boundary = np.partition(scores, -top)[-top]
            tied = (scores == boundary).nonzero()[0].tolist()
            first = derive_seed(self.terms.seed, "tie") % len(tied) if len(tied) > 1 else 0
            designs = (*(scores > boundary).nonzero()[0].tolist(), *tied[first:], *tied[:first])[:top]
        return tuple(sorted(designs, key=lambda design: -scores[design]))

    @functools.cached_property
    def packed_chosen(self) -> np.ndarray:
        return self.packed(self.chosen)

    @property
    def has_result(self) -> bool:
        """Whether enough designs have a run to choose from."""
        return int(np.count_nonzero(self.moments.counts)) >= self.terms.top

    @property
    def test(self) -> Test:
        """Runs that are all 0 or 1 get the exact test, whether or not the family says so."""
        family = self.terms.family
        return bernoulli if self.runs.binary and estimates_variance(family) else suited_to(family, self.terms.common)

    @functools.cached_property
    def verdict(self) -> Verdict:
        leader = np.squeeze(self.chosen)
        return Verdict(
            self.test, self.terms.goal or Goal(), leader, self.runs.against(leader), self.certified is not None
        )

    def is_certified(self) -> bool:
        """As `verdict.certified`, but quick to say no, for the sake of every ask."""
        with jax.enable_x64(True):
            close = (
                self.certified is not None
                or np.asarray(_least_surplus(self.test, self.terms.top, self.packed_chosen)) > -1e-6
            )
        return bool(close) and self.verdict.certified

    @functools.cached_property
    def pair_leads(self) -> np.ndarray:
        """Each chosen design's estimated lead over each design [m K]; NaN if either has no run."""
        b = self.verdict.leader
        if self.terms.reports_pairs:
            counts, leads = self.runs.own.count, contrast(self.runs.own, b, self.verdict.shared).lead
        else:
            counts, means = self.moments.counts, self.moments.means
            leads = self.runs.sign * (layout.of_leader(b, means) - layout.of_other(b, means))
        return np.where(layout.fewer(b, counts) > 0, leads, np.nan)

    @property
    def leads(self) -> np.ndarray:
        """Those of the last design chosen [K]."""
        return self.verdict.at_anchor(self.pair_leads)

    @property
    def favoured(self) -> int | None:
        """A design that was not chosen, and looks better than one that was."""
        outside = np.where(layout.is_inside(self.verdict.leader, self.pair_leads), np.nan, self.pair_leads)
        return int(np.nanargmin(outside)) % len(self.moments.counts) if (outside < 0).any() else None

    @functools.cached_property
    def chances(self) -> np.ndarray:
        """Each design's probability of being best, or among the best m."""
        from aeajax.evidence.paired_posterior import paired_probability_best  # SciPy is slow to import
        from aeajax.evidence.posterior import probability_best

        if self.terms.reports_pairs:
            return paired_probability_best(self.runs, self.chosen[-1], self.terms.top)
        moments, terms = self.moments, self.terms
        return probability_best(terms.family, terms.minimize, moments.counts, moments.means, moments.squares, terms.top)

    def frozen(self) -> "Standing":
        """A copy that later runs leave unchanged."""
        copy = dataclasses.replace(self, moments=self.moments.copy(), runs=self.runs.copy())
        vars(copy).update(vars(self) | vars(copy))  # keep what has been worked out
        return copy
