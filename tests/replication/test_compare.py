import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import Bernoulli, Gaussian, InputError, Policy, Problem, compare
from aeajax.replication.results import inference
from tests.support import ALPHA, PROBLEMS, STATIC, assert_binomial, minimizing, with_slow

GAUSSIAN = PROBLEMS["gaussian"]


def assert_same(one, other):
    assert_array_equal(one.errors, other.errors)
    assert_array_equal(one.shares, other.shares)


@pytest.mark.heavy
@pytest.mark.parametrize("case", STATIC["equal_allocation_pics"][:3:2], ids=lambda case: case["instance"])
def test_equal_allocation_meets_its_reference_pics(case):
    result = compare(aeajax.instance(case["instance"]).problem, "equal", case["budget"], 20_000)["equal"]
    assert_binomial(result.errors[-1], 20_000, case["pics"])


@pytest.mark.parametrize("minimize", with_slow([False, True], True))
@pytest.mark.parametrize("family", PROBLEMS)
def test_equal_allocation_meets_the_exact_pics(x64, family, minimize):
    problem = minimizing(PROBLEMS[family]) if minimize else PROBLEMS[family]
    result = compare(problem, "equal", 24, 50_000, checkpoints=1)["equal"]
    assert_binomial(result.errors[-1], 50_000, aeajax.static_pics(problem, [6] * 4))


def test_opportunity_cost_and_good_selection_match_the_closed_form():
    result = compare(Problem([1.0, 0.9], Gaussian(1.0)), "equal", 20, 20_000, delta=0.1)["equal"]
    assert_binomial(result.errors[-1], 20_000, stats.norm.sf(0.1 / np.sqrt(0.2)))
    assert_allclose(result.opportunity_cost, 0.1 * result.pics)
    assert (result.pgs == 1).all()
    assert_array_equal(result.shares[-1], [0.5, 0.5])


def test_any_of_the_tied_best_counts_as_correct():
    assert not compare(Problem([1.0, 1.0, 1.0, -99.0], Gaussian(1.0)), "aea", 90, 300, checkpoints=4)[
        "aea"
    ].errors.any()


@pytest.mark.parametrize(
    ("policy", "family"),
    [("aea", "bernoulli"), ("ttts", "gaussian"), pytest.param("ttts", "poisson", marks=pytest.mark.slow)],
)
def test_counts_do_not_depend_on_workers_or_blocks(policy, family):
    results = [
        compare(PROBLEMS[family], policy, 90, 1001, checkpoints=4, workers=workers, block_size=size)[policy]
        for workers, size in [(1, None), (3, None), (2, 37)]
    ]
    for result in results[1:]:
        assert_same(result, results[0])
    assert (
        compare(PROBLEMS[family], policy, 90, 1001, seed=1, checkpoints=4)[policy].shares != results[0].shares
    ).any()


def test_paths_replay_the_failures():
    result = compare(GAUSSIAN, "aea", 90, 300, checkpoints=4)["aea"]
    assert_array_equal(np.flatnonzero(result.paths(range(300)).selected[-1] != 1)[:100], result.failures)


FEWEST = Policy("fewest", lambda stats: jnp.int32(0), lambda steps, stats, key: (steps % 4, steps + 1))


def test_a_users_policy_runs_like_a_built_in_one_and_streams_are_independent_by_default():
    shared = compare(GAUSSIAN, [FEWEST, "equal"], 90, 1000, checkpoints=4, common_random_numbers=True)
    assert_same(shared["fewest"], shared["equal"])
    with pytest.raises(InputError, match="independent samples"):
        shared.p_values("equal")
    apart = compare(GAUSSIAN, [FEWEST, "equal"], 90, 1000, checkpoints=4)
    assert set(apart["fewest"].failures) != set(apart["equal"].failures)


