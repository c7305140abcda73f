"""The best feasible design in the static theory, against reference values, SLSQP and autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import aeajax
from aeajax import Bernoulli, Constraint, Gaussian, InputError, Poisson, Problem

pytestmark = pytest.mark.usefixtures("x64")

MEANS, G = np.array([1.0, 0.5, 2.0, 0.6]), np.array([-1.0, -1.0, 0.5, 0.4])
SHARES = np.array([0.1, 0.4, 0.3, 0.2])


def below_zero(*outputs, means=MEANS, variance=1.0):
    limits = [Constraint(g, Gaussian(v), at_most=0.0) for g, v in outputs]
    return Problem(means, None if variance is None else Gaussian(variance), constraints=limits)


def literal_rates(problem, p):
    """Those of Gaussian outputs that are to be at most 0."""
    means, outputs = problem.means, [(c.means, c.family.variance) for c in problem.constraints]
    feasible = np.all([g <= 0 for g, _ in outputs], axis=0)
    rates = p * sum(np.maximum(g, 0) ** 2 / (2 * v) for g, v in outputs)
    if not feasible.any():
        return rates
    b, noise = np.where(feasible, means, -np.inf).argmax(), problem.family.variance / p
    rates = rates + np.maximum(means[b] - means, 0) ** 2 / (2 * (noise[b] + noise))
    return np.r_[np.delete(rates, b), [p[b] * g[b] ** 2 / (2 * v[b]) for g, v in outputs]]


@pytest.mark.slow
def test_the_reference_allocations():
    two = below_zero((G, 1.0), ([-2, -0.5, 0.5, -1], 4.0), variance=[1.0, 4, 1, 2])
    for problem, allocation, rate in [
        (below_zero((G, 1.0)), [0.343325, 0.331724, 0.168712, 0.156238], 0.02108906),
        (below_zero(([-0.2, -1, 0.5, 0.4], 1.0)), [0.674191, 0.128417, 0.107871, 0.089521], 0.01348383),
        (two, [0.276898, 0.548944, 0.073407, 0.100751], 0.01146983),
    ]:
        found = aeajax.optimal_allocation(problem)
        assert_allclose(found.allocation, allocation, atol=5e-7)
        assert found.rate == pytest.approx(rate, abs=5e-9)
    assert_allclose(aeajax.maximize_soft_min(problem, 1e6).allocation, allocation, atol=1e-4)


@pytest.mark.slow
def test_random_problems_match_slsqp():
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(40):
        outputs = [(rng.normal(rng.normal(-0.3), 1, 4), rng.uniform(0.2, 4, 4)) for _ in range(2)]
        problem = below_zero(*outputs, means=rng.normal(size=4), variance=rng.uniform(0.2, 4, 4))
        cost = optimize.minimize(
            lambda v: special.logsumexp(v),
            np.full(4, 10.0),
            constraints={"type": "ineq", "fun": lambda v, at=problem: np.log(literal_rates(at, np.exp(v)))},
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 1000},
        ).fun
        assert aeajax.optimal_allocation(problem).rate == pytest.approx(np.exp(-cost), rel=1e-6)
        kinds.add(len(literal_rates(problem, SHARES)))
    assert kinds == {4, 5}  # with and without a feasible design


@pytest.mark.parametrize("shift", [0.0, 3.0], ids=["a leader", "nothing feasible"])
def test_rates_and_the_target(shift):
    problem = below_zero((G + shift, 2.0))
    rates = np.asarray(aeajax.rates(problem, SHARES))
    assert_allclose(rates[np.isfinite(rates)], literal_rates(problem, SHARES))
    slope = jax.grad(aeajax.soft_min, 1)(problem, SHARES, 30.0)
    assert_allclose(aeajax.target_allocation(problem, SHARES, 30.0), SHARES * slope / (SHARES @ slope))


def test_known_costs_and_other_families():
    chances = Constraint([0.7, 0.9, 0.95], Bernoulli(), at_least=0.8)
    counts, sizes = Constraint([1, 2, 1], Poisson(), at_most=3), Constraint([1, 2, 3], None, at_most=2)
    problem = Problem([1, 2, 3], None, minimize=True, constraints=[chances, counts, sizes])
    to_chance = [special.rel_entr([0.8, 0.2], [mean, 1 - mean]).sum() for mean in (0.7, 0.9)]
    expected = [to_chance[0], np.inf, np.inf, to_chance[1], special.kl_div(3, 2), np.inf]
    assert_allclose(aeajax.rates(problem, [1, 1, 1]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("own", [-1.0, -0.2], ids=["balance", "the leader's limit binds"])
def test_the_optimum_is_differentiable_in_means_and_limits(own):
    def optimum(x):
        limit = Constraint(x[4:8], Gaussian(1.0), at_most=x[8])
        found = aeajax.optimal_allocation(Problem(x[:4], Gaussian(1.0), constraints=[limit]))
        return jnp.append(found.allocation, found.rate)

    x = np.r_[MEANS, own, G[1:], 0]
    differences = [(optimum(x + step) - optimum(x - step)) / 2e-6 for step in 1e-6 * np.eye(9)]
    assert_allclose(jax.jacrev(optimum)(x), np.transpose(differences), atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Constraint(G, Gaussian(1.0)), "either at_most or at_least"),
        (lambda: Constraint([0.1, 0.2], Bernoulli(), at_most=1), "at_most is 1"),
        (lambda: Problem([1, 2], Gaussian(1.0), constraints=["x <= 1"]), "list of aeajax.Constraint"),
        (lambda: below_zero((G[:3], 1.0)), "3 means for 4 designs"),
        (lambda: Problem(MEANS, None), "family is None"),
        (lambda: Problem(MEANS, None, constraints=[Constraint(G, None, at_most=0)]), "no output has any noise"),
        (lambda: Problem(MEANS, Gaussian(1.0), top=2, constraints=below_zero((G, 1.0)).constraints), "leave out top"),
        (lambda: aeajax.rates(below_zero(([0, -1, 1, 1], 1.0)), SHARES), "right on a limit"),
        (lambda: aeajax.static_pics(below_zero((G, 1.0)), [5] * 4), "for the single best"),
    ],
)
def test_bad_problems(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_many_limits_of_two_kinds_have_the_literal_rates_in_their_order():
    rng = np.random.default_rng(0)
    problem = below_zero(*[(G * rng.uniform(0.5, 2, 4), rng.uniform(0.5, 2, 4)) for _ in range(7)])
    limits = [
        Constraint(-each.means, each.family, at_least=0.0) if number % 3 == 1 else each
        for number, each in enumerate(problem.constraints)
    ]
    found = aeajax.rates(Problem(MEANS, problem.family, constraints=limits), SHARES)
    assert_allclose(found[1:], literal_rates(problem, SHARES))
