"""Tables with `--factors`, which may list designs that have no run."""

import itertools
import json

import numpy as np
import pytest

import aeajax
from tests.tables.support import found_in, runs_in

GRID = list(itertools.product(range(12), range(10)))


def table(folder, text):
    (path := folder / "t.csv").write_text(text.replace(" ", "\n"))
    return path


@pytest.mark.parametrize(
    "text",
    [
        "x,y,cost 1,1,5 1,1,6 2,1, 1,2,7 2,2,",
        "x,y,rep,cost 1,1,1,5 1,1,2,6 2,1,, 1,2,1,7 2,2,,",
        "x,y,rep,cost 1,1,, 2,1,, 1,2,, 2,2,, 1,1,1,5 1,1,2,6 1,2,1,7",
    ],
)
def test_a_design_with_a_blank_value_has_no_run(tmp_path, text):
    expected = {"x=1, y=1": [5, 6], "x=2, y=1": [], "x=1, y=2": [7], "x=2, y=2": []}
    assert runs_in(table(tmp_path, text), factors=True) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,cost 1,1,5 1,1, 2,1, 1,2,7 2,2,", "line 3 has no value"),
        ("x,y,rep,cost 1,1,1,5 1,1,2,6 2,1,1, 1,2,1,7 2,2,1,", "line 4 has no value"),
        ("x,y,cost 1,1,5 1,1,6 2,1, 2,1, 1,2,7 2,2,", "line 4 has no value"),
        ("x,y,cost 1,1,5 2,1,N/A 1,2,7 2,2, 3,2,", "line 3 has no value"),
        ("x,y,cost 1,1,5 2,1,4 1,2,7 2,2,", "which columns make up the design"),
        ("x,cost,jobs 1,5,30 1,,31 2,4,30 2,,35", "which columns make up the design"),
        ("cost,rep,x 5,1,1 6,2,1 ,,2 7,1,3 ,,4", "which columns make up the design"),
    ],
)
def test_what_may_be_a_failed_run_is_asked_about(tmp_path, text, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        found_in(table(tmp_path, text), factors=True)


def test_numbered_blank_runs_go_by_what_the_user_says(tmp_path):
    path = table(tmp_path, "x,y,rep,cost 1,1,1,5 1,1,2,6 2,1,1, 2,1,2, 1,2,1,7 2,2,,")
    for said, runs in (({"skip_missing": True}, []), ({"missing_as": ("9",)}, [9, 9])):
        found = runs_in(path, factors=True, **said)
        assert (found["x=2, y=1"], found["x=2, y=2"]) == (runs, [])


def test_percentages_are_numbers(tmp_path):
    found = found_in(table(tmp_path, "x,y,cost 0%,1,5 10%,1,6 0%,2, 10%,2,"), factors=True)
    assert [row["x"] for row in found.factors] == [0, 10, 0, 10]


def test_runs_that_are_too_few_for_an_answer_are_counted(tmp_path):
    path = table(tmp_path, "x,y,cost " + " ".join(f"{a},{b},{'5' * (a + b == 1)}" for a, b in GRID))
    assert "120 designs, 2 runs" in aeajax.advise(path, 4, top=3, factors=True).reading


def test_factors_are_numbers_where_they_can_be(tmp_path):
    found = found_in(table(tmp_path, "rate;rule;cost 0,5;none;1,5 1;none;2,5 0,5;l1; 1;l1;"), factors=True)
    assert found.factors[:3] == [
        {"rate": 0.5, "rule": "none"},
        {"rate": 1, "rule": "none"},
        {"rate": 0.5, "rule": "l1"},
    ]
    named = found_in(table(tmp_path, "design,x,rep,cost a,1,1,5 a,1,2,6 b,3,1,4 b,3,2,2"), factors=True)
    assert named.factors == [{"x": 1}, {"x": 3}]


def test_a_summary_may_list_designs(tmp_path):
    found = found_in(table(tmp_path, "x,n,mean,sd 1,4,2.5,1 2,0,, 3,5,1.5,2 4,0,,"), factors=True)
    assert (found.names, found.summaries[0].tolist()) == (["1", "2", "3", "4"], [4, 0, 5, 0])


@pytest.mark.slow
def test_from_a_bare_list_to_a_good_design(tmp_path, cli):
    path, rng = table(tmp_path, "a,b,rep,cost " + "".join(f"{a},{b},, " for a, b in GRID)), np.random.default_rng(0)
    for turn in range(4):
        status, out, _ = cli("next", path, "--factors", "--minimize", "--add", 20, "--json")
        found = json.loads(out)
        assert (status, sum(design["add"] for design in found["designs"])) == (0, 20)
        assert (found["best"] is None) == (turn == 0)
        with path.open("a") as file:
            for (a, b), design in zip(GRID, found["designs"], strict=True):
                for run in range(design["add"]):
                    cost = rng.normal((a - 8) ** 2 / 4 + (b - 3) ** 2 / 3, 0.5)
                    print(a, b, design.get("count", 0) + run + 1, cost, sep=",", file=file)
    result = aeajax.advise(path, minimize=True, factors=True).result
    assert abs(np.subtract(GRID[result.best_index], (8, 3))).sum() <= 1
