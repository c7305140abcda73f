"""The time and the peak memory of `aeajax next` on large tables."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from experiments.common import arguments, machine, markdown, publish_in_docs

ROWS = 10_000  # written at a time


def _long(rng, start):
    return "".join(f"plan {i % 20},{value:.6f}\n" for i, value in enumerate(rng.normal(10, 1, ROWS)))


def _grid(rng, start):
    rows = enumerate(rng.normal(10, 1, ROWS), start)
    return "".join(f"{2 + i % 4},{5 * (i // 4 % 5)},{1 + i // 20},{value:.6f}\n" for i, value in rows)


def _wide(rng, start):
    return "".join(",".join(f"{value:.4f}" for value in row) + "\n" for row in rng.normal(10, 1, (2, ROWS)))


SHAPES = {
    "long: design, value": ("design,value\n", _long),
    "long: two parameters, run, value": ("servers,buffer,rep,cost\n", _grid),
    "wide: 10,000 columns": (",".join(f"plan {i}" for i in range(ROWS)) + "\n", _wide),
}


def measure(shape, megabytes):
    """Seconds from the start of the process, and its peak in megabytes."""
    (header, block), rng = SHAPES[shape], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch:
        with (path := Path(scratch, "runs.csv")).open("w") as file:
            start = file.write(header) * 0
            while file.tell() < megabytes * 1e6:
                file.write(block(rng, start))
                start += ROWS
        began, command = (
            time.perf_counter(),
            [sys.executable, "-m", "aeajax", "next", path, "--add", "100", "--minimize"],
        )
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{shape} was not read")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    options = arguments(__doc__)
    sizes, rows = (0.1, 1) if options.quick else (20, 200), []
    for shape in list(SHAPES)[1:2] if options.quick else SHAPES:
        (short, _), (long, peak) = (measure(shape, size) for size in sizes)
        rows.append([shape, f"{short:.1f}", f"{long:.1f}", f"{long / short:.1f}", f"{peak:.0f}"])
    header = ["table", *(f"seconds for {size} MB" for size in sizes), "ratio", "peak MB"]
    intro = f"Written by `python -m experiments.benchmark.tables`, on {machine()}.\n\n"
    publish_in_docs(options, "evidence/overheads.md", "tables", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
