"""Questions on a terminal, and the command that gives their answers."""

import dataclasses
import os
import re
import shlex
import sys
from typing import Any

from aeajax._checks import InputError
from aeajax._output import printable
from aeajax.tables.options import Choice, Question

_VALUE = "the value, such as 0 or 2.5 (durations in seconds)"


def _quoted(word: str) -> str:
    """For a POSIX shell. What cannot be shown is spelt in bytes."""
    if word.isprintable():
        return shlex.quote(word)
    return (
        "$'" + "".join(chr(b) if 32 <= b < 127 and b not in b"'\\" else f"\\x{b:02x}" for b in os.fsencode(word)) + "'"
    )


@dataclasses.dataclass(frozen=True)
class OnTheCommandLine:
    """Spells options for the command with these arguments."""

    arguments: list[str]

    def options(self, more: dict[str, Any]) -> str:
        words = []
        for name, given in more.items():
            for value in given if isinstance(given, list | tuple) else [given]:
                flag, text = f"--{name.replace('_', '-')}", str(value)
                spelt = text if re.search("<(COLUMN|VALUE)>$", text) else _quoted(text)
                words.append(flag if value is True else f"{flag}{'=' if text[:1] == '-' else ' '}{spelt}")
        return " ".join(words)

    def call(self, more: dict[str, Any]) -> str:
        """Options go before any `--`, after which every word is a file."""
        end = [*self.arguments, "--"].index("--")
        words = list(map(_quoted, self.arguments))
        return " ".join(filter(None, ["aeajax", *words[:end], self.options(more), *words[end:]]))


def is_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty())


def _typed(what: str) -> str:
    print(f"Type {what}: ", end="", file=sys.stderr, flush=True)
    if not (line := sys.stdin.readline()):
        raise InputError("a question was left unanswered")
    return line.strip()


def _filled_in(choice: Choice) -> Choice:
    """The choice with the number that it needs."""
    if not choice.needs_number:
        return choice
    while not re.fullmatch(r"[+-]?\d{1,30}(\.\d+)?", number := _typed(_VALUE), re.ASCII):
        pass
    filled = {name: [text.replace("<VALUE>", number) for text in texts] for name, texts in choice.options.items()}
    return choice._replace(options=filled)


def ask(doubt: str, question: Question) -> list[Choice]:
    """Nothing is preselected: an empty line is no answer."""
    choices, most = question.choices, len(question.choices) if question.several else 1
    lines = [f"{doubt[:1].upper()}{doubt[1:]}."] * bool(doubt) + [question.text]
    lines += [f"  {number}. {choice.label}" for number, choice in enumerate(choices, 1)]
    print("", *map(printable, lines), sep="\n", file=sys.stderr)
    while True:
        line = _typed("one or more numbers" if question.several else "a number")
        picks = list(dict.fromkeys(line.replace(",", " ").split()))
        if 0 < len(picks) <= most and set(picks) <= {str(number + 1) for number in range(len(choices))}:
            return [_filled_in(choices[int(pick) - 1]) for pick in picks]
