"""A simulator that is a program. Worker processes import this file, so it does not import JAX."""

import contextlib
import dataclasses
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from aeajax._checks import InputError
from aeajax._output import clipped
from aeajax.selection.running.processes import end_group, end_tree
from aeajax.selection.trial import RunFailed, Timed, Trial

PLACEHOLDER = re.compile(r"\{(\{[^\W\d][\w.-]*\})\}|\{([^\W\d][\w.-]*)\}")  # doubled braces, or a name
BUILT_IN = ("seed", "run", "trial")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TAIL_BYTES, _TAIL_LINES, _SETTLING_SECONDS = 2**20, 10, 0.5
_WINDOWS, _SHELL_SIGNS = os.name == "nt", re.compile(r'[&|<>^%!"\r\n]')


class Point(dict[str, str]):
    """A design: its parameters, as the text that the command gets."""

    is_plain = True  # a dictionary would do as well

    def __repr__(self) -> str:
        return self.get("name") or ", ".join(f"{key}={value}" for key, value in self.items())


class _Tail(threading.Thread):
    """The end of what comes through a pipe. Unlike a file, it needs no room on a disk."""

    def __init__(self, pipe: Any) -> None:
        super().__init__(daemon=True)
        self._pipe, self._kept, self.size = pipe, bytearray(), 0
        self.start()

    @classmethod
    def of_pipe(cls, stack: contextlib.ExitStack) -> tuple["_Tail", int]:
        """The tail of a new pipe, and the end to write to, which the stack closes."""
        reading, writing = os.pipe()
        stack.callback(os.close, writing)
        return cls(os.fdopen(reading, "rb", 0)), writing

    def run(self) -> None:
        with self._pipe:
            while chunk := self._pipe.read(2**16):
                self._kept += chunk
                del self._kept[:-_TAIL_BYTES]
                self.size += len(chunk)

    def is_whole(self) -> bool:
        """Once the program has ended: whether whatever it left running has closed the pipe, or is silent."""
        self.join(_SETTLING_SECONDS)
        size = self.size
        self.join(_SETTLING_SECONDS)
        return not self.is_alive() or self.size == size

    def lines(self) -> list[str]:
        text = "…" * (self.size > _TAIL_BYTES) + bytes(self._kept).decode(errors="replace").replace("\ufeff", "")
        return [line for line in re.split("[\r\n]", text) if line.strip()][-_TAIL_LINES:]


def _outputs(line: str) -> Any:
    if _NUMBER.fullmatch(line):
        return float(line)
    try:
        return json.loads(line) if line.startswith("{") else None
    except ValueError:
        return None


@dataclasses.dataclass(frozen=True)
class Command:
    """Words with placeholders. A value is never more than text. If it `is_timed`, a run's value is how long it took."""

    words: tuple[str, ...]
    folder: Path
    timeout: float | None
    is_timed: bool = False

    def filled(self, values: Mapping[str, object]) -> list[str]:
        return [PLACEHOLDER.sub(lambda found: found[1] or str(values[found[2]]), word) for word in self.words]

    def _program(self, word: str) -> str | None:
        """The program's file. Windows also takes a bare name for one in the folder."""
        if os.path.dirname(word):
            return shutil.which(str(self.folder / word))
        return (_WINDOWS and shutil.which(str(self.folder / word))) or shutil.which(word)

    def check(self, commands: list[list[str]]) -> None:
        """Refuse what cannot be started, or would not reach the program as it is written."""
        programs = {word: self._program(word) for word in {words[0] for words in commands}}
        for first, *arguments in commands:
            if (program := programs[first]) is None:
                raise InputError(
                    f"command starts with {first!r}, which is no program that can be run from {self.folder}"
                )
            if _WINDOWS and program.lower().endswith((".bat", ".cmd")):
                for word in filter(_SHELL_SIGNS.search, arguments):
                    raise InputError(
                        f"Windows runs {first!r} through its shell, which would interpret {word!r:.80}; start the "
                        "program itself, or leave out & | < > ^ % ! and quotation marks"
                    )

    @contextlib.contextmanager
    def _watched(self, process: subprocess.Popen[bytes]) -> Iterator[threading.Event]:
        """Ends the process once the timeout has passed, and sets the event. `Popen.wait` with a
        timeout would poll, and so add up to 50 ms to a run's time."""
        is_late = threading.Event()

        def end() -> None:
            is_late.set()
            with contextlib.suppress(psutil.Error):
                end_tree(psutil.Process(process.pid))

        timer = threading.Timer(self.timeout or 0, end)
        if self.timeout:
            timer.start()
        try:
            yield is_late
        finally:
            timer.cancel()

    def _fault(self, process: subprocess.Popen[bytes], out: _Tail | None, is_late: bool) -> str | None:
        """What went wrong with a process that has ended, if anything did."""
        if is_late:
            return f"took more than {self.timeout:g} s, and was ended"
        status, is_whole = process.returncode, out is None or out.is_whole()
        end_group(process.pid)
        if status:
            return (
                f"ended with status {status}"
                if status > 0
                else f"was ended by signal {-status} ({signal.strsignal(-status)})"
            )
        return None if is_whole else "ended while a process that it started was still printing; let it wait for that"

    def __call__(self, trial: Trial) -> Timed:
        words = self.filled({"seed": trial.seed32, "run": trial.run, "trial": trial.number, **trial.design})
        # Windows would look for the program from our folder, not from `cwd`.
        started = [self._program(words[0]) or words[0], *words[1:]] if _WINDOWS else words
        with contextlib.ExitStack() as ours:  # all is made ready first, so that the clock has only the program
            errors, to_errors = _Tail.of_pipe(ours)
            out, to_out = (None, subprocess.DEVNULL) if self.is_timed else _Tail.of_pipe(ours)
            pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": to_out, "stderr": to_errors}
            began = time.perf_counter()
            try:
                process = subprocess.Popen(started, 0, cwd=self.folder, start_new_session=True, **pipes)
            except OSError as error:
                raise RunFailed(f"the command could not be started: {error.strerror}\n  {shlex.join(words)}") from None
            with self._watched(process) as is_late:
                process.wait()
                seconds = time.perf_counter() - began
        if (fault := self._fault(process, out, is_late.is_set())) is None:
            if out is None:
                return Timed(seconds, seconds)
            last = "".join(out.lines()[-1:]).strip()
            if (outputs := _outputs(last)) is not None:
                return Timed(outputs, seconds)
            said = f"printed {clipped(last, 200)!r} last" if last else "printed nothing"
            fault = f"{said}; its last line must be a finite number or a JSON object"
        errors.join(_SETTLING_SECONDS)
        ending = [f"  {clipped(line, 300)}" for line in errors.lines()]
        lines = [f"the command {fault}", f"  {shlex.join(words)}", *["its error output ends:"] * bool(ending), *ending]
        raise RunFailed("\n".join(lines))
