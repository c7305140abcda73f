"""Cases with repeats, columns that name outputs, and run numbers that designs do not share."""

import itertools
import json
import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError
from tests.support import FIXTURES
from tests.tables.support import found_in
from tests.tables.test_questions import picks

TABLES = FIXTURES / "unclear-tables"
REPEATS = pd.read_csv(TABLES / "case-repeats.csv")
CASE, OTHER = "a case on which", "something else"


@pytest.fixture
def answered(cli, capsys, monkeypatch, tmp_path):
    """Runs the command on a terminal, with answers by words of their questions. Returns the JSON of its last line."""

    def run(table, answers, *options):
        if isinstance(table, pd.DataFrame):
            table.to_csv(tmp_path / "runs.csv", index=False)
            table = tmp_path / "runs.csv"

        def readline():
            offered = capsys.readouterr().err
            question = re.findall(r"^\S.*\?$", offered, re.M)[-1]
            wanted = [answer for words, answer in ({"is better": "larger"} | answers).items() if words in question]
            assert wanted, offered
            return picks(offered, wanted[0])

        monkeypatch.setattr("aeajax.cli.asking.is_terminal", lambda: True)
        monkeypatch.setattr(sys.stdin, "readline", readline)
        status, out, error = cli("next", *(sorted(table.iterdir()) if table.is_dir() else [table]), *options)
        assert status == 0, error
        return json.loads(cli(*shlex.split(out.splitlines()[-1])[1:], "--json")[1])

    return run


def figures(found, key):
    return [design[key] for design in found["designs"]]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (REPEATS, []),
        (REPEATS, ["--run-column", "repeat"]),
        (REPEATS.drop(columns="repeat"), []),
        (REPEATS.rename(columns={"repeat": "go"}), []),
        (REPEATS.rename(columns={"repeat": "go"})[["model", "go", "question", "score"]], []),
        (REPEATS.assign(repeat=range(len(REPEATS))).rename(columns={"repeat": "seed"}), []),
        (
            REPEATS.pivot(index=["question", "repeat"], columns="model", values="score").reset_index(),
            ["--layout", "wide"],
        ),
    ],
    ids=["numbered", "number given", "unnumbered", "unknown word", "number first", "own seeds", "wide"],
)
def test_the_questions_lead_to_each_cases_mean(answered, table, options):
    answers = {"designs": "'model'", "to rank": "'score'", "'question' (": CASE, "'go'": "number or seed of"}
    found = answered(table, answers | {"rows with the same": "take the mean"}, *options)
    assert (figures(found, "count"), found["certified"], found["table"]["notes"]) == ([8, 8], False, [])
    means = REPEATS.groupby(["model", "question"])["score"].mean().unstack()
    assert_allclose(figures(found, "standard_error"), means.sem(axis=1))
    assert "difference" in found["designs"][0]


@pytest.mark.parametrize(
    "options",
    [
        {"run_column": ["question", "repeat"]},
        {"design_column": "model", "value_column": "score", "ignore_column": ["repeat"]},
        {"design_column": "model", "ignore_column": ["repeat", "question"]},
    ],
)
def test_options_that_count_repeats_as_runs_say_what_the_answer_is_about(options):
    advice = aeajax.advise(REPEATS, **options)
    assert advice.result.counts.tolist() == [320, 320]
    assert "about these cases only: the table's 8 values of 'question'" in repr(advice)
    assert "--per-run mean" in advice.notes[-1]


def test_repeats_in_wide_tables_and_in_several_files():
    wide = REPEATS.pivot(index=["question", "repeat"], columns="model", values="score").droplevel("repeat")
    files = [part.drop(columns="repeat") for _, part in REPEATS[REPEATS["repeat"] < 4].groupby("repeat")]
    for table, options, runs in (wide, {"layout": "wide"}, 320), (files, {}, 24):
        found = found_in(*table if isinstance(table, list) else [table], run_column=["question"], **options)
        assert (len(found.series[0]), "these cases only" in found.scope) == (runs, True)
        found = found_in(
            *table if isinstance(table, list) else [table], run_column=["question"], per_run="mean", **options
        )
        assert (len(found.series[0]), found.scope, found.places[0].tolist()) == (8, "", list(range(8)))


def test_repeats_with_steps_give_the_mean_of_their_last_values(answered):
    few = REPEATS[REPEATS["repeat"] < 4]
    steps = pd.concat([few.assign(step=step, score=few["score"] * step / 2) for step in range(3)])
    found = answered(steps, {"designs": "'model'", "to rank": "'score'", "'question' (": CASE, "of a run": "last"})
    assert figures(found, "count") == [8, 8]
    assert_allclose(figures(found, "mean"), few.groupby("model")["score"].mean())


def launches():
    """Two builds that are alike, though their launches are not."""
    rng, grid = np.random.default_rng(0), itertools.product(["old", "new"], [1, 2, 3], range(1, 301))
    frame = pd.DataFrame(grid, columns=["build", "launch", "iteration"])
    return frame.assign(ms=np.repeat([101, 96, 104, 94, 103, 97], 300) + rng.normal(0, 3, len(frame)))


def test_a_launch_with_many_iterations_is_one_run(answered):
    with pytest.raises(InputError, match="'launch' may be part of the design"):
        aeajax.advise(launches())
    answers = {"designs": "'build'", "to rank": "'ms'", "'launch' (1, 2, 3)?": "independent run", "share": "^no"}
    found = answered(launches(), answers, "--minimize")
    assert (figures(found, "count"), found["certified"]) == ([3, 3], False)
    counted = aeajax.advise(launches(), design_column="build", run_column=["launch", "iteration"], minimize=True)
    assert "these cases only: the table's 3 values of 'launch'" in repr(counted)
    assert "If it numbers launches" in found_in(launches().rename(columns={"launch": "start"})).notes[0]


