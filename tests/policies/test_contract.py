"""What every policy promises, and the properties of the soft-min ones."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import aeajax
from aeajax import Gaussian, InputError, Problem, Statistics, make_policy
from aeajax._numerics import axis
from aeajax._numerics.pytree import cast
from aeajax._random.streams import Stream
from aeajax.policies.names import RULES
from aeajax.policies.protocol import plug_in, ways_of
from aeajax.policies.tracking import Tracking, track
from aeajax.replication.engine import jobs, programs
from aeajax.replication.engine.experiment import plan
from aeajax.replication.engine.paths import whole_paths
from tests.selection.simulators import normal
from tests.support import PROBLEMS, gamma_family, negative_binomial_family, with_slow

pytestmark = pytest.mark.usefixtures("x64")
GAUSSIAN = PROBLEMS["gaussian"]
GAUSSIAN_ONLY = ("fcba", "ocba", "aoap")
QUICK = ("aea", "aea-margin", "bold", "equal", "ts", "successive-rejects")
CASES = [pytest.param(name, "gaussian", marks=[pytest.mark.slow] * (name not in QUICK)) for name in RULES] + [
    pytest.param(name, family, marks=pytest.mark.slow)
    for name in RULES
    for family in ("hidden", "exponential", "bernoulli")
    if family == "hidden" or name not in (*GAUSSIAN_ONLY, "equal", "aea-nosp", "kg", "ocba-m", "successive-rejects")
]


def statistics(counts, means, variance, minimize=False):
    counts, means, variance = (jnp.asarray(a, float) for a in (counts, means, variance))
    return Statistics(counts, means, variance * (counts - 1), counts.sum(), 500.0, Gaussian(variance), minimize)


@pytest.mark.parametrize(("name", "family"), CASES)
def test_vmap_and_the_tuned_path_agree_and_spend_the_budget(name, family):
    problem, options = PROBLEMS.get(family, GAUSSIAN), {"checkpoints": 4, "hide_variances": family == "hidden"}
    tuned = aeajax.compare(problem, name, 90, 200, seed=3, **options)[name]
    keys = Stream.numbered(jnp.asarray(jobs.root_of(f"3/{name}".encode())), jnp.arange(200)).key()
    paths = jax.vmap(lambda key: aeajax.replicate(problem, name, key, 90, **options))(keys)
    assert_array_equal(paths.counts.sum(-1), paths.spent)
    assert (paths.spent[:, -1] == 90).all()
    assert_array_equal((paths.selected != 1).sum(0), tuned.errors)
    assert_array_equal(paths.counts.sum(0), np.round(tuned.shares * 200 * tuned.checkpoints[:, None]))

    compiled = programs._compile.cache_info().misses
    aeajax.compare(Problem(problem.means[::-1], problem.family), name, 95, 77, seed=4, **options)
    assert programs._compile.cache_info().misses == compiled


@pytest.mark.parametrize("name", with_slow(RULES, *RULES.keys() - QUICK))
def test_eager_and_jit_agree(name):
    policy, stats = make_policy(name), statistics([7, 9, 30, 5], [1.2, 2.0, 2.3, -0.2], [4, 1, 9, 2])
    compiled = jax.jit(policy.step)
    for key in jax.random.split(jax.random.key(0), 2):
        assert policy.step(policy.init(stats), stats, key)[0] == compiled(policy.init(stats), stats, key)[0]


@pytest.mark.parametrize("name", RULES)
def test_a_study_chooses_as_a_block_does(name):
    """A study's arrays have no axis of replications, and are reduced by other code. Some leads here are tied."""
    rng, rule = np.random.default_rng(0), RULES[name]
    counts, means = rng.integers(5, 30, (4, 40)).astype(float), rng.normal(size=(4, 40))
    means[1, :10] = means[3, :10] = means.max(0)[:10]

    def choice(counts, means, key):
        family = axis.aligned(cast(GAUSSIAN.family, float), counts)
        stats = Statistics(counts, means, counts - 1, jnp.asarray(120.0), jnp.asarray(500.0), family, False)
        return rule(rule.start(stats), stats, key)[0]

    given = counts, means, jax.random.split(jax.random.key(0), 40)
    assert_array_equal(*jax.jit(lambda *given: (jax.vmap(choice, -1)(*given), choice(*given)))(*given))


@pytest.mark.parametrize("name", RULES)
def test_true_means_reach_a_policy_through_observations_alone(name):
    """With runs that come from a sampler, the traced program must not read the true means at all."""

    def counts(means):
        problem, key = Problem(means, GAUSSIAN.family), jax.random.key(0)
        _, experiment = plan(problem, name, 30, 1, sampler=lambda key, design: jax.random.normal(key))
        return whole_paths(cast(experiment, None), Stream.of(key)).counts

    closed = jax.make_jaxpr(counts)(GAUSSIAN.means)
    _, used = jax.interpreters.partial_eval.dce_jaxpr(closed.jaxpr, [True])
    assert used == [False]


shares = st.lists(st.floats(0, 1), min_size=5, max_size=5).filter(lambda weights: sum(weights) > 0.01)


@given(st.lists(shares, min_size=1, max_size=6))
def test_tracking_stays_within_proposition_1(weights):
    targets = np.repeat(np.resize(weights / np.sum(weights, 1, keepdims=True), (6, 5)), 50, axis=0)
    chosen = track_all(targets)
    lag = np.cumsum(np.eye(5)[chosen] - targets, axis=0)
    assert lag.max() < 1
    assert np.abs(lag).max() <= 4


@jax.jit
def track_all(targets):
    return jax.lax.scan(
        lambda state, target: track(state, target)[::-1], Tracking(jnp.zeros(5), jnp.int32(-1)), targets
    )[1]