def test_a_users_sampler_replaces_the_family():
    def uniform(key, design):
        return jnp.array([0.0, 0.5])[design] + jax.random.uniform(key, minval=-1, maxval=1)

    result = compare(Problem([0.0, 0.5], Gaussian(1 / 3)), "equal:n0=1", 2, 20_000, sampler=uniform)["equal:n0=1"]
    assert_binomial(result.errors[-1], 20_000, 1.5**2 / 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 19}, "below the 20 initial runs"),
        ({"budget": 10**10}, "limit is 1,000,000,000"),
        ({"replications": 0}, "at least 1"),
        ({"replications": 10**12}, "limit"),
        ({"seed": -1}, "seed"),
        ({"delta": -1}, "delta"),
        ({"workers": 0}, "workers"),
        ({"checkpoints": [5]}, "at least 20"),
        ({"policies": []}, "empty"),
        ({"policies": ["aea", "aea:n0=5"]}, "twice"),
        ({"problem": "G1"}, "aeajax.Problem"),
        ({"problem": Problem([0, 1], Gaussian())}, "hide_variances"),
        ({"policies": Policy("lost", lambda s: (), lambda _, s, k: (jnp.int32(4), ()))}, "no design from 0 to 3"),
        ({"policies": Policy("wide", lambda s: (), lambda _, s, k: (s.means, ()))}, "one integer index"),
        ({"sampler": lambda key, design: jnp.nan, "policies": "equal"}, "NaN"),
        ({"dtype": "float16"}, "float64"),
        ({"dtype": "float32", "budget": 2**25}, "counts above 16,777,216"),
        ({"dtype": "float32", "problem": Problem([1e9, 1e9 + 1], Gaussian(1))}, "rounded out"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        compare(**{"problem": GAUSSIAN, "policies": "aea", "budget": 90, "replications": 10} | options)


@pytest.mark.heavy
@pytest.mark.parametrize("problem", [aeajax.instance("G3").problem, Problem([0.5, 0.45, 0.3], Bernoulli())])
def test_float32_agrees_with_float64(problem):
    errors = [
        compare(problem, "aea", 500, 10_000, seed, dtype=d)["aea"].errors[-1]
        for seed, d in enumerate(["float64", "float32"])
    ]
    assert min(errors) > 300
    assert stats.fisher_exact([[e, 10_000 - e] for e in errors]).pvalue > ALPHA


def test_compare_computes_in_float64_without_the_global_flag():
    near = compare(Problem(GAUSSIAN.means + 1e9, GAUSSIAN.family), "equal", 90, 300, checkpoints=4)
    assert_same(near["equal"], compare(GAUSSIAN, "equal", 90, 300, checkpoints=4)["equal"])
    assert not jax.config.jax_enable_x64


def test_statistics_match_scipy():
    for errors in (0, 3, 50):
        interval = stats.binomtest(errors, 50).proportion_ci(method="wilson")
        assert_allclose(inference.wilson_interval(errors, 50), interval, atol=1e-15)
    assert_allclose(inference.fisher_less(2, 100, 9, 80), stats.hypergeom(180, 11, 100).cdf(2))
    assert_allclose(inference.holm([0.04, 0.01, 0.03, 0.5]), [0.09, 0.04, 0.09, 0.5])


@pytest.mark.slow
def test_a_process_pool_carries_a_users_policy():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = compare(GAUSSIAN, FEWEST, 90, 1000, checkpoints=4, executor=pool)
    assert_same(remote["fewest"], compare(GAUSSIAN, FEWEST, 90, 1000, checkpoints=4)["fewest"])


@pytest.mark.parametrize("scale", [1e-20, 1e-16, 1e16, 1e19])
def test_float32_is_refused_where_it_cannot_square_the_runs(scale):
    for family in (aeajax.Gaussian(scale**2), aeajax.Exponential()):
        problem = Problem(scale * np.array([1, 1.5]), family)
        with pytest.raises(InputError, match="cannot hold the squares"):
            compare(problem, "equal", 20, 10, dtype="float32")
        with pytest.raises(InputError, match="cannot hold the squares"):
            aeajax.replicate(problem, "equal", jax.random.key(0), 20)


def test_replicate_refuses_float32_where_compare_does():
    far, key = Problem(GAUSSIAN.means + 1e6, GAUSSIAN.family), jax.random.key(0)
    for call in (aeajax.replicate, jax.jit(aeajax.replicate, static_argnums=(0, 1, 3))):
        with pytest.raises(InputError, match=r"float32 is refused: late runs.*jax_enable_x64"):
            call(far, "aea", key, 90)
    shifted = jax.vmap(lambda by: aeajax.replicate(Problem(GAUSSIAN.means + by, GAUSSIAN.family), "equal", key, 90))
    assert_array_equal(shifted(jnp.array([0, 1e6])).selected[:, -1] == -1, [False, True])
