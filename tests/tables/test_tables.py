import openpyxl
import pytest

from aeajax import InputError
from aeajax.tables.columns import Options
from aeajax.tables.layout import read_observations

EXPECTED = {"Zürich": [1.5, 2.25, 1003.0], "007": [-0.5, 4.0]}
LONG = "design,value\nZürich,1.5\n007,-0.5\nZürich,2.25\n007,4\nZürich,1003\n"
WIDE = "Zürich,007\n1.5,-0.5\n2.25,4\n1003,\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "results.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_observations(path, Options(**options))
        return {
            name: [v for d, v in zip(table.designs, table.values, strict=True) if d == i]
            for i, name in enumerate(table.names)
        }

    return read


def numbered(text, name):
    return "".join(f"{i or name},{line}\n" for i, line in enumerate(text.splitlines()))


def workbook(text):
    def cell(text):
        return float(text) if text and text != "007" and text[-1].isdigit() and text[0] != "=" else text or None

    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([cell(text) for text in line.split(",")])
    return book


SAVED_AS = {
    "clean": lambda text: text,
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "grouped thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1003", "1.003"),
    "Excel's hint": lambda text: "sep=|\n" + text.replace(",", "|"),
    "quotes": lambda text: "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in line.split(",")) for line in text.splitlines()
    ),
    "title": lambda text: "Results of 3 May,\n\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n,\n\n"),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", "\u00a0\n "),
    "empty columns": lambda text: "," + text.replace("\n", ",,\n,"),
    "replication numbers": lambda text: numbered(text, "Rep."),
    "pandas index": lambda text: numbered(text, ""),
    "xlsx": lambda text: workbook("Title\n" + text),
}


@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(read, text, form):
    assert read(SAVED_AS[form](text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,1\nb,2\na,3\n", {"a": [1, 3], "b": [2]}),
        ("run,a,b\n1.0,3,4\n", {"a": [3], "b": [4]}),
        ("cost,plan\n1,a\n2,b\n", {"a": [1], "b": [2]}),
        ("design,value\n1,5\n01,6\n1.0,7\n", {"1": [5], "01": [6], "1.0": [7]}),
        ("design,value\nNA,1\nnan,2\n", {"NA": [1], "nan": [2]}),
        ("design,value\na,1\ndesign,value\nb,2\n", {"a": [1], "b": [2]}),
        ("a,b,c\n1,,\n0,1\n", {"a": [1, 0], "b": [1], "c": []}),
        ("=1+1,[bold],$x$,007\n1,2,3,4\n", {"=1+1": [1], "[bold]": [2], "$x$": [3], "007": [4]}),
    ],
)
def test_other_shapes(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("2.2,2.5\n7,8\n", "--header-row 1", {"header_row": 1}, {"2.2": [7], "2.5": [8]}),
        ("plan,cost,wait\na,5,2\nb,3,4\n", "--value-column", {"value_column": "wait"}, {"a": [2], "b": [4]}),
        ("plan,site,cost\na,x,5\nb,x,3\n", "--design-column", {"design_column": "1"}, {"a": [5], "b": [3]}),
        (
            "staff,cost\n2,5\n3,6\n2,7\n3,8\n",
            "--design-column 'staff'",
            {"design_column": "staff"},
            {"2": [5, 7], "3": [6, 8]},
        ),
        ("design\tvalue\na\t1,250\nb\t900\n", "--decimal", {"decimal": "."}, {"a": [1250], "b": [900]}),
        ("design;value\na;1.250\nb;900\n", "--decimal", {"decimal": ","}, {"a": [1250], "b": [900]}),
        (
            numbered("a,b\n" + "7,8\n" * 6, "Lauf"),
            "--ignore-column",
            {"ignore_columns": ["Lauf"]},
            {"a": [7] * 6, "b": [8] * 6},
        ),
        ("Ť,b\n1,2\n".encode("cp1250"), "--encoding", {"encoding": "cp1250"}, {"Ť": [1], "b": [2]}),
        ("Омск,b\n1,2\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, {"Омск": [1], "b": [2]}),
        ("a b\n1 2\n", "--delimiter", {"delimiter": " "}, {"a": [1], "b": [2]}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, message, options, expected):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("design,value\n", "no results"),
        ("design,value\na,1\na,2\n", "at least 2 designs"),
        (LONG + "007,\n", "line 7 has no value"),
        (LONG + ",3\n", "line 7 names no design"),
        (LONG + "007,NaN\n", "line 7: 'NaN' is not a finite number"),
        (LONG + "007,1_0\n", "line 7"),
        (LONG + "007,1,5\n", "line 7 has 3 cells"),
        (LONG + '007,"1,5"\n', "one mark throughout"),
        (LONG + '"007,1\n007,2\n', "line 7: a quotation mark"),
        (LONG + "Total,1010\n", "summary"),
        (WIDE + "#N/A,1\n", "line 5"),
        ("a,a\n1,2\n", "name of its own"),
        (LONG.encode() + b"\xff,1\n", "line 7 is not UTF-8"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        (workbook(WIDE + "=1+1,3\n"), "line 5: '=1\\+1'"),
    ],
)
def test_no_row_is_dropped_silently(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_several_sheets(read):
    book = workbook(LONG)
    book.create_sheet("notes").append(["text"])
    with pytest.raises(InputError, match="--sheet"):
        read(book)
    assert read(book, sheet="Sheet") == EXPECTED
