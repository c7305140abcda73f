"""Kills `select` and `aeajax run` at random moments, and checks that no acknowledged run is lost or made twice.

Each run notes its seed as it starts. With one worker, a run is acknowledged once the next has started. A decision to
add or drop designs is noted once its call has returned.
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


def by_select(folder, designs=(0, 1, 2), **options):
    def simulate(design, rng):
        with (folder / "started").open("a") as log:
            print(value := int(rng.integers(2**40)), file=log)
        return value

    use_compilation_cache()
    aeajax.select(simulate, designs, BUDGET, path=folder / "study.db", progress=False, **options)


def by_steering(folder):
    """Two designs at a time make way for two new ones, with a few runs in between."""
    path = folder / "study.db"
    if not (folder / "started").stat().st_size:
        by_select(folder, max_seconds=0.001)  # a new study gets its first run
    while True:
        with aeajax.Study.open(path) as study, (folder / "decided").open("a", buffering=1) as log:
            if not study.pending:
                size = len(study.designs)
                study.add_designs([size, size + 1])
                print("add", size, file=log)
                for design in range(max(size - 5, 0), size - 1):
                    study.drop(design)
                    print("drop", design, file=log)
            designs = study.designs
        by_select(folder, designs, callback=lambda _: True, callback_every=4)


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
        (decided := folder / "decided").touch()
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
                ledger, _ = read_study(folder / "study.db")
                stored = [event.value for _, event in ledger.finished]
                assert stored in (started[:-1], started), f"kill {kill} lost or repeated a run"
                assert len(ledger.history().seconds) == len(stored), f"kill {kill} lost a duration"
                assert len(ledger.counts) % 2, f"kill {kill} split an addition"
                for kind, design in map(str.split, decided.read_text().splitlines()):
                    kept = ledger.dropped if kind == "drop" else range(len(ledger.counts))
                    assert int(design) in kept, f"kill {kill} lost a decision"
        return len(stored), len(set(decided.read_text().splitlines()))


def main() -> None:
    options = arguments(__doc__)
    kills, rng = 3 if options.quick else 100, random.Random(0)
    each = (kill_repeatedly(launch, kills, rng) for launch in (by_select, by_command, by_steering))
    runs, decisions = map(sum, zip(*each, strict=True))
    text = (
        f"`python -m experiments.kills` kills `select`, `aeajax run`, and a study whose designs keep changing, {kills} "
        f"times each at random moments. None of their {runs:,} acknowledged runs was lost or made twice, and none of "
        f"{decisions:,} decisions to add or drop designs was lost.\n"
    )
    publish_in_docs(options, "evidence/overheads.md", "kills", text)


if __name__ == "__main__":
    main()
