"""How time and memory grow, measured on the command itself in processes of its own (Linux)."""

import csv
import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import aeajax
from experiments.benchmark.throughput import errors
from experiments.benchmark.timing import race, verdict

# VmHWM belongs to the child's own memory, whereas its ru_maxrss starts from this process's.
_CHILD = """
import atexit, os, re, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
from aeajax.cli import main
main(sys.argv[2:])
"""


class Run(NamedTuple):
    seconds: float  # without start-up and compilation
    whole_seconds: float
    megabytes: float


def run_command(scratch: Path, problem: object, *flags: object, cores: int = 10**6) -> Run:
    """`aeajax compare` by default with the policy `aea`."""
    out = Path(tempfile.mkdtemp(dir=scratch))
    options = [*([] if "--policy" in flags else ["--policy", "aea"]), *flags, "--out", out]
    began = time.perf_counter()
    command = map(str, [sys.executable, "-c", _CHILD, cores, "compare", problem, *options])
    done = subprocess.run(
        list(command), check=True, capture_output=True, text=True, env=os.environ | {"XDG_CACHE_HOME": str(scratch)}
    )
    whole = time.perf_counter() - began
    (row,) = csv.DictReader((out / "summary.csv").read_text().splitlines())
    return Run(float(row["seconds"]), whole, int(done.stdout.split()[-1]) / 1024)


def _compare(scratch: Path, problem: object, replications: int, budget: int = 3000, cores: int = 10**6) -> Run:
    return run_command(scratch, problem, "--replications", replications, "--budget", budget, cores=cores)


def _ladder(designs: int) -> aeajax.Problem:
    return aeajax.Problem(np.arange(designs) / 10, aeajax.Gaussian(1.0))


def measure(repeats: int, quick: bool) -> list[list[str]]:
    """Rows of the summary of targets."""
    size = 256 if quick else 2560
    g1 = aeajax.instance("G1").problem
    # Every K takes 2,000 steps of the policy after its initial runs.
    cases = {
        "base": (g1, "aea", 3000, size),
        "replications": (g1, "aea", 3000, 10 * size),
        "budget": (g1, "aea", 30_000, size),
    }
    if not quick:
        cases |= {f"K = {k}": (_ladder(k), "aea", 5 * k + 2000, 512) for k in (10, 100, 1000)}
        cases |= {f"ttts {budget}": (g1, "ttts", budget, 512) for budget in (1000, 30_000)}
    times = {
        key: t.seconds
        for key, t in race({key: functools.partial(errors, *case) for key, case in cases.items()}, repeats).items()
    }
    rows = [
        [f"time for 10× the {what}", *verdict(times[what] / times["base"], most=12)]
        for what in ("replications", "budget")
    ]
    if not quick:
        rows += [
            [f"time for K = {10 * k:,} over K = {k}", *verdict(times[f"K = {10 * k}"] / times[f"K = {k}"], most=12)]
            for k in (10, 100)
        ]
        rows.append(
            [
                "`ttts` per step at budget 30,000 over budget 1,000, G1",
                *verdict(times["ttts 30000"] / 30 / times["ttts 1000"], most=1),
            ]
        )

    with tempfile.TemporaryDirectory() as folder:
        compare = functools.partial(_compare, Path(folder))
        first, *again = (compare("G1", 1000) for _ in range(repeats + 1))
        label = f"G1, 1,000 replications, from process start (the first run took {first.whole_seconds:.1f} s)"
        rows.append([label, *verdict(np.median([run.whole_seconds for run in again]), most=3, unit=" s")])
        if quick:
            return rows
        runs = [[compare("G1", 20_000, cores=cores).seconds for cores in (1, 2)] for _ in range(repeats)]
        rows.append(["two cores over one, G1", *verdict(np.divide(*np.median(runs, axis=0)), least=1.8)])
        main = compare("G1", 50_000)
        rows.append(
            [
                f"peak memory, G1, 50,000 replications ({main.whole_seconds:.1f} s in all)",
                *verdict(main.megabytes, most=1000, unit=" MB"),
            ]
        )
        for label, run in (("50× the replications", main), ("30× the budget", compare("G1", 1000, 90_000))):
            rows.append([f"peak memory for {label}", *verdict(run.megabytes / again[-1].megabytes, most=1.1)])
        wide = Path(folder, "wide.toml")
        wide.write_text(f'family = "gaussian"\nvariance = 1\nmeans = {_ladder(1000).means.tolist()}')
        rows.append(["peak memory at K = 1,000", *verdict(compare(wide, 1024, 6000).megabytes, most=1000, unit=" MB")])
    return rows
