"""A custom family gives the answers of the built-in one that it describes, over the whole range of means."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import aeajax
from aeajax import ExponentialFamily, Problem

P = np.array([0.5, 0.3, 0.2])
TWINS = {
    "gaussian": (ExponentialFamily(lambda theta: theta**2), aeajax.Gaussian(2.0)),
    "exponential": (ExponentialFamily(lambda theta: -jnp.log(-theta), (-np.inf, 0)), aeajax.Exponential()),
    "bernoulli": (ExponentialFamily(jax.nn.softplus), aeajax.Bernoulli()),
    "poisson": (ExponentialFamily(jnp.exp), aeajax.Poisson()),
}
rates = jax.jit(lambda means, family: aeajax.rates(Problem(means, family), P.astype(means.dtype))[1:])


@pytest.mark.parametrize(
    ("means", "expected"),
    [(np.float32([89, 85, 80]), [0.0173, 0.0690]), (np.float64([710, 700, 620]), [0.0133, 0.8795])],
)
def test_means_whose_first_newton_step_underflows(x64, means, expected):
    assert_allclose(rates(means, TWINS["poisson"][0]), expected, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", TWINS)
@settings(max_examples=300)
@given(size=st.floats(-1, 1), gaps=st.lists(st.floats(-3, 0.5), min_size=2, max_size=2))
@pytest.mark.slow
def test_custom_rates_match_built_in_ones(name, dtype, size, gaps):
    """Means run over all sizes whose rates are floats, and Bernoulli ones up to 0.99."""
    info = np.finfo(dtype)
    top = float(info.max) ** (0.35 * size)
    means = top / (1 + np.r_[0, 10 ** np.array(gaps)])
    means = {"bernoulli": means / (1 + top) * 0.99, "gaussian": means - top * (size < 0) * 2}.get(name, means)
    with jax.enable_x64(dtype == np.float64):
        custom, built_in = (np.asarray(rates(means.astype(dtype), family)) for family in TWINS[name])
    assert (built_in > 0).all()
    # A custom family goes through theta, whose rounding costs up to |theta| eps in a mean.
    assert_allclose(custom, built_in, rtol=float(info.eps) ** 0.5 * 10)


def test_an_optimum_traces_the_log_partition_a_few_times():
    traces = []
    family = ExponentialFamily(lambda theta: traces.append(theta) or jnp.exp(theta))
    jax.eval_shape(lambda means: aeajax.optimal_allocation(Problem(means, family)), P)
    assert len(traces) < 20
