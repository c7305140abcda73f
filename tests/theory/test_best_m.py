"""The theory of the best m, against closed forms, the literal families, SLSQP and finite differences."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import aeajax
from aeajax import Gaussian, InputError, Problem
from aeajax.families.named import named_family
from tests.policies.literal import Model
from tests.support import with_slow

pytestmark = pytest.mark.usefixtures("x64")
MIXED = ["gaussian", "poisson", "exponential", "gaussian", "poisson", "exponential", "gaussian"]
FAMILIES = with_slow(["gaussian", "exponential", "bernoulli", "poisson", "mixed"], "bernoulli", "poisson", "mixed")


def random_problem(family, seed):
    """The best 3 of 7, its literal model, and its pairs."""
    rng, minimize = np.random.default_rng(seed), family == "exponential"
    means, variance = rng.uniform(0.1, 0.9, 7), rng.uniform(0.2, 5, 7)
    if family == "mixed":
        families = [
            named_family(name, v if name == "gaussian" else None) for name, v in zip(MIXED, variance, strict=True)
        ]
    else:
        families = named_family(family, variance if family == "gaussian" else None)
    model = Model(MIXED if family == "mixed" else family, variance, minimize)
    order = np.argsort(-model.sign * means)
    return Problem(means, families, minimize, top=3), model, list(itertools.product(order[:3], order[3:]))


def slopes(model, means, pairs, p):
    """Each pair's gradient of C, by the envelope identity; C is its product with p."""
    rows = np.zeros((len(pairs), len(p)))
    for row, (i, j) in zip(rows, pairs, strict=True):
        row[[i, j]] = model.pair(p, means, i, j)[:2]
    return rows


def slsqp_rate(model, means, pairs, costs):
    """The cheapest counts that give every pair a rate of 1, from counts that suffice."""
    needs = 1 / slopes(model, means, pairs, np.ones(7)).sum(1)
    unit = np.array([max(need for need, pair in zip(needs, pairs, strict=True) if k in pair) for k in range(7)])
    prices = costs * unit / (costs @ unit)
    constraint = {
        "type": "ineq",
        "fun": lambda x: slopes(model, means, pairs, x * unit) @ (x * unit) - 1,
        "jac": lambda x: slopes(model, means, pairs, x * unit) * unit,
    }
    options = {"bounds": [(1e-6, None)] * 7, "constraints": constraint, "options": {"ftol": 1e-13, "maxiter": 500}}
    x = optimize.minimize(prices.__matmul__, np.ones(7), jac=lambda _: prices, method="SLSQP", **options).x
    return (1 + constraint["fun"](x).min()) / (costs @ (x * unit))


def test_known_allocations():
    close = aeajax.optimal_allocation(Problem([0.5, 0.4, 0.3, 0.2, 0.1], Gaussian(1.0), top=2))
    assert_allclose(close.allocation, [0.060939, 0.426892, 0.426156, 0.060924, 0.025088], atol=5e-7)
    assert_allclose(close.rate, 0.00106631, atol=5e-9)
    tied = aeajax.optimal_allocation(Problem([1, 1] + [0] * 8, Gaussian(1.0), top=2))
    assert_allclose([*tied.allocation, tied.rate], [1 / 6] * 2 + [1 / 12] * 8 + [1 / 36], rtol=1e-9)
    even = aeajax.optimal_allocation(Problem(-np.arange(1, 21) / 2, Gaussian(1.0), top=5))
    assert (round(float(even.allocation[4:6].sum()), 3), round(float(even.rate), 6)) == (0.779, 0.024342)


