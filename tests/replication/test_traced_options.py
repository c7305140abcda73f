"""`vmap` over a built-in policy's options, and the diagnostics of `adaptive_pics`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import aeajax

PROBLEM = aeajax.Problem([0.0, -0.3, -0.5], aeajax.Gaussian(1.0))


def counts(name, key, **options):
    return aeajax.replicate(PROBLEM, aeajax.make_policy(name, **options), key, 60).counts[-1]


@pytest.mark.parametrize(
    ("name", "option", "values"),
    [
        ("aea", "temperature", [0.25, 4.0, -1.0]),
        pytest.param("default", "floor", [0.0, 0.25, 0.5], marks=pytest.mark.slow),
        pytest.param("ttts", "beta", [0.25, 0.75, 1.0], marks=pytest.mark.slow),
    ],
)
def test_a_sweep_is_its_single_calls_and_a_bad_value_is_nan(x64, name, option, values):
    keys = jax.random.split(jax.random.key(0), 4)
    swept = jax.vmap(lambda value: jax.vmap(lambda key: counts(name, key, **{option: value}))(keys))(jnp.array(values))
    np.testing.assert_array_equal(swept[:2], [counts(name, keys, **{option: value}).T for value in values[:2]])
    assert (swept[0] != swept[1]).any()
    assert np.isnan(swept[2]).all()


@pytest.mark.slow
def test_adaptive_pics_is_swept_and_not_differentiated(x64):
    def pics(heat):
        return aeajax.adaptive_pics(PROBLEM, aeajax.make_policy("aea", temperature=heat), jax.random.key(0), 60, 200)

    np.testing.assert_allclose(jax.vmap(pics)(jnp.array([0.5, 2, 0])), [pics(0.5), pics(2), np.nan])
    with pytest.raises(aeajax.InputError, match=r"a policy's option.*relaxed_loss"):
        jax.grad(pics)(1.0)
    with pytest.warns(RuntimeWarning, match="relaxed_loss"):
        jax.grad(lambda heat: counts("aea", jax.random.key(0), temperature=heat)[0])(1.0)


@pytest.mark.parametrize(
    "call",
    [lambda policy: aeajax.compare(PROBLEM, policy, 60), lambda policy: aeajax.Study(range(3), 60, policy=policy)],
)
def test_drivers_on_the_host_refuse_a_traced_option(call):
    with pytest.raises(aeajax.InputError, match="traced option"):
        jax.vmap(lambda floor: call(aeajax.make_policy("aea", floor=floor)))(jnp.zeros(2))


@pytest.mark.heavy
def test_diagnostics_cover_the_truth_and_trust_no_small_sample(x64):
    problem, truth = aeajax.Problem([0.0, -1.0], aeajax.Gaussian(1.0)), stats.norm.cdf(-np.sqrt(15))

    def many(replications):
        keys = jax.random.split(jax.random.key(0), 60)
        return jax.vmap(lambda key: aeajax.adaptive_pics(problem, "equal", key, 60, replications, diagnostics=True))(
            keys
        )

    pics, found = many(4096)
    assert found.is_reliable.all()
    assert ((found.ci_low < truth) & (truth < found.ci_high)).sum() >= stats.binom.ppf(0.001, 60, 0.95)
    assert np.mean(found.ci_high - found.ci_low) < 1.5 * 2 * 1.96 * pics.std()
    assert not many(512)[1].is_reliable.any()
