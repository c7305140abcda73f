import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import Gaussian, Problem
from tests.support import (
    PROBLEMS,
    STATIC,
    gamma_family,
    left_to_ci,
    minimizing,
    negative_binomial_family,
    problem_of,
    with_slow,
)

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("case", STATIC["optimal_allocations"], ids=lambda case: case.get("instance") or case["family"])
def test_reference_allocations(case):
    best = aeajax.optimal_allocation(problem_of(case))
    assert best.converged
    assert_allclose(best.allocation, case["allocation"], rtol=1e-8)
    assert_allclose(best.rate, case["rate"], rtol=1e-9)


@pytest.mark.slow
def test_published_allocations():
    gaussian = aeajax.optimal_allocation(Problem([0.5, 0.4, 0.3, 0.2, 0.1], Gaussian(1.0))).allocation
    assert_allclose(gaussian, [0.450456, 0.444889, 0.063894, 0.026323, 0.014438], atol=1e-6)
    bernoulli = aeajax.optimal_allocation(Problem([0.3, 0.21, 0.2, 0.19, 0.18], aeajax.Bernoulli())).allocation
    assert_allclose(bernoulli, [0.3563, 0.2486, 0.1715, 0.1264, 0.0972], atol=1e-4)


@pytest.mark.parametrize("name", left_to_ci([*PROBLEMS, "gamma", "nb"], heavy=["gaussian", "exponential"]))
def test_balance_conditions_hold_for_vmapped_extreme_problems(name):
    rng = np.random.default_rng(2)
    gaps = np.c_[np.zeros(40), 10 ** rng.uniform(-6, 3, (40, 3))]
    custom = {"gamma": gamma_family([1, 2, 3, 9]), "nb": negative_binomial_family([1, 2, 3, 9])}
    family = custom[name] if name in custom else PROBLEMS[name].family

    @jax.jit
    @jax.vmap
    def conditions(means):
        problem = Problem(means, family)
        best = aeajax.optimal_allocation(problem)
        slopes = jax.jacfwd(aeajax.rates, 1)(problem, best.allocation)
        return aeajax.rates(problem, best.allocation)[1:] / best.rate, (slopes[1:, 0] / slopes.diagonal()[1:]).sum()

    for ratio in conditions(-gaps if name == "gaussian" else 0.8 / (1 + gaps)):
        assert_allclose(ratio, 1, rtol=1e-9)


def test_float32_and_minimizing():
    problem = PROBLEMS["gaussian"]
    single = aeajax.optimal_allocation(Problem(-problem.means.astype(np.float32), problem.family, minimize=True))
    assert single.allocation.dtype == np.float32
    assert_allclose(single.allocation, aeajax.optimal_allocation(problem).allocation, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solve", [aeajax.optimal_allocation, lambda problem: aeajax.maximize_soft_min(problem, 2000.0)]
)
def test_gradients_in_means_and_variances(solve):
    problem, h = PROBLEMS["gaussian"], 1e-5
    gradient = jax.jit(jax.grad(lambda problem: solve(problem).allocation[0]))(problem)
    for means, variance in [(np.array([1, -2, 3, 1]), 0), (0, np.array([1, -2, 3, 1]))]:
        up, down = (
            solve(Problem(problem.means + s * means, Gaussian(problem.family.variance + s * variance))).allocation[0]
            for s in (h, -h)
        )
        slope = np.sum(gradient.means * means + gradient.family.variance * variance)
        assert_allclose(slope, (up - down) / (2 * h), rtol=1e-3)  # the ascent stops at 1e-9, and h is 1e-5


@pytest.mark.parametrize("name", with_slow(["G1", "G2", "G3", "G4", "E1", "E2"], "G4", "E1", "E2"))
def test_maximisers_approach_the_maximin_allocation(name):
    problem = aeajax.instance(name).problem
    best = aeajax.optimal_allocation(problem)
    top = aeajax.maximize_soft_min(problem, 1e4 / best.rate)
    assert top.converged
    assert top.residual <= 1e-9
    assert_allclose(top.allocation, best.allocation, atol=1e-3)


def test_the_default_converges_at_any_scale():
    rng = np.random.default_rng(3)
    for _ in range(30):
        scale = 10 ** rng.uniform(-6, 6)
        problem = Problem(
            scale * np.r_[0, -(10 ** rng.uniform(-6, 3, 3))], Gaussian(scale**2 * 10 ** rng.uniform(-2, 2, 4))
        )
        t, weights = 10 ** rng.uniform(-3, 6) / aeajax.optimal_allocation(problem).rate, rng.normal(size=4)
        top = aeajax.maximize_soft_min(problem, t, weights)
        assert top.converged
        gradient = jax.grad(aeajax.soft_min, 1)(problem, top.allocation, t, weights)
        assert gradient.max() <= 1.001 * (gradient @ top.allocation)  # optimal, as F_t is concave


@pytest.mark.slow
def test_any_optimiser_and_its_path():
    problem, start = PROBLEMS["gaussian"], np.full(4, 0.25)
    options = {"optimizer": optax.adam(0.01), "start": start, "continuation": False, "path": True, "max_steps": 2000}
    top = aeajax.maximize_soft_min(problem, 500.0, tolerance=1e-7, **options)
    assert top.converged
    assert_allclose(top.allocation, aeajax.maximize_soft_min(problem, 500.0).allocation, atol=1e-5)
    assert_allclose(top.path[np.array([0, top.steps, -1])], [start, top.allocation, top.allocation])
    assert not aeajax.maximize_soft_min(problem, 500.0, **options | {"max_steps": 3}).converged


@pytest.mark.parametrize("solve", [aeajax.optimal_allocation, lambda problem: aeajax.maximize_soft_min(problem, 10.0)])
def test_a_tied_best(solve):
    tied = minimizing(Problem([0.0, 0.0, 1.0, 2.0], Gaussian(1.0)))
    with pytest.raises(aeajax.InputError, match="tied"):
        solve(tied)
    result = jax.jit(solve)(tied)
    assert not result.converged
    assert np.isnan(result.allocation).all()


@pytest.mark.slow
def test_the_optimum_has_second_derivatives():
    """Two equal challengers have the variance v. The leader's share is s = 1/(1 + sqrt(2 v)), and the rate s^2/2."""

    def ours(v):
        best = aeajax.optimal_allocation(Problem([1.0, 0.0, 0.0], Gaussian([1.0, v, v])))
        return best.allocation[0] + best.rate

    def exact(v):
        return (share := 1 / (1 + (2 * v) ** 0.5)) + share**2 / 2

    assert_allclose(*(jax.jit(jax.grad(jax.grad(f)))(3.0) for f in (ours, exact)), rtol=1e-10)
