"""Reads what a study file is about, and checks that a call means the same study."""

import contextlib
import io
import os
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

from aeajax._checks import MAX_BUDGET, MAX_SEED, InputError, flag, whole_number
from aeajax.evidence.goal import Goal
from aeajax.evidence.laws import TEST_NAMES, Edition, edition_named
from aeajax.families.named import describe_family, named_family
from aeajax.policies.names import DEFAULT, is_built_in, is_default, make_policy, policy_for, real_name
from aeajax.policies.protocol import Policy
from aeajax.policies.rule import rule_of
from aeajax.selection.description import Description
from aeajax.selection.state.events import Damage, Event
from aeajax.selection.state.journal import Journal
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.state.roster import Entry, Roster, entries_in, plain_designs
from aeajax.selection.storage.file import FileStore
from aeajax.selection.storage.fingerprints import fingerprints, has_fingerprint, identity, is_plain, is_vague, label


class Stored(NamedTuple):
    """The content of a study file."""

    description: Description  # before any event
    entries: list[Entry]
    identities: list[Any]  # of the designs of a file that began in format 1
    events: list[Event]


def _settings(description: Description) -> dict[str, Any]:
    """What a file records when a study begins, under the names of `Study`'s arguments.

    A default is recorded as the rule that it is with no tolerance, if it races. `test` stays as aeajax 1.2 knows it, so
    that it does not take a newer study for an older one.
    """
    fields = {
        name: getattr(description, name)
        for name in ("minimize", "seed", "objective", "policy", "default", "budget", "top")
    }
    fields |= describe_family(description.family) | {"common_random_numbers": description.common}
    if description.default and not description.is_ranking:
        fields["policy"] = real_name(DEFAULT + "".join(description.policy.partition(":")[1:]))
    if description.select:
        fields["select"] = True
    if description.edition > Edition.PLAIN:
        fields["test"] = TEST_NAMES[Edition.GUARDED]
    if description.edition > Edition.GUARDED:
        fields["revision"] = TEST_NAMES[description.edition]
    return fields


def read(store: FileStore) -> Stored:
    """Everything in the file. Call it inside a transaction."""
    fields, events = store.settings(), store.events(0)
    edition = edition_named(fields.get("revision", fields.get("test")) if isinstance(fields, dict) else None)
    try:
        if (state := store.policy_state()) and zipfile.ZipFile(io.BytesIO(state)).testzip():
            raise Damage("the policy's state does not match its checksum")
        identities = list(fields["designs"] if "default" not in fields else ())
        variances = fields["variance"] or [None] * len(identities)
        entries = {i: Entry(label(design), False, None, variances[i]) for i, design in enumerate(identities)}
        entries |= entries_in(events)
        listed = [entries[i] for i in range(len(entries))]
        description = Description(
            family=named_family(
                fields["family"], fields["variance"] and ([e.variance for e in listed] or fields["variance"])
            ),
            minimize=flag("minimize", fields["minimize"]),
            seed=whole_number("seed", fields["seed"], 0, MAX_SEED),
            common=flag("common_random_numbers", fields["common_random_numbers"]),
            objective=fields.get("objective"),
            policy=str(fields["policy"]),
            default=fields.get("default"),
            budget=whole_number("budget", fields["budget"], 1, MAX_BUDGET),
            top=whole_number("top", fields.get("top", 1), 1, MAX_BUDGET),
            select=flag("select", fields.get("select", False)),
            edition=edition,
        )
    except Damage:
        raise
    except Exception as error:  # only format 1 gets here, as it has no checksum
        raise Damage(f"its settings or its policy's state cannot be read: {error!r}") from None
    return Stored(description, listed, identities, events)


def entries_for(
    designs: tuple[Any, ...], names: Sequence[str] | None, variances: Sequence[float | None]
) -> list[Entry]:
    """What a file is to know of the designs."""
    marks = fingerprints(designs)
    if names is None and None in marks:
        raise InputError(
            f"design {designs[marks.index(None)]!r:.80} could not be recognised on resuming, as its content cannot be "
            "read; give every design a name with names=[...]"
        )
    labels = map(label, designs) if names is None else names
    return list(map(Entry, labels, [names is not None] * len(designs), marks, variances))


def _is_same(design: Any, ours: Entry, theirs: Entry, old_identity: list[Any]) -> bool:
    if ours.named and theirs.named:
        return ours.name == theirs.name
    if ours.named and not is_plain(design):
        return True  # the user's word, which is the way out if an object has changed in ways that do not matter
    if theirs.named or theirs.fingerprint:
        return has_fingerprint(design, ours.fingerprint, theirs.fingerprint)
    return [identity(design)] == old_identity


