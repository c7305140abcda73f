"""Traces of users' code, and the compiled code that a process keeps."""

import contextlib
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from numpy.testing import assert_array_equal

import aeajax
from aeajax import Gaussian, Problem, adaptive_pics
from aeajax._numerics import tracing
from tests.support import run_python

MEANS = np.array([0.0, 0.5, 1.0])
PROBLEM = Problem(MEANS, Gaussian(1.0))
KEYS = jax.random.split(jax.random.key(0), 3)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that is compiled, or loaded from the disk's cache."""
    names = []

    def note(event, _, fun_name="", **__):
        names.extend([fun_name] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def test_traces_need_nothing_that_jax_calls_legacy(monkeypatch):
    monkeypatch.delattr(core, "ClosedJaxpr", raising=False)
    if legacy := vars(core.Jaxpr).get("jaxpr"):

        def only_for_jax(jaxpr):
            assert not sys._getframe(1).f_globals["__name__"].startswith("aeajax")
            return legacy.fget(jaxpr)

        monkeypatch.setattr(core.Jaxpr, "jaxpr", property(only_for_jax))
    weights = np.arange(3.0)

    def f(x):
        return jax.lax.cond(x > 0, lambda: (x * weights).sum(), lambda: x)

    trace = tracing.Trace.of(f, 2.0)
    assert (trace(2.0), trace.digest) == (6, tracing.Trace.of(f, 2.0).digest)
    weights = weights + 1
    assert trace.digest != tracing.Trace.of(f, 2.0).digest


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True], ids=["named", "own"])
def test_a_second_vmap_compiles_nothing(own):
    fewest = aeajax.Policy("fewest", lambda _: (), lambda state, stats, key: (jnp.argmin(stats.counts), state))

    def one(key):
        return adaptive_pics(PROBLEM, fewest if own else "equal", key, 30, 64)

    first = jax.vmap(one)(KEYS)
    with compilations() as compiled:
        assert_array_equal(jax.vmap(one)(KEYS[::1]), first)
    assert (compiled, len(set(first.tolist()))) == ([], 3)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_compiled_code_is_dropped_before_the_memory_maps_run_out():
    """Few maps are left, and the loop would take several times as many."""
    code = """
import mmap, jax, numpy as np, aeajax
maps, limit = lambda: len(open("/proc/self/maps").readlines()), int(open("/proc/sys/vm/max_map_count").read())
def rates(designs):
    aeajax.rates(aeajax.Problem(np.arange(designs), aeajax.Gaussian(1.0)), np.ones(designs)).block_until_ready()
    return maps()
counts = [rates(designs) for designs in range(2, 7)]
each = int(np.diff(counts).min())
kept = [mmap.mmap(-1, 4096) for _ in range(limit - maps() - 4 * each)] if limit < 2**21 else []
for designs in range(7, 17):
    rates(designs)
print(each)
"""
    assert int(run_python("-c", code).stdout) > 0
