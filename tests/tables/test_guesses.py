"""Where a column could have two roles and the answer depends on which, the reader asks or says what it took."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError
from tests.tables.support import found_in


def grid(**axes):
    """Every combination of the axes, with standard normal noise beside it."""
    frame = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    return frame, np.random.default_rng(0).normal(size=len(frame))


def test_a_limit_on_a_parameter_is_not_taken_for_one_on_its_mean():
    frame, noise = grid(model="AB", threads=[2, 4, 16], turn=range(30))
    frame["score"] = (frame["model"] == "B") + np.log2(frame["threads"]) + noise / 10
    frame, limit = frame.drop(columns="turn").sample(frac=1, random_state=0), {"constraints": "threads <= 4"}
    with pytest.raises(InputError, match=r"may be a parameter(.|\n)*design_column=\['model', 'threads'\]"):
        aeajax.advise(frame, **limit)
    apart = aeajax.advise(frame, design_column=["model", "threads"], known="threads", **limit)
    assert (apart.parameters[apart.result.best_index], apart.notes) == ({"model": "B", "threads": "4"}, [])
    for table, options in (frame, {"design_column": "model"}), (frame[3:], {}):
        assert "if it is a parameter" in aeajax.advise(table, **options, **limit).notes[0]


def test_a_limit_on_successes_is_not_asked_about_where_they_happen_to_be_even():
    frame, noise = grid(design="AB", run=range(1, 7))
    frame = frame.assign(score=noise, ok=[1, 0, 0, 1, 1, 0, 0, 1, 0, 0, 1, 1])
    assert aeajax.advise(frame, constraints="ok >= 0.4").result.feasible.all()


def test_a_limited_output_that_all_designs_share_is_no_parameter():
    frame, noise = grid(design="AB", seed=range(8))
    advice = aeajax.advise(frame.assign(arrivals=np.tile(noise[:8], 2), score=noise), constraints="arrivals <= 9")
    assert (advice.result.feasible.all(), advice.notes) == (True, [])


@pytest.mark.parametrize("name", ["time", "t"])
def test_a_measured_time_is_no_step_but_a_clock_is(name):
    frame, noise = grid(solver=["fast", "slow"], task=list("abcdefgh"), turn=range(3))
    options = {"design_column": "solver", "run_column": "task", "per_run": "mean"}
    timed = frame.drop(columns="turn").assign(**{name: 5 + noise, "memory": noise[::-1]})
    with pytest.raises(InputError, match=f"it could be '{name}' or 'memory'"):
        aeajax.advise(timed, **options)
    for clock in (frame["turn"] + abs(noise) / 10, 2 - frame["turn"], 1.5 - frame["turn"] / 2):
        assert (
            f"value 'memory'; run 'task'; step '{name}'"
            in aeajax.advise(timed.assign(**{name: clock}), **options).reading
        )


def launches():
    """Two builds that are alike, though their launches are not."""
    frame, noise = grid(build=["old", "new"], launch=[1, 2, 3], iteration=range(1, 31))
    return frame.assign(ms=np.repeat([101, 96, 104, 94, 103, 97], 30) + noise)


TIMED = {"design_column": "build", "value_column": "ms"}


@pytest.mark.parametrize("name", ["launch", "fork", "start"])
def test_launches_that_are_read_as_the_steps_of_an_iteration_limit_the_answer(name):
    frame = launches().rename(columns={"launch": name})
    counted = aeajax.advise(frame, per_run="mean", **TIMED)
    assert counted.result.counts.tolist() == [30, 30]
    assert f"these cases only: the table's 3 values of '{name}'" in repr(counted)
    result = aeajax.advise(frame, per_run="mean", run_column=name, **TIMED).result
    assert (result.counts.tolist(), result.certified) == ([3, 3], False)


def test_the_last_launch_is_not_taken_for_the_last_step():
    with pytest.raises(InputError, match="may name cases or launches"):
        aeajax.advise(launches(), per_run="last", **TIMED)


def test_an_outer_loop_that_is_read_as_steps_gets_a_note():
    frame = launches().rename(columns={"launch": "size", "iteration": "rep"})
    assert (
        "'size' was read as the steps"
        in found_in(frame, design_column=["build"], value_column="ms", per_run="mean").notes[0]
    )
    assert not aeajax.advise(frame.sort_values(["build", "rep"]), per_run="mean", **TIMED).notes


def test_iterations_of_a_file_for_each_launch_limit_the_answer():
    files = [part.drop(columns="launch") for _, part in launches().groupby("launch")]
    by_file = aeajax.advise(files, per_run="mean", run_column="file", **TIMED)
    assert_allclose(
        by_file.result.standard_errors,
        launches().groupby(["build", "launch"], sort=False)["ms"].mean().unstack().sem(axis=1),
    )
    assert not by_file.notes
    by_row = aeajax.advise(files, per_run="mean", **TIMED)
    assert by_row.result.counts.tolist() == [90, 90]
    assert by_row.notes[0] == "--per-run changes nothing, as every run has one row"
    assert "these cases only: the table's 3 values of 'file'" in repr(by_row)
    assert "about these launches only" in aeajax.advise(files, **TIMED).notes[0]


SCORED = {"design_column": "model", "value_column": "score", "run_column": "task"}


def tasks(**more):
    frame, noise = grid(model="AB", task=[f"t{number:02}" for number in range(40)], **more)
    return frame.assign(score=(frame["model"] == "B") + noise / 10, wait=2 + noise[::-1] / 10)


def test_the_report_says_when_a_limit_is_tested_on_some_cases_only():
    for frame, is_said in (tasks()[:-15], True), (tasks(), False):
        above = repr(aeajax.advise(frame, constraints="wait <= 5", **SCORED)).partition("\ndesign ")[0]
        assert ("own cases, and 'B' has only 25 of 40" in above) == is_said


def test_cases_in_order_of_a_limited_output_get_a_remedy_that_works():
    frame = tasks().assign(wait=lambda own: own["wait"] + own.index % 40 / 10)
    assert "shuffle that order" in aeajax.advise(frame, constraints="wait <= 20", **SCORED).result.warnings[0]
    assert aeajax.advise(frame.sample(frac=1, random_state=0), constraints="wait <= 20", **SCORED).result.certified


def test_rows_that_count_in_a_mean_are_not_said_to_be_skipped():
    frame = tasks(rep=[1, 2, 3])
    frame.loc[[0, 3, 6, 7, 8, 9], "score"], frame.loc[9, "wait"] = np.nan, np.nan  # all of one task, and all of one row
    advice = aeajax.advise(frame, constraints="wait <= 5", per_run="mean", skip_missing=True, **SCORED)
    assert "4 rows skipped" in advice.reading
    assert "2 rows lack a value, but their other values count" in advice.notes[0]


def test_repeats_that_a_remark_tells_apart_are_asked_about():
    frame, options = tasks(host="xy", step=[0, 1]), SCORED | {"per_run": "last"}
    with pytest.raises(InputError, match=r"they differ in 'host'(.|\n)*ignore_column=\['host'\]"):
        aeajax.advise(frame, **options)
    means = aeajax.advise(frame, ignore_column="host", **options).result.means
    assert_allclose(means, frame[frame["step"] == 1].groupby("model")["score"].mean())


def test_errors_say_when_a_value_is_a_mean_or_a_percentage():
    with pytest.raises(InputError, match=r"as the mean of a run's rows, design 'A' gave 0\.5"):
        aeajax.advise(tasks(rep=[0, 1]).assign(score=[0, 1] * 80), family=aeajax.Bernoulli(), per_run="mean", **SCORED)
    with pytest.raises(InputError, match=r"'7\.25%' is a percentage"):
        aeajax.advise(tasks().assign(wait="7.25%"), constraints="wait <= 5", **SCORED)


def curves():
    """b starts lower than a and ends higher. Each row has the seconds that it took, of which the first are the most."""
    frame, noise = grid(model="ab", seed=range(6), iteration=range(5))
    slopes = np.where(frame["model"] == "b", 3, 1)
    return frame.assign(
        time=10 + 8 * (frame["iteration"] == 0) + noise, acc=slopes * (frame["iteration"] - 2) + noise / 9
    )


LAST = {"design_column": "model", "run_column": "seed", "value_column": "acc", "per_run": "last"}
ENDS = curves().groupby(["model", "seed"]).last().groupby("model").mean()


def test_the_slowest_step_is_not_taken_for_the_last():
    for frame in curves(), curves().drop(columns="iteration"), curves().sample(frac=1, random_state=0):
        with pytest.raises(InputError, match="'time' goes up and down within a run"):
            aeajax.advise(frame, **LAST)
    for options in {"ignore_column": "time"}, {"step_column": "iteration"}, {"constraints": "time <= 99"}:
        assert_allclose(aeajax.advise(curves(), **LAST, **options).result.means, ENDS["acc"])


@pytest.mark.parametrize("limits", [[], ["time <= 99"]])
def test_a_clock_orders_the_steps_whether_it_is_limited_or_not(limits):
    frame = curves().assign(time=curves().groupby(["model", "seed"])["time"].cumsum()).drop(columns="iteration")
    for rows, is_noted in (frame, False), (frame[::-1], True), (frame.sample(frac=1, random_state=0), True):
        advice = aeajax.advise(rows, constraints=limits, **LAST)
        assert_allclose(np.sort(advice.result.means), ENDS["acc"])
        assert any("largest 'time', not the last in the table" in note for note in advice.notes) == is_noted


@pytest.mark.parametrize("common", [False, True])
def test_a_studys_own_runs_are_read_without_ranking_their_seeds(common):
    options = {"minimize": True, "constraints": "wait <= 5", "known": "cost"}

    def simulate(servers, rng):
        return {"cost": 100 * servers, "wait": rng.normal(22 / servers)}

    study = aeajax.select(simulate, [3, 5, 7], 60, objective="cost", common_random_numbers=common, **options)
    advice = aeajax.advise(pd.DataFrame(study.runs()), paired=common, **options)
    assert ("value 'cost'" in advice.reading, advice.result.best, study.best) == (True, "5", 5)


def test_the_least_of_a_parameter_within_a_limit():
    frame, noise = grid(servers=[2, 3, 4], rule=["fifo", "prio"], turn=range(20))
    frame["wait"] = np.where(frame["rule"] == "fifo", 12, 17) / frame["servers"] + noise / 5
    frame, options = (
        frame.drop(columns="turn").sample(frac=1, random_state=0),
        {"constraints": "wait <= 5", "minimize": True},
    )
    with pytest.raises(InputError, match=r"design_column=\['rule', 'servers'\], value_column='servers'"):
        aeajax.advise(frame, **options)
    advice = aeajax.advise(frame, design_column=["rule", "servers"], value_column="servers", known="servers", **options)
    assert (advice.parameters[advice.result.best_index], advice.result.certified) == (
        {"servers": "3", "rule": "fifo"},
        True,
    )


def test_a_fixed_cost_is_not_passed_over_for_another_output():
    frame, noise = grid(design="abc", rep=range(1, 6))
    frame = frame.assign(cost=np.repeat([1, 2, 3], 5), wait=noise, busy=noise[::-1])
    with pytest.raises(InputError, match="it could be 'busy' or 'cost'"):
        aeajax.advise(frame, constraints="wait <= 5")
    notes = aeajax.advise(frame.rename(columns={"cost": "desks"}), constraints="wait <= 5").notes
    assert notes == ["column 'busy' was ranked; for 'desks', give --value-column"]
