"""Means that are linear in features, against constrained least squares, SciPy's optimisers and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import aeajax

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
X, THETA, VARIANCES, COSTS = RNG.normal(size=(7, 3)), RNG.normal(size=3), *RNG.uniform(0.5, 2, (2, 7))
P = RNG.dirichlet(np.ones(7))


def linear(x=X, theta=THETA, **options):
    return aeajax.Problem(x @ theta, aeajax.Gaussian(VARIANCES), basis=x, **options)


def projected(p, b, j):
    """The least divergence of linear means at which b and j are level, and each design's divergence there."""
    curvature, apart = X.T @ ((p / VARIANCES)[:, None] * X), X[b] - X[j]
    system = np.block([[curvature, apart[:, None]], [apart, np.zeros(1)]])
    shift = X @ np.linalg.solve(system, np.append(np.zeros(3), -apart @ THETA))[:3]
    return p @ (shift**2 / 2 / VARIANCES), shift**2 / 2 / VARIANCES


def test_rates_and_their_slopes_are_those_of_the_projection():
    b = (X @ THETA).argmax()
    rates, divergences = map(np.array, zip(*(projected(P, b, j) for j in range(7) if j != b), strict=True))
    np.testing.assert_allclose(np.delete(aeajax.rates(linear(), P), b), rates, rtol=1e-10)
    slopes = jax.jit(jax.jacobian(lambda p: aeajax.rates(linear(), p)))(P)
    np.testing.assert_allclose(np.delete(slopes, b, 0), divergences, rtol=1e-8)
    q = np.exp(-30 * rates)
    assert aeajax.soft_min(linear(), P, 30) == pytest.approx(-np.log(q.sum()) / 30)
    np.testing.assert_allclose(aeajax.target_allocation(linear(), P, 30), P * (q @ divergences) / (q @ rates))


@pytest.mark.parametrize("options", [{}, {"top": 3, "minimize": True}])
@pytest.mark.parametrize("p", [P, P * (np.arange(7) != 2)], ids=["inside", "on the boundary"])
def test_the_identity_basis_changes_nothing(options, p):
    problems = [aeajax.Problem(X @ THETA, aeajax.Gaussian(VARIANCES), basis=b, **options) for b in (np.eye(7), None)]
    np.testing.assert_allclose(*(aeajax.rates(problem, p) for problem in problems), atol=1e-12)
    np.testing.assert_allclose(*(aeajax.target_allocation(problem, p, 40) for problem in problems), atol=1e-9)


def test_the_maximin_allocation_is_the_one_that_scipy_finds():
    b = (X @ THETA).argmax()
    keep_up = {"type": "ineq", "fun": lambda n: [projected(n + 1e-9, b, j)[0] - 1 for j in range(7) if j != b]}
    start = np.ones(7) / float(aeajax.rates(linear(), np.ones(7)).min())
    theirs = optimize.minimize(lambda n: COSTS @ n, start, bounds=[(0, None)] * 7, constraints=keep_up, tol=1e-10)
    ours = aeajax.optimal_allocation(linear(), costs=COSTS)
    assert ours.converged
    assert ours.rate == pytest.approx(1 / theirs.fun, rel=1e-6)
    np.testing.assert_allclose(ours.allocation, theirs.x / theirs.x.sum(), atol=1e-3)


@pytest.mark.slow
def test_the_worst_design_takes_nearly_all_runs():
    x = np.array([[1, 0], [0, 1], [np.cos(0.1), np.sin(0.1)]])
    problem = aeajax.Problem(2 * x[:, 0], aeajax.Gaussian(1.0), basis=x)
    # For one binding pair, the optimal shares are in proportion to the weights that make up its difference.
    weights = np.array([1 - np.cos(0.1), np.sin(0.1), 0])
    np.testing.assert_allclose(aeajax.optimal_allocation(problem).allocation, weights / weights.sum(), atol=1e-6)
    np.testing.assert_allclose(aeajax.maximize_soft_min(problem, 1e6).allocation, weights / weights.sum(), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [aeajax.optimal_allocation, lambda *a, **k: aeajax.maximize_soft_min(*a, 100.0, **k)])
def test_the_optima_are_differentiable_in_the_means_the_basis_and_the_costs(solve):
    dx, dtheta, dcosts = np.cos(np.arange(21.0)).reshape(7, 3), np.ones(3), np.sin(np.arange(7.0))

    @jax.jit
    def at(step):
        found = solve(linear(X + step * dx, THETA + step * dtheta), costs=COSTS + step * dcosts)
        return jnp.append(found[0], found[1])

    slopes = jax.jacrev(at)(0.0)
    assert abs(slopes).max() > 0.1
    np.testing.assert_allclose(slopes, (at(1e-4) - at(-1e-4)) / 2e-4, atol=2e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aeajax.Problem(X @ THETA + 1, aeajax.Gaussian(1.0), basis=X), "column of ones"),
        (lambda: aeajax.Problem(X @ THETA, aeajax.Gaussian(1.0), basis=X[:, [0, 1, 2, 2]]), "combination"),
        (lambda: aeajax.Problem(X @ THETA, aeajax.Gaussian(1.0), basis=X.T), "a row of features"),
        (lambda: aeajax.Problem([1.0, 2.0], aeajax.Poisson(), basis=np.eye(2)), "Gaussian"),
        (lambda: aeajax.compare(linear(), "aea", 100), "basis is for the theory"),
        (lambda: aeajax.static_pics(linear(), np.ones(7)), "basis"),
        (lambda: aeajax.optimal_counts(linear(), 100), "basis"),
        (lambda: aeajax.required_budget(linear(), 0.1), "basis"),
        (lambda: aeajax.leader_shares(linear(), P), "basis"),
        (lambda: aeajax.divergences(linear(), P), "basis"),
        (lambda: aeajax.log_prefactors(linear(), P, 10), "basis"),
    ],
)
def test_what_knows_no_basis_refuses_one(call, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        call()


def test_a_basis_that_rounding_would_spoil_is_refused():
    x, p = np.arange(2000, 2006), np.full(6, 1 / 6, np.float32)
    problem = aeajax.Problem(np.float32(-((x - 2002.25) ** 2)), aeajax.Gaussian(1.0), basis=np.vander(x, 3) * 1.0)
    with pytest.raises(aeajax.InputError, match="too nearly dependent for float32"):
        aeajax.rates(problem, p)
    assert np.isnan(jax.jit(aeajax.soft_min)(problem, p, 10.0))
