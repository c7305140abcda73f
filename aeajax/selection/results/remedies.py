"""What keeps a certificate back, in words, and what a user can declare to release it."""

import decimal
import json

import numpy as np

from aeajax._output import printable, rounded
from aeajax.evidence.guarded import QUIET_RUNS
from aeajax.evidence.holds import Reason
from aeajax.evidence.laws import Edition
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import active_name, leader_in
from aeajax.selection.state.assessment import Assessment
from aeajax.theory.claims import Beats


def _quoted(name: str | None) -> str:
    return printable(json.dumps(name, ensure_ascii=False))


class _Output:
    """An output as a report speaks of it: with the options of `aeajax next` for a table, or else with arguments."""

    def __init__(self, now: Assessment, number: int) -> None:
        self._output, self.observed = now.description.outputs[number], now.records[number].observed
        self._is_table, self._is_alone = now.description.is_table, len(now.records) == 1
        self._is_front = bool(now.description.objectives)
        self._quoted, self._known = _quoted(self._output.source), now.description.known or ()
        self.name = "the output" if self._output.name is None else f"the output {self._output.name!r:.60}"
        self.is_declared = self._output.law.is_declared

    @property
    def if_known(self) -> str:
        if self._output.source is None:
            return ""
        names = [*map(_quoted, self._known), self._quoted]  # a new list replaces a study's own
        option = " ".join(f"--known {name}" for name in names) if self._is_table else f"known=[{', '.join(names)}]"
        return f"If it has no noise, say so with {option}. "

    @property
    def if_bounded(self) -> str:
        limit = self._output.limit
        if self._output.is_chance:
            as_chance = ""
        elif self.observed.is_binary and limit is not None:
            relation = "<=" if limit.is_upper else ">="
            text = printable(
                f"P({limit.output} >= 1) {relation} {limit.value:.12g}" + f" +- {limit.slack:g}" * bool(limit.slack)
            )
            as_chance = f'If it can only be 0 or 1, write the limit as a chance: "{text}". ' * (0 <= limit.value <= 1)
        else:
            option = "--family bernoulli" if self._is_table and not self._is_front else "bounds of 0 and 1"
            as_chance = f"If it can only be 0 or 1, say so with {option}. " * self.observed.is_binary
        if self._is_alone or self._output.source is None:
            option = "--bounds LOW HIGH" if self._is_table else "bounds"
        else:
            option = f'--bounds-of {self._quoted[:-1]}=LOW:HIGH"' if self._is_table else f"bounds for {self._quoted}"
        return f"{as_chance}If you know the least and the most that it can be, give {option}."

    @property
    def constant(self) -> str:
        if self.observed.is_flat:
            value = self.observed.moments.mean[self.observed.moments.count.argmax()]
            seen = f"has been {value:g} in every run, which is also what a rare event looks like"
        else:
            seen = "has not varied in any design, and no number of runs can show that it never will"
        return f"{self.name} {seen}. {self.if_known}{self.if_bounded}"


def if_unvaried(now: Assessment, number: int) -> str:
    """How to declare that an output has no noise, or that it seldom varies; nothing if it has no name."""
    output = _Output(now, number)
    return output.if_known and output.if_known + output.if_bounded * now.description.outputs[number].is_chance


def early_notice(now: Assessment) -> str | None:
    """What to say early in a study that seeks a certificate, if an undeclared output has not varied."""
    outputs = (_Output(now, number) for number in range(len(now.records)) if now.description.goal)
    unvaried = (output for output in outputs if output.observed.is_constant and not output.is_declared)
    unvaried = (each for each in unvaried if each.observed.is_flat or now.description.edition is Edition.CURRENT)
    return next((f"No certificate can be given while {output.constant}" for output in unvaried), None)


def held_back(selection: Findings) -> str | None:
    """The safeguard that keeps a certificate back, with its remedy."""
    now = selection._assessment
    if (hold := now.hold) is None:
        return None
    output, size = _Output(now, hold.contest.claim.output), rounded(hold.size, 2, decimal.ROUND_HALF_UP)
    where, allows = f"in {output.name}, " * (len(now.records) > 1), "so the test allows for such jumps in every design"
    if hold.row is None:
        return f"Held back: {where}a dropped design has jumped by about {size:g}, {allows}. {output.if_bounded}"
    design, is_pair = active_name(selection, hold.row), isinstance(hold.contest.claim, Beats)
    subject = (
        f"the differences between {design} and {leader_in(selection, hold.row)}" if is_pair else f"the runs of {design}"
    )
    without = "leave it out of the table" if now.description.is_table else "start a study without it"
    pause = "A pause within a round can cause such a jump. " * now.description.in_rounds
    seen = {
        Reason.UNVARIED: f"{subject}{', or the runs of either,' * is_pair} have not varied, which counts only from "
        f"{QUIET_RUNS} runs, as a rare event may be unseen",
        Reason.JUMPS: f"{subject} jump by about {size:g}, {allows}. That takes more runs. "
        f"{pause}If {design} is no candidate, {without}",
        Reason.SKEW: f"{subject} are skewed, so more extreme runs may be unseen. That takes more runs",
    }
    if hold.reason is Reason.CONSTANT:
        return f"Held back: {output.constant}"
    return f"Held back: {where}{seen[hold.reason]}. {output.if_bounded}"


def hints(selection: Findings) -> list[str]:
    """Other things than a lack of runs that stand between a study and its certificate."""
    now, lines = selection._assessment, []
    if any(map(len, selection.observations)) and (waiting := int((now.counts - now.runs.moments.count).sum())):
        lines.append(
            f"Held back: pending trials have earlier numbers than {waiting:,} finished runs, which wait for them."
        )
    for output in (_Output(now, number) for number in range(len(now.records)) if now.description.goal):
        is_open = not (output.is_declared or now.hold or now.description.one_look)
        if is_open and output.observed.is_binary and np.any(output.observed.moments.squares):
            lines.append(f"All runs of {output.name} are 0 or 1. {output.if_bounded.partition(' If you know')[0]}")
    return lines
