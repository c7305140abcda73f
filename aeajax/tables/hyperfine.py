"""The runs in the file that hyperfine's --export-json writes."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from aeajax._checks import InputError
from aeajax.tables.chunks import Chunk, Rows
from aeajax.tables.columns import canonical
from aeajax.tables.numbers import Seconds

COMMAND, TIME = "command", "time"


def _runs(result: dict[str, Any]) -> list[tuple[Any, Any]]:
    """Each run's seconds and exit status, from the format of hyperfine 1 or 2."""
    if "times" in result:
        return list(zip(result["times"], result.get("exit_codes", [0] * len(result["times"])), strict=True))
    clocks = [(run["time_wall_clock"], run["exit_code"]) for run in result["measurements"]]
    return [({"second": clock["value"]}[clock["unit"]], status) for clock, status in clocks]


def _names(results: list[dict[str, Any]]) -> Iterator[str]:
    """A name for each result. One command may be timed with several parameters, or twice."""
    commands, seen = [canonical(result.get("name") or result["command"]) for result in results], Counter[str]()
    uses = Counter(commands)
    for name, result in zip(commands, results, strict=True):
        if uses[name] > 1 and (parameters := result.get("parameters")):
            name += f" ({', '.join(f'{key}={value}' for key, value in parameters.items())})"
        seen[name] += 1
        yield name + f" (timing {seen[name]})" * (seen[name] > 1)


def _rows(results: list[dict[str, Any]]) -> Iterator[list[str]]:
    keys = list(dict.fromkeys(key for result in results for key in result.get("parameters", ())))
    yield [COMMAND, *(f"parameter_{key}" for key in keys), TIME]
    for name, result in zip(_names(results), results, strict=True):
        parameters = [str(result.get("parameters", {}).get(key, "")) for key in keys]
        if not (runs := _runs(result)):
            raise ValueError(name)
        for seconds, status in runs:
            if type(seconds) not in (int, float) or not 0 <= seconds < math.inf:
                raise ValueError(seconds)
            yield [name, *parameters, Seconds(seconds) if status == 0 else ""]


def hyperfine_rows(text: str, notes: list[str]) -> Rows:
    """A row for each run. A run whose command failed has no time. Other JSON is refused."""
    try:
        rows = list(_rows(json.loads(text)["results"]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            "this is JSON, but not a whole export of hyperfine; export the results as CSV, a row per run"
        ) from None
    if failures := sum(not row[-1] for row in rows):
        notes.append(f"{failures:,} runs ended with a status other than 0, so their times count as missing")
    return Rows(iter([Chunk(rows, range(len(rows)))]), has_header=True, tool="hyperfine")
