"""`measure = "seconds"` beside hyperfine, which must be on the PATH. Run it on a machine that is otherwise idle."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import aeajax
from experiments.common import arguments, machine, markdown, publish_in_docs

COMMANDS = ["exit", "sleep 0.02", "gzip -1 -c data", "gzip -9 -c data"]
PLAN = """command = ["sh", "-c", "{{line}}"]
measure = "seconds"
budget = {budget}
progress = false
grid.line = {lines}
"""


def by_aeajax(folder, runs):
    (folder / "times.toml").write_text(PLAN.format(budget=runs * len(COMMANDS), lines=json.dumps(COMMANDS)))
    subprocess.run([sys.executable, "-m", "aeajax", "run", folder / "times.toml"], check=True, capture_output=True)
    with aeajax.Study.open(folder / "times.db") as study:
        means = study.result().means
    (folder / "times.db").unlink()
    return means


def by_hyperfine(folder, runs):
    options = ["--shell=none", "--warmup=1", f"--runs={runs}", "--export-json=times.json"]
    lines = [f"sh -c '{line}'" for line in COMMANDS]
    subprocess.run(["hyperfine", *options, *lines], cwd=folder, check=True, capture_output=True)
    return [own["mean"] for own in json.loads((folder / "times.json").read_text())["results"]]


def _cell(means):
    return f"{means.mean():.2f} ± {stats.t.ppf(0.975, len(means) - 1) * stats.sem(means):.2f}"


def main() -> None:
    options = arguments(__doc__)
    if not shutil.which("hyperfine"):
        sys.exit("this experiment needs hyperfine")
    turns, runs = (2, 5) if options.quick else (10, 20)
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "data").write_text("\n".join(map(str, range(150_000))))
        found = 1e3 * np.array([[own(Path(scratch), runs) for own in (by_aeajax, by_hyperfine)] for _ in range(turns)])
    rows = [
        [f"`{line}`", _cell(ours), _cell(theirs), _cell(ours - theirs)]
        for line, (ours, theirs) in zip(COMMANDS, found.T, strict=True)
    ]
    intro = (
        f"Written by `python -m experiments.timed_commands`, on {machine()}. The tools took {turns} turns each, of "
        f"{runs} runs a command. Means are in milliseconds, with 95% intervals over the turns.\n\n"
    )
    header = ["command", "aeajax", "hyperfine", "difference"]
    publish_in_docs(options, "evidence/overheads.md", "hyperfine", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
