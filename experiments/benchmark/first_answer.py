"""The time to a first answer in a fresh process, less `import jax`. `--against` times another checkout too."""

import compileall
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmark.timing import race
from experiments.common import arguments, machine, markdown, publish_in_docs

ROOT = Path(__file__).parents[2]
_CHILD = """
import atexit, time, jax
began = time.perf_counter()
atexit.register(lambda: print(time.perf_counter() - began))
import aeajax
"""
_THREE = "problem = aeajax.Problem([1.0, 2.5, 2.0], aeajax.Gaussian([4.0, 1.0, 9.0]))\n"
_COMMAND = "from aeajax.cli import main\nmain({!r}.split())"
_DEMO = "compare G1 --policy default --policy aea --policy ts --policy equal --precision 0.1 --out demo"
CALLS = {
    "`select`, 200 runs of three designs, printed": (
        "print(aeajax.select(lambda mean, rng: rng.normal(mean), [0.0, 0.5, 1.0], budget=200))"
    ),
    "`aeajax next` on 24 runs, adding 20": _COMMAND.format("next runs.csv --minimize --add 20"),
    "`compare`, three policies on three designs, to ±10%": (
        _THREE + "print(aeajax.compare(problem, ['aea', 'ocba', 'equal'], budget=500, precision=0.1))"
    ),
    "The same for six temperatures of `aea`": (
        _THREE + "policies = [f'aea:temperature={t}' for t in (0.25, 0.5, 1, 2, 4, 8)]\n"
        "print(aeajax.compare(problem, policies, budget=500, precision=0.1))"
    ),
    "`make demo`: four policies on G1, to ±10%": _COMMAND.format(_DEMO),
}


def _seconds(checkout: Path, code: str, _: int) -> list[float]:
    """With no cache; and for a command, once more with the cache that this leaves."""
    with tempfile.TemporaryDirectory() as cache:

        def once() -> float:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "runs.csv").write_bytes((ROOT / "docs/examples/runs.csv").read_bytes())
                environment = os.environ | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(checkout)}
                command = [sys.executable, "-c", _CHILD + code]
                return float(subprocess.check_output(command, cwd=folder, env=environment).split()[-1])

        return [once(), once() if "main" in code else np.nan]


def main() -> None:
    options = arguments(__doc__, against="a checkout of another version, which is timed in turns with this one")
    checkouts, repeats, rows = [ROOT, *filter(None, [options.against])], 1 if options.quick else 3, []
    for checkout in checkouts:  # as installing does
        compileall.compile_dir(checkout / "aeajax", quiet=1)
    for label, code in list(CALLS.items())[: 2 if options.quick else None]:
        timings = race({path: functools.partial(_seconds, path, code) for path in checkouts}, repeats, warm_up=False)
        ours, *theirs = (np.median(timing.outputs, axis=0) for timing in timings.values())
        rows.append([label, *("" if np.isnan(seconds) else f"{seconds:.1f} s" for seconds in ours)])
        for other in theirs:
            print(
                f"{label}: {ours.round(2)} against {other.round(2)}, a ratio of {(ours / other).round(2)}", flush=True
            )
    intro = f"Written by `python -m experiments.benchmark.first_answer` on {machine()}. Medians of {repeats}.\n\n"
    publish_in_docs(options, "evidence/speed.md", "first", intro + markdown(["", "first time", "with the cache"], rows))


if __name__ == "__main__":
    main()
