"""The result of a study file, read without its designs or its simulator, and without changing it."""

import contextlib
import os
from collections.abc import Sequence
from typing import Any

from aeajax._checks import InputError
from aeajax.policies.names import DEFAULT, is_built_in
from aeajax.policies.rule import Need, rule_of
from aeajax.selection.description import Description
from aeajax.selection.results.selection import Selection
from aeajax.selection.results.summarizing import summarize
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.state.roster import Roster
from aeajax.selection.storage import resuming
from aeajax.selection.storage.file import FileStore


def read_study(path: str | os.PathLike[str]) -> tuple[Ledger, Roster]:
    """The ledger, and the designs. One that the file does not hold stands as its name."""

    def replay() -> tuple[Ledger, Roster]:
        stored = resuming.read(store)
        ledger = Ledger(len(stored.entries), stored.description)
        for event in stored.events:
            ledger.apply(event)
        return ledger, resuming.roster_of(stored)[0]

    with contextlib.closing(FileStore(path)) as store:
        return store.transact(replay, write=False)


def ask_anew(ledger: Ledger, names: Sequence[str], **given: Any) -> None:
    """Put these fields of a description in the place of the ledger's own. The file stays as it is."""
    held = ledger.description
    if given.get("objectives") and held.objective is None:
        raise InputError("the runs of this study have one output, so it has no front")
    (asked := Description(**given).over(held)).parts(DEFAULT, len(names))
    for event in ledger.amendments(asked, names):
        ledger.apply(event)


def stored_result(ledger: Ledger, roster: Roster) -> Selection:
    """The result so far."""
    held = ledger.description
    now = ledger.assessed(is_built_in(held.policy) and Need.PAIRS in rule_of(resuming.own_rule(held)).needs)
    has_stopped = now.certified is not None or (held.goal is not None and not now.proof.certified and now.passes())
    return summarize(roster.designs, now, has_stopped and ledger.spent < ledger.budget, roster.names, ledger.history())
