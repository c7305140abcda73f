"""Kills `select` and `aeajax run` at random moments, and checks that no acknowledged run is lost or made twice.

Each run notes its seed as it starts. With one worker, a run is acknowledged once the next has started.
"""

import itertools
import multiprocessing
import random
import tempfile
import time
from pathlib import Path

import aeajax
import aeajax.cli
from aeajax.cli.cache import use_compilation_cache
from aeajax.selection.showing import read_study
from experiments.common import arguments, publish_in_docs

BUDGET = 10**6


def by_select(folder):
    def simulate(design, rng):
        with (folder / "started").open("a") as log:
            print(value := int(rng.integers(2**40)), file=log)
        return value

    use_compilation_cache()
    aeajax.select(simulate, [0, 1, 2], BUDGET, path=folder / "study.db", progress=False)


def by_command(folder):
    (folder / "study.toml").write_text(
        f'command = ["sh", "-c", "echo {{seed}} >> started; echo {{seed}}", "{{x}}"]\nbudget = {BUDGET}\n'
        "progress = false\ngrid.x = [0, 1, 2]\n"
    )
    aeajax.cli.main(["run", str(folder / "study.toml")])


def kill_repeatedly(launch, kills, rng):
    """The finished runs. One kill in five comes at any time from the start, the rest while runs are being made."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["aeajax.selection.select", "aeajax.selection.running.run_file", "aeajax.cli"])
    with tempfile.TemporaryDirectory() as scratch:
        folder, stored = Path(scratch), []
        (log := folder / "started").touch()
        for kill in range(kills):
            size, process = log.stat().st_size, context.Process(target=launch, args=(folder,))
            process.start()
            try:
                while kill % 5 and log.stat().st_size < size + 30 and process.is_alive():
                    time.sleep(0.005)
                time.sleep(rng.uniform(0, 0.1 if kill % 5 else 1.0))
                assert process.is_alive(), "it ended by itself"
            finally:
                process.kill()
                process.join()
            started = [float(seed) for seed, _ in itertools.groupby(log.read_text().split())]
            if started:
                stored = [event.value for _, event in read_study(folder / "study.db")[0].finished]
                assert stored in (started[:-1], started), f"kill {kill} lost or repeated a run"
    return len(stored)


def main() -> None:
    options = arguments(__doc__)
    kills, rng = 3 if options.quick else 200, random.Random(0)
    runs = [kill_repeatedly(launch, kills, rng) for launch in (by_select, by_command)]
    text = (
        f"`python -m experiments.kills` kills `select` and `aeajax run` {kills} times each, at random moments. None of "
        f"their {runs[0]:,} and {runs[1]:,} acknowledged runs was lost or made twice.\n"
    )
    publish_in_docs(options, "study-files.md", "kills", text)


if __name__ == "__main__":
    main()
