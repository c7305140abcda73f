"""The intervals of the opportunity cost and of good selection, and the check of a sampler's means."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import aeajax

MEANS = np.array([0.0, -0.2, -0.6, -1.0])
PROBLEM = aeajax.Problem(MEANS, aeajax.Gaussian(1.0))


def chances(means, runs):
    """Of selecting each design, with this many runs of each."""
    z, shifts = np.linspace(-12, 12, 2001), (means[:, None] - means[None]) * runs**0.5
    below = stats.norm.cdf(z[None, None] + shifts[..., None]) ** (1 - np.eye(len(means)))[..., None]
    return integrate.trapezoid(stats.norm.pdf(z) * below.prod(1), z)


@pytest.mark.parametrize(
    ("scale", "options", "seeds"),
    [(1, {"replications": 128}, 200), pytest.param(6, {"precision": 0.2}, 40, marks=pytest.mark.heavy)],
)
def test_intervals_cover_the_exact_figures(scale, options, seeds):
    problem, exact = aeajax.Problem(scale * MEANS, aeajax.Gaussian(1.0)), chances(scale * MEANS, 20)
    found = [
        aeajax.compare(problem, "equal", 80, seed=s, checkpoints=1, delta=0.3, **options)["equal"] for s in range(seeds)
    ]
    assert found[0].estimator == ("counting" if scale == 1 else "importance sampling")
    for name, truth in (("opportunity_cost", -exact @ (scale * MEANS)), ("pgs", exact[scale * MEANS > -0.3].sum())):
        low, high = (np.array([getattr(own, f"{name}_{end}")[0] for own in found]) for end in ("low", "high"))
        assert ((low <= truth) & (truth <= high)).sum() >= stats.binom.ppf(0.001, seeds, 0.95)
    costs = np.array([[own.opportunity_cost_low, own.opportunity_cost, own.opportunity_cost_high] for own in found])
    assert np.mean(costs[:, 1] - costs[:, 0]) < 1.4 * 1.96 * costs[:, 1].std()


def test_the_cost_s_interval_allows_for_a_large_loss_that_is_unseen():
    problem = aeajax.Problem([0, -0.001, -10, -10], aeajax.Gaussian([1e-5, 1e-5, 65, 1e-5]))
    found = aeajax.compare(problem, "equal", 40, 1024, checkpoints=1)["equal"]
    truth = 0.001 * stats.norm.cdf(-(0.5**0.5)) + 10 * stats.norm.cdf(-10 / 6.5**0.5)
    assert 2 * found.opportunity_cost[0] < truth < found.opportunity_cost_high[0]


def test_with_no_error_the_cost_is_bounded_by_the_worst_loss():
    found = aeajax.compare(aeajax.Problem(100 * MEANS, aeajax.Gaussian(1.0)), "equal", 80, 128, checkpoints=1)["equal"]
    assert found.opportunity_cost_high[0] == pytest.approx(100 * stats.gamma.ppf(0.975, 1) / 128)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_sampler_with_other_means_is_warned_of(offset):
    def backwards(key, design):
        return jnp.asarray(offset + MEANS[::-1])[design] + jax.random.normal(key)

    with pytest.warns(RuntimeWarning, match=r"design [03] from the sampler average .* than its mean in the problem"):
        found = aeajax.compare(aeajax.Problem(offset + MEANS, PROBLEM.family), "equal", 80, 100, sampler=backwards)
    assert "these results are wrong" in repr(found)


@pytest.mark.parametrize(
    "noise",
    [
        lambda key: jnp.exp(2 * jax.random.normal(key)) - np.exp(2),
        lambda key: 500 * jax.random.bernoulli(key, 0.002) - 1,
        lambda key: 1e-5,
    ],
    ids=["skewed", "rare", "rounded"],
)
def test_a_sampler_with_the_right_means_is_not(noise):
    def sampler(key, design):
        return jnp.asarray(MEANS)[design] + noise(key)

    assert "sampler" not in repr(aeajax.compare(PROBLEM, "equal", 20, 10, sampler=sampler, checkpoints=1))


def rare(chances):
    return lambda key, design: 1.0 * jax.random.bernoulli(key, jnp.asarray(chances)[design])


def test_rare_successes_are_judged_by_their_family_s_variance():
    def compared(means, chances):
        return aeajax.compare(aeajax.Problem(means, aeajax.Bernoulli()), "equal", 20, 10, sampler=rare(chances))

    assert "sampler" not in repr(compared([1e-5, 2e-5, 1e-6], [1e-5, 2e-5, 1e-6]))
    with pytest.warns(RuntimeWarning, match="design [01] from the sampler"):
        compared([0.01, 0.02, 0.005], [0.02, 0.01, 0.005])


@pytest.mark.slow
def test_a_sampler_that_is_wrong_in_some_of_a_prior_s_problems_is_warned_of():
    def prior(key):
        return aeajax.Problem(1 + jax.random.normal(key, (3,)), aeajax.Gaussian(1.0))

    def folded(key, design, problem):
        return abs(problem.means[design]) + jax.random.normal(key)

    with pytest.warns(RuntimeWarning, match="from the sampler") as caught:
        found = aeajax.compare(prior, "equal", 20, 16, sampler=folded, checkpoints=1)["equal"]
    design, number, mean = re.search(
        r"design (\d) .* of replication (\d+), (-[\d.]+)\.", str(caught[0].message)
    ).groups()
    assert found.problem(int(number)).means[int(design)] == pytest.approx(float(mean))


def test_a_prior_whose_few_large_losses_dominate_is_warned_of():
    def prior(key):
        means, scale = jax.random.normal(key, (3,)), jnp.exp(3 * jax.random.normal(jax.random.fold_in(key, 1)))
        return aeajax.Problem(scale * means, aeajax.Gaussian(10 * scale**2))

    with pytest.warns(RuntimeWarning, match="a few large losses dominate"):
        aeajax.compare(prior, "equal", 20, 1000, checkpoints=1)
