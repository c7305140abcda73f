"""A simulator that is a program. Worker processes import this file, so it does not import JAX."""

import dataclasses
import json
import os
import re
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import psutil

from aeajax._output import clipped
from aeajax.selection.processes import end_group, end_tree
from aeajax.selection.trial import RunFailed, Trial

PLACEHOLDER = re.compile(r"\{(\{[^\W\d][\w.-]*\})\}|\{([^\W\d][\w.-]*)\}")  # doubled braces, or a name
BUILT_IN = ("seed", "run", "trial")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TAIL_BYTES, _TAIL_LINES = 2**20, 10


class Point(dict[str, str]):
    """A design: its parameters, as the text that the command gets."""

    def __repr__(self) -> str:
        return self.get("name") or ", ".join(f"{key}={value}" for key, value in self.items())


def _tail(file: IO[bytes]) -> list[str]:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    text = file.read().decode(errors="replace").replace("\ufeff", "")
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
    """Words with placeholders. No shell reads them, so a value is never more than text."""

    words: tuple[str, ...]
    folder: Path
    timeout: float | None

    def filled(self, values: Mapping[str, object]) -> list[str]:
        return [PLACEHOLDER.sub(lambda found: found[1] or str(values[found[2]]), word) for word in self.words]

    def _wait(self, words: list[str], out: IO[bytes], errors: IO[bytes]) -> str | None:
        """What went wrong, if anything did. Output goes to files, which cannot fill up or be held open as pipes can."""
        try:
            process = subprocess.Popen(
                words, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors, start_new_session=True
            )
        except OSError as error:
            return f"could not be started: {error.strerror}"
        try:
            status = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            end_tree(psutil.Process(process.pid))
            process.wait()
            return f"took more than {self.timeout:g} s, and was ended"
        end_group(process.pid)
        if status < 0:
            return f"was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"ended with status {status}" if status else None

    def __call__(self, trial: Trial) -> Any:
        words = self.filled({"seed": trial.seed32, "run": trial.run, "trial": trial.number, **trial.design})
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
            if (fault := self._wait(words, out, errors)) is None:
                last = "".join(_tail(out)[-1:]).strip()
                if (outputs := _outputs(last)) is not None:
                    return outputs
                said = f"printed {clipped(last, 200)!r} last" if last else "printed nothing"
                fault = f"{said}; its last line must be a finite number or a JSON object"
            ending = [f"  {clipped(line, 300)}" for line in _tail(errors)]
        lines = [f"the command {fault}", f"  {shlex.join(words)}", *["its error output ends:"] * bool(ending), *ending]
        raise RunFailed("\n".join(lines))
