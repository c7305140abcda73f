"""Known outputs, bounds by output and chances: in studies, files, tables and commands."""

import json
import re
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError, Study, select
from aeajax.evidence.limits import checked_limits
from tests.selection.simulators import holding, vectors
from tests.support import FIXTURES

SERVERS, OPTIONS = [2, 3, 4, 6], {"minimize": True, "objective": "cost", "tolerance": 1}
CHANCE = "P(wait <= 4) >= 0.8 +- 0.05"


def queue(servers, rng):
    return {"cost": 10 * servers, "wait": 12 / servers + rng.uniform(-1, 1)}


def version(path):
    with sqlite3.connect(path) as file:
        (found,) = file.execute("PRAGMA user_version").fetchone()
    file.close()
    return found


def test_a_fixed_cost_is_asked_about_and_once_declared_costs_nothing(tmp_path, caplog):
    options = OPTIONS | {"constraints": "wait <= 3.5", "path": tmp_path / "run.db"}
    unsure = select(queue, SERVERS, 2000, **options)
    assert (unsure.best, unsure.certified, unsure.stopped_early) == (4, False, True)
    for text in (repr(unsure), caplog.text):
        assert 'say so with known=["cost"]' in text
    resumed = select(queue, SERVERS, 2000, known=["cost"], **options)
    assert (resumed.certified, resumed.counts.tolist()) == (True, unsure.counts.tolist())
    assert (select(queue, SERVERS, 2000, **options).certified, version(options["path"])) == (True, 4)
    assert not Study(SERVERS, 2000, known=[], **options).result().certified
    declared = select(queue, SERVERS, 2000, known="cost", constraints="wait <= 3.5", **OPTIONS)
    assert (declared.best, declared.certified, declared.counts[3]) == (4, True, 5)


def test_runs_that_belie_a_declaration_are_refused_and_never_skipped(tmp_path):
    options = OPTIONS | {"constraints": "wait <= 3.5", "on_error": "skip"}
    with pytest.raises(InputError, match=r"'wait', design 2 gave both .* declared as known") as caught:
        select(queue, SERVERS, 100, known=["wait"], **options)
    assert caught.value.study.result().counts.sum() == 4
    with pytest.raises(InputError, match=r"'wait', design 2 gave [\d.]+, outside the bounds 0 to 5"):
        select(queue, SERVERS, 100, bounds={"wait": (0, 5)}, **options)
    select(queue, SERVERS, 30, path=tmp_path / "run.db", **options)
    for late in ({"known": "wait"}, {"bounds": {"wait": (0, 5)}}):
        with pytest.raises(InputError, match="for the output 'wait'"):
            select(queue, SERVERS, 30, path=tmp_path / "run.db", **options, **late)
    assert select(queue, SERVERS, 30, path=tmp_path / "run.db", **options).counts.sum() == 30
    with pytest.raises(InputError, match="gave both 1 and 2"):
        Study([0, 1], 10, objective="y", known="y").add(0, [{"y": 1}, {"y": 2}])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": ["cots"]}, "Did you mean 'cost'"),
        ({"bounds": {"wiat": (0, 9)}}, "Did you mean 'wait'"),
        ({"known": 5}, "list the names"),
        ({"bounds": {0: (0, 9)}}, "names of outputs"),
        ({"bounds": {"wait": (9, 0)}}, "bounds of 'wait' are 9 and 0"),
        ({"known": "cost", "objective": None}, "name the objective"),
        ({"constraints": "P(wait <= 2) >= 90"}, "from 0 to 1"),
        ({"constraints": "P(wait > 2) <= 10"}, "from 0 to 1"),
        ({"constraints": "P(wiat <= 2) >= 0.9"}, "Did you mean 'wait'"),
        ({"policy": "racing", "tolerance": None}, "needs a tolerance"),
    ],
)
def test_bad_declarations(options, message):
    with pytest.raises(InputError, match=message):
        select(queue, SERVERS, 30, **OPTIONS | options)


@pytest.mark.parametrize("relation", ["<", "<=", "==", ">=", ">"])
def test_a_chance_is_the_share_of_runs(relation):
    (limit,) = checked_limits(f"P(n {relation} 2) <= 0.5")
    study, counts = Study([0, 1], 10, objective="y", constraints=str(limit)), pd.DataFrame({"n": [1, 2, 2, 3, 3, 3, 3]})
    study.add(0, counts.assign(y=1.0).to_dict("records"))
    assert study.result().constraint_means[limit.output][0] == len(counts.query(f"n {relation} 2")) / 7


