"""The released program gives its recorded answers, and takes up the files that it stored."""

import json

import pytest

from tests.released import program
from tests.support import FIXTURES, with_slow

STORED = FIXTURES / "release-1.0.0"
ANSWERS = json.loads((STORED / "answers.json").read_text())
SLOW = [
    *(f"policies {name}" for name in program.POLICIES if name != "gaussian"),
    *(f"theory {name}" for name in program.PROBLEMS if name != "gaussian"),
]
# These begin studies under the default. They run with today's, and give their answers with that of the release.
NEW_STUDIES = ("selecting", "commands")


def assert_kept(now, then, where):
    """Dictionaries may have gained keys; everything else is as it was."""
    if isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        for key in then:
            assert_kept(now[key], then[key], f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{where}/{index}")
    else:
        assert now == (pytest.approx(then, rel=1e-9, abs=1e-14) if isinstance(then, float) else then), where


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize("part", with_slow(ANSWERS, *SLOW))
def test_release_1_0_0(part, tmp_path, monkeypatch):
    if part in NEW_STUDIES:
        assert program.answer(part, STORED, tmp_path / "today").keys() == ANSWERS[part].keys()
        monkeypatch.setattr("aeajax.policies.names._UNPAIRED", "aea-robust")
    assert_kept(program.answer(part, STORED, tmp_path), ANSWERS[part], part)
