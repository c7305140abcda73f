"""Numbers as people write them: with either decimal mark, and with grouped thousands."""

import re
from collections.abc import Sequence

from aeajax._checks import InputError

_GROUP = "[ '\u00a0\u202f\u2019]"
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{_GROUP}|\{other})[0-9]{{3}})+)(?:\{decimal}[0-9]*)?|\{decimal}[0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?"
    )
    for decimal, other in (".,", ",.")
}


class Stored(str):
    """A number that a spreadsheet stored as one, so that no decimal mark applies to it."""


def parse(text: str, decimal: str) -> float | None:
    """The number, or None if the text is not one with this decimal mark."""
    if isinstance(text, Stored):
        return float(text)
    text = text.replace("\u2212", "-")
    if not _FORMS[decimal].fullmatch(text):
        return None
    if not text.replace(decimal, "").lstrip("+-").isdigit():
        text = re.sub(f"{_GROUP}|[{'.,'.replace(decimal, '')}]", "", text)
    return float(text.replace(decimal, "."))


def is_number(text: str) -> bool:
    return any(parse(text, decimal) is not None for decimal in _FORMS)


def _decimal_mark(texts: Sequence[str], lines: Sequence[int], delimiter: str) -> str:
    """The mark that the first telling number shows. If none tells, 1,234 may be a thousand."""
    doubtful = None
    for text, line in zip(texts, lines, strict=True):
        point, comma = parse(text, "."), parse(text, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma and doubtful is None:
            doubtful = text, line
    if doubtful is None:
        return "."
    text, line = doubtful
    if "," in text and delimiter == ";":
        return ","
    # A point is a decimal one, unless a semicolon suggests otherwise and it would change the order.
    if "." in text and (delimiter != ";" or all("." in other for other in texts)):
        return "."
    raise InputError(
        f"line {line}: {text!r} could have a decimal mark or grouped thousands; pass --decimal . or --decimal ,"
    )


def parse_all(texts: Sequence[str], lines: Sequence[int], delimiter: str, decimal: str | None) -> list[float]:
    """Every text as a number, with one decimal mark throughout."""
    mark = decimal or _decimal_mark(texts, lines, delimiter)
    if not re.search(f"[^0-9eE+{mark}-]", "".join(texts)):
        try:
            return [float(text.replace(",", ".")) for text in texts]
        except ValueError:
            pass  # the loop below names the line
    values = []
    for text, line in zip(texts, lines, strict=True):
        value = parse(text, mark)
        if value is None and is_number(text):
            raise InputError(
                f"line {line}: {text!r} does not use the decimal mark {mark!r}; use one mark throughout (--decimal)"
            )
        if value is None:
            raise InputError(
                f"line {line}: {text!r:.80} is not a finite number; correct it, or remove it if the run failed"
            )
        values.append(value)
    return values
