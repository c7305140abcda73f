import numpy as np
import pytest
from matplotlib.figure import Figure

import aeajax
from aeajax import plots
from aeajax.plots import style
from aeajax.policies.names import ALL_RULES
from tests.support import PROBLEMS

PROBLEM = PROBLEMS["gaussian"]


@pytest.fixture
def ax():
    ax = Figure(layout="constrained").subplots()
    yield ax
    ax.figure.draw_without_rendering()  # fails on bad mathematical text, and warns of bad limits


@pytest.mark.parametrize("means", [PROBLEM.means, [0, 99, 0, 0]])
def test_pics_curves_with_and_without_errors(ax, means):
    comparison = aeajax.compare(aeajax.Problem(means, PROBLEM.family), "aea", 90, 300, checkpoints=4, name=r"$\bad{$")
    assert plots.pics_curves(comparison, ax) is ax
    pics = comparison["aea"].pics
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), np.where(pics > 0, pics, np.nan))
    assert ax.get_yscale() == "log"
    assert 0 < ax.get_ylim()[0] < comparison["aea"].ci_high.min() < ax.get_ylim()[1]


def test_shares_are_drawn_against_the_optimum(ax):
    result = aeajax.compare(PROBLEM, "aea", 90, 300, checkpoints=4)["aea"]
    curve, optimum = plots.allocation_shares(result, PROBLEM, ax).lines[:2]
    np.testing.assert_array_equal(curve.get_ydata(), result.shares[:, 2])
    assert optimum.get_ydata()[0] == pytest.approx(0.7263917631363952)


def test_recovery_paths_show_wrong_selections(ax):
    result = aeajax.compare(PROBLEM, "aea", 90, 300, checkpoints=4)["aea"]
    drawn = [line.get_ydata() for line in plots.recovery_paths(result, PROBLEM, ax).lines[11:]]
    np.testing.assert_array_equal(np.transpose(drawn), result.paths(result.failures[:20]).counts[:, 1])


def test_the_default_has_the_colour_of_its_rule(ax):
    (line,) = plots.pics_curves(aeajax.compare(PROBLEM, "default", 90, 300, checkpoints=4), ax).lines
    assert line.get_color() == style.policy_styles(["aea-margin"])[0]["color"]


def test_design_names_stay_text(ax):
    result = aeajax.select(lambda name, rng: rng.normal(len(name), 0.1), ["007", "=1+1", r"$\bad{$"], 20)
    labels = [label.get_text() for label in plots.design_means(result, ax).get_yticklabels()]
    assert labels == [r"\$\bad{\$", "=1+1", "007"]


@pytest.mark.slow
def test_a_policy_keeps_its_colour_and_weighted_curves_reach_the_tail(ax):
    problem = aeajax.Problem([1.0, 0.5, 0.0, 0.0], aeajax.Gaussian([1.0, 2.0, 0.3, 4.0]))
    comparison = aeajax.compare(problem, "equal", 2400, precision=0.1, checkpoints=8)
    (line,) = plots.pics_curves(comparison, ax).lines
    assert ax.get_ylim()[0] < line.get_ydata()[-1] < 1e-12
    _, plain, with_options = style.policy_styles(["aea", "equal", "equal:n0=9"])
    assert line.get_color() == plain["color"] == with_options["color"]
    assert plain != with_options
    assert len({own["color"] for own in style.policy_styles(ALL_RULES)}) == len(ALL_RULES)


def traded(**options):
    """500 designs of 5 runs, of which those with extra=0 are on the front."""
    designs = [{"site": "$north$", "desks": n // 5, "extra": n % 5} for n in range(500)]
    study = aeajax.Study(designs, 2500, minimize=True, known="cost", **options)
    for index, design in enumerate(designs):
        cost, waits = design["desks"] + design["extra"], 200 - design["desks"] + np.array([0.02, 0, -0.01, -0.02, 0.01])
        study.add(index, [{"cost": cost, "wait": wait + design["extra"]} for wait in waits], by_index=True)
    return study.result()


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"objective": ["cost", "wait"]}, "Front: 100 of 500 designs, not certified"),
        ({"objective": "cost", "constraints": "wait <= 150.5"}, "Best feasible: desks=50, extra=0"),
    ],
)
def test_a_trade_off_has_the_whole_front_and_labels_that_do_not_touch(ax, options, title):
    plots.trade_off(traded(**options), ax).figure.draw_without_rendering()
    (front,) = (line for line in ax.lines if line.get_color() == "tab:blue" and line.get_marker() == "o")
    np.testing.assert_allclose(front.get_xydata(), np.c_[200 - np.arange(100), np.arange(100)])
    key = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (ax.get_title(), key[-17:-15], key[-1]) == (title, ["all with extra=0", "1: desks=0"], "100: desks=99")
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 16


def test_labels_keep_what_tells_designs_apart(ax):
    long = "a rather long name that many designs begin with, number "
    for designs, labels in [
        ([{"a": 1, "b": n, "c": "$x$"} for n in (1, 2)], ["b=2", "b=1"]),
        ([str({"a": 1, "b": n}) for n in (1, 2)], ["b=2", "b=1"]),
        ([f"{long}{n}" for n in (1, 2)], [f"…{long[-30:]}{n}" for n in (2, 1)]),
    ]:
        ax.clear()
        result = aeajax.select(lambda design, rng, listed=designs: rng.normal(9 * listed.index(design)), designs, 10)
        assert [label.get_text() for label in plots.design_means(result, ax).get_yticklabels()] == labels
    with pytest.raises(aeajax.InputError, match="one output"):
        plots.trade_off(result)


def test_a_trade_off_counts_the_designs_that_its_axes_leave_out(ax):
    def simulate(design, rng):
        return {"x": rng.normal([0, 1, 500][design], 0.01), "y": rng.normal([1, 0, 500][design], 0.01)}

    aeajax.plots.trade_off(aeajax.select(simulate, range(3), 15, minimize=True, objective=["x", "y"]), ax)
    assert "1 beyond the axes" in ax.get_legend().get_title().get_text()
