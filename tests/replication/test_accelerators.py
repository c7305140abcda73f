"""What can be checked without an accelerator: sizes, lowering for CUDA, and several CPU devices."""

import re
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import aeajax
from aeajax import compare
from aeajax._numerics import special
from aeajax._numerics.platforms import traced_for
from aeajax.replication import refining
from aeajax.replication.engine import blocks, scheduling, sizes
from aeajax.replication.engine.experiment import plan
from aeajax.replication.engine.jobs import Job
from aeajax.replication.rare_events import coverage, weighting
from tests.support import PROBLEMS, run_python, with_slow

G1 = aeajax.instance("G1").problem


@pytest.fixture
def gpu(monkeypatch):
    """Devices claim to be GPUs."""
    monkeypatch.setattr(blocks, "platform_of", lambda number=0: "gpu")


def job_of(problem, policy="aea", budget=3000):
    return Job.of(*plan(problem, policy, budget, 50), 0, None)


@pytest.mark.parametrize("replications", [100, 1000, 10_000, 70_001, 1_000_000])
@pytest.mark.parametrize("devices", [1, 4])
@pytest.mark.parametrize("keeps_paths", [False, True])
def test_at_most_a_tenth_is_discarded_and_every_device_works(gpu, replications, devices, keeps_paths):
    job, runner = job_of(G1), scheduling.Runner(None, devices)
    for spans in (runner.even_spans, runner.fixed_spans):
        lengths = np.array([span.ends[-1] - span.start for span in spans(job, 0, replications)])
        size = [sizes.block_size(job.experiment, "gpu", s.length, keeps_paths) for s in spans(job, 0, replications)]
        assert lengths.sum() == replications >= 0.9 * (np.ceil(lengths / size) * size).sum()
    assert len(list(runner.even_spans(job, 0, replications))) >= devices


def test_tasks_suit_the_workers_and_not_the_client(monkeypatch):
    class Remote(ThreadPoolExecutor):
        def submit(self, f, *arguments):
            return super().submit(lambda: "gpu")

    with Remote() as executor:
        assert list(scheduling.Runner(executor, 2).even_spans(job_of(G1), 0, 10_000)) == [
            blocks.Span.of(0, 5000),
            blocks.Span.of(5000, 10_000),
        ]


@pytest.mark.heavy
def test_an_accelerators_blocks_give_the_same_counts_and_return_little(monkeypatch, request):
    on_cpu, fetched = compare(G1, "aea", 150, 3001)["aea"], [0]
    request.getfixturevalue("gpu")
    assert_array_equal(compare(G1, "aea", 150, 3001)["aea"].errors, on_cpu.errors)

    def asarray(array, *rest, original=np.asarray, **options):
        fetched[0] += array.nbytes if isinstance(array, jax.Array) else 0
        return original(array, *rest, **options)

    job = refining.for_precision(job_of(G1, budget=150))
    with jax.enable_x64(True):
        tilted = weighting.tilted_job(job, coverage.first_proposal(job.experiment), "")
    size = sizes.block_size(job.experiment, "gpu", 10**6, True)
    monkeypatch.setattr(np, "asarray", asarray)
    (tally,), _ = blocks.run_task(tilted, weighting.weigh, blocks.Span.of(0, size), 0)
    assert size == tally.replications > 2**14
    assert 10**6 < fetched[0] < 50e6


def lowered(f, *arguments, platform="cuda"):
    return jax.jit(f).trace(*arguments).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize(
    "case", with_slow([("aea", "gaussian"), ("aea-margin", "exponential")], ("aea-margin", "exponential"))
)
def test_cpu_measures_do_not_reach_cuda(x64, case):
    policy, problem = case[0], PROBLEMS[case[1]]
    leaves, structure = jax.tree.flatten(plan(problem, policy, 3000, 50)[1].on("gpu"))

    def block(*leaves):
        experiment = jax.tree.unflatten(structure, leaves)
        return blocks.run_block(2**14, experiment, np.zeros(2, np.uint32), None, np.uint32(0), np.uint32([2**14]))

    def sweep(keys):
        return jax.vmap(lambda key: aeajax.replicate(problem, policy, key, 100))(keys)

    keys = jax.random.split(jax.random.key(0), 8)
    for text in (lowered(traced_for("gpu", block), *leaves), lowered(sweep, keys)):
        assert not re.search("custom_call|optimization_barrier|inlineable", text)
        assert "stablehlo.exponential" in text
    assert "optimization_barrier" in lowered(sweep, keys, platform="cpu")
    for f in (special.exp, special.log):
        assert "bitcast" in lowered(f, np.ones((2, 2)), platform="cpu")
        assert "bitcast" not in lowered(f, np.ones((2, 2)))
    assert "while[" not in str(jax.make_jaxpr(block)(*leaves))  # every loop is a scan, of known length


@pytest.mark.slow
def test_blocks_spread_over_all_local_devices():
    code = """
import jax, aeajax
from aeajax.replication.engine import blocks
jax.config.update("jax_num_cpu_devices", 3)
used, compiled_for = set(), blocks.compiled_for
def spy(*arguments):
    program = compiled_for(*arguments)
    used.update(program.out_info.counts.sharding.device_set)
    return program
blocks.compiled_for = spy
print(aeajax.compare(aeajax.instance("G3").problem, "equal", 100, 1000)["equal"].errors.tolist(), len(used))
"""
    local = compare(aeajax.instance("G3").problem, "equal", 100, 1000)["equal"]
    assert run_python("-c", code).stdout.strip() == f"{local.errors.tolist()} 3"


@pytest.mark.heavy
def test_the_precision_is_reached_at_the_same_replication_on_an_accelerator(monkeypatch):
    def results():
        return [
            compare(aeajax.Problem([0, 0.5, 1], aeajax.Gaussian(1.0)), "equal", budget, precision=0.07, checkpoints=2)[
                "equal"
            ]
            for budget in (30, 300)
        ]

    on_cpu = results()
    assert [result.estimator for result in on_cpu] == ["counting", "importance sampling"]
    monkeypatch.setattr(blocks, "platform_of", lambda number=0: "gpu")
    for ours, expected in zip(results(), on_cpu, strict=True):
        assert ours.replications == expected.replications
        np.testing.assert_allclose(ours.pics, expected.pics, rtol=1e-6)
        assert_array_equal(ours.shares, expected.shares)
