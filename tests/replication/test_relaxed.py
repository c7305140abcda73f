"""`relaxed_loss`, against closed forms, `compare` and differences of itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import aeajax

pytestmark = pytest.mark.usefixtures("x64")


def prior(key, **options):
    return aeajax.Problem(0.7 * jax.random.normal(key, (5,)), aeajax.Gaussian(jnp.linspace(1, 3, 5)), **options)


def heated(heat):
    return lambda problem, p, t: aeajax.target_allocation(problem, p, t / heat)


def test_fixed_shares_have_the_loss_and_the_slope_of_the_closed_form():
    problem = aeajax.Problem([0.0, 0.5], aeajax.Gaussian([1.0, 4.0]), minimize=True)

    def exact(share):
        return 0.5 * stats.norm.cdf(-0.5 / np.sqrt(1 / (5 + 60 * share) + 4 / (5 + 60 * (1 - share))))

    def loss(share, key):
        return aeajax.relaxed_loss(
            problem, lambda *_: jnp.array([share, 1 - share]), key, 70, 20_000, 25, standard_error=True
        )

    each = jax.vmap(jax.value_and_grad(loss, has_aux=True), (None, 0))
    (values, errors), slopes = jax.device_get(jax.jit(each)(0.7, jax.random.split(jax.random.key(0), 16)))
    assert values.mean() == pytest.approx(exact(0.7), abs=3.5 * errors.mean() / 4)  # 2%
    assert 0.5 < values.std(ddof=1) / errors.mean() < 1.7
    assert slopes.mean() == pytest.approx((exact(0.701) - exact(0.699)) / 0.002, abs=4 * slopes.std(ddof=1) / 4)


def test_a_noisy_design_does_not_blur_the_choice_between_calm_ones():
    problem = aeajax.Problem([0, -0.05, -0.5], aeajax.Gaussian([1e-4, 1e-4, 5]))
    loss, error = aeajax.relaxed_loss(problem, lambda _, p, t: p, jax.random.key(0), 90, 100_000, standard_error=True)
    assert abs(loss - 0.5 * stats.norm.cdf(-0.5 * 6**0.5)) < 3.5 * error  # 3%


def test_a_noisy_design_vies_with_a_pack_of_calm_ones():
    problem = aeajax.Problem(np.r_[np.zeros(30), -0.3], aeajax.Gaussian(np.r_[np.full(30, 1e-6), 1]))
    loss, error = aeajax.relaxed_loss(
        problem, lambda _, p, t: p, jax.random.key(0), 31 * 25, 40_000, 1000, standard_error=True
    )
    assert abs(loss - 0.3 * stats.norm.cdf(-1.5)) < 3.5 * error  # 6%


def test_the_loss_goes_with_the_unit_in_float32():
    @jax.jit
    def loss(unit):
        problem = aeajax.Problem(unit * np.float32([0, -0.3, -0.5]), aeajax.Gaussian(unit**2))
        return aeajax.relaxed_loss(problem, lambda _, p, t: p, jax.random.key(0), 100, 500) / unit

    assert loss(np.float32(2**-40)).item() == pytest.approx(loss(np.float32(1)).item(), rel=1e-4)


@pytest.mark.parametrize("batch", [40, pytest.param(4, marks=pytest.mark.slow)])
def test_the_gradient_matches_differences(batch):
    def loss(x):
        return aeajax.relaxed_loss(
            lambda key: prior(key)._replace(means=x[1] * prior(key).means),
            heated(x[0]),
            jax.random.key(0),
            125,
            200,
            batch,
        )

    both, x = jax.jit(jax.value_and_grad(loss)), np.array([0.8, 1.0])
    differences = [(both(x + step)[0] - both(x - step)[0]) / 2e-8 for step in 1e-8 * np.eye(2)]
    np.testing.assert_allclose(both(x)[1], differences, rtol=1e-4)


def test_the_loss_is_smooth_at_equal_shares():
    problem = aeajax.Problem(np.linspace(0, 0.1, 4), aeajax.Gaussian(1.0))

    def loss(x):
        return aeajax.relaxed_loss(problem, lambda *_: jnp.exp(x * jnp.arange(4)), jax.random.key(0), 70, 500)

    both = jax.jit(jax.value_and_grad(loss))
    np.testing.assert_allclose(both(0.0)[1], (both(1e-8)[0] - both(-1e-8)[0]) / 2e-8, rtol=1e-4)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("problem", "batch"),
    [
        (prior, 40),
        (lambda key: prior(key, top=2, minimize=True), "50%"),
        (aeajax.Problem([0.0, -0.4, -0.5, -0.8, -1.0], aeajax.Gaussian(2.0)), 10),
    ],
)
def test_it_is_within_five_percent_of_compare(problem, batch):
    """Their difference has a standard error of about 0.8%."""
    ours = aeajax.relaxed_loss(problem, heated(0.5), jax.random.key(1), 125, 400_000, batch)
    found = aeajax.compare(problem, aeajax.tracking_policy("t", heated(0.5)), 125, 400_000, batch=batch, checkpoints=1)
    assert ours == pytest.approx(found["t"].opportunity_cost[-1], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [aeajax.Bernoulli(), aeajax.Exponential(), [aeajax.Poisson(), aeajax.Gaussian(0.1), aeajax.Bernoulli()]]
)
def test_sample_means_stay_in_the_family_s_range(family):
    problem = aeajax.Problem([0.02, 0.1, 0.12], family)
    value, slope = jax.value_and_grad(
        lambda heat: aeajax.relaxed_loss(problem, heated(heat), jax.random.key(0), 200, 500)
    )(1.0)
    assert 0 < value < 0.05
    assert np.isfinite(slope)


@pytest.mark.parametrize(
    ("problem", "target", "cause"),
    [
        (prior, lambda problem, p, t: p - 0.3, "negative share"),
        (prior, lambda problem, p, t: p[:2], "one per design"),
        (aeajax.Problem([0.0, 1.0], aeajax.Gaussian()), heated(1), "true variances"),
        (aeajax.Problem(np.float32([1e7, 1e7 + 1]), aeajax.Gaussian(1.0)), heated(1), "float32 is refused"),
    ],
)
def test_refusals(problem, target, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        aeajax.relaxed_loss(problem, target, jax.random.key(0), 100, 10)
