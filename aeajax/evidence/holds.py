"""What keeps a certificate back, where that is more than a lack of runs."""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aeajax.evidence.guarded import Guarded, Wariness, adverse_skewness, jumps, steps
from aeajax.evidence.verdict import Contest, Verdict
from aeajax.theory.claims import allowed


class Reason(enum.IntEnum):
    """The safeguards, the gravest first."""

    CONSTANT = enum.auto()  # the output has varied in no design
    UNVARIED = enum.auto()  # one design's runs, or one pair's differences, have not
    JUMPS = enum.auto()
    SKEW = enum.auto()


class Hold(NamedTuple):
    """A safeguard that keeps a way to err open.

    Attributes:
        contest: The claims that it holds back.
        row: The design, or the pair, whose runs are the cause; None for a dropped design.
        size: The size of the jumps, or the skewness in standard errors.
    """

    reason: Reason
    contest: Contest
    row: int | None
    size: float = 0.0


def _holds(verdict: Verdict, contest: Contest, is_open: np.ndarray) -> Iterator[tuple[Hold, np.ndarray]]:
    """Each safeguard of a contest, with the open ways that it alone keeps so."""
    guard, shared, tolerance = contest.test, contest.shared, verdict.goal.tolerance
    if not isinstance(guard, Guarded):
        return
    lead = shared.difference + allowed(contest.claim, tolerance)
    is_open = is_open & contest.claim.applies & (shared.count > 1) & (lead >= 0)
    if contest.is_moot.any():
        yield Hold(Reason.CONSTANT, contest, 0), is_open
        return
    bare = contest._replace(test=Guarded(0.0, 0, Wariness(), guard.share))
    would_clear = is_open & ((bare.evidence(tolerance) >= verdict.threshold) | ((shared.squares == 0) & (lead > 0)))
    is_waiting = would_clear & (shared.count < guard.waits)
    is_jumpy = would_clear & ~is_waiting & (lead < guard.hidden(shared) * verdict.threshold)
    is_skewed = would_clear & ~is_waiting & ~is_jumpy
    yield Hold(Reason.UNVARIED, contest, int(is_waiting.argmax())), is_waiting
    size = np.broadcast_to(guard.jump, lead.shape)[is_jumpy.argmax()]
    rows = [*np.flatnonzero(jumps(shared) == size).tolist(), *np.flatnonzero(steps(shared) == size).tolist()]
    row, size = (rows[0], steps(shared)[rows[0]]) if rows else (None, size)
    yield Hold(Reason.JUMPS, contest, row, float(size)), is_jumpy
    errors = np.where(is_skewed, np.divide(*adverse_skewness(shared)), -np.inf)
    yield Hold(Reason.SKEW, contest, int(errors.argmax()), float(errors.max())), is_skewed


def holds(verdict: Verdict) -> list[Hold]:
    """The safeguards that keep a way open, the gravest first. Normal runs often look a little skewed, so that is named
    only if nothing else is missing."""
    found, is_all = [], True
    for contests, is_open in zip(verdict.contests, verdict.open_ways(verdict.goal.tolerance), strict=True):
        unexplained = is_open.copy()
        for hold, ways in (each for contest in contests for each in _holds(verdict, contest, is_open)):
            found += [hold] * bool(ways.any())
            unexplained &= ~ways
        is_all &= not unexplained.any()
    named = (hold for hold in found if is_all or hold.reason is not Reason.SKEW)
    return sorted(named, key=lambda hold: (hold.reason, -hold.size))
