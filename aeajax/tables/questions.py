"""The questions about a table's columns."""

from collections.abc import Sequence

from aeajax.tables import patterns, words
from aeajax.tables.columns import Column
from aeajax.tables.naming import quoted
from aeajax.tables.options import Choice, Doubt, Options, Question
from aeajax.tables.table import Table

CURVES = (
    "its rows are steps of curves, and steps are not independent runs. Export one value for each run, such as its last"
)
CASE = "a case on which every design is run, such as a data set"
_RESHAPE = (
    "cases need another shape of table; export a row for each run, with a column for the design and one for the case"
)
_OFFERED = 200


def sampled(column: Column) -> str:
    """The column's name, with some of its values."""
    examples = ", ".join(f"{cell:.24}" for cell in list(dict.fromkeys(column.sample))[:3])
    return (f"{column.name!r:.40}" if column.name else f"number {column.number}") + f" ({examples})"


def numeric(columns: Sequence[Column]) -> list[Column]:
    """Those that could hold values."""
    return [c for c in columns if not c.is_empty and (not c.is_text or patterns.is_flag(c))]


def which(text: str, option: str, table: Table, columns: Sequence[Column], several: bool = False) -> Question:
    """Which of these columns an option is to name."""

    def naming(handle: str) -> dict[str, object]:
        return {option: [handle] if several else handle}

    return Question(
        text, [Choice(sampled(c), naming(table.handle(c))) for c in columns[:_OFFERED]], naming("<COLUMN>"), several
    )


def design(table: Table, columns: Sequence[Column]) -> Question:
    varied = [column for column in (*columns, *filter(None, [table.file])) if not column.is_constant]
    return which("Which columns name the designs?", "design_column", table, varied, several=True)


def value(table: Table, columns: Sequence[Column]) -> Question:
    return which("Which column is the value to rank?", "value_column", table, numeric(columns) or columns)


def count(table: Table, columns: Sequence[Column]) -> Question:
    whole = [column for column in numeric(columns) if patterns.is_whole(column)]
    return which("Which column is the number of runs or trials?", "count_column", table, whole)


def layout(table: Table, columns: Sequence[Column]) -> Question:
    names, values = design(table, columns), value(table, columns)
    successes = which("Which column is the number of successes?", "successes_column", table, numeric(columns))
    counted = names, count(table, columns), successes
    return Question(
        "What does each row hold?",
        [
            Choice("one run of one design, or one step of a run", {"layout": "long"}, (names, values)),
            Choice("one run of every design, with a column for each design", {"layout": "wide"}, ()),
            Choice("all runs of one design, with a column for each run", {"layout": "rows"}, (names,)),
            Choice("one design's mean, with its count or spread", {"layout": "summary"}, (names, values)),
            *[Choice("one design's numbers of trials and of successes", {}, counted)] * (len(counted[1].choices) > 1),
            Choice("one step of some curves, with a column for each curve", {}, refusal=CURVES),
        ],
    )


def open_roles(table: Table, columns: Sequence[Column], options: Options) -> list[Question]:
    """The design and the value, unless the options name them; and first the layout, unless rows are plainly runs."""
    texts = [column for column in columns[:_OFFERED] if column.is_text]
    is_keyed = any(map(patterns.repeats, texts)) and not any(column.levels.are_distinct for column in texts)
    is_numbered = any(patterns.numbers_runs(c) and not c.levels.are_distinct for c in columns[:_OFFERED])
    is_long = options.layout or options.run_column or options.outputs or is_keyed or is_numbered
    return [
        *[layout(table, columns)] * (not is_long),
        *[design(table, columns)] * (not options.design_column),
        *[value(table, columns)] * (not options.value_column),
    ]


def kept_value(table: Table, column: Column) -> Question:
    own, firsts = table.handle(column), sorted(column.levels.firsts()[:_OFFERED].tolist())
    values = [Choice(repr(column.cell(row)), {"where": [f"{own}={column.cell(row)}"]}) for row in firsts]
    return Question(f"Which value of {quoted([column])} is to be kept?", values, {"where": [f"{own}=<VALUE>"]})


def role(
    table: Table, column: Column, design: Sequence[Column], roles: Sequence[Choice] = (), then: Sequence[Question] = ()
) -> Question:
    """What a column is, beside those of the design. It may have these further `roles`, or with any, none at all.

    `then` is asked if one of its values is kept.
    """
    own = table.handle(column)
    return Question(
        f"What is column {sampled(column)}?",
        [
            Choice(
                "a part of the design" + f", with {quoted(list(design))}" * bool(design),
                {"design_column": [*map(table.handle, design), own]},
            ),
            *roles,
            Choice("it names outputs or conditions, of which I want one", {}, (kept_value(table, column), *then)),
            *[Choice("something else; leave it out", {"ignore_column": [own]})] * bool(roles),
        ],
    )


def part_or_output(table: Table, column: Column, design: Sequence[Column], is_ranked: bool) -> Question:
    """Whether a ranked or limited column is a part of the design, beside these."""
    own, others = table.handle(column), list(map(table.handle, design))
    ranked = {"value_column": own} if is_ranked else {}
    as_part = Choice(f"a part of the design, with {quoted(list(design))}", {"design_column": [*others, own]} | ranked)
    as_output = Choice("an output of each run, of which the mean counts", {"design_column": others})
    return Question(
        f"What is the {'ranked' if is_ranked else 'limited'} column {sampled(column)}?", [as_part, as_output]
    )


def refuse_unlike_rows(table: Table, design: Sequence[Column]) -> None:
    """Where each row is to be a design, raise if one of its columns seems to name outputs, times or cases."""
    for column in design if len(design) > 1 else ():
        kinds = [words.METRIC, *[words.VARIABLE, words.TIME, words.STEP, words.CASE] * (column is not design[0])]
        if (column.is_called(*kinds) or patterns.lists_outputs(column)) and patterns.repeats(column):
            reason = f"column {column.name!r} seems to name outputs, times or cases, which cannot be ranked together"
            as_case = [Choice(CASE, {}, refusal=_RESHAPE)]
            raise Doubt(reason, role(table, column, [other for other in design if other is not column], as_case))


def unwanted(table: Table, column: Column, rows: Sequence[int], kept: dict[str, object]) -> Question:
    """Whether some rows are runs. If they are, the `kept` options say so."""
    tests = list(dict.fromkeys(f"{table.handle(column)}!={column.cell(row)}" for row in rows[:20]))
    choices = [Choice("no; leave out such rows", {"where": tests}), Choice("yes", kept)]
    return Question(f"Does {table.place(rows[0])} hold results to rank?", choices)


def pairing(column: Column) -> Question:
    choices = [Choice("yes; compare them in pairs", {"paired": True}), Choice("no, or I do not know", {})]
    return Question(f"Do runs with the same {sampled(column)} share a case or their random numbers?", choices)
