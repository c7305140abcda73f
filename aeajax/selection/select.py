"""`select`: a study that runs the simulator itself."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from aeajax._checks import InputError, unknown
from aeajax._executors import Executor, adopt
from aeajax._numerics.pytree import Numbers
from aeajax.families.base import Family
from aeajax.policies.names import DEFAULT
from aeajax.policies.protocol import Policy
from aeajax.selection.results.selection import Selection
from aeajax.selection.running.driver import checked_timeout, drive, skips
from aeajax.selection.running.stops import Stops
from aeajax.selection.study import Bounds, Study, Tolerance
from aeajax.selection.trial import Design, Simulator, simulate_once


def _at_once(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def _launcher(
    simulate: Simulator, executor: Any, workers: int | None, timeout: float | None, stack: contextlib.ExitStack
) -> tuple[Callable[[Any, int], Any], int]:
    """What starts a run from its design and seed and returns its future, and how many may be under way."""
    kind = executor if isinstance(executor, str) else None
    if kind not in (None, "processes", "threads"):
        raise unknown("executor", kind, ("processes", "threads"))
    if timeout is not None and executor is not None and kind != "processes":
        raise InputError('timeout ends a run\'s process, so it needs executor="processes"')
    pool, workers = adopt(None if kind else executor, 1 if executor is None and workers is None else workers)
    if kind == "processes" or timeout is not None:
        from aeajax.selection.running.processes import Processes

        processes = Processes(functools.partial(simulate_once, simulate), workers, timeout)
        return stack.enter_context(contextlib.closing(processes)).start, workers
    if pool is None and workers > 1:
        pool = ThreadPoolExecutor(workers)
        stack.callback(pool.shutdown, wait=False)
    return functools.partial(_at_once if pool is None else pool.submit, simulate_once, simulate), workers


def select(
    simulate: Simulator[Design],
    designs: Iterable[Design],
    budget: int,
    minimize: bool | Sequence[bool] = False,
    seed: int = 0,
    *,
    path: str | os.PathLike[str] | None = None,
    policy: str | Policy = DEFAULT,
    family: Family | None = None,
    common_random_numbers: bool = False,
    stop_at: float | None = None,
    tolerance: Tolerance | None = None,
    confidence: float | None = None,
    objective: str | Sequence[str] | None = None,
    names: Iterable[str] | None = None,
    top: int = 1,
    bounds: Bounds | None = None,
    constraints: str | Sequence[str] | None = None,
    known: str | Sequence[str] | None = None,
    factors: bool | Numbers = False,
    costs: Sequence[float] | str | None = None,
    baseline: Design | str | None = None,
    max_seconds: float | None = None,
    max_cost: float | None = None,
    callback: Callable[[Selection[Design]], object] | None = None,
    callback_every: int | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    workers: int | None = None,
    executor: Executor | str | None = None,
    progress: bool | None = None,
) -> Selection[Design]:
    """Find the best design, the best `top` or a front, with `budget` calls of `simulate(design, rng) -> float`.

    `rng` is a NumPy generator whose seed depends only on `seed`, the design's position and how
    many runs it has had.

    The arguments by task. Those that are not explained below are those of `Study`.

    - What to find: `minimize`, `objective`, `top`, `constraints`, `baseline`
    - How sure to be: `tolerance`, `confidence`, `bounds`, `known`, `family`
    - How to spend the runs: `policy`, `costs`, `factors`, `common_random_numbers`, `seed`
    - When to stop: `budget`, `max_seconds`, `max_cost`, `callback`, `callback_every`, `stop_at`
    - How to make the runs: `workers`, `executor`, `timeout`, `on_error`, `progress`
    - What to keep: `path`, `names`. With `path`, the same call resumes

    Args:
        max_seconds: Start no run after this call has lasted so long. Those under way are finished.
        max_cost: Start no run once the study's runs have cost this much in all. It needs a number in `costs` for each
            design.
        callback: `callback(result)` is shown the result so far, and stops the study by returning True. It is called
            after each run if that adds under 5% to the time, and otherwise less often; and once at the end.
        callback_every: Call it after every so many runs instead.
        workers: Runs at once. By default 1, or as many as the executor has slots or the machine has
            cores. Without an executor they are threads, which share the simulator's state.
        executor: "processes", any `concurrent.futures`-style executor, or a Dask client.
        timeout: The seconds after which a run's process and its children are ended. It implies processes.
        on_error: What to do if a run raises, times out or gives no usable number. "raise" stops, and the
            error gains the attribute `study`, which holds every finished run. "skip" records the
            failure and goes on; a design that keeps failing is retired.
        progress: Whether to draw a progress bar; by default, on a terminal and in Jupyter.

    Returns:
        A `Selection` with `.best` or `.chosen`, `.certified`, `.gap` and `.shortlist`, and each design's figures.

    >>> select(lambda mean, rng: rng.normal(mean), [0.0, 1.0, 3.0], budget=60).best
    3.0
    """
    if not callable(simulate):
        raise InputError(f"simulate is {simulate!r:.80}; it must be a function of (design, rng)")
    skip, timeout = skips(on_error), checked_timeout(timeout)
    stops = Stops(max_seconds, max_cost, callback, callback_every)
    options: dict[str, Any] = {"family": family, "common_random_numbers": common_random_numbers, "stop_at": stop_at}
    options |= {"tolerance": tolerance, "confidence": confidence, "objective": objective, "names": names, "top": top}
    options |= {"bounds": bounds, "constraints": constraints, "known": known}
    options |= {"factors": factors, "costs": costs, "baseline": baseline}
    with contextlib.ExitStack() as stack:
        launch, workers = _launcher(simulate, executor, workers, timeout, stack)
        study = Study(designs, budget, path, minimize=minimize, seed=seed, policy=policy, **options)
        return drive(study, lambda trial: launch(trial.design, trial.seed), workers, skip, progress, stops)
