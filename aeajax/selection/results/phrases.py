"""How a report writes names, lists and probabilities."""

import numpy as np

from aeajax._output import clipped, printable
from aeajax.selection.results.findings import Findings

_LONGEST = 160  # letters: room for a mapping of about eight factors


def name_of(selection: Findings, design: int) -> str:
    """A design's name, safe to print. A cut is shown, as the start of one name may read as the whole of another."""
    return clipped(printable(selection.names[design]), _LONGEST)


def active_name(selection: Findings, row: int) -> str:
    """The name of the design at this position of the assessment, or of the other design in this pair."""
    active = selection._history.active
    return name_of(selection, active[row % len(active)])


def leader_in(selection: Findings, pair: int) -> str:
    """What the leader of one of the certifier's pairs is called."""
    now = selection._assessment
    if not now.description.objectives or now.verdict.table.leaders is None:
        return f"the {selection._words.anchor}"
    return active_name(selection, now.verdict.table.leaders.b[pair // len(now.counts)])


def listed(names: list[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    return "; ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def figure(number: float, form: str) -> str:
    """A number in this format, or a dash for NaN."""
    return "-" if np.isnan(number) else format(number, form)


def chance(probability: float, digits: int = 3) -> str:
    """A probability that is an estimate, and so is never shown as certain."""
    least = 10.0**-digits
    if least <= probability <= 1 - least or np.isnan(probability):
        return figure(probability, f".{digits}f")
    return f"<{least:g}" if probability < least else f">{1 - least:g}"


def _apart(mean: float, limit: float) -> str:
    return next(text for digits in range(3, 18) if (float(text := f"{mean:.{digits}g}") - limit) * (mean - limit) > 0)


def breaches(selection: Findings, design: int) -> list[str]:
    """Each of a design's estimated means that breaks a limit, beside that limit."""
    means = selection._estimates[1]
    return [
        f"{printable(limit.output)} {_apart(mean, limit.value)}{unit} against {limit.value:.12g}{unit}"
        for limit in selection._limits
        for unit in [selection._scale.unit(limit.output)]
        if limit.excess(mean := means[limit.output][design]) > 0
    ]
