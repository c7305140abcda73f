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
from aeajax.theory.paired import TERMS, Own, Shared, busiest, contrast, from_sums


def unpacked(packed: Array) -> tuple[Own, Array, Shared, Goal]:
    """What `Standing.packed` holds."""
    rows, anchor = packed[:-3].reshape(4 + TERMS, -1), packed[-3].astype(jnp.int32)
    return Own(*rows[:3]), anchor, from_sums(rows[4:], rows[3, anchor], rows[3]), Goal(*packed[-2:])


@jax.jit
def _leads(packed: Array) -> Array:
    return contrast(*unpacked(packed)[:3]).lead


@functools.partial(jax.jit, static_argnums=0)
def _least_surplus(test: Test, packed: Array) -> Array:
    _, leader, shared, goal = unpacked(packed)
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

    @property
    def selects_pairs(self) -> bool:
        """Whether the leader is chosen on paired differences. A policy that is asked for by name selects
        the best mean, as in `compare`, unless a certificate is sought."""
        return self.common and (self.pairs_runs or self.goal is not None)


@dataclasses.dataclass(frozen=True)
class Standing:
    """A view of the runs, which holds until the next one arrives.

    Attributes:
        certified: A design that has been certified at this goal.
    """

    moments: Moments
    runs: Runs
    terms: Terms
    certified: int | None = None

    def packed(self, anchor: int) -> np.ndarray:
        """The pairs with an anchor in one array, as each argument of a compiled call costs microseconds."""
        runs = self.runs
        return np.concatenate(
            [*runs.own, runs.origins, runs.sums(anchor).ravel(), [anchor, *(self.terms.goal or Goal())]]
        )

    @functools.cached_property
    def leader(self) -> int:
        """The design to select now; a tie is broken at random, by the seed."""
        if self.certified is not None:
            return self.certified
        if self.terms.selects_pairs and (counts := self.runs.own.count).any():
            with jax.enable_x64(True):
                scores = -np.asarray(_leads(self.packed(int(busiest(self.runs.own)))))
        else:
            counts, scores = self.moments.counts, self.runs.sign * self.moments.means
        scores = np.where(counts > 0, scores, -np.inf)
        tied = np.flatnonzero(scores == scores.max())
        return int(tied[derive_seed(self.terms.seed, "tie") % len(tied)])

    @property
    def test(self) -> Test:
        """Runs that are all 0 or 1 get the exact test, whether or not the family says so."""
        family = self.terms.family
        return bernoulli if self.runs.binary and estimates_variance(family) else suited_to(family, self.terms.common)

    @functools.cached_property
    def verdict(self) -> Verdict:
        shared = self.runs.against(self.leader)
        return Verdict(self.test, self.terms.goal or Goal(), self.leader, shared, self.certified is not None)

    def is_certified(self) -> bool:
        """As `verdict.certified`, but quick to say no, for the sake of every ask."""
        with jax.enable_x64(True):
            close = (
                self.certified is not None or np.asarray(_least_surplus(self.test, self.packed(self.leader))) > -1e-6
            )
        return bool(close) and self.verdict.certified

    @functools.cached_property
    def leads(self) -> np.ndarray:
        """The leader's estimated lead over each design [K]; NaN for one with no run."""
        if self.terms.reports_pairs:
            counts, leads = (
                self.runs.own.count,
                contrast(self.runs.own, np.int64(self.leader), self.verdict.shared).lead,
            )
        else:
            counts, means = self.moments.counts, self.moments.means
            leads = self.runs.sign * (means[self.leader] - means)
        return np.where((counts > 0) & (counts[self.leader] > 0), leads, np.nan)

    @functools.cached_property
    def chances(self) -> np.ndarray:
        """Each design's probability of being best."""
        from aeajax.evidence.paired_posterior import paired_probability_best  # SciPy is slow to import
        from aeajax.evidence.posterior import probability_best

        if self.terms.reports_pairs:
            return paired_probability_best(self.runs, self.leader)
        moments = self.moments
        return probability_best(self.terms.family, self.terms.minimize, moments.counts, moments.means, moments.squares)

    def frozen(self) -> "Standing":
        """A copy that later runs leave unchanged."""
        copy = dataclasses.replace(self, moments=self.moments.copy(), runs=self.runs.copy())
        vars(copy).update(vars(self) | vars(copy))  # keep what has been worked out
        return copy
