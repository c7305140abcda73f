"""Opening a study by its file, and adding and dropping designs."""

import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import aeajax
from aeajax import InputError, Study
from tests.evidence.test_certifier import PAIRED, margin, plain_noise
from tests.selection.simulators import holding, normal
from tests.support import FIXTURES


def go_on(study, runs=10**9, simulate=normal):
    while runs and (trial := study.ask()):
        study.tell(trial, simulate(trial.design, np.random.default_rng(trial.seed)))
        runs -= 1
    return study.result()


@pytest.mark.parametrize("names", [None, "abc"])
@pytest.mark.parametrize(
    "designs",
    [[1, 2.0, "2"], [(1, "a"), [1, "a"], {"x": (1, None), "y": True}], [float("inf"), "'; DROP TABLE events", "é\n"]],
)
def test_plain_designs_come_back_as_they_were(designs, names, tmp_path):
    Study(designs, 30, tmp_path / "s.db", minimize=True, seed=4, names=names and list(names)).close()
    with Study.open(tmp_path / "s.db") as study:
        assert repr(study.designs) == repr(tuple(designs))
        assert study.ask(4) == Study(designs, 30, minimize=True, seed=4).ask(4)


def test_open_guesses_no_design_and_makes_no_file(tmp_path):
    Study([np.ones(2), np.zeros(2)], 30, tmp_path / "s.db").close()
    with pytest.raises(InputError, match="plain"):
        Study.open(tmp_path / "s.db")
    with pytest.raises(InputError, match=r"typo\.db"):
        Study.open(tmp_path / "typo.db")
    assert not (tmp_path / "typo.db").exists()


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_file_of_an_earlier_format_opens_by_itself(version, tmp_path, cli):
    with Study.open(path := shutil.copy(FIXTURES / f"study-format-{version}.db", tmp_path)) as study:
        assert str(study.result()) in cli("show", path)[1]


def test_a_running_study_takes_up_designs_that_are_added_or_dropped_elsewhere(tmp_path):
    def steer(result):
        if result.counts.sum() == 20:
            with Study.open(tmp_path / "s.db") as study:
                study.add_designs([9.0])
                study.drop(5.0)
            counts.append(result.counts[2])

    counts = []
    result = aeajax.select(normal, [0.0, 1.0, 5.0], 60, path=tmp_path / "s.db", callback=steer, callback_every=20)
    assert (result.best, result.counts[2], result.dropped.tolist()) == (9.0, counts[0], [False, False, True, False])


def test_a_drop_lasts_until_the_design_is_added_again(tmp_path):
    with Study([0.0, 1.0, 9.0], 30, tmp_path / "s.db") as study:
        before = go_on(study, 15).counts[2]
        study.drop(9.0)
        study.extend(10)
        go_on(study)
    result = aeajax.select(normal, [0.0, 1.0, 9.0], 60, path=tmp_path / "s.db")
    assert (result.best, result.counts[2], result.counts.sum(), result.retired.any()) == (1.0, before, 60, False)
    assert "dropped" in str(result)
    with pickle.loads(pickle.dumps(study)) as study:
        study.add_designs([9.0])
        assert (study.result().best, len(study.designs)) == (9.0, 3)


def test_a_pending_run_of_a_dropped_design_may_be_told_but_is_not_made(tmp_path):
    with Study([0.0, 1.0, 9.0], 30, tmp_path / "s.db") as study:
        last = study.ask(3)[-1]
        study.drop(last.design)
        assert aeajax.select(normal, [0.0, 1.0, 9.0], 30, path=tmp_path / "s.db").counts[last.index] == 0
        study.tell(last, 99)
        assert study.result().best != last.design


@pytest.mark.parametrize(("change", "claims"), [("none", 3), ("drop", 2 * 6), ("add", 6 * 6), ("add twice", 12 * 6)])
def test_the_level_allows_for_every_pair_and_every_set_of_designs(change, claims):
    runs = plain_noise(4) + np.c_[[0.4, 0.3, -9, -9]]
    first = {"add": 3, "add twice": 2}.get(change, 4)
    for factor in (0.999, 1.001):
        study = holding(runs[:first], tolerance=factor * margin(runs[0] - runs[1], claims), **PAIRED)
        study.extend(100)
        for design in range(first, 4):
            study.add_designs([design])
            study.add(design, runs[design])
        if change == "drop":
            study.drop(3)
        assert study.result().certified == (factor > 1)


