"""What the experiments share: their command line, their tables and the description of the machine."""

import argparse
import json
import platform
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax

import aeajax
from aeajax._executors import core_count
from aeajax._output import write_atomically
from aeajax.parts import choose_parts
from aeajax.policies.names import RULES
from aeajax.theory.questions import question_of

PUBLISHED_RESULTS = Path(__file__).parent / "results"
_DOCS = Path(__file__).parent.parent / "docs"


def arguments(description: str | None, **paths: str) -> argparse.Namespace:
    """`--quick`, `--work` (resumable raw results), `--out` (tables and figures), and any more paths."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run that checks the script and measures little")
    parser.add_argument("--work", type=Path, help="the folder for raw results; a later run resumes it")
    parser.add_argument("--out", type=Path, help="the folder for tables and figures")
    for name, meaning in paths.items():
        parser.add_argument(f"--{name}", type=lambda path: Path(path).resolve(), help=meaning)
    parsed = parser.parse_args()
    parsed.work = parsed.work or Path("results", "quick" if parsed.quick else "")
    parsed.out = parsed.out or (parsed.work if parsed.quick else PUBLISHED_RESULTS)
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def defined_policies(problem: aeajax.Problem, names: Iterable[Any] = RULES) -> list[Any]:
    """Those of the policies that are defined for the problem."""

    def defined(name: Any) -> bool:
        try:
            return bool(choose_parts(question_of(problem), name, problem.family, len(problem.means)))
        except aeajax.InputError:
            return False

    return list(filter(defined, names))


def budgets_for(levels: Sequence[float], compare: Callable[..., Any], budget: int, replications: int) -> list[int]:
    """Where the default's PICS first falls to each of these falling levels, in a pilot with the seed 0."""
    while (pilot := compare("default", budget, replications, 0, checkpoints=40)["default"]).pics[-1] > levels[-1]:
        budget *= 2
    return [int(pilot.checkpoints[(pilot.pics <= level).argmax()]) for level in levels]


def remembered(folder: Path, name: str, compute: Callable[[], object]):
    """Plain data that are computed once and kept in the folder, so that a later run resumes."""
    path = folder / (re.sub(r"\W+", "-", name) + ".json")
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(compute()).encode())
    return json.loads(path.read_text())


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))


def publish(path: Path, text: str) -> None:
    """Write a table, and show it."""
    path.write_text(text, encoding="utf-8")
    print(f"\n{path}\n{text}", flush=True)


def publish_in_docs(options: argparse.Namespace, page: str, name: str, text: str) -> None:
    """Replace the section `name` of a docs page, so that a figure stands in one place only.

    A quick run, or one with `--out`, checks that the section is there, and writes a file of its own instead.
    """
    path, opening, closing = _DOCS / page, f"<!-- generated: {name} -->\n", "<!-- end -->\n"
    before, *rest = path.read_text(encoding="utf-8").split(opening)
    if len(rest) != 1:
        raise LookupError(f"{path} must have one section {name!r}, and has {len(rest)}")
    if options.out != PUBLISHED_RESULTS:
        publish(options.out / f"{name}.md", text)
        return
    path.write_text(before + opening + text + closing + rest[0].split(closing, 1)[1], encoding="utf-8")
    print(f"\n{path}\n{text}", flush=True)


def machine() -> str:
    """The hardware and versions behind a timing."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = re.search(r"model name\s*: (.*)", info)
    processor = (model[1] if model else platform.machine()) + " with AVX-512" * ("avx512f" in info)
    return f"{core_count()} cores of {processor}, Python {platform.python_version()}, JAX {jax.__version__}"
