"""Studies and tables with several objectives."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import InputError, Study
from tests.evidence.test_certifier import PAIRED, margin, plain_noise
from tests.selection.simulators import holding, vectors
from tests.support import ALPHA, FIXTURES

FRONT = {"objective": ["cost", "wait"], "minimize": True, "known": ["cost"]}
DESIGNS = [(1, 6.0), (2, 4.0), (2, 4.4), (3, 7.0), (4, 1.0)]


def simulate(design, rng):
    return {"cost": design[0], "wait": rng.normal(design[1]), "lost": rng.normal(design[0], 0.3)}


def held(costs, waits, runs=40, **options):
    waits = plain_noise(len(costs), runs) + np.c_[waits]
    return holding(vectors(cost=np.c_[costs] + 0 * waits, wait=waits), **FRONT | options).result()


def test_the_runs_go_where_the_front_is_in_doubt():
    result = aeajax.select(simulate, DESIGNS, 600, **FRONT)
    assert (result.chosen, result.best) == ([(1, 6.0), (2, 4.0), (4, 1.0)], None)
    assert result.counts[1:3].sum() > 0.75 * 600
    assert_allclose(result.objective_means["wait"], pd.DataFrame(result.runs()).groupby("design").wait.mean())


@pytest.mark.parametrize("hardest", ["matched", "unbeaten"])
def test_a_front_is_certified_from_the_literal_tolerance_on(hardest):
    """Design 0 is to match design 1 on y; or to hold its own against it on x or y. There are 2 x 3 x 2 claims."""
    noise = plain_noise(6)
    x, y = noise[:3] + np.c_[[0.2, -9 if hardest == "matched" else 0.1, 9]], noise[3:] + np.c_[[0.1, 0, -20]]
    y[1] += 9 * (hardest == "unbeaten")
    output, least = ("y", margin(y[0] - y[1], 12)) if hardest == "matched" else ("x", margin(x[0] - x[1], 12))
    for factor in (0.999, 1.001):
        tolerance = {"x": 0, "y": 0, output: least * factor}
        result = holding(vectors(x=x, y=y), objective=["x", "y"], tolerance=tolerance, **PAIRED).result()
        assert (result.chosen, result.certified) == ([2, 0] + [1] * (hardest == "unbeaten"), factor > 1)
        assert result.gap == {"x": 0, "y": 0, output: pytest.approx(least)}


def test_equal_costs_rule_out_and_never_clear():
    result = held([0.3, 0.1 + 0.2, 0.3, 5], [9, 0, 0.05, -9], tolerance=0)
    assert (result.chosen, result.shortlist, result.certified) == ([1, 3], [1, 3, 2], False)
    x, y = plain_noise(4)[:2] + np.c_[[0.1, 0]], plain_noise(4)[2:] + np.c_[[0, 9]]
    runs = vectors(cost=0 * x, x=x, y=y)
    result = holding(runs, objective=["cost", "x", "y"], known="cost", tolerance=0).result()
    assert (result.chosen, result.certified) == ([0, 1], False)  # 1 may beat 0 on x too


def test_a_cost_that_is_not_declared_earns_no_certificate():
    result = held([1, 2], [9, 0], runs=80, known=[], tolerance=1)
    assert (result.chosen, result.certified) == ([0, 1], False)
    assert 'known=["cost"]' in repr(result)


def test_a_design_is_not_ruled_out_by_one_that_may_break_a_limit():
    waits, lost = plain_noise(6)[:3] + np.c_[[0, 9, -9]], plain_noise(6)[3:] + np.c_[[-0.1, -9, 9]]
    runs = vectors(cost=np.c_[[1, 2, 3]] + 0 * waits, wait=waits, lost=lost)
    unsure, sure, none = (holding(runs, constraints=f"lost <= {most}", **FRONT).result() for most in (0, 3, -20))
    assert [(own.chosen, own.shortlist, own.certified) for own in (unsure, sure, none)] == [
        ([0], [0, 1], False),
        ([0], [0], True),
        ([], [], True),
    ]
    assert (sure.best, repr(none)[:24]) == (0, "No design seems to meet ")


def test_jumps_at_one_end_of_a_front_do_not_hold_back_the_other():
    waits = np.c_[[900, 800, 1, 0]] + plain_noise(4) * np.c_[[1, 1, 0.1, 0.1]]
    waits[[0, 1], [7, 20]] += 30  # jumps that are far below those designs' distance from the others
    waits[1] += 95
    runs = vectors(cost=np.c_[[1, 2, 3, 4]] + 0 * waits, wait=waits)
    assert holding(runs, tolerance={"wait": 0}, **FRONT).result().certified is False
    assert holding(runs[2:] + runs[:1], tolerance={"wait": 0}, **FRONT).result().certified
    runs[1] = [run | {"cost": 9} for run in runs[1]]  # now it is plainly beaten, but still shows the jumps to design 0
    assert holding(runs, tolerance={"wait": 0}, **FRONT).result().certified


def test_the_chances_and_the_steps_are_the_textbook_ones():
    result, waits = held([1, 3, 4], [0.3, 0, -5]), plain_noise(3) + np.c_[[0.3, 0, -5]]
    error = np.hypot(*stats.sem(waits[:2], 1))
    assert_allclose(result.probability_best, [1, stats.t.cdf(0.3 / error, 70), 1], atol=4 * 0.35 / 2048**0.5)
    table = result._table([0, 1, 2])
    assert (table["step in cost"], table["step in wait"][1]) == (["", "+2", "+1"], f"-0.30 ± {error:.2f}")
    assert table["cost per wait"][1:] == ["unclear", f"0.200 ± {np.hypot(*stats.sem(waits[1:], 1)) / 25:.3f}"]


@pytest.mark.slow
def test_paired_steps_have_the_errors_that_they_state():
    """The two ends of the front have noise of their own, and the busiest design is at the other end."""
    rng, counts, scores = np.random.default_rng(0), [20, 40, 30, 60], []
    for _ in range(150):
        shared = np.repeat(rng.normal(0, 5, (2, 60)), 2, axis=0) + rng.normal(0, 0.5, (4, 60))
        waits = shared + np.c_[[30, 28, 2, 0]]
        runs = vectors(cost=np.c_[[1, 2, 3, 4]] + 0 * waits, wait=waits)
        steps = holding([own[:n] for own, n in zip(runs, counts, strict=True)], **FRONT, **PAIRED).result()._steps
        scores += [(steps[design][0, 1] + 2) / steps[design][1, 1] for design in (1, 3)]
        assert max(steps[1][1, 1], steps[3][1, 1]) < 0.4  # unpaired, it is over 1
    assert stats.kstest(scores, "t", args=(20,)).pvalue > ALPHA


def test_a_quiet_design_takes_no_noise_from_its_anchor():
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        waits = np.c_[[10, 9, 1]] + np.c_[[5, 5, 0.01]] * (rng.normal(size=40) + rng.normal(size=(3, 40)))
        runs = vectors(cost=np.c_[[1, 2, 3]] + 0 * waits, wait=waits)
        row = holding([*runs[:2], runs[2][:5]], **FRONT, **PAIRED).result().records()[2]
        found.append([row["mean_of_wait"] - 1, row["standard_error_of_wait"], waits[2, :5].mean() - 1])
    missed, errors, raw = np.transpose(found)
    assert np.median(abs(missed)) < 2 * np.median(abs(raw))
    assert stats.kstest(missed / errors, "t", args=(3,)).pvalue > ALPHA


def test_a_paired_mean_has_the_error_of_the_runs_that_correct_it():
    """The second design follows the first closely, so its mean is as good as one of 100 runs."""
    waits = np.random.default_rng(0).normal(size=100) + plain_noise(2, 100) / 100 + np.c_[[5, 3]]
    runs = vectors(cost=np.c_[[1, 2]] + 0 * waits, wait=waits)
    result = holding([runs[0], runs[1][:10]], **FRONT, **PAIRED).result()
    error = stats.sem(waits[1])
    assert result.records()[1]["standard_error_of_wait"] == pytest.approx(error, rel=0.03)
    (low, _), (high, _) = aeajax.plots.trade_off(result, Figure().subplots()).collections[0].get_segments()[1]
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 8) * error, rel=0.03)


def test_of_equal_designs_the_chosen_one_is_on_the_front():
    runs = vectors(cost=np.ones((2, 5)), wait=np.ones((2, 5)))
    results = [holding(runs, seed=seed, **FRONT | {"known": ["cost", "wait"]}).result() for seed in range(6)]
    assert {(result.chosen[0], result.probability_best[result.chosen[0]]) for result in results} == {(0, 1), (1, 1)}


def test_a_plot_says_what_its_certificate_leaves_open():
    waits = plain_noise(3) + np.c_[[9, 5, 1]]
    study = holding(vectors(cost=np.c_[[1, 2, 3]] + 0 * waits, wait=waits), tolerance={"wait": 1}, **FRONT)
    study.drop(1)
    ax = aeajax.plots.trade_off(study.result(), Figure().subplots())
    assert ax.get_title() == "Front: 2 of 3 designs, certified within the tolerances"
    assert "1 dropped, and not judged" in ax.get_legend().get_title().get_text()


def test_a_paired_design_that_has_always_been_0_borrows_no_mean():
    events = [np.isin(np.arange(80), range(20, 80, 5)), np.zeros(14)]
    runs = [[{"cost": cost, "wait": float(wait)} for wait in own] for cost, own in enumerate(events)]
    result = holding(runs, **FRONT, **PAIRED).result()
    assert (result.chosen, result.objective_means["wait"].tolist()) == ([0, 1], [0.15, 0])
    assert repr(result).startswith("No clear answer yet.")
    assert "wait is far from normal" in repr(result)


def test_a_limit_on_a_paired_objective_goes_by_the_mean_that_is_shown():
    """Design 0 has had only the easy cases."""
    cases = np.r_[np.zeros(20), np.full(20, 8)] + np.random.default_rng(0).normal(size=40)
    waits = cases + plain_noise(2) / 20 + np.c_[[1, -1]]
    runs = vectors(cost=np.c_[[1, 2]] + 0 * waits, wait=waits)
    result = holding([runs[0][:20], runs[1]], constraints="wait <= 4", **FRONT, **PAIRED).result()
    assert (result.chosen, result.feasible.tolist()) == ([1], [False, True])
    assert result.constraint_means["wait"][0] == result.objective_means["wait"][0] == pytest.approx(5, abs=0.3)


@pytest.mark.slow
def test_a_study_becomes_a_front_and_resumes_to_the_same_end(tmp_path, cli):
    options = {"path": tmp_path / "a.db", "minimize": True}
    aeajax.select(simulate, DESIGNS, 40, objective="cost", constraints="wait <= 5", **options)
    before = options["path"].read_bytes()
    asked = "--objective", "max lost", "--objective", "min wait", "--constraint", "wait <= 99", "--json"
    shown = json.loads(cli("show", options["path"], *asked, "--plot", tmp_path / "front.png")[1])
    assert (shown["chosen"], options["path"].read_bytes()) == (["(4, 1.0)"], before)
    shutil.copy(options["path"], tmp_path / "b.db")
    options |= FRONT | {"constraints": [], "tolerance": {"wait": 0.7}}
    whole = aeajax.select(simulate, DESIGNS, 3000, **options)
    for budget in (55, 3000):
        parts = aeajax.select(simulate, DESIGNS, budget, **options | {"path": tmp_path / "b.db"})
    assert (whole.certified, whole.stopped_early, repr(parts)) == (True, True, repr(whole))
    assert json.loads(cli("show", options["path"], "--json")[1])["tolerance"] == {"cost": 0, "wait": 0.7}
    for changed, message in [
        ({"objective": "cost", "tolerance": None}, r"objective = \['cost', 'wait'\]"),
        ({"objective": ["cost", "lost"], "tolerance": None}, "give its tolerance again"),
        ({"objective": ["cost", "late"], "tolerance": 1}, "lacks a ranked output"),
    ]:
        with pytest.raises(InputError, match=message):
            Study(DESIGNS, 3000, **options | changed)


def test_a_stored_front_opens(tmp_path):
    path = shutil.copy(FIXTURES / "study-front.db", tmp_path)
    result = Study(DESIGNS, 3000, path, objective=["cost", "wait"], minimize=True).result()
    assert (result.chosen_indices, result.certified, result.tolerance) == ([0, 1, 4], True, {"cost": 0, "wait": 0.7})


@pytest.mark.slow
def test_factors_find_a_front_with_few_runs():
    """Only the designs with y = 0 are on it."""

    def model(design, rng):
        return {"cost": design[0] + 2 * design[1], "wait": rng.normal((12 - design[0]) ** 2 / 10 + design[1], 0.2)}

    result = aeajax.select(model, list(itertools.product(range(10), repeat=2)), 90, factors=True, **FRONT)
    assert result.chosen == [(x, 0) for x in range(10)]
    assert "by the model" in repr(result)


@pytest.mark.slow
def test_a_table_and_a_run_file_ask_for_a_front(tmp_path, cli):
    study = aeajax.select(simulate, DESIGNS, 200, objective=["wait", "lost"], minimize=[True, False])
    pd.DataFrame(study.runs()).drop(columns=["seed", "seed32"]).to_csv(table := tmp_path / "runs.csv", index=False)
    asked = "--objective", "min wait", "--objective", "max lost", "--design-column", "design", "--add", 9
    found = json.loads(cli("next", table, *asked, "--tolerance", "wait=0", "--tolerance", "lost=0", "--json")[1])
    assert (found["chosen"], found["certified"]) == (list(map(str, study.chosen)), study.certified)
    assert_allclose([design["mean_of_lost"] for design in found["designs"]], study.objective_means["lost"])
    assert "put min or max" in cli("next", table, "--objective", "wait", "--objective", "lost")[2]
    (tmp_path / "plan.toml").write_text(
        """command = ["awk", 'BEGIN { srand({seed}); printf "{\\"cost\\": %d, \\"n\\": %f}", {x}, {x} % 3 + rand() }']
        budget = 20
        objective = ["cost", "n"]
        minimize = [true, false]
        known = ["cost"]
        tolerance = { n = 0.5 }
        grid = { x = [1, 2, 3] }"""
    )
    assert json.loads(cli("run", tmp_path / "plan.toml", "--json")[1])["chosen"] == ["x=1", "x=2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": ["cost", "cost"]}, "2 to 4 different"),
        ({"objective": list("abcde")}, "2 to 4 different"),
        ({"objective": []}, "a list of names"),
        ({"minimize": [True]}, "2 of them in a list"),
        ({"tolerance": {"cost": 1}}, "none for 'wait'"),
        ({"tolerance": {"wait": 1, "wiat": 1}}, "Did you mean 'wait'"),
        ({"tolerance": {"wait": -1}}, "the tolerance of 'wait'"),
        ({"bounds": (0, 1)}, "must name the output"),
        ({"top": 2}, "leave out top"),
        ({"family": aeajax.Poisson()}, "family is for one objective"),
        ({"stop_at": 0.9}, "not for a front"),
        ({"policy": "aea"}, "nothing of several objectives"),
        ({"objective": ["cost", "late"]}, "lacks a ranked output"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        aeajax.select(simulate, DESIGNS, 50, **FRONT | options)


def test_the_order_of_objectives_and_their_signs_change_no_verdict():
    x, y = np.random.default_rng(0).normal(np.random.default_rng(1).normal(size=(2, 6, 1)), 1, (2, 6, 90))
    one = holding(vectors(x=x, y=y), objective=["x", "y"], tolerance={"x": 0.7, "y": 0.9}).result()
    other = holding(vectors(x=-8 * x, y=y), objective=["y", "x"], minimize=[False, True], tolerance=[0.9, 5.6]).result()
    assert (one.chosen, one.certified, {*one.shortlist}) == (other.chosen[::-1], other.certified, {*other.shortlist})
    assert_array_equal(one.objective_means["x"], other.objective_means["x"] / -8)


@pytest.mark.parametrize(("limit", "last"), [("cost <= 0.3", 3), (f"cost <= {2 / 3}", 2)])
def test_a_known_value_that_lies_on_its_limit_meets_it(limit, last):
    costs = [0.1, 0.2, 0.1 * 3, 0.7] if last == 3 else [0.1, 2 / 3, 0.7, 0.8]
    result = held(costs, [40, 30, 20, 10], constraints=limit)
    assert (result.chosen, result.certified) == (list(range(last)), True)
    assert result.probability_feasible.tolist() == [1] * last + [0] * (4 - last)


def test_a_blurred_front_does_not_count_the_designs_that_it_lacks():
    rng = np.random.default_rng(0)
    report = str(held(range(100), np.linspace(9, 1, 100) + rng.normal(0, 0.4, 100), runs=6))
    assert "Lucky designs hide others" in report
    assert "of the others do" not in report


@pytest.mark.slow
def test_a_models_errors_allow_for_a_designs_own_runs():
    def noisy_at_one_end(staff, rng):
        return {"cost": staff, "wait": rng.normal(1, 0.3) * 90 / staff}

    result = aeajax.select(noisy_at_one_end, range(1, 41), 90, factors=True, **FRONT)
    rows = pd.DataFrame(result.records()).query("count > 1")
    assert (rows.fitted_error_of_wait >= rows.standard_error_of_wait).all()
    prices = result._table(chosen := result.chosen_indices)["cost per wait"][1:]
    is_few = np.minimum(result.counts[chosen[1:]], result.counts[chosen[:-1]]) < 5
    assert is_few.any()
    assert_array_equal(np.equal(prices, "few runs"), is_few)