def test_an_output_that_is_itself_called_a_chance_is_meant(tmp_path):
    def simulate(design, rng):
        return {"y": rng.normal(design), "P(late > 0)": 0.25 * design + rng.uniform(0, 0.01)}

    result = select(simulate, [1, 2], 20, path=tmp_path / "run.db", objective="y", constraints="P(late > 0) <= 0.4")
    frame = pd.DataFrame(result.runs())[["design", "y", "P(late > 0)"]]
    table = aeajax.advise(frame, design_column="design", value_column="y", constraints="P(late > 0) <= 0.4").result
    assert (result.best, table.best, result._assessment.certifier.laws[1].is_declared) == (1, "1", False)


def test_a_file_of_format_4_keeps_its_declarations(tmp_path):
    """It has 40 runs of `queue`, with known costs, bounds on the wait and the limit CHANCE."""
    path = shutil.copy(FIXTURES / "study-format-4.db", tmp_path)
    options = {"known": "cost", "bounds": {"wait": (0, 9)}, "constraints": CHANCE}
    resumed, fresh = (
        select(queue, SERVERS, 400, path=path, **OPTIONS),
        select(queue, SERVERS, 400, **OPTIONS, **options),
    )
    assert (resumed.best, resumed.certified, version(path)) == (4, True, 4)
    assert resumed.records() == fresh.records()
    with Study(SERVERS, 400, path, **OPTIONS) as study, pytest.raises(InputError, match="outside the bounds 0 to 9"):
        study.add(2, {"cost": 20, "wait": 10})


def test_a_table_takes_the_same_declarations(cli, tmp_path):
    study = select(queue, SERVERS, 400, known="cost", constraints=CHANCE, **OPTIONS)
    frame = pd.DataFrame(study.runs())[["design", "run", "cost", "wait"]]
    frame.assign(wait=[f"{wait} min" for wait in frame["wait"]]).to_csv(path := tmp_path / "runs.csv", index=False)
    call = "next", path, "--minimize", "--design-column", "design", "--value-column", "cost", "--tolerance", 1
    call += "--constraint", CHANCE.replace("4", "4 min")
    assert 'say so with --known "cost"' in cli(*call)[1]
    found = json.loads(cli(*call, "--known", "cost", "--bounds-of", "wait=0:600", "--json")[1])
    assert (found["best"], found["certified"]) == ("4", True)
    assert_allclose([design["probability_feasible"] for design in found["designs"]], study.probability_feasible)
    for flags, message in (
        (("--known", "wait"), "declared as known"),
        (("--known", "cots"), "Did you mean 'cost'"),
        (("--bounds-of", "wait=0:60"), "outside the bounds"),
        (("--bounds-of", "wait 0 60"), "as in wait=0:480"),
        (("--bounds-of", "wait=0:10min"), "durations are in seconds"),
    ):
        status, _, error = cli(*call, *flags)
        assert (status, message in error) == (2, True), error


def test_bounds_make_a_limit_safe_from_an_unseen_event():
    """With a chance of 0.02, 40 makes a mean of 0.8. It is unseen in 148 runs once in 20 studies."""

    def simulate(design, rng):
        return {"cost": design, "loss": rng.uniform(0, 0.1)}

    options = {"known": "cost", "constraints": "loss <= 0.8"} | OPTIONS
    trusting, bounded = (select(simulate, [0, 1], 2000, bounds=own, **options) for own in (None, {"loss": (0, 40)}))
    assert (trusting.certified, bounded.certified) == (True, True)
    assert trusting.counts[0] < 30 < 148 < bounded.counts[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("all-zero", {"minimize": True}),
        ("rare-limit", {"minimize": True, "objective": "cost"}),
    ],
)
def test_a_certificate_that_release_1_2_gave_for_runs_that_were_all_0_is_withdrawn(tmp_path, name, options):
    with Study([0, 1], 200, shutil.copy(FIXTURES / f"unearned/{name}.db", tmp_path), **options) as study:
        result = study.result()
        assert (result.certified, np.isinf(result.gap) or name == "rare-limit") == (False, True)
        assert "an earlier release" in result.warnings[0]
        study.tell(study.ask(), 100.0 if name == "all-zero" else {"cost": 0.0, "loss": 100.0})
        assert not study.result().certified  # the run that refutes it does not bring it back


