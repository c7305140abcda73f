"""`compare`: many macro-replications of several policies, on one problem or on a prior."""

import contextlib
import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from aeajax._checks import MAX_REPLICATIONS, MAX_SEED, InputError, finite_number, flag, whole_number
from aeajax._executors import Executor, adopt
from aeajax._numerics.settings import usable_devices
from aeajax._progress import progress_bar
from aeajax.evidence.goal import checked_goal
from aeajax.parts import Use
from aeajax.policies.protocol import Policy
from aeajax.problem import Problem
from aeajax.replication import priors
from aeajax.replication.engine.counting import Tally
from aeajax.replication.engine.experiment import plan
from aeajax.replication.engine.float32 import in_precision
from aeajax.replication.engine.jobs import Job, root_of
from aeajax.replication.engine.scheduling import Runner
from aeajax.replication.folder import files
from aeajax.replication.folder.resuming import take_up
from aeajax.replication.refining import Refiner, for_precision
from aeajax.replication.results.comparison import Comparison, assemble
from aeajax.replication.results.policy_result import distrust
from aeajax.replication.results.progress import Entry
from aeajax.replication.sampler_check import mismatch
from aeajax.sources import Sampler

MAX_BLOCK_SIZE = 2**20
MAX_CURVE_CELLS = 10**7
MAX_WEIGHTED_CHECKPOINTS = 1000
DEFAULT_REPLICATIONS, DEFAULT_CAP = 10_000, 1_000_000
_SAVE_SECONDS = 0.2


def _advance(
    refiner: Refiner, entry: Entry, unsaved: bool, out: str | os.PathLike[str] | None, show: Callable[[int, int], None]
) -> Entry:
    """Take one policy to its replications or its precision, saving as it goes."""
    grown, saved_at = refiner.grown(entry), 0.0
    try:
        with contextlib.closing(grown):
            for entry in grown:
                unsaved = True
                if out is not None and time.monotonic() > saved_at + _SAVE_SECONDS:
                    files.write_entry(Path(out), entry)
                    unsaved, saved_at = False, time.monotonic()
                show(entry.replications, refiner.expected(entry))
    finally:
        if out is not None and unsaved and entry.replications:
            files.write_entry(Path(out), entry)
    return entry


