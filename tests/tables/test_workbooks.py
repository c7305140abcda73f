"""What only workbooks have: saved results of formulas, times as fractions of a day, and a zip file around it all."""

import contextlib
import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from aeajax import InputError
from aeajax.tables.workbook import workbook_rows
from tests.tables.support import found_in, runs_in

DAYS = [0.5, 1.5, 59.5, 60.5, 61.5, 400.25, -0.25, -1.5]


def saved(rows, form="General", epoch=WINDOWS_EPOCH):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = form
    book.save(content)
    return content.getvalue()


def test_a_formula_whose_result_is_empty_is_a_blank(tmp_path):
    content = saved([["A", "B"], [1.5, 2.5], [0.5, 4.25], [3.5, '=IF(TRUE,"",1)']])
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(tmp_path / "runs.xlsx", "w") as new:
        for name in old.namelist():  # as Excel saves it
            new.writestr(name, old.read(name).replace(b'r="B4"', b'r="B4" t="str"').replace(b'fullCalcOnLoad="1"', b""))
    assert runs_in(tmp_path / "runs.xlsx") == {"A": [1.5, 0.5, 3.5], "B": [2.5, 4.25]}


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH], ids=["1900", "1904"])
@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "mm:ss.000", 'd "days" hh:mm', "[$-409]h:mm AM/PM;@"])
def test_negative_and_long_durations(tmp_path, form, epoch):
    (tmp_path / "runs.xlsx").write_bytes(saved([["design", "value"], ["b", 0], *(["a", d] for d in DAYS)], form, epoch))
    assert runs_in(tmp_path / "runs.xlsx")["a"] == [86400 * days for days in DAYS]


def test_durations_that_pandas_took_for_dates():
    days = [d for d in DAYS if d not in (60.5, 400.25)]  # openpyxl has lost the first of these
    frame = pd.DataFrame({"design": list("aaaaab"), "value": pd.Series(map(from_excel, days), dtype=object)})
    assert np.concatenate(list(runs_in(frame).values())).tolist() == [86400 * d for d in days]


def test_a_date_that_shows_only_its_hour_stays_a_date():
    content = saved([["a", datetime.datetime(2024, 5, 1, 12)]], "h:mm")
    assert next(workbook_rows(io.BytesIO(content), None, 10**9).chunks).rows == [["a", "2024-05-01 12:00:00"]]


def test_damage_is_reported_or_harmless():
    def cells(content):
        return [row for chunk in workbook_rows(io.BytesIO(content), None, 10**9).chunks for row in chunk.rows]

    whole, rng = saved([["A", "B"], [1.5, 2.5], [0.5, 4.25]]), np.random.default_rng(0)
    expected = cells(whole)
    for place, bit in rng.integers([len(whole), 8], size=(150, 2)):
        with contextlib.suppress(InputError):
            assert cells(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]) == expected


@pytest.mark.parametrize(("form", "is_scaled"), [("0.0%", True), ("0%", True), ('0.00"%"', False), ("General", False)])
def test_percentages_are_said_to_be_read_as_fractions(tmp_path, form, is_scaled):
    (path := tmp_path / "runs.xlsx").write_bytes(saved([["A", "B"], [1.5, 0.08], [0.5, 0.07]], form))
    assert (
        found_in(path).notes
        == ["cells such as B2 show percentages, and were read as fractions: 8% is 0.08"] * is_scaled
    )
