"""First calls of the theory with custom and mixed families, and of studies with many limits, each in a fresh process.

Times are processor seconds, less the imports. `--against` measures another checkout too.
"""

import compileall
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmark.first_answer import ROOT
from experiments.benchmark.timing import race
from experiments.common import arguments, machine, markdown, publish_in_docs

_CHILD = """
import resource, sys, time, jax, numpy as np
from aeajax import Exponential, ExponentialFamily, Gaussian, Poisson, Problem, optimal_allocation, select
jax.config.update("jax_enable_x64", True)
began = time.process_time()
{}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.process_time() - began, peak)
"""
_FAMILIES = {
    "a Gaussian": "Gaussian(1.0)",
    "a custom family": "ExponentialFamily(lambda x, a: -a * jax.numpy.log(-x), (-np.inf, 0), parameter=[2, 2, 5])",
    "mixed families": "[Gaussian(2.0), Exponential(), Poisson()]",
}
_THEORY = """
family, solve = {}, lambda means: optimal_allocation(Problem(means, family)).allocation
print({}(np.array([1.2, 1.0, 0.7])))
"""
_STUDY = """
names = [f"c{{n}}" for n in range({})]
def simulate(design, rng):
    return dict(zip(names, rng.normal(0.2 * design, 1, len(names))), y=rng.normal(0.3 * design))
print(select(simulate, range(5), 200, objective="y", constraints=[name + " <= 1" for name in names]))
"""
CALLS = {
    label.format(name): _THEORY.format(family, call)
    for label, call in (("`optimal_allocation` with {}", "solve"), ("Its Jacobian with {}", "jax.jacobian(solve)"))
    for name, family in _FAMILIES.items()
}
STUDIES = {limits: f"`select`, 200 runs with {limits} limit{'s' * (limits > 1)}" for limits in (1, 10, 100, 300)}
CALLS |= {label: _STUDY.format(limits) for limits, label in STUDIES.items()}


def _measured(checkout: Path, code: str, _: int) -> list[float]:
    """The seconds, and the most megabytes that the process held."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, "-c", _CHILD.format(code)], cwd=folder, env=environment)
    return list(map(float, printed.split()[-2:]))


def main() -> None:
    options = arguments(__doc__, against="a checkout of another version, which is measured in turns with this one")
    checkouts, rows = [ROOT, *filter(None, [options.against])], []
    repeats = 1 if options.quick or options.against else 3
    for checkout in checkouts:  # as installing does
        compileall.compile_dir(checkout / "aeajax", quiet=1)
    for label in [next(iter(CALLS)), STUDIES[10]] if options.quick else CALLS:
        taking = checkouts[: 1 if label == STUDIES[300] else None]  # an earlier version may take many minutes
        contenders = {path: functools.partial(_measured, path, CALLS[label]) for path in taking}
        ours, *theirs = (np.median(own.outputs, axis=0) for own in race(contenders, repeats, warm_up=False).values())
        rows.append([label, f"{ours[0]:.1f} s", f"{ours[1]:.0f} MB"])
        for other in theirs:
            print(
                f"{label}: {ours.round(2)} against {other.round(2)}, a ratio of {(ours / other).round(2)}", flush=True
            )
    intro = f"Written by `python -m experiments.benchmark.first_calls` on {machine()}. Medians of {repeats}.\n\n"
    publish_in_docs(
        options, "evidence/speed.md", "first-calls", intro + markdown(["", "processor time", "peak memory"], rows)
    )


if __name__ == "__main__":
    main()
