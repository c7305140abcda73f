"""`Study`: ask for runs, and tell their results."""

import contextlib
import os
import threading
from collections.abc import Iterable, Iterator, Set
from itertools import islice
from typing import Any, Generic, Self, overload

from aeajax._checks import (
    MAX_BUDGET,
    MAX_DESIGNS,
    MAX_SEED,
    InputError,
    design_count,
    finite_number,
    flag,
    sufficient_budget,
    whole_number,
)
from aeajax.evidence.goal import Goal, checked_goal
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.families.named import FAMILIES, check_family, describe_family
from aeajax.policies.names import DEFAULT, is_built_in, is_default, make_policy, reads_pairs, real_name, resolve
from aeajax.policies.protocol import Policy
from aeajax.selection.allocator import Allocator
from aeajax.selection.ledger import Event, Ledger
from aeajax.selection.moments import checked_value
from aeajax.selection.result import Selection, summarize
from aeajax.selection.standing import Standing, Terms
from aeajax.selection.store import Store
from aeajax.selection.trial import Design, Trial, identity


def _listed(designs: Iterable[Any]) -> tuple[Any, ...]:
    if isinstance(designs, str | bytes | Set) or not isinstance(designs, Iterable):
        raise InputError(f"designs is {designs!r:.80}; pass them in a fixed order, such as a list or a range")
    listed = tuple(islice(designs.tolist() if getattr(designs, "ndim", 0) == 1 else designs, MAX_DESIGNS + 1))  # type: ignore[attr-defined]
    design_count(len(listed))
    return listed


