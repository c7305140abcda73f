"""The released programs give their recorded answers, and take up the files that they stored."""

import json

import pytest

from aeajax.evidence import laws
from tests.released import program, program_1_1, program_1_2
from tests.support import FIXTURES

FIRST, SECOND, THIRD = RELEASES = [FIXTURES / f"release-1.{minor}.0" for minor in range(3)]
ANSWERS = {stored: json.loads((stored / "answers.json").read_text()) for stored in RELEASES}
SLOW = "theory", "commands", "policies", "replicating", "comparing", "gradients", "stored_command"
# Exact ties, which unoptimised code may round otherwise. `make release` runs every part with XLA as users have it.
HEAVY = "policies bernoulli", "policies poisson", "comparing bernoulli", "comparing bounds", "comparing tolerance"
# These begin studies under the default. They run with today's, and give their answers with that of the release.
NEW_STUDIES = ("selecting", "commands")

pytestmark = pytest.mark.usefixtures("cli")


def parts(release, *slow):
    """The release's parts as parameters. Those whose names begin as given are slow too."""

    def marks(part):
        return [pytest.mark.heavy] if part.startswith(HEAVY) else [pytest.mark.slow] * part.startswith(SLOW + slow)

    return [pytest.param(part, marks=marks(part)) for part in ANSWERS[release]]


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
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-14, nan_ok=True), where
    else:
        assert now == then, where


@pytest.mark.parametrize("part", parts(FIRST, "stored_folder folder-custom"))
def test_release_1_0_0(part, tmp_path, monkeypatch):
    then = ANSWERS[FIRST][part]
    if part in NEW_STUDIES:
        assert program.answer(part, FIRST, tmp_path / "today").keys() == then.keys()
        monkeypatch.setattr("aeajax.policies.names._UNPAIRED", "aea-robust")
    assert_kept(program.answer(part, FIRST, tmp_path), then, part)


@pytest.mark.parametrize("part", parts(SECOND, "selecting", "stored_folder precision", "stored_folder tolerance"))
def test_release_1_1_0(part, tmp_path, monkeypatch):
    # New work gives the release's answers under its test, as stored work does unasked.
    if not part.startswith("stored"):
        monkeypatch.setattr(laws, "_TODAY", laws.Edition.PLAIN)
    assert_kept(program_1_1.answer(part, SECOND, tmp_path), ANSWERS[SECOND][part], part)


@pytest.mark.parametrize("part", parts(THIRD, "selecting", "advising", "stored_folder"))
def test_release_1_2_0(part, tmp_path, monkeypatch):
    if not part.startswith("stored"):
        monkeypatch.setattr(laws, "_TODAY", laws.Edition.GUARDED)
    assert_kept(program_1_2.answer(part, THIRD, tmp_path), ANSWERS[THIRD][part], part)
