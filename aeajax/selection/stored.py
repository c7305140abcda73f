"""The result of a study file, read without its designs or its simulator, and without changing it."""

import contextlib
import os

from aeajax.policies.names import is_built_in, reads_pairs
from aeajax.selection import resuming
from aeajax.selection.ledger import Ledger
from aeajax.selection.result import Selection
from aeajax.selection.store import FileStore


def read_study(path: str | os.PathLike[str]) -> tuple[Ledger, list[str]]:
    """The ledger, and the designs' names."""

    def replay() -> tuple[Ledger, list[str]]:
        stored = resuming.read(store)
        ledger = Ledger(len(stored.entries), stored.settings)
        for event in stored.events:
            ledger.apply(event)
        return ledger, [entry.name for entry in stored.entries]

    with contextlib.closing(FileStore(path)) as store:
        return store.transact(replay, write=False)


def stored_result(ledger: Ledger, names: list[str]) -> Selection[str]:
    """The result, with names for designs."""
    settings = ledger.settings
    pairs = is_built_in(settings.policy) and reads_pairs(resuming.own_rule(settings, ledger.goal is not None))
    early = ledger.certified is not None and ledger.spent < ledger.budget
    return ledger.selection(names, names, ledger.standing(pairs), early)
