"""hyperfine's JSON, and other formats and summaries of which the user is told what to do."""

import json

import pytest

import aeajax
from aeajax import InputError
from tests.support import FIXTURES
from tests.tables.support import runs_in

TABLES = FIXTURES / "unclear-tables"


@pytest.fixture
def export(tmp_path):
    def write(*results, name="timings"):
        (path := tmp_path / f"{name}.json").write_text(json.dumps({"results": results}, indent=2))
        return path

    return write


def test_each_command_is_a_design():
    advice = aeajax.advise(TABLES / "timings.json", minimize=True)
    assert (advice.result.best, advice.result.means[0], advice.notes) == ("ash", pytest.approx(2), [])
    assert "mean (s)" in repr(advice)
    assert "pass --minimize" in aeajax.advise(TABLES / "timings.json").notes[0]


def test_one_command_with_several_parameters_or_twice(export):
    scan = [{"command": "make", "times": [1.25, n], "parameters": {"jobs": str(n)}} for n in (1, 2)]
    twice = [{"command": "7", "times": [n]} for n in (3, 4)]
    assert runs_in(export(*scan, *twice)) == {
        "make (jobs=1)": [1.25, 1],
        "make (jobs=2)": [1.25, 2],
        "7": [3],
        "7 (timing 2)": [4],
    }


def test_names_that_look_like_equal_numbers_stay_apart(export):
    assert list(runs_in(export(*({"command": name, "times": [1]} for name in ("3.1", "3.10"))))) == ["3.1", "3.10"]


def test_a_command_that_failed_quickly_is_not_fast(export):
    def measured(*runs):
        return [{"time_wall_clock": {"value": time, "unit": "second"}, "exit_code": code} for time, code in runs]

    first = {"command": "a", "times": [0.001, 5.0], "exit_codes": [1, 0]}
    path = export(first, {"command": "b", "measurements": measured((3.0, 0), (0.002, None))})
    with pytest.raises(InputError, match="run 1 has no value"):
        runs_in(path)
    assert runs_in(path, missing_as=["1 min"]) == {"a": [60, 5], "b": [3, 60]}


def test_files_that_time_the_same_command(export):
    paths = [export({"command": "a", "times": [n, 2.5]}, name=name) for n, name in enumerate(["before", "after"])]
    with pytest.raises(InputError, match="several files time the same command"):
        runs_in(*paths)
    assert runs_in(*paths, design_column=["file"]) == {"before": [0, 2.5], "after": [1, 2.5]}


@pytest.mark.parametrize("times", [[], ["1"], [True], [-1], [float("nan")], None, 3])
def test_other_json_is_refused(export, times):
    with pytest.raises(InputError, match="this is JSON, but not"):
        runs_in(export({"command": "a", "times": times}, {"command": "b", "times": [1]}))


@pytest.mark.parametrize("above", ["", "% A comment, 1, 2\n\n" * 80], ids=["bare", "comments"])
def test_arff_is_refused_by_name(tmp_path, above):
    (path := tmp_path / "runs.txt").write_text(above + (TABLES / "runs.arff").read_text())
    with pytest.raises(InputError, match="this is an ARFF file; save it as CSV"):
        runs_in(path)


def test_what_would_give_a_surer_answer_is_said():
    advice = aeajax.advise(TABLES / "intervals.csv", layout="summary", design_column="entry", value_column="points")
    assert (advice.result.best, "(high - low) / 3.92" in advice.notes[0]) == ("ant", True)
    assert "fixed beforehand and you will make no more, --one-look" in repr(aeajax.advise(TABLES / "three-runs.csv"))
