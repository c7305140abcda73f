"""`advise`: the best design in a table of results, and the runs to make next. It joins `tables` and `selection`."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aeajax._checks import InputError, flag
from aeajax._numerics.moments import Moments
from aeajax._output import Record, html_table, printable
from aeajax.evidence.goal import checked_goal
from aeajax.evidence.series import Series
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.lattice import Bernoulli
from aeajax.families.named import FAMILIES, check_family
from aeajax.policies.names import DEFAULT
from aeajax.selection.declared import checked_bounds, checked_known, checked_objectives
from aeajax.selection.next_runs import plan_batch
from aeajax.selection.results import exports, page, report
from aeajax.selection.results.scale import Scale
from aeajax.selection.results.selection import Selection
from aeajax.table_request import Request
from aeajax.tables.options import Found, Options
from aeajax.tables.reading import read


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """What a table shows, and what to run next.

    Attributes:
        result: The best design and the evidence. Its designs are their names. It is None if `factors` plans
            the first runs of a table that has too few for an answer.
        add: The runs to add to each design [K].
        notes: Whatever was assumed in reading the table.
    """

    result: Selection[str]
    add: np.ndarray
    notes: list[str]
    _found: Found
    _runs_without_result: int = 0

    @property
    def parameters(self) -> list[dict[str, str]]:
        """For each design, the columns that describe it, and their text."""
        return self._found.parameters

    @property
    def reading(self) -> str:
        """How the table was read: its layout and columns, and the numbers of designs, runs and skipped rows."""
        found, made = self._found, self._runs_without_result if self.result is None else self.result.counts.sum()
        runs = f"{made:,}" if made or not found.lack else "an unknown number of"
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in found.skipped.items())
        gaps = [f"{name:.60}: {count:,}" for name, count in zip(found.names, found.missing, strict=True) if count]
        return printable(
            f"Read as {found.layout}: {'; '.join(found.roles)}. {len(self.add):,} designs, {runs} runs, "
            f"{sum(found.skipped.values()):,} rows skipped{f' ({reasons})' * bool(reasons)}."
            + f" Missing values by design: {'; '.join(gaps[:50])}{'; ...' * (len(gaps) > 50)}."
            * bool(gaps)
        )

    def _with_parameters(self, records: list[Any]) -> list[Record]:
        each = zip(records, self.parameters, strict=True)
        return [exports.with_items(record, own) if len(own) > 1 else record for record, own in each]

    def records(self) -> list[Record]:
        """The result's records with `add`, and for designs of several columns, those columns."""
        return self._with_parameters(self._plain({"add": self.add.tolist()})["designs"])

    def _plain(self, extra: dict[str, list[Any]]) -> dict[str, Any]:
        if self.result is not None:
            return self.result._as_json(extra)
        rows = zip(self._found.names, *extra.values(), strict=True)
        return {"best": None, "designs": [dict(zip(["name", *extra], row, strict=True)) for row in rows]}

    def _as_json(self) -> dict[str, Any]:
        found = self._found
        table = {"layout": found.layout, "reading": self.reading, "skipped": found.skipped, "notes": self.notes}
        extra: dict[str, list[Any]] = {
            "add": self.add.tolist(),
            "parameters": self.parameters,
            "missing": found.missing,
        }
        return {"table": table} | self._plain(extra)

    @property
    def _listed(self) -> list[int]:
        """The designs of the table."""
        order = self.result._ranking if self.result._assessment.description.objectives else list(range(len(self.add)))
        return report.listed_designs(self.result, order, self.add)

    def _as_html(self) -> bytes:
        """The page of a result, with how the table was read."""
        (reading, *lines), shown = self._page()
        return page.page(self.result, lines, self._listed, shown, [reading, *(f"Note: {note}." for note in self.notes)])

    def _page(self) -> tuple[list[str], dict[str, list[str]]]:
        if self.result is None:
            due = np.flatnonzero(self.add)
            shown = {"design": [self._found.names[i] for i in due], "add": list(map(str, self.add[due]))}
            lack = "There is no result yet, as too few designs have been run."
            return [self.reading, f"{lack} These first runs are spread over the factors."], shown
        designs = self._listed
        shown = self.result._table(designs) | {"add": list(map(str, self.add[designs]))}
        if not self._found.lack:
            return [
                self.reading,
                *self.result._summary(),
                *map(printable, filter(None, [self._found.scope])),
            ], shown
        result, kept = self.result, ["design", *["runs"] * bool(self.result.counts.any()), self.result._scale.objective]
        best = f"{result._words.title}: {printable('; '.join(result.chosen))}"
        by = f"(by the means alone, as the table lacks {self._found.lack})"
        return [self.reading, f"{best} {by}"], {name: shown[name] for name in kept}

    def __repr__(self) -> str:
        above, shown = self._page()
        return "\n".join([*above, report.as_table(shown), *(f"note: {printable(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return html_table(*self._page(), self.notes)


def read_runs(sources: Sequence[Any], options: Options, request: Request, *talk: Any) -> tuple[Found, Options]:
    """`tables.reading.read`, with the outputs that the request needs."""
    return read(sources, request.reading(options), request.vet, *talk)


def _summarised(found: Found, family: Family, paired: bool, add: int) -> Series:
    assert found.summaries is not None
    (counts, means, squares), (low, high) = found.summaries, family.mean_range()
    if paired or not ((low <= means) & (means <= high) | (counts == 0) & (not found.lack)).all():
        raise InputError("summaries cannot be paired" if paired else f"a mean does not suit the {family.name} family")
    if family.name == "bernoulli" and not found.lack:
        implied = counts * means * (1 - means)  # the squares of runs of 0 and 1. Some tables have none, and some round
        for design in np.flatnonzero((squares > 0) & ((squares < implied / 2) | (squares > 2 * implied)))[:1]:
            raise InputError(f"runs of 0 and 1 cannot give the mean and the spread of design {found.names[design]!r}")
    if found.lack and found.factors:
        raise InputError(f"no model can be fitted, as the table lacks {found.lack}; leave out --factors")
    if found.lack and add:
        raise InputError(f"no runs can be shared out, as the table lacks {found.lack}")
    # One run of each design has no posterior, so nothing is claimed.
    return Series.summarised(
        Moments(np.ones_like(means), means, 0 * means) if found.lack else Moments(counts, means, squares)
    )


def advice_for(found: Found, options: Options, request: Request) -> Advice:
    """`advise`, once the table is read."""
    family, add, notes = request.family, request.add, found.notes + request.limit_notes(found)
    if request.log and found.summaries is not None:
        raise InputError("--log needs the runs themselves, as a mean does not give the mean of the logarithms")
    if found.lack and family.name != "gaussian" and found.summaries is not None and found.summaries[0].all():
        found = found._replace(lack="")  # the family gives the spread
    is_chance = found.is_binary and estimates_variance(family) and not request.objectives
    family = Gaussian() if found.lack else Bernoulli() if is_chance else family
    asked = request.described(found, options, family := family.for_designs(len(found.names)))
    series = list(map(np.log, found.series)) if request.log else found.series
    observed = Series.of(series) if found.summaries is None else _summarised(found, family, options.paired, add)
    result, more = plan_batch(found.names, [observed, *map(Series.of, found.outputs)], found.places, add, asked)
    found = found._replace(series=[], places=None, outputs=(), factors=None)
    if result is None:
        return Advice(result, more, notes, found, int(observed.moments.count.sum()))  # type: ignore[arg-type]
    limited = list(zip(asked.outputs, found.timed, strict=False))[not asked.objectives :]
    timed = frozenset(str(output.name) for output, is_timed in limited if is_timed and not output.is_chance)
    if options.per_run == "mean":
        notes += [
            f"{o.name} is the chance for a run's mean, not for one of its rows" for o, _ in limited if o.is_chance
        ]
    result = dataclasses.replace(result, _scale=Scale(found.timed[0], request.log, timed))
    if found.lack and found.summaries is not None:
        result = dataclasses.replace(result, counts=found.summaries[0].astype(int))
        notes.append(f"the table lacks {found.lack}, so nothing can be said of how sure the answer is")
    if found.tool and not request.minimize:
        notes.append("these are times, and the slowest command counts as the best; for the fastest, pass --minimize")
    return Advice(result, more, notes, found)


class _InPython:
    def options(self, more: dict[str, Any]) -> str:
        return re.sub(r"'(<[A-Z]+>)'", r"\1", ", ".join(f"{name}={value!r}" for name, value in more.items()))

    def call(self, more: dict[str, Any]) -> str:
        return f"advise(..., {self.options(more)})"


def _texts(given: object) -> tuple[str, ...]:
    if isinstance(given, Mapping):
        return tuple(f"{name}={value}" for name, value in given.items())
    return tuple(map(str, given)) if isinstance(given, list | tuple) else (str(given),)


def advise(
    table: object,
    add: int = 0,
    *,
    minimize: bool | Sequence[bool] = False,
    objective: str | Sequence[str] | None = None,
    top: int = 1,
    policy: str = DEFAULT,
    family: Family | None = None,
    seed: int = 0,
    tolerance: float | str | Mapping[str, float] | Sequence[float] | None = None,
    confidence: float | None = None,
    bounds: tuple[float, float] | Mapping[str, tuple[float, float]] | None = None,
    known: str | Sequence[str] = (),
    baseline: str | None = None,
    one_look: bool = False,
    constraints: str | Sequence[str] = (),
    factors: bool = False,
    paired: bool = False,
    layout: str | None = None,
    design_column: str | Sequence[str] = (),
    value_column: str | None = None,
    run_column: str | Sequence[str] | None = None,
    step_column: str | None = None,
    count_column: str | None = None,
    sd_column: str | None = None,
    se_column: str | None = None,
    successes_column: str | None = None,
    ignore_column: str | Sequence[str] = (),
    per_run: str | None = None,
    where: Mapping[str, object] | str | Sequence[str] = (),
    skip_missing: bool = False,
    missing_as: float | str | Mapping[str, float | str] | Sequence[float | str] | None = None,
    log: bool = False,
    header_row: int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Advice:
    """Name the best design in a table of results, and share out the next runs, as `aeajax next` does.

    Args:
        table: The path of a CSV or xlsx file, a pandas or polars frame, or a list of them.
        add: How many more runs to share out.
        objective: The column to rank, or two to four whose front is sought. `minimize` may then be a list, and
            `tolerance` a mapping.
        baseline: The name of the design that the others' gains are over.
        one_look: The runs were fixed beforehand and you look once, so give the classical shortlist and intervals.
        constraints: Limits on other columns' means or chances, such as `["wait <= 5", "P(wait <= 2) >= 0.9"]`.
        bounds: The least and the most that a value can be, or a mapping of those by column.
        known: The columns that have no noise.
        factors: Learn from neighbouring designs, by the design's columns. A design whose value is blank has no run yet.
        where: The rows to keep, as `{"metric": "wait"}` or `["metric=wait", "status!=failed"]`.
        missing_as: What a run with no value counts as. For constrained columns, give a mapping by their names.
        log: Rank the logarithms of the values. The result's means, differences and tolerance are then of those.

    The other arguments are the command's options, which docs/reference/tables.md explains. A table that could be
    read in several ways raises `InputError`, with the open questions and the arguments that answer them.
    """
    sources = [
        Path(s) if isinstance(s, str | os.PathLike) else s
        for s in (table if isinstance(table, list | tuple) else [table])
    ]
    if not sources or not all(isinstance(source, Path) or hasattr(source, "columns") for source in sources):
        raise InputError(f"table is {table!r:.80}; pass a path, a pandas or polars DataFrame, or a list of them")
    if (family := check_family(Gaussian() if family is None else family)).name not in FAMILIES:
        raise InputError("advise takes a built-in family; Gaussian() suits other output")
    single = {"value_column": value_column, "step_column": step_column, "count_column": count_column}
    single |= {"sd_column": sd_column, "se_column": se_column, "successes_column": successes_column}
    several: dict[str, object] = {
        "design_column": design_column,
        "run_column": () if run_column is None else run_column,
    }
    several |= {"ignore_column": ignore_column, "where": where, "missing_as": () if missing_as is None else missing_as}
    given: dict[str, Any] = {name: str(text) for name, text in single.items() if text is not None}
    given |= {name: _texts(texts) for name, texts in several.items()}
    given |= {"skip_missing": flag("skip_missing", skip_missing), "paired": flag("paired", paired), "per_run": per_run}
    given["factors"] = flag("factors", factors)
    options = Options(
        layout, header_row=header_row, decimal=decimal, delimiter=delimiter, encoding=encoding, sheet=sheet, **given
    )
    request = Request(
        add=add,
        policy=policy,
        family=family,
        **checked_objectives(objective, minimize),
        seed=seed,
        top=top,
        one_look=flag("one_look", one_look),
        bounds=checked_bounds(bounds, None) or {},
        known=checked_known(known) or (),
        goal=checked_goal(confidence, tolerance, one_look),
        constraints=constraints if isinstance(constraints, list | tuple) else [constraints],
        log=flag("log", log),
        baseline=None if baseline is None else str(baseline),
    )
    return advice_for(*read_runs(sources, options, request, _InPython()), request)
