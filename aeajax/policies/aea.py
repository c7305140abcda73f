"""Annealed Entropic Allocation: Algorithm 1 of Fei and Branke. The comments number its lines.

Whatever drives a policy makes the first n0 runs (line 1), loops (2) and returns the best mean (13).
"""

import dataclasses

from jax import Array

from aeajax._checks import unknown
from aeajax.policies.protocol import Statistics, plug_in, ways_of
from aeajax.policies.rule import NO_OPTION
from aeajax.policies.tracking import TrackingRule
from aeajax.problem import Problem
from aeajax.theory.saddlepoints import rho
from aeajax.theory.ways import gibbs

_DIVERGENCES = ("cramer", "posterior")


class Aea(TrackingRule):
    """Track Pi_t at the plug-in estimates: W += Pi_t, then run argmax(W - N) (lines 10 and 11).

    Attributes:
        divergence: "cramer", as printed, or "posterior", which reverses d in C_j and h_j only.
        prefactors: False is the paper's ablation, rho = 1. The policy's name sets it.
    """

    divergence: str = "cramer"
    prefactors: bool = dataclasses.field(default=True, metadata=NO_OPTION)

    def pi(self, estimates: Problem, p: Array, t: Array | float) -> Array:
        ways = ways_of(estimates, p, self.divergence)  # 4-7: the leader b; C_j and h_j
        q = gibbs(ways.rate, ways.masked, t) * (rho(ways) if self.prefactors else 1)  # 8: q_j ∝ rho_j exp(-t C_j)
        return ways.split(q)  # 10: alpha_j ∝ q_j C_j; Pi_t = sum_j alpha_j h_j

    def target(self, stats: Statistics) -> Array:
        # 3: p = N/t. Rates are homogeneous, so Pi_t(N/t) = Pi_1(N), which saves the division.
        return self.pi(plug_in(stats), stats.counts, 1 / self.temperature_at(stats))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.divergence not in _DIVERGENCES:
            raise unknown("divergence", self.divergence, _DIVERGENCES)
