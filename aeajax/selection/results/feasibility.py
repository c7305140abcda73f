"""What a report says of a selection with constraints."""

from aeajax._output import printable
from aeajax.families.known import Known
from aeajax.selection.results.findings import Findings
from aeajax.selection.results.sureness import bound_of, gap_tells, level_of, listed, name_of


def _failing(selection: Findings, design: int) -> str:
    """The design, with each mean that breaks a limit."""
    assert selection._limited is not None
    means, limits = selection.constraint_means, [output.limit for output in selection._limited.outputs]
    broken = [
        f"{printable(limit.output)} {_apart(mean, limit.value)}{unit} against {limit.value:.12g}{unit}"
        for limit in limits
        for unit in [selection._scale.unit(limit.output)]
        if limit.sign * ((mean := means[limit.output][design]) - limit.value) > 0
    ]
    return f"{name_of(selection, design)} ({', '.join(broken)})"


def _apart(mean: float, limit: float) -> str:
    return next(text for digits in range(3, 18) if (float(text := f"{mean:.{digits}g}") - limit) * (mean - limit) > 0)


def headline(selection: Findings, basis: str) -> str:
    assert selection._limited is not None
    limits = printable(" and ".join(selection._scale.limit(output.limit) for output in selection._limited.outputs))
    if selection.best_index is None:
        nearest = _failing(selection, selection._leading[0])
        return f"No design seems to meet {limits}. Nearest after {selection.counts.sum():,} runs: {nearest}"
    return f"Best design that meets {limits}: {printable(selection.names[selection.best_index])} ({basis})"


def sureness(selection: Findings) -> list[str]:
    """A design "only just fails" if its means break a limit, but it may well meet them all."""
    assert selection._limited is not None
    level, best, verdict = level_of(selection), selection.best_index, selection._limited.verdict
    has_slack = any(output.limit.slack for output in selection._limited.outputs)
    within, spare = (" to within their slack", " with the slack to spare") if has_slack else ("", "")
    if best is None and selection.certified:
        return [f"Certified. With {level}, no design meets the limits{spare}."]
    remaining = listed([name_of(selection, i) for i in selection._shortlisted if i != best])
    if best is None:
        return [f"Not certified. With {level}, these may still meet the limits: {remaining}."]
    if selection.certified:
        margin = f" by more than {selection._scale.difference(selection.tolerance)}" * bool(selection.tolerance)
        claim = f"it meets the limits{within}, and no design that meets them{spare} is better{margin}"
        lines = [f"Certified. With {level}, {claim}."]
    elif verdict.is_safe:
        bound = f", and {bound_of(selection)} that does" * gap_tells(selection)
        lines = [f"Not certified. With {level}, it meets the limits{within}{bound}.", f"Not ruled out: {remaining}."]
        if isinstance(selection._limited.families[0], Known):
            lines.append("The objective has not varied yet, but a certificate must allow for a rare change.")
    else:
        remedy = "" if has_slack else " If it lies right on a limit, only a slack can settle that."
        lines = [f"Not certified: more runs are needed to show that it meets the limits.{remedy}"]
    is_better = (selection.means - selection.means[best]) * (-1 if selection.minimize else 1) > 0
    is_close = is_better & ~selection.feasible & (selection.probability_feasible >= 0.001)
    close = [_failing(selection, i) for i in selection._ranking if is_close[i]]
    return lines + [f"Better, but only just failing: {listed(close)}."] * bool(close)