def _changed_designs(store: FileStore, stored: Stored, designs: tuple[Any, ...], ours: list[Entry]) -> list[Event]:
    """The events that record new designs, or new names; an error if the stored designs are not the first of these."""
    advice = "pass the same designs in the same order, with any new ones after them, or choose another path"
    if len(stored.entries) > len(ours):
        shown = [entry.name for entry in stored.entries]
        raise InputError(
            f"{store.path} is a study with designs = {shown!r:.200}, which are more than these; {advice}. "
            "Study.open(path).designs has them all, the dropped ones too"
        )
    events = []
    for i, entry in enumerate(ours):
        if i < len(stored.entries):
            theirs = stored.entries[i]
            if not _is_same(designs[i], entry, theirs, stored.identities[i : i + 1]):
                hint = "" if is_plain(designs[i]) else ". If they are the same, say so with names=[...]"
                other = "has other content" if entry.name == theirs.name else f"is {theirs.name!r}, not {entry.name!r}"
                raise InputError(f"{store.path} is a study with designs = others: number {i} {other}; {advice}{hint}")
            if entry.variance != theirs.variance:
                raise InputError(f"{store.path} is a study with variance = {theirs.variance}, not {entry.variance}")
            is_news = entry.named or (not theirs.fingerprint and not is_plain(designs[i]))
            if theirs.named or not is_news:
                continue
            if not entry.named and is_vague(designs[i]):
                warnings.warn(
                    f"{store.path} has an older format, which cannot confirm that the designs are unchanged. If they "
                    "have changed, start another study",
                    stacklevel=2,
                )
        events += entry.events(i, designs[i])
    return events


def _spelled(policy: str) -> str | None:
    try:
        return make_policy(policy).name
    except InputError:
        return None


def _check_settings(store: FileStore, held: Stored, ours: Description, asked: str | Policy) -> None:
    """Raise unless the call's settings are the file's. The default policy stands for the file's own."""
    stored = held.description
    theirs, same = _settings(stored) | {"select": stored.select}, {"default", "budget", "variance", "test", "revision"}
    if isinstance(asked, str) and is_default(asked):
        base, options = stored.policy.partition(":")[0], asked.partition(":")[2]
        if is_built_in(stored.policy) and (not options or _spelled(f"{base}:{options}") == stored.policy):
            same.add("policy")
    for key, value in (_settings(ours) | {"select": ours.select}).items():
        if key not in same and theirs[key] != value:
            raise InputError(
                f"{store.path} is a study with {key} = {theirs[key]!r:.200}, not {value!r:.200}; "
                "pass the same, or choose another path"
            )
    if ours.budget < stored.budget:
        budget = max([stored.budget, *(int(event.value or 0) for event in held.events if event.kind == "budget")])
        raise InputError(f"{store.path} is a study with budget = {budget}, not {ours.budget}; a budget can only grow")


def _check_objectives(store: FileStore, held: Description, asked: Description) -> None:
    """Raise if a call leaves out a study's further objectives, or changes them and leaves out its tolerance."""
    if held.objectives and not asked.objectives:
        names = [name for name, _ in held.objectives]
        raise InputError(f"{store.path} is a study with objective = {names!r:.200}; pass the same, or another path")
    if held.goal and not asked.goal and held.objectives != asked.objectives:
        raise InputError(
            f"{store.path} is a study that seeks a certificate; with other objectives, give its tolerance again"
        )


def _warn_of_lower_confidence(store: FileStore, held: Goal | None, asked: Goal | None) -> None:
    """A tolerance brings the default confidence with it, which is easy to overlook on resuming."""
    if held and asked and held.confidence > asked.confidence == Goal().confidence:
        warnings.warn(
            f"{store.path} had a confidence of {held.confidence:.10g}, and now has {asked.confidence:g}. To keep it, "
            "give the confidence beside the tolerance",
            stacklevel=4,
        )


def own_rule(held: Description) -> Policy:
    """The built-in rule that a study began with; but a default gives way to one that serves its goal and question."""
    rule, has_goal = make_policy(held.policy), held.goal is not None
    was_default = held.policy == "aea-robust" if held.default is None else held.default
    if was_default and held.factors:
        return policy_for(f"{DEFAULT}:n0={rule.n0}", pairs=False, learns=True)
    is_fit = not held.is_ranking and rule_of(rule).serves(held.question)
    if not was_default or not (has_goal or not (held.is_ranking or is_fit)):
        return rule
    options = held.policy.partition(":")[2] if is_fit else f"n0={rule.n0}"
    return policy_for(f"{DEFAULT}:{options}", pairs=held.is_ranking, races=has_goal)


