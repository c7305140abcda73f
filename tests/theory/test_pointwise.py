"""Rates, saddlepoints and the soft minimum, against reference values and against one another."""

import chex
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import optimize, stats

import aeajax
from aeajax import Gaussian, InputError, Problem
from tests.support import PROBLEMS, STATIC, gamma_family, minimizing, negative_binomial_family, problem_of, with_slow

pytestmark = pytest.mark.usefixtures("x64")
P = np.array([0.2, 0.4, 0.1, 0.3])
SHAPES = np.array([0.5, 2.0, 3.0, 7.0])
FAMILIES = {name: problem.family for name, problem in PROBLEMS.items()}
FAMILIES |= {"gamma": gamma_family(SHAPES), "negative binomial": negative_binomial_family(SHAPES)}


def extreme_cases(name, count=12):
    """Seeded problems with gaps from 1e-6 to 1e3 standard deviations and shares down to 1e-9."""
    rng = np.random.default_rng(5)
    for _ in range(count):
        gaps = np.r_[0, 10 ** rng.uniform(-6, 3, 3)]
        means = {"gaussian": 3 - gaps, "bernoulli": 0.7 / (1 + gaps), "poisson": 2e6 - 1e3 * gaps}.get(
            name, 2 / (1 + gaps)
        )
        p = 10 ** rng.uniform(-9, 0, 4)
        yield Problem(means, FAMILIES[name]), p / p.sum(), 10 ** rng.uniform(0, 9)


@pytest.mark.parametrize("case", STATIC["pointwise"], ids=lambda case: case["family"])
def test_reference_values(case):
    problem, p, t, j = problem_of(case), case["p"], case["t"], np.array(case["challengers"])
    weights = aeajax.log_prefactors(problem, p, t)
    ours = {
        "rates": aeajax.rates(problem, p)[j],
        "cramer_points": aeajax.cramer_points(problem, p)[j],
        "saddlepoints": aeajax.saddlepoints(problem, p).point[j],
        "log_prefactors": weights[j],
        "soft_min": aeajax.soft_min(problem, p, t),
        "target": aeajax.target_allocation(problem, p, t),
        "soft_min_with_prefactors": aeajax.soft_min(problem, p, t, weights),
        "target_with_prefactors": aeajax.target_allocation(problem, p, t, weights),
    }
    for name, value in ours.items():
        assert_allclose(value, case[name], rtol=1e-9, err_msg=name)


@jax.jit
def identities(problem, p, t):
    """Pairs of quantities that the theory says are equal."""
    rates, weights = aeajax.rates(problem, p), aeajax.log_prefactors(problem, p, t)
    saddle, gradient = aeajax.saddlepoints(problem, p), jax.grad(aeajax.soft_min, 1)(problem, p, t, weights)
    slopes = jax.jacfwd(aeajax.rates, 1)(problem, p)
    d, alpha = aeajax.divergences(problem, p), aeajax.challenger_weights(problem, p, t, weights)
    return {
        "Euler": ((slopes @ p)[1:], rates[1:]),
        "target": (p * gradient / (p @ gradient), aeajax.target_allocation(problem, p, t, weights)),
        "envelope": (jnp.r_[slopes[1:, 0], slopes.diagonal()[1:]], jnp.r_[d.best[1:], d.challenger[1:]]),
        "h": (aeajax.leader_shares(problem, p)[1:], p[0] * slopes[1:, 0] / rates[1:]),
        "alpha": (alpha @ aeajax.leader_shares(problem, p), aeajax.target_allocation(problem, p, t, weights)[0]),
        "kappa": (-aeajax.cumulants(problem, p, saddle.point)[1:], rates[1:]),
        "gradient": (aeajax.gibbs_weights(problem, p, t, weights) @ slopes, gradient),
        "Newton": ((-saddle.point * jnp.sqrt(2 * jnp.pi * t * saddle.curvature))[1:], jnp.exp(-weights[1:])),
    }


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.slow
def test_identities_at_extremes(name):
    for case in extreme_cases(name):
        for identity, (left, right) in identities(*case).items():
            assert np.isfinite(left).all()
            assert_allclose(left, right, rtol=1e-9, atol=1e-200, err_msg=identity)


