"""An edit to what a user's code reads, as in a notebook, is never answered from the old code."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import ExponentialFamily, Gaussian, InputError, Policy, Problem, compare
from aeajax._numerics.tracing import Trace
from aeajax.replication.engine import programs
from tests.support import run_python

PROBLEM = Problem([0.0, 1.0], Gaussian(1.0))
SETTINGS = {}
TABLE = np.zeros((2, 500))  # large enough that JAX does not print it


@pytest.fixture(autouse=True)
def unedited():
    SETTINGS.update(lead=1.0, design=1)
    TABLE[:] = [[0], [1]]


def edit():
    SETTINGS.update(lead=-1.0, design=0)
    TABLE[1] = -1


def from_global(key, design):
    return SETTINGS["lead"] * design


def add_lead(_, total):
    return total + SETTINGS["lead"]


def on_host(design):
    return np.float64(SETTINGS["lead"] * design)


SAMPLERS = {
    "global": from_global,
    "array": lambda key, design: jnp.asarray(TABLE)[design, jax.random.randint(key, (), 0, 500)],
    "jit": jax.jit(from_global),
    "loop": lambda key, design: design * jax.lax.fori_loop(0, 1, add_lead, 0.0),
}
ALWAYS = Policy("always", lambda stats: (), lambda state, stats, key: (jnp.int32(SETTINGS["design"]), state), n0=2)


def pics(sampler, replications=8, **options):
    return compare(PROBLEM, "equal", 12, replications, checkpoints=1, sampler=sampler, **options)["equal"].pics[-1]


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_edited_sampler_is_run_and_is_not_mixed_into_a_folder(name, tmp_path):
    assert pics(SAMPLERS[name], out=tmp_path) == 0
    edit()
    with pytest.warns(RuntimeWarning, match="2 less than its mean in the problem"):
        assert pics(SAMPLERS[name]) == 1
    with pytest.raises(InputError, match="user_code"):
        pics(SAMPLERS[name], 16, out=tmp_path)


@pytest.mark.slow
def test_a_host_callback_never_passes_as_unchanged(tmp_path):
    def sampler(key, design):
        shape = jax.ShapeDtypeStruct((), np.float32)
        return jax.pure_callback(lambda d: np.float32(on_host(d)), shape, design, vmap_method="sequential")

    assert [pics(sampler, replications, out=tmp_path) for replications in (8, 16)] == [0, 0]
    edit()
    with pytest.raises(InputError, match="another sampler"):
        pics(sampler, 24, out=tmp_path)


def test_an_edited_policy_is_run_by_every_driver():
    def counts():
        return [
            12 * compare(PROBLEM, ALWAYS, 12, 8, checkpoints=1)["always"].shares[-1],
            aeajax.replicate(PROBLEM, ALWAYS, jax.random.key(0), 12).counts[-1],
            aeajax.select(lambda design, rng: rng.normal(), [0, 1], 12, policy=ALWAYS).counts,
        ]

    assert_allclose(counts(), [[2, 10]] * 3)
    edit()
    assert_allclose(counts(), [[10, 2]] * 3)


@pytest.mark.slow
def test_an_edited_family_gives_new_rates():
    problem = Problem([0.0, 1.0], ExponentialFamily(lambda theta: (1 + SETTINGS["design"]) * theta**2 / 2))
    assert_allclose(aeajax.rates(problem, [0.5, 0.5])[0], 1 / 16, rtol=1e-5)
    edit()
    assert_allclose(aeajax.rates(problem, [0.5, 0.5])[0], 1 / 8, rtol=1e-5)


def test_a_familys_own_compiled_sampler_is_traced_afresh():
    sampler = jax.jit(lambda key, mean: SETTINGS["lead"] * mean)
    problem = Problem([0.0, 1.0], ExponentialFamily(lambda theta: theta**2 / 2, sampler=sampler))
    assert aeajax.replicate(problem, "equal", jax.random.key(0), 12).selected == 1
    edit()
    assert aeajax.replicate(problem, "equal", jax.random.key(0), 12).selected == 0


@pytest.mark.slow
def test_an_edited_schedule_changes_an_ascent():
    optimizer = optax.sgd(lambda count: 0.1 * SETTINGS["design"])

    def share():
        options = {"optimizer": optimizer, "start": [0.2, 0.8], "max_steps": 3, "continuation": False}
        return aeajax.maximize_soft_min(PROBLEM, 10.0, **options).allocation[0]

    assert share() > 0.25
    edit()
    assert share() == pytest.approx(0.2)


def test_equal_traces_share_compiled_code(monkeypatch):
    pics(from_global)
    monkeypatch.setattr(programs, "options_for", lambda platform: pytest.fail("compiled again"))
    assert pics(lambda key, design: 1.0 * design) == 0


def test_an_array_that_was_edited_in_place_does_not_come_back():
    sampler = SAMPLERS["array"]
    first = TABLE.copy()
    assert pics(sampler) == 0
    edit()
    assert pics(lambda key, design: jnp.asarray(first)[design, jax.random.randint(key, (), 0, 500)]) == 0


def test_paths_are_not_replayed_with_edited_code():
    result = compare(PROBLEM, "equal", 12, 8, checkpoints=1, sampler=from_global)["equal"]
    edit()
    with pytest.raises(InputError, match="has been edited"):
        result.paths([0])


def from_table(key, design):
    return jnp.asarray(TABLE)[design, 0]


@pytest.mark.slow
def test_a_worker_that_has_other_code_is_refused():
    """The worker imports this file, and so has the table before the fixture filled it."""
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(InputError, match="differs in a worker"),
    ):
        pics(from_table, executor=pool)


def digest():
    def run(key):
        return aeajax.replicate(PROBLEM, "ttts", key, 12, sampler=lambda key, d: jax.random.gamma(key, 2.0) + d)

    return Trace.of(run, jax.random.key(0)).digest


@pytest.mark.slow
def test_a_digest_is_the_same_in_another_process():
    assert run_python("-c", "from tests.test_edited_code import digest; print(digest())").stdout.strip() == digest()
