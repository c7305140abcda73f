"""Takes up a folder's results, after checking that this call would have made the same."""

import contextlib
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aeajax._checks import InputError
from aeajax.policies.names import make_policy
from aeajax.policies.rule import rule_of
from aeajax.replication.engine.counting import Tally, count
from aeajax.replication.engine.digests import OPAQUE, undecided
from aeajax.replication.engine.jobs import Job
from aeajax.replication.engine.scheduling import Runner
from aeajax.replication.folder import files
from aeajax.replication.rare_events.weighting import WeightedTally, tilted_job, weigh
from aeajax.replication.results.progress import Entry


def _repeats(job: Job, entry: Entry, runner: Runner) -> bool:
    """Whether the job gives the stored tallies again. It stops at the first sign that it does not."""
    stored = entry.tally
    again, spans = Tally.empty(job), runner.even_spans(job, 0, stored.replications)
    with contextlib.closing(runner.results(job, count, spans)) as tallies:
        for tally in tallies:
            again = again.then(tally)
            if not np.array_equal(again.failures, stored.failures[stored.failures < again.replications]):
                return False
    if not all(np.array_equal(*pair) for pair in zip(again[:-1], stored[:-1], strict=True)):  # type: ignore[arg-type]
        return False
    if again.losses and stored.losses:
        ours, theirs = (tally.terms.sum(1) for tally in (again.losses, stored.losses))
        return np.allclose(ours, theirs, rtol=1e-9, atol=0)
    if entry.tilted is None:
        return True
    fits, _, proposal, weighted = entry.tilted
    job = tilted_job(job, proposal, f"{fits}")
    spans = runner.fixed_spans(job, 0, weighted.replications)
    anew = functools.reduce(WeightedTally.then, runner.results(job, weigh, spans))
    return np.allclose(anew.log_sums, weighted.log_sums, rtol=0, atol=1e-3)


def _job_of(entry: Entry, jobs: Mapping[str, Job], settings: Mapping[str, Any]) -> Job:
    """The job that would make a stored entry with this call's sampler and family."""
    if entry.name in jobs:
        return jobs[entry.name]
    if entry.code:
        raise InputError(
            f"to check that the prior, sampler or family is unchanged, also list the policy {entry.name!r}"
        )
    other, policy = next(iter(jobs.values())), make_policy(entry.name)
    experiment = other.experiment._replace(rule=rule_of(policy), checkpoints=entry.checkpoints)
    return Job.of(policy, experiment, settings["seed"], other.block_size)


def take_up(
    out: Path,
    settings: Mapping[str, Any],
    jobs: Mapping[str, Job],
    replications: int | None,
    runner: Runner,
) -> dict[str, Entry]:
    """The entries of a claimed folder. Where digests cannot tell whether a user's code is the same,
    the stored replications are run again. No entry may have more than `replications`."""
    entries = {entry.name: entry for entry in files.read_entries(out)}
    renewed = {}
    for name in [name for name in jobs if name in entries]:
        entry, code = entries[name], jobs[name].digests[0]
        if entry.code != code or code == OPAQUE:
            if not (undecided([entry.code], [code]) and _repeats(jobs[name], entry, runner)):
                raise InputError(
                    f"{out} holds results of other code named {name!r}; rename the policy or choose another folder"
                )
            renewed[name] = entry._replace(code=code)
        if replications is not None and entry.tally.replications > replications:
            raise InputError(
                f"{out} already holds {entry.tally.replications:,} replications of {name!r}, more than the "
                f"{replications:,} asked for; ask for at least that many or choose another folder"
            )
    if files.stored_code(out) != settings["user_code"] or OPAQUE in settings["user_code"]:
        for entry in entries.values():
            if entry.name not in renewed and not _repeats(_job_of(entry, jobs, settings), entry, runner):
                raise InputError(
                    f"{out} holds results of another sampler or family, or of another prior; choose another folder"
                )
        files.store_code(out, settings["user_code"])
    for entry in renewed.values():
        files.write_entry(out, entry)
    return entries | renewed
