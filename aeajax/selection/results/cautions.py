"""Reasons to distrust a selection, in words."""

from collections.abc import Iterator

import numpy as np

from aeajax._output import clipped, printable
from aeajax.evidence.assumptions import Fault
from aeajax.evidence.guarded import Guarded, is_lopsided, is_unvaried, jumps
from aeajax.evidence.laws import Edition
from aeajax.evidence.sequential import UNVARIED_RUNS, student
from aeajax.evidence.verdict import Contest
from aeajax.selection.results import modelled, remedies
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.phrases import active_name, leader_in, listed
from aeajax.theory.claims import allowed

_FAILING = 5
REPEATS = (
    "every design gave the same value in all its runs. If the simulator is meant to be random, it ignores its rng "
    "or seed, or a cache answers for it: draw from rng, or seed your own generator with int(rng.integers(2**31))"
)
_STEPS = "If they are steps of one run, give one value for each run"
_FAULTS = {
    Fault.CONSTANT: f"{REPEATS}. If it is not random, the means are exact and need no certificate",
    Fault.SORTED: f"the runs are in order of their values. {_STEPS}. If they were sorted, shuffle them",
    Fault.COPIED: "some runs are copies of earlier ones. Drop repeated rows, vary the seed, and turn off any cache",
    Fault.DEPENDENCE: f"runs resemble those before them. {_STEPS}. Otherwise start each afresh, with its own seed",
    Fault.OVERDISPERSED: "the runs vary more than Poisson counts do. Start again with the Gaussian family",
}
_UNVARIED = "by the same amount in every run, which could hide a rare event"
_REVOKED = "an earlier release of aeajax certified this study, but its runs do not support that"
_LOPSIDED = (
    "one or two extreme runs, so more of those may be unseen. Give bounds if you know them, or let each "
    "run be the average of several"
)
_DRIFT = "the runs drift with time, so designs that were run at different times cannot be compared. "
_FOR_STUDIES = (
    'Start a new study with the policy "shuffled" and common_random_numbers, which runs all designs in every round'
)
_FOR_TABLES = f"{_STEPS}. If all designs were run in every round, pair the rounds with --paired"
_REORDER = (
    "If the rows are unrelated cases in some order, shuffle that order; otherwise find what changed, and start again"
)
_UNLIKE = "the differences between designs change from the first runs to the last. "


def fault(selection: Findings) -> str | None:
    """How the runs break the assumptions of the guarantee, and what to do."""
    now = selection._assessment
    if now.flaw is None:
        return None
    asked, (kind, output) = now.description, now.flaw
    where = f"in the output {asked.outputs[output].source!r:.60}, " * bool(output or asked.objectives)
    if kind is Fault.CONSTANT and (declare := remedies.if_unvaried(now, output)):
        return f"{where}{REPEATS}. {declare.rstrip('. ')}"
    if kind is not Fault.DRIFT:
        return where + _FAULTS[kind]
    remedy = _REORDER if asked.is_table else "Find what changed, and start again"
    if any(limit.source == asked.outputs[output].source for limit in asked.limits or ()):
        return f"{where}the runs drift with time, so there is no one mean to limit. {remedy}"
    return _UNLIKE + remedy if asked.in_step else _DRIFT + (_FOR_TABLES if asked.is_table else _FOR_STUDIES)


def _failures(selection: Findings) -> Iterator[str]:
    """The failures of the leading designs, with the commonest message of each."""
    failures = selection.failures
    failing = [i for i in selection._ranking if failures[i]]
    for i in failing[:_FAILING]:
        fate = "and was retired" if i in selection._history.retired else "which its mean leaves out"
        messages = selection.failure_messages[i]
        message = printable(clipped(" ".join(max(messages, key=messages.__getitem__).split()), 400))
        yield (
            f"design {printable(selection.names[i]):.80} failed {failures[i]:,} of "
            f"{failures[i] + selection.counts[i]:,} runs, {fate}" + f": {message}" * bool(message)
        )
    if len(failing) > _FAILING:
        yield f"{len(failing) - _FAILING:,} more designs had failures"


def _withdrawals(selection: Findings) -> Iterator[str]:
    if withdrawn := selection._history.withdrawn:
        shown = "; ".join(
            f"trial {trial} of design {printable(selection.names[design or 0]):.80} ({value:g})"
            for _, design, trial, value, _ in withdrawn[:_FAILING]
        )
        shown += "; ..." * (len(withdrawn) > _FAILING)
        count = f"{len(withdrawn):,} results were" if len(withdrawn) > 1 else "1 result was"
        yield f"{count} withdrawn: {shown}. The figures hold only if no sound run was withdrawn for its value"


def _may_take_logs(selection: Findings) -> bool:
    """Whether the runs are those of a table's cases, all above 0, and not yet logarithms."""
    now = selection._assessment
    is_table = now.description.is_table and now.description.in_step and not selection._scale.is_log
    return is_table and all((values > 0).all() for values in selection.observations)


