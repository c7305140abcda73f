"""Comparisons with constraints, against the exact PICS of equal allocation and against counting."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import aeajax
from aeajax import Bernoulli, Constraint, Gaussian, InputError, Problem, compare
from tests.support import ALPHA, FIXTURES, assert_binomial, with_slow

MEANS, G = np.array([1.0, 0.4, 2.0, 0.6]), np.array([-0.6, -1.0, 0.5, 0.4])
CHANCES = np.array([0.07, 0.05, 0.45, 0.5])


def problem_of(kind, g=G):
    limits = [Constraint(g + 1.5 * (kind == "none"), Gaussian(1.0), at_most=0)]
    limits += [Constraint(1 - CHANCES, Bernoulli(), at_least=0.755)] * (kind == "two")
    return Problem(MEANS, None if kind == "known" else Gaussian(1.0), constraints=limits)


def exact_pics(kind, n, g=G):
    """With n runs of each design."""
    passes = stats.norm.cdf(-(g + 1.5 * (kind == "none")) * n**0.5)
    passes *= stats.binom.cdf(0.245 * n, n, CHANCES) if kind == "two" else 1
    if kind in ("none", "known"):
        return 1 - (np.prod(1 - passes) if kind == "none" else passes[0] * (1 - passes[2]))
    z = np.linspace(-9, 9, 2001)
    beaten = 1 - passes[1:, None] * stats.norm.sf(z + (MEANS[0] - MEANS[1:, None]) * n**0.5)
    return 1 - passes[0] * integrate.simpson(stats.norm.pdf(z) * beaten.prod(0), x=z)


@pytest.mark.parametrize("kind", with_slow(["two", "known", "none"], "known", "none"))
def test_equal_allocation_meets_the_exact_pics(kind):
    found = compare(problem_of(kind), "equal", 40, 20_000, checkpoints=1)["equal"]
    assert_binomial(found.errors[-1], 20_000, exact_pics(kind, 10))


@pytest.mark.heavy
@pytest.mark.parametrize(("kind", "hidden"), [("two", True), ("known", False), ("none", False)])
def test_importance_sampling_meets_the_exact_pics(kind, hidden):
    found = compare(problem_of(kind), "equal", 480, precision=0.05, checkpoints=1, hide_variances=hidden)["equal"]
    assert found.pics[-1] < 1e-5
    assert found.pics[-1] == pytest.approx(exact_pics(kind, 120), rel=0.05 * stats.norm.isf(ALPHA / 2) / 1.96)


@pytest.mark.heavy
def test_the_default_in_batches_is_weighed_as_it_is_counted_and_beats_equal():
    options = {"checkpoints": 1, "hide_variances": True, "batch": 4}
    weighted = compare(problem_of("two"), "default", 100, precision=0.04, **options)["default"]
    counted = compare(problem_of("two"), "default", 100, 200_000, 1, **options)["default"]
    error = np.sqrt(1 / counted.errors + 1 / weighted.effective_errors)
    assert weighted.estimator == "importance sampling"
    assert abs(np.log(weighted.pics / counted.pics)) < stats.norm.isf(ALPHA / 2) * error < 0.2
    assert counted.ci_high < exact_pics("two", 25) / 2


@pytest.mark.heavy
def test_the_gradient_in_a_constrained_mean_is_the_exact_one(x64):
    def estimate(g, key):
        return aeajax.adaptive_pics(problem_of("one", g), "equal", key, 240, 8192)

    slopes = np.asarray(jax.vmap(jax.grad(estimate), (None, 0))(G, jax.random.split(jax.random.key(0), 16)))
    exact = np.array([exact_pics("one", 60, G + step) - exact_pics("one", 60, G - step) for step in 1e-4 * np.eye(4)])
    error = stats.t.isf(ALPHA / 2, 15) * stats.sem(slopes)
    assert (abs(slopes.mean(0) - exact / 2e-4) < error).all()
    assert error.max() < abs(exact / 2e-4).max() / 2


def test_ocba_co_reaches_the_shares_of_its_formula():
    """Design 1 is out by its objective, and designs 2 and 3 by the limit."""
    shares = 1 / np.array([0.6, 0.6, 0.5, 0.9]) ** 2
    problem = problem_of("one", np.array([-2.0, -1.0, 0.5, 0.9]))
    found = compare(problem, "ocba-co", 4000, 32, checkpoints=1)["ocba-co"]
    assert_allclose(found.shares[-1], shares / shares.sum(), atol=0.03)


@pytest.mark.slow
def test_a_sampler_gives_all_outputs_and_limits_can_be_swept():
    def sampler(key, design):
        return jnp.array([MEANS, G])[:, design] + 1e-3 * jax.random.normal(key)

    def selected(limit):
        problem = Problem(MEANS, Gaussian(1.0), constraints=[Constraint(G, Gaussian(1.0), at_most=limit)])
        return aeajax.replicate(problem, "default", jax.random.key(0), 30, sampler=sampler).selected[-1]

    assert_array_equal(jax.vmap(selected)(jnp.array([-2, -0.8, 0, 1])), [4, 1, 0, 2])


@pytest.mark.slow
def test_a_problem_file_and_its_folder(cli, tmp_path):
    path = FIXTURES / "constraints.toml"
    assert cli("compare", path, "--replications", 200, "--checkpoints", 2, "--out", tmp_path / "out")[0] == 0
    stored = aeajax.load_comparison(tmp_path / "out")
    fresh = compare(aeajax.instance(path).problem, "equal", 40, 200, checkpoints=2)["equal"]
    assert (list(stored), stored["equal"].errors.tolist()) == (["default", "ocba-co", "equal"], fresh.errors.tolist())
    assert "within the constraints" in cli("allocate", path)[1]
    (misspelt := tmp_path / "p.toml").write_text(path.read_text().replace("at_most", "at_mots"))
    assert "Did you mean 'at_most'" in cli("allocate", misspelt)[2]


def test_a_known_output_in_a_problem_file(tmp_path):
    def read(family):
        (tmp_path / "p.toml").write_text((FIXTURES / "constraints.toml").read_text().replace('"known"', family))
        return aeajax.instance(tmp_path / "p.toml").problem

    assert read('"Known"').family.name == "known"
    with pytest.raises(InputError, match="Did you mean 'known'"):
        read('"knwon"')
    with pytest.raises(InputError, match="a known output has no noise"):
        read('"known"\nvariance = 1')


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": "aea"}, "knows nothing of constraints"),
        ({"policies": "racing"}, "needs a tolerance"),
        ({"tolerance": 1, "bounds": {2: (0, 1)}}, "go by position"),
        ({"correlation": 0.5}, "use shared_noise"),
        ({"sampler": lambda key, design: 1.0}, "the objective, then each"),
        ({"problem": Problem(MEANS, Gaussian(1.0)), "policies": "ocba-co"}, "is for problems with constraints"),
    ],
)
def test_what_does_not_combine(options, message):
    with pytest.raises(InputError, match=message):
        compare(**{"problem": problem_of("one"), "policies": "default", "budget": 40} | options)


def test_a_derivative_in_a_limit_is_refused():
    def estimate(limit):
        problem = Problem(MEANS, Gaussian(1.0), constraints=[Constraint(G, Gaussian(1.0), at_most=limit)])
        return aeajax.adaptive_pics(problem, "default", jax.random.key(0), 40, 64)

    with pytest.raises(InputError, match="a constraint's limit"):
        jax.grad(estimate)(0.0)


def test_a_folder_of_format_4_is_extended(tmp_path):
    """Design 0 is within the slack, so a certificate for it is a wrong selection and yet true."""
    limit = Constraint([0.05, -3.0], Gaussian(1.0), at_most=0, slack=0.6)
    call = {"problem": Problem([2, 1], None, constraints=[limit]), "policies": "default", "budget": 900}
    call |= {"tolerance": 0.5, "bounds": {1: (-9, 9)}, "checkpoints": 2, "replications": 60}
    folder = shutil.copytree(FIXTURES / "results-format-4", tmp_path / "folder")
    assert aeajax.load_comparison(folder)["default"].replications == 20
    extended, fresh = compare(**call, out=folder)["default"], compare(**call)["default"]
    assert extended.mean_runs.tolist() == fresh.mean_runs.tolist()
    assert (fresh.certified[-1], fresh.errors[-1] > 5, fresh.bad_certificates[-1]) == (1, True, 0)
    assert aeajax.load_comparison(folder)["default"].bad_selections[-1] == 0
