"""`aeajax run` on commands that are timed."""

import csv
import json
import re

import numpy as np
import pytest

import aeajax
from aeajax.selection.state.events import Event

PLAN = """
command = ["sh", "-c", "echo {pause} >> order; echo no number; sleep {pause}"]
measure = "seconds"
budget = 20
grid.pause = [0.001, 0.1]
"""


def planned(folder, old="", new=""):
    (folder / "study.toml").write_text(PLAN.replace(old, new))
    return folder / "study.toml"


def timed(budget, seconds):
    """The result of timing two commands whose runs take these seconds, give or take 2%."""
    study = aeajax.Study([1, 2], budget, minimize=True, policy="shuffled", common_random_numbers=True)
    study._journal.change(lambda _: [Event("timed")])
    rng = np.random.default_rng(0)
    for trial in iter(study.ask, None):
        study.tell(trial, seconds(trial) * rng.normal(1, 0.02))
    return study.result()


@pytest.mark.slow
def test_a_command_is_timed_in_rounds_after_a_warm_up(cli, tmp_path):
    """This uses the real clock, so it asks only for what holds however long a run stalls."""
    files = "--runs", tmp_path / "runs.csv", "--report", tmp_path / "page.html"
    status, out, _ = cli("run", planned(tmp_path), *files)
    assert (status, "times as fast as pause=" in out) == (0, True), out
    order = (tmp_path / "order").read_text().split()
    assert (len(order), len({tuple(order[n : n + 2]) for n in range(2, 22, 2)})) == (22, 2)
    runs = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert all(float(run["pause"]) < float(run["value"]) for run in runs)
    assert "times as fast" in (tmp_path / "page.html").read_text()
    designs = json.loads(cli("show", tmp_path / "study.db", "--json")[1])["designs"]
    means = np.array([design["mean"] for design in designs])
    assert [design["ratio"] for design in designs] == pytest.approx(means / means.min())
    assert "study of times" in cli("run", planned(tmp_path, 'measure = "seconds"', "minimize = true"))[2]


@pytest.mark.parametrize(
    ("setting", "message"),
    [("minimize = false", "implies minimize"), ('policy = "aea"', "implies policy"), ('objective = "x"', "remove obj")],
)
def test_what_is_at_odds_with_timing_is_refused(setting, message, cli, tmp_path):
    status, _, error = cli("run", planned(tmp_path, "budget", f"{setting}\nbudget"))
    assert (status, message in error, (tmp_path / "study.db").exists()) == (2, True, False)


@pytest.mark.parametrize(("slowed", "is_certified"), [((1.3, 1.3), True), ((1.0, 1.3), False)])
def test_times_may_drift_if_their_ratio_does_not(slowed, is_certified):
    result = timed(80, lambda trial: trial.design * (slowed[trial.index] if trial.run >= 20 else 1))
    assert result.certified == is_certified


def test_steady_times_give_an_interval_around_their_ratio():
    result = timed(80, lambda trial: trial.design)
    slow = result.records()[1]
    assert 1.5 < slow["ratio_low"] < 2 < slow["ratio_high"] < 2.5
    assert re.search(r"1 is \S+ times as fast as 2 \(1\.\d+ to 2\.\d+\)", str(result))


def test_one_stalled_run_costs_the_ratio_only_its_interval():
    result = timed(20, lambda trial: 30 if trial.index else 1 + 20 * (trial.run == 4))
    assert result.records()[1]["ratio"] == pytest.approx(result.means[1] / result.means[0])
    assert "times as fast as 2 (no interval yet)" in str(result)
