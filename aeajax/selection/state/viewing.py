"""A study's runs as a surface needs them. Arrays keep an entry for a design that is out, to save compiling."""

from collections.abc import Sequence

import jax
import numpy as np

from aeajax._numerics.platforms import jit_soon
from aeajax.evidence.runs import Runs
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.families.known import Known
from aeajax.families.lattice import Bernoulli
from aeajax.selection.description import Description
from aeajax.selection.state.beliefs import seems_a_chance
from aeajax.selection.state.records import Record
from aeajax.surface.kernel import Sites
from aeajax.surface.readings import Seen
from aeajax.surface.whole import View
from aeajax.theory.questions.base import Estimate

_MOST_COMPARED = 1000
_seen_of = jit_soon(Seen.of)


def _families(description: Description, records: Sequence[Record]) -> list[Family]:
    def family(number: int) -> Family:
        output, is_run = description.outputs[number], records[number].observed.moments.count.any()
        if output.law.is_known:
            return Known()
        if output.is_chance or (is_run and seems_a_chance(output, records[number].observed)):
            return Bernoulli()
        return Gaussian() if output.limit else description.family

    return list(map(family, range(len(records))))


def _sharing(runs: Runs, counts: np.ndarray) -> np.ndarray:
    """`Sites.sharing`. It is below 1 where some of a design's runs have failed, or a table lacks them."""
    sharing = np.ones(len(counts))
    for design in np.flatnonzero((runs.lengths != counts) & (counts > 0)).tolist():
        first = np.asarray(runs.values[design][: int(counts[design])])
        sharing[design] = np.count_nonzero(~np.isnan(first)) / counts[design]
    return sharing


def sites_of(description: Description, records: Sequence[Record], active: np.ndarray) -> Sites:
    """The sites of the active designs."""
    assert description.factors is not None
    sharing = _sharing(records[0].runs, records[0].observed.moments.count) if description.common else None
    return Sites(description.factors.places[active], np.ones(len(active), bool), sharing)


def view_of(description: Description, records: Sequence[Record], active: np.ndarray, counts: np.ndarray) -> View:
    """The view of all designs, in NumPy, given the active ones' records and their `counts` with pending runs."""
    assert description.factors is not None
    places, sites = description.factors.places, sites_of(description, records, active)

    def spread(values: np.ndarray, absent: float = 0) -> np.ndarray:
        whole = np.full(len(places), absent, values.dtype)
        whole[active] = values
        return whole

    estimates = [
        Estimate(
            jax.tree.map(lambda leaf: spread(leaf, 1), family),
            jax.tree.map(spread, record.observed.moments),
            record.runs.sign,
        )
        for family, record in zip(_families(description, records), records, strict=True)
    ]
    seen = jax.tree.map(np.asarray, _seen_of(estimates))
    return View(description.question, seen, spread(counts), Sites(places, *jax.tree.map(spread, sites[1:])))


def nearest(view: View, among: np.ndarray, rank: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Each design's squared distance from the nearest of some designs, or from the next nearest; and which that is."""
    places, others = view.sites.places, np.flatnonzero(among)[:_MOST_COMPARED]
    apart = sum(np.minimum(np.subtract.outer(column, column[others]) ** 2, 1) for column in places.T)
    found = np.argpartition(apart, rank, axis=1)[:, rank]
    return np.take_along_axis(apart, found[:, None], 1)[:, 0], others[found]


def near_the_retired(view: View, retired: frozenset[int]) -> np.ndarray:
    """The designs with no run that lie at under half the distance from a retired design as from one that works [K]."""
    is_retired, works = np.isin(np.arange(len(view.finished)), list(retired)) & ~view.sites.is_open, view.finished > 0
    if not (is_retired.any() and works.any()):
        return np.zeros_like(works)
    return view.sites.is_open & (4 * nearest(view, is_retired)[0] < nearest(view, works)[0])
