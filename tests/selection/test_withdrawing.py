"""Taking a told result back."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aeajax import InputError, Study
from tests.support import FIXTURES

DESIGNS = [0.0, 0.3, 0.5]


def value_of(trial):
    return np.random.default_rng(trial.seed).normal(trial.design) + np.sin(trial.number) / 3


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("still_pending", [None, 1])  # an earlier run of the same design
def test_the_evidence_is_that_of_a_run_that_failed(common, still_pending):
    results = []
    for withdraws in (True, False):
        study = Study(DESIGNS, 30, common_random_numbers=common)
        trials = study.ask(30)
        for trial in trials:
            if trial.number == 7:
                study.tell(trial, 1e9) if withdraws else study.fail(trial)
            elif trial.number != still_pending:
                study.tell(trial, value_of(trial))
        if withdraws:
            assert study.result().means[1] > 1e7
            study.withdraw(trials[7])
        if still_pending:
            study.tell(still_pending, 0.1)
        results.append(study.result())
        assert (study.remaining, study.ask().run) == (1, 10)
    for name in ("counts", "means", "standard_errors", "intervals", "probability_best"):
        assert_allclose(*(getattr(result, name) for result in results), rtol=1e-12)
    assert (results[0].runs(), results[0].failures.sum()) == (results[1].runs(), 0)
    assert "1 result was withdrawn: trial 7 of design 0.3 (1e+09)" in repr(results[0])


def test_a_certificate_is_examined_afresh_and_the_file_remembers(tmp_path, cli):
    study, wrong = Study([0.0, 0.1], 400, tmp_path / "run.db", tolerance=0.5), []
    while trial := study.ask():
        study.tell(trial, value_of(trial) + 100 * (trial.index == 0))
        wrong += [trial.number] * (trial.index == 0)
    assert (study.result().certified, study.result().best) == (True, 0.0)
    for number in wrong:
        study.withdraw(number)
    again = Study([0.0, 0.1], 400, tmp_path / "run.db")
    assert (again.result().certified, again.result().counts[0], again.ask().index) == (False, 0, 0)
    assert f"{len(wrong)} results were withdrawn" in cli("show", tmp_path / "run.db")[1]
    with contextlib.closing(sqlite3.connect(tmp_path / "run.db")) as file:
        assert file.execute("SELECT count(*) FROM events WHERE value > 50").fetchone() == (len(wrong),)


def test_only_a_told_trial_can_be_withdrawn():
    study = Study(DESIGNS, 30)
    told, pending, failed = study.ask(3)
    study.tell(told, 1.0)
    study.fail(failed)
    for trial, message in [
        (pending, "has no result yet"),
        (failed, "failed"),
        (9, "not one that this study"),
        (Study(DESIGNS, 30, seed=1).ask(), "not one that this study"),
    ]:
        with pytest.raises(InputError, match=message):
            study.withdraw(trial)
    study.withdraw(told)
    with pytest.raises(InputError, match=r"trial 0 of design 0\.0 was withdrawn"):
        study.withdraw(told)


def test_a_file_of_format_3_opens_whole(tmp_path):
    """It has 15 told runs (design + number/10), of which trial 4 was withdrawn."""
    result = Study(DESIGNS, 30, shutil.copy(FIXTURES / "study-format-3.db", tmp_path)).result()
    assert_array_equal(result.counts, [5, 4, 5])
    assert "trial 4 of design 0.3 (0.7)" in result.warnings[0]
