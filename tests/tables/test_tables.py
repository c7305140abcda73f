"""Encodings, separators and numbers."""

import datetime
import os
import threading

import openpyxl
import pytest

from aeajax import InputError
from tests.tables.support import runs_in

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
        return runs_in(path, **options)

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
    "code fence": lambda text: f"```csv\n{text}```\n",
    "units": lambda text: text.replace("\n", "\n-,[min]\n", 1),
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
        ("design,value\n1,5\n01,6\n1.0,7\n", {"1": [5, 7], "01": [6]}),
        ("design,value\n0.5,1\n0.50,2\nTRUE,3\ntrue,4\n", {"0.5": [1, 2], "TRUE": [3, 4]}),
        (
            "design,value\na,1:02:03\na,1 days 00:00:01.5\nb,2:03.5\nb,1m3s\nb,250 ms\n",
            {"a": [3723, 86401.5], "b": [123.5, 63, 0.25]},
        ),
        ("a,b\n1,5\n2,NA\n4,NA\n", {"a": [1, 2, 4], "b": [5]}),
        ('"a","b"\n"1",1,5\n"2",2,3\n"3",4,3\n"4",4,9\n', {"a": [1, 2, 4, 4], "b": [5, 3, 3, 9]}),
        ("run,a,b\nRep 1,1,5\nRep 2,2,3\nMean,1.5,4\n", {"a": [1, 2], "b": [5, 3]}),
        ("name,time\na,1\na,2\na_mean,1.5\nb,3\nb,5\nb Total,8\n", {"a": [1, 2], "b": [3, 5]}),
        ("design,value\nmean,1\nmax,2\nmean,3\nmax,4\n", {"mean": [1, 3], "max": [2, 4]}),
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
        (
            "plan,site,cost\n" + "a,x,5\nb,y,3\na,y,1\nb,x,2\n",
            "--design-column",
            {"design_column": ["1"]},
            {"a": [5, 1], "b": [3, 2]},
        ),
        (
            "staff,cost\n2,5\n3,6\n2,7\n3,8\n",
            "--design-column <COLUMN>",
            {"design_column": ["staff"]},
            {"2": [5, 7], "3": [6, 8]},
        ),
        ("design\tvalue\na\t1,250\nb\t900\n", "--decimal", {"decimal": "."}, {"a": [1250], "b": [900]}),
        ("design;value\na;1.250\nb;900\n", "--decimal", {"decimal": ","}, {"a": [1250], "b": [900]}),
        (
            numbered("a,b\n" + "7,8\n" * 6, "Lauf"),
            "--ignore-column",
            {"ignore_column": ["Lauf"]},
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
        (LONG + "007,NaN\n", "line 7 has no value"),
        (LONG + "007,inf\n", "line 7: 'inf' is not a finite number"),
        (LONG + "007,1e999\n", "line 7"),
        (LONG + "007,0:01:02\n", "has no unit"),
        ("a,b\n1.5,2\n3,9\n4.5,4.6\n\n3,5.2\n", "line 6 holds each column's mean"),
        ('{"results": [{"mean": 1}]}', "this is JSON"),
        (b"PAR1junk", "Parquet"),
        ("command,mean,stddev,median\na,1.5,0.1,1.4\nb,2.5,0.2,2.4\n", "What does each row hold"),
        (",wait,wait\n,mean,std\nplan,,\na,1,2\nb,3,4\n", "header has two rows"),
        (",a,b\ncount,5,5\nmean,1.5,2.5\nstd,0.1,0.2\n", "only summary rows"),
        (LONG + "007,1_0\n", "line 7"),
        ("plan,width,load\na,12,9 kg\na,12,8 kg\nb,12,7 kg\nb,12,6 kg\n", "line 2: '9 kg' is not a finite number"),
        (LONG + "007,1,5\n", "line 7 has 3 cells"),
        (LONG + '007,"1,5"\n', "'1.5' and '1,5' .* one mark throughout"),
        ("design;value\na;4.815\na;4.902\nb;6,5\n", "'4.815' and '6,5'"),
        ("mean,min,max\n2.5,1.5,3\n3.5,2.5,4.2\n", "'min' is the minimum of 'mean'"),
        ("samples,a,b\n10,1.5,2\n20,2.5,3\n30,3.1,2\n40,3,3.3\n", "axis of a curve"),
        (LONG + '"007,1\n007,2\n', "line 7: a quotation mark"),
        (LONG + "Total,1010\n", "summary"),
        ("plan,n,mean,sd\na,5,1.5,1\nb,5,2.5,1\nTotal,10,4,2\n", "line 4 looks like a summary"),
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


def test_versions_are_not_numbers(read):
    assert read("python,time\n3.1,5\n3.10,6\n", design_column=["python"]) == {"3.1": [5], "3.10": [6]}


def test_a_workbook_with_durations_and_a_far_border(read):
    book = workbook("design,value")
    for row in (["a", datetime.timedelta(days=1, seconds=2.5)], ["b", datetime.time(0, 1, 2)]):
        book.active.append(row)
    book.active["XFD3"].border = openpyxl.styles.Border(left=openpyxl.styles.Side("thin"))
    assert read(book) == {"a": [86402.5], "b": [62]}


@pytest.mark.parametrize("form", ["clean", "decimal commas", "spaces"])
def test_a_column_of_many_numbers_is_read_alike(read, monkeypatch, form):
    monkeypatch.setattr("aeajax.tables.loading._TEXTS", 40)
    rows = [f"{'ab'[i % 2]},{i // 2},{'NA' if i in (7, 180) else i if i < 100 else i + 0.25}" for i in range(200)]
    text = SAVED_AS[form]("\n".join(["design,rep,value", *rows, "a,Mean,3.5"]))
    kept = [i if i < 100 else i + 0.25 for i in range(200) if i not in (7, 180)]
    assert read(text, skip_missing=True) == {"a": [v for v in kept if v % 2 < 1], "b": [v for v in kept if v % 2 >= 1]}
    with pytest.raises(InputError, match="line 152: 'oops'"):
        read(
            text.replace(",", ".").replace(";", ",").replace("150.25", "oops")
            if "dec" in form
            else text.replace("150.25", "oops"),
            skip_missing=True,
        )


def test_many_columns(read):
    names = [f"a design with quite a long name {i}" for i in range(8000)]
    assert (
        list(read("\n".join([",".join(names), *(",".join(f"{i}.{row}3" for i in range(8000)) for row in range(3))])))
        == names
    )


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**12)
    with pytest.raises(InputError, match="at most 1,000,000,000 bytes"):
        runs_in(tmp_path / "huge.csv")


def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(LONG.encode(),), daemon=True).start()
    assert runs_in(pipe) == EXPECTED


def test_a_footer_does_not_turn_run_numbers_into_a_parameter(tmp_path):
    footer = "Finished in 3 s"
    rows = [f"{run + 1},{run // 4},3,{run * 7 % 5}.5" for run in range(8)]
    (path := tmp_path / "table.csv").write_text("\n".join(["[run number],dose,[step],pests", *rows, footer]))
    with pytest.raises(InputError, match=r"line 10: .* is no run number"):
        runs_in(path, skip_missing=True)
    assert list(runs_in(path, where=[f"[run number]!={footer}"])) == ["0", "1"]
