"""Time to ±10% on PICS, beside the time that the Numba loop would need to count that far (Linux)."""

import functools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import aeajax
from aeajax._executors import core_count
from experiments.benchmark import numba_loops
from experiments.benchmark.scaling import run_command
from experiments.benchmark.timing import figure, race
from experiments.common import arguments, machine, markdown, publish_in_docs

TIMED = {"G1": (1024, 3), "G4": (128, 1)}  # replications of the Numba loop for each core, and repeats


def main() -> None:
    options = arguments(__doc__)
    rows = []
    for name in ["G1"] if options.quick else TIMED:
        _, problem, budget = aeajax.instance(name)
        budget, timed = budget // (3 if options.quick else 1), TIMED[name][0] * core_count()
        repeats = 1 if options.quick else TIMED[name][1]

        def precise(seed: int, problem: aeajax.Problem = problem, budget: int = budget) -> aeajax.PolicyResult:
            cap = None if seed else 2560  # the warm-up only has to compile
            with warnings.catch_warnings(action="default" if seed else "ignore"):
                return aeajax.compare(problem, "aea", budget, cap, seed, precision=0.1, progress=False)["aea"]

        counting = functools.partial(numba_loops.count_errors, problem, "aea", budget, timed)
        ours, numba = race({"ours": precise, "Numba": counting}, repeats).values()
        needed = np.median([result.replications_to_count for result in ours.outputs[1:]])
        theirs = numba.seconds / timed * needed
        used = np.median([result.replications for result in ours.outputs[1:]])
        sizes = f"{ours.seconds:.1f} s for {used:,.0f}", f"{theirs / 3600:.1f} h for {needed:,.0f}"
        rows.append([name, *sizes, figure(theirs / ours.seconds)])
    capped = "--replications", 2560  # memory does not grow once the pilots are over
    with tempfile.TemporaryDirectory() as scratch:
        megabytes = run_command(Path(scratch), name, "--budget", budget, "--precision", 0.1, *capped).megabytes
    header = ["", "aeajax: time for its replications", "Numba, counting", "ratio"]
    text = (
        f"Written by `python -m experiments.benchmark.precision` on {machine()}. The policy is `aea`. Times are "
        f"of interleaved runs (on G1, the median of three seeds), without compilation; the loop's is computed from its "
        f"measured speed. The command's peak memory on {name} is {megabytes:.0f} MB.\n\n"
    )
    publish_in_docs(options, "evidence/speed.md", "time", text + markdown(header, rows))


if __name__ == "__main__":
    main()
