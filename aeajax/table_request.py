"""What is asked of a table, beside how it is to be read: the same for `advise` and for `aeajax next`."""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from aeajax._checks import MAX_SEED, InputError, checked_top, unknown, whole_number
from aeajax.evidence.goal import Goal
from aeajax.evidence.laws import Range
from aeajax.evidence.limits import Limit, checked_limits
from aeajax.factors import check_size
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.selection.declared import check_declared
from aeajax.selection.description import Description, Name, Objective
from aeajax.selection.design_factors import read_factors
from aeajax.selection.designs import baseline_among
from aeajax.selection.outputs import first_unfit
from aeajax.tables.numbers import is_duration, parse
from aeajax.tables.options import Found, Options

_LEVEL = re.compile(r"(\s*P\([^<>=≤≥]*(?:[<>=]=?|≤|≥))([^<>=≤≥,)]*)(\).*)")
_AMOUNTS = re.compile(r"(.*(?:<=|>=|≤|≥))([^<>=≤≥]*?)(?:(?:\+/?-|±)([^<>=≤≥]*))?")
_GROUPED = re.compile(r"[=≤≥]\s*[+-]?[1-9]\d{0,2}\.\d{3}(?![\deE])[^=≤≥]*$")


def _in_seconds(text: Any) -> tuple[Any, bool]:
    """A constraint with any durations written as numbers of seconds, and whether it had some."""
    if not isinstance(text, str) or len(text) >= 1000 or "\n" in text:
        return text, False
    if (level := _LEVEL.fullmatch(text)) and is_duration(level[2].strip()):
        return f"{level[1]} {parse(level[2].strip(), '.'):.15g}{level[3]}", True
    found = _AMOUNTS.fullmatch(text)
    amounts = [amount.strip() for amount in found.groups()[1:] if amount is not None] if found else []
    if not found or not any(map(is_duration, amounts)) or "," in "".join(amounts):
        return text, False
    if not all(map(is_duration, amounts)):
        raise InputError(f"in the constraint {text!r:.80}, give both the limit and its slack a unit")
    return found[1] + " +- ".join(repr(parse(amount, ".")) for amount in amounts), True


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `advise` that concern the selection.

    Attributes:
        objective: The column to rank, if it is named in this way. With a front's `objectives` it is the first.
        constraints: As the user wrote them. On a column of durations they may have units.
        bounds: By column; under None, those of the values to rank.
    """

    add: int
    policy: str
    family: Family
    minimize: bool
    objective: Name
    objectives: tuple[Objective, ...] | None
    seed: int
    top: int
    goal: Goal | None
    one_look: bool
    bounds: dict[Name, Range]
    known: tuple[str, ...]
    constraints: Sequence[Any]
    log: bool
    baseline: str | None

    def __post_init__(self) -> None:
        if self.log and self.family.name != "gaussian":
            raise InputError(f"--log is for the gaussian family, and not for the {self.family.name} family")
        if self.objectives and self.log:
            raise InputError("--log is for one objective; for a front, give the table a column of logarithms")
        if self.objectives and None in self.bounds:
            raise InputError("a front has several objectives, so bounds must name their column, as --bounds-of does")

    @property
    def _further(self) -> tuple[str, ...]:
        """The columns of the objectives after the first."""
        return tuple(str(name) for name, _ in (self.objectives or ())[1:])

    @functools.cached_property
    def limits(self) -> tuple[Limit, ...]:
        return checked_limits([_in_seconds(text)[0] for text in self.constraints])

    def reading(self, options: Options) -> Options:
        """The options, with the columns of the objectives and the limits. One may itself be called "P(late > 0)"."""
        if None not in (self.objective, options.value_column) and self.objective != options.value_column:
            raise InputError("--objective and --value-column both say which column to rank; keep one")
        sources, written = (tuple(getattr(limit, name) for limit in self.limits) for name in ("source", "output"))
        return dataclasses.replace(
            options,
            value_column=options.value_column or self.objective,
            objectives=1 + len(self._further),
            outputs=self._further + sources,
            preferred=self._further + written,
        )

    def _objective(self, found: Found, value_column: str | None, sources: set[str]) -> Name:
        """The name of the ranked column, as the declarations have it. They may name no column that is not read."""
        names = list(dict.fromkeys(filter(None, [*found.columns[:1], value_column])))
        declared = [name for name in (*self.bounds, *self.known) if name is not None]
        if declared and found.layout != "long":
            raise InputError("only the columns of a long table can be declared by name; give --bounds LOW HIGH")
        for name in (name for name in declared if name not in (*names, *sources)):
            raise InputError(
                f"only ranked and constrained columns can be declared: {unknown('column', name, [*names, *sources])}"
            )
        if len(used := set(declared) & set(names)) > 1 or (None in self.bounds and used & self.bounds.keys()):
            raise InputError(f"the ranked column {names[0]!r} is declared in two ways; keep one")
        return next(iter(used or names), "the value" if sources else None)

    def described(self, found: Found, options: Options, family: Family) -> Description:
        """What is asked of the table that was found; an error if its runs are not as declared."""
        limits = tuple(limit.among(found.columns[1:]) for limit in self.limits)
        objective = self._objective(found, options.value_column, {*self._further, *(limit.source for limit in limits)})
        if self.objectives and len(set(found.columns[: len(self.objectives)])) < len(self.objectives):
            raise InputError("two objectives are the same column; a front takes different ones")
        asked = Description(
            family=family,
            minimize=self.minimize,
            top=checked_top(self.top, len(found.names)),
            objective=self.objective if self.objectives else objective,
            objectives=self.objectives,
            seed=whole_number("seed", self.seed, 0, MAX_SEED),
            policy=self.policy,
            limits=limits,
            bounds={objective if name is None else name: own for name, own in self.bounds.items()},
            known=self.known,
            one_look=self.one_look,
            baseline=baseline_among(found.names, self.baseline),
        ).aiming(self.goal)
        if self.log and asked.goal and asked.percent:  # a ratio is a difference of logarithms
            asked = asked.replace(goal=asked.goal._replace(tolerance=math.log1p(asked.percent.value / 100)))
        if found.factors is not None:
            check_size(len(found.names), 1, asked.top)
            asked = asked.replace(factors=read_factors(found.factors, found.names))
        for output, series in zip(asked.outputs, [found.series, *found.outputs], strict=True):
            for design, values in zip(found.names, series, strict=False):
                check_declared(asked, output.source, [values.min(), values.max()] if len(values) else [], design)
        if not (self.log and asked.bounds and objective in asked.bounds):
            return asked
        if (written := asked.bounds[objective])[0] <= 0:
            raise InputError("with --log, the lower of the --bounds must be above 0; they bound the runs as written")
        if any(limit.source == objective for limit in limits):
            raise InputError(f"with --log, column {objective!r} cannot be ranked, limited and bounded at once")
        return asked.replace(bounds={**asked.bounds, objective: (math.log(written[0]), math.log(written[1]))})

    def vet(self, values: np.ndarray, is_ranked: bool) -> tuple[int, str] | None:
        """The position of the first of an output's values that cannot be a run, and why."""
        if not is_ranked:
            return first_unfit(Gaussian(), None, values)
        for run in np.flatnonzero(values <= 0)[:1] if self.log else ():
            return int(run), f"gave {values[run]:g}, which has no logarithm; --log needs values above 0"
        return first_unfit(self.family, self.bounds.get(None), values)

    def limit_notes(self, found: Found) -> list[str]:
        """A note on each limit that is written unlike its column. A unit that the column lacks is refused."""
        timed = dict(zip((limit.output for limit in self.limits), found.timed[1 + len(self._further) :], strict=True))
        notes = []
        for text, has_unit in map(_in_seconds, self.constraints):
            limit = checked_limits(text)[0].among(found.columns[1:])
            if has_unit and not timed[limit.output]:
                raise InputError(f"the cells of column {limit.source!r} have no unit, so its limit can have none")
            if found.has_commas and _GROUPED.search(text):
                notes.append(f"the limit on {limit.output!r} is {limit.value:g}: its point does not group thousands")
            if timed[limit.output] and not has_unit:
                level = limit.chance.level if limit.chance else limit.value
                notes.append(
                    f"column {limit.source!r} holds durations, so {level:.12g} is a limit in seconds. "
                    f"For another unit, write it: {level:.12g} min"
                )
        return notes
