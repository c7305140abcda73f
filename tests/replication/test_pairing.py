"""`compare` with shared noise, with certificates, and with KN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import Gaussian, InputError, Problem, compare
from tests.support import ALPHA, PROBLEMS, assert_binomial

ONE_AHEAD = np.eye(10)[0]


def test_equal_allocation_errs_as_the_correlation_says():
    problem = Problem([0.2, 0.0], Gaussian([1.0, 2.0]))
    errors = compare(problem, "equal", 40, 20_000, correlation=0.8, checkpoints=1)["equal"].errors[-1]
    assert_binomial(errors, 20_000, stats.norm.sf(0.2 / np.sqrt((3 - 1.6 * 2**0.5) / 20)))


def test_a_sampler_can_share_its_noise():
    def sampler(key, design):
        return 0.2 * design + 9 * jax.random.normal(key) + jax.random.normal(jax.random.fold_in(key, design))

    found = compare(
        Problem([0.0, 0.2], Gaussian()), "equal", 40, 5000, sampler=sampler, shared_noise=True, checkpoints=1
    )
    assert_binomial(found["equal"].errors[-1], 5000, stats.norm.sf(0.2 / np.sqrt(2 / 20)))


def literal_kn(table, tolerance, n0, alpha=0.05):
    designs = table.shape[1]
    h_squared = (n0 - 1) * ((2 * alpha / (designs - 1)) ** (-2 / (n0 - 1)) - 1)
    alive, counts = set(range(designs)), np.zeros(designs)
    for r in range(n0, len(table)):
        means, counts[list(alive)] = table[:r].mean(0), r

        def margin(i, j, r=r):
            return max(
                0, h_squared * np.var(table[:n0, i] - table[:n0, j], ddof=1) / (2 * tolerance * r) - tolerance / 2
            )

        alive = {i for i in alive if all(means[i] >= means[j] - margin(i, j) for j in alive)}
        if len(alive) == 1:
            return alive.pop(), counts
    raise AssertionError("the table is too short")


def test_kn_is_its_literal_transcription(x64):
    problem, keys = PROBLEMS["gaussian"], jax.random.split(jax.random.key(0), 6)
    runs = aeajax.replicate(problem, "equal:n0=1", keys, 2400, checkpoints=range(4, 2401, 4), correlation=0.3)
    tables = np.diff(np.asarray(runs.counts * runs.means), axis=0, prepend=0)
    ours = aeajax.replicate(problem, "kn", keys, 9999, checkpoints=[57, 101], tolerance=0.7, correlation=0.3)
    for r in range(6):
        selected, counts = literal_kn(tables[..., r], 0.7, 10)
        assert ours.selected[-1, r] == selected
        assert_array_equal(ours.counts[-1, :, r], counts)
    assert (np.asarray(ours.counts).sum(1) <= np.asarray(ours.spent)[:, None]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("means", "correlation", "published"),
    [(ONE_AHEAD, 0.0, 970), (-np.arange(10), 0.0, 428), (ONE_AHEAD, 0.5, 496), (ONE_AHEAD, 0.9, 126)],
)
def test_kn_takes_the_runs_that_other_programs_found(means, correlation, published):
    """Two programs gave 977 and 962 for the first, so their own error is about 1%."""
    problem, options = Problem(means / 10**0.5, Gaussian(1.0)), {"correlation": correlation, "checkpoints": 1}
    result = compare(problem, "kn", 10**5, 2000, tolerance=10**-0.5, **options)["kn"]
    assert result.mean_runs[-1] == pytest.approx(
        published, abs=4 * np.hypot(result.mean_runs_error[-1], published / 100)
    )


@pytest.mark.slow
def test_certificates_are_counted_stored_and_resumed(tmp_path):
    problem, options = Problem([0.0, 0.6, 1.0], Gaussian(1.0), minimize=True), {"tolerance": 0.5, "confidence": 0.6}
    compare(problem, "default", 60, 100, out=tmp_path, checkpoints=3, **options)
    result = compare(problem, "default", 60, 300, out=tmp_path, checkpoints=3, **options)["default"]
    paths = result.paths(range(300))
    runs = paths.counts.sum(1)
    assert_allclose([result.mean_runs, result.mean_runs_error], [runs.mean(1), stats.sem(runs, axis=1)], atol=1e-9)
    assert_allclose(result.bad_selections, (paths.selected > 0).mean(1))
    assert 0.2 < (runs[-1] < 60).mean() <= result.certified[-1] < 1
    assert result.bad_certificates[-1] <= result.bad_selections[-1]
    stored = aeajax.load_comparison(tmp_path)
    assert stored.records()[0]["mean_runs"] == result.mean_runs[-1]
    assert "mean runs" in repr(stored)
    with pytest.raises(InputError, match=r"tolerance is 0\.5 there"):
        compare(problem, "aea-paired", 60, 300, out=tmp_path, checkpoints=3)


@pytest.mark.heavy
@pytest.mark.parametrize("policy", ["default", "ts"])
@pytest.mark.parametrize(
    "problem", [Problem(0.51 * ONE_AHEAD[:2], Gaussian([4.0, 0.01])), Problem([0.71, 0.2], aeajax.Bernoulli())]
)
def test_bad_certificates_stay_under_alpha_with_any_policy(problem, policy):
    result = compare(problem, policy, 2000, 4000, tolerance=0.5, confidence=0.7, checkpoints=1)[policy]
    assert stats.binomtest(round(4000 * result.bad_certificates[-1]), 4000, 0.3, alternative="greater").pvalue > ALPHA
    assert result.bad_certificates[-1] > 0


@pytest.mark.heavy
def test_the_default_needs_fewer_runs_than_kn_and_gains_from_pairing():
    found = compare(
        Problem(0.4 * ONE_AHEAD, Gaussian(1.0)), ["default", "kn"], 10**5, 256, tolerance=0.4, checkpoints=1
    )
    assert found["default"].mean_runs[-1] + 4 * found["default"].mean_runs_error[-1] < found["kn"].mean_runs[-1]
    policies, problem = ["default", "aea-robust", "equal"], Problem(0.2 * ONE_AHEAD, Gaussian(1.0))
    paired = compare(problem, policies, 300, 2000, correlation=0.9, hide_variances=True, checkpoints=1)
    assert max(paired.p_values("default").values()) < ALPHA


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": 1.5}, "from 0 to 1"),
        ({"correlation": 0.5, "sampler": lambda key, design: jnp.zeros(())}, "shared_noise alone"),
        ({"correlation": 0.5, "problem": PROBLEMS["poisson"]}, "for Gaussian runs"),
        ({"tolerance": 1, "precision": 0.1}, "precision is for a fixed budget"),
        ({"policies": "kn"}, "needs a tolerance above 0"),
        ({"tolerance": 1, "problem": Problem(np.arange(2001), Gaussian(1.0)), "budget": 20_000}, "limit is 2,000"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(**{"problem": PROBLEMS["gaussian"], "policies": "default", "budget": 100} | options)


def test_the_default_as_an_object_is_the_default():
    made, options = aeajax.make_policy("default"), {"correlation": 0.9, "checkpoints": 1}
    by_object, by_name = (compare(PROBLEMS["gaussian"], policy, 40, 100, **options) for policy in (made, "default"))
    assert_array_equal(by_object[made.name].shares, by_name["default"].shares)
    assert by_object.records()[0]["rule"] == "aea-paired"
    study = aeajax.Study(range(3), 40, policy=aeajax.make_policy("default", n0=3), common_random_numbers=True)
    assert study._journal.first.policy == "aea-paired:n0=3"
    with pytest.raises(InputError, match="takes no temperature"):
        compare(PROBLEMS["gaussian"], aeajax.make_policy("default", temperature=lambda t, budget: 1), 40, **options)
