"""The result of a study file, read without its designs or its simulator, and without changing it."""

import contextlib
import os
from typing import Any

from aeajax._checks import InputError
from aeajax.policies.names import DEFAULT, is_built_in
from aeajax.policies.rule import Need, rule_of
from aeajax.selection.description import Description
from aeajax.selection.results.selection import Selection
from aeajax.selection.results.summarizing import summarize
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.storage import resuming
from aeajax.selection.storage.file import FileStore


def read_study(path: str | os.PathLike[str]) -> tuple[Ledger, list[str]]:
    """The ledger, and the designs' names."""

    def replay() -> tuple[Ledger, list[str]]:
        stored = resuming.read(store)
        ledger = Ledger(len(stored.entries), stored.description)
        for event in stored.events:
            ledger.apply(event)
        return ledger, [entry.name for entry in stored.entries]

    with contextlib.closing(FileStore(path)) as store:
        return store.transact(replay, write=False)


def ask_anew(ledger: Ledger, names: list[str], **given: Any) -> None:
    """Put these fields of a description in the place of the ledger's own. The file stays as it is."""
    held = ledger.description
    if given.get("objectives") and held.objective is None:
        raise InputError("the runs of this study have one output, so it has no front")
    (asked := Description(**given).over(held)).parts(DEFAULT, len(names))
    for event in ledger.amendments(asked, names):
        ledger.apply(event)


def stored_result(ledger: Ledger, names: list[str]) -> Selection[str]:
    """The result, with names for designs."""
    held = ledger.description
    now = ledger.assessed(is_built_in(held.policy) and Need.PAIRS in rule_of(resuming.own_rule(held)).needs)
    has_stopped = now.certified is not None or (held.goal is not None and not now.proof.certified and now.passes())
    return summarize(names, now, has_stopped and ledger.spent < ledger.budget, names, ledger.history())
