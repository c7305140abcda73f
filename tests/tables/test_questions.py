"""Tables whose roles are not certain: by questions on a real terminal, by options, and with neither."""

import json
import os
import pty
import re
import select
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import aeajax
from aeajax import InputError
from tests.support import FIXTURES
from tests.tables.support import found_in

TABLES = FIXTURES / "unclear-tables"
CASE, OTHER, RUNS = "a case on which", "something else", "one run of one"
LARGER, SMALLER = "larger", "smaller"
# Words of the right answer to each question; the options that say the same; the best design, its mean and its runs.
UNCLEAR = {
    "per-dataset.csv": (
        ["'model'", "'accuracy'", CASE, LARGER],
        "--design-column model --run-column dataset --per-run mean",
        ("beta", 0.801, 3),
    ),
    "per-question.csv": (["'model'", "'score'", CASE, LARGER], "--run-column question_id", ("beta", None, 12)),
    "fold.csv": (
        [RUNS, "'depth'|'rate'", "'error'", "yes", SMALLER],
        "--run-column fold --minimize",
        ("depth=3, rate=0.1", None, 5),
    ),
    "epochs.csv": (
        ["'model'", "'score'", "the mean", "yes", LARGER],
        "--design-column model --run-column sample_id --per-run mean",
        ("beta", None, 6),
    ),
    "outcome-flag.csv": (
        ["'version'", "'minutes'", OTHER, OTHER, LARGER],
        "--design-column version --value-column minutes",
        ("old", 25.6, None),
    ),
    "per-seed-column.csv": (
        ["'ndcg'", OTHER, "yes", LARGER],
        "--value-column ndcg --design-column method",
        ("bee", None, 5),
    ),
    "empty-last-output.csv": (
        ["'mean_wait_desk'", "no, or", SMALLER],
        "--value-column mean_wait_desk --minimize",
        ("3", None, 3),
    ),
    "leaderboard.csv": (
        [
            "one design's mean",
            "number 1",
            "'win_rate'",
            "'n_total'",
            "'standard_error'.* is the standard error",
            LARGER,
        ],
        "--value-column win_rate --count-column n_total --se-column standard_error",
        ("bee", 66, 800),
    ),
    "score-error.csv": (
        ["one design's mean", "'Benchmark'", "'Score' ", "'Samples'", "none of", LARGER],
        "--value-column Score --count-column Samples",
        ("loop_up", 5120.5, 200),
    ),
    "conversions.csv": (
        ["of successes", "'variant'", "'visitors'", "'conversions'", LARGER],
        "--count-column visitors --successes-column conversions",
        ("B", 0.05, 2000),
    ),
    "timing-summary.csv": (
        ["one design's mean", "'command'", "'mean'", "'stddev'.* is the standard dev", SMALLER],
        "--value-column mean --sd-column stddev --minimize",
        ("tool --fast", 2.1, 0),
    ),
    "split-columns.csv": (
        ["all runs of one", "'params'", LARGER],
        "--layout rows --design-column params",
        ("d4 t50", 0.8988, 3),
    ),
    "no-header-twins.csv": (["no header", SMALLER], "--header-row 0 --minimize", ("column 3", None, 6)),
}


def picks(offered, wanted):
    """The numbers of the choices that have these words."""
    numbers = [number for number, label in re.findall(r"^ +(\d+)\. (.*)", offered, re.M) if re.search(wanted, label)]
    assert len(numbers) == 1 + wanted.count("|"), offered
    return " ".join(numbers)


def assert_answer(cli, arguments, best, mean, runs):
    status, out, error = cli(*arguments, "--json")
    assert status == 0, error
    found = json.loads(out)
    (row,) = (design for design in found["designs"] if design["name"] == found["best"])
    assert (found["best"], row["count"]) == (best, row["count"] if runs is None else runs)
    assert mean is None or row["mean"] == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize("name", UNCLEAR)
def test_questions_and_options_give_the_answer(cli, capsys, monkeypatch, name):
    answers, options, expected = UNCLEAR[name]
    answers = list(answers)
    monkeypatch.setattr("aeajax.cli.asking.is_terminal", lambda: True)
    monkeypatch.setattr(sys.stdin, "readline", lambda: picks(capsys.readouterr().err, answers.pop(0)))
    status, out, error = cli("next", TABLES / name)
    assert (status, answers) == (0, []), error
    assert f"Best design: {expected[0]} (" in out
    assert_answer(cli, shlex.split(out.splitlines()[-1])[1:], *expected)
    assert_answer(cli, ["next", TABLES / name, *options.split()], *expected)


