"""Shuffled rounds, in which only runs of the same round are partners."""

import shutil

import numpy as np
import pandas as pd
import pytest

import aeajax
from aeajax import Study, select
from tests.support import FIXTURES

TIMES = {"A": 1.0, "B": 1.3, "C": 1.1}
ROUNDS = {"minimize": True, "policy": "shuffled", "common_random_numbers": True}


def machine(saved, noise, order=None):
    """A simulator of the designs' times, on a machine that saves this much of each."""

    def run(design, rng):
        if order is not None:
            order.append(design)
        return noise.normal(TIMES[design] - saved, 0.03)

    return run


def test_a_design_that_joins_on_a_quicker_machine_runs_beside_the_others(tmp_path):
    noise, order, options = np.random.default_rng(0), [], ROUNDS | {"path": tmp_path / "run.db"}
    select(machine(0, noise), list("AB"), 61, **options)
    result = select(machine(0.2, noise, order), list("ABC"), 121, **options)
    assert (np.sort(np.reshape(order, (20, 3))) == list("ABC")).all()
    assert (result.best, result.certified, result.means.argmin()) == ("A", True, 2)
    assert "means are over different rounds" in result.warnings[0]
    runs = pd.DataFrame(result.runs())
    assert (runs[61:].groupby("seed")["design"].nunique() == 3).all()
    assert result.records() == Study(list("ABC"), 121, **options).result().records()
    table = aeajax.advise(runs[["design", "run", "value"]], minimize=True, paired=True).result
    assert (table.best, table.certified) == ("A", True)


def test_a_pause_within_a_round_is_named_as_a_cause_of_jumps(tmp_path):
    noise, options = np.random.default_rng(0), ROUNDS | {"path": tmp_path / "run.db"}
    select(machine(0, noise), list("AB"), 41, **options)
    result = select(machine(2, noise), list("AB"), 100, **options)
    assert (result.best, result.certified) == ("A", False)
    assert "A pause within a round" in repr(result)


def test_a_failed_run_is_not_made_up_for():
    study, made = Study(list("ABC"), 90, **ROUNDS), []
    while trial := study.ask():
        made.append(trial)
        if trial.design == "B" and trial.run % 4 == 1:
            study.fail(trial)
        else:
            study.tell(
                trial, TIMES[trial.design] - 0.02 * trial.run + np.random.default_rng(trial.number).normal(0, 0.03)
            )
    assert [trial.run for trial in made] == [number // 3 for number in range(len(made))]
    assert study.result().differences == pytest.approx([0, 0.3, 0.1], abs=0.03)


def test_added_runs_are_no_partners_of_runs_that_were_asked_for():
    study, noise = Study(list("AC"), 40, **ROUNDS), np.random.default_rng(0)
    study.add("C", noise.normal(0.5, 0.01, 30))
    while trial := study.ask():
        study.tell(trial, machine(0, noise)(trial.design, None))
    assert (study.result().best, study.result().counts.tolist()) == ("A", [20, 50])


def test_a_certificate_that_release_1_2_gave_across_rounds_is_withdrawn(tmp_path):
    """A and B had 30 runs. Then C had 30, on a machine that was a fifth quicker, and was certified."""
    options = ROUNDS | {"path": shutil.copy(FIXTURES / "unearned/late-design.db", tmp_path)}
    stored = Study(list("ABC"), 90, **options).result()
    assert (stored.certified, repr(stored).startswith("No clear answer yet.")) == (False, True)
    assert "no round has both the leader and" in stored.warnings[0]
    resumed = select(machine(0.2, np.random.default_rng(0)), list("ABC"), 150, **options)
    assert (resumed.best, resumed.certified) == ("A", True)
