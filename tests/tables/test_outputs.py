"""Every output of a table is read with the same care: the ranked one, and each that is constrained."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError
from tests.support import FIXTURES
from tests.tables.support import found_in

TABLES = FIXTURES / "unclear-tables"
RNG = np.random.default_rng(0)
RUNS = pd.DataFrame(
    {"design": design, "run": run, "cost": round(RNG.normal(cost), 2), "wait": round(RNG.normal(wait, 200))}
    for design, cost, wait in (("A", 10, 7000), ("B", 20, 4000))
    for run in range(1, 9)
)


def advise(table, limit="wait <= 6000", **options):
    return aeajax.advise(table, minimize=True, value_column="cost", constraints=limit, **options)


def typed(cost, wait, **style):
    cells = RUNS.assign(cost=RUNS["cost"].map(cost), wait=RUNS["wait"].map(wait))
    return lambda path: cells.to_csv(path, index=False, **style)


def german(number, form):
    return format(number, form).translate(str.maketrans(",.", ".,"))


SAVED = {
    "plain": typed(str, str),
    "German": typed(lambda x: german(x, ".2f"), lambda x: german(x, ","), sep=";"),
    "German with tabs": typed(lambda x: german(x, ".2f"), lambda x: german(x, ","), sep="\t", encoding="utf-16"),
    "German with commas": typed(lambda x: german(x, ".2f"), lambda x: german(x, ",")),
    "grouped by commas": typed(str, "{:,}".format),
    "grouped by commas, with semicolons": typed(str, "{:,}".format, sep=";"),
    "grouped by spaces": typed(str, lambda x: f"{x:,}".replace(",", "\u202f")),
    "exponents": typed(str, "{:.3E}".format),
    "clock": typed(str, lambda x: f"{x // 3600}:{x // 60 % 60:02}:{x % 60:02}"),
    "milliseconds": typed(str, lambda x: f"{1000 * x} ms"),
    "workbook": lambda path: RUNS.to_excel(path, index=False, engine="openpyxl"),
}


@pytest.mark.parametrize("kept", [10**6, 12], ids=["as text", "as numbers"])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_with_a_constraint_reads_alike_however_it_was_saved(tmp_path, monkeypatch, form, kept):
    monkeypatch.setattr("aeajax.tables.loading._TEXTS", kept)
    SAVED[form](path := tmp_path / "runs.xlsx")
    found = found_in(path, value_column="cost", outputs=["wait"])
    assert np.concatenate([*found.series, *found.outputs[0]]).tolist() == [*RUNS["cost"], *RUNS["wait"]]
    assert found.timed == (False, form in ("clock", "milliseconds"))
    assert np.concatenate(found_in(path, value_column="wait").series).tolist() == list(RUNS["wait"])


def test_a_mark_that_no_column_shows_is_asked_for_where_sizes_matter(tmp_path):
    typed(round, lambda x: german(x, ","), sep=";")(path := tmp_path / "runs.csv")
    with pytest.raises(InputError, match="Which is the decimal mark"):
        advise(path)
    assert advise(path, decimal=",").result.best == "B"
    assert "is 6: its point does not group" in advise(path, "wait <= 6.000", decimal=",").notes[0]
    assert "if the point groups thousands" in found_in(path, value_column="wait").notes[0]


def test_rows_that_differ_only_in_a_constrained_column_are_no_copies():
    customers = pd.concat([RUNS.assign(wait=1000), RUNS, RUNS]).sort_index(kind="stable")
    with pytest.raises(InputError, match="repeats 'run'"):
        advise(customers)
    means = advise(customers, per_run="mean").result.constraint_means["wait"]
    assert_allclose(means, customers.groupby("design")["wait"].mean())


@pytest.mark.parametrize(("cell", "limit"), [(0.1, "wait <= 0.1"), (0.7, "wait >= 0.7"), ("9 ms", "wait <= 0.009")])
def test_a_constant_on_its_limit_meets_it(cell, limit):
    steps = pd.concat([RUNS.assign(step=step, wait=cell) for step in range(3)])
    assert advise(steps, limit, per_run="mean").result.best == "A"


def test_a_constrained_value_may_not_be_huge():
    with pytest.raises(InputError, match=r"line 3: in column 'wait', design 'A' gave 1e\+300"):
        advise(RUNS.assign(wait=RUNS["wait"].astype(float).mask(RUNS.index == 1, 1e300)))


@pytest.mark.parametrize("name", ["iterations", "step", "seed", "index", "user"])
def test_a_constrained_column_has_no_other_role_whatever_its_name(name):
    steps = pd.concat([RUNS.assign(wait=RUNS["wait"] % 3 + shift) for shift in (0, 5)]).sort_index(kind="stable")
    expected = advise(steps, per_run="mean").reading
    assert advise(steps.rename(columns={"wait": name}), f"{name} <= 1", per_run="mean").reading == expected.replace(
        "wait", name
    )


def test_durations_are_compared_in_a_unit_that_is_said():
    timed = RUNS.assign(wait=[f"{wait / 1000:.1f} min" for wait in RUNS["wait"]])
    bare = advise(timed, "wait <= 5")
    for words in ("to meet wait <= 5 s.", " s against 5 s)", "mean wait (s)", "'wait' (in seconds)", "write it: 5 min"):
        assert words in repr(bare)
    assert "wait (s)\ndashed: wait <= 5 s" in aeajax.plots.design_means(bare.result, Figure().subplots()).get_xlabel()
    advice = advise(timed, "wait <= 5 min +- 6 s")
    assert (advice.result.best, advice.result.constraints, advice.notes) == ("B", ["wait <= 300 +- 6"], [])
    ranked = repr(aeajax.advise(timed, value_column="wait", minimize=True, tolerance=2))
    assert all(words in ranked for words in ("within 2 s of the best", "mean (s)"))
    for table, limit, message in (RUNS, "wait <= 5 min", "have no unit"), (timed, "wait <= 5 min +- 1", "give both"):
        with pytest.raises(InputError, match=message):
            advise(table, limit)


def test_one_design_may_not_lack_the_unit_that_others_have():
    with pytest.raises(InputError, match="'85' has no unit"):
        found_in(pd.DataFrame({"a": ["1.5 min", "2 min", "1 min"], "b": ["85", "70", "99"]}))


CRASHES = pd.read_csv(TABLES / "crashes.csv")
FLAGS = "--design-column", "agent", "--run-column", "task"
ROLES = {"design_column": "agent", "run_column": "task"}


def test_failed_runs_can_count_in_every_layout(cli):
    status, out, error = cli("next", TABLES / "crashes.csv", *FLAGS, "--missing-as", 0, "--json")
    assert status == 0, error
    found = json.loads(out)
    assert (found["best"], [round(design["mean"], 3) for design in found["designs"]]) == ("calm", [0.536, 0.75])
    assert [design["missing"] for design in found["designs"]] == [CRASHES["score"].isna().sum(), 0]
    assert "counted as 0" in error
    wide = CRASHES.pivot(index="task", columns="agent", values="score")
    wide = wide.sort_values("bold", na_position="last")
    by_rows = wide.reset_index(drop=True).T.add_prefix("fold ")
    for table, options in (wide, {"layout": "wide", "run_column": "task"}), (by_rows, {"layout": "rows"}):
        assert aeajax.advise(table, missing_as=0, **options).result.means.round(3).tolist() == [0.536, 0.75]


def test_the_end_of_a_short_column_is_not_counted_as_failures():
    advice = aeajax.advise(pd.DataFrame({"a": [5.5, None, 4, None, None], "b": [1, 2.5, 6, 3, 2]}), missing_as=-1)
    assert advice.result.observations[0].tolist() == [5.5, -1, 4]
    assert "2 empty cells after a design's last run" in advice.notes[1]


def test_each_constrained_column_needs_a_value_of_its_own():
    """A crash that counted as no wait would make its design feasible."""
    failed = RUNS.mask((RUNS.index < 4)[:, None] & RUNS.columns.isin(["cost", "wait"]))
    with pytest.raises(InputError, match=r"no value in column 'wait'(.|\n)*missing_as=\['wait=<VALUE>'\]"):
        advise(failed, missing_as=0)
    result, filled = (
        advise(failed, missing_as={"cost": 30, "wait": 9000}).result,
        failed.fillna({"cost": 30, "wait": 9000}),
    )
    assert_allclose(
        [result.means, result.constraint_means["wait"]], filled.groupby("design")[["cost", "wait"]].mean().T
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing_as": "nan"}, "give a finite number"),
        ({"missing_as": "0,5"}, "give a finite number"),
        ({"missing_as": "2 min"}, "have no unit"),
        ({"missing_as": [0, 1]}, "two values"),
        ({"missing_as": {"task": 0}}, "neither ranked nor constrained"),
        ({"missing_as": 0, "skip_missing": True}, "give one of them"),
        ({"missing_as": 0, "log": True}, "line 2: design 'bold' gave 0, which has no logarithm"),
        ({"skip_missing": True, "log": True, "bounds": (0, 1)}, "must be above 0"),
        ({"skip_missing": True, "log": True, "family": aeajax.Exponential()}, "for the gaussian family"),
    ],
)
def test_options_that_cannot_be_met(options, message):
    with pytest.raises(InputError, match=message):
        aeajax.advise(CRASHES, **ROLES, **options)


def test_the_question_on_missing_values_takes_a_number(cli, monkeypatch):
    monkeypatch.setattr("aeajax.cli.asking.is_terminal", lambda: True)
    monkeypatch.setattr("sys.stdin", io.StringIO("2\nnothing\n-0.5\n1\n"))
    status, out, _ = cli("next", TABLES / "crashes.csv", *FLAGS)
    assert (status, out.split()[-1], "Best design: calm" in out) == (0, "--missing-as=-0.5", True)


def test_logarithms_rank_cases_on_different_scales():
    frame, options = pd.read_csv(TABLES / "scales.csv"), {"run_column": "dataset", "minimize": True, "tolerance": 0.05}
    plain, advice = aeajax.advise(frame, **options), aeajax.advise(frame, log=True, bounds=(0.1, 1e5), **options)
    assert (plain.result.best, "--log" in repr(plain), advice.result.best) == ("bee", True, "ant")
    for words in ("smallest paired geometric mean", "is 0.61"):
        assert words in repr(advice)
    assert "within a factor of 1.0513" in repr(aeajax.advise(frame, log=True, **options))
    logs = frame.assign(error=np.log(frame["error"]))
    expected = aeajax.advise(logs, bounds=tuple(np.log([0.1, 1e5])), **options)
    for ours, theirs in zip(advice.records(), expected.records(), strict=True):
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs)
        assert ours["geometric_mean"] == pytest.approx(np.exp(theirs["mean"]))
    with pytest.raises(InputError, match="needs the runs themselves"):
        aeajax.advise(frame.groupby("method")["error"].describe(), log=True)