def compare(
    problem: Problem | Callable[[jax.Array], Problem],
    policies: str | Policy | Sequence[str | Policy],
    budget: int,
    replications: int | None = None,
    seed: int = 0,
    *,
    precision: float | None = None,
    checkpoints: int | Sequence[int] = 50,
    delta: float = 0.0,
    hide_variances: bool = False,
    sampler: Sampler | None = None,
    common_random_numbers: bool = False,
    correlation: float | None = None,
    shared_noise: bool = False,
    tolerance: float | Sequence[float] | None = None,
    confidence: float | None = None,
    bounds: tuple[float, float] | Mapping[int, tuple[float, float]] | None = None,
    costs: Sequence[float] | None = None,
    hide_costs: bool = False,
    batch: int | str = 1,
    dtype: str | type | np.dtype[np.floating] = "float64",
    out: str | os.PathLike[str] | None = None,
    name: str = "problem",
    workers: int | None = None,
    executor: Executor | None = None,
    block_size: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Estimate each policy's probability of incorrect selection along the budget.

    No figure depends on the workers or the executor, except that another kind of processor may round differently.
    Without `precision`, none depends on the block size or the checkpoints either. Workers take over the caller's
    `jax.default_device`, and the JAX settings that change what a sampler or a policy computes.

    Args:
        problem: The true means, and the family that policies assume. Or a prior: `prior(key)`, in JAX, returns such a
            problem. Each replication then draws its own, all policies meet the same ones, and errors are counted.
        policies: Names, with any options (`"aea:floor=0.01"`), or `Policy` objects. `"default"` is what
            `select` would use.
        budget: Runs in one replication, the initial ones included.
        replications: Replications of each policy, by default 10,000. With `precision`, the most
            to run, by default 1,000,000.
        seed: The root of all random streams.
        precision: Run each policy until the 95% interval of its final PICS is within this fraction
            of it: 0.1 means ±10%. Small probabilities are estimated by importance sampling.
        checkpoints: How many budgets to report, evenly spaced, or a list of them.
        delta: A selection within `delta` of the best true mean counts as good.
        hide_variances: Show policies `Gaussian()`, whatever family the data come from.
        sampler: `sampler(key, design)`, in JAX, returns one run in place of the family's own.
            Its true means must be the problem's. With a prior it is `sampler(key, design, problem)`.
        common_random_numbers: Give all policies the same runs. No test between them then applies, except on a prior.
        correlation: Between the k-th runs of any two Gaussian designs, from 0 to 1.
        shared_noise: Draw the k-th runs of all designs from the same key, in a `sampler` or in any family.
        tolerance: Stop each replication once its leader is certified to be within this of the best.
            The budget is then a cap, and results report `mean_runs` and `bad_selections`. A front takes one
            number, or one for each objective.
        confidence: The probability that a certificate is true, by default 0.95.
        bounds: The least and the most that a run can be. Certificates then assume nothing else of its law.
            With several outputs, give a mapping by position: the objectives from 0, and then the constraints.
        costs: What one run of each design costs. The budget and the checkpoints are then total costs, and a
            replication ends where its next run would pass the budget.
        hide_costs: Charge the costs, but let the policies choose as if all runs cost the same.
        batch: The runs of one decision: a number, or a percentage of the runs so far, as in "2%".
        dtype: "float64", or "float32" where that loses nothing that matters.
        out: A folder to save to as work finishes. The same call resumes it; more replications,
            a finer precision or other policies add to it; other settings are refused.
        name: The problem's name in tables and plots.
        workers: Tasks to run at once; by default, one per core, device or executor slot.
        executor: Any `concurrent.futures`-style executor or Dask client, in place of local threads.
        block_size: Replications per compiled block; by default it suits the device.
        progress: Whether to draw a progress bar; by default, on a terminal and in Jupyter.

    Returns:
        A mapping from each policy's name to its `PolicyResult`.

    >>> import aeajax
    >>> result = compare(aeajax.instance("G1").problem, ["aea", "equal"], budget=500, replications=1000)
    >>> result.winner
    'aea'
    >>> rare = compare(aeajax.instance("G1").problem, "equal", budget=3000, precision=0.1)["equal"]
    >>> rare.estimator, rare.precise
    ('importance sampling', True)
    """
    listed = [policies] if isinstance(policies, str | Policy) else list(policies)
    if not listed:
        raise InputError("policies is empty; name at least one, such as 'aea'")
    if precision is not None and not 0 < (precision := finite_number("precision", precision)) < 1:
        raise InputError(f"precision is {precision:g}; it must lie strictly between 0 and 1, as in 0.1 for ±10%")
    goal = checked_goal(confidence, tolerance)
    options: dict[str, Any] = {"sampler": sampler, "shared_noise": shared_noise, "correlation": correlation}
    options |= {"hide_variances": hide_variances, "batch": batch, "bounds": bounds}
    options["uses"] = {Use.PRECISION: precision is not None, Use.OUT: out is not None, Use.FIXED_RUNS: not goal}
    options["uses"][Use.COMPARE] = True
    if replications is None:
        replications = DEFAULT_REPLICATIONS if precision is None else DEFAULT_CAP
    most = priors.MAX_REPLICATIONS if callable(problem) else MAX_REPLICATIONS
    replications = whole_number("replications", replications, 1, most)
    seed, delta = whole_number("seed", seed, 0, MAX_SEED), finite_number("delta", delta, 0)
    if (hidden := flag("hide_costs", hide_costs)) and costs is None:
        raise InputError("hide_costs needs costs to hide; give them, or leave it out")
    shared = flag("common_random_numbers", common_random_numbers)
    if block_size is not None:
        block_size = whole_number("block_size", block_size, 1, MAX_BLOCK_SIZE)
    executor, slots = adopt(executor, workers)
    if executor is None and workers is None:
        slots = max(slots, len(usable_devices()))

    with jax.enable_x64(True), contextlib.ExitStack() as stack:
        jobs, prior, notes = dict[str, Job](), None, list[str]()
        if callable(problem):
            prior = priors.Prior.of(problem, root_of(f"{seed}:prior".encode()), delta, sampler)
            problem = priors.example_of(problem)
            if not priors.reads_its_key(prior.draw):
                notes.append("the prior ignores its key, so all replications had one problem")
        for asked in listed:
            policy, experiment = plan(problem, asked, budget, checkpoints, goal, costs, **options)
            if policy.name in jobs:
                raise InputError(f"policy {policy.name!r} is listed twice; list it once")
            most_runs = experiment.checkpoints[-1] / (1 if costs is None else experiment.costs.min())
            converted = in_precision(experiment.problem, dtype, int(most_runs))
            experiment = experiment._replace(problem=converted, same_runs=shared, prior=prior, hide_costs=hidden)
            if out is not None and (edition := files.stored_edition(Path(out))) is not None:
                experiment = experiment._replace(edition=edition)
            job = Job.of(policy, experiment, seed, block_size)
            jobs[policy.name] = job if precision is None else for_precision(job)
            cells = experiment.checkpoints.size * len(job.losses)
            whole_number("checkpoints x designs (or pairs)", cells, 1, MAX_CURVE_CELLS)
            if precision is not None:
                whole_number("with precision, checkpoints", experiment.checkpoints.size, 1, MAX_WEIGHTED_CHECKPOINTS)
        settings = experiment.settings() | {"user_code": list(job.digests[1:])}
        settings |= {"seed": seed, "common_random_numbers": shared}
        settings["checkpoints"] = np.asarray(checkpoints).astype(int).tolist()

        runner, stored = Runner(executor, slots), dict[str, Entry]()
        if out is not None:
            stack.enter_context(files.claim(Path(out), str(name), settings))
            stored = take_up(Path(out), settings, jobs, None if precision else replications, runner)
        if sampler and (doubt := mismatch(experiment)):
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
            notes.append(doubt)

        labels = {key: p.strip() if isinstance(p, str) else key for key, p in zip(jobs, listed, strict=True)}
        for key, job in jobs.items():
            marks, nothing = job.experiment.checkpoints, Tally.empty(job)
            stored.setdefault(key, Entry(key, labels[key], job.digests[0], len(stored), marks, 0.0, 0.0, nothing))
        entries = {key: stored[key]._replace(precision=precision) for key in jobs}
        refiners = {key: Refiner(job, runner, replications, delta) for key, job in jobs.items()}
        # The mixture's programs serve every policy, so they are compiled for the first alone.
        first = [(key, task) for n, key in enumerate(jobs) for task in refiners[key].first_tasks(entries[key], n == 0)]
        for (key, _), seconds in zip(first, runner.compile(task for _, task in first), strict=True):
            entries[key] = entries[key].grown(0.0, seconds)
        for key, refiner in refiners.items():
            runner.lap()
            with progress_bar(labels[key], replications, progress) as show:
                entries[key] = _advance(refiner, entries[key], stored[key].precision != precision, out, show)
        if out is not None:
            files.write_tables(Path(out), delta)
    finished = [entries[key]._replace(label=labels[key]) for key in jobs]
    comparison = assemble(str(name), settings, delta, finished, None if prior else experiment.problem, jobs)
    aliases = {p.name: key for key, p in zip(jobs, listed, strict=True) if isinstance(p, Policy)}
    comparison = dataclasses.replace(comparison, _aliases=aliases, _notes=tuple(notes))
    for result in comparison.values():
        if doubt := distrust(result):
            warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return comparison