def test_jumps_do_not_hide_the_skewness_that_withdraws_a_certificate_of_release_1_2(tmp_path):
    """The leader's loss is 0 where the other design's jumps by 40, and its wait is lognormal."""
    path = shutil.copy(FIXTURES / "unearned/jumps-and-skew.db", tmp_path)
    with Study([0, 1], 1000, path, minimize=True, objective="cost", seed=10) as study:
        assert not (result := study.result()).certified
    assert "an earlier release" in result.warnings[0]


def test_an_output_on_which_a_certificate_does_not_rest_gets_no_warning():
    """The cheaper design breaks the limit, so the undeclared fixed cost decides nothing."""
    result = select(queue, [2, 6], 400, constraints="wait <= 4", **OPTIONS)
    assert (result.best, result.certified, result.warnings) == (6, True, [])


@pytest.mark.parametrize(
    ("flawed", "reason"),
    [(np.sort, "in order of their values"), (lambda waits: waits[:, :1] + 0 * waits, "same value in all its runs")],
)
def test_the_runs_behind_a_chance_are_checked_as_they_came(flawed, reason):
    rng, options = np.random.default_rng(0), OPTIONS | {"constraints": CHANCE}
    costs, waits = rng.normal([[0], [9]], 1, (2, 80)), rng.uniform(size=(2, 80))
    sound, other = (holding(vectors(cost=costs, wait=own), **options).result() for own in (waits, flawed(waits)))
    assert (sound.certified, other.certified) == (True, False)
    assert "in the output 'wait', " in other.warnings[0]
    assert reason in other.warnings[0]


def test_a_chance_of_1_is_never_likely_without_a_slack():
    result = select(queue, [6, 12], 20, known="cost", constraints="P(wait <= 5) >= 1", **OPTIONS)
    assert (result.probability_feasible.tolist(), result.warnings) == ([0, 0], [])
    assert repr(result).startswith("No clear answer yet.")


@pytest.mark.parametrize("limits", [["area <= 9"], ["area <= 9", "wait <= 9"]])
def test_following_the_advice_to_declare_outputs_ends_in_a_certificate(limits):
    def simulate(servers, rng):
        return queue(servers, rng) | {"area": 2 * servers}

    def result(known):
        study = Study(SERVERS, 400, known=known, constraints=limits, **OPTIONS)
        while trial := study.ask():
            study.tell(trial, simulate(trial.design, np.random.default_rng(trial.seed)))
        return study.result()

    advised = json.loads(re.search(r"known=(\[.*?\])", repr(result(["cost"])))[1])
    assert (advised, result(advised).certified) == (["cost", "area"], True)


def test_a_chance_on_an_output_that_seldom_varies_needs_only_bounds():
    runs = vectors(cost=np.c_[[1.0, 2]] + np.zeros(80), wait=np.c_[[10.0, 0]] + np.zeros(80))
    options = OPTIONS | {"known": "cost", "constraints": "P(wait > 0) <= 0.1"}
    assert 'give bounds for "wait"' in holding(runs, **options).result().warnings[0]
    assert holding(runs, bounds={"wait": (0, 10)}, **options).result().certified


def test_of_designs_with_equal_costs_the_surest_is_certified():
    """The other lies on its limit, where no number of runs would do."""
    for means in [4.99, 1], [1, 4.99]:
        waits = np.random.default_rng(0).normal(size=(2, 40))
        runs = vectors(cost=0 * waits, wait=waits - waits.mean(1, keepdims=True) + np.c_[means])
        result = holding(runs, known="cost", constraints="wait <= 5", **OPTIONS).result()
        assert (result.best, result.certified) == (np.argmin(means), True)
    limit = aeajax.Constraint([5.0, 5, 5, 1, 9], aeajax.Gaussian(1.0), at_most=5)
    problem = aeajax.Problem([1.0, 1, 1, 1, 0], None, minimize=True, constraints=[limit])
    found = aeajax.compare(problem, "default", 150, 128, tolerance=0, checkpoints=1)["default"]
    assert found.certified[-1] == 1


def test_a_resume_does_not_lower_the_confidence_in_silence(tmp_path):
    options = OPTIONS | {"path": tmp_path / "run.db"}
    Study(SERVERS, 400, confidence=0.999, **options).close()
    with pytest.warns(UserWarning, match=r"had a confidence of 0\.999, and now has 0\.95") as caught:
        Study(SERVERS, 400, **options).close()
    assert caught[0].filename == __file__
    Study(SERVERS, 400, **options).close()
