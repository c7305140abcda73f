"""Certificates on output that is skewed, bounded, drifting or copied; and what the report then says."""

import itertools
import json
import math
import shutil

import numpy as np
import pytest
from scipy import signal, stats

import aeajax
from aeajax import InputError, Study, select
from aeajax.evidence.assumptions import Course, Fault, first_fault
from experiments import guarantee
from experiments.promise import cases
from experiments.promise.__main__ import measure
from tests.selection.simulators import holding, normal, vectors
from tests.support import ALPHA, FIXTURES

APART = np.array([[6.0], [0.0], [0.0]])


def at_most(hits, trials, rate):
    return stats.binomtest(int(hits), trials, rate, alternative="greater").pvalue > ALPHA


FAULTS = {
    "drift with time": lambda noise: noise + 0.05 * np.arange(60),
    "resemble those before": lambda noise: signal.lfilter([1], [1, -0.6], noise),
    "in order of their values": np.sort,
    "copies of earlier": lambda noise: np.tile(noise[:, :20], 3),
    "copies of earlier ones": lambda noise: np.tile(noise[:, :5], 12),
    "same value in all": lambda noise: 0 * noise + 0.5,
}


@pytest.mark.parametrize("reason", FAULTS)
def test_a_visible_fault_denies_everything_and_is_named(reason):
    noise = np.random.default_rng(0).normal(size=(3, 60))
    assert holding(APART + noise, tolerance=3).result().certified
    study = holding(APART + FAULTS[reason](noise), tolerance=3)
    assert study.ask() is None
    result = study.result()
    assert (result.certified, result.gap, len(result.shortlist)) == (False, math.inf, 3)
    assert repr(result).splitlines()[1].startswith("Not certified, and nothing is guaranteed")
    assert repr(result).count(reason) == result.warnings[0].count(reason) == 1


def test_overdispersed_counts_are_denied():
    rng, options = np.random.default_rng(0), {"family": aeajax.Poisson(), "tolerance": 3}
    wide = holding(rng.negative_binomial(2, 0.3, (2, 100)), **options).result()
    assert (wide.certified, "Poisson" in wide.warnings[0]) == (False, True)
    assert holding(rng.poisson(5, (2, 100)), **options).result().certified


@pytest.mark.slow
@pytest.mark.parametrize(
    "law", [lambda rng, n: rng.lognormal(size=n), lambda rng, n: rng.poisson(2, n), lambda rng, n: rng.random(n) < 0.02]
)
def test_sound_runs_of_any_law_are_rarely_faulted(law):
    rng = np.random.default_rng(0)
    studies = ([Course(1.0 * law(rng, n)) for n in rng.integers(3, 150, 4)] for _ in range(1500))
    assert at_most(sum(first_fault(courses) is not None for courses in studies), 1500, 0.006)  # 1.7% would be seen


@pytest.mark.parametrize(("declared", "in_step"), [(True, False), (True, True), (False, False)])
def test_shared_noise_is_not_counted_once_for_each_design(declared, in_step):
    rng, faults = np.random.default_rng(0), 0
    for _ in range(1000):
        runs = rng.normal(size=(size := rng.integers(4 if declared else 8, 40))) + 0.1 * rng.normal(size=(6, size))
        tested = list(map(Course, runs[0] - runs)) if in_step else None
        faults += first_fault(list(map(Course, runs)), declared, tested) is not None
    assert at_most(faults, 1000, 0.006)


def test_a_drift_is_seen_across_designs_and_after_reopening(tmp_path, cli):
    clock, options = itertools.count(), {"path": tmp_path / "run.db", "tolerance": 0.3}
    with pytest.warns(RuntimeWarning, match="drift with time.*shuffled"):
        result = select(lambda mean, rng: rng.normal(mean + 0.05 * next(clock)), [0.5, 0.0, 0.0], 3000, **options)
    assert (result.certified, result.stopped_early) == (False, True)
    assert cli("show", tmp_path / "run.db")[1].startswith(repr(result))


@pytest.mark.slow
def test_drift_gives_no_false_certificates_and_shuffled_rounds_give_true_ones():
    drifting, rounds = (
        np.sum([guarantee.one_study(guarantee.STUDIES[case], seed) for seed in range(20)], axis=0)
        for case in ("drift of +0.1", "drift of +0.1, in shuffled rounds")
    )
    assert at_most(drifting[1], 20, 0.05)  # with no check, most are false
    assert at_most(rounds[1], 20, 0.05)
    assert at_most(rounds[4], 20, 0.01)


