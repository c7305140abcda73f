"""`compare`: many macro-replications of several policies on one problem."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from aeajax._checks import MAX_REPLICATIONS, MAX_SEED, InputError, finite_number, flag, whole_number
from aeajax._executors import Executor, adopt
from aeajax._output import progress_bar
from aeajax.policies.protocol import Policy
from aeajax.problem import Problem
from aeajax.replication import folder
from aeajax.replication.blocks import Job
from aeajax.replication.digests import policy_digest
from aeajax.replication.engine import Sampler, plan
from aeajax.replication.folder import Entry
from aeajax.replication.results import Comparison
from aeajax.replication.resuming import take_up
from aeajax.replication.scheduling import tallies
from aeajax.replication.settings import describe, in_precision, stream_root

MAX_BLOCK_SIZE = 2**20
MAX_CURVE_CELLS = 10**7


def compare(
    problem: Problem,
    policies: str | Policy | Sequence[str | Policy],
    budget: int,
    replications: int = 10_000,
    seed: int = 0,
    *,
    checkpoints: int | Sequence[int] = 50,
    delta: float = 0.0,
    hide_variances: bool = False,
    sampler: Sampler | None = None,
    common_random_numbers: bool = False,
    dtype: str | type | np.dtype[np.floating] = "float64",
    out: str | os.PathLike[str] | None = None,
    name: str = "problem",
    workers: int | None = None,
    executor: Executor | None = None,
    block_size: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Estimate each policy's probability of incorrect selection along the budget.

    Counts depend on the seed and the policy, not on workers, executor, block size or checkpoints.

    Args:
        problem: The true means, and the family that policies assume.
        policies: Names, with any options (`"aea:floor=0.01"`), or `Policy` objects.
        budget: Runs in one replication, the initial ones included.
        replications: Replications of each policy.
        seed: The root of all random streams.
        checkpoints: How many budgets to report, evenly spaced, or a list of them.
        delta: A selection within `delta` of the best true mean counts as good.
        hide_variances: Show policies `Gaussian()`, whatever family the data come from.
        sampler: `sampler(key, design)`, in JAX, returns one run in place of the family's own.
            Its true means must be the problem's.
        common_random_numbers: Give all policies the same runs. Fisher's test then does not apply.
        dtype: "float64", or "float32" where that loses nothing that matters.
        out: A folder to save to as work finishes. The same call resumes it; more replications or
            policies add to it; other settings are refused.
        name: The problem's name in tables and plots.
        workers: Tasks to run at once; by default, one per core, device or executor slot.
        executor: Any `concurrent.futures`-style executor or Dask client, in place of local threads.
        block_size: Replications per compiled block; by default it suits the device.
        progress: Whether to draw a progress bar; by default, only on a terminal.

    Returns:
        A mapping from each policy's name to its `PolicyResult`.

    >>> import aeajax
    >>> result = compare(aeajax.instance("G1").problem, ["aea", "equal"], budget=500, replications=1000)
    >>> result.winner
    'aea'
    """
    listed = [policies] if isinstance(policies, str | Policy) else list(policies)
    if not listed:
        raise InputError("policies is empty; name at least one, such as 'aea'")
    replications = whole_number("replications", replications, 1, MAX_REPLICATIONS)
    seed, delta = whole_number("seed", seed, 0, MAX_SEED), finite_number("delta", delta, 0)
    shared = flag("common_random_numbers", common_random_numbers)
    if block_size is not None:
        block_size = whole_number("block_size", block_size, 1, MAX_BLOCK_SIZE)
    executor, slots = adopt(executor, workers)
    if executor is None and workers is None:
        slots = max(slots, jax.local_device_count())

    with jax.enable_x64(True), contextlib.ExitStack() as stack:
        jobs: dict[str, Job] = {}
        for policy in listed:
            experiment = plan(problem, policy, budget, checkpoints, sampler, flag("hide_variances", hide_variances))
            if experiment.policy.name in jobs:
                raise InputError(f"policy {experiment.policy.name!r} is listed twice; list it once")
            whole_number("checkpoints x designs", experiment.checkpoints.size * len(problem.means), 1, MAX_CURVE_CELLS)
            experiment = dataclasses.replace(experiment, problem=in_precision(problem, dtype, budget))
            root = stream_root(seed, None if shared else experiment.policy.name)
            jobs[experiment.policy.name] = Job(experiment, root, block_size)
        settings = describe(experiment) | {"seed": seed, "common_random_numbers": shared}
        settings["checkpoints"] = np.asarray(checkpoints).astype(int).tolist()

        entries: dict[str, Entry] = {}
        codes = {key: "" if out is None else policy_digest(job.experiment) for key, job in jobs.items()}
        if out is not None:
            stack.enter_context(folder.claim(Path(out), str(name), settings))
            entries = take_up(Path(out), settings, jobs, codes, replications, executor, slots)

        labels = {key: p.strip() if isinstance(p, str) else key for key, p in zip(jobs, listed, strict=True)}
        for key, job in jobs.items():
            start = entries[key].tally.replications if key in entries else 0
            if start == replications:
                continue
            with (
                progress_bar(labels[key], replications, progress) as show,
                contextlib.closing(tallies(job, start, replications, executor, slots)) as finished,
            ):
                for tally, seconds, compiling in finished:
                    if key in entries:
                        so_far = entries[key]
                        entries[key] = so_far._replace(
                            tally=so_far.tally.then(tally),
                            seconds=so_far.seconds + seconds,
                            compile_seconds=so_far.compile_seconds + compiling,
                        )
                    else:
                        marks = job.experiment.checkpoints
                        entries[key] = Entry(
                            key, labels[key], codes[key], len(entries), marks, seconds, compiling, tally
                        )
                    if out is not None:
                        folder.write_entry(Path(out), entries[key])
                    show(entries[key].tally.replications)
        if out is not None:
            folder.write_tables(Path(out), delta)
    return folder.assemble(str(name), settings, delta, [entries[key]._replace(label=labels[key]) for key in jobs], jobs)