def test_all_but_one_is_the_worst_one():
    means, family = [0.3, 2.0, 1.1, 0.9], Gaussian([1.0, 2.0, 0.5, 4.0])
    ours, mirrored = (
        aeajax.optimal_allocation(p) for p in (Problem(means, family, top=3), Problem(means, family, True))
    )
    assert_allclose([*ours.allocation, ours.rate], [*mirrored.allocation, mirrored.rate], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_random_optima_match_slsqp(family):
    for seed in range(6):
        (problem, model, pairs), costs = random_problem(family, seed), np.geomspace(1, 1 + seed % 2 * 9, 7)
        best = aeajax.optimal_allocation(problem, costs=costs)
        p = np.asarray(best.allocation)
        assert_allclose(best.rate, slsqp_rate(model, problem.means, pairs, costs), rtol=1e-6)
        assert_allclose(best.rate, (slopes(model, problem.means, pairs, p) @ p).min() / (costs @ p), rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_pairs_match_the_literal_ones_and_the_target_is_the_scaled_gradient(family):
    problem, model, pairs = random_problem(family, 0)
    p, t = np.random.default_rng(1).dirichlet(np.full(7, 3.0)), 300.0
    rates, log_rho = aeajax.rates(problem, p), aeajax.log_prefactors(problem, p, t)
    crossing = np.repeat([0, 1, 2], 4), [j for _, j in pairs]
    assert (rates.shape, np.isfinite(rates).sum()) == ((3, 7), 12)
    assert_allclose(rates[crossing], slopes(model, problem.means, pairs, p) @ p, rtol=1e-9)
    assert_allclose(log_rho[crossing], [model.pair(t * p, problem.means, *pair)[2] for pair in pairs], rtol=1e-8)
    value, gradient = jax.value_and_grad(aeajax.soft_min, 1)(problem, p, t, log_rho)
    assert_allclose(value, -np.log(np.exp(log_rho - t * rates).sum()) / t, rtol=1e-10)
    assert_allclose(aeajax.target_allocation(problem, p, t, log_rho), p * gradient / (p @ gradient), rtol=1e-8)


def test_the_other_functions_of_pairs():
    problem, p = Problem([0.0, 3.0, 2.0], Gaussian(1.0), top=2), [0.5, 0.25, 0.5]
    assert_allclose(aeajax.cramer_points(problem, p), [[1, 3, 3], [1, 2, 2]])
    assert_allclose(aeajax.leader_shares(problem, p), [[2 / 3, 0, 0], [0.5, 0, 0]])
    saddlepoints = aeajax.saddlepoints(problem, p).point
    assert_allclose(saddlepoints, [[-0.5, 0, 0], [-0.5, 0, 0]])
    assert_allclose(aeajax.cumulants(problem, p, saddlepoints), [[-0.75, 0, 0], [-0.5, 0, 0]])
    assert_allclose(aeajax.gibbs_weights(problem, p, 4 * np.log(3)), [[0.25, 0, 0], [0.75, 0, 0]])
    assert_allclose(aeajax.target_allocation(problem, [0, 0.5, 0.5], 10), [1, 0, 0])


@pytest.mark.slow
def test_the_optimum_is_differentiable():
    def solved(numbers):
        means, variance, costs = numbers.reshape(3, 7)
        best = aeajax.optimal_allocation(Problem(means, Gaussian(variance), top=3), costs=costs)
        return jnp.append(best.allocation, jnp.log(best.rate))

    problem = random_problem("gaussian", 2)[0]
    at, steps = np.r_[problem.means, problem.family.variance, 1:2:7j], 1e-6 * np.eye(21)
    ends = jax.vmap(solved)(np.r_[at + steps, at - steps])
    assert_allclose(jax.jit(jax.jacrev(solved))(at), (ends[:21] - ends[21:]).T / 2e-6, atol=2e-4, rtol=1e-4)


@pytest.mark.slow
def test_ascent_nears_the_maximin_allocation():
    problem = random_problem("gaussian", 3)[0]
    best = aeajax.optimal_allocation(problem)
    ascent = aeajax.maximize_soft_min(problem, t := 1e4 / best.rate)
    assert ascent.converged
    assert best.rate - np.log(12) / t <= ascent.value <= best.rate
    assert_allclose(ascent.allocation, best.allocation, atol=1e-3)


@pytest.mark.parametrize("top", [0, 3, -1, 1.5, True, "2", None])
def test_top_is_from_1_to_k_less_1(top):
    with pytest.raises(InputError, match=r"top is .*from 1 to 2"):
        Problem([1, 2, 3], Gaussian(1.0), top=top)


def test_what_is_not_defined_is_refused_by_name():
    clear, tied = (Problem(means, Gaussian(1.0), top=2) for means in ([3, 3, 2, 1], [3, 2, 1, 2]))
    with pytest.raises(InputError, match="designs 1 and 3 are tied across the boundary of top=2"):
        aeajax.optimal_allocation(tied)
    assert np.isnan(jax.jit(aeajax.soft_min)(tied, np.ones(4), 1.0))
    with pytest.raises(InputError, match=r"log_weights has shape \(4,\); with top=2 it needs \(2, 4\)"):
        aeajax.soft_min(clear, np.ones(4), 1.0, np.zeros(4))
    for function, argument in (
        (aeajax.static_pics, [5] * 4),
        (aeajax.optimal_counts, 20),
        (aeajax.required_budget, 0.1),
    ):
        with pytest.raises(InputError, match="not top=2"):
            function(clear, argument)
