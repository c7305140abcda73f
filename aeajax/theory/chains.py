"""Means that are comparable, where designs share their seeds but have had different numbers of them.

Each design is corrected by regression on its *anchor*: of the designs that have more runs, the one whose runs are most
like its own. That anchor is corrected in turn. One anchor for all would not do for a front, whose two ends may have
little in common. Arrays are [K] or [K, R], of NumPy or of JAX.
"""

import math
from typing import NamedTuple

import numpy as np

from aeajax._numerics.arrays import AnyArray, namespace, positions
from aeajax.theory.paired import PairSums, contrast
from aeajax.theory.questions.best_m import SeveralLeaders

_ANCHORS = 64  # the busiest designs, which alone may be anchors


class Chains(NamedTuple):
    """The corrected scores. Each one's error is its anchor's times the `slope`, plus a part of its own.

    Attributes:
        variances: Of those own parts; NaN below two runs.
        freedom: The degrees of freedom of the variances.
    """

    scores: AnyArray
    anchors: AnyArray
    slopes: AnyArray
    variances: AnyArray
    freedom: AnyArray

    def handed_down(self, own: AnyArray) -> AnyArray:
        """Each design's own part, with those of its anchor and of that one's anchors, times the slopes."""
        xp, anchors, slopes = namespace(own), self.anchors, self.slopes
        for _ in range(min(len(own), _ANCHORS).bit_length()):  # each turn doubles the links that are covered
            above = [xp.take_along_axis(values, anchors, 0) for values in (own, slopes, anchors)]
            own, slopes, anchors = own + slopes * above[0], slopes * above[1], above[2]
        return own

    @property
    def errors(self) -> AnyArray:
        """The standard errors of the scores."""
        return self._replace(slopes=self.slopes**2).handed_down(self.variances) ** 0.5

    def spread(self, own: np.ndarray) -> np.ndarray:
        """`handed_down`, for several sets of own parts of one study's designs [K, n]."""
        return Chains(*(each[:, None] for each in self)).handed_down(own)


def chained(pairs: PairSums, regresses: bool = True) -> Chains:
    """The chains of these runs. Of designs with equal counts, the first counts as having more."""
    (count, mean, squares), xp = pairs.moments, namespace(pairs.origins)
    designs = positions(count)
    busiest = designs if len(count) <= _ANCHORS else xp.argsort(-count, axis=0, stable=True)[:_ANCHORS].astype(np.int32)
    shared, more = pairs.against(sides := SeveralLeaders(busiest)), sides.first(count) - sides.other(count)
    is_ahead = ((more > 0) | ((more == 0) & (sides.first(designs) < sides.other(designs)))) & (shared.count > 1)
    # Unless both have varied, nothing shows a likeness.
    is_ahead &= (shared.anchor_squares > 1e-9 * sides.first(squares)) & (sides.other(squares) > 0)
    unlikeness = sides.rows(xp.where(is_ahead, shared.squares / xp.maximum(shared.count - 1, 1), math.inf))
    nearest, has_anchor = unlikeness.argmin(0)[None], unlikeness.min(0) < math.inf

    def of_pair(values: AnyArray, alone: AnyArray) -> AnyArray:
        return xp.where(has_anchor, xp.take_along_axis(sides.rows(values), nearest, 0)[0], alone)

    found, runs = contrast(pairs.moments, sides, shared, regresses, is_held=True), of_pair(shared.count, count)
    freedom = xp.where(has_anchor, xp.maximum(runs - 2, 1), xp.maximum(runs - 1, 1))
    # Runs that have not varied, or that lie on a line, may hide a rare event. So one of them is taken to have strayed.
    noise = squares / xp.maximum(count - 1, 1)
    stray = xp.minimum(shared.squares / xp.maximum(shared.count - 1, 1), sides.other(noise))
    residual = of_pair(
        xp.where(shared.squares > 0, found.residual + stray, sides.first(noise)),
        xp.where(squares > 0, squares, noise.mean(0, keepdims=True)),
    )
    variances = xp.where(runs > 1, residual / (freedom * xp.maximum(runs, 1)), math.nan)
    chains = Chains(mean, of_pair(sides.first(designs), designs), of_pair(1 - found.slope, 0), variances, freedom)
    corrections = of_pair(sides.first(mean) - sides.other(mean) - found.lead, 0)
    scores = mean + chains.handed_down(corrections)
    # The slope has an error too, which counts for more the further the anchor's shared runs are from its score.
    shifts = xp.take_along_axis(scores, chains.anchors, 0) - of_pair(shared.anchor, scores)
    leverages = regresses * runs * shifts**2 / of_pair(shared.anchor_squares, math.inf)
    return chains._replace(scores=scores, variances=variances * (1 + leverages))
