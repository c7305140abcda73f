"""Decisions in batches."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import Gaussian, InputError, Problem, Study, compare, replicate
from aeajax._numerics import axis, special
from aeajax._random import variates
from aeajax._random.streams import Stream
from aeajax.policies.names import ALL_RULES
from aeajax.policies.rule import Need
from tests.support import ALPHA, MIXED, PROBLEMS, assert_binomial, assert_frequencies, with_heavy, with_slow

GAUSSIAN, SHARES = PROBLEMS["gaussian"], np.array([0.4, 0.3, 0.2, 0.1])
STATIC = aeajax.tracking_policy("static", lambda problem, p, t: jnp.asarray(SHARES, p.dtype))


def streams(count):
    return Stream.of(jax.random.split(jax.random.key(1), count))


def test_binomial_variates(x64):
    cases = np.array([(0, 0.3), (1, 0.3), (19, 0.5), (20, 0.5), (45, 0.77), (400, 0.01), (10**5, 0.4)])
    n, p = (jnp.broadcast_to(column[:, None], (len(cases), 20_000)) for column in cases.T)
    draws = np.asarray(jax.jit(variates.binomial)(streams(20_000), n, p))
    assert not draws[0].any()
    for (trials, chance), own in zip(cases[1:], draws[1:], strict=True):
        assert_frequencies(own, stats.binom.pmf(np.arange(trials + 1), trials, chance))


@pytest.mark.parametrize("name", PROBLEMS)
def test_sums_have_the_law_of_their_runs(x64, name):
    problem, size, rng = PROBLEMS[name], 10_000, np.random.default_rng(0)
    family, means = jax.tree.map(lambda leaf: leaf[:, None], (problem.family, problem.means))
    runs, has_squares = np.array([1.0, 2.0, 7.0, 60.0]), name in ("gaussian", "bernoulli")
    arguments = streams(size), *jnp.broadcast_arrays(means, runs[:, None] * np.ones((1, size)))
    totals, squares = jax.jit(lambda *a: family.sample_sum(*a, has_squares))(*arguments)
    for i, (n, mean) in enumerate(zip(runs.astype(int), problem.means, strict=True)):
        draws = {
            "gaussian": lambda n=n, mean=mean, i=i: rng.normal(mean, problem.family.variance[i] ** 0.5, (n, size)),
            "exponential": lambda n=n, mean=mean: rng.exponential(mean, (n, size)),
            "bernoulli": lambda n=n, mean=mean: 1.0 * (rng.random((n, size)) < mean),
            "poisson": lambda n=n, mean=mean: rng.poisson(mean, (n, size)),
        }[name]()
        pairs = [(totals[i], draws.sum(0)), (squares[i], n * draws.var(0))][: 1 + has_squares]
        assert all(stats.ks_2samp(*np.round(pair, 9), method="asymp").pvalue > ALPHA for pair in np.array(pairs))


@pytest.mark.parametrize("designs", [3, 12, 13, 200])
def test_running_totals(designs):
    values = np.random.default_rng(0).integers(9, size=(designs, 5)).astype("float32")
    assert_array_equal(axis.running_totals(jnp.asarray(values)), values.cumsum(0))


def test_the_vectorised_exponential(x64):
    x = -np.r_[0, np.geomspace(1e-20, 699, 5000)]
    assert_allclose(special.exp(jnp.asarray(x)), np.exp(x), rtol=1e-15)
    assert_array_equal(special.exp(jnp.array([-np.inf, -800, np.nan])), [0, 0, np.nan])


def test_a_batch_of_one_is_the_path_without_batches():
    key = jax.random.key(0)
    for batch in (1, "1"):
        assert_array_equal(
            replicate(GAUSSIAN, "aea", key, 90, batch=batch).means, replicate(GAUSSIAN, "aea", key, 90).means
        )


CASES = {
    "robust": (GAUSSIAN, "aea-robust", {"batch": "30%", "hide_variances": True}),
    "default": (Problem(GAUSSIAN.means, GAUSSIAN.family, top=2), "default", {"batch": "30%"}),
    "pending": (PROBLEMS["bernoulli"], "bold", {"batch": 17}),
    "exponential": (PROBLEMS["exponential"], "aea:floor=0.1", {"batch": 17}),
    "hidden poisson": (PROBLEMS["poisson"], "aea", {"batch": 17, "hide_variances": True}),
    "mixed": (MIXED, "aea", {"batch": 17}),
    "paired": (GAUSSIAN, "default", {"batch": 17, "correlation": 0.5}),
}


@pytest.mark.parametrize("case", with_slow(CASES, "exponential", "hidden poisson", "mixed", "paired"))
def test_the_budget_is_spent_exactly_and_checkpoints_do_not_change_the_path(x64, case):
    (problem, policy, options), keys = CASES[case], jax.random.split(jax.random.key(0), 16)
    one, other, short = (
        replicate(problem, policy, keys, marks[-1], checkpoints=marks, **options)
        for marks in ([20, 22, 50, 203], [37, 54, 101, 203], [21, 22, 23, 101])
    )
    for path in (one, other):
        assert_array_equal(path.counts.sum(1), np.broadcast_to(np.asarray(path.spent)[:, None], (4, 16)))
    assert_array_equal(one.means[-1], other.means[-1])
    assert_array_equal(other.means[2], short.means[-1])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"common_random_numbers": True}], ids=["sums", "runs"])
def test_a_static_target_is_followed_and_errs_as_theory_says(options):
    result = compare(GAUSSIAN, STATIC, 220, 20_000, batch=40, checkpoints=1, **options)["static"]
    counts = 5 + 200 * SHARES
    assert_allclose(220 * result.shares[-1], counts, atol=0.01)
    assert_binomial(result.errors[-1], 20_000, aeajax.static_pics(GAUSSIAN, counts))


@pytest.mark.parametrize("name", with_heavy(["gaussian", "hidden", "bernoulli"], "hidden", "bernoulli"))
def test_summed_draws_err_as_often_as_single_ones(name):
    problem, hidden = PROBLEMS.get(name, GAUSSIAN), name == "hidden"
    options = {"batch": 12, "hide_variances": hidden, "checkpoints": 1}
    summed, single = (
        compare(problem, "aea", 120, 20_000, common_random_numbers=same, **options)["aea"] for same in (False, True)
    )
    assert stats.fisher_exact([[r.errors[-1], 20_000 - r.errors[-1]] for r in (summed, single)]).pvalue > ALPHA
    assert_allclose(summed.shares, single.shares, atol=5 * 0.25 * (2 / 20_000) ** 0.5)


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["gaussian", "hidden", "exponential"])
def test_importance_sampling_agrees_with_counting(name):
    problem = Problem([1.0, 0.5, 0.5, 0.3], aeajax.Exponential() if name == "exponential" else Gaussian(0.5))
    options = {"batch": "25%", "hide_variances": name == "hidden", "checkpoints": 1}
    weighted = compare(problem, "aea-robust", 150, precision=0.05, **options)["aea-robust"]
    counted = compare(problem, "aea-robust", 150, 200_000, **options)["aea-robust"]
    assert weighted.estimator == "importance sampling"
    assert weighted.pics[-1] == pytest.approx(counted.pics[-1], rel=4 * np.hypot(0.025, counted.errors[-1] ** -0.5))


def test_other_rules_choose_as_a_study_does(x64):
    key = jax.random.key(5)
    path = replicate(GAUSSIAN, "equal:n0=1", key, 400, checkpoints=range(4, 401, 4))
    table = np.diff(np.asarray(path.counts * path.means), axis=0, prepend=0)
    study = Study(range(4), 110, policy="ocba")
    while batch := study.ask(20):
        for trial in batch:
            study.tell(trial, table[trial.run, trial.index])
    assert_array_equal(
        study.result().counts, replicate(GAUSSIAN, "ocba", key, 110, batch=20, hide_variances=True).counts[-1]
    )


@pytest.mark.slow
def test_a_certificate_is_sought_at_the_end_of_each_batch(x64):
    runs = (
        replicate(GAUSSIAN, "default", jax.random.split(jax.random.key(0), 32), 5000, tolerance=1, batch=30)
        .counts[-1]
        .sum(0)
    )
    assert (set(np.asarray(runs) % 30), runs.max() < 5000) == ({20}, True)


ASKED = [name for name, rule in ALL_RULES.items() if not {Need.EVERY_RUN, Need.LIMITS, Need.FACTORS} & rule.needs]


@pytest.mark.parametrize("policy", with_slow(ASKED, *set(ASKED) - {"aea-margin", "aea-robust", "aea-paired"}))
def test_asking_for_many_is_asking_one_by_one(policy):
    one, other = (Study(range(4), 5000, policy=policy, tolerance=0 if policy == "racing" else None) for _ in range(2))
    for study in (one, other):
        for design in range(4):
            study.add(design, np.random.default_rng(design).normal(design / 5, 1, 3 + 2 * design))
    assert one.ask(4200)[::7] == [other.ask() for _ in range(4200)][::7]


def test_a_policy_whose_state_grows_can_still_be_asked_for_many():
    growing = aeajax.Policy(
        "growing", lambda stats: jnp.zeros(0), lambda s, stats, key: (len(s) % 2, jnp.append(s, 0.0))
    )
    study = Study(range(2), 20, policy=growing)
    for design in range(2):
        study.add(design, np.arange(5.0))
    assert [trial.index for trial in study.ask(3)] == [0, 1, 0]


def test_batches_resume_and_are_not_mixed(cli, tmp_path):
    command = "compare", "G1", "--policy", "aea", "--budget", 200, "--checkpoints", 3, "--out", tmp_path
    cli(*command, "--replications", 100, "--batch", "10%")
    assert "batches of 10%" in cli(*command, "--replications", 300, "--batch", "10.0 %")[1]
    whole = compare(aeajax.instance("G1").problem, "aea", 200, 300, checkpoints=3, batch="10%", block_size=50)
    assert_array_equal(aeajax.load_comparison(tmp_path)["aea"].shares, whole["aea"].shares)
    assert json.loads((tmp_path / "settings.json").read_text())["aeajax_format"] == 2
    assert "batch is 10% there and None here" in cli(*command, "--replications", 300)[2]


@pytest.mark.parametrize("batch", [0, -3, "0%", "-2%", "two", "2 percent", 0.02, 2.5, True, None, "nan%"])
def test_a_bad_batch_is_refused_by_name(batch):
    with pytest.raises(InputError, match="batch is"):
        compare(GAUSSIAN, "aea", 100, batch=batch)


def test_a_target_that_is_not_finite_is_an_error():
    with pytest.raises(InputError, match="not finite"):
        compare(GAUSSIAN, aeajax.tracking_policy("bad", lambda problem, p, t: p * jnp.nan), 60, 4, batch=10)


def test_the_defaults_batch_is_near_its_single_choices(x64):
    counts, means = np.array([60.0, 50, 20, 8, 8]), np.array([1.0, 0.8, 0.6, 0.2, -5])
    rule, key = aeajax.make_policy("default").step, jax.random.key(0)

    def seen(counts):
        return aeajax.Statistics(counts, means, counts - 1, counts.sum(), 1000.0, aeajax.Gaussian(np.ones(5)))

    batch, _ = jax.jit(rule.fill)((), seen(counts), key, 40.0)
    single, choose = np.zeros(5), jax.jit(rule.choose)
    for _ in range(40):
        single[choose(seen(counts + single), key)] += 1
    assert (batch.sum(), batch[4]) == (40, 0)
    assert np.abs(batch - single).sum() / 2 <= 8  # equal shares would misplace 15 or more
