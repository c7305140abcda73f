"""`Study`: ask for runs, and tell their results."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, Self, overload

import cloudpickle
import numpy as np

from aeajax._checks import (
    MAX_BUDGET,
    MAX_SEED,
    InputError,
    checked_top,
    finite_number,
    flag,
    sufficient_budget,
    whole_number,
)
from aeajax._numerics.pytree import Numbers
from aeajax._output import clipped
from aeajax.evidence.goal import checked_goal
from aeajax.evidence.limits import checked_limits
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.families.named import check_family
from aeajax.policies.names import DEFAULT, as_asked, is_default
from aeajax.policies.protocol import Policy
from aeajax.selection.costs import SECONDS, checked_costs
from aeajax.selection.declared import checked_bounds, checked_known, checked_objectives
from aeajax.selection.description import Description
from aeajax.selection.design_factors import checked_factors
from aeajax.selection.designs import checked_names, listed
from aeajax.selection.outputs import check_as_declared, checked_run
from aeajax.selection.results.selection import Selection
from aeajax.selection.results.summarizing import summarize
from aeajax.selection.state.events import Event, MemoryStore
from aeajax.selection.state.journal import Journal
from aeajax.selection.state.learner import allocator_for
from aeajax.selection.state.ledger import Asked, Ledger
from aeajax.selection.state.planner import Planner
from aeajax.selection.state.roster import Roster
from aeajax.selection.steering import dropping, joining
from aeajax.selection.storage import resuming
from aeajax.selection.trial import Design, Trial
from aeajax.theory.questions import Question

Value = float | Mapping[str, object]
Tolerance = float | str | Mapping[str, float] | Sequence[float]
Bounds = tuple[float, float] | Mapping[str, tuple[float, float]]


class Study(Generic[Design]):
    """A selection in which you run the simulator: `ask` for a trial, then `tell` its value.

    Trials may be told in any order, and threads or processes may share a study or its file.

    Args:
        designs: Any objects, in a fixed order.
        budget: The runs to ask for in all.
        path: An SQLite file that records every change before the call returns. If it exists, the
            study resumes under the rule that it began with. A larger `budget` extends it, further
            designs at the end join it, a `tolerance` replaces its own, and other changes are refused.
        minimize: Whether the smallest mean is best. With several objectives it may be a list.
        seed: The root of the trials' seeds and of the policy's own randomness.
        policy: A name, with any options (`"aea-margin:n0=10"`), or a `Policy`. The default is
            `aea-paired` with common random numbers or a tolerance, and otherwise `aea-margin`. With constraints
            or several objectives it is `aea-margin`, or with a tolerance `racing`. With factors it is `aea-factors`.
        family: By default `Gaussian()`, which estimates the variances and suits most output.
        common_random_numbers: Give the k-th runs of all designs the same seed, and compare them in pairs.
        tolerance: Ask for no more runs once the leader is certified to be within this of the best,
            in the output's units. The budget is then a cap. `"3%"` is of the leader's mean, which must have a
            clear sign. For a front, give a mapping by objective.
        confidence: The probability that the certificate is true, by default 0.95.
        stop_at: Ask for no more runs once a design's probability of being best reaches this. It
            promises nothing; `tolerance` does.
        objective: The output to rank, if a run gives a mapping of several. All are stored. With a list of two to
            four, the front is sought: the designs that no other beats on all of them. A file may gain objectives.
        names: A text for each design, for tables and plots. A file then recognises the designs by
            these, rather than by their content.
        top: How many designs to select. The result's `chosen` has them.
        bounds: The least and the most that a run can be, or a mapping of those by output. The guarantee then assumes
            nothing else of that output, and a run outside them is an error. A file keeps them until you give others.
        constraints: Limits on other outputs' means or chances, such as `["wait <= 5", "P(wait <= 2) >= 0.9 +- 0.01"]`.
            The best design that meets them is sought. A file keeps them until you give others, or `[]`.
        known: The outputs that have no noise, such as a fixed cost. One that then varies is an error. A file keeps
            them until you give others, or `[]`.
        factors: Learn from neighbouring designs, so that the budget may be far below their number. True reads the
            factors from designs that are numbers, tuples, mappings or dataclasses. An array [K, d] or a DataFrame gives
            them outright. The answer then rests on a model, unless it is certified.
        costs: What one run of each design costs, or "seconds" for the mean time that its runs take. The policy then
            seeks the most evidence for its cost. The budget still counts runs. A file keeps them until you give others,
            or `[]`.
        baseline: One of the designs, or its name, such as today's. The result has each design's gain over it, and it
            gets up to a tenth of the runs. A file keeps it until you give another.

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
        minimize: bool | Sequence[bool] = False,
        seed: int = 0,
        policy: str | Policy = DEFAULT,
        family: Family | None = None,
        common_random_numbers: bool = False,
        stop_at: float | None = None,
        tolerance: Tolerance | None = None,
        confidence: float | None = None,
        objective: str | Sequence[str] | None = None,
        names: Iterable[str] | None = None,
        top: int = 1,
        bounds: Bounds | None = None,
        constraints: str | Sequence[str] | None = None,
        known: str | Sequence[str] | None = None,
        factors: bool | Numbers = False,
        costs: Sequence[float] | str | None = None,
        baseline: Design | str | None = None,
    ) -> None:
        size = len(designs := listed(designs))
        roster = Roster(designs, None if names is None else checked_names(names, size))
        family = check_family(Gaussian() if family is None else family).for_designs(size)
        if stop_at is not None and not 0 < (stop_at := finite_number("stop_at", stop_at)) < 1:
            raise InputError(f"stop_at is {stop_at}; it must be a probability strictly between 0 and 1")
        compared = checked_objectives(objective, minimize)
        question = top if isinstance(top, Question) else None  # a way in for questions that no option names
        if question and (path is not None or constraints or factors is not False or compared["objectives"]):
            raise InputError(f"{question} can be neither stored, limited nor modelled; leave out those options")
        asked = Description(
            family=family,
            seed=whole_number("seed", seed, 0, MAX_SEED),
            top=1 if question else checked_top(top, size),
            common=flag("common_random_numbers", common_random_numbers),
            default=is_default(wanted := as_asked(policy)),
            bounds=checked_bounds(bounds, compared["objective"], bool(compared["objectives"])),
            limits=None if constraints is None else checked_limits(constraints),
            known=checked_known(known),
            costs=checked_costs(costs, size),
            baseline=None if baseline is None else roster.finder.position(baseline, "the baseline must be one of them"),
            stop_at=stop_at,
            other_question=question,
            **compared,
        ).aiming(checked_goal(confidence, tolerance))
        asked = asked.replace(factors=checked_factors(factors, designs, roster.names, asked.top))
        policy, rule, *_ = asked.parts(wanted, size)
        remedy = "" if asked.factors else ". Designs on a grid need fewer with `factors`, on resuming too"
        budget = sufficient_budget(budget, size, rule.n0, None if rule.first_runs else asked.top, remedy)
        asked = asked.replace(policy=policy.name, select=rule.selects_itself, budget=budget)
        if path is None:
            self._serve(Journal(MemoryStore(), roster, asked), policy)
        else:
            self._serve(*resuming.resumed(path, roster, asked, wanted, policy))

    def _serve(self, journal: Journal, policy: Policy) -> None:
        self._journal = journal
        self._planner = Planner(journal, allocator_for(policy, journal.first.family, journal.first.seed))

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, policy: Policy | None = None) -> Self:
        """The study in a file, with its own designs and settings. It may be running elsewhere.

        The designs must be plain data: numbers and text, in any tuples, lists and dictionaries.

        Args:
            policy: The study's policy, if that is one of your own.
        """
        (study := cls.__new__(cls))._serve(*resuming.opened(path, policy))
        return study

    def _position(self, design: Design | int | str, by_index: bool) -> int:
        last = len(self.designs) - 1
        if by_index:
            return whole_number("the design's index", design, 0, last)
        return self._journal.roster.finder.position(design)

    def _trial(self, number: Any, asked: Asked) -> Trial[Design]:
        seed, short = self._journal.first.seeds(asked.design, asked.run)
        return Trial(self._journal.roster.designs[asked.design], asked.design, seed, asked.run, number, seed32=short)

    @property
    def designs(self) -> tuple[Design, ...]:
        """All designs in their order, with those that were added or dropped."""
        return self._journal.read(lambda _: self._journal.roster.designs)

    @property
    def budget(self) -> int:
        """The runs to ask for in all, extensions included."""
        return self._journal.read(lambda ledger: ledger.budget)

    @property
    def remaining(self) -> int:
        """The part of the budget that is neither finished nor pending."""
        return self._journal.read(lambda ledger: ledger.budget - ledger.spent)

    @property
    def pending(self) -> list[Trial[Design]]:
        """The trials asked for and not yet told or failed. After a crash, run these first."""
        return self._journal.read(lambda ledger: [self._trial(*item) for item in ledger.pending.items()])

    @overload
    def ask(self) -> Trial[Design] | None: ...
    @overload
    def ask(self, n: int) -> list[Trial[Design]]: ...
    def ask(self, n: int | None = None) -> Trial[Design] | list[Trial[Design]] | None:
        """The next trial, or None when none is left; with `n`, a list of up to n trials."""
        wanted = 1 if n is None else whole_number("n", n, 0, MAX_BUDGET)
        begun = self._journal.change(lambda ledger: self._planner.asks(ledger, wanted))
        trials = [self._trial(*each) for each in begun]
        return trials if n is not None else next(iter(trials), None)

    def _known(self, ledger: Ledger, trial: Trial | int, among: Mapping[int, Asked]) -> tuple[int, int]:
        """The design and the number of a trial that must be among these."""
        number = trial.number if isinstance(trial, Trial) else whole_number("the trial's number", trial, 0, 2**63)
        found = among.get(number)
        if found is None or (isinstance(trial, Trial) and trial != self._trial(number, found)):
            label = f"trial {number}" + (f" of design {trial.design!r:.80}" if isinstance(trial, Trial) else "")
            raise InputError(f"{label} {ledger.fate(number if found is None else ledger.asked)}")
        return found.design, number

    def _checked(self, ledger: Ledger, design: int, values: Sequence[object]) -> list[tuple[float, str | None]]:
        """For each of a design's new runs, the value to rank and all outputs as JSON."""
        description, shown = ledger.description, self._journal.roster.shown[design]
        runs = [checked_run(description, value, shown) for value in values]
        if description.bounds or description.known:
            first = [(event.value, event.detail) for event in itertools.islice(ledger.runs[design].values(), 1)]
            check_as_declared(description, [*first, *runs], shown)
        return runs

    def tell(self, trial: Trial | int, value: Value, *, seconds: float | None = None) -> None:
        """Record the result of a pending trial, given as itself or by its number; and how long it took, if you know."""
        took = [] if seconds is None else [finite_number("seconds", seconds, 0)]

        def decide(ledger: Ledger) -> list[Event]:
            design, number = self._known(ledger, trial, ledger.pending)
            if ledger.description.costs == SECONDS and not took:
                raise InputError('with costs="seconds", say how long the run took: tell(trial, value, seconds=...)')
            told = Event("tell", design, number, *self._checked(ledger, design, [value])[0])
            return [told, *(Event("took", design, number, own) for own in took)]

        self._journal.change(decide)

    def fail(self, trial: Trial | int, *, message: object = "") -> None:
        """Give up a pending trial. Its budget is free again; its seed is not used again.

        A design that fails 10 times in a row, or 20 if it has ever succeeded, is retired.
        """
        said = clipped(message, 2000) or None
        self._journal.change(lambda ledger: [Event("fail", *self._known(ledger, trial, ledger.pending), None, said)])

    def withdraw(self, trial: Trial | int) -> None:
        """Take back a result that was mistyped or spoilt. Its budget is free again; its seed is not used again.

        The file keeps the value, any certificate is examined afresh, and the result's warnings name the trial.
        """

        def decide(ledger: Ledger) -> list[Event]:
            return [Event("withdraw", *self._known(ledger, trial, ledger.told))]

        self._journal.change(decide)

    def add(self, design: Design | int, values: Value | Iterable[Value], *, by_index: bool = False) -> None:
        """Add earlier observations of a design. They count as its runs, but cost no budget.

        Args:
            by_index: `design` is a position among the designs, not the design itself.
        """
        index = self._position(design, by_index)
        single = isinstance(values, str | bytes | Mapping) or not np.iterable(values)
        given = [values] if single else list(values)  # type: ignore[arg-type]

        def decide(ledger: Ledger) -> list[Event]:
            return [Event("add", index, None, *run) for run in self._checked(ledger, index, given)]

        self._journal.change(decide)

    def add_designs(
        self,
        designs: Iterable[Design],
        *,
        names: Iterable[str] | None = None,
        costs: Sequence[float] | None = None,
        factors: Numbers | None = None,
    ) -> None:
        """Put more designs at the end. The budget must have room for their first runs. A dropped design comes back.

        Args:
            costs: Those of the new designs, if the study has a number for each.
            factors: Those of all designs, if the study was given its own outright.
        """
        given = listed(designs, are_all=False)
        new = Roster(given, None if names is None else checked_names(names, len(given)))
        first_runs = self._planner.first.rule.first_runs
        self._journal.change(lambda ledger: joining(self._journal, ledger, new, first_runs, costs, factors))

    def drop(self, design: Design | int | str, *, by_index: bool = False) -> None:
        """Run a design no more, and leave it out of the answer. Its runs are kept, and a pending one may still be told.

        Args:
            design: The design, or its name.
            by_index: `design` is a position among the designs.
        """
        index = self._position(design, by_index)
        self._journal.change(lambda ledger: dropping(ledger, index, self._journal.roster.shown[index]))

    def extend(self, runs: int) -> None:
        """Raise the budget by this many runs. Even with 0, each retired design gets another try."""

        def decide(ledger: Ledger) -> list[Event]:
            more = whole_number("runs", runs, 0, MAX_BUDGET - ledger.budget)
            return [Event("budget", value=float(ledger.budget + more))]

        self._journal.change(decide)

    def result(self) -> Selection[Design]:
        """The best design so far, and the evidence for it."""

        def look(ledger: Ledger) -> Selection[Design]:
            roster = self._journal.roster
            return summarize(roster.designs, *self._planner.outcome(ledger), roster.names, ledger.history())

        return self._journal.read(look, with_state=self._planner.allocator.rule.selects_itself)

    def close(self) -> None:
        """Release the file. Nothing is lost without this, and a later call opens it again."""
        self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> bytes:
        """An error of `select` holds its study, and must cross processes. A design that cannot does so as its name."""
        journal, policy = self._journal, self._planner.first.policy
        try:
            return cloudpickle.dumps((journal, policy))
        except Exception:
            return cloudpickle.dumps((Journal(journal.store, Roster(journal.roster.texts), journal.first), policy))

    def __setstate__(self, state: bytes) -> None:
        self._serve(*cloudpickle.loads(state))

    def __repr__(self) -> str:
        spent, pending, budget = self._journal.read(lambda ledger: (ledger.spent, len(ledger.pending), ledger.budget))
        return f"<Study of {len(self.designs)} designs: {spent - pending} of {budget} runs finished, {pending} pending>"
