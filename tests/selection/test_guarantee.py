"""Certificates, and studies with common random numbers."""

import json
import math
import shutil

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import InputError, Study, select
from experiments import guarantee
from experiments.promise.__main__ import measure
from experiments.promise.cases import crossed
from tests.selection.simulators import holding, normal
from tests.support import ALPHA, FIXTURES, PROBLEMS, assert_frequencies


def shared_noise(mean, rng):
    return mean + rng.normal() + 0.2 * rng.normal(size=11)[round(10 * mean)]


@pytest.mark.parametrize("minimize", [False, True])
def test_a_study_stops_with_its_certificate(minimize):
    result = select(normal, [0.0, 0.5, 1.0, 1.5], 10_000, minimize, tolerance=0.3, confidence=0.99)
    assert (result.certified, result.stopped_early, result.best) == (True, True, 0 if minimize else 1.5)
    assert 0 <= result.gap <= 0.3
    assert result.counts.sum() < 1000
    assert result.shortlist[0] == result.best
    assert "Proved with 99% confidence" in repr(result)
    assert "Certified within 0.3 of the best." in repr(result)
    assert result.gap == pytest.approx((-result.intervals if minimize else result.intervals).max())


def test_the_gap_is_the_margin_at_which_the_certificate_begins():
    columns = np.random.default_rng(0).normal([[0.3], [0.2], [-2]], 1, (3, 40))
    result = holding(columns).result()
    assert (result.certified, result.shortlist, result.confidence) == (False, [1, 0], 0.95)
    assert holding(columns, tolerance=result.gap * 1.0001).ask() is None
    assert holding(columns, tolerance=result.gap * 0.9999).ask() is not None
    assert holding(columns, tolerance=0, confidence=0.999).result().gap > result.gap
    assert_allclose(result.intervals.mean(1), result.differences, atol=1e-7)


@pytest.mark.slow
def test_the_forecast_of_runs_is_about_right():
    ratios = []
    for seed in range(15):
        early = select(normal, [0.0, 0.2, 0.5], 450, seed=seed, policy="equal", tolerance=0.02)
        if not early.certified:
            whole = select(normal, [0.0, 0.2, 0.5], 10**5, seed=seed, tolerance=0.02).counts.sum()
            ratios.append((450 + early.runs_needed) / whole)
    assert len(ratios) > 5
    assert 0.5 < np.median(ratios) < 2


@pytest.mark.slow
def test_the_promise_holds_when_misleading_runs_end_first():
    case = guarantee.STUDIES["sound, with 8 workers and misleading runs first"]
    false = np.sum([guarantee.one_study(case, seed)[1:4] for seed in range(100)], axis=0)
    assert stats.binomtest(int(false.max()), 100, 0.05, alternative="greater").pvalue > ALPHA


@pytest.mark.heavy
@pytest.mark.parametrize(
    "cell",
    [
        ("best", "normal", True, 4),
        ("best", "a chance", False, 4),
        ("best 2", "Poisson counts", False, 4),
        ("within a limit", "normal", False, 4),
        ("within a limit", "a chance", True, 4),
    ],
    ids=str,
)
def test_the_promise_holds_for_normal_and_declared_runs(cell):
    false, certified, _ = measure(crossed(*cell), 1024)
    assert certified > 0.99
    assert stats.binomtest(round(1024 * false), 1024, 0.05, alternative="greater").pvalue > ALPHA


def test_runs_are_evidence_in_the_order_of_their_numbers():
    study = Study([0, 1], 200, policy="equal", tolerance=0.1)
    first, *rest = study.ask(100)
    for trial in reversed(rest):
        study.tell(trial, normal(10 * trial.index, np.random.default_rng(trial.seed)))
    assert (study.result().certified, study.result().gap) == (False, math.inf)
    study.tell(first, 0.0)
    assert study.result().certified


@pytest.mark.parametrize("common", [False, True])
def test_a_failed_run_keeps_the_pairs_in_step(common):
    study = Study([0.0, 0.1], 3000, tolerance=0, common_random_numbers=common)
    while trial := study.ask():
        if trial.index == 0 and trial.run % 3 == 1:
            study.fail(trial)
        else:
            study.tell(trial, (shared_noise if common else normal)(5 * trial.design, np.random.default_rng(trial.seed)))
    assert (study.result().certified, study.result().best) == (True, 0.1)
    assert study.result().counts.sum() < (60 if common else 1000)


