"""`aeajax next`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aeajax._checks import InputError
from aeajax._output import printable, write_csv
from aeajax.cli.cache import use_compilation_cache


def command(
    file: Annotated[Path, Argument(help="The results so far: CSV or xlsx, long (design, value) or wide.")],
    add: Annotated[int, Option(help="How many more runs to share out.")],
    minimize: Annotated[bool, Option("--minimize", help="The smallest mean is best.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    out: Annotated[Path | None, Option(help="Also write the table to this CSV file.")] = None,
    policy: Annotated[str | None, Option(help="The policy, with any options. [default: as select]")] = None,
    family: Annotated[str, Option(help="gaussian, exponential, bernoulli or poisson.")] = "gaussian",
    seed: Annotated[int, Option(help="For ties and randomised policies.")] = 0,
    tolerance: Annotated[
        float | None, Option(help="Seek a certificate that the leader is within this of the best.")
    ] = None,
    confidence: Annotated[float | None, Option(help="That of the certificate. [default: 0.95]")] = None,
    paired: Annotated[
        bool, Option("--paired", help="Runs with the same replication number or seed share their random numbers.")
    ] = False,
    layout: Annotated[str | None, Option(help="long (a row per run) or wide (a column per design).")] = None,
    design_column: Annotated[str | None, Option(help="The name or number of the designs' column.")] = None,
    value_column: Annotated[str | None, Option(help="The name or number of the values' column.")] = None,
    ignore_column: Annotated[list[str] | None, Option(help="A column to leave out. Repeat for more.")] = None,
    header_row: Annotated[int | None, Option(help="The line that names the columns; 0 if none does.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    delimiter: Annotated[str | None, Option(help="The character between cells, or tab.")] = None,
    encoding: Annotated[str | None, Option(help="The code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
) -> None:
    """Name the current best design, and say how many more runs to give each."""
    from aeajax.evidence.goal import checked_goal
    from aeajax.families.named import named_family
    from aeajax.policies.names import DEFAULT
    from aeajax.selection import report
    from aeajax.selection.advice import advise
    from aeajax.tables.columns import Options
    from aeajax.tables.layout import read_observations

    use_compilation_cache()
    goal = checked_goal(confidence, tolerance)
    options = Options(
        layout,
        design_column,
        value_column,
        ignore_column or (),
        header_row,
        decimal,
        delimiter,
        encoding,
        sheet,
        paired,
    )
    observations = read_observations(file, options)
    if out is not None and out.exists() and out.samefile(file):
        raise InputError(f"--out would overwrite the results in {file}; choose another file")
    try:
        result, more = advise(observations, add, minimize, policy or DEFAULT, named_family(family), seed, paired, goal)
    finally:
        for note in observations.notes:
            print(f"note: {printable(note)}", file=sys.stderr)
    found = report.as_json(result, {"add": more})
    if out is not None:
        write_csv(out, found["designs"])
    if as_json:
        print(json.dumps(found))
    else:
        shown = report.columns(result, list(range(len(more)))) | {"add": list(map(str, more))}
        print(*report.summary(result), report.as_table(shown), sep="\n")
