"""Gains over a baseline, and tolerances in percent."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError
from tests.evidence.test_certifier import PAIRED, margin, plain_noise
from tests.selection.simulators import holding, normal


@pytest.mark.parametrize("level", [50, -50])
@pytest.mark.parametrize("sign", [1, -1])
def test_gains_are_the_literal_ones(sign, level):
    """There are two claims for each design: the ends of its difference, or for the baseline, those of its mean."""
    runs = plain_noise(3) + level + sign * np.c_[[0, 5, -0.1]]
    result = holding(runs, baseline=0, minimize=sign < 0, **PAIRED).result()
    leads = sign * (runs[1:] - runs[0])
    ends = np.array([[-margin(lead, 6), margin(-lead, 6)] for lead in leads])
    assert_allclose([result.gains, result.percent_gains], [[0, 5, -0.1], [0, 10, -0.2]], atol=1e-9)
    assert_allclose(result.gain_intervals[1:], ends, rtol=1e-3)
    radius = margin(runs[0] - level, 6)
    widest = 100 * ends / (50 + radius * np.array([[1, -1], [-1, -1]]))
    assert_allclose(result.percent_gain_intervals[1:], widest, rtol=3e-3)
    assert (result.beats_baseline, "1 is shown to beat the baseline 0" in str(result)) == (True, True)
    assert result.records()[1]["percent_gain_low"] == result.percent_gain_intervals[1, 0]


def test_a_small_lead_is_not_shown_and_a_mean_near_0_has_no_percent():
    result = holding(plain_noise(2) + np.c_[[0.01, 0.1]], baseline=0).result()
    assert (result.beats_baseline, "not shown to beat" in str(result)) == (False, True)
    assert np.isnan([result.percent_gains[1], *result.percent_gain_intervals[1]]).all()


def test_a_gain_goes_by_the_shared_cases_if_the_others_are_unlike_them():
    rng, sizes = np.random.default_rng(0), np.tile([30, 10, 10, 10], 100)
    rows = [("old", f"q{case}", size * rng.normal(1, 0.01)) for case, size in enumerate(sizes)]
    rows += [("new", f"q{case}", 29.4 * rng.normal(1, 0.01)) for case in range(0, 400, 4)]
    frame, roles = pd.DataFrame(rows, columns=["design", "question", "value"]), {"run_column": "question"}
    result = aeajax.advise(frame, minimize=True, baseline="old", **roles).result
    old, new = frame.pivot(index="question", columns="design", values="value").dropna().mean()[["old", "new"]]
    assert result.best == "new"
    assert_allclose([result.gains[1], result.percent_gains[1]], [old - new, 100 * (1 - new / old)])


def test_a_percentage_is_of_the_shared_rounds_if_the_machine_has_slowed():
    study, rng = (
        aeajax.Study([2.0, 1.8], 200, minimize=True, policy="shuffled", baseline=2.0, **PAIRED),
        np.random.default_rng(0),
    )
    for slowness, new in ((1, [1.0]), (1.5, [0.5])):
        while trial := study.ask():
            study.tell(trial, slowness * trial.design * rng.normal(1, 0.01))
        result = study.result()
        study.extend(90)
        study.add_designs(new)
    assert result.percent_gain_intervals[2, 0] < result.percent_gains[2] == pytest.approx(50, abs=0.5)


def test_a_percentage_waits_for_the_sign_of_a_noisy_mean():
    assert aeajax.select(normal, [0.1, 0.3, 0.5], 150, tolerance="10%").counts.sum() == 150


def test_a_poor_baseline_keeps_getting_runs():
    assert aeajax.select(normal, [0, 9, 9.1], 300, baseline=0).counts[0] == 30


@pytest.mark.parametrize("level", [50, -50])
def test_a_percentage_is_of_a_bound_on_the_leaders_mean(level):
    """Half of the error goes to the differences."""
    runs = plain_noise(3) + level + np.c_[[0, -0.1, -9]]
    least = 100 * margin(runs[0] - runs[1], 2 * 2) / 50
    results = [holding(runs, tolerance=f"{least * factor:.6f}%", **PAIRED).result() for factor in (1.005, 1.03)]
    assert [result.certified for result in results] == [False, True]
    assert least / 2 < results[1].tolerance < 1.03 * least / 2


@pytest.mark.parametrize(("means", "message"), [([0, -0.01], "may be 0"), ([9, 8.99, -9], "others' below")])
def test_a_percentage_of_a_mean_with_no_sign_is_refused(means, message):
    study = holding(plain_noise(len(means), 100) + np.c_[means], tolerance="0.1%")
    with pytest.raises(InputError, match=message):
        study.ask()
    assert not study.result().certified


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": "3"}, "percentage"),
        ({"tolerance": "150%"}, "below 100"),
        ({"tolerance": "3%", "bounds": (-1, 1)}, "sign"),
        ({"tolerance": "3%", "objective": ["x", "y"]}, "front"),
        ({"baseline": 0, "objective": ["x", "y"]}, "baseline"),
        ({"baseline": 7}, "baseline"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        aeajax.Study([0, 1], 40, **options)


def test_many_means_near_0_do_not_seem_to_differ_in_sign_by_chance():
    runs = np.random.default_rng(0).normal(0.05, 1, (200, 10))
    runs[:2] += 10
    assert (runs.mean(1) < -3 * runs.std(1, ddof=1) / 10**0.5).any()
    assert holding(runs, tolerance="0.001%").ask() is not None


def test_one_run_of_a_baseline_gives_no_percentage():
    result = holding([[0.07], [10.0, 11.0]], baseline=0).result()
    assert (result.gains[1], np.isnan(result.percent_gains[1])) == (pytest.approx(10.43), True)