def exact_rate(name, means, p, j):
    """The rate to 60 digits, from the textbook divergences."""
    with mpmath.workdps(60):
        m, w = [mpmath.mpf(float(means[i])) for i in (0, j)], [mpmath.mpf(float(p[i])) for i in (0, j)]
        if name == "gaussian":
            return float(
                (m[0] - m[1]) ** 2 / 2 / sum(FAMILIES[name].variance[i] / n for i, n in zip((0, j), w, strict=True))
            )
        natural, mean, kl = {
            "exponential": (lambda m: 1 / m, lambda t: 1 / t, lambda x, m: x / m - 1 - mpmath.log(x / m)),
            "poisson": (mpmath.log, mpmath.exp, lambda x, m: x * mpmath.log(x / m) - x + m),
            "bernoulli": (
                lambda m: mpmath.log(m / (1 - m)),
                mpmath.sigmoid,
                lambda x, m: x * mpmath.log(x / m) + (1 - x) * mpmath.log((1 - x) / (1 - m)),
            ),
        }[name]
        x = mean((w[0] * natural(m[0]) + w[1] * natural(m[1])) / sum(w))
        return float(w[0] * kl(x, m[0]) + w[1] * kl(x, m[1]))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-4)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_rates_keep_their_digits(name, dtype, tolerance):
    for problem, p, _ in extreme_cases(name, 40):
        means, p = problem.means.astype(dtype), p.astype(dtype)
        if (means[1:] < means[0]).all():
            rates = aeajax.rates(Problem(means, problem.family), p)
            assert rates.dtype == dtype
            assert_allclose(rates[1:], [exact_rate(name, means, p, j) for j in (1, 2, 3)], rtol=tolerance)


@pytest.mark.parametrize("name", with_slow([*PROBLEMS, "gamma"], "bernoulli", "poisson", "gamma"))
def test_derivatives_match_finite_differences(name):
    """First and second derivatives along one direction, through Newton and the closed forms."""
    base, rng = PROBLEMS.get(name, PROBLEMS["exponential"]), np.random.default_rng(1)
    problem = Problem(base.means, FAMILIES[name])
    direction = jax.tree.map(lambda leaf: leaf * rng.uniform(-1, 1, 4), problem)

    def along(h):
        moved, p = jax.tree.map(lambda a, b: a + h * b, problem, direction), P + h * np.array([0.1, -0.3, 0.1, 0.1])
        return aeajax.saddlepoints(moved, p).point.sum() + aeajax.soft_min(moved, p, 50.0)

    first = jax.value_and_grad(along)
    f, h = jax.jit(lambda h: jax.jvp(first, (h,), (1.0,))), 1e-6
    (_, slope), (_, curvature) = f(0.0)
    assert_allclose([slope, curvature], np.subtract(f(h)[0], f(-h)[0]) / (2 * h), rtol=1e-6)


@pytest.mark.slow
def test_custom_families_match_closed_forms_and_scipy():
    means = PROBLEMS["exponential"].means
    scaled = P * SHAPES  # a gamma run is worth `shape` exponential ones
    expected = aeajax.rates(PROBLEMS["exponential"], scaled / scaled.sum()) * scaled.sum()
    assert_allclose(aeajax.rates(Problem(means, FAMILIES["gamma"]), P), expected, rtol=1e-12)

    def kl(i, x):
        laws = [stats.nbinom(SHAPES[i], SHAPES[i] / (SHAPES[i] + m)) for m in (x, means[i])]
        return stats.entropy(*(law.pmf(np.arange(200)) for law in laws))

    found = optimize.minimize_scalar(
        lambda x: P[1] * kl(1, x) + P[2] * kl(2, x), bounds=(0.5, 1), options={"xatol": 1e-9}
    )
    problem = Problem(means, FAMILIES["negative binomial"])
    assert_allclose(aeajax.rates(problem, P)[2], found.fun, rtol=1e-9)
    assert_allclose(aeajax.cramer_points(problem, P)[2], found.x, rtol=1e-6)