TARGETS = {name: jax.jit(make_policy(name).step.target) for name in ("aea", "aea-nosp", "aea-robust")}


@given(st.integers(0, 10**6), st.permutations(range(5)), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.booleans())
@pytest.mark.parametrize("name", TARGETS)
def test_targets_lie_on_the_simplex_and_ignore_labels_shifts_and_scale(name, seed, order, shift, scale, hidden):
    rng, order = np.random.default_rng(seed), np.array(order)
    counts, means, variance = rng.integers(2, 2000, 5), rng.normal(size=5).round(1), rng.uniform(0.1, 9, 5)
    cases = (
        statistics(counts, means, variance),
        statistics(counts[order], shift + scale * means[order], scale**2 * variance[order]),
    )
    target, moved = (TARGETS[name](dataclasses.replace(s, family=Gaussian()) if hidden else s) for s in cases)
    assert target.min() >= 0
    assert_allclose(target.sum(), 1, rtol=1e-12)
    assert_allclose(moved, target[order], atol=1e-6)


@pytest.mark.parametrize("name", ["aea", "aea-robust", "aea-margin"])
def test_whole_runs_ignore_labels_shifts_and_scale(name):
    table = np.random.default_rng(0).normal(GAUSSIAN.means[:, None], 2, (4, 200))

    def counts(table, variance):
        study = aeajax.Study(range(4), 200, policy=name, family=Gaussian(variance))
        while trial := study.ask():
            study.tell(trial, table[trial.index, trial.run])
        return study.result().counts

    order, variance = np.array([2, 0, 3, 1]), GAUSSIAN.family.variance
    assert_array_equal(counts(1e4 + 0.01 * table[order], 1e-4 * variance[order]), counts(table, variance)[order])


def test_the_students_cramer_point_is_near_the_minimiser():
    stats = dataclasses.replace(statistics([200, 5], [1, 0], [1, 1e-4]), family=Gaussian())
    x = np.linspace(0, 1, 100_001)
    exact = (100 * np.log1p((1 - x) ** 2) + 2.5 * np.log1p(x**2 / 1e-4)).min()
    assert_allclose(ways_of(plug_in(stats), stats.counts).rate[1], exact, rtol=1e-6)


@pytest.mark.parametrize("name", with_slow(["aea-robust", "aea-margin"], "aea-robust"))
def test_shares_tend_to_the_maximin_allocation(name):
    optimum = np.asarray(aeajax.optimal_allocation(GAUSSIAN).allocation)
    result = aeajax.compare(GAUSSIAN, name, 300_000, 16, checkpoints=[3000, 30_000], block_size=16)[name]
    distance = np.abs(result.shares - optimum).max(1)
    assert distance[0] > distance[-1]
    assert distance[-1] < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "family"),
    [
        ("aea", gamma_family(1.0)),
        ("aea-margin", negative_binomial_family([1, 2, 3, 4])),
    ],
)
def test_a_custom_family_beats_equal_allocation(policy, family):
    problem = Problem([0.7, 1.0, 0.1, 0.3], family)
    assert aeajax.compare(problem, [policy, "equal"], 200, 2000, checkpoints=1).winner == policy


def test_a_temperature_schedule():
    by_number, by_schedule = (make_policy("aea", temperature=t) for t in (2.0, lambda t, budget: 1 + budget / 500))
    stats = statistics([7, 9, 30], [1.2, 2.0, 2.3], [4, 1, 9])
    assert_allclose(by_schedule.step.target(stats), by_number.step.target(stats))


@pytest.mark.parametrize(
    ("policy", "family", "message"),
    [
        ("blod", "gaussian", "Did you mean 'bold'"),
        ("aea:flor=0.1", "gaussian", "Did you mean 'floor'"),
        ("aea,bold", "gaussian", "repeat --policy"),
        ("aea:floor", "gaussian", "cannot read"),
        ("aea:floor=0.3", "gaussian", "at most 0.25"),
        ("aea:temperature=nan", "gaussian", "finite"),
        ("aea:temperature=0", "gaussian", "positive"),
        ("aea:divergence=postrior", "gaussian", "Did you mean 'posterior'"),
        ("aea:n0=2.5", "gaussian", "whole number"),
        ("aea:n0=30", "gaussian", "below the 120 initial runs"),
        ("oea:n0=1", "gaussian", "at least 2"),
        ("ttts:beta=1", "gaussian", "between 0 and 1"),
        *((name, "poisson", "gaussian family only") for name in GAUSSIAN_ONLY),
    ],
)
def test_bad_policies_are_refused_before_any_work(policy, family, message, tmp_path):
    with pytest.raises(InputError, match=message):
        aeajax.compare(PROBLEMS[family], ["equal", policy], 100, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "option"), [("aea", "temperature"), ("aea-margin", "floor"), ("ttts", "beta")])
def test_numeric_options_are_data(name, option, caplog):
    first, *others = (make_policy(name, **{option: value}) for value in (0.05, 0.1, 0.2))
    options = {"checkpoints": 4, "common_random_numbers": True}
    shares = [aeajax.compare(GAUSSIAN, first, 90, 50, **options)[first.name].shares[-1, 0]]
    aeajax.select(normal, [0, 1, 2, 3], 30, policy=first)
    compiled = programs._compile.cache_info().misses
    shares += [result.shares[-1, 0] for result in aeajax.compare(GAUSSIAN, others, 90, 50, **options).values()]
    assert programs._compile.cache_info().misses == compiled
    with jax.log_compiles():
        aeajax.select(normal, [0, 1, 2, 3], 30, policy=others[0])
    assert "Compiling" not in caplog.text
    assert len(set(shares)) == 3
