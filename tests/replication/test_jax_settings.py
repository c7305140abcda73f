"""JAX's settings and devices: those that reach the workers, and those that a study keeps away from."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from aeajax import Gaussian, Problem, compare
from tests.support import run_python

MEANS = np.array([0.0, 0.5, 1.0])
PROBLEM = Problem(MEANS, Gaussian(1.0))


def sampler(key, design):
    """It reads both settings: a product of matrices, and a key of the default kind, which gives a constant."""
    shift = jax.random.uniform(jax.random.key(0), (3,))[design]
    return jnp.asarray(MEANS)[design] + 3 * shift + jax.random.normal(key, (2,)) @ jnp.array([0.6, 0.8])


def shifted(**options):
    with pytest.warns(RuntimeWarning, match="more than its mean in the problem"):
        return compare(PROBLEM, "equal", 300, 128, sampler=sampler, checkpoints=1, **options)["equal"]


@pytest.mark.slow
@pytest.mark.parametrize("setting", [("default_matmul_precision", "highest"), ("default_prng_impl", "rbg")], ids=str)
def test_workers_run_a_sampler_under_the_callers_settings(setting):
    with getattr(jax, setting[0])(setting[1]), ThreadPoolExecutor(1) as executor:
        result, again = shifted(), shifted(executor=executor)
        with jax.enable_x64(True):
            means = MEANS + 3 * np.asarray(jax.random.uniform(jax.random.key(0), (3,)))
    paths = result.paths(range(128))
    assert result.errors[-1] == again.errors[-1] == (paths.selected != 2).sum()
    assert_allclose(paths.means[-1].mean(-1), means, atol=4 / np.sqrt(100 * 128))


ON_TWO_DEVICES = """
import jax, jax.numpy as jnp, numpy as np, aeajax
from jax._src import compiler
jax.config.update("jax_num_cpu_devices", 2)
used, compile = set(), compiler.compile_or_get_cached
def spy(backend, computation, devices, *rest, **more):
    used.update(device.id for device in devices.flat)
    return compile(backend, computation, devices, *rest, **more)
compiler.compile_or_get_cached = spy
"""


@pytest.mark.slow
def test_compare_keeps_to_the_default_device():
    code = """
with jax.default_device(jax.devices()[1]):
    aeajax.compare(aeajax.Problem([0, 1], aeajax.Gaussian(1.0)), "equal", 20, 1000, checkpoints=1)
print(used)
"""
    assert (
        run_python(
            "-c", ON_TWO_DEVICES.replace("used.update(", "'while' in str(computation) and used.update(") + code
        ).stdout
        == "{1}\n"
    )


@pytest.mark.slow
def test_a_studys_steps_stay_off_the_simulators_device(tmp_path):
    """The second device stands for a GPU: it is the default, as a GPU would be."""
    code = """
import pandas as pd
jax.config.update("jax_default_device", jax.devices()[1])
seen = set()
def simulate(design, rng):
    seen.add(jax.default_device.value.id)
    return {"y": float(rng.poisson(3 + design)), "g": rng.normal(design)}
mine = aeajax.Policy("mine", lambda s: jnp.int32(0), lambda n, s, key: (jnp.argmin(s.counts), n + 1))
for options in [
    {}, {"top": 2, "family": aeajax.Gaussian(2.0)}, {"tolerance": 1.0, "common_random_numbers": True},
    {"constraints": "g <= 1"}, {"family": aeajax.Poisson(), "policy": "aea"}, {"policy": mine, "path": "a.db"},
    {"policy": mine, "path": "a.db", "budget": 45},
]:
    result = aeajax.select(simulate, [0, 1, 2], **{"budget": 40, "objective": "y"} | options)
    repr(result), result.records(), result.runs_needed
repr(aeajax.advise(pd.DataFrame(result.runs())[["design", "y"]], 5))
print(used | {device.id for array in jax.live_arrays() for device in array.devices()}, seen)
"""
    assert run_python("-c", ON_TWO_DEVICES + code, cwd=tmp_path).stdout == "{0} {1}\n"


@pytest.mark.slow
def test_commands_start_no_accelerator_and_leave_it_to_the_simulator(tmp_path, monkeypatch):
    """JAX would fail if it tried to start the GPU that it is told to use."""
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    plan = 'command = ["sh", "-c", "test $JAX_PLATFORMS = cuda && echo {x}.{seed}"]\nbudget = 12\n[grid]\nx = [1, 2]\n'
    (tmp_path / "plan.toml").write_text(plan)
    for command in ("run plan.toml --runs runs.csv", "show plan.db", "next runs.csv --design-column x --add 3"):
        assert "Best design: " in run_python("-m", "aeajax", *command.split(), cwd=tmp_path).stdout
