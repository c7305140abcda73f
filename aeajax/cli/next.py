"""`aeajax next`."""

import dataclasses
import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from aeajax._checks import InputError
from aeajax._output import printable, write_atomically, write_csv
from aeajax.cli.cache import use_compilation_cache
from aeajax.cli.process import keep_to_the_cpu
from aeajax.cli.reporting import (
    AsJson,
    Baseline,
    Bounds,
    Constraints,
    Known,
    Objectives,
    Plot,
    Report,
    check_outputs,
    objectives_of,
    plot_result,
)


def _named_bounds(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        name = ""
    if not name.strip():
        raise InputError(
            f"--bounds-of is {text!r:.80}; write a column and two plain numbers, as in wait=0:480. "
            "The bounds of durations are in seconds"
        )
    return name.strip(), (low, high)


def _tolerance(texts: list[str] | None) -> Any:
    """One number, or a number for each column that is named. Of several plain numbers the last counts."""
    each: dict[str, float | str] = {}
    for text in texts or ():
        name, _, number = text.rpartition("=")
        try:
            each[name.strip()] = number if number.strip().endswith("%") else float(number)
        except ValueError:
            raise InputError(
                f"--tolerance is {text!r:.80}; write a number or a percentage, or for a front, as in wait=0.1"
            ) from None
    if "" in each and len(each) > 1:
        raise InputError("one --tolerance names its column and another does not; name all, as in wait=0.1")
    return each.get("", each or None)


def command(
    context: Context,
    file: Annotated[
        list[Path], Argument(metavar="FILE...", help="The results so far, as CSV, xlsx or hyperfine's JSON.")
    ],
    add: Annotated[int, Option(help="How many more runs to share out.")] = 0,
    minimize: Annotated[bool, Option("--minimize", help="The smallest mean is best.")] = False,
    objective: Objectives = None,
    top: Annotated[int, Option(help="How many designs to select.")] = 1,
    as_json: AsJson = False,
    out: Annotated[Path | None, Option(help="Also write the table to this CSV file.")] = None,
    plot: Plot = None,
    report: Report = None,
    baseline: Baseline = None,
    policy: Annotated[str | None, Option(help="The policy, with any options. [default: as select]")] = None,
    family: Annotated[str, Option(help="gaussian, exponential, bernoulli or poisson.")] = "gaussian",
    seed: Annotated[int, Option(help="For ties and randomised policies.")] = 0,
    tolerance: Annotated[
        list[str] | None,
        Option(
            metavar="NUMBER",
            help="Seek a certificate to within this of the best: 0.2 or 3%. For a front, repeat COL=NUMBER.",
        ),
    ] = None,
    confidence: Annotated[float | None, Option(help="That of the certificate. [default: 0.95]")] = None,
    bounds: Bounds = None,
    bounds_of: Annotated[
        list[str] | None, Option(metavar="COL=LOW:HIGH", help="The bounds of a named column. Repeat for more.")
    ] = None,
    known: Known = None,
    constraint: Constraints = None,
    factors: Annotated[
        bool, Option("--factors", help="Learn from neighbouring designs. A design with a blank value has no run yet.")
    ] = False,
    one_look: Annotated[
        bool, Option("--one-look", help="The runs were fixed beforehand: give the classical shortlist and intervals.")
    ] = False,
    paired: Annotated[
        bool, Option("--paired", help="Runs with the same replication number or seed share their random numbers.")
    ] = False,
    layout: Annotated[
        str | None, Option(help="long (a row per run), wide (a column per design), rows (a row per design) or summary.")
    ] = None,
    design_column: Annotated[
        list[str] | None, Option(help="The name or number of a column of the design. Repeat for more.")
    ] = None,
    value_column: Annotated[str | None, Option(help="The column of the values to rank.")] = None,
    run_column: Annotated[
        list[str] | None,
        Option(help="A column that tells runs apart: their number, or a case such as a data set. Repeat for more."),
    ] = None,
    step_column: Annotated[str | None, Option(help="The column that counts within a run.")] = None,
    count_column: Annotated[str | None, Option(help="In a summary, the number of runs or trials.")] = None,
    sd_column: Annotated[str | None, Option(help="In a summary, the standard deviation of one run.")] = None,
    se_column: Annotated[str | None, Option(help="In a summary, the standard error of the mean.")] = None,
    successes_column: Annotated[str | None, Option(help="In a summary, the number of successes.")] = None,
    per_run: Annotated[str | None, Option(help="With several rows per run, its value: last or mean.")] = None,
    where: Annotated[
        list[str] | None, Option(metavar="COL=VALUE", help="Keep these rows; COL!=VALUE drops them. Repeat for more.")
    ] = None,
    skip_missing: Annotated[bool, Option("--skip-missing", help="Leave out runs that have no value.")] = False,
    missing_as: Annotated[
        list[str] | None,
        Option(metavar="VALUE", help="Count runs that have no value as this. For a constrained column, COL=VALUE."),
    ] = None,
    log: Annotated[bool, Option("--log", help="Rank the values' logarithms, for cases on different scales.")] = False,
    ignore_column: Annotated[list[str] | None, Option(help="A column to leave out. Repeat for more.")] = None,
    header_row: Annotated[int | None, Option(help="The line that names the columns; 0 if none does.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    delimiter: Annotated[str | None, Option(help="The character between cells, or tab.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
) -> None:
    """Name the current best design, and say how many more runs to give each. On a terminal it asks what is unclear."""
    from aeajax.advising import advice_for, read_runs
    from aeajax.cli import asking
    from aeajax.evidence.goal import checked_goal
    from aeajax.families.named import named_family
    from aeajax.policies.names import DEFAULT
    from aeajax.selection.declared import checked_bounds, checked_known
    from aeajax.selection.results.report import as_table
    from aeajax.table_request import Request
    from aeajax.tables.options import Options, added, either
    from aeajax.tables.reading import refusal

    keep_to_the_cpu()
    use_compilation_cache()
    check_outputs(file, plot, out, report)
    given = Options(
        layout, tuple(design_column or ()), value_column, tuple(run_column or ()), step_column,
        tuple(ignore_column or ()), per_run, tuple(where or ()), skip_missing, paired, header_row, decimal, delimiter,
        encoding, sheet, count_column, sd_column, se_column, successes_column, tuple(missing_as or ()), factors,
    )  # fmt: skip
    if len(objective or ()) > 1 and len(tolerance or ()) > 1 and not isinstance(_tolerance(tolerance), dict):
        raise InputError("say which objective each --tolerance is for, as in --tolerance wait=0.1")
    by_column = checked_bounds(dict(map(_named_bounds, bounds_of or ())), None)
    request = Request(
        add=add, policy=policy or DEFAULT, family=named_family(family), seed=seed, top=top, log=log,
        goal=checked_goal(confidence, _tolerance(tolerance), one_look), one_look=one_look,
        bounds=(checked_bounds(bounds, None) or {}) | (by_column or {}), constraints=constraint or (),
        known=checked_known(known) or (), baseline=baseline, **objectives_of(objective, minimize),
    )  # fmt: skip
    spelling, ask = asking.OnTheCommandLine(context.obj), asking.ask if asking.is_terminal() and not as_json else None
    found, options = read_runs(file, given, request, spelling, ask)
    if (answers := added(request.reading(given), options)) and not (minimize or objective):
        (direction,) = asking.ask(
            "", either("Which is better?", "minimize", {False: "a larger value", True: "a smaller value"})
        )
        if direction.options["minimize"]:
            answers, request = answers | direction.options, dataclasses.replace(request, minimize=True)
    try:
        advice = advice_for(found, options, request)
    except InputError as error:
        raise refusal([str(error)], answers, spelling) from None
    for note in [advice.reading] * as_json + advice.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    if out is not None:
        write_csv(out, advice.records())
    if (plot or report) and advice.result is None:
        print("note: there is nothing to plot until some runs have been made", file=sys.stderr)
    if plot is not None and advice.result is not None:
        plot_result(advice.result, plot)
    if report is not None and advice.result is not None:
        write_atomically(report, advice._as_html())
    above, shown = advice._page()
    print(json.dumps(advice._as_json()) if as_json else "\n".join([*above, as_table(shown)]))
    if answers:
        print(f"The same without questions:\n  {spelling.call(answers)}")
