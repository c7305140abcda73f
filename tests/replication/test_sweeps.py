"""`replicate` under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aeajax import Gaussian, Policy, Problem, replicate
from tests.support import run_python, with_slow

KEYS = jax.random.split(jax.random.key(0), 150)  # more than a block
MEANS = np.random.default_rng(0).normal(size=(150, 3))
VARIANCES = np.random.default_rng(1).uniform(0.5, 2, size=(150, 3))
OWN = Policy("own", lambda _: (), lambda _, s, key: (jnp.argmax(s.scores + s.variances / s.counts), ()))


def one(policy):
    return lambda means, variance, key: replicate(Problem(means, Gaussian(variance)), policy, key, 30, checkpoints=2)


@pytest.mark.parametrize("policy", with_slow(["aea", OWN], OWN))
@pytest.mark.parametrize("axes", with_slow([(0, 0, 0), (None, None, 0), (0, None, None)], (0, None, None)))
def test_a_sweep_gives_each_replication_its_own_path(x64, policy, axes):
    def inputs(number):
        return [
            all_of[0 if axis is None else number] for all_of, axis in zip((MEANS, VARIANCES, KEYS), axes, strict=True)
        ]

    paths = jax.vmap(one(policy), axes)(*inputs(slice(None)))
    for number in (0, 77, 149):
        for swept, alone in zip(paths, one(policy)(*inputs(number)), strict=True):
            assert_allclose(swept[number], alone, rtol=1e-12)


@pytest.mark.slow
def test_nested_sweeps_and_arrays_of_keys_agree(x64):
    nested = jax.vmap(jax.vmap(one("aea"), (None, None, 0)), (0, 0, None))(MEANS[:4], VARIANCES[:4], KEYS[:5])
    arrays = jax.jit(jax.vmap(one("aea"), (0, 0, None)))(MEANS[:4], VARIANCES[:4], KEYS[:5])
    assert_array_equal(nested.counts, np.moveaxis(arrays.counts, -1, 1))
    assert_array_equal(nested.counts[3, 2], one("aea")(MEANS[3], VARIANCES[3], KEYS[2]).counts)


@pytest.mark.parametrize("keys", with_slow(["array", "one", "vmap"], "one", "vmap"))
def test_a_derivative_holds_the_choices_fixed_and_warns(x64, keys):
    def mean(means):
        run = lambda key: one("aea")(means, 1.0, key).means  # noqa: E731
        return (
            jax.vmap(run)(KEYS[:4])[..., 1] if keys == "vmap" else run(KEYS[0] if keys == "one" else KEYS[:4])[:, 1]
        ).mean()

    with pytest.warns(RuntimeWarning, match="holds the policy's choices.*use adaptive_pics"):
        assert_allclose(jax.grad(mean)(MEANS[0]), [0, 1, 0], atol=1e-12)


@pytest.mark.slow
def test_sharded_keys_are_not_gathered():
    code = """
import jax, numpy as np, aeajax
jax.config.update("jax_num_cpu_devices", 2)
keys = jax.random.split(jax.random.key(0), 512)
def run(key):
    return aeajax.replicate(aeajax.Problem([0.0, 0.5, 1.0], aeajax.Gaussian(1.0)), "aea", key, 40).counts
for kind in (jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit):
    sharding = jax.NamedSharding(jax.make_mesh((2,), ("r",), (kind,)), jax.P("r"))
    for f in (run, jax.vmap(run)):
        program = jax.jit(f).lower(there := jax.device_put(keys, sharding)).compile()
        counts, text = program(there), program.as_text()
        print(np.array_equal(counts, f(keys)), len(counts.devices()), "all-gather" in text or "all-to-all" in text)
"""
    assert run_python("-c", code, timeout=200).stdout.splitlines() == ["True 2 False"] * 4


def test_a_problem_that_vmap_hides_the_fault_of_selects_nothing():
    def one(means, variance, key):
        return replicate(Problem(means, Gaussian(variance)), "equal", key, 30)

    good, keys = [0.0, 0.5, 1.0], jax.random.split(jax.random.key(0), 3)
    means, variances = jnp.array([good, [0, np.nan, 1], good]), jnp.array([1e-4, 1.0, -1.0])
    paths = jax.vmap(one)(means, variances, keys)
    assert (paths.selected.ravel().tolist(), np.isnan(paths.means).all((1, 2)).tolist()) == ([2, -1, -1], [0, 1, 1])
    empty = jax.vmap(one)(means[:0], variances[:0], keys[:0])
    assert [(a.shape, a.dtype) for a in empty] == [((0, *a.shape[1:]), a.dtype) for a in paths]
    assert replicate(Problem(good, Gaussian(1.0)), "equal", keys[:0], 30).counts.shape == (1, 3, 0)
