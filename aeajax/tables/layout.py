"""Finds the designs and the values among a table's columns, or says what is ambiguous."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from aeajax._checks import InputError, design_count, unknown
from aeajax.tables.cells import read_cells
from aeajax.tables.columns import (
    DESIGN_NAMES,
    VALUE_NAMES,
    Column,
    Options,
    column_named,
    key_of,
    split_columns,
)
from aeajax.tables.numbers import parse_all

_COUNTER = re.compile(
    r"(rep|repl|replica|replicate|replication|repetition|run|trial|iter|iteration|seed|sample|obs|row)s?"
    r" ?(id|no|nr|num|number|#)?"
    r"|index|id|no|nr|#|unnamed 0|"
)
_WHOLE = re.compile(r"\d+([.,]0+)?")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|avg")


class Observations(NamedTuple):
    """Values with their design and line, and notes on whatever was assumed or left out."""

    names: list[str]
    designs: list[int]
    values: list[float]
    lines: list[int]
    notes: list[str]
    places: list[int] | None = None  # each run's rank by its number or seed, which pairs share


def _only(candidates: list[Column], usual: re.Pattern[str], role: str) -> Column:
    found = [column for column in candidates if usual.fullmatch(column.key)] or candidates
    if len(found) != 1:
        choices = f": it could be {' or '.join(repr(c.name) for c in found[:10])}" if found else ""
        raise InputError(
            f"cannot tell which column holds the {role}{choices}; name it with --{role}-column, "
            "or in a wide table leave out its text with --ignore-column"
        )
    return found[0]


def _is_long(columns: list[Column], options: Options, notes: list[str]) -> bool:
    if options.layout or options.design_column or options.value_column:
        return options.layout != "wide"
    keyed = [column for column in columns if DESIGN_NAMES.fullmatch(column.key)]
    has_value = any(VALUE_NAMES.fullmatch(column.key) for column in columns)
    if any(column.is_text for column in columns) or (keyed and (has_value or keyed[0].repeats)):
        return True
    for column in columns[:2]:
        others = [other for other in columns if other is not column]
        labels = column.repeats and len(set(column.sample)) > 1 and not any(other.repeats for other in others)
        if labels and all(map(all, (c.cells for c in columns))) and (column is columns[0] or len(columns) == 2):
            raise InputError(
                f"column {column.name!r} repeats a few numbers, so it may name the designs or be one; "
                f"pass --design-column {column.name!r} or --layout wide"
            )
    if len(columns) > 2 and columns[0].counts_up:
        doubt = f"column {columns[0].name!r} counts up, so it may number the replications or be a design"
        if len(columns[0].cells) > 5:
            raise InputError(f"{doubt}; pass --ignore-column {columns[0].name!r} or --layout wide")
        notes.append(f"{doubt}; it was read as a design (see --ignore-column)")
    return False


def _from_long(design: Column, value: Column, lines: list[int]) -> tuple[list[str], list[int], list[str], list[int]]:
    for column, what in ((design, "names no design"), (value, "has no value")):
        if "" in column.cells:
            raise InputError(
                f"line {lines[column.cells.index('')]} {what} in column {column.name!r}; fill it in, or remove the row"
            )
    last = design.cells[-1]
    if _SUMMARY.fullmatch(key_of(last)) and design.cells.count(last) == 1:
        raise InputError(f"line {lines[-1]}: {last!r} looks like a summary rather than a run; remove the row")
    positions: dict[str, int] = {}
    spellings = {
        cell: positions.setdefault(unicodedata.normalize("NFC", str(cell)), len(positions))
        for cell in dict.fromkeys(design.cells)
    }
    return list(positions), [spellings[cell] for cell in design.cells], value.cells, lines


def _from_wide(columns: list[Column], lines: list[int]) -> tuple[list[str], list[int], list[str], list[int]]:
    names = [unicodedata.normalize("NFC", str(column.name)) for column in columns]
    if "" in names or len(set(names)) < len(names):
        raise InputError("each design's column needs a name of its own; correct the header, or pass --ignore-column")
    designs, texts, places = [], [], []
    for design, column in enumerate(columns):
        filled = [cell for cell in column.cells if cell]
        designs += [design] * len(filled)
        texts += filled
        places += [line for cell, line in zip(column.cells, lines, strict=True) if cell]
    return names, designs, texts, places


def _places(counters: list[Column], designs: list[int], paired: bool) -> list[int] | None:
    """Seeds count in the order in which they first appear, and replication numbers by their size."""
    for column in sorted(counters, key=lambda column: ("seed" in column.key) != paired):
        labels = [re.sub(r"[.,]0+$", "", cell) for cell in column.cells]
        distinct = list(dict.fromkeys(labels))
        if all(map(str.isdecimal, distinct)) and len(distinct) < len(labels) == len(
            set(zip(designs, labels, strict=True))
        ):
            rank = {label: i for i, label in enumerate(distinct if "seed" in column.key else sorted(distinct, key=int))}
            return [rank[label] for label in labels]
    if paired:
        raise InputError("--paired needs a column of replication numbers or seeds that the designs share, each once")
    return None


def _read(path: Path, options: Options) -> Observations:
    for name, given, allowed in (("layout", options.layout, ("long", "wide")), ("decimal mark", options.decimal, ".,")):
        if given is not None and given not in tuple(allowed):
            raise unknown(name, given, allowed)
    if options.layout == "wide" and (options.design_column or options.value_column):
        raise InputError("--design-column and --value-column are for long tables; leave out --layout wide")
    notes: list[str] = []
    cells = read_cells(path, options.encoding, options.delimiter, options.sheet, notes)
    if not cells.rows:
        raise InputError("the file is empty")
    every, lines = split_columns(cells, options, notes)
    design, value = (
        column_named(every, name) if name else None for name in (options.design_column, options.value_column)
    )
    ignored = {id(column_named(every, name)) for name in options.ignore_columns}
    columns = [c for c in every if id(c) not in ignored and (c.name or any(c.cells))]
    counters = [c for c in columns if _COUNTER.fullmatch(c.key) and all(map(_WHOLE.fullmatch, c.sample))]
    if len(columns) - len(counters) >= 2:
        notes += (
            f"column {c.name!r} was read as numbering the runs" for c in counters if c is not design and c is not value
        )
        columns = [c for c in columns if all(c is not counter for counter in counters)]
    if _is_long(columns, options, notes):
        rest = [c for c in columns if c is not value]
        keyed = [c for c in rest if DESIGN_NAMES.fullmatch(c.key)]
        numbered = rest[:1] if len(columns) == 2 else []
        design = design or _only(keyed or [c for c in rest if c.is_text] or numbered, DESIGN_NAMES, "design")
        rest = [c for c in columns if c is not design]
        numeric = [c for c in rest if not c.is_text or VALUE_NAMES.fullmatch(c.key)] or rest
        value = value or _only([c for c in numeric if not c.counts_up] or numeric, VALUE_NAMES, "value")
        if design is value:
            raise InputError(f"column {design.name!r} cannot hold both the designs and the values")
        if len(rest) > 1 and not options.value_column:
            notes.append(f"the values were taken from column {value.name!r} (see --value-column)")
        names, designs, texts, lines = _from_long(design, value, lines)
        places = _places([c for c in counters if c is not design and c is not value], designs, options.paired)
    else:
        names, designs, texts, lines = _from_wide(columns, lines)
        rank = {line: place for place, line in enumerate(sorted(set(lines)))}
        places = [rank[line] for line in lines]
    design_count(len(names))
    if len({name.casefold() for name in names}) < len(names):
        notes.append("some names differ only in letter case; they were read as different designs")
    return Observations(names, designs, parse_all(texts, lines, cells.delimiter, options.decimal), lines, notes, places)


def read_observations(path: Path, options: Options) -> Observations:
    """Read a long table (a row per run) or a wide one (a column per design)."""
    try:
        return _read(path, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