def test_a_new_design_reopens_a_certified_study():
    study = Study([0.0, 3.0], 500, tolerance=0.5)
    assert go_on(study).certified
    study.add_designs([6.0], names=["new"])
    assert not study.result().certified
    assert (go_on(study).best, study.result().certified, study.result().names[2]) == (6.0, True, "new")


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, lambda study: study.add_designs([1.0]), "twice"),
        ({}, lambda study: study.add_designs([7.0, 7.0]), "twice"),
        ({}, lambda study: study.add_designs({"x": 1}), "fixed order"),
        ({}, lambda study: study.add_designs(range(10, 30)), "budget"),
        ({}, lambda study: study.add_designs([7.0], costs=[1]), "leave out costs"),
        ({"costs": [1, 2, 3]}, lambda study: study.add_designs([7.0]), "pass costs"),
        ({}, lambda study: study.drop(7.0), "7.0"),
        ({"baseline": 1.0}, lambda study: study.drop(1.0), "baseline"),
    ],
)
def test_a_refused_change_changes_nothing(options, change, message):
    study = Study([0.0, 1.0, 2.0], 30, **options)
    with pytest.raises(InputError, match=message):
        change(study)
    assert (study.designs, go_on(study).counts.min() >= 5) == ((0.0, 1.0, 2.0), True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"factors": True},
        {"top": 2},
        {"policy": "shuffled", **PAIRED},
        {"objective": ["y", "z"]},
        {"objective": "y", "constraints": "z <= 99", "tolerance": 0.5},
        {"costs": [1, 2, 3, 4, 5, 6], "baseline": 0},
    ],
    ids=str,
)
def test_steering_goes_with_the_other_options(options, tmp_path):
    def simulate(design, rng):
        value = rng.normal(design, 0.3)
        return {"y": value, "z": rng.normal(design, 0.3)} if "objective" in options else value

    with Study(range(6), 150, tmp_path / "s.db", **options) as study:
        go_on(study, 36, simulate)
        study.add_designs([6, 7, 8], costs=[1, 1, 1] if "costs" in options else None)
        go_on(study, 18, simulate)
    with Study.open(tmp_path / "s.db") as study:
        study.drop(8)
        result = go_on(study, simulate=simulate)
    assert sorted(result.chosen) == [6, 7][-options.get("top", 1) :]
    result.to_html(tmp_path / "page.html")


def test_a_stored_study_that_was_steered_opens_whole(tmp_path):
    with Study.open(shutil.copy(FIXTURES / "study-steered.db", tmp_path)) as study:
        result = study.result()
    assert result.designs == ({"x": 1}, {"x": 2}, {"x": 3}, {"x": 4})
    assert (result.names[0], result.best, result.dropped.tolist()) == ("today", {"x": 3}, [False] * 3 + [True])
    assert (result.certified, result.beats_baseline, "3%" in str(result)) == (True, True, True)
    assert_allclose(result.mean_seconds, [1, 2, 3, 4])


def test_a_drift_outlasts_the_design_that_showed_it():
    noise, study = plain_noise(3, 40), Study(range(3), 120, policy="equal")
    for trial in iter(study.ask, None):
        study.tell(trial, 5 * trial.index + noise[trial.index, trial.run] + 4 * (trial.index == 0) * (trial.run >= 20))
    study.drop(0)
    assert not (result := study.result()).certified
    assert "drift" in str(result)


@pytest.mark.parametrize("options", [{"baseline": 1}, {"objective": ["x", "y"], "known": ["y"], "tolerance": 0.1}])
def test_a_jump_outlasts_the_design_that_showed_it(options):
    def after_dropping(jump):
        runs = plain_noise(3, 20) / 4 + np.c_[[1.5, 0, -1.5]]
        runs[2, 7] -= jump
        study = Study(range(3), 2000, **options)
        for design, own in enumerate(runs):
            study.add(design, [{"x": x, "y": 1} for x in own] if "objective" in options else own)
        study.drop(2)
        return study.result()

    quiet, jumpy = after_dropping(0), after_dropping(50)
    assert (quiet.certified, jumpy.certified, jumpy.beats_baseline) == (True, False, False)
    assert quiet.beats_baseline == ("baseline" in options)
    assert "baseline" in options or "a dropped design has jumped by about" in str(jumpy)


def test_a_dropped_design_keeps_its_means_of_all_outputs():
    study = Study([4, 6, 3, 2], 100, objective="cost", constraints="wait <= 5")
    for design in (4, 6, 3):
        study.add(design, [{"cost": step, "wait": design + step} for step in (-0.5, 0.5)])
    study.drop(4)
    study.drop(6)
    result = study.result()
    assert (result.constraint_means["wait"][:2].tolist(), result.feasible[:2].tolist()) == ([4, 6], [True, False])
    assert result._table([0, 1, 3])["feasible"] == ["yes", "no", "-"]
