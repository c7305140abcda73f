"""The manual's Python examples and aeajax commands run as printed, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import jupytext
import pytest

from docs import build_api, build_combinations
from tests.support import run_python

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


EXAMPLES = {page.name: "\n".join(code) for page in PAGES if (code := blocks(page, "python"))}


@pytest.mark.example
@pytest.mark.parametrize("page", EXAMPLES)
def test_python_examples(page, tmp_path):
    assert run_python("-c", EXAMPLES[page], cwd=tmp_path).stdout


@pytest.mark.example
@pytest.mark.parametrize(
    "line",
    [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if re.match("aeajax (?!.*--scheduler)", line)
    ],
)
def test_commands(line, tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    assert run_python("-m", *shlex.split(line, comments=True), cwd=tmp_path).stdout


def test_links_and_named_tests_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        assert [link for link in re.findall(r"\]\(([^)#:]+)\)", text) if not (page.parent / link).exists()] == []
        assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


@pytest.mark.parametrize("builder", [build_api, build_combinations], ids=["api", "combinations"])
def test_a_generated_page_is_current(builder):
    assert builder.PAGE.read_text(encoding="utf-8") == builder.page(), "run `make api`"


@pytest.mark.parametrize("text", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.stem)
def test_a_saved_notebook_is_its_text_executed(text):
    saved = jupytext.read(text.with_suffix(".ipynb")).cells
    assert [cell.source for cell in saved] == [cell.source for cell in jupytext.read(text).cells], (
        "run `make notebooks`"
    )
    code = [cell for cell in saved if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert {output.output_type for cell in code for output in cell.outputs} == {"stream", "display_data"}
    assert "**Question.**" in saved[0].source
    assert "**Answer.**" in saved[-1].source
    assert text.with_suffix(".ipynb").stat().st_size < 150_000


def test_the_readme_shows_what_its_first_example_prints(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    assert capsys.readouterr().out == blocks(PAGES[0], "text")[0]
