"""Numbers as people write them: with either decimal mark, with grouped thousands, or as durations."""

import re
from collections.abc import Sequence
from decimal import Decimal

_GROUP = "[ '\u00a0\u202f\u2019]"
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{_GROUP}|\{other})[0-9]{{3}})+)(?:\{decimal}[0-9]*)?|\{decimal}[0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?"
    )
    for decimal, other in (".,", ",.")
}
_PADDING = {"na", "nan", "null", "none", "missing", "<na>"}
_MISSING = {"", "n/a", "#n/a", "-", ".", "nil", *_PADDING}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
_IN_SECONDS = {unit: Decimal(repr(seconds)) for unit, seconds in _SECONDS.items()}  # so that 9 ms is just 0.009
_CLOCK = re.compile(r"(?:(\d+)(?: days?,? |[.-](?=\d+:\d+:)))?(?:(\d+):)?(\d+):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_SPELT = re.compile(r"(?:PT)?(?:(\d+) ?h ?)?(?:(\d+) ?m(?:in)? ?)?(?:(\d+(?:[.,]\d+)?) ?s)?", re.ASCII | re.IGNORECASE)


class Formula(str):
    """A spreadsheet's formula whose result was not saved."""


class Stored(str):
    """A number that a spreadsheet stored as one, so that no decimal mark applies to it."""


class Seconds(Stored):
    """A stored number that is a duration."""


def is_missing(text: str) -> bool:
    return len(text) < 8 and text.lower() in _MISSING


def is_padding(text: str) -> bool:
    """Whether this is what R or pandas fill a short column with."""
    return not text or (len(text) < 8 and text.lower() in _PADDING)


def _seconds(text: str, decimal: str) -> float | None:
    """1:02:03, 2:03.5 (minutes), 1 days 00:00:03, 1m3.5s or 250 ms."""
    if found := _CLOCK.fullmatch(text) or (
        re.search("[hm].*[ms]$|^PT.", text, re.IGNORECASE) and _SPELT.fullmatch(text)
    ):
        parts = reversed([Decimal((part or "0").replace(",", ".")) for part in found.groups()])
        if not text.endswith("ms"):
            return float(sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False)))
    if (found := re.fullmatch(r"(.*\d)\s?\[?([a-zµμ]+)\]?", text)) and found[2] in _SECONDS:
        number = _plain(found[1], decimal)
        return None if number is None else float(Decimal(repr(number)) * _IN_SECONDS[found[2]])
    return None


def _plain(text: str, decimal: str) -> float | None:
    text = text.replace("\u2212", "-")
    if not _FORMS[decimal].fullmatch(text):
        return None
    if not text.replace(decimal, "").lstrip("+-").isdigit():
        text = re.sub(f"{_GROUP}|[{'.,'.replace(decimal, '')}]", "", text)
    return float(text.replace(decimal, "."))


def is_duration(text: str) -> bool:
    return isinstance(text, Seconds) or any(_seconds(text, decimal) is not None for decimal in _FORMS)


def parse(text: str, decimal: str) -> float | None:
    """The number, or None if the text is not one with this decimal mark. Durations are in seconds, and true is 1."""
    if isinstance(text, Stored):
        return float(text)
    if (number := _plain(text, decimal)) is not None:
        return number
    return {"true": 1.0, "false": 0.0}.get(text.lower()) if text.isalpha() else _seconds(text, decimal)


def is_number(text: str) -> bool:
    return not text.isalpha() and any(parse(text, decimal) is not None for decimal in _FORMS)


def parse_plain(texts: Sequence[str], decimal: str) -> list[float] | None:
    """The numbers, quickly, if all are written plainly."""
    if re.search(f"[^0-9eE+{decimal} -]", "".join(texts)):
        return None
    try:
        return list(map(float, texts if decimal == "." else (text.replace(",", ".") for text in texts)))
    except ValueError:
        return None


def fault(text: str, decimal: str) -> str:
    """Why this text is not a number."""
    if isinstance(text, Formula):
        return f"{text!r:.80} is a formula with no computed value; open the workbook, recalculate it and save it"
    if is_number(text) and parse(text, decimal) is None:
        return f"{text!r} does not use the decimal mark {decimal!r}; use one mark throughout"
    if text.endswith("%") and is_number(text[:-1].strip()):
        return f"{text!r:.80} is a percentage; remove the signs from its column, and give any limit in the same unit"
    return f"{text!r:.80} is not a finite number; correct it, or if the run failed, empty the cell and see --missing-as"