def test_a_certificate_outlasts_late_runs_and_reopening(tmp_path):
    study = Study([0.0, 2.0], 500, tmp_path / "run.db", tolerance=0.5)
    queue = study.ask(6)
    while trial := study.ask():
        queue.append(trial)
        trial = queue.pop(0)
        study.tell(trial, normal(trial.design, np.random.default_rng(trial.seed)))
    for trial in queue:
        study.tell(trial, 1e6 * (1 - trial.design))
    again = Study([0.0, 2.0], 500, tmp_path / "run.db")
    assert (again.ask(), again.result().best, again.result().certified, again.result().gap) == (None, 2.0, True, 0.5)
    again.add(0.0, 1.0)
    assert not again.result().certified


@pytest.mark.parametrize("options", [{"tolerance": 0.5}, {"common_random_numbers": True}])
def test_reopening_after_every_run_changes_nothing(tmp_path, options):
    for _ in range(40):
        with Study([0.0, 0.1, 0.2], 40, tmp_path / "run.db", **options) as study:
            trial = study.ask()
            study.tell(trial, shared_noise(trial.design, np.random.default_rng(trial.seed)))
    assert study.result().records() == select(shared_noise, [0.0, 0.1, 0.2], 40, **options).records()


def test_a_fixed_budget_study_can_go_on_to_a_certificate(tmp_path):
    select(normal, [0.0, 0.5, 1.0], 30, path=tmp_path / "run.db")
    result = select(normal, [0.0, 0.5, 1.0], 5000, path=tmp_path / "run.db", tolerance=0.2)
    assert result.certified
    assert result.counts[2] == result.counts[:2].max()  # the leader is kept level, which serves the test
    with pytest.raises(InputError, match="leave out stop_at"):
        Study([0.0, 0.5, 1.0], 5000, tmp_path / "run.db", stop_at=0.9)


def test_a_stored_study_keeps_its_rule(tmp_path):
    path = shutil.copy(FIXTURES / "study-format-1.db", tmp_path)
    assert Study([0.0, 0.3, 0.5], 30, path)._planner.allocator.policy.name == "aea-robust"
    options = {"path": tmp_path / "named.db", "common_random_numbers": True}
    select(shared_noise, [0.0, 0.1], 20, policy="ts", **options)
    resumed = select(shared_noise, [0.0, 0.1], 50, **options)
    assert_array_equal(
        resumed.counts, select(shared_noise, [0.0, 0.1], 50, policy="ts", common_random_numbers=True).counts
    )


@pytest.mark.parametrize("common", [False, True])
def test_constant_and_identical_designs(common):
    options = {"common_random_numbers": common}
    with pytest.warns(RuntimeWarning, match="same value in all its runs"):
        apart = select(lambda value, rng: value, [2.0, 3.0, 3.0], 500, tolerance=0.1, **options)
    assert (apart.certified, apart.gap, apart.stopped_early, apart.counts.max()) == (False, math.inf, True, 60)
    with pytest.warns(RuntimeWarning, match="same value in all its runs"):
        tied = select(lambda value, rng: value, [3.0, 3.0], 90, tolerance=0, **options)
    assert (tied.certified, tied.counts.sum()) == (False, 90)
    noisy = select(lambda _, rng: rng.random() < 0.5, ["a", "b"], 300, tolerance=0, **options)
    assert (noisy.certified, noisy.counts.sum()) == (False, 300)


def test_noise_that_cancels_exactly_is_certified_after_a_wait():
    with pytest.warns(RuntimeWarning, match="same amount in every run"):
        result = select(normal, [0.0, 1.0], 500, tolerance=0.1, common_random_numbers=True)
    assert (result.certified, result.gap, result.counts.tolist()) == (True, 0, [60, 60])


def test_runs_that_are_all_zero_do_not_certify_a_rare_event_away():
    """With a chance of 0.02, n runs without an event have probability 0.98^n, which is 0.05 at n = 148."""
    declared, unknown = (
        select(lambda design, rng: 0, [0, 1], 1000, tolerance=0.02, family=f) for f in (aeajax.Bernoulli(), None)
    )
    assert 148 < declared.counts.min() < 450
    assert (declared.certified, unknown.certified, unknown.counts.sum()) == (True, False, 1000)
    assert "has been 0 in every run, which is also what a rare event looks like" in repr(unknown)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95, "tolerance": 1}, "strictly between 0 and 1"),
        ({"confidence": 0, "tolerance": 1}, "strictly between 0 and 1"),
        ({"tolerance": -1}, "tolerance is -1"),
        ({"tolerance": math.nan}, "tolerance is nan"),
        ({"confidence": 0.9}, "needs a tolerance"),
        ({"tolerance": 1, "stop_at": 0.9}, "stop_at and tolerance"),
        ({"bounds": 1}, r"as in \(0, 1\)"),
        ({"bounds": (1, 0)}, "the first must be the smaller"),
        ({"bounds": (0, math.inf)}, "the upper bound"),
        ({"tolerance": 1, "policy": "kn"}, "baseline"),
    ],
)
def test_bad_goals_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Study([0, 1], 100, **options)


