"""The theory of a front, against literal transcriptions and against the exact rate."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import aeajax
from aeajax import Constraint, Gaussian, InputError, Problem
from aeajax.theory.questions.front import undominated
from experiments.front.exact import exact_optimum, exact_rates
from experiments.front.problems import clear_means

pytestmark = pytest.mark.usefixtures("x64")
MEANS = np.array([[0.0, 3.0], [1.5, 2.0], [3.0, 0.0], [1.0, 1.2], [-1.0, -0.5]])
VARIANCES = np.array([[1.0, 0.5], [2.0, 1.0], [0.7, 1.5], [1.0, 1.0], [0.4, 2.0]])
SHARES = np.array([0.1, 0.3, 0.2, 0.25, 0.15])
PROBLEM = Problem(MEANS, Gaussian(VARIANCES))


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_the_front_is_that_of_the_definition(seed, outputs):
    rng = np.random.default_rng(seed)
    means, is_in, priorities = rng.integers(0, 4, (9, outputs)) * 1.0, rng.random(9) < 0.8, 1 + rng.random(9)

    def strikes(i, j):
        return (
            is_in[i] and (means[i] >= means[j]).all() and ((means[i] > means[j]).any() or priorities[i] > priorities[j])
        )

    wanted = [is_in[j] and not any(strikes(i, j) for i in range(9)) for j in range(9)]
    assert_array_equal(undominated(list(means.T), is_in, priorities), wanted)


def test_the_rates_are_the_literal_ones():
    def rate(i, j, output, p=SHARES):
        lead = max(MEANS[i, output] - MEANS[j, output], 0)
        return lead**2 / (2 * (VARIANCES[i, output] / p[i] + VARIANCES[j, output] / p[j]))

    wanted = np.full((7, 5), np.inf)
    for i, j in itertools.permutations(range(3), 2):
        wanted[i, j] = rate(j, i, 0) + rate(j, i, 1)
    for j in (3, 4):
        partner = max(range(3), key=lambda i: min(rate(i, j, o, np.ones(5)) for o in (0, 1)))
        wanted[5:, j] = [rate(partner, j, o) for o in (0, 1)]
    assert_allclose(aeajax.rates(PROBLEM, SHARES), wanted)
    assert_allclose(aeajax.rates(Problem(MEANS * [1, -1], Gaussian(VARIANCES), [False, True]), SHARES), wanted)


def test_known_outputs_limits_and_other_families():
    """Design 1 ties with 0 in cost and loses. 3 would join the front, but breaks the limit."""
    limit = Constraint([0.0, 0.0, 0.5, 2.0], Gaussian(1.0), at_most=1)
    problem = Problem([[1, 4], [1, 6], [2, 2], [1.5, 1]], [None, aeajax.Poisson()], True, constraints=[limit])

    def meeting(one, other):
        return 2 * (np.sqrt(one) - np.sqrt(other)) ** 2 / 2

    wanted = np.full((7, 4), np.inf)
    wanted[0, 2], wanted[5, 1], wanted[5, 3] = meeting(4, 2), meeting(4, 6), 0.5
    wanted[6, [0, 2]] = 0.5, 0.125
    assert_allclose(aeajax.rates(problem, np.ones(4)), wanted)


def test_the_enumeration_agrees_with_a_general_solver():
    """Design 2 joins the front once it leads both others somewhere."""
    means, p = np.array([[1.0, 1.3], [1.2, 1.0], [0.0, 0.0]]), np.array([0.2, 0.3, 0.5])

    def escape(outputs):
        limits = [{"type": "ineq", "fun": lambda x, i=i, o=o: x[4 + o] - x[2 * i + o]} for i, o in enumerate(outputs)]
        found = optimize.minimize(
            lambda x: p @ ((x.reshape(3, 2) - means) ** 2).sum(1) / 2, np.zeros(6), constraints=limits
        )
        return found.fun

    wanted = list(map(escape, itertools.product((0, 1), repeat=2)))
    assert_allclose(exact_rates(means, np.ones((3, 2)), p)[2:], wanted, rtol=1e-5)


@pytest.mark.parametrize("outputs", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_rate_is_never_above_the_exact_one(outputs):
    rng, ratios = np.random.default_rng(outputs), []
    for _ in range(60):
        means, variances, p = clear_means(rng, 5, outputs), rng.uniform(0.3, 3, (5, outputs)), rng.dirichlet(np.ones(5))
        ratios.append(
            aeajax.rates(Problem(means, Gaussian(variances)), p).min() / exact_rates(means, variances, p).min()
        )
    assert max(ratios) == pytest.approx(1)
    assert 0 < min(ratios) < 0.95


@pytest.mark.slow
def test_the_exact_rate_is_that_of_a_wrong_front():
    """With one design beaten by two, the chance of its escape is a bivariate normal one."""
    means, counts = np.array([[1.0, 9.0], [1.1, 8.0], [0.0, 0.0]]) * [1, 3], np.full(3, 1.0)
    logs = [
        stats.multivariate_normal([1.0, 1.1], [[2 / n, 1 / n], [1 / n, 2 / n]], abseps=1e-16).logcdf([0, 0])
        for n in (30, 50)
    ]
    slope = (logs[0] - logs[1] - np.log(50 / 30)) / 20  # the prefactor falls as 1/n
    assert exact_rates(means, np.ones((3, 2)), counts)[2] == pytest.approx(slope, rel=0.02)


def test_the_target_and_the_slopes_in_the_means():
    slope = jax.grad(aeajax.soft_min, 1)(PROBLEM, SHARES, 40.0)
    assert_allclose(aeajax.target_allocation(PROBLEM, SHARES, 40.0), SHARES * slope / (SHARES @ slope))

    def value(means):
        return aeajax.soft_min(Problem(means, Gaussian(VARIANCES)), SHARES, 40.0)

    by_differences = optimize.approx_fprime(MEANS.ravel(), lambda means: float(value(means.reshape(5, 2))), 1e-7)
    assert_allclose(jax.grad(value)(MEANS).ravel(), by_differences, atol=1e-6)


@pytest.mark.heavy
def test_the_optimisers_agree_with_scipy_and_lose_little_to_the_exact_optimum():
    def surplus(p):
        rates = np.ravel(aeajax.rates(PROBLEM, p))
        return rates[np.isfinite(rates)] - 1

    found = optimize.minimize(
        np.sum, np.full(5, 99.0), bounds=[(1e-6, None)] * 5, constraints={"type": "ineq", "fun": surplus}
    )
    best, top = aeajax.optimal_allocation(PROBLEM), aeajax.maximize_soft_min(PROBLEM, 1e6)
    assert_allclose([best.allocation, top.allocation], [found.x / found.fun] * 2, atol=2e-3)
    assert best.rate == pytest.approx(1 / found.fun, rel=1e-5)
    assert 0.9 < best.rate / exact_optimum(MEANS, VARIANCES, np.asarray(best.allocation)) <= 1 + 1e-9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem(np.ones((3, 5)), Gaussian(1.0)), "2 to 4 outputs"),
        (lambda: Problem(MEANS, [Gaussian(1.0)] * 5), "one for each of 2 outputs"),
        (lambda: Problem(MEANS, [None, None]), "no output has any noise"),
        (lambda: Problem(MEANS, aeajax.Poisson()), r"output 0 of means\[0\] is 0"),
        (lambda: Problem(MEANS, Gaussian(1.0), [True]), "2 of them in a list"),
        (lambda: Problem(MEANS, Gaussian(1.0), top=2), "leave out top"),
        (lambda: Problem(np.ones((2001, 2)), Gaussian(1.0)), "the limit is 2,000"),
        (lambda: Problem(MEANS[:, 0], Gaussian(VARIANCES)), r"shape \(5, 2\)"),
        (lambda: aeajax.rates(Problem([[0, 1], [0, 2]], Gaussian(1.0)), [1, 1]), "design 0 is level with the front"),
        (lambda: aeajax.static_pics(PROBLEM, [5] * 5), "not a front"),
        (lambda: aeajax.adaptive_pics(PROBLEM, "default", jax.random.key(0), 99, 9), "does not cover a front"),
        (lambda: aeajax.compare(PROBLEM, "aea", 99), "nothing of several objectives"),
        (lambda: aeajax.compare(PROBLEM, "default", 99, tolerance=[1, 2, 3]), "3 numbers for 2"),
        (lambda: aeajax.compare(PROBLEM, "default", 99, tolerance=1, bounds=(0, 1)), "bounds by position"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