def test_minimizing_mirrors_maximizing():
    for name, mirror in [("gaussian", lambda m: -m), ("bernoulli", lambda m: 1 - m)]:
        problem = PROBLEMS[name]
        mirrored = Problem(mirror(problem.means), problem.family)
        for f in (aeajax.rates, lambda *a: aeajax.saddlepoints(*a).point):
            assert_allclose(f(minimizing(problem), P), f(mirrored, P), rtol=1e-12)


def test_a_warm_start_saves_steps_and_a_bad_one_is_harmless():
    problem = PROBLEMS["exponential"]
    cold = aeajax.saddlepoints(problem, P)
    assert aeajax.saddlepoints(problem, P, start=cold.point).steps < cold.steps
    for start in (-1e9, 5.0, np.nan):
        assert_allclose(aeajax.saddlepoints(problem, P, start=np.full(4, start)).point, cold.point, rtol=1e-12)


def test_the_lattice_factor_corrects_the_tail():
    problem, n = Problem([2.0, 1.0], aeajax.Poisson()), 400
    totals = np.arange(4 * n)  # SciPy 1.14's own Skellam law gives 0 here
    exact = stats.poisson(n).pmf(totals) @ stats.poisson(2 * n).cdf(totals)
    plain, corrected = (
        np.exp(
            aeajax.log_prefactors(problem, [0.5, 0.5], 2 * n, lattice=lattice)
            - 2 * n * aeajax.rates(problem, [0.5, 0.5])
        )[1]
        for lattice in (False, True)
    )
    assert_allclose(corrected, exact, rtol=1 / 100)  # the next term is of order 1/(t C), and t C = 69
    assert plain < 0.9 * exact


@pytest.mark.parametrize("name", with_slow([*PROBLEMS, "gamma"], "bernoulli", "gamma"))
@pytest.mark.parametrize("p", [[0.0, 0.5, 0.2, 0.3], [0.0, 0.0, 0.5, 0.5], [0.0, 1.0, 0.0, 0.0]])
def test_on_the_boundary_a_rate_is_zero(name, p):
    problem, p = Problem(PROBLEMS.get(name, PROBLEMS["poisson"]).means, FAMILIES[name]), np.array(p)
    assert aeajax.rates(problem, p)[0] == 0
    assert_allclose(aeajax.target_allocation(problem, p, 10.0).sum(), 1)
    assert np.isfinite(jax.grad(aeajax.soft_min, 1)(problem, p, 10.0)).all()


@given(st.lists(st.floats(1e-9, 1), min_size=4, max_size=4), st.floats(1e-3, 1e9), st.sampled_from(list(PROBLEMS)))
def test_the_target_lies_on_the_simplex_and_the_uniform_bound_holds(weights, t, name):
    problem, p = PROBLEMS[name], np.array(weights) / sum(weights)
    target = aeajax.target_allocation(problem, p, t)
    assert target.min() >= 0
    assert_allclose(target.sum(), 1, rtol=1e-12)
    assert 0 <= aeajax.rates(problem, p).min() - aeajax.soft_min(problem, p, t) <= np.log(3) / t * (1 + 1e-6)


def test_gibbs_weights_concentrate_and_the_target_is_continuous():
    problem = Problem([1.0, 0.0, 0.0], Gaussian(1.0))
    left, right = np.array([0.4, 0.3 - 1e-6, 0.3 + 1e-6]), np.array([0.4, 0.3 + 1e-6, 0.3 - 1e-6])
    assert_allclose(aeajax.gibbs_weights(problem, left, 1e9), [0, 1, 0], atol=1e-12)
    assert_allclose(
        aeajax.target_allocation(problem, left, 100), aeajax.target_allocation(problem, right, 100), atol=1e-4
    )