def test_the_paired_leader_need_not_have_the_best_mean():
    noise = np.random.default_rng(0).normal(size=(3, 40)) * [[1], [0.01], [0.01]]
    noise[0, :8] += 3
    columns = [noise[0] + noise[1] + 0.2, (noise[0] + noise[2])[:8]]
    paired, named = (holding(columns, common_random_numbers=True, policy=p).result() for p in ("default", "aea"))
    assert (paired.best, named.best, holding(columns).result().best) == (0, 1, 1)
    assert paired.differences[1] == pytest.approx(-0.2, abs=0.03)
    assert_allclose([paired.probability_best, named.probability_best], [[1, 0], [1, 0]], atol=1e-3)
    assert "paired differences favour 0" in named.warnings[0]


@pytest.mark.parametrize("minimize", [False, True])
def test_paired_probability_best_is_the_multivariate_t(minimize):
    rng = np.random.default_rng(4)
    table = rng.normal(size=(4, 12)).cumsum(0) * 0.3 + 5 * rng.normal(size=12)
    chances = holding(table, common_random_numbers=True, minimize=minimize).result().probability_best
    draws = stats.multivariate_t(table.mean(1), np.cov(table) / 12, df=11).rvs(20_000, random_state=rng)
    assert_frequencies(((-1 if minimize else 1) * draws).argmax(1), chances + 1e-9)
    two = holding(table[:2], common_random_numbers=True).result().probability_best
    assert two[0] == pytest.approx(stats.ttest_rel(*table[:2], alternative="less").pvalue, abs=2e-3)


@pytest.mark.parametrize("options", [{}, {"tolerance": 0.4}])
@pytest.mark.slow
def test_a_paired_study_makes_the_choices_of_compare(x64, options):
    problem, key, noise = PROBLEMS["gaussian"], jax.random.key(5), {"correlation": 0.7}
    path = aeajax.replicate(problem, "equal:n0=1", key, 1600, checkpoints=range(4, 1601, 4), **noise)
    table = np.diff(np.asarray(path.counts * path.means), axis=0, prepend=0)
    study = Study(range(4), 400, common_random_numbers=True, **options)
    while trial := study.ask():
        study.tell(trial, table[trial.run, trial.index])
    theirs = aeajax.replicate(problem, "default", key, 400, hide_variances=True, **noise, **options)
    assert_array_equal(study.result().counts, theirs.counts[-1])
    assert (study.result().best, study.result().stopped_early) == (theirs.selected[-1], bool(options))


def test_next_pairs_by_seed_and_certifies(cli, tmp_path):
    rng = np.random.default_rng(0)
    seeds, noise = rng.integers(10**6, size=30), 10 * rng.normal(size=30)
    rows = [f"a,{seeds[k]},{noise[k] + rng.normal(1, 0.3)}" for k in range(30)]
    rows += [f"b,{seeds[k]},{noise[k] + rng.normal(0, 0.3)}" for k in np.argsort(-noise)[:12]]
    (path := tmp_path / "runs.csv").write_text("\n".join(["design,seed,value", *rows]))
    plain, paired = (
        json.loads(cli("next", path, "--add", 9, "--tolerance", 0.1, "--json", *flags)[1])
        for flags in ([], ["--paired"])
    )
    assert (paired["best"], paired["certified"], paired["shortlist"]) == ("a", True, ["a"])
    assert (plain["best"], plain["certified"]) == ("b", False)
    assert [sum(design["add"] for design in found["designs"]) for found in (plain, paired)] == [9, 0]
    path.write_text("design,value\na,1\na,2\nb,3\nb,5\n")
    status, _, error = cli("next", path, "--add", 1, "--paired")
    assert (status, "replication numbers or seeds" in error) == (2, True)
