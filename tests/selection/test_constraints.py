"""Studies and tables with limits on other outputs."""

import decimal
import fractions
import json
import math

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import InputError, Study, select
from aeajax.evidence.limits import checked_limits

SERVERS, OPTIONS = [2, 3, 4, 6], {"minimize": True, "objective": "cost"}


def queue(servers, rng):
    wait = rng.normal(12 / servers, 1)
    return {"cost": 10 * servers, "wait": wait, "late": bool(wait > 4.5), "noise": rng.normal(servers)}


@pytest.mark.parametrize("common", [False, True])
def test_the_cheapest_design_within_the_limits(common):
    limits = ["wait <= 3.5", "late <= 0.2"]
    result = select(queue, SERVERS, 200, constraints=limits, common_random_numbers=common, **OPTIONS)
    assert (result.best, result.feasible.tolist(), result.constraints) == (4, [False, False, True, True], limits)
    assert result.counts[3] < 15  # a dearer design is no way to err
    runs = pd.DataFrame(result.runs()).groupby("design")
    assert_allclose(result.constraint_means["late"], runs["late"].mean())
    assert repr(result).startswith("Best design that meets wait <= 3.5 and late <= 0.2: 4 (")
    assert [axes.get_xlabel().split()[1] for axes in aeajax.plots.design_means(result).child_axes] == ["wait", "late"]


def test_how_sure_feasibility_is_and_who_may_yet_meet_the_limits():
    waits = np.random.default_rng(0).normal(size=(3, 20))
    waits += [[5.2], [4.6], [9]] - waits.mean(1, keepdims=True)
    study = Study(list("abc"), 15, constraints=["wait <= 5", "wait >= 4.5"], **OPTIONS)
    for cost, (name, values) in enumerate(zip("abc", waits, strict=True)):
        study.add(name, [{"cost": cost + 2, "wait": value} for value in values])
    result, law = study.result(), stats.t(19, waits.mean(1), stats.sem(waits, axis=1))
    assert_allclose(result.probability_feasible, chances := law.cdf(5) - law.cdf(4.5), atol=1e-12)
    assert_allclose(result.probability_best, chances * np.cumprod(np.r_[1, 1 - chances[:2]]), atol=0.01)
    assert "Better than b, and may yet meet the limits: a (wait 5.2 against 5; P(feasible) 0.16)." in repr(result)


def test_if_nothing_is_feasible_it_says_so_and_can_certify_that(cli, tmp_path):
    path = tmp_path / "run.db"
    result = select(queue, SERVERS, 500, path=path, constraints="wait <= 1", tolerance=1, **OPTIONS)
    assert (result.best, result.best_index, result.chosen, result.shortlist) == (None, None, [], [])
    assert (result.certified, result.stopped_early) == (True, True)
    assert "No design seems to meet wait <= 1. Nearest" in repr(result)
    assert ": 6 (wait" in repr(result)
    shown = json.loads(cli("show", path, "--json", "--plot", tmp_path / "none.png")[1])
    assert (shown["best"], shown["certified"]) == (None, True)


def test_limits_can_be_added_changed_and_removed_on_resuming(cli, tmp_path):
    options = OPTIONS | {"path": tmp_path / "run.db", "tolerance": 5}
    with pytest.warns(RuntimeWarning, match="same value in all its runs"):
        assert select(queue, SERVERS, 24, **options).best == 2
    before = options["path"].read_bytes()
    assert json.loads(cli("show", options["path"], "--json", "--constraint", "wait <= 5")[1])["best"] == "3"
    assert options["path"].read_bytes() == before
    with pytest.raises(InputError, match="Did you mean 'wait'"):
        Study(SERVERS, 900, constraints=["wiat <= 5"], **options)
    for limits, best in (("wait <= 5", 3), (None, 3), ("wait <= 2.5", 6)):
        result = select(queue, SERVERS, 900, constraints=limits, known="cost", **options)
        assert (result.best, result.certified) == (best, True)
    assert Study(SERVERS, 900, constraints=[], **options).result().best == 2


def test_failures_late_runs_and_withdrawals_leave_the_evidence_of_a_fresh_reading(tmp_path):
    def opened():
        return Study(SERVERS, 60, tmp_path / "run.db", objective="noise", constraints=["wait <= 3.5"])

    study = opened()
    while trials := study.ask(7):
        for trial in reversed(trials):
            value = queue(trial.design, np.random.default_rng(trial.seed))
            study.fail(trial) if trial.number % 9 == 8 else study.tell(trial, value)
    study.withdraw(3)
    result = study.result()
    runs = pd.DataFrame(result.runs()).sort_values("run").groupby("design")["wait"]
    moments = [[(deviation**power).sum() for power in (2, 3, 4)] for _, own in runs for deviation in [own - own.mean()]]
    assert_allclose(np.transpose(result._assessment.records[1].runs.alone()[5:]), moments)
    assert result.records() == opened().result().records()


def test_a_constant_right_on_its_limit_meets_it():
    result = select(queue, SERVERS, 900, objective="noise", constraints=["cost <= 40"], known="cost", tolerance=0.5)
    assert (result.best, result.certified) == (4, True)


def test_a_named_policy_samples_as_it_does_without_a_tolerance():
    options = {"objective": "noise", "constraints": "wait <= 3"}
    fixed, named, default = (
        select(queue, SERVERS, 60, policy=policy, tolerance=tolerance, **options).counts.tolist()
        for policy, tolerance in (("aea-margin", None), ("aea-margin", 0), ("default", 0))
    )
    assert fixed == named != default


