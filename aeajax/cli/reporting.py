"""What the commands write, beside their tables."""

import io
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import aeajax
from aeajax._checks import InputError
from aeajax._output import write_atomically, write_csv

AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Bounds = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="The least and the most that a run can be. The guarantee then assumes no more."),
]
Constraints = Annotated[
    list[str] | None,
    Option(help='A limit on another output, as in "wait <= 5" or "P(wait <= 2) >= 0.9". Repeat for more.'),
]
Known = Annotated[
    list[str] | None, Option(metavar="NAME", help="An output with no noise, such as a fixed cost. Repeat for more.")
]
Objectives = Annotated[
    list[str] | None, Option(help='An output with its direction, as in "min cost". Give two to four for their front.')
]
Baseline = Annotated[str | None, Option(metavar="NAME", help="Report each design's gain over this one.")]
Report = Annotated[Path | None, Option("--report", help="Also write a report to send, as one HTML file.")]
Plot = Annotated[Path | None, Option(help="Also draw the result to this file: .png, .pdf or .svg.")]
RunsFile = Annotated[
    Path | None, Option("--runs", help="Also write every run, its outputs and its time to this CSV file.")
]


def objectives_of(texts: list[str] | None, minimize: bool = False) -> dict[str, Any]:
    """What `checked_objectives` makes of the options --objective and --minimize."""
    from aeajax.selection.declared import checked_objectives

    names, directions = [], []
    for text in texts or ():
        found = re.fullmatch(r"\s*(min|max)(?:imi[sz]e)?[\s:]+(\S.*?)\s*", text, re.IGNORECASE | re.DOTALL)
        if not (found or minimize):
            raise InputError(f'--objective is {text!r:.80}; put min or max before the name, as in "min cost"')
        names.append(found[2] if found else text)
        directions.append(not found or found[1].lower() == "min")
    if minimize and not all(directions):
        raise InputError("--minimize is for all objectives, and one of them has max; leave out --minimize")
    return checked_objectives(names or None, directions or minimize)


def _format(plot: Path) -> str:
    if (suffix := plot.suffix[1:].lower() or "png") not in ("png", "pdf", "svg"):
        raise InputError(f"--plot is {plot}; its name must end in .png, .pdf or .svg")
    return suffix


def check_outputs(inputs: Iterable[Path], plot: Path | None, *others: Path | None) -> None:
    """Refuse, before any work, a file that cannot be written or that holds the input."""
    if plot is not None:
        _format(plot)
    sources, outputs = list(inputs), list(filter(None, (plot, *others)))
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise InputError("two of the files to write are the same; give each its own name")
    for output in outputs:
        if not output.absolute().parent.is_dir():
            raise InputError(f"cannot write {output}, as its folder does not exist")
        for source in sources:
            if output.resolve() == source.resolve() or (
                output.exists() and source.exists() and output.samefile(source)
            ):
                raise InputError(f"writing {output} would overwrite the input {source}; choose another file")


def save_plot(draw: Callable[[Any, Any], Any], subject: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(8, 4.5), layout="constrained"), io.BytesIO()
    draw(subject, figure.subplots())
    figure.savefig(image, format=_format(path), dpi=150)
    write_atomically(path, image.getvalue())


def plot_result(result: Any, path: Path) -> None:
    """Draw a selection: its fitted surface if it has factors and one objective, and otherwise its means."""
    has_factors = (asked := result._assessment.description).factors and not asked.objectives
    save_plot(aeajax.plots.fitted_surface if has_factors else aeajax.plots.design_means, result, path)


def _print_study(result: Any, ledger: Any, as_json: bool) -> None:
    from aeajax.selection.results import report

    pending = len(ledger.pending)
    if as_json:
        extra = {"failures": result.failures.tolist(), "failure_messages": list(result.failure_messages)}
        print(json.dumps(result._as_json(extra) | {"budget": ledger.budget, "pending": pending}))
    else:
        shown = report.listed_designs(result, result._ranking)
        print(*result._summary(), report.as_table(result._table(shown)), sep="\n")
        print(
            f"{ledger.spent - pending:,} of {ledger.budget:,} runs have finished"
            + f", {pending:,} are pending" * bool(pending)
        )


def report_study(
    result: Any, ledger: Any, as_json: bool, plot: Path | None, runs: Path | None, page: Path | None
) -> None:
    """Print a study's result with its progress, and write the files that were asked for."""
    try:  # the files come first, as printing ends the command if its reader has gone
        if runs is not None:
            write_csv(runs, result.runs(seconds=bool(result._history.seconds) and not ledger.description.is_timed))
        if plot is not None:
            plot_result(result, plot)
        if page is not None:
            result.to_html(page)
    finally:
        _print_study(result, ledger, as_json)
