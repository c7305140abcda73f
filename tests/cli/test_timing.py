"""`aeajax run` on commands that are timed."""

import csv
import json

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


@pytest.mark.slow
def test_a_command_is_timed_in_rounds_after_a_warm_up(cli, tmp_path):
    files = "--runs", tmp_path / "runs.csv", "--report", tmp_path / "page.html"
    status, out, _ = cli("run", planned(tmp_path), *files)
    assert (status, "Best design: pause=0.001" in out, "times as fast as pause=0.1 (" in out) == (0, True, True)
    order = (tmp_path / "order").read_text().split()
    assert (len(order), len({tuple(order[n : n + 2]) for n in range(2, 22, 2)})) == (22, 2)
    runs = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert all(float(run["pause"]) < float(run["value"]) for run in runs)
    assert "times as fast" in (tmp_path / "page.html").read_text()
    quick, slow = json.loads(cli("show", tmp_path / "study.db", "--json")[1])["designs"]
    assert slow["ratio_low"] < slow["ratio"] == pytest.approx(slow["mean"] / quick["mean"])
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
    study = aeajax.Study([1, 2], 80, minimize=True, policy="shuffled", common_random_numbers=True)
    study._journal.change(lambda _: [Event("timed")])
    rng = np.random.default_rng(0)
    for trial in iter(study.ask, None):
        study.tell(trial, trial.design * rng.normal(1, 0.02) * (slowed[trial.index] if trial.run >= 20 else 1))
    assert study.result().certified == is_certified
