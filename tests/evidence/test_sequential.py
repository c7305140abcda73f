"""The paired tests alone, and the books that feed them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from aeajax.evidence import sequential
from aeajax.evidence.runs import Runs
from aeajax.theory.paired import contrast, from_sums, summands
from aeajax.theory.questions.best import OneLeader
from tests.support import ALPHA


def prefixes(anchor, other):
    """The moments after each run, of sequences along the first axis."""
    return from_sums(np.cumsum(summands(anchor, anchor - other), axis=1), 0.0, 0.0)


def test_the_t_mixture_is_the_formula_and_at_most_its_likelihood_ratio():
    d, n = np.random.default_rng(0).normal(0.6, 1, 30), 30
    s, v = (d + 0.2).sum(), ((d + 0.2) ** 2).sum()
    t = stats.ttest_1samp(d, -0.2).statistic
    literal = exact = 0
    for weight, c in ((0.95, 8), (0.05, 0.02)):
        literal += weight * 2 * np.sqrt(c / (n + c)) * (((n + c) * v / ((n + c) * v - s**2)) ** (n / 2) - 1)

        def ratio(delta, c=c):
            return stats.halfnorm.pdf(delta, scale=c**-0.5) * stats.nct.pdf(t, n - 1, delta * n**0.5)

        exact += weight * integrate.quad(ratio, 0, 2.5)[0] / stats.t.pdf(t, n - 1)
    ours = np.exp(sequential.student(prefixes(d, 0 * d), 0.2)[-1])
    assert ours == pytest.approx(literal, rel=1e-10)
    assert 0.99 * exact < ours < exact


def pairs(name, rng, shape):
    """Runs in which the other design beats the anchor by 0.2 exactly."""
    if name == "student":
        return rng.normal(0, 3, shape), rng.normal(0.2, 0.1, shape)
    if name == "bernoulli":
        return rng.random(shape) < 0.3, rng.random(shape) < 0.5
    if name == "poisson":
        return rng.poisson(1.0, shape), rng.poisson(1.2, shape)
    uniform = rng.random(shape)  # antithetic, which the test for independent runs could not bear
    return stats.poisson.ppf(uniform, 1.0), stats.poisson.ppf(1 - uniform, 1.2)


@pytest.mark.parametrize("name", ["student", "bernoulli", "poisson", "dependent_poisson"])
def test_under_its_null_a_test_crosses_x_at_most_1_in_x_times(name):
    shared = prefixes(*(runs.astype(float) for runs in pairs(name, np.random.default_rng(1), (120, 2000))))
    test = getattr(sequential, name)
    highest = test(shared, 0.2).max(0)
    for x in (2, 10, 50):
        assert stats.binomtest((highest >= np.log(x)).sum(), 2000, 1 / x, alternative="greater").pvalue > ALPHA
    assert np.mean(highest >= np.log(2)) > 0.05  # and it is not idle
    last = type(shared)(*(moment[-1] for moment in shared))
    assert np.mean(test(last, 1.6 if name != "bernoulli" else 0.5) > np.log(50)) > 0.5


@pytest.mark.parametrize("name", ["bernoulli", "poisson"])
def test_one_pair_of_whole_numbers_is_a_fair_bet(name):
    values = np.arange(2.0 if name == "bernoulli" else 60.0)
    a, b = (grid.ravel() for grid in np.meshgrid(values, values))
    law = getattr(stats, name)
    evidence = np.exp(getattr(sequential, name)(from_sums(summands(a, a - b), 0.0, 0.0), 0.25))
    assert evidence @ (law.pmf(a, 0.3) * law.pmf(b, 0.55)) == pytest.approx(1 - 3 / 27)  # the bets' total weight


def test_kept_sums_match_numpy_whenever_they_are_asked_for():
    rng = np.random.default_rng(2)
    table = 1e9 + rng.normal(size=(60, 1)) + 0.01 * rng.normal(size=(60, 40))
    table[rng.random(table.shape) < 0.1] = np.nan
    lengths = rng.integers(20, 60, 40)
    often, once = Runs(40, minimize=True), Runs(40, minimize=True)
    for design in rng.permutation(np.repeat(range(40), lengths)):
        often.append(design, table[often.lengths[design], design])
        often.sums(int(rng.choice([3, design])))
    for design, length in enumerate(lengths):
        once.begin(design, table[:length, design])
    assert_array_equal(often.against(OneLeader(np.int64(3))), once.against(OneLeader(np.int64(3))))
    assert_allclose(often.moments, once.moments, rtol=1e-5)
    for j, (count, _, mean, _, _, squares, *higher) in enumerate(np.transpose(once.against(OneLeader(np.int64(3))))):
        d = (table[:, j] - table[:, 3])[: min(lengths[[3, j]])]
        d = d[~np.isnan(d)]
        assert_allclose([count, mean, squares], [len(d), d.mean(), len(d) * d.var()], rtol=1e-9, atol=1e-12)
        assert_allclose(higher, [((d - d.mean()) ** power).sum() for power in (3, 4)], rtol=1e-6, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.9])
@pytest.mark.parametrize("anchor", [0, 1])
def test_the_corrected_lead_is_as_sharp_as_theory_allows(correlation, anchor):
    """The least variance of the difference, with 100 shared runs and 300 more of one design (Anderson, 1957)."""
    rng, found = np.random.default_rng(3), []
    for _ in range(1500):
        table = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 400)
        runs = Runs(2, minimize=False)
        runs.begin(0, table[:, 0])
        runs.begin(1, table[:100, 1])
        lead, _, *variances, _ = contrast(
            runs.moments, OneLeader(np.int64(anchor)), runs.against(OneLeader(np.int64(anchor)))
        )
        found.append([lead[1 - anchor], sum(variances)[1 - anchor]])
    least = (1 - correlation**2) / 100 + (1 - correlation) ** 2 / 400
    squares, stated = np.mean(np.array(found) ** [2, 1], axis=0)
    assert squares == pytest.approx(least, rel=4 * (2 / 1500) ** 0.5)
    assert stated == pytest.approx(least, rel=0.03)
