"""Keeps workers busy with a study's trials, and records what becomes of them."""

import contextlib
import dataclasses
import errno
import logging
import os
import queue
import threading
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from aeajax._checks import InputError, finite_number, unknown
from aeajax._progress import progress_bar
from aeajax.selection.outputs import NoObjective, checked_run
from aeajax.selection.results import cautions, remedies
from aeajax.selection.results.selection import Selection
from aeajax.selection.running.stops import Stops
from aeajax.selection.state.events import Event
from aeajax.selection.state.ledger import Ledger
from aeajax.selection.storage.locks import Presence
from aeajax.selection.study import Study
from aeajax.selection.trial import RunFailed, Trial

_POLL_SECONDS = 0.1
_SEED_HINT = "The simulator gets a NumPy Generator, not a seed; for a seed, use int(rng.integers(2**31))."


def skips(on_error: object) -> bool:
    """Whether this option says to go on after a failed run."""
    if on_error not in ("raise", "skip"):
        raise unknown("on_error", on_error, ("raise", "skip"))
    return on_error == "skip"


def checked_timeout(timeout: object) -> float | None:
    """Seconds, or None for no limit."""
    if timeout is not None and not 0 < finite_number("timeout", timeout) < threading.TIMEOUT_MAX:
        raise InputError(f"timeout is {timeout!r}; it must be a positive number of seconds")
    return None if timeout is None else finite_number("timeout", timeout)


def _note(error: BaseException, note: str) -> None:
    vars(error).setdefault("__notes__", []).append(note)  # `add_note` fails on a frozen dataclass


def _takes_rng_for_seed(error: Exception) -> bool:
    if not isinstance(error, TypeError | ValueError) or isinstance(error, InputError):
        return False
    last = "".join(traceback.format_tb(error.__traceback__)[-2:]) + str(error.__cause__ or "")[-600:]
    return "Generator" in str(error) or "dtype('O')" in str(error) or "seed" in str(error) or "seed(" in last


def _message(error: Exception) -> str:
    hint = f" {_SEED_HINT}" * _takes_rng_for_seed(error)
    return (str(error) if isinstance(error, InputError | RunFailed) else f"{type(error).__name__}: {error}") + hint


def is_disk_full(error: Exception) -> bool:
    """Whether a run failed for want of space, as every later one would."""
    return os.strerror(errno.ENOSPC) in str(error) or getattr(error, "errno", 0) in (errno.ENOSPC, errno.EDQUOT)


