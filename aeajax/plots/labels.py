"""Short labels that tell designs apart."""

import ast
import contextlib
import os
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from aeajax.plots.style import literal
from aeajax.selection.design_factors import parts_of
from aeajax.selection.results.selection import Selection

_SETTING = re.compile(r"(?:^|, )([^\s=,][^=,]*)=")
_CALL = re.compile(r"\w+\((.*)\)")
_MOST_PARTS = 200


class Labels(NamedTuple):
    """Texts that are safe to draw.

    Attributes:
        heading: What the labels leave out: the names of their values, and the factors that they all share.
    """

    each: list[str]
    heading: str = ""


def _from_name(name: str) -> dict[str, Any]:
    """The settings in the text of a mapping, a dataclass or a row of a table. It is parsed, never evaluated."""
    if name.startswith("{"):
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError):
            return parts_of(found, _MOST_PARTS) if isinstance(found := ast.literal_eval(name), dict) else {}
    before, *pieces = _SETTING.split(call[1] if (call := _CALL.fullmatch(name)) else name)
    return {} if before else dict(zip(pieces[::2], pieces[1::2], strict=True))


def _settings(selection: Selection, index: int) -> dict[str, str]:
    """A design's factors by their names; none if it has a name of its own."""
    design, name = selection.designs[index], selection.names[index]
    is_own = isinstance(design, str) or name != str(design)
    parts = _from_name(name) if is_own else parts_of(design, _MOST_PARTS)
    if "name" in parts or any(key.startswith("design") and not key[6:7].isalpha() for key in parts):
        return {"name": str(parts["name"])} if "name" in parts else {}
    return {key: f"{value:.10g}" if isinstance(value, float) else str(value) for key, value in parts.items()}


def _shortened(texts: list[str], width: int) -> list[str]:
    """Texts that are too long lose the start that they share, and then their middle."""
    if len(set(texts)) > 1 and max(map(len, texts)) > width and (shared := len(os.path.commonprefix(texts)) - 4) > 0:  # noqa: RUF071
        texts = ["…" + text[min(shared, max(map(len, texts)) - width + 1) :] for text in texts]
    half = width // 2
    return [
        literal(text if len(text) <= width else f"{text[: width - half - 1]}…{text[-half:]}", width) for text in texts
    ]


def labels_of(selection: Selection, designs: Sequence[int], width: int = 36) -> Labels:
    """Labels for these designs. One that is made of factors gets those in which the designs differ."""
    shown = [_settings(selection, design) for design in designs]
    if all(own.keys() == {"name"} for own in shown) and len({own["name"] for own in shown}) == len(shown):
        return Labels(_shortened([own["name"] for own in shown], width))
    everyone = [_settings(selection, design) for design in range(min(len(selection.designs), 2000))]
    keys = dict.fromkeys(key for own in shown for key in own)
    varied = [key for key in keys if len({own.get(key) for own in (*everyone, *shown)}) > 1]
    apart = [key for key in varied if len(shown) == 1 or len({own.get(key) for own in shown}) > 1]
    if not (all(shown) and apart) or "name" in keys:
        return Labels(_shortened([selection.names[design] for design in designs], width))
    shared = ", ".join(f"{key}={shown[0][key]}" for key in varied if key not in apart)
    texts, heading = [", ".join(f"{key}={own[key]}" for key in apart if key in own) for own in shown], []
    if len(shown) > 1 and max(map(len, texts)) > width:
        texts, heading = [", ".join(own.get(key, "-") for key in apart) for own in shown], [", ".join(apart)]
    heading += [f"all with {shared}"] * bool(shared)
    lines = (line for text in heading for line in textwrap.wrap(text, width + 4, max_lines=3, placeholder="…"))
    return Labels(_shortened(texts, width), "\n".join(map(literal, lines)))


def title_of(selection: Selection, designs: Sequence[int]) -> str:
    """A few designs in one line; or how many there are, if they do not fit."""
    names = [labels_of(selection, [design], 60).each[0] for design in designs[:20]]
    return text if len(text := "; ".join(names)) <= 64 or len(designs) == 1 else f"{len(designs):,} designs"
