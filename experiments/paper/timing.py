"""The paper's timing table: milliseconds per replication on one worker. Run it on an idle machine."""

import numpy as np
from scipy import stats

import aeajax
from experiments.common import arguments, defined_policies, machine, markdown, publish
from experiments.paper import INSTANCES, POLICIES


def main() -> None:
    options = arguments(__doc__)
    names = INSTANCES[:1] if options.quick else INSTANCES
    times: dict[str, dict[str, str]] = {policy: {} for policy in POLICIES}
    for name in names:
        _, problem, budget = aeajax.instance(name)
        for policy in ["equal"] if options.quick else defined_policies(problem, POLICIES):
            runs = [aeajax.compare(problem, policy, budget, 128, seed, workers=1, progress=False) for seed in range(3)]
            each = [1e3 * run[policy].seconds / 128 for run in runs]
            times[policy][name] = f"{np.mean(each):.3f} ({stats.sem(each):.3f})"
    rows = ([f"`{p}`", *(row.get(name, "--") for name in names)] for p, row in times.items())
    publish(
        options.out / "paper-timing.md",
        "# Time per macro-replication\n\nWritten by `python -m experiments.paper.timing`. Milliseconds on one worker, "
        f"without compilation: the mean of three blocks of 128, with its standard error. Measured on {machine()}.\n\n"
        + markdown(["policy", *names], rows),
    )


if __name__ == "__main__":
    main()