@pytest.mark.parametrize("name", UNCLEAR)
def test_with_no_terminal_no_command_is_ready_to_paste(cli, name):
    status, out, error = cli("next", TABLES / name)
    assert (status, out, "?" in error) == (2, "", True)
    assert all("<COLUMN>" in line for line in error.splitlines() if "aeajax next" in line)
    assert ("--minimize" in error) == ("Fill in" in error)
    with pytest.raises(InputError, match=r"\?"):
        aeajax.advise(TABLES / name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["-it's\n$HOME\udcff.csv"], ids=["odd"])
def test_on_a_real_terminal_with_any_file_name(tmp_path, name):
    shutil.copy(TABLES / "per-question.csv", tmp_path / name)
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)

    def until(pattern):
        text = b""
        while not re.search(pattern, text):
            assert select.select([ours], [], [], 120)[0], text
            text += os.read(ours, 4096)
        return text.decode()

    with subprocess.Popen([sys.executable, "-m", "aeajax", "next", "--", name], cwd=tmp_path, **streams) as process:
        try:
            for wanted in UNCLEAR["per-question.csv"][0]:
                offered = until(rb"numbers?: $")
                for wrong in ("", "0", "yes"):  # nothing is preselected
                    os.write(ours, f"{wrong}\n".encode())
                    until(rb"numbers?: $")
                os.write(ours, f"{picks(offered, wanted)}\n".encode())
            shown = until(rb"questions:\s+aeajax .*\n")
            assert process.wait(120) == 0
        finally:
            process.kill()
            os.close(ours), os.close(theirs)
    command = f"{shlex.quote(sys.executable)} -m {shown.splitlines()[-1]}"
    again = subprocess.run(["bash", "-c", command], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "Best design: beta (largest paired mean" in again
    assert again in shown.replace("\r", "")


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("mixed-decimal.csv", "", "'4.815' and '6,5'"),
        ("chart-min-max.csv", "", "steps of curves"),
        ("chart-min-max.csv", "--layout wide", "is the minimum of"),
        ("quoted-lines.csv", "", "each line is one quoted cell"),
        ("file-per-run/*", "", "Join them into one table"),
        ("timing-summary.csv", "--layout rows", "no column is evidently a run"),
        ("timing-summary.csv", "--value-column mean --sd-column stddev --add 5", "lacks the number of runs"),
        ("score-error.csv", "--value-column Score --count-column Samples --se-column 6", "half-width"),
        ("score-error.csv", "--design-column Benchmark --value-column Score", "summary of each design"),
        ("conversions.csv", "--count-column conversions --successes-column visitors", "from 0 to its 300 trials"),
    ],
)
def test_refusals_name_their_cause(cli, names, options, message):
    status, _, error = cli("next", *sorted(TABLES.glob(names)), *options.split())
    assert (status, message in error) == (2, True), error


def test_designs_on_different_cases_are_not_compared_by_their_means_in_silence():
    """Alpha is worse on every question, but skipped the hard ones."""
    rows = [("beta", f"q{n}", 0.1 * n + 0.05 + 0.001 * (n * n % 7)) for n in (5, 1, 8, 0, 9, 2, 7, 3, 6, 4)]
    frame = pd.DataFrame(
        rows + [("alpha", f"q{n}", 0.1 * n) for n in (5, 8, 9, 7, 6)], columns=["model", "question", "score"]
    )
    with pytest.raises(InputError, match="not run on the same 'question'"):
        aeajax.advise(frame, design_column="model", value_column="score")
    advice = aeajax.advise(frame, design_column="model", run_column="question")
    assert (advice.result.best, advice.result.means.argmax()) == ("beta", 1)
    assert "'alpha' has 5 of 10" in advice.notes[0]
    renamed = frame.assign(question=frame["question"].str[1:].astype(int)).rename(columns={"question": "x"})
    assert "do not all have the same 'x'" in found_in(renamed, design_column=["model"], run_column=["x"]).notes[0]


@pytest.mark.parametrize("twin", ["**a**", "<b>a</b>", "a\x07", "`a`", "\x1b[1ma\x1b[0m"])
def test_names_that_differ_only_in_markup_get_a_note(twin):
    assert "markup" in found_in(pd.DataFrame({"design": ["a", twin] * 2, "value": [1, 2, 3, 5]})).notes[0]
