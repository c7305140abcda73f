"""The decimal mark of some numbers: as they show it, or else as the rest of their file does."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from aeajax.tables.numbers import is_missing, parse
from aeajax.tables.options import Doubt, either

_WITNESSED = 1000  # cells of another column that are looked at


class Mark(NamedTuple):
    """A decimal mark, a cell that shows it if any does, and what was assumed if none does."""

    sign: str
    shown_by: str = ""
    note: str = ""


def doubt_of_mark(reason: str) -> Doubt:
    marks = {".": "a point, as in 1,234.5", ",": "a comma, as in 1.234,5"}
    return Doubt(reason, either("Which is the decimal mark?", "decimal", marks))


def _sorted(texts: Sequence[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The numbers that show each mark, and those that could have either, as 1,234 could."""
    has_both = all(sign in "".join(texts) for sign in ".,")
    telling, doubtful = dict[str, list[str]](), list[str]()
    for text in (text for text in texts if "." in text or "," in text):
        point, comma = parse(text, "."), parse(text, ",")
        if (point is None) != (comma is None):
            telling.setdefault("." if comma is None else ",", []).append(text)
            if not has_both:
                return telling, []
        elif point != comma:
            doubtful.append(text)
    return telling, doubtful


def witnessed(columns: Iterable[Sequence[str]]) -> dict[str, str]:
    """The marks that these columns show, each with a cell. Only a column that is all numbers shows one."""
    shown: dict[str, str] = {}
    for texts in (texts[:_WITNESSED] for texts in columns):
        for sign, cells in _sorted(texts)[0].items():
            if sign not in shown and all(parse(text, sign) is not None or is_missing(text) for text in texts):
                shown[sign] = cells[0]
    return shown


def _own(telling: dict[str, list[str]], doubtful: list[str], delimiter: str) -> Mark:
    if len(telling) > 1:
        raise Doubt(f"{telling['.'][0]!r} and {telling[','][0]!r} are numbers in two styles; use one mark throughout")
    ((sign, shown),) = telling.items()
    # The other mark groups thousands if some number has both, or if most look as a semicolon makes one expect.
    grouped, other = [text for text in doubtful if sign not in text], ".,".replace(sign, "")
    is_usual = (delimiter, sign) == (";", ",") and len(shown) > 2 * len(grouped)
    if grouped and not (is_usual or any(other in text for text in shown)):
        raise doubt_of_mark(
            f"{grouped[0]!r} and {shown[0]!r} may be numbers in two styles; if so, use one mark throughout"
        )
    return Mark(sign, shown[0])


def decimal_mark(texts: Sequence[str], delimiter: str, beside: Iterable[dict[str, str]], is_exact: bool) -> Mark:
    """The decimal mark of these cells.

    Args:
        beside: The marks that other columns show, the most trusted first.
        is_exact: Whether the numbers' size matters, and not only their order.
    """
    telling, doubtful = _sorted(texts)
    if telling:
        return _own(telling, doubtful, delimiter)
    if not doubtful:
        return Mark(".")
    cell, shown = doubtful[0], next(filter(None, beside), {})
    if len(shown) == 1:
        ((sign, witness),) = shown.items()
        note = f"{cell!r} was read as {parse(cell, sign):.12g}, as {witness!r} shows the decimal mark; see --decimal"
        return Mark(sign, note=note * (sign not in cell))
    if not shown and ("," if delimiter == ";" else ".") in cell:
        return Mark("," if delimiter == ";" else ".")
    if not (shown or is_exact) and all("." in text or is_missing(text) for text in texts):  # the order is the same
        return Mark(".", note=f"{cell!r} was read with a decimal point; if the point groups thousands, see --decimal")
    raise doubt_of_mark(f"{cell!r} could have a decimal mark or grouped thousands")
