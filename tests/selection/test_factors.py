"""Studies that learn from neighbouring designs. Most have one grid, so that they share their compiled code."""

import itertools
import json
import shutil
import sqlite3
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import aeajax
from tests.support import FIXTURES

GRID = list(itertools.product(range(12), range(10)))
BOWL = np.array([(a - 8) ** 2 / 4 + (b - 3) ** 2 / 3 for a, b in GRID])
ASKED = {"minimize": True, "factors": True}
STAFFING = ASKED | {"objective": "staff", "known": "staff", "constraints": "wait <= 1"}


def bowl(design, rng):
    return rng.normal(BOWL[GRID.index(design)], 0.5)


def wait(design):
    return 4.4 / (design[0] + 1) + 2.4 / (design[1] + 1)


def staffing(design, rng):
    return {"staff": sum(design), "wait": wait(design) * rng.gamma(400) / 400}


def advance(study, simulate, runs=10**9, at_once=1):
    while runs > 0 and (trials := study.ask(min(at_once, runs))):
        for trial in trials[::-1]:
            study.tell(trial, simulate(trial.design, np.random.default_rng(trial.seed)))
        runs -= len(trials)
    return study


@pytest.mark.slow
def test_fewer_runs_than_designs_find_a_good_one_and_say_what_that_rests_on():
    results = [aeajax.select(bowl, GRID, 60, seed=seed, **ASKED) for seed in range(8)]
    # The best five of 120 designs lose at most a third. The best of 60 at random, seen without noise, loses 0.19.
    assert np.mean([BOWL[result.best_index] for result in results]) < 0.25
    result, run = results[0], np.count_nonzero(results[0].counts)
    assert result.counts.sum() == 60
    assert result.counts[result.best_index] >= 5
    assert (result.certified, result.gap, len(result.shortlist)) == (False, np.inf, 120)
    assert result.probability_best.sum() == pytest.approx(1)
    assert np.mean(abs(result.fitted_means - BOWL) < 3 * result.fitted_errors) > 0.9
    for said in (f"{run} of 120 designs were run", "depends on design[", "rests on the model", "runs of every design"):
        assert said in repr(result)
    assert result.records()[7]["fitted_mean"] == result.fitted_means[7]


def test_the_report_tells_a_factor_that_matters_from_one_that_does_not():
    one = aeajax.select(lambda design, rng: rng.normal(abs(design[0] - 7)), GRID, 100, **ASKED)
    assert "depends on design[0], and no clear effect of design[1]" in repr(one)
    means = dict(zip(GRID, np.random.default_rng(0).normal(size=120), strict=True))
    none = aeajax.select(lambda design, rng: rng.normal(means[design]), GRID, 100, **ASKED)
    assert "found no pattern" in repr(none)
    assert ("By the same model" in repr(one), "By the same model" in repr(none)) == (True, False)
    assert none.probability_best[none.counts == 0].sum() > 0.05


def test_enough_runs_overrule_the_model():
    def spiked(design, rng):
        return bowl(design, rng) - 6 * (design == (5, 5))

    study = aeajax.Study(GRID, 60, **ASKED)
    study.add((5, 5), [spiked((5, 5), np.random.default_rng(seed)) for seed in range(6)])
    assert advance(study, spiked).result().best == (5, 5)


@pytest.mark.slow
def test_a_model_that_is_sure_is_tested_on_other_designs():
    def two_wells(design, rng):
        return rng.normal(BOWL[GRID.index(design)] - 9 * (design == (5, 6)), 0.1)

    assert [aeajax.select(two_wells, GRID, 250, seed=seed, **ASKED).best for seed in range(3)] == [(5, 6)] * 3


@pytest.mark.parametrize("runs", [4, 100])
def test_runs_that_show_nothing_give_no_probabilities(runs):
    result = advance(aeajax.Study(GRID, 100, **ASKED), lambda *a: bowl(*a) * (runs < 9), runs).result()
    assert np.isnan(result.probability_best).all()
    assert repr(result).startswith("No clear answer yet")
    assert "The model can say nothing" in repr(result)


def test_a_huge_offset_or_penalty_does_not_upset_the_model():
    plain, offset = (aeajax.select(lambda *a, c=c: c + bowl(*a), GRID, 60, **ASKED) for c in (0, 1e9))
    np.testing.assert_allclose(offset.probability_best, plain.probability_best, atol=0.05)
    fined = aeajax.select(lambda design, rng: 1e12 if sum(design) < 9 else bowl(design, rng), GRID, 100, **ASKED)
    assert abs(fined.fitted_means[GRID.index((8, 3))]) < 1
    assert np.median(abs(fined.fitted_means - BOWL)[np.sum(GRID, 1) >= 9]) < 10


