"""Write docs/api.md from the signatures and docstrings of the public names."""

from collections.abc import Iterator
from pathlib import Path

import griffe

import aeajax
import aeajax.plots

PAGE = Path(__file__).parent / "api.md"
TOPICS = {
    "Families and problems": ("families", "problem"),
    "Theory": ("theory",),
    "Policies": ("policies",),
    "Comparing policies": ("replication",),
    "Your own simulator": ("selection", "advising"),
    "Plots and errors": ("plots", "_checks"),
}


def _signature(name: str, function: griffe.Function) -> str:
    parts = []
    for parameter in function.parameters:
        if parameter.kind == griffe.ParameterKind.keyword_only and "*" not in parts:
            parts.append("*")
        if parameter.kind == griffe.ParameterKind.var_keyword:
            parts.append(f"**{parameter.name}: {parameter.annotation}")
        elif parameter.name != "self" and not parameter.name.startswith("_"):
            default = "" if parameter.default is None else f" = {parameter.default}"
            parts.append(f"{parameter.name}: {parameter.annotation}{default}")
    returns = "" if function.name == "__init__" else f" -> {function.returns}"
    line = f"{name}({', '.join(parts)}){returns}"
    return line if len(line) <= 110 else "\n".join([f"{name}(", *(f"    {part}," for part in parts), f"){returns}"])


def _prose(item: griffe.Object) -> Iterator[str]:
    text, prompt, example = (item.docstring.value if item.docstring else "").partition(">>> ")
    options = {"warnings": False, "returns_multiple_items": False, "returns_named_value": False}
    for section in griffe.Docstring(text).parse("google", **options):
        if section.kind == griffe.DocstringSectionKind.text:
            yield section.value
        elif section.kind == griffe.DocstringSectionKind.returns:
            yield f"**Returns:** {section.value[0].description}"
        else:
            yield "\n".join(f"- `{row.name}`: {' '.join(row.description.split())}" for row in section.value)
    if prompt:
        yield f"```pycon\n{prompt}{example}\n```"


def _entry(name: str, item: griffe.Object) -> Iterator[str]:
    yield f"### {name}"
    function = item if item.is_function else item.members.get("__init__")
    takes_input = function is not None and not any(p.name[0] == "_" for p in function.parameters)
    if takes_input and name != "Trial":
        yield f"```py\n{_signature(name, function)}\n```"
    yield from _prose(item)
    if item.is_class and not item.path.startswith("aeajax.families"):
        for key, member in item.all_members.items():
            if key[0] != "_" and member.docstring:
                label = _signature(key, member) if member.is_function else key
                yield f"#### `{name}.{' '.join(label.split())}`"
                yield from _prose(member)


def page() -> str:
    package = griffe.load("aeajax", search_paths=[Path(aeajax.__file__).parent.parent])
    items = {name: package[f"{module}.{name}"] for name, module in aeajax._HOMES.items()}
    items |= {f"plots.{name}": package[f"plots.{name}"].final_target for name in aeajax.plots.__all__}
    blocks = [
        "# API reference",
        "Written by `make api` from the docstrings. `Numbers` is an array or a list of numbers. Shapes are in "
        "brackets: K designs, C checkpoints, R replications. Equations go by their labels in the paper's source.",
    ]
    body = []
    for topic, parts in TOPICS.items():
        names = [name for name, item in items.items() if item.path.split(".")[1] in parts]
        blocks.append(f"**{topic}:** " + ", ".join(f"[`{name}`](#{name.lower().replace('.', '')})" for name in names))
        body += [f"## {topic}", *(block for name in names for block in _entry(name, items[name]))]
    return "\n\n".join(blocks + body) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
