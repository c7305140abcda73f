"""What batches save."""

import functools
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import aeajax
from aeajax._executors import core_count
from experiments.benchmark import numba_loops
from experiments.benchmark.scaling import run_command
from experiments.benchmark.throughput import errors
from experiments.benchmark.timing import race, verdict

POLICY, MORE = "aea-robust", 16  # times as many replications with batches


def one_ahead(designs: int) -> aeajax.Problem:
    return aeajax.Problem(1.0 * (np.arange(designs) == designs // 2), aeajax.Gaussian(1.0))


def _against_single_runs(name, problem, budget, blocks, least, repeats):
    replications = int(128 * core_count() * blocks)
    batched = problem, POLICY, budget, MORE * replications
    times = race(
        {
            "single": functools.partial(errors, problem, POLICY, budget, replications, checkpoints=1),
            "batched": functools.partial(errors, *batched, batch="2%", checkpoints=1),
            "curve": functools.partial(errors, *batched, batch="2%"),
            "numba": functools.partial(numba_loops.count_errors, *batched, fraction=0.02),
        },
        repeats,
    )
    single, ours, curve, theirs = (timing.seconds for timing in times.values())
    small = max(budget // 10, 10 * len(problem.means))
    counts = [
        errors(problem, POLICY, small, MORE * replications, 0, batch="2%", checkpoints=1),
        numba_loops.count_errors(problem, POLICY, small, MORE * replications, 0, 0.02),
    ]
    p = stats.fisher_exact([[count, MORE * replications - count] for count in counts]).pvalue
    agreement = f"at budget {small:,}, {counts[0]} : {counts[1]} errors, p = {p:.2f}"
    label = f"`{POLICY}` in batches of 2% against"
    return [
        [
            f"{label} single runs, {name} ({MORE * single / curve:.1f}× with 50 checkpoints)",
            *verdict(MORE * single / ours, least=least),
        ],
        [f"{label} Numba's batches, {name} ({agreement})", *verdict(theirs / ours, least=2)],
    ]


def _ask(choices: int) -> float:
    study, rng = aeajax.Study(range(10), 10**6), np.random.default_rng(0)
    for _ in range(3):  # the first asks compile
        for trial in study.ask(50):
            study.tell(trial, rng.normal(trial.index))
    began = time.perf_counter()
    study.ask(choices)
    return time.perf_counter() - began


def measure(repeats: int, quick: bool) -> list[list[str]]:
    """Rows of the summary of targets."""
    if quick:
        return _against_single_runs("G1", aeajax.instance("G1").problem, 300, 1, 8, repeats)
    rows = []
    for name, blocks in (("G2", 2), ("G4", 1), ("E1", 1)):
        rows += _against_single_runs(name, *aeajax.instance(name)[1:], blocks, 8, repeats)
    rows += _against_single_runs("K = 1,000", one_ahead(1000), 10_000, 0.25, 20, repeats)
    cases = {k: functools.partial(errors, one_ahead(k), POLICY, 20 * k, 256, batch="2%") for k in (1000, 10_000)}
    small, large = (timing.seconds for timing in race(cases, repeats).values())
    rows.append(
        ["batches of 2%: time for K = 10,000 over K = 1,000, at 20 runs a design", *verdict(large / small, most=12)]
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "wide.toml")).write_text(
            f'family = "gaussian"\nvariance = 1\nmeans = {one_ahead(10_000).means.tolist()}'
        )
        run = run_command(
            Path(folder), path, "--policy", POLICY, "--batch", "2%", "--budget", 200_000, "--replications", 256
        )
    rows.append(
        ["batches of 2%: peak memory at K = 10,000, budget 200,000", *verdict(run.megabytes, most=1000, unit=" MB")]
    )
    return [*rows, ["`Study.ask(100_000)` at K = 10", f"{_ask(100_000):.2f} s", "", ""]]