@pytest.mark.parametrize(("side", "warns"), [(1, True), (0, False), (-1, False)])
def test_a_long_tail_on_the_bad_side_is_warned_of(side, warns):
    result = aeajax.select(lambda *a: bowl(*a) / 3 + side * a[1].exponential(2), GRID, 150, **ASKED)
    assert any("are skewed" in warning for warning in result.warnings) == warns


def test_noisy_designs_that_look_better_are_not_written_off_in_silence():
    study, rng = aeajax.Study(GRID, 200, **ASKED), np.random.default_rng(0)
    for design, mean in zip(GRID[:90:2], BOWL[:90:2] / 50, strict=True):
        study.add(design, rng.normal(mean, 0.02, 3))
    assert "By the same model" in repr(study.result())
    study.add((11, 5), [-5.0, 3.0])
    assert "far noisier designs look better on their own runs, such as (11, 5)" in (said := repr(study.result()))
    assert "By the same model" not in said


def test_a_batch_spreads_its_pending_runs():
    study = aeajax.Study(GRID, 200, **ASKED)
    first = study.ask(60)
    assert set(np.bincount([trial.index for trial in first])) == {0, 2}
    for trial in first:
        study.tell(trial, bowl(trial.design, np.random.default_rng(trial.seed)))
    second = [trial.index for trial in study.ask(40)]
    assert len(set(second)) > 8
    assert np.median(BOWL[second]) < np.quantile(BOWL, 0.25)


def test_resuming_after_any_run_comes_to_the_same_end(tmp_path, cli):
    whole = advance(aeajax.Study(GRID, 60, **ASKED), bowl, at_once=3).result()
    for _ in range(20):
        with aeajax.Study(GRID, 60, tmp_path / "s.db", **ASKED) as study:
            advance(study, bowl, 3, 3)
    assert study.result().runs() == whole.runs()
    study.close()
    assert json.loads(cli("show", tmp_path / "s.db", "--json")[1])["designs"][3]["fitted_mean"] == whole.fitted_means[3]
    with pytest.raises(aeajax.InputError, match="a study with factors"):
        aeajax.Study(GRID, 600, tmp_path / "s.db", minimize=True)


def test_a_stored_study_with_factors_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "study-factors.db", tmp_path)
    with aeajax.Study(GRID, 50, path, **ASKED) as study:
        assert study.result().counts.sum() == 30
        assert BOWL[advance(study, bowl).result().best_index] < 1


@pytest.mark.slow
def test_designs_and_factors_may_be_added_on_resuming(tmp_path):
    path = tmp_path / "s.db"
    aeajax.select(bowl, GRID[:20], 100, True, path=path)
    result = aeajax.select(bowl, GRID, 160, path=path, **ASKED)
    assert result.counts.sum() == 160
    assert BOWL[result.best_index] < 1
    file = sqlite3.connect(path)
    assert file.execute("PRAGMA user_version").fetchone() == (4,)
    file.close()


