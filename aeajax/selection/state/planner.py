"""Decides, from a study's ledger, whether to stop and which runs to ask for."""

import json
from typing import Any

from aeajax.selection.state.allocator import Allocator
from aeajax.selection.state.assessment import Assessment
from aeajax.selection.state.baseline import next_runs
from aeajax.selection.state.events import Event
from aeajax.selection.state.journal import Journal
from aeajax.selection.state.ledger import Ledger


class Planner:
    """Turns a ledger into the events that come next, with a policy's choices."""

    def __init__(self, journal: Journal, allocator: Allocator) -> None:
        self.journal, self.first, self.allocator = journal, allocator, allocator
        self._thawed: tuple[Any, Any] = None, None  # the policy's state as the store holds it, and as it is used

    @property
    def _first_runs(self) -> int:
        """The runs that every design must have before the study may stop."""
        return self.allocator.rule.n0 or 2

    @staticmethod
    def _is_contest(now: Assessment) -> bool:
        """Whether there is anything to decide. Even the last design must meet any limits."""
        return len(now.counts) > now.description.top or not now.description.is_ranking

    def _assessed(self, ledger: Ledger) -> Assessment:
        """The assessment, for the allocator that now serves the study."""
        self.allocator = self.first.serving(
            ledger.description, ledger.counts[ledger.active], ledger.budget - ledger.spent
        )
        return ledger.assessed(self.allocator.reads_pairs)

    def _is_settled(self, now: Assessment) -> bool:
        """Whether there is a reason to stop before the budget."""
        goal, stop_at, contest = now.description.goal, now.description.stop_at, self._is_contest(now)
        if (goal is None and stop_at is None and contest) or now.counts.min() < self._first_runs:
            return False
        if goal:
            return now.passes()
        return not contest or bool(now.chances[now.chosen[0]] >= stop_at)

    def _policy_state(self, now: Assessment) -> Any:
        """None, a fresh start, if the policy or the number of designs in the running has changed."""
        stored, designs = self.journal.store.policy_state(), (len(now.counts), self.allocator.policy.name)
        if isinstance(stored, bytes):
            stored = self._thawed[1] if stored == self._thawed[0] else (designs, self.allocator.thaw(stored, now))
        return stored[1] if stored and stored[0] == designs else None

    def asks(self, ledger: Ledger, wanted: int, owner: str | None = None) -> list[Event]:
        """Up to this many runs, or the certificate that ends the study. If that is denied, more runs would not help."""
        if ledger.has_none_left:
            return []
        now, active = self._assessed(ledger), ledger.active
        if self._is_settled(now):
            is_news = now.description.goal and now.certified is None and now.verdict.certified and not now.is_void
            answer: list[int | None] = [active.item(design) for design in now.chosen]
            return (
                [Event("certify", design, detail=json.dumps(answer)) for design in answer or [None]] if is_news else []
            )
        now.check_percent()
        how_many = min(wanted, ledger.budget - ledger.spent)
        counts, first = ledger.places.before_asking(ledger.counts[active], active)
        if not self._is_contest(now):  # their first runs show that they work; there is nothing to compare
            how_many = min(how_many, int((self._first_runs - ledger.counts[active]).clip(0).sum()))
        budget, state = ledger.budget + ledger.added, self._policy_state(now)
        chosen, state = next_runs(self.allocator, now, counts, budget, ledger.asked, how_many, state)
        sized = (len(active), self.allocator.policy.name), state
        self.journal.policy_state = sized if self.journal.store.path is None else self.allocator.freeze(state)
        self._thawed = self.journal.policy_state, sized
        asks = [Event("ask", active.item(i), number, None, owner) for number, i in enumerate(chosen, ledger.asked)]
        return first + asks if asks else []

    def outcome(self, ledger: Ledger) -> tuple[Assessment, bool]:
        """The assessment for a result, and whether the study has stopped early."""
        now = self._assessed(ledger)
        if self.allocator.rule.selects_itself:
            now = self.allocator.selecting(now, ledger.budget + ledger.added, self._policy_state(now))
        early = ledger.spent < ledger.budget and self._is_settled(now)
        return now.frozen(), early
