"""`aeajax show`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument

from aeajax._checks import InputError
from aeajax._output import printable
from aeajax.cli.cache import use_compilation_cache
from aeajax.cli.process import keep_to_the_cpu
from aeajax.cli.reporting import (
    AsJson,
    Baseline,
    Constraints,
    Known,
    Objectives,
    Plot,
    Report,
    RunsFile,
    check_outputs,
    objectives_of,
    report_study,
)


def command(
    file: Annotated[Path, Argument(help="A study file, of `aeajax run`, select or Study.")],
    as_json: AsJson = False,
    plot: Plot = None,
    runs: RunsFile = None,
    constraint: Constraints = None,
    objective: Objectives = None,
    known: Known = None,
    baseline: Baseline = None,
    report: Report = None,
) -> None:
    """Report on a study, finished or running, without changing it."""
    from aeajax.evidence.limits import checked_limits
    from aeajax.selection.declared import checked_known
    from aeajax.selection.designs import baseline_among
    from aeajax.selection.showing import ask_anew, read_study, stored_result

    keep_to_the_cpu()
    use_compilation_cache()
    check_outputs([file], plot, runs, report)
    if len(objective or ()) == 1:
        raise InputError("a study keeps its own objective; repeat --objective to see a front")
    front, (ledger, roster) = objectives_of(objective)["objectives"], read_study(file)
    names, position = roster.texts, baseline_among(roster.texts, baseline)
    if constraint or front or known or baseline is not None:
        limits = checked_limits(constraint) if constraint else None
        ask_anew(ledger, names, objectives=front, limits=limits, known=checked_known(known or None), baseline=position)
    if ledger.assessed(False).has_result:
        report_study(stored_result(ledger, roster), ledger, as_json, plot, runs, report)
        return
    messages = ledger.messages
    designs = [
        {"name": name, "count": int(count), "failures": sum(own.values()), "failure_messages": own}
        for name, count, own in zip(names, ledger.observed.moments.count, messages, strict=True)
    ]
    if as_json:
        print(json.dumps({"best": None, "designs": designs, "budget": ledger.budget, "pending": len(ledger.pending)}))
        return
    print(f"There is no result yet: {len(ledger.pending):,} of {ledger.budget:,} runs are pending.")
    for name, own in zip(names, messages, strict=True):
        if own:
            print(printable(f"{name} failed {sum(own.values()):,} runs: {' '.join(next(reversed(own)).split())}"))
