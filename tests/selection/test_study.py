import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import Bernoulli, Exponential, Gaussian, InputError, Poisson, Study, select
from aeajax.policies.names import RULES
from aeajax.policies.rule import Need
from tests.selection.simulators import normal
from tests.support import ALPHA, PROBLEMS, assert_frequencies, with_slow

IN_STUDIES = [name for name, rule in RULES.items() if Need.EVERY_RUN not in rule.needs]


def tell_all(study, trials):
    for trial in trials:
        study.tell(trial, normal(trial.design, np.random.default_rng(trial.seed)))


@pytest.mark.parametrize("shift", [-12, 1e9])
def test_shifted_means_behave_alike(shift):
    plain, shifted = (select(normal, [s, s + 1, s + 2], 120) for s in (0, shift))
    assert_array_equal(shifted.counts, plain.counts)
    assert_allclose(shifted.standard_errors, plain.standard_errors, rtol=1e-5)
    assert shifted.best == shift + 2


def test_minimizing_is_maximizing_the_negative():
    low, high = (
        select(normal, [0, 0.3, 1], 100, minimize=True),
        select(lambda m, rng: -normal(m, rng), [0, 0.3, 1], 100),
    )
    assert_array_equal(low.counts, high.counts)
    assert_array_equal(low.means, -high.means)
    assert_allclose(low.probability_best, high.probability_best, atol=1e-9)


def test_two_designs_and_their_summary():
    result = select(normal, [0.0, 1.0], 100)
    assert result.best == 1.0
    assert_allclose(result.means, [values.mean() for values in result.observations])
    assert_allclose(result.standard_errors, [stats.sem(values) for values in result.observations])
    assert "Best design: 1.0 (largest mean after 100 runs)" in repr(result)


@pytest.mark.parametrize("constant", [0.0, 0.45, 0.7])
def test_a_constant_design_neither_captures_nor_loses_the_budget(constant):
    designs = [(0.3, 1), (constant, 0), (0.5, 1)]
    counts = np.array([select(lambda d, rng: rng.normal(*d), designs, 300, seed=seed).counts for seed in range(10)])
    assert counts[:, 1].max() < 100
    assert counts[:, [0, 2]].mean(0).min() > 30


@pytest.mark.parametrize("policy", with_slow(IN_STUDIES, *set(IN_STUDIES) - {"aea-margin"}))
@pytest.mark.parametrize("values", [[0.1, 0.3, 0.2], [0.0, 0.0, 0.0], [2.0, 2.0, 1.0]])
@pytest.mark.filterwarnings("ignore:every design gave the same value")
def test_all_constant_designs(values, policy):
    result = select(lambda value, rng: value, values, 60, policy=policy)
    assert result.best == max(values)
    assert_array_equal(result.means, values)
    assert_array_equal(result.standard_errors, 0)
    assert_allclose(result.probability_best.sum(), 1)


@pytest.mark.parametrize("family", [Gaussian(), Bernoulli()])
def test_a_rare_event_design_that_starts_with_zeros_is_sampled_later(family):
    study = Study(["a", "b", "c"], 600, family=family)
    while trial := study.ask():
        chance = 0 if trial.index == 0 and trial.run < 5 else [0.2, 0.1, 0.1][trial.index]
        study.tell(trial, np.random.default_rng(trial.seed).random() < chance)
    assert study.result().counts[0] > 50


@pytest.mark.slow
def test_identical_designs_win_equally_often():
    winners = [select(lambda p, rng: rng.random() < p, [0.05] * 4, 60, seed=seed).best_index for seed in range(600)]
    assert_frequencies(winners, [1, 1, 1, 1])


def test_batches_out_of_order_spend_exactly_the_budget():
    study, sizes = Study([0, 0.5, 1], 103), []
    while batch := study.ask(10):
        sizes.append(len(batch))
        tell_all(study, reversed(batch))
    assert sizes == [10] * 10 + [3]
    assert (study.result().counts.sum(), study.ask(), study.pending) == (103, None, [])


def test_pending_runs_count_towards_the_allocation():
    study = Study([0, 0.1, -50], 300)
    tell_all(study, study.ask(15))
    counts = np.bincount([trial.index for trial in study.ask(200)], minlength=3)
    assert counts[:2].min() > 40 > counts[2]


def test_failing_adding_and_extending():
    study = Study([0, 1], 10)
    study.add(1, np.arange(7.0))
    first = study.ask(10)
    assert [trial.index for trial in first[:7]] == [0] * 7
    study.fail(first[0])
    study.extend(2)
    more = study.ask(5)
    tell_all(study, first[1:] + more)
    assert len(more) == 3
    assert len({trial.seed for trial in first + more}) == 13
    assert study.result().counts.sum() == 19


def test_seeds_depend_on_seed_design_and_run_alone():
    def seeds(**options):
        study = Study([0, 0.5, 1], 60, **options)
        tell_all(study, first := study.ask(15))
        return {(trial.index, trial.run): trial.seed for trial in first + study.ask(45)}

    plain, equal, common = seeds(), seeds(policy="equal"), seeds(common_random_numbers=True)
    assert all(plain[key] == equal[key] for key in plain.keys() & equal.keys())
    assert len(set(plain.values()) | set(seeds(seed=1).values())) == 120
    assert all(common[design, 3] == common[0, 3] != common[design, 4] for design in range(3))