BAD = [
    ([1.0, 1.0, 0.0], [0.3, 0.3, 0.4], 1.0, "tied for best"),
    ([2.0, 1.0, 0.0], [0.3, np.inf, 0.3], 1.0, "finite"),
    ([2.0, 1.0, 0.0], [0.6, 0.5, -0.1], 1.0, r"p\[2\] is -0.1"),
    ([2.0, 1.0, 0.0], [0.3, 0.3, 0.4], 0.0, "t is 0"),
]


@pytest.mark.parametrize(("means", "p", "t", "message"), BAD)
@pytest.mark.parametrize("f", [aeajax.soft_min, aeajax.target_allocation, aeajax.gibbs_weights, aeajax.log_prefactors])
def test_bad_input_raises_outside_jit_and_is_nan_inside(f, means, p, t, message):
    problem = Problem(means, Gaussian(1.0))
    with pytest.raises(InputError, match=message):
        f(problem, p, t)
    assert np.isnan(jax.jit(f)(problem, np.array(p), t)).all()


def test_status_flags_under_jit():
    tied, p = Problem([1.0, 1.0, 0.0], Gaussian(1.0)), np.array([0.3, 0.3, 0.4])
    assert not jax.jit(aeajax.saddlepoints)(tied, p).converged.any()
    assert np.isnan(jax.jit(aeajax.rates)(tied, p)).all()


def test_constants_may_be_closed_over_under_jit():
    problem = PROBLEMS["gaussian"]
    assert_allclose(
        jax.jit(lambda t: aeajax.soft_min(problem, list(P), t, np.zeros(4)))(9.0), aeajax.soft_min(problem, P, 9)
    )


@pytest.mark.slow
def test_counts_serve_as_shares():
    problem = PROBLEMS["exponential"]
    counts = np.array([40, 80, 20, 60])
    weights = aeajax.log_prefactors(problem, P, 200)
    assert_allclose(aeajax.rates(problem, counts), 200 * aeajax.rates(problem, P), rtol=1e-12)
    assert_allclose(aeajax.log_prefactors(problem, counts, 1), weights, rtol=1e-12)
    assert_allclose(aeajax.target_allocation(problem, counts, 1), aeajax.target_allocation(problem, P, 200), rtol=1e-9)
    check_grads(lambda p: aeajax.soft_min(problem, p, 200, weights), (P,), order=2, eps=1e-3, rtol=1e-3)


@pytest.mark.parametrize("minimize", [False, True])
def test_cumulants_match_their_definition(minimize):
    means, s = PROBLEMS["exponential"].means, np.array([-0.05, 0.03, 0.01, 0.02])
    b, sign = (2, -1) if minimize else (1, 1)
    expected = -P[b] * np.log1p(-means[b] * sign * s / P[b]) - P * np.log1p(means * sign * s / P)
    problem = Problem(means, aeajax.Exponential(), minimize)
    assert_allclose(aeajax.cumulants(problem, P, s), np.where(np.arange(4) == b, 0, expected), rtol=1e-12)
    assert aeajax.cumulants(problem, P, 9.0)[0] == np.inf


class TestVariants(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True)
    def test_the_gaussian_closed_forms(self):
        def parts(problem, p):
            return aeajax.divergences(problem, p), aeajax.leader_shares(problem, p), aeajax.cumulants(problem, p, -1.0)

        found = self.variant(parts)(Problem([3.0, 0.0], Gaussian([1.0, 4.0])), np.array([1.0, 2.0]))
        d_b, d_j, h, kappa = (np.array([0, value]) for value in (1 / 2, 4 / 8, 1 / 3, -3 + 3 / 2))
        chex.assert_trees_all_close(found, (aeajax.Divergences(d_b, d_j), h, kappa), rtol=1e-12)


def test_new_values_need_no_new_trace():
    chex.clear_trace_counter()
    target = jax.jit(chex.assert_max_traces(lambda *inputs: aeajax.target_allocation(*inputs), n=1))
    for scale in (1.0, 2.0):
        chex.assert_shape(target(Problem(scale * P, Gaussian(scale * SHAPES)), P, scale), (4,))