@pytest.mark.slow
def test_a_study_makes_the_choices_of_compare(x64):
    tables = np.random.default_rng(0).normal([[[1], [0.5], [2]], [[-0.3], [-1], [0.4]]], 1, (2, 3, 80))
    study = Study(range(3), 80, objective="y", constraints=["g <= 0"])
    while trial := study.ask():
        study.tell(trial, dict(zip("yg", tables[:, trial.index, trial.run], strict=True)))

    def run(self, problem, stream, design, count):
        return jax.numpy.asarray(tables)[self.output, design, count.astype(int)]

    limit = aeajax.Constraint([-0.3, -1, 0.4], aeajax.Gaussian(), at_most=0)
    problem = aeajax.Problem([1, 0.5, 2], aeajax.Gaussian(), constraints=[limit])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aeajax.sources.Sampled.run", run)
        path = aeajax.replicate(problem, "default", jax.random.key(0), 80, sampler=lambda key, design: None)
    assert_array_equal(study.result().counts, path.counts[-1])


def test_a_table_with_constraints(cli, tmp_path):
    result = select(queue, SERVERS, 120, constraints=["wait <= 3.5"], **OPTIONS)
    pd.DataFrame(result.runs())[["design", "run", "wait", "cost"]].to_csv(path := tmp_path / "runs.csv", index=False)
    found = json.loads(cli("next", path, "--minimize", "--constraint", "wait <= 3.5", "--add", 9, "--json")[1])
    assert (found["best"], sum(design["add"] for design in found["designs"])) == ("4", 9)
    assert_allclose([design["probability_feasible"] for design in found["designs"]], result.probability_feasible)
    assert "Did you mean 'wait'" in cli("next", path, "--constraint", "wiat <= 3.5")[2]
    path.write_text(path.read_text() + "6,99,,60\n")
    assert "no value in column 'wait'" in cli("next", path, "--constraint", "wait <= 3.5")[2]


def test_constraints_are_parsed_and_never_evaluated():
    (limit,) = checked_limits(" mean wait (min)≥-1e3 ± .5")
    assert (limit, checked_limits(str(limit))) == (("mean wait (min)", False, -1000, 0.5, None), (limit,))
    for text in ("wait < 5", "wait <= 2 + 3", "1 <= wait <= 5", "wait <= 1e999", "wait <= nan", "<= 5", 5, "x <= 1,5"):
        with pytest.raises(InputError, match="cannot read the constraint"):
            checked_limits(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["wiat <= 5"]}, "Did you mean 'wait'"),
        ({"constraints": ["wait <= 1", "wait >= 2"]}, "no mean can meet both"),
        ({"objective": None}, "name the objective"),
        ({"top": 2}, "leave out top"),
        ({"policy": "ocba"}, "knows nothing of constraints"),
        ({"stop_at": 0.9}, "stop_at is not for constraints"),
        ({"simulate": lambda design, rng: {"cost": 1, "wait": math.nan}}, "for the output 'wait'.*finite"),
    ],
)
def test_bad_constraints(options, message):
    with pytest.raises(InputError, match=message):
        select(
            **{"simulate": queue, "designs": SERVERS, "budget": 30, "constraints": ["wait <= 5"]} | OPTIONS | options
        )


@pytest.mark.parametrize("kind", [decimal.Decimal, fractions.Fraction])
def test_exact_numbers_can_be_constrained_from_the_start_or_later(tmp_path, kind):
    def simulate(design, rng):
        return {"y": rng.normal(design), "g": kind(f"{design}.25"), "text": "1.5"}

    options = {"objective": "y", "path": tmp_path / "run.db"}
    aeajax.select(simulate, [1, 2], 10, **options)
    assert aeajax.select(simulate, [1, 2], 14, constraints="g <= 2", **options).constraint_means["g"].tolist() == [
        1.25,
        2.25,
    ]
    first = aeajax.select(simulate, [1, 2], 14, **options).runs()[0]
    assert (first["g"], first["text"]) == (1.25, "1.5")
    with pytest.raises(aeajax.InputError, match="for the output 'text'"):
        aeajax.select(simulate, [1, 2], 10, objective="y", constraints="text <= 2")


def test_a_withdrawal_reads_no_run_again(tmp_path, monkeypatch):
    with aeajax.Study([0, 1], 40, tmp_path / "run.db", objective="y", constraints="g <= 2") as study:
        for trial in study.ask(40):
            study.tell(trial, {"y": trial.number % 7, "g": trial.number % 5})
        parsed, loads = [], json.loads
        monkeypatch.setattr(json, "loads", lambda text: parsed.extend([text] * ('"g"' in text)) or loads(text))
        for number in range(5):
            study.withdraw(number)
        assert parsed == []
    with aeajax.Study([0, 1], 40, tmp_path / "run.db", objective="y") as study:
        assert (study.result().counts.sum(), len(parsed) <= 2 * 40) == (35, True)


def test_a_step_takes_as_many_arrays_however_many_limits_there_are(monkeypatch):
    def choices(fixed, shown, *_):
        sizes.append(len(jax.tree.leaves(shown)))
        return [0], ()

    monkeypatch.setattr("aeajax.selection.state.allocator._built_in_choices", choices)
    sizes = []
    for count in (5, 20):
        limits = [f"noise <= {n} +- {n / 100}" for n in range(1, count + 1)]
        study = Study(SERVERS[:2], 20, constraints=limits, **OPTIONS)
        for _ in range(11):
            study.tell(trial := study.ask(), queue(trial.design, np.random.default_rng(trial.number)))
    assert sizes[0] == sizes[-1]