class Study(Generic[Design]):
    """A selection in which you run the simulator: `ask` for a trial, then `tell` its value.

    Trials may be told in any order, and threads or processes may share a study or its file.

    Args:
        designs: Any objects, in a fixed order.
        budget: The runs to ask for in all.
        path: An SQLite file that records every change before the call returns. If it exists, the
            study resumes under the rule that it began with. A larger `budget` extends it, a `tolerance`
            replaces its own, and other changed settings are refused.
        minimize: Whether the smallest mean is best.
        seed: The root of the trials' seeds and of the policy's own randomness.
        policy: A name, with any options (`"aea-robust:n0=10"`), or a `Policy`. The default is
            `aea-paired` with common random numbers or a tolerance, and otherwise `aea-robust`.
        family: By default `Gaussian()`, which estimates the variances and suits most output.
        common_random_numbers: Give the k-th runs of all designs the same seed, and compare them in pairs.
        tolerance: Ask for no more runs once the leader is certified to be within this of the best,
            in the output's units. The budget is then a cap.
        confidence: The probability that the certificate is true, by default 0.95.
        stop_at: Ask for no more runs once a design's probability of being best reaches this. It
            promises nothing; `tolerance` does.

    >>> import numpy as np
    >>> study = Study(["a", "b"], budget=20)
    >>> while trial := study.ask():
    ...     study.tell(trial, np.random.default_rng(trial.seed).normal(10 * trial.index))
    >>> study.result().best
    'b'
    """

    def __init__(
        self,
        designs: Iterable[Design],
        budget: int,
        path: str | os.PathLike[str] | None = None,
        *,
        minimize: bool = False,
        seed: int = 0,
        policy: str | Policy = DEFAULT,
        family: Family | None = None,
        common_random_numbers: bool = False,
        stop_at: float | None = None,
        tolerance: float | None = None,
        confidence: float | None = None,
    ) -> None:
        self._designs = _listed(designs)
        size = len(self._designs)
        self._family = check_family(Gaussian() if family is None else family).for_designs(size)
        if self._family.name not in FAMILIES:
            raise InputError("a Study takes a built-in family; Gaussian() suits other output")
        if stop_at is not None and not 0 < (stop_at := finite_number("stop_at", stop_at)) < 1:
            raise InputError(f"stop_at is {stop_at}; it must be a probability strictly between 0 and 1")
        self._minimize, self._seed = flag("minimize", minimize), whole_number("seed", seed, 0, MAX_SEED)
        self._common, self._stop_at = flag("common_random_numbers", common_random_numbers), stop_at
        goal = checked_goal(confidence, tolerance)
        if goal and stop_at is not None:
            raise InputError("stop_at and tolerance are two rules for stopping; keep tolerance, which has a guarantee")
        self._adopt(resolve(policy, self._family, size, self._common or goal is not None))
        budget = sufficient_budget(budget, size, self._allocator.policy.n0)
        self._ledger = Ledger(self._designs, budget, self._seed, self._common, self._minimize)

        self._state: Any = None  # the policy's
        self._next_state: Any = None  # what it becomes once the change under way is committed
        self._lock = threading.RLock()
        self._predates_pairing = False
        self._store = None if path is None else Store(path)
        with contextlib.closing(self):
            if self._store is not None:
                self._resume(self._store, policy, goal)
            if budget > self.budget or (goal and goal != self._ledger.goal):
                with self._change() as events:
                    if budget > self._ledger.budget:
                        events.append(Event("budget", value=float(budget)))
                    if goal and goal != self._ledger.goal:
                        events += (Event(name, value=value) for name, value in goal._asdict().items())
        if self._ledger.goal and stop_at is not None:
            raise InputError(f"{path} is a study that seeks a certificate; leave out stop_at")

    def _adopt(self, policy: Policy) -> None:
        self._allocator = Allocator(policy, self._family, self._minimize, self._seed)

    def _resume(self, store: Store, policy: str | Policy, goal: Goal | None) -> None:
        wanted = self._ledger.budget
        settings = describe_family(self._family) | {
            "designs": identity(self._designs),
            "minimize": self._minimize,
            "seed": self._seed,
            "policy": self._allocator.policy.name,
            "common_random_numbers": self._common,
        }
        stored = store.settings(settings | {"budget": wanted, "default": is_default(policy)})
        self._predates_pairing = "default" not in stored
        if isinstance(policy, str) and is_default(policy):
            own = [make_policy(real_name(policy, pairs)).name for pairs in (False, True)]
            if stored["policy"] in own or (":" not in policy and is_built_in(stored["policy"])):
                settings["policy"] = stored["policy"]
        for key, value in settings.items():
            if stored[key] != value:
                raise InputError(
                    f"{store.path} is a study with {key} = {stored[key]!r:.200}, not {value!r:.200}; "
                    "pass the same, or choose another path"
                )
        if wanted < stored["budget"]:
            raise InputError(
                f"{store.path} is a study with budget = {stored['budget']}, not {wanted}; a budget can only grow"
            )
        self._ledger.budget = stored["budget"]
        if is_default(policy):
            rule = make_policy(stored["policy"])
            with store.transaction(write=False):
                seeks = goal or any(event.kind == "tolerance" for event in store.events(0))
            if seeks and stored.get("default", rule.name == make_policy(DEFAULT).name):
                rule = make_policy(real_name(DEFAULT, pairs=True), n0=rule.n0)
            self._adopt(rule)

    def _catch_up(self, store: Store) -> None:
        """Apply what was logged before this object was made, or since by another writer."""
        events = store.events(self._ledger.events)
        for event in events:
            self._ledger.apply(event)
        if any(event.kind == "ask" for event in events) and (frozen := store.policy_state()):
            self._state = self._allocator.thaw(frozen, len(self._designs))

    @contextlib.contextmanager
    def _current(self, write: bool = False) -> Iterator[None]:
        with self._lock, self._store.transaction(write) if self._store else contextlib.nullcontext():
            if self._store:
                self._catch_up(self._store)
            yield

    @contextlib.contextmanager
    def _change(self) -> Iterator[list[Event]]:
        """Collect events, commit them, and only then apply them, so that an error changes nothing."""
        events: list[Event] = []
        with self._lock:
            with self._current(write=True):
                self._next_state = self._state
                yield events
                if self._store:
                    moved = self._next_state is not self._state
                    self._store.append(
                        self._ledger.events, events, self._allocator.freeze(self._next_state) if moved else None
                    )
            self._state = self._next_state
            for event in events:
                self._ledger.apply(event)

    def _standing(self) -> Standing:
        ledger, pairs = self._ledger, reads_pairs(self._allocator.policy)
        # A policy that does not pair makes the runs that it always made, so its `stop_at` stays unpaired.
        reports = pairs or ledger.goal is not None or not (self._predates_pairing or self._stop_at)
        terms = Terms(
            self._family, self._minimize, self._seed, self._common, self._common and reports, pairs, ledger.goal
        )
        return Standing(ledger.moments, ledger.runs, terms, ledger.certified)

    def _is_settled(self, standing: Standing) -> bool:
        """Whether there is a reason to stop before the budget."""
        if standing.terms.goal is None and self._stop_at is None:
            return False
        if standing.moments.counts.min() < self._allocator.policy.n0:
            return False
        return (
            standing.is_certified() if standing.terms.goal else bool(standing.chances[standing.leader] >= self._stop_at)
        )

    @property
    def designs(self) -> tuple[Design, ...]:
        return self._designs

    @property
    def budget(self) -> int:
        """The runs to ask for in all, extensions included."""
        with self._current():
            return self._ledger.budget

    @property
    def remaining(self) -> int:
        """The part of the budget that is neither finished nor pending."""
        with self._current():
            return self._ledger.budget - self._ledger.spent

    @property
    def pending(self) -> list[Trial[Design]]:
        """The trials asked for and not yet told or failed. After a crash, run these first."""
        with self._current():
            return list(self._ledger.pending.values())

    @overload
    def ask(self) -> Trial[Design] | None: ...
    @overload
    def ask(self, n: int) -> list[Trial[Design]]: ...
    def ask(self, n: int | None = None) -> Trial[Design] | list[Trial[Design]] | None:
        """The next trial, or None when none is left; with `n`, a list of up to n trials."""
        wanted = 1 if n is None else whole_number("n", n, 0, MAX_BUDGET)
        ledger = self._ledger
        with self._lock:
            with self._change() as events:
                standing = self._standing()
                settled = self._is_settled(standing)
                if settled and ledger.goal and ledger.certified is None:
                    events.append(Event("certify", standing.leader))
                how_many = 0 if settled else min(wanted, ledger.budget - ledger.spent)
                chosen, self._next_state = self._allocator.choose(
                    standing, ledger.counts, ledger.budget + ledger.added, ledger.asked, how_many, self._state
                )
                events += (Event("ask", design, number) for number, design in enumerate(chosen, ledger.asked))
            trials = [ledger.pending[number] for number in range(ledger.asked - how_many, ledger.asked)]
        return trials if n is not None else next(iter(trials), None)

    def _open(self, trial: Trial | int) -> Trial:
        number = trial.number if isinstance(trial, Trial) else whole_number("the trial's number", trial, 0, 2**63)
        found = self._ledger.pending.get(number)
        if found is None or (isinstance(trial, Trial) and trial != found):
            label = f"trial {number}" + (f" of design {trial.design!r:.80}" if isinstance(trial, Trial) else "")
            ended = found is None and number < self._ledger.asked
            raise InputError(
                f"{label} {'was already told or failed' if ended else 'is not one that this study asked for'}"
            )
        return found

    def tell(self, trial: Trial | int, value: float) -> None:
        """Record the result of a pending trial, given as itself or by its number."""
        with self._change() as events:
            trial = self._open(trial)
            events.append(Event("tell", trial.index, trial.number, checked_value(value, self._family, trial.design)))

    def fail(self, trial: Trial | int) -> None:
        """Give up a pending trial. Its budget is free again; its seed is not used again."""
        with self._change() as events:
            trial = self._open(trial)
            events.append(Event("fail", trial.index, trial.number))

    def add(self, design: Design | int, values: float | Iterable[float], *, by_index: bool = False) -> None:
        """Add earlier observations of a design. They count as its runs, but cost no budget.

        Args:
            by_index: `design` is a position among the designs, not the design itself.
        """
        if by_index:
            index = whole_number("the design's index", design, 0, len(self._designs) - 1)
        else:
            matches = [i for i, other in enumerate(self._designs) if other is design]
            matches = matches or [i for i, other in enumerate(identity(self._designs)) if other == identity(design)]
            if len(matches) != 1:
                raise InputError(
                    f"{len(matches)} designs equal {design!r:.80}; pass exactly one, or its position with by_index=True"
                )
            (index,) = matches
        single = isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
        checked = [checked_value(v, self._family, self._designs[index]) for v in ([values] if single else values)]  # type: ignore[union-attr]
        with self._change() as events:
            events += (Event("add", index, value=value) for value in checked)

    def extend(self, runs: int) -> None:
        """Raise the budget by this many runs."""
        with self._change() as events:
            runs = whole_number("runs", runs, 0, MAX_BUDGET - self._ledger.budget)
            events.append(Event("budget", value=float(self._ledger.budget + runs)))

    def result(self) -> Selection[Design]:
        """The best design so far, and the evidence for it."""
        with self._current():
            standing = self._standing()
            early = self._ledger.spent < self._ledger.budget and self._is_settled(standing)
            return summarize(self._designs, standing, early)

    def close(self) -> None:
        """Release the file. Nothing is lost without this, and a later call opens it again."""
        with self._lock:
            if self._store:
                self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        pending, budget = len(self._ledger.pending), self._ledger.budget
        done = self._ledger.spent - pending
        return f"<Study of {len(self._designs)} designs: {done} of {budget} runs finished, {pending} pending>"
