"""Durations, costs, and the ways in which a call stops before the budget does."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError, Study
from aeajax.selection.running import stops
from tests.selection.simulators import normal

MEANS = [0.0, 0.5, 1.0]


@pytest.fixture
def ticking(monkeypatch):
    """A simulator each of whose runs takes a second on the clock of the stops, and that clock."""
    clock = type("Clock", (), {"now": 0.0, "monotonic": lambda self: self.now})()
    monkeypatch.setattr(stops, "time", clock)

    def simulate(design, rng):
        clock.now += 1
        return normal(design, rng)

    return simulate, clock


def test_a_study_that_the_clock_stops_resumes_to_the_same_end(ticking, tmp_path):
    first = aeajax.select(ticking[0], MEANS, 40, path=tmp_path / "s.db", max_seconds=16.5)
    assert (first.counts.sum(), first.stopped_early) == (17, True)
    assert "Stopped by the clock, with 23 of 40 runs left" in str(first)
    rest = aeajax.select(ticking[0], MEANS, 40, path=tmp_path / "s.db", max_seconds=23)
    assert (rest.runs(), rest.stopped_early) == (aeajax.select(normal, MEANS, 40).runs(), False)


def test_the_clock_waits_for_a_first_result(ticking):
    assert aeajax.select(ticking[0], MEANS, 40, top=2, max_seconds=0.5).counts.sum() == 2


def test_runs_under_way_are_finished_and_timed(tmp_path):
    def slow(design, rng):
        time.sleep(0.02)
        return normal(design, rng)

    result = aeajax.select(slow, MEANS, 10**6, path=tmp_path / "s.db", max_seconds=0.3, workers=3)
    with Study.open(tmp_path / "s.db") as study:
        assert (study.pending, study.result().runs(seconds=True)) == ([], result.runs(seconds=True))
    assert min(run["seconds"] for run in result.runs(seconds=True)) >= 0.02


def test_a_callback_sees_the_result_and_may_stop():
    seen = []

    def callback(result):
        seen.append(result.counts.sum())
        return seen[-1] >= 30

    result = aeajax.select(normal, MEANS, 100, callback=callback, callback_every=10)
    assert (seen, result.counts.sum(), "by the callback" in str(result)) == ([10, 20, 30], 30, True)
    assert aeajax.select(normal, MEANS, 20, callback=lambda result: result.best).counts.sum() == 20


@pytest.mark.parametrize(("takes", "calls"), [(0.01, [100]), (1.0, range(5, 8))])
def test_a_callback_is_called_as_often_as_is_cheap(ticking, takes, calls):
    (simulate, clock), seen = ticking, []

    def callback(result):
        seen.append(result.counts.sum())
        clock.now += takes

    aeajax.select(simulate, MEANS, 100, callback=callback)
    assert (len(seen) in calls, seen[-1]) == (True, 100)


def test_an_error_of_the_callback_loses_no_run():
    with pytest.raises(ZeroDivisionError) as caught:
        aeajax.select(normal, MEANS, 40, callback=lambda _: 1 / 0, callback_every=7)
    assert caught.value.study.result().counts.sum() == 7


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["default", "aea-robust"])
@pytest.mark.parametrize("is_learnt", [False, True])
def test_two_designs_are_run_in_inverse_proportion_to_the_roots_of_their_costs(policy, is_learnt):
    """That minimises the variance of their difference at a given cost. A run's own time goes with its value."""
    study = Study([0, 1], 600, policy=policy, costs="seconds" if is_learnt else [1, 9])
    while trial := study.ask():
        noise = (-1) ** trial.run
        study.tell(trial, 0.1 * trial.index + noise, seconds=(1 + 8 * trial.index) * (1 + 0.9 * noise))
    assert_allclose(study.result().counts, [450, 150], atol=6)
    assert_allclose(study.result().mean_seconds, [1, 9], rtol=0.01)


def test_max_cost_counts_all_calls(tmp_path):
    options = {"path": tmp_path / "s.db", "costs": [1, 2, 10]}
    for cap in (100, 150):
        result = aeajax.select(normal, MEANS, 500, max_cost=cap, **options)
        assert cap <= (spent := np.dot(result.counts, options["costs"])) < cap + 10
        assert f"The runs cost {spent} in all" in str(result)


def test_failed_runs_count_towards_max_cost():
    def fails_by_half(design, rng):
        return rng.choice([np.nan, normal(design, rng)])

    result = aeajax.select(fails_by_half, MEANS, 500, costs=[10] * 3, max_cost=300, on_error="skip")
    assert result.counts.sum() + result.failures.sum() == 30 > result.counts.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_seconds": 0}, "above 0"),
        ({"max_seconds": "1h"}, "max_seconds"),
        ({"max_cost": 5}, "needs costs"),
        ({"costs": [1, 2]}, "each of the 3 designs"),
        ({"costs": [1, 0, 2]}, "positive"),
        ({"costs": "minutes"}, 'or say "seconds"'),
        ({"costs": [1, 2, 3], "policy": "ocba"}, "costs"),
        ({"callback": 3}, "function"),
        ({"callback_every": 3}, "give one"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        aeajax.select(normal, MEANS, 40, **options)


def test_learnt_costs_need_each_run_to_be_timed():
    study = Study(MEANS, 40, costs="seconds")
    with pytest.raises(InputError, match="seconds="):
        study.tell(study.ask(), 1.0)
    assert len(study.pending) == 1