class _Driver:
    """Starts a run whenever one ends. After an error it starts no more, but keeps those under way."""

    def __init__(
        self, study: Study, start: Callable[[Trial], Any], workers: int, skip: bool, presence: Presence, stops: Stops
    ) -> None:
        self.study, self.start, self.workers, self.skip = study, start, workers, skip
        self.presence, self.stops = presence, stops
        self.description = study._journal.read(lambda ledger: ledger.description)
        self.running: dict[int, tuple[Trial, Any]] = {}
        self.ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        self.errors: list[Exception] = []
        self.warned = self._has_looked = False

    def _settle(self, trial: Trial, future: Any, advice: list[str]) -> None:
        """Record how the run ended. If this raises, `advice` has what to tell the user."""
        try:
            value, seconds = future.result()
            # A run that belies what was declared is not one to skip, so `tell` checks that.
            checked_run(self.description, value, self.study._journal.roster.shown[trial.index])
        except Exception as error:
            can_skip = not isinstance(error, BrokenExecutor | CancelledError | NoObjective)
            if not (self.skip and can_skip):
                skipping = '; on_error="skip" goes on past runs that fail' * (can_skip and not is_disk_full(error))
                advice += [_SEED_HINT] * _takes_rng_for_seed(error) + [f"This run is made again on resuming{skipping}."]
                raise
            self.study.fail(trial, message=_message(error))
        else:
            advice.append(f"Trial {trial.number} gave {value!r:.200}, which was not saved. Resuming makes it again.")
            self.study.tell(trial, value, seconds=seconds)

    def _record(self, number: int) -> None:
        (trial, future), advice = self.running[number], list[str]()
        try:
            self._settle(trial, future, advice)
        except Exception as error:
            for note in (f"In run {trial.run} of design {trial.design!r:.80}, with seed {trial.seed}.", *advice):
                _note(error, note)
            self.errors.append(error)
        del self.running[number]

    def _show_callback(self, call: Callable[[Study], None]) -> None:
        """An error of the callback ends the study as one of a run does."""
        try:
            if not self.errors:
                call(self.study)
        except Exception as error:
            self.errors.append(error)

    def _take(self, unowned_before: int) -> tuple[Trial | None, bool]:
        """A pending trial that nobody is making, or else a new one; and whether other processes are at work."""
        study, presence, busy = self.study, self.presence, False

        def decide(ledger: Ledger) -> list[Event]:
            nonlocal busy
            if not self.stops.allow(ledger):
                return []
            presence.announce()
            alive = presence.living(ledger.owners)
            busy = bool(alive - {presence.name})
            for number, (design, *_, owner) in ledger.pending.items():
                if owner not in alive and (owner or number < unowned_before) and design not in ledger.dropped:
                    return [Event("claim", design, number, None, presence.name)]
            return study._planner.asks(ledger, 1, presence.name)

        return next((study._trial(*begun) for begun in study._journal.change(decide)), None), busy

    def _fill(self, unowned_before: int) -> bool:
        """Start what can be started. Returns whether other processes are making runs of this study."""
        busy = False
        try:
            while not self.errors and len(self.running) < self.workers:
                trial, busy = self._take(unowned_before)
                if trial is None:
                    break
                self.running[trial.number] = trial, (future := self.start(trial))
                future.add_done_callback(lambda _, number=trial.number: self.ended.put(number))
        except Exception as error:
            self.errors.append(error)
        return busy and not self.errors

    def _look(self, ledger: Ledger) -> int:
        """The finished runs. A simulator or an output that repeats itself is named early, as runs may be slow."""
        if not self._has_looked and len(ledger.finished) == 10 * len(ledger.counts):
            now, self._has_looked = ledger.assessed(False), True
            if now.repeats:
                self.warned = True
                warnings.warn(cautions.REPEATS, RuntimeWarning, stacklevel=2)
            elif notice := remedies.early_notice(now):
                logging.getLogger("aeajax").warning("%s", notice)
        return ledger.spent - len(ledger.pending)

    def run(self, show: Callable[[int], None]) -> None:
        unowned_before, revive = self.study._journal.read(
            lambda at: (at.asked, bool(at.retired) and at.spent < at.budget)
        )
        if revive:  # the model may have been mended
            self.study.extend(0)
        try:
            while True:
                show(self.study._journal.read(self._look))
                others = self._fill(unowned_before)
                if self.running:
                    with contextlib.suppress(queue.Empty):
                        self._record(self.ended.get(timeout=_POLL_SECONDS * 10 if others else None))
                        self._show_callback(self.stops.after_run)
                elif others:  # their runs belong to the result, and fall to us if they die
                    time.sleep(_POLL_SECONDS)
                else:
                    break
            self._show_callback(self.stops.call)
        finally:  # on Ctrl-C: keep what has ended, without waiting for the rest
            for number, (_, future) in list(self.running.items()):
                if future.done() and not future.cancelled() and future.exception() is None:
                    self._record(number)
                else:
                    future.cancel()
        if self.errors:
            raise self.errors[0]


def _check_survivors(ledger: Ledger) -> None:
    if ledger.has_none_left:
        counts = sum(ledger.failures.values(), Counter[str]())
        raise RunFailed(f"every design keeps failing ({counts.total():,} failed runs): {counts.most_common(1)[0][0]}")


def _paused(study: Study, result: Selection, reason: str | None) -> Selection:
    """The result, which says so if the study could have gone on."""
    if reason is None or result.stopped_early or not (left := study.remaining):
        return result
    way_on = "" if study._journal.store.path is None else " Its file can be resumed."
    pause = f"Stopped {reason}, with {left:,} of {study.budget:,} runs left.{way_on}"
    return dataclasses.replace(result, stopped_early=True, _pause=pause)


def drive(
    study: Study,
    start: Callable[[Trial], Any],
    workers: int,
    skip: bool,
    progress: bool | None,
    stops: Stops,
    presence: Presence | None = None,
) -> Selection:
    """Run the study to its end; `start` returns a trial's future. An error gains the attribute `study`."""
    driver = _Driver(study, start, workers, skip, presence or Presence(study._journal.store.path), stops)
    with study, contextlib.closing(driver.presence), progress_bar("runs", study.budget, progress) as show:
        try:
            driver.run(show)
            study._journal.read(_check_survivors)
            result = _paused(study, study.result(), stops.reason)
        except BaseException as error:
            vars(error)["study"] = study
            if stops.reason:
                _note(error, f"The study had been stopped {stops.reason}.")
            _note(error, "The finished runs are in this error's .study.")
            raise
    if result._assessment.description.goal or result._assessment.repeats:
        for doubt in cautions.doubts(result):
            if not (driver.warned and cautions.REPEATS in doubt):
                warnings.warn(doubt, RuntimeWarning, stacklevel=3)
    return result
