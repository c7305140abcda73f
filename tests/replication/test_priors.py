"""`compare` on a prior, against closed forms and against each replication worked out by hand."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import aeajax
from aeajax.replication.engine import digests
from tests.support import FIXTURES

FILE = 'family = "gaussian"\nvariance = 4\nbudget = 40\nprior = { designs = 2, sd = 0.5 }\n'


def two(key):
    return aeajax.Problem(0.5 * jax.random.normal(key, (2,)), aeajax.Gaussian(4.0))


def five(key, **options):
    means, spreads = jax.random.normal(key, (2, 5))
    return aeajax.Problem(means, aeajax.Gaussian(4 * jnp.exp(spreads / 2)), **options)


def limited(key):
    limit = aeajax.Constraint(jax.random.normal(jax.random.fold_in(key, 1), (5,)), aeajax.Gaussian(1.0), at_most=-0.5)
    return five(key, constraints=[limit])


def from_file(folder, text=FILE):
    (folder / "p.toml").write_text(text)
    return aeajax.instance(folder / "p.toml").problem


@pytest.mark.parametrize("source", ["function", "file"])
def test_two_designs_have_the_figures_of_the_closed_form(source, tmp_path):
    """The true gap and the seen one are normal, with the correlation r."""
    prior = two if source == "function" else from_file(tmp_path)
    found = aeajax.compare(prior, "equal", 40, 40_000, checkpoints=[20], delta=0.25)["equal"]
    spread, noise = 0.5**0.5, np.sqrt(16 / found.checkpoints)
    r = spread / np.hypot(spread, noise)
    bad = [stats.norm(0, spread).expect(lambda gap, s=s: 2 * stats.norm.cdf(-gap / s), lb=0.25) for s in noise]
    for value, low, high, exact in (
        (found.pics, found.ci_low, found.ci_high, np.arccos(r) / np.pi),
        (found.pgs, found.pgs_low, found.pgs_high, 1 - np.array(bad)),
        (
            *(getattr(found, f"opportunity_cost{end}") for end in ("", "_low", "_high")),
            spread * (1 - r) / np.sqrt(2 * np.pi),
        ),
    ):
        assert (abs(value - exact) < 0.9 * (high - low)).all()  # 3.5 standard errors
        assert (high - low < 0.06 * exact).all()


@pytest.mark.heavy
def test_rounding_in_optimised_code_makes_no_right_selection_wrong():
    def prior(key):
        return aeajax.Problem(0.3 * jax.random.normal(key, (10,)) + 0.1, aeajax.Gaussian(1e-20))

    assert not aeajax.compare(prior, "equal", 50, 2000)["equal"].errors.any()


def loss_by_hand(problem, chosen):
    scores = np.asarray(problem.means) * (-1 if problem.minimize else 1)
    if not problem.constraints:
        return max(np.delete(scores, chosen).max() - scores[chosen].min(), 0)
    met = problem.constraints[0].means <= -0.5
    if chosen < 5 and met[chosen]:
        return scores[met].max() - scores[chosen]
    return np.ptp(scores) * (chosen < 5 or met.any())


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        (five, {}),
        pytest.param(lambda key: five(key, top=2, minimize=True), {"batch": 5}, marks=pytest.mark.slow),
        pytest.param(limited, {"hide_variances": True}, marks=pytest.mark.slow),
        pytest.param(five, {"dtype": "float32", "correlation": 0.5}, marks=pytest.mark.slow),
    ],
)
def test_each_replication_is_judged_on_its_own_problem(prior, options):
    found = aeajax.compare(prior, "default", 40, 30, checkpoints=2, delta=0.3, **options)["default"]
    chosen = np.moveaxis(found.paths(range(30)).selected[-1], -1, 0)
    losses = np.array([loss_by_hand(found.problem(r), own) for r, own in enumerate(chosen)])
    assert found.failures.tolist() == np.flatnonzero(losses).tolist() != []
    assert found.opportunity_cost[-1] == pytest.approx(losses.mean(), rel=1e-5)
    assert found.pgs[-1] == pytest.approx(np.mean(losses <= 0.3))


def test_policies_meet_the_same_problems_and_are_tested_in_pairs():
    found = aeajax.compare(five, ["default", "equal"], 40, 300, checkpoints=2, delta=0.3)
    ours, theirs = found.values()
    assert ours.problem(7) == theirs.problem(7) != theirs.problem(8)
    assert (ours.paths([7]).means[0] != theirs.paths([7]).means[0]).all()
    erred, other = (set(np.flatnonzero(own._entry.tally.losses.erred)) for own in (ours, theirs))
    exact = stats.binomtest(len(erred - other), len(erred ^ other), alternative="less")
    assert found.p_values("default")["equal"] == pytest.approx(exact.pvalue)
    assert "averaged over a prior" in repr(found)
    with pytest.raises(aeajax.InputError, match="on a prior"):
        aeajax.plots.recovery_paths(ours, ours.problem(0))


def test_no_figure_depends_on_how_the_work_was_split(tmp_path):
    def run(replications, **options):
        return aeajax.compare(two, "equal", 40, replications, checkpoints=[20], delta=0.25, **options).curve_records()

    whole = run(1003)
    run(301, out=tmp_path)
    with ThreadPoolExecutor(3) as executor:
        assert run(1003, out=tmp_path, executor=executor, block_size=50) == whole
    assert aeajax.load_comparison(tmp_path).curve_records() == whole
    assert aeajax.load_comparison(tmp_path, delta=0)["equal"].pgs[-1] == 1 - whole[-1]["pics"]
    with pytest.raises(aeajax.InputError, match=r"counted for delta=0\.25"):
        aeajax.load_comparison(tmp_path, delta=0.1)


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_changed_prior_is_never_mixed_into_a_folder(tmp_path, monkeypatch, upgraded):
    scale = np.array(0.5)

    def prior(key):
        return aeajax.Problem(scale * jax.random.normal(key, (2,)), aeajax.Gaussian(4.0))

    aeajax.compare(prior, "equal", 40, 50, out=tmp_path)
    if upgraded:
        monkeypatch.setattr(digests, "_VERSIONS", "later/")
    scale += 1e-6
    for other in (prior, two(jax.random.key(0)), from_file(tmp_path)):
        with pytest.raises(aeajax.InputError, match="prior"):
            aeajax.compare(other, "equal", 40, 100, out=tmp_path)
    scale[...] = 0.5
    assert aeajax.compare(prior, "equal", 40, 100, out=tmp_path)["equal"].replications == 100


def test_a_precision_is_reached_by_counting():
    found = aeajax.compare(two, "equal", 40, precision=0.05, checkpoints=[20], delta=0.25)["equal"]
    assert (found.estimator, found.precise) == ("counting", True)


def test_a_sampler_is_told_of_the_problem():
    def exact(key, design, problem):
        return problem.means[design] + 1e-9 * jax.random.normal(key)

    found = aeajax.compare(five, "equal", 30, 200, sampler=exact, shared_noise=True)["equal"]
    assert (found.errors[-1], found.opportunity_cost_low[-1] < 1e-99, found.opportunity_cost_high[-1]) == (
        0,
        True,
        np.inf,
    )
    np.testing.assert_allclose(found.paths([130]).means[-1, :, 0], found.problem(130).means, atol=1e-8)


@pytest.mark.slow
def test_certificates_are_judged_on_each_problem():
    options = {"tolerance": 0.3, "confidence": 0.6, "checkpoints": 1}
    found = aeajax.compare(five, "kn", 5000, 400, **options)["kn"]
    losses = np.array([loss_by_hand(found.problem(r), found.paths([r]).selected[-1, 0]) for r in found.failures])
    assert found.certified[-1] == 1
    assert found.bad_certificates[-1] == found.bad_selections[-1] == (losses > 0.3).sum() / 400 > 0


@pytest.mark.parametrize(
    ("prior", "options", "cause"),
    [
        (lambda key: jax.random.normal(key, (2,)), {}, "must return an aeajax.Problem"),
        (
            lambda key: aeajax.Problem(np.random.default_rng().random(2), aeajax.Gaussian(1.0)),
            {},
            "two problems for one",
        ),
        (lambda key: aeajax.Problem([float(jax.random.normal(key)), 0.0], aeajax.Gaussian(1.0)), {}, "written in JAX"),
        (
            lambda key: aeajax.Problem(2.5 + jax.random.normal(key, (2,)), aeajax.Exponential()),
            {},
            r"drew for replication \d+, .*means\[[01]\]",
        ),
        (two, {"sampler": lambda key, design: 0.0}, r"\(key, design, problem\)"),
    ],
)
def test_refusals(prior, options, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        aeajax.compare(prior, "equal", 40, 1000, **options)


def test_a_prior_that_ignores_its_key_is_that_problem_and_is_pointed_out():
    problem = aeajax.Problem([0.0, 0.3], aeajax.Gaussian(4.0))
    ours, theirs = (aeajax.compare(own, "equal", 40, 500) for own in (lambda key: problem, problem))
    assert "ignores its key" in repr(ours)
    for name in ("errors", "opportunity_cost", "opportunity_cost_low", "opportunity_cost_high"):
        np.testing.assert_allclose(getattr(ours["equal"], name), getattr(theirs["equal"], name), rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("designs = 2, ", "", "one number of designs"),
        ("sd = 0.5", "sd = [1, 2, 3]", "one number of designs"),
        ("sd = 0.5", "sd = -1", "cannot be negative"),
        ("sd = 0.5", "variance = 1", "write the prior as in"),
        ("sd = 0.5", "sd = 1, budget = 3", "unknown key"),
        ("budget = 40", "means = [1, 2]", "both means and a prior"),
        ("gaussian", "poisson", "for the gaussian family"),
    ],
)
def test_a_bad_prior_in_a_file(tmp_path, old, new, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        from_file(tmp_path, FILE.replace(old, new))


def test_the_command_goes_on_with_a_stored_folder(tmp_path, cli):
    folder, file = shutil.copytree(FIXTURES / "results-prior", tmp_path / "out"), FIXTURES / "prior.toml"
    assert aeajax.load_comparison(folder)["equal"].replications == 100
    status, out, _ = cli(
        "compare", file, "--policy", "equal", "--replications", 300, "--checkpoints", 2, "--out", folder
    )
    fresh = aeajax.compare(aeajax.instance(file).problem, "equal", 40, 300, checkpoints=2, name="prior")
    assert aeajax.load_comparison(folder).curve_records() == [pytest.approx(row) for row in fresh.curve_records()]
    assert (status, "opportunity_cost.png" in out, (folder / "opportunity_cost.png").exists()) == (0, True, True)
    assert json.loads((folder / "settings.json").read_text())["settings"]["prior"]["sd"] == [0.5] * 3
    assert "has a prior" in cli("allocate", file)[2]


@pytest.mark.parametrize("name", ["opportunity_cost", "pcs", "pgs"])
def test_a_plot_shows_its_figure_and_its_band(name):
    found = aeajax.compare(two, "equal", 40, 1003, checkpoints=[20], delta=0.25)
    ax, own = getattr(aeajax.plots, f"{name}_curves")(found, Figure().subplots()), found["equal"]
    ends = (
        [1 - own.pics, 1 - own.ci_high, 1 - own.ci_low]
        if name == "pcs"
        else [getattr(own, name + end) for end in ("", "_low", "_high")]
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), ends[0])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*ends[1], *ends[2]}


@pytest.mark.parametrize(("options", "label"), [({}, "runs spent"), ({"tolerance": 1}, "runs allowed")])
def test_a_plot_with_no_error_still_spans_the_runs(options, label):
    def clear(key):
        return aeajax.Problem(1e6 * two(key).means, aeajax.Gaussian(4.0))

    found = aeajax.compare(clear, "equal", 40, 10, checkpoints=[20], **options)
    ax = aeajax.plots.opportunity_cost_curves(found, Figure().subplots())
    assert (ax.get_xlim(), ax.get_xlabel()) == (pytest.approx((20, 40), abs=2), label)


@pytest.mark.slow
def test_a_draw_whose_costs_all_tie_adds_no_loss_in_another_unit():
    def prior(key):
        costs = 1e-3 * jax.random.randint(key, (2,), 1, 3)
        return aeajax.Problem(
            costs, None, constraints=[aeajax.Constraint([0, 0.1], aeajax.Gaussian(1.0), at_most=0.05)]
        )

    found = aeajax.compare(prior, "equal", 20, 200, checkpoints=1)["equal"]
    assert 0 < found.opportunity_cost[-1] < 1e-3 * found.pics[-1]
