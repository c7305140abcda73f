"""The manual's Python examples and aeajax commands run as printed, and its pages are complete and in order."""

import re
import shlex
import shutil
from pathlib import Path

import jupytext
import pytest

import aeajax
import aeajax.cli
import aeajax.plots
from docs import build_combinations
from tests.support import run_python

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.M | re.S)


EXAMPLES = {page.relative_to(ROOT).as_posix(): "\n".join(code) for page in PAGES if (code := blocks(page, "python"))}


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
    shutil.copytree(DOCS, tmp_path / "docs")
    assert run_python("-m", *shlex.split(line, comments=True), cwd=tmp_path).stdout


def test_links_and_named_tests_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    for page, text in PAGES.items():
        assert [link for link in re.findall(r"\]\(([^)#:]+)[)#]", text) if not (page.parent / link).exists()] == []
        assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


def test_the_page_of_combinations_is_current():
    assert PAGES[build_combinations.PAGE] == build_combinations.page(), "run `make combinations`"


def test_the_contents_list_every_page_once():
    listed = [DOCS / link for link in re.findall(r"^- \[[^]]+\]\((.+?)\)", PAGES[DOCS / "README.md"], re.M)]
    assert sorted(listed) == [page for page in PAGES if page.name != "README.md"]


def test_the_reference_has_every_public_name_and_command():
    text = "".join(PAGES.values())
    names = [*aeajax.__all__, *(f"plots.{name}" for name in aeajax.plots.__all__)]
    assert sorted(re.findall(r"^\.\. auto\w+:: aeajax\.(\S+)", text, re.M)) == sorted(names)
    commands = [command.name for command in aeajax.cli.app.registered_commands]
    assert sorted(re.findall(r"\{command-help\} (\w+)", text)) == sorted(commands)


def test_a_task_page_has_one_table_at_most_and_no_measurements():
    tasks = {page.name: text for page, text in PAGES.items() if page.parent == DOCS / "tasks"}
    assert tasks
    assert [name for name, text in tasks.items() if len(re.findall(r"^\| *:?-{3}", text, re.M)) > 1] == []
    assert [name for name, text in tasks.items() if "<!-- generated" in text] == []


def test_experiments_and_pages_agree_on_the_generated_sections():
    sections = [
        (page.relative_to(DOCS).as_posix(), name)
        for page, text in PAGES.items()
        for name in re.findall(r"^<!-- generated: (\S+) -->$", text, re.M)
    ]
    assert len(set(sections)) == len(sections)
    scripts = [path.read_text(encoding="utf-8") for path in ROOT.glob("experiments/**/*.py")]
    # Where a script computes a section's name, its quick run checks that.
    published = re.findall(r'publish_in_docs\(\s*options,\s*"(.+?)",\s*"(.+?)"', "".join(scripts))
    assert published
    assert set(published) - set(sections) == set()
    for page, name in sections:
        assert any(f'"{page}"' in script and name in script for script in scripts), f"nothing writes {name} in {page}"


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
    exec(blocks(ROOT / "README.md", "python")[0], {})
    assert capsys.readouterr().out == blocks(ROOT / "README.md", "text")[0]


@pytest.mark.example
def test_the_first_selection_shows_what_it_prints(tmp_path):
    page = "docs/start/selection.md"
    assert run_python("-c", EXAMPLES[page], cwd=tmp_path).stdout.startswith("".join(blocks(ROOT / page, "text")))