def test_shuffled_runs_every_design_once_a_round_in_any_order():
    rounds = np.reshape([trial.index for trial in holding(np.eye(3, 5), policy="shuffled").ask(15)], (5, 3))
    assert (np.sort(rounds) == [0, 1, 2]).all()
    assert len(np.unique(rounds, axis=0)) > 2


@pytest.mark.heavy
@pytest.mark.parametrize("question", ["best", "within a limit"])
def test_the_default_test_resists_skew(question):
    """The plain t mixture is wrong in a fifth or more of these studies."""
    false, certified, _ = measure(cases.crossed(question, "lognormal, σ = 1.5", False, 4), 768)
    assert certified > 0.99
    assert at_most(round(768 * false), 768, 0.08)


@pytest.mark.heavy
def test_bounds_hold_for_an_event_of_one_percent():
    false, certified, _ = measure(cases.crossed("within a limit", "the same, with bounds", False, 4), 256)
    assert certified > 0.99
    assert at_most(round(256 * false), 256, 0.05)


def test_only_skew_that_is_large_for_the_runs_is_warned_of():
    rng = np.random.default_rng(0)
    assert not holding(rng.exponential(size=(4, 200))).result().warnings
    columns = rng.normal(size=(2, 30))
    columns[1, 7] -= 25
    assert "one or two extreme runs" in holding(columns).result().warnings[0]


def test_bounds_are_checked_stored_and_can_be_added_later(tmp_path):
    def beta(a, rng):
        return rng.beta(a, 5)

    options = {"designs": [0.5, 3.0], "budget": 2000, "path": tmp_path / "run.db"}
    first = select(beta, tolerance=0.05, **options)
    with pytest.raises(InputError, match=r"gave .* outside the bounds 0 to 0\.1"):
        Study(bounds=(0, 0.1), **options)
    bounded = select(beta, bounds=(0, 1), **options)
    assert (bounded.certified, bounded.counts.sum() > first.counts.sum()) == (True, True)
    with Study(**options) as study, pytest.raises(InputError, match=r"gave 1\.5, outside the bounds 0 to 1"):
        study.add(0.5, 1.5)
    with pytest.raises(InputError, match="outside the bounds"):
        select(normal, [0.0, 1.0], 50, bounds=(0, 1), on_error="skip")


@pytest.mark.slow
def test_compare_checks_bounds():
    problem = aeajax.Problem([0.0, 1.0], aeajax.Gaussian(1.0))
    with pytest.raises(InputError, match="give a tolerance too"):
        aeajax.compare(problem, "default", 50, 10, bounds=(-9, 9))
    with pytest.raises(InputError, match="range or bounds"):
        aeajax.compare(problem, "default", 50, 10, bounds=(0, 1), tolerance=0.1)


def test_a_folder_of_format_3_is_extended(tmp_path):
    call = {"problem": aeajax.Problem([0.0, 1.0], aeajax.Gaussian(1.0)), "policies": "default", "budget": 400}
    call |= {"tolerance": 1.0, "bounds": (-9, 9), "checkpoints": 2, "replications": 40}
    folder = shutil.copytree(FIXTURES / "results-format-3", tmp_path / "folder")
    assert json.loads((folder / "settings.json").read_text())["aeajax_format"] == 3
    extended, fresh = (aeajax.compare(**call, out=out)["default"] for out in (folder, None))
    assert extended.mean_runs.tolist() == fresh.mean_runs.tolist()


def test_independent_runs_all_count():
    """The leader's first runs, which are all that pairs would use, are poor."""
    rng = np.random.default_rng(0)
    leader, other = rng.normal(1.5, 1, 400), rng.normal(0, 1, 20)
    leader[:20] -= 0.8
    assert holding([leader, other]).result().shortlist == [0]
    assert holding([leader, other], common_random_numbers=True).result().shortlist == [0, 1]


def test_lucky_first_runs_that_fall_back_are_no_drift():
    """Release 1.2 denied every such study."""
    assert not any(guarantee.is_denied(300, None, seed) for seed in range(2))


def test_a_drift_in_a_limited_output_is_named():
    noise, options = np.random.default_rng(0).normal(size=(2, 3, 60)), {"objective": "y", "constraints": "g <= 9"}
    sound, drifting = (
        holding(vectors(y=APART + noise[0], g=noise[1] + slope * np.arange(60)), **options).result()
        for slope in (0, 0.05)
    )
    assert (sound.certified, drifting.certified) == (True, False)
    assert "in the output 'g', the runs drift" in drifting.warnings[0]


def test_a_task_on_which_all_score_the_most_makes_no_copies():
    scores = np.random.default_rng(0).uniform(0.5, 0.9, (3, 40))
    scores[:, 10:20] = 1
    assert first_fault(list(map(Course, scores)), common=True) is not Fault.COPIED