def test_a_column_that_names_outputs_is_no_design(answered):
    answers = {"column 'name'": "names outputs", "of 'name'": "delay", "column 'type'": "names outputs"}
    found = answered(TABLES / "scalars", answers | {"of 'type'": "scalar", "designs": "'file'"}, "--minimize")
    assert (figures(found, "name"), np.round(figures(found, "mean"), 2).tolist()) == (["large", "small"], [4.06, 4.84])
    with pytest.raises(InputError, match="may name different outputs"):
        aeajax.advise(sorted((TABLES / "scalars").iterdir()), where="type=scalar", skip_missing=True)


@pytest.mark.parametrize(
    ("column", "outputs"), [("name", ["busy", "lost"]), ("metric", ["busy", "lost"]), ("kind", ["wait", "cost"])]
)
def test_outputs_are_asked_about_in_every_layout(column, outputs):
    frame = pd.DataFrame(itertools.product("ab", outputs, [1, 2, 3]), columns=["plan", column, "rep"])
    frame["value"] = np.random.default_rng(0).normal(size=len(frame))
    by_rows = frame.pivot(index=["plan", column], columns="rep", values="value").add_prefix("Rep ")
    for table in (frame, by_rows, frame.groupby(["plan", column])["value"].agg(["count", "mean", "std"])):
        with pytest.raises(InputError, match="of which I want one"):
            found_in(table)
        assert found_in(table, where=[f"{column}={outputs[0]}"]).names == ["a", "b"]


def test_runs_are_paired_by_their_cases_and_not_by_numbers_of_their_own(answered):
    answers = {"designs": "'variety'", "to rank": "'crop'", "'block'": CASE, "'col'": OTHER}
    found = answered(TABLES / "field-row.csv", answers)
    assert (found["best"], max(figures(found, "mean")), figures(found, "count")) == (
        "dusk",
        pytest.approx(63.75),
        [6] * 4,
    )
    answers = {"each row": "one run of one", "designs": "'tool'", "to rank": "'score'", "'task'": CASE, "'fold'": CASE}
    found = answered(TABLES / "own-seeds.csv", answers)
    assert found == answered(TABLES / "own-seeds.csv", answers, "--design-column", "tool", "--value-column", "score")
    assert (found["best"], round(max(figures(found, "mean")), 3), figures(found, "count")) == ("cat", 0.785, [25] * 3)
    assert "difference" in found["designs"][0]


FEW = REPEATS[REPEATS["repeat"] < 4]
NAMED = {"design_column": "model", "value_column": "score"}


def test_with_a_file_for_each_repeat_every_file_counts_in_the_differences():
    files = [part.drop(columns="repeat") for _, part in FEW.groupby("repeat")]
    advice = aeajax.advise(files, run_column="question", **NAMED)
    assert np.ptp(advice.result.differences) == pytest.approx(np.ptp(FEW.groupby("model")["score"].mean()))
    assert (len(advice.notes), advice.result.counts.tolist()) == (1, [24, 24])
    last = aeajax.advise(files, run_column="question", per_run="last", **NAMED).result
    assert_allclose(last.means, FEW.groupby("model")["score"].mean())


@pytest.mark.parametrize("in_files", [False, True])
@pytest.mark.parametrize("step", ["epoch", "step", "unnumbered"])
def test_the_last_step_is_taken_of_each_repeat(in_files, step):
    steps = pd.concat([FEW.assign(**{step: n, "score": FEW["score"] * n / 2}) for n in range(3)])
    steps = steps.drop(columns="unnumbered", errors="ignore")
    table = [part.drop(columns="repeat") for _, part in steps.groupby("repeat")] if in_files else steps
    result = aeajax.advise(table, run_column="question", per_run="last", **NAMED).result
    assert_allclose([result.counts, result.means], [[8, 8], FEW.groupby("model")["score"].mean()])


def test_cases_and_outputs_are_not_taken_for_steps_in_silence():
    assert "these cases only" in repr(aeajax.advise(REPEATS, per_run="mean", **NAMED))
    for table, per_run in (REPEATS, "last"), (REPEATS.rename(columns={"question": "metric"}), "mean"):
        with pytest.raises(InputError, match="What is column"):
            aeajax.advise(table, per_run=per_run, **NAMED)


def test_cases_are_gathered_only_by_cells_that_name_them():
    wide = FEW.pivot(index=["question", "repeat"], columns="model", values="score").reset_index()
    for table, options in (FEW, NAMED), (wide, {"layout": "wide"}):
        merged = table.assign(question=table["question"].where(table["repeat"] == 1))
        with pytest.raises(InputError, match="names no case or run in column 'question'"):
            aeajax.advise(merged, run_column="question", per_run="mean", **options)
    with pytest.raises(InputError, match="'epoch' does not sound like a design"):
        aeajax.advise(wide.assign(epoch=wide["repeat"]), layout="wide", run_column="question", per_run="mean")
    numbered = FEW.assign(question=FEW["question"].str.replace("q", "1.").replace("1.0", "1.10"))
    assert aeajax.advise(numbered, run_column="question", per_run="mean", **NAMED).result.counts.tolist() == [8, 8]


def test_cases_are_not_taken_for_designs_where_files_or_columns_could_be(answered):
    with pytest.raises(InputError, match="Which columns name the designs"):
        aeajax.advise([part.drop(columns="model") for _, part in FEW.groupby("model")])
    wide = FEW.pivot(index=["question", "repeat"], columns="model", values="score").reset_index()
    found = answered(wide, {"each row": "every design", "'question' (": CASE})
    assert (figures(found, "name"), figures(found, "count")) == (["alpha", "beta"], [8, 8])
