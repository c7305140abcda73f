"""`aeajax run`."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from aeajax._checks import InputError
from aeajax._output import printable
from aeajax.cli.cache import use_compilation_cache
from aeajax.cli.process import keep_to_the_cpu
from aeajax.cli.reporting import AsJson, Plot, Report, RunsFile, check_outputs, report_study


def command(
    file: Annotated[Path, Argument(help="A TOML file with the command, the budget and the designs.")],
    as_json: AsJson = False,
    plot: Plot = None,
    runs: RunsFile = None,
    report: Report = None,
    same_model: Annotated[
        bool, Option("--same-model", help="Keep the stored runs although the command has changed.")
    ] = False,
) -> None:
    """Find the best design of a simulator in any language. The same command resumes."""
    from concurrent.futures import BrokenExecutor

    from aeajax.selection.running import run_file
    from aeajax.selection.running.driver import is_disk_full
    from aeajax.selection.storage.locks import Presence
    from aeajax.selection.trial import RunFailed

    keep_to_the_cpu()
    use_compilation_cache()
    try:
        plan = run_file.read_plan(file)
        check_outputs([file, plan.path], plot, runs, report)
        study = run_file.opened(plan, same_model, presence := Presence(plan.path))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if plan.command.is_timed and plan.workers > 1:
        print("note: with several workers, the timed runs slow each other", file=sys.stderr)
    if not (plan.command.is_timed or any("{seed}" in word for word in plan.command.words)):
        print("note: the command has no {seed}, so it must seed itself afresh in every run", file=sys.stderr)
    resume = f"Finished runs are in {plan.path}; the same command resumes"
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the summary has them
            result = run_file.run(plan, study, presence)
    except KeyboardInterrupt:
        print(printable(f"Interrupted. {resume}."), file=sys.stderr)
        raise typer.Exit(130) from None
    except (RuntimeError, BrokenExecutor) as error:
        skipping_helps = isinstance(error, RunFailed) and not plan.skip and not is_disk_full(error)
        advice = '. With on_error = "skip" it goes on past failed runs' * skipping_helps
        print(*map(printable, f"error: {error}\n{resume}{advice}.".split("\n")), sep="\n", file=sys.stderr)
        raise typer.Exit(1) from None
    with study:
        report_study(result, study._journal.read(lambda ledger: ledger), as_json, plot, runs, report)
