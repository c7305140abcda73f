"""Reads a table in the layout that is certain, or says what is in doubt."""

import dataclasses
import re
import unicodedata

import numpy as np

from aeajax._checks import InputError, unknown
from aeajax.tables import by_rows, hyperfine, listing, patterns, questions, summaries, wide, words
from aeajax.tables.columns import Column
from aeajax.tables.header import NETLOGO_RUN
from aeajax.tables.long import read_long
from aeajax.tables.numbers import is_number
from aeajax.tables.options import LAYOUTS, Doubt, Found, Options, Vet
from aeajax.tables.rows import filtered, without_summaries
from aeajax.tables.table import Table

_OF_SUMMARIES = ["count_column", "sd_column", "se_column", "successes_column"]
_UNFIT = {
    "long": _OF_SUMMARIES,
    "wide": ["design_column", "value_column", "step_column", *_OF_SUMMARIES],
    "rows": ["value_column", "step_column", "per_run", *_OF_SUMMARIES],
    "summary": ["run_column", "step_column", "per_run", "missing_as"],
}
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?\w+[^<>]*>|&nbsp;|\\text\w\w|[*`{}~]|^_+|_+$")


def check(options: Options) -> None:
    """Refuse options that contradict each other."""
    choices = (("layout", options.layout, LAYOUTS), ("decimal mark", options.decimal, (".", ",")))
    for name, given, allowed in (*choices, ("--per-run", options.per_run, ("last", "mean"))):
        if given is not None and given not in allowed:
            raise unknown(name, given, allowed)
    layout = options.layout or ("summary" if options.names_a_summary else None)
    if options.outputs and layout not in (None, "long"):
        option = "a front" if options.objectives > 1 else "--constraint"
        raise InputError(f"{option} needs a long table, with a row for each run and a column for each output")
    for name in _UNFIT.get(layout or "", ()):
        if getattr(options, name):
            raise InputError(f"--{name.replace('_', '-')} is not for the {layout} layout; leave out one of them")
    if sum(map(bool, (options.sd_column, options.se_column, options.successes_column))) > 1:
        raise InputError("give only one of --sd-column, --se-column and --successes-column")
    if options.successes_column and options.value_column:
        raise InputError("with --successes-column the value is the share of successes; leave out --value-column")


def _layout(table: Table, columns: list[Column], options: Options) -> str:
    if options.layout or options.outputs or options.names_a_summary:
        return options.layout or ("long" if options.outputs else "summary")
    if not options.per_run and summaries.is_summary(table, columns, options):
        return "summary"
    runs, is_named = by_rows.run_columns(columns), options.value_column or options.run_column
    if 1 < len(runs) < len(columns) and not is_named and not any(map(patterns.numbers_runs, columns[:3])):
        return "rows"
    if options.design_column or options.value_column or options.per_run or options.run_column or options.step_column:
        return "long"
    if table.file or columns[0].name == NETLOGO_RUN:
        return "long"
    first = columns[:200]
    keyed = [c for c in first if c.is_called(words.DESIGN)]
    texts = [c for c in first if c.is_text and not wide.is_margin(c)]
    remarks = [
        c
        for c in texts
        if (c.number > columns[0].number and 2 * len(c.sample) <= len(table) <= 400)
        or (not c.mapped(bool, bool).all() and c is columns[-1])
    ]
    if (
        texts
        and not keyed
        and len(columns) > 3
        and [c.name for c in columns[1:]] in ([str(n + s) for n in range(len(columns) - 1)] for s in (0, 1))
    ):
        raise Doubt("its numbered columns may be runs, or times, or designs", questions.layout(table, columns))
    numbered = any(patterns.numbers_runs(c) and not c.levels.are_distinct for c in first)
    stepped = any(c.is_called(words.STEP) for c in first)
    return "long" if len(texts) > len(remarks) or keyed or numbered or stepped else "wide"


def _of_hyperfine(table: Table, options: Options) -> Options:
    """The options with the roles of hyperfine's columns, where they name no others."""
    command = table.column(hyperfine.COMMAND)
    if table.file and not (options.design_column or command.levels.fixes(table.file.levels.codes)):
        reason = "several files time the same command, which may be one design or several"
        raise Doubt(reason, questions.design(table, [command]))
    return dataclasses.replace(
        options,
        layout=options.layout or "long",
        design_column=options.design_column or (hyperfine.COMMAND,),
        value_column=options.value_column or hyperfine.TIME,
    )


def _plain(name: str) -> str:
    return "".join(c for c in _MARKUP.sub("", name) if unicodedata.category(c)[0] != "C").strip()


def _unignored(table: Table, options: Options) -> list[Column]:
    ignored = set(map(table.column, options.ignore_column))
    if not (columns := [c for c in table.columns if c not in ignored and (c.name or not c.is_empty)]):
        raise InputError("no column is left to read")
    return columns


def interpret(whole: Table, options: Options, vet: Vet) -> Found:
    """The designs and runs of a table, in whichever layout it has."""
    if options.preferred:
        names, both = {column.name for column in whole.columns}, zip(options.preferred, options.outputs, strict=True)
        options = dataclasses.replace(
            options, outputs=tuple(first if first in names else other for first, other in both)
        )
    table = without_summaries(filtered(whole, options.where) if options.where else whole, options)
    for column in table.columns[table.named :]:
        for row in np.flatnonzero(column.mapped(bool, bool, True))[:1]:
            raise InputError(
                f"{table.place(row)} has {column.number} cells but the header has {table.named}; name every column, "
                "quote numbers with decimal commas, or pass --header-row or --delimiter"
            )
    columns = _unignored(table, options)
    options = _of_hyperfine(table, options) if table.tool else options
    layout = _layout(table, columns, options)
    if options.factors and layout == "wide" and not (options.layout or all(is_number(c.name) for c in columns[1:])):
        layout = "long"  # the names of a wide table's columns are factors only if they are numbers
    check(dataclasses.replace(options, layout=layout) if options.missing_as else options)

    def read(part: Table, options: Options) -> Found:
        if layout == "summary":
            return summaries.read_summaries(part, _unignored(part, options), options)
        reader = {"long": read_long, "wide": wide.read_wide, "rows": by_rows.read_rows}[layout]
        return reader(part, _unignored(part, options), options, vet)

    lists = options.factors and layout in ("long", "summary")
    found = listing.with_listed(table, columns, options, read) if lists else read(table, options)
    if options.factors:
        found = found._replace(factors=listing.factors_of(found, ".,"[table.has_decimal_commas(options)]))
    notes = list(dict.fromkeys([*table.notes, *found.notes]))
    if len({name.casefold() for name in found.names}) < len(found.names):
        notes.append("some names differ only in letter case; they were read as different designs")
    if len(set(map(_plain, found.names))) < len(found.names):
        notes.append("some names differ only in markup or control characters; they were read as different designs")
    return found._replace(notes=notes, tool=table.tool)