@pytest.mark.parametrize(("policy", "hidden"), [("aea-margin", True), ("aea-robust", True), ("ocba", False)])
def test_a_study_makes_the_choices_of_compare(x64, policy, hidden):
    problem, key = PROBLEMS["gaussian"], jax.random.key(5)
    path = aeajax.replicate(problem, "equal:n0=1", key, 400, checkpoints=range(4, 401, 4))
    table = np.diff(np.asarray(path.counts * path.means), axis=0, prepend=0)
    study = Study(range(4), 110, policy=policy, family=Gaussian() if hidden else problem.family)
    while trial := study.ask():
        study.tell(trial, table[trial.run, trial.index])
    assert_array_equal(
        study.result().counts, aeajax.replicate(problem, policy, key, 110, hide_variances=hidden).counts[-1]
    )


@pytest.mark.parametrize(
    ("family", "value"),
    [(None, v) for v in (np.nan, np.inf, None, "1.5", [1.0, 2.0], 1j, 10**400)]
    + [(Bernoulli(), 0.5), (Bernoulli(), 2), (Poisson(), -1), (Exponential(), -0.1)],
)
def test_a_bad_value_names_the_design_and_changes_nothing(family, value):
    study = Study(["fast", "slow"], 10, family=family)
    trial = study.ask()
    with pytest.raises(InputError, match="design 'fast' gave"):
        study.tell(trial, value)
    with pytest.raises(InputError, match="design 'slow' gave"):
        study.add("slow", [1, value])
    assert study.pending == [trial]
    study.tell(trial, 1)
    with pytest.raises(InputError, match="design 'fast' was already told"):
        study.tell(trial, 1)
    assert_array_equal(study.result().counts, [1, 0])


def test_a_trial_of_another_study_is_refused():
    ours, theirs = (Study([0, 1], 10, seed=seed) for seed in (0, 1))
    ours.ask()
    with pytest.raises(InputError, match="not one that this study asked for"):
        ours.tell(theirs.ask(), 1.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 14}, "below the 15 initial runs"),
        ({"designs": [1]}, "at least 2"),
        ({"designs": {1, 2, 3}}, "fixed order"),
        ({"designs": 3}, "range"),
        ({"policy": "aea:n0=1"}, "at least 2"),
        ({"policy": "aea:floor=0.5"}, "floor"),
        ({"stop_at": 95}, "probability"),
    ],
)
def test_bad_settings_are_refused_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        select(lambda design, rng: pytest.fail("ran"), **{"designs": [0, 1, 2], "budget": 50} | options)


@pytest.mark.parametrize("workers", [1, 3])
def test_finished_runs_survive_the_simulators_error(workers):
    finished, lock = [], threading.Lock()

    def simulate(design, rng):
        with lock:
            if len(finished) == 20:
                raise OSError("licence server down")
            finished.append(design)
        return rng.normal(design)

    with pytest.raises(OSError, match="licence server down") as caught:
        select(simulate, [0, 1, 2], 100, workers=workers)
    assert_array_equal(caught.value.study.result().counts, np.bincount(finished))
    assert "of design" in caught.value.__notes__[0]


def test_a_slow_run_does_not_idle_the_other_workers():
    calls, lock, rest_done = [], threading.Lock(), threading.Event()

    def simulate(design, rng):
        with lock:
            calls.append(design)
            position = len(calls)
        if position == 60:
            rest_done.set()
        assert position != 20 or rest_done.wait(60)
        return rng.normal(design)

    assert select(simulate, [0, 1, 2], 60, workers=2).counts.sum() == 60


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        result = select(normal, [0, 5], 30, executor=pool)
    assert (result.best, result.counts.sum()) == (5, 30)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_dask_client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=2, threads_per_worker=1, **local) as client:
        result = select(lambda mean, rng: rng.normal(mean), [0, 5], 30, executor=client)
    assert (result.best, result.counts.sum()) == (5, 30)


def test_stopping_early():
    result = select(normal, [0, 0.5, 1.5], 5000, stop_at=0.99)
    assert result.stopped_early
    assert result.counts.sum() < 500
    assert result.probability_best[result.best_index] >= 0.99


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("name", ["unknown", *PROBLEMS])
def test_probability_best_matches_posterior_sampling(name, minimize):
    rng, counts = np.random.default_rng(1), np.array([4, 30, 9, 300])
    study = Study(range(4), 20, minimize=minimize, family=PROBLEMS[name].family if name in PROBLEMS else None)
    draw = {"bernoulli": lambda n: rng.random(n) < 0.4, "poisson": lambda n: rng.poisson(2, n)}.get(
        name, lambda n: rng.exponential(1, n)
    )
    for design, count in enumerate(counts):
        study.add(design, draw(count))
    result = study.result()
    totals = counts * result.means
    law = {
        "unknown": lambda: stats.t(counts - 1, result.means, result.standard_errors),
        "gaussian": lambda: stats.norm(result.means, np.sqrt(PROBLEMS[name].family.variance / counts)),
        "exponential": lambda: stats.invgamma(counts, scale=totals),
        "bernoulli": lambda: stats.beta(1 + totals, 1 + counts - totals),
        "poisson": lambda: stats.gamma(1 + totals, scale=1 / (1 + counts)),
    }[name]()
    winners = ((-1 if minimize else 1) * law.rvs((200_000, 4), random_state=rng)).argmax(1)
    assert_frequencies(winners, result.probability_best)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("name", "rivals"), [("G1", ["equal"]), ("G2", ["ocba"]), ("G3", ["equal", "ocba"]), ("G4", ["equal"])]
)
def test_with_variances_hidden_the_default_beats_its_rivals(name, rivals):
    _, problem, budget = aeajax.instance(name)
    replications = {"G2": 1000, "G4": 128}.get(name, 10_000)
    result = aeajax.compare(problem, ["default", *rivals], budget, replications, hide_variances=True)
    assert max(result.p_values("default").values()) < ALPHA