@pytest.mark.slow
def test_a_region_that_fails_is_not_tried_design_by_design():
    def fragile(design, rng):
        return np.nan if design[0] > 6 else bowl(design, rng)

    result = aeajax.select(fragile, GRID, 80, on_error="skip", **ASKED)
    assert result.counts.sum() == 80
    assert result.best[0] == 6
    assert result.retired.sum() < 30  # of 50 that would fail
    assert any("next to retired ones" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_cheapest_design_within_a_limit():
    least = min(sum(design) for design in GRID if wait(design) <= 1)
    results = [aeajax.select(staffing, GRID, 80, seed=seed, **STAFFING) for seed in range(5)]
    assert [(sum(result.best), wait(result.best) <= 1) for result in results] == [(least, True)] * 5
    assert results[0].fitted_means[results[0].best_index] == least
    assert "seems to meet wait <= 1" in repr(results[0])
    nothing = aeajax.select(staffing, GRID, 40, **STAFFING | {"constraints": "wait <= 0.1"})
    assert nothing.best is None
    assert "No design seems to meet" in repr(nothing)


@pytest.mark.slow
def test_with_no_pattern_the_designs_that_were_not_run_are_not_called_infeasible():
    result = aeajax.select(lambda design, rng: {"staff": sum(design), "wait": rng.normal(5)}, GRID, 40, **STAFFING)
    assert np.isnan(result.probability_best).all()
    assert repr(result).startswith("No clear answer yet")


@pytest.mark.slow
def test_a_limit_on_an_output_s_floor_is_warned_of():
    def short(design, rng):
        return {"staff": sum(design), "wait": 1 + max(9 - sum(design), 0) * rng.exponential()}

    assert any("right on its limit" in warning for warning in aeajax.select(short, GRID, 60, **STAFFING).warnings)


@pytest.mark.slow
def test_the_best_three():
    result = aeajax.select(bowl, GRID, 110, top=3, **ASKED)
    assert BOWL[result.chosen_indices].max() < 0.6
    assert result.counts[result.chosen_indices].min() >= 5
    assert result.probability_best.sum() == pytest.approx(3)


@pytest.mark.slow
def test_shared_noise_is_not_taken_for_a_pattern():
    """All means are 0, and each seed gives a smooth surface of its own."""

    def wavy(design, rng):
        return rng.normal() + rng.normal(size=2) @ np.sin(np.divide(design, 3) + rng.uniform(0, 7, 2))

    results = [aeajax.select(wavy, GRID, 100, seed=seed, common_random_numbers=True, **ASKED) for seed in range(20)]
    assert sum("no pattern" in repr(result) for result in results) >= 17
    assert all(any("have had only" in text for text in r.warnings) == (r.counts.max() < 20) for r in results)
    # A study's designs mostly err together, so this share of 0.95 has a standard error of about 0.035.
    assert np.mean([abs(result.fitted_means) < 2 * result.fitted_errors for result in results]) > 0.85


@pytest.mark.slow
def test_a_certificate_is_free_of_the_model():
    short = aeajax.select(bowl, GRID, 60, tolerance=5, **ASKED)
    assert not short.certified
    assert "Their first runs alone would take" in repr(short)
    plain, modelled = (aeajax.select(bowl, GRID[70:], 9000, True, tolerance=0.5, factors=on) for on in (False, True))
    assert modelled.certified
    assert (modelled.runs(), modelled.gap, modelled.best) == (plain.runs(), plain.gap, plain.best)


def test_a_policy_of_the_user_s_reads_the_factors_and_starts_with_no_runs():
    def step(state, stats, key):
        apart = abs(stats.factors - jnp.array([[8, 3]])).sum(1)
        return jnp.argmin(apart + 100 * (stats.counts > 1) + 0 * stats.variances), state

    policy = aeajax.Policy("near", lambda stats: (), step, n0=0)
    result = aeajax.select(bowl, GRID, 10, policy=policy, **ASKED)
    assert {GRID[i] for i in np.flatnonzero(result.counts)} == {(8, 3), (7, 3), (9, 3), (8, 2), (8, 4)}
    problem = aeajax.Problem(BOWL + 5, aeajax.Gaussian(1e-4), True, factors=GRID)
    found = aeajax.compare(problem, policy, 10, 20, hide_variances=True)["near"]
    assert found.pics[-1] == 0  # the designs with no run, whose means are 0, are not selected
    np.testing.assert_allclose(found.shares[-1], result.counts / 10)
    with pytest.raises(aeajax.InputError, match="unless the designs have factors"):
        aeajax.select(bowl, GRID, 10, policy=policy)


def test_the_plot_has_the_surface_and_the_runs():
    from matplotlib.figure import Figure

    designs = [{"$a": a, "b": b} for a, b in GRID]
    result = aeajax.select(lambda design, rng: bowl(tuple(design.values()), rng), designs, 60, **ASKED)
    ax = aeajax.plots.fitted_surface(result, Figure().subplots())
    mesh, runs = ax.collections
    np.testing.assert_allclose(mesh.get_array().T.ravel(), result.fitted_means)
    assert len(runs.get_offsets()) == np.count_nonzero(result.counts)
    assert ax.get_xlabel() == r"\$a"
    curve = aeajax.plots.fitted_surface(result, Figure().subplots(), factors="b").lines[0]
    np.testing.assert_allclose(curve.get_ydata(), result.fitted_means.reshape(12, 10).min(0))
    aeajax.plots.design_means(result, Figure().subplots()).figure.draw_without_rendering()
    with pytest.raises(aeajax.InputError, match="unknown factor"):
        aeajax.plots.fitted_surface(result, factors=["a"])


@pytest.mark.slow
def test_a_run_file_warms_only_the_designs_that_it_runs(tmp_path, cli):
    code = (
        "import sys, random; a, b = map(int, sys.argv[1:]); open('log', 'a').write('.'); print(a + b + random.random())"
    )
    (tmp_path / "r.toml").write_text(
        f"command = {json.dumps([sys.executable, '-S', '-c', code, '{a}', '{b}'])}\nbudget = 30\nfactors = true\n"
        f"warm_up = true\n[grid]\na = {list(range(12))}\nb = {list(range(10))}\n"
    )
    status, out, _ = cli("run", tmp_path / "r.toml", "--json", "--plot", tmp_path / "p.png")
    found = json.loads(out)
    assert (status, found["by_model"], sorted(found["factors_that_matter"]["value"])) == (0, True, ["a", "b"])
    assert len((tmp_path / "log").read_text()) == 30 + sum(design["count"] > 0 for design in found["designs"])