def _signs(selection: Findings, contest: Contest, is_void: np.ndarray) -> Iterator[str]:
    """Signs that large values may be unseen, in the runs behind some claims of which nothing is declared."""
    now, shared, claim = selection._assessment, contest.shared, contest.claim
    if not contest.has_partners:
        for design in np.flatnonzero(is_lopsided(shared) & ~is_void & (shared.cubes < 0) & (shared.difference > 0))[:1]:
            output = now.description.outputs[claim.output].name or "the output"
            name = active_name(selection, design)
            yield f"the guarantee may not hold: in {output!r:.60}, the mean of design {name} goes by {_LOPSIDED}"
        return
    # The guarded test waits for a rare event as soon as any pair has shown one.
    is_steady = (shared.squares == 0) & (shared.count >= UNVARIED_RUNS)
    is_steady &= shared.difference + allowed(claim, now.verdict.goal.tolerance) != 0  # nothing is claimed of a tie
    is_constant = now.records[claim.output].observed.is_constant
    is_steady &= (contest.test is student or not shared.squares.any()) and not is_constant
    where = f"in {now.description.outputs[claim.output].name!r:.60}, " * bool(now.description.objectives)
    for sign, pairs in ((f"mostly through {_LOPSIDED}", is_lopsided(shared)), (_UNVARIED, is_steady)):
        for pair in np.flatnonzero(pairs & claim.applies & ~is_void)[:1]:
            name, leader = active_name(selection, pair), leader_in(selection, pair)
            yield f"the guarantee may not hold: {where}design {name} differs from {leader} {sign}"
            if sign is not _UNVARIED and _may_take_logs(selection):
                yield "if the cases are on different scales, --log compares the designs by ratios"


def doubts(selection: Findings) -> Iterator[str]:
    """Signs in the values that the figures cannot be trusted."""
    now = selection._assessment
    if reason := fault(selection):
        yield f"{'nothing is guaranteed' if now.is_void else 'the guarantee may not hold'}: {reason}"
    elif now.repeats:
        yield REPEATS
    else:
        rows = zip(now.verdict.table.rows, now.verdict.contests, strict=True)
        each = (
            (c, own.void)
            for own, contests in rows
            for c in contests
            if c.test is student or isinstance(c.test, Guarded)
        )
        yield from dict.fromkeys(sign for contest, is_void in each for sign in _signs(selection, contest, is_void))


def _means_mislead(selection: Findings) -> bool:
    """Whether the plain means of a study in rounds put another design first, or cannot be set beside its gains."""
    now = selection._assessment
    scores, has_gains = now.runs.sign * now.observed.moments.mean, now.description.is_timed or now.baseline is not None
    seems_ahead = (now.question.merits(scores) > scores[now.leading[0]]).any()
    return bool(seems_ahead or (has_gains and now.runs.has_gaps))


def _strangers(selection: Findings) -> Iterator[str]:
    """The designs that were never run in a round with the leader, or in so few that their means mislead."""
    now = selection._assessment
    if now.description.in_rounds and now.selects_pairs and now.counts.all():
        is_apart = (now.runs.against(now.sides).count == 0)[-len(now.counts) :] & (now.runs.moments.count > 1)
        if names := [active_name(selection, design) for design in np.flatnonzero(is_apart).tolist()]:
            yield f"no round has both the leader and {listed(names)}, so they cannot be compared; raise the budget"
        elif now.chosen and not now.description.objectives and _means_mislead(selection):
            yield "the means are over different rounds; the leader and the differences go by shared rounds"


def _unvaried(selection: Findings) -> Iterator[str]:
    """A certificate of a design whose runs have not varied, where nothing shows how large a rare event could be."""
    now = selection._assessment
    if not (selection.certified and now.chosen and now.description.edition is Edition.CURRENT):
        return
    contests = (each for own in now.verdict.contests for each in own if not each.is_moot.any())
    tests = {each.claim.output: each for each in contests if isinstance(each.test, Guarded)}
    for output, contest in tests.items():
        is_same = is_unvaried(now.records[output].runs.moments)[list(now.chosen)]
        for design in np.compress(is_same & (not jumps(contest.shared).any()), now.chosen)[:1].tolist():
            where = f" in {now.description.outputs[output].name!r:.60}" * (len(now.records) > 1)
            yield (
                f"design {active_name(selection, design)} has not varied{where}, and an event in under "
                f"{3 / now.counts[design]:.1%} of runs may be unseen. Give bounds if such an event is possible"
            )


def warnings(selection: Findings) -> Iterator[str]:
    """Reasons to distrust the result."""
    now, asked = selection._assessment, selection._history.description
    yield from _failures(selection)
    yield from _withdrawals(selection)
    yield from _strangers(selection)
    if now.is_revoked and not selection.certified:
        yield _REVOKED
    if selection.top < asked.top:
        gone = "dropped or retired" if selection.dropped.any() else "retired"
        yield f"top is {asked.top:,}, but all designs except {selection.top:,} have been {gone}"
    if asked.select and now.own_scores is None:
        yield "the policy selects by scores of its own, which need its code and its first runs; this is the best mean"
    elif now.own_scores is None and now.reports_pairs and not now.selects_pairs and now.favoured is not None:
        other = active_name(selection, now.favoured)
        yield f"paired differences favour {other}; the policy that was asked for selects by the means alone"
    if asked.percent and not (selection.tolerance or selection.certified) and now.counts.min() > 1:
        yield f"the runs do not yet prove how large the leader's mean is, so {asked.percent} of it counts as 0"
    yield from modelled.cautions(selection)
    yield from _unvaried(selection)
    yield from doubts(selection)
