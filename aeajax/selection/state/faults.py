"""The checks of the assumptions, for every output of a study alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aeajax.evidence.assumptions import Course, Fault, first_fault, is_overdispersed
from aeajax.evidence.series import Series
from aeajax.selection.description import Description
from aeajax.selection.state.records import Record
from aeajax.theory.questions.best import OneLeader


class Flaw(NamedTuple):
    """A fault, and the position of the output that shows it."""

    fault: Fault
    output: int = 0


def courses(observed: Series, numbers: Series | None) -> Iterator[Course]:
    """Each design's runs in the order of its trials' `numbers`. Added runs have no time in common with the others."""
    for design, values in enumerate(map(np.array, observed.values)):
        if numbers is None:
            yield Course(values)
        else:
            is_added = np.isnan(times := np.array(numbers.values[design]))
            yield from (Course(values[is_added]), Course(values[~is_added], times[~is_added]))


def _relative(differences: list[Course], scores: np.ndarray) -> list[Course]:
    """Differences from a design, as fractions of its own scores in the same rounds."""
    return [Course(own.values / abs(scores[: len(own.values)])) for own in differences]


def first_flaw(
    description: Description, records: tuple[Record, ...], numbers: Series | None, anchor: int
) -> Flaw | None:
    """The first way in which a noisy output's runs are visibly not independent and alike.

    Where runs are made in step, an output that is only compared between designs may drift, if its differences do not.
    A slower machine stretches all times alike, so for timed commands it is enough that their ratios do not.
    """
    outputs = reversed(list(enumerate(description.outputs)))
    noisy = sorted({output.source: number for number, output in outputs if not output.law.is_known}.values())
    for number in noisy:
        raw, runs, output, tested = records[number].raw, records[number].runs, description.outputs[number], None
        if output.law.family == "poisson" and not output.law.bounds and is_overdispersed(raw.moments):
            return Flaw(Fault.OVERDISPERSED, number)
        is_unbounded_chance = output.is_chance and output.source not in (description.bounds or {})
        if is_unbounded_chance and raw.repeat and not (raw.is_binary or raw.is_flat):
            return Flaw(Fault.CONSTANT, number)
        if not runs.lengths.any():  # a table of summaries
            continue
        uses = [n for n, other in enumerate(description.outputs) if other.source == output.source]
        own = list(courses(raw, numbers))
        if description.in_step and not any(description.has_levels(n, len(runs.lengths)) for n in uses):
            varied = np.flatnonzero(runs.against(OneLeader(np.asarray(anchor))).squares)
            tested = [Course(runs.differences(anchor, design)) for design in (anchor, *varied)]
        fault = first_fault(own, description.common, tested, len(noisy))
        if fault and tested and description.is_timed:
            fault = first_fault(own, description.common, _relative(tested, runs.scores(anchor)), len(noisy))
        if fault:
            return Flaw(fault, number)
    return None
