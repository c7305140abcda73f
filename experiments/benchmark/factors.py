"""The time of a decision with factors, and the memory, each size in a fresh process."""

import json
import subprocess
import sys

from experiments.common import arguments, machine, markdown, publish_in_docs

_CHILD = """
import itertools, json, resource, sys, time
began = time.perf_counter()
import numpy as np, aeajax
factors, budget, limits = json.loads(sys.argv[1])

def simulate(design, rng):
    return {"cost": rng.normal(sum((x - 6.3) ** 2 for x in design) / 10), "wait": rng.normal(sum(design) / factors)}

def asks(seed, began):
    designs, seconds = itertools.product(range(10), repeat=factors), []
    study = aeajax.Study(designs, budget, seed=seed, minimize=True, objective="cost", constraints=limits, factors=True)
    while trial := study.ask():
        study.tell(trial, simulate(trial.design, np.random.default_rng(trial.seed)))
        seconds.append((now := time.perf_counter()) - began)
        began = now
    return study, seconds

(study, cold), (_, warm) = asks(0, began), asks(1, time.perf_counter())
began = time.perf_counter()
repr(study.result())
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
warm = 1000 * np.array(warm[1:])
print(json.dumps([cold[0], max(cold[1:]), warm.mean(), warm.max(), time.perf_counter() - began, peak]))
"""


def main() -> None:
    options, rows = arguments(__doc__), []
    budget = 60 if options.quick else 500
    for factors, limits in [(2, [])] if options.quick else [(d, own) for d in (3, 4) for own in ([], ["wait <= 5"])]:
        figures = json.loads(
            subprocess.check_output([sys.executable, "-c", _CHILD, json.dumps([factors, budget, limits])])
        )
        forms = "{:.1f} s", "{:.1f} s", "{:.1f} ms", "{:.0f} ms", "{:.1f} s", "{:.2f} GB"
        rows.append([f"{10**factors:,}", factors, len(limits), *map(str.format, forms, figures)])
    header = [
        "Designs",
        "Factors",
        "Limits",
        "First decision",
        "First fit",
        "Mean decision",
        "Slowest",
        "Report",
        "Memory",
    ]
    intro = (
        f"Written by `python -m experiments.benchmark.factors` on {machine()}, for studies of {budget} runs. The first "
        "decision includes the imports, and the first fit its compilation. The mean and the slowest are of a second "
        "study, with all its fits.\n\n"
    )
    publish_in_docs(options, "evidence/factors.md", "speed", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
