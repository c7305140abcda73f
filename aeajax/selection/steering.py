"""The events by which designs join a study, or leave it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import InputError, check_front, design_count
from aeajax.selection.costs import SECONDS, checked_costs
from aeajax.selection.description import Description
from aeajax.selection.design_factors import checked_factors, read_factors
from aeajax.selection.state.events import Event
from aeajax.selection.state.journal import Journal
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.state.roster import Entry, Roster
from aeajax.selection.storage.resuming import check_first_runs, entries_for


def dropping(ledger: Ledger, design: int, shown: object) -> list[Event]:
    """The event that drops a design, if the study can do without it."""
    if design == ledger.description.baseline:
        raise InputError(f"design {shown!r:.80} is the baseline; resume with another baseline before you drop it")
    if len(ledger.counts) - len(ledger.dropped | {design}) < (top := ledger.description.top):
        raise InputError(f"design {shown!r:.80} cannot be dropped, as the study is to select {top:,} of the rest")
    return [Event("drop", design)] * (design not in ledger.dropped)


def _factors(held: Description, before: Roster, after: Roster, given: Any) -> Any:
    """The factors of all designs. They are read from the designs, if those of the study were."""
    if not held.factors:
        if given is not None:
            raise InputError("this study has no factors; resume it with factors to give it some")
        return None
    if given is None:
        try:
            were_read = read_factors(before.designs, before.shown).digest == held.factors.digest
        except InputError:
            were_read = False
        if not were_read:
            raise InputError("this study was given its factors outright; pass factors, with a row for all designs")
    return checked_factors(True if given is None else given, after.designs, after.names, held.top)


def _costs(held: Description, given: Any, new: int) -> Any:
    """The costs of all designs, if the study has a number for each."""
    if not held.costs or held.costs == SECONDS:
        if given is not None:
            raise InputError("this study has no fixed cost for each design; leave out costs")
        return None
    if not (costs := checked_costs(given, new)) or costs == SECONDS:
        raise InputError("this study has a fixed cost for each design; pass costs, with a number for each new design")
    return *held.costs, *costs


def _variance(held: Description) -> float | None:
    if (variances := getattr(held.family, "variance", None)) is not None and np.ptp(variances):
        raise InputError("this study has a variance for each design; resume it with the longer lists instead")
    return None if variances is None else float(variances[0])


def joining(
    journal: Journal,
    ledger: Ledger,
    new: Roster,
    first_runs: int,
    costs: Sequence[float] | None,
    factors: Any,
) -> list[Event]:
    """The events that put designs at the end of a study's. Those that it has dropped come back instead."""
    held, roster = ledger.description, journal.roster
    found = [
        roster.finder.matches(name if new.names else own) for own, name in zip(new.designs, new.texts, strict=True)
    ]
    if all(len(own) == 1 and own[0] in ledger.dropped for own in found):
        return [Event("drop", own[0], value=0.0) for own in found]
    for position, own in enumerate(found):
        if own or len(new.finder.matches(new.designs[position])) > 1 > len(new.names or ()):
            remedy = "add dropped designs in a call of their own" if ledger.dropped & {*own} else "list it once"
            raise InputError(f"design {new.shown[position]!r:.80} would be in the study twice; {remedy}")
    size, after = len(roster.designs), roster.joined(new.designs, new.texts)
    design_count(len(after.designs))
    if held.objectives:
        check_front(len(after.designs), held.top)
    check_first_runs(ledger, ledger.budget, len(new.designs), first_runs)
    asked = Description(factors=_factors(held, roster, after, factors), costs=_costs(held, costs, len(new.designs)))
    if journal.store.path is None:
        entries = [Entry(name, bool(new.names), None, None) for name in new.texts]
    else:
        entries = entries_for(new.designs, new.names, [None] * len(new.designs))
    journal.offered, variance = dict(enumerate(new.designs, size)), _variance(held)
    each = zip(entries, journal.offered.items(), strict=True)
    events = [event for entry, own in each for event in entry._replace(variance=variance).events(*own)]
    return events + ledger.amendments(asked, roster.shown)
