"""`select`: a study that runs the simulator itself."""

import contextlib
import os
import queue
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from aeajax._checks import InputError
from aeajax._executors import Executor, adopt
from aeajax._output import progress_bar
from aeajax.families.base import Family
from aeajax.policies.names import DEFAULT
from aeajax.policies.protocol import Policy
from aeajax.selection.result import Selection
from aeajax.selection.study import Study
from aeajax.selection.trial import Design, Simulator, Trial, simulate_once


@contextlib.contextmanager
def _blaming(trial: Trial) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        vars(error).setdefault("__notes__", []).append(
            f"In run {trial.run} of design {trial.design!r:.80}, with seed {trial.seed}."
        )
        raise


def _run_serially(study: Study, simulate: Simulator, finished: Callable[[], None]) -> None:
    backlog = study.pending
    while trial := backlog.pop(0) if backlog else study.ask():
        with _blaming(trial):
            study.tell(trial, simulate_once(simulate, trial.design, trial.seed))
        finished()


def _run_in_parallel(
    study: Study, simulate: Simulator, finished: Callable[[], None], executor: Any, workers: int
) -> None:
    """Start a run whenever one ends. After an error, start no more, but keep those under way."""
    backlog, running = study.pending, dict[int, tuple[Trial, Any]]()
    ended: queue.SimpleQueue[int] = queue.SimpleQueue()
    errors: list[Exception] = []

    def record(number: int) -> None:
        trial, future = running.pop(number)
        try:
            with _blaming(trial):
                study.tell(trial, future.result())
            finished()
        except Exception as error:
            errors.append(error)

    try:
        while True:
            try:
                while not errors and len(running) < workers and (trial := backlog.pop(0) if backlog else study.ask()):
                    future = executor.submit(simulate_once, simulate, trial.design, trial.seed)
                    running[trial.number] = trial, future
                    future.add_done_callback(lambda _, number=trial.number: ended.put(number))
            except Exception as error:
                errors.append(error)
            if not running:
                break
            record(ended.get())
    finally:  # on Ctrl-C: keep what has ended, without waiting for the rest
        for number, (_, future) in list(running.items()):
            if future.done() and not future.cancelled() and future.exception() is None:
                record(number)
            else:
                future.cancel()
    if errors:
        raise errors[0]


def select(
    simulate: Simulator[Design],
    designs: Iterable[Design],
    budget: int,
    minimize: bool = False,
    seed: int = 0,
    *,
    path: str | os.PathLike[str] | None = None,
    policy: str | Policy = DEFAULT,
    family: Family | None = None,
    common_random_numbers: bool = False,
    stop_at: float | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Selection[Design]:
    """Find the best design with `budget` calls of `simulate(design, rng) -> float`.

    `rng` is a NumPy generator whose seed depends only on `seed`, the design's position and how
    many runs it has had. If the simulator raises or returns no usable number, the error gains
    the attribute `study`, which holds every finished run.

    Args:
        workers: Runs at once. By default 1, or as many as the executor has slots. Without an
            executor they are threads.
        executor: Any `concurrent.futures`-style executor, or a Dask client.
        progress: Whether to draw a progress bar; by default, only on a terminal.

    The other arguments are those of `Study`. With `path`, the same call resumes after a crash.

    Returns:
        The `Selection`: `.best`, with `.certified`, `.gap` and `.shortlist`, and each design's figures.

    >>> select(lambda mean, rng: rng.normal(mean), [0.0, 1.0, 3.0], budget=60).best
    3.0
    """
    if not callable(simulate):
        raise InputError(f"simulate is {simulate!r:.80}; it must be a function of (design, rng)")
    pool, workers = adopt(executor, 1 if executor is None and workers is None else workers)
    options: dict[str, Any] = {"family": family, "common_random_numbers": common_random_numbers, "stop_at": stop_at}
    options |= {"tolerance": tolerance, "confidence": confidence}
    study = Study(designs, budget, path, minimize=minimize, seed=seed, policy=policy, **options)
    with study, progress_bar("runs", study.budget, progress) as show, contextlib.ExitStack() as stack:
        done = study.budget - study.remaining - len(study.pending)

        def finished() -> None:
            nonlocal done
            show(done := done + 1)

        show(done)
        if pool is None and workers > 1:
            pool = ThreadPoolExecutor(workers)
            stack.callback(pool.shutdown, wait=False)
        try:
            if pool is None:
                _run_serially(study, simulate, finished)
            else:
                _run_in_parallel(study, simulate, finished, pool, workers)
        except BaseException as error:
            vars(error)["study"] = study
            vars(error).setdefault("__notes__", []).append(f"The {done} finished runs are in this error's .study.")
            raise
        result = study.result()
    if study._ledger.goal:
        for warning in result.warnings:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return result
