"""How large one design's mean is. A percentage of that mean needs bounds on it, and a sign."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from aeajax._numerics.moments import Moments
from aeajax.evidence.certifier import Certifier, Sample
from aeajax.evidence.guarded import Guarded
from aeajax.theory.claims import Passes

_RADII = 2 ** (np.arange(-16, 240) / 8)  # in standard errors
_PLAIN = 3.0  # standard errors
_FALSE_ALARM = 0.01
_FEW, _MANY = 5, 100  # runs: to show a mean's sign, and to give up on that


def _radius(certifier: Certifier, sample: Sample, design: int, is_above: bool, threshold: float) -> float:
    """By how much a design's true score can be below its mean, or above it."""
    own = sample.own
    contest = certifier.contest(Passes(0, own.mean, is_above, is_tolerant=True), None, [sample])

    def of_design(values: np.ndarray) -> np.ndarray:
        return np.full(len(_RADII), np.broadcast_to(values, own.mean.shape)[design])

    test, (shared, offset) = contest.test, jax.tree.map(of_design, (contest.shared, contest.offset))
    if isinstance(test, Guarded):
        test = dataclasses.replace(test, jump=of_design(test.jump), waits=of_design(test.waits))
    unit = math.sqrt(own.squares[design]) / max(own.count[design], 1) or 1e-6 * (abs(own.mean[design]) or 1)
    is_cleared = contest._replace(test=test, shared=shared, offset=offset).is_cleared(unit * _RADII, threshold)
    return float(unit * _RADII[is_cleared].min(initial=math.inf))


def size_bounds(certifier: Certifier, sample: Sample, design: int, threshold: float) -> tuple[float, float]:
    """The least and the most that the first objective's true mean is in size. The least is 0 if its sign is open.

    Each rests on one claim, which is cleared at this threshold.
    """
    mean = float(sample.own.mean[design])
    if certifier.laws[0].is_known:
        return abs(mean), abs(mean)
    inwards, outwards = (_radius(certifier, sample, design, side, threshold) for side in (mean > 0, mean <= 0))
    return max(abs(mean) - inwards, 0.0), abs(mean) + outwards


def seems_signed(moments: Moments) -> np.ndarray:
    """Whether each design's mean is plainly away from 0. That is no proof."""
    return abs(moments.mean) > _PLAIN * moments.standard_errors


def lack_of_sign(moments: Moments, leader: int, values: Sequence[float]) -> str | None:
    """Why a percentage of the leader's mean would say nothing, if the runs show that. `values` are the leader's."""
    count, mean, squares = moments
    if count[leader] < 2 * _FEW:
        return None
    is_plain = seems_signed(moments) & (count >= _FEW)
    # Of many designs, some seem to have the other sign by chance. The tail of t is below exp(-surprise) / 2.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        surprise = (count - 1) / 2 * np.log1p(count * mean**2 / squares)
    is_sure = is_plain & (surprise > math.log(len(count) / (2 * _FALSE_ALARM)))
    if (is_sure & (mean > 0)).any() and (is_sure & (mean < 0)).any():
        return "some designs' means are above 0 and others' below"
    is_either = not is_plain[leader] and (min(values) < 0 < max(values) or not any(values))
    return "the leader's mean may be 0" if is_either and count[leader] >= _MANY else None