def check_first_runs(ledger: Ledger, budget: int, designs: int, first_runs: int) -> None:
    """Raise unless the budget has room for the first runs of so many new designs."""
    if budget < (needed := ledger.spent + designs * first_runs):
        raise InputError(f"the new designs need their first runs; raise the budget to at least {needed}")


def roster_of(stored: Stored) -> tuple[Roster, list[str]]:
    """A file's designs, and the names of those that it does not hold. Such a design stands as its name."""
    found = plain_designs(dict(enumerate(stored.entries)), stored.events) | dict(enumerate(stored.identities))
    found = {
        i: design for i, design in found.items() if i >= len(stored.identities) or not isinstance(design, list | str)
    }
    names = [entry.name for entry in stored.entries]
    roster = Roster(()).joined([found.get(i, name) for i, name in enumerate(names)], names)
    return roster, [name for i, name in enumerate(names) if i not in found]


def opened(path: str | os.PathLike[str], policy: Policy | None) -> tuple[Journal, Policy]:
    """The journal of a file as it is, with the designs that it holds; and the policy that goes on."""
    with contextlib.closing(store := FileStore(path)):
        roster, lacking = roster_of(stored := store.transact(lambda: read(store), write=False))
        if not roster.designs:
            raise InputError(f"{store.path} was left before its designs were stored; repeat the call that began it")
        if lacking:
            raise InputError(
                f"{store.path} does not hold design {lacking[0]!r:.80}, which is no plain data or was stored by an "
                "earlier release; resume it with Study(designs, budget, path, ...)"
            )
        held = (journal := Journal(store, roster, stored.description)).read(lambda ledger: ledger.description)
    if policy is None and is_built_in(held.policy) and not held.select:
        policy = own_rule(held) if held.default is not False else make_policy(held.policy)
    elif not isinstance(policy, Policy) or policy.name != held.policy:
        raise InputError(
            f"{store.path} is a study with the policy {held.policy!r}; pass that Policy, or none if built in"
        )
    return journal, held.parts(policy, len(roster.designs)).policy


def resumed(
    path: str | os.PathLike[str],
    roster: Roster,
    ours: Description,
    asked: str | Policy,
    policy: Policy,
) -> tuple[Journal, Policy]:
    """The journal of a new file, or of one for the same study with any new designs, budget and goal entered; and
    the policy that goes on."""
    designs, variances = roster.designs, describe_family(ours.family)["variance"] or [None] * len(roster.designs)
    store, entries = FileStore(path), entries_for(designs, roster.names, variances)
    store.create(_settings(ours))

    def examine() -> tuple[Stored, list[Event]]:
        stored = read(store)
        _check_settings(store, stored, ours, asked)
        return stored, _changed_designs(store, stored, designs, entries)

    def news(ledger: Ledger, stored: Stored, changes: list[Event]) -> list[Event]:
        check_first_runs(
            ledger, max(ours.budget, ledger.budget), len(entries) - len(stored.entries), rule_of(policy).first_runs
        )
        return [
            *changes,
            *[Event("budget", value=float(ours.budget))] * (ours.budget > ledger.budget),
            *ledger.amendments(ours, roster.shown),
        ]

    with contextlib.closing(store):
        stored, _ = first = store.transact(examine, write=False)
        journal = Journal(store, roster, stored.description.replace(family=ours.family, stop_at=ours.stop_at))
        before = journal.read(lambda ledger: ledger.description)
        if (held := ours.over(before)).goal and ours.stop_at:
            raise InputError(f"{store.path} is a study that seeks a certificate; leave out stop_at")
        if before.factors and not ours.factors:
            raise InputError(f"{store.path} is a study with factors; pass them again, or choose another path")
        if isinstance(held.costs, tuple) and len(held.costs) not in (0, len(designs)):
            raise InputError(f"{store.path} is a study with costs; pass them again, with those of the new designs")
        _check_objectives(store, before, ours)
        _warn_of_lower_confidence(store, before.goal, ours.goal)
        policy = own_rule(held) if is_default(asked) else policy
        if not held.is_ranking or ours.limits is not None or held.factors or held.costs:
            held.parts(policy, len(designs))
        if journal.read(lambda ledger: news(ledger, *first)):
            # Another process may have entered designs since the first look.
            journal.change(lambda ledger: news(ledger, *(first if ledger.events == len(stored.events) else examine())))
    return journal, policy
