"""The surface against dense linear algebra in NumPy, SciPy's likelihood, and differences of the expected loss."""

import jax
import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

import aeajax
from aeajax._numerics.moments import Moments
from aeajax._random.streams import Stream
from aeajax.policies.ckg import log_rise
from aeajax.surface import belief, fit, kernel
from aeajax.surface.contenders import Contenders
from aeajax.surface.doubts import doubts, final_scores, slopes
from aeajax.surface.readings import Seen
from aeajax.surface.whole import View, fitted_surface
from aeajax.theory.questions import Feasible, ranking
from aeajax.theory.questions.base import Estimate

pytestmark = pytest.mark.usefixtures("x64")
K = 80


def view_with(common=False, pending=False, designs=K):
    """Two numbers and a category. Half of the designs have no run."""
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.random((designs, 2)), rng.integers(3, size=designs)])
    counts = rng.integers(1, 6, designs) * (rng.random(designs) < 0.5) * 1.0
    means = 3 * np.sin(4 * places[:, 0]) + places[:, 2] + rng.normal(size=designs) / np.sqrt(counts.clip(1))
    moments = Moments(counts, means, rng.chisquare((counts - 1).clip(1)) * (counts > 1))
    seen = jax.tree.map(np.asarray, Seen.of([Estimate(aeajax.Gaussian(), moments)]))
    sites = kernel.Sites(places, np.ones(designs, bool), np.ones(designs) if common else None)
    return View(ranking(1), seen, counts + (rng.random(designs) < 0.2) * pending, sites)


def prior_and_seed(view, shape, read):
    """The prior covariance of the means, and that of the noise in all designs' runs with one seed."""
    x = view.sites.places
    steps = np.dstack([x[:, None, 0] - x[:, 0], x[:, None, 1] - x[:, 1], x[:, None, 2] != x[:, 2]])
    squared, joint = (steps / np.exp(shape.lengths)[None, None]) ** 2, stats.logistic.cdf(shape.joint)
    alike = joint * np.exp(-squared.sum(-1)) + (1 - joint) * np.exp(-squared).mean(-1)
    own = np.exp(2 * shape.own) + (np.exp(shape.loose) * read.far) ** 2 + 0.01 * read.nearby
    prior = 4 + np.exp(2 * shape.pattern) * (1 + alike) + np.diag(own)
    shared, level = (stats.logistic.cdf(logit) for logit in (shape.shared, shape.level))
    of_a_seed = shared * (level + (1 - level) * alike) * (view.sites.sharing is not None)
    np.fill_diagonal(of_a_seed, 1)
    return prior, of_a_seed * np.sqrt(np.outer(read.variances, read.variances))


def dense(view, shape, read, counts):
    """The prior and the noise of all sample means, from each run's own covariance with every other."""
    prior, of_a_seed = prior_and_seed(view, shape, read)
    weights = [(counts > seed) / counts.clip(1) for seed in range(int(counts.max()))]
    return prior, sum(np.outer(w, w) * of_a_seed for w in weights)


def dense_posterior(view, shape, read):
    def gain(counts):
        (prior, noise), run = dense(view, shape, read, counts), counts > 0
        return prior, run, np.linalg.solve((prior + noise)[np.ix_(run, run)], prior[run]).T

    (_, done, by_finished), (prior, run, by_all) = gain(view.finished), gain(view.counts)
    return by_finished @ read.values[done], prior - by_all @ prior[run]


def first_output(surface):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[0], (surface.shape, surface.prepared.read))


@pytest.mark.parametrize(("common", "pending"), [(False, False), (False, True), (True, True)])
@pytest.mark.slow
def test_the_posterior_is_that_of_a_dense_gaussian_process(common, pending):
    surface = fitted_surface(view := view_with(common, pending))
    means, covariance = dense_posterior(view, *first_output(surface))
    np.testing.assert_allclose(surface.posterior.means[0], means, atol=1e-8)
    np.testing.assert_allclose(jax.jit(lambda s: s.columns(0, np.arange(K)))(surface), covariance, atol=1e-8)

    @jax.jit
    def among_contenders(view, surface):
        contenders = Contenders.of(view, surface, 5, Stream.of(jax.random.key(0)))
        return contenders.designs, *contenders.belief(view)

    designs, marginals, covariances, _ = jax.tree.map(np.asarray, among_contenders(view, surface))
    assert len(set(designs)) == (K if common else 64)
    np.testing.assert_allclose(marginals.scores[0], np.asarray(surface.marginals.scores)[0, designs], atol=1e-7)
    np.testing.assert_allclose(covariances[0], covariance[np.ix_(designs, designs)], atol=1e-7)


def test_the_outlook_of_a_run_allows_for_the_designs_that_have_had_its_seed():
    """Means, sample means and next runs are all linear in the means and the noise of each seed."""
    surface, counts = fitted_surface(view := view_with(True, True)), view.counts
    (prior, of_a_seed), seeds = prior_and_seed(view, *first_output(surface)), range(int(counts.max()) + 1)
    whole, truths = linalg.block_diag(prior, *[of_a_seed] * len(seeds)), np.eye(K, K * (1 + len(seeds)))
    seen = np.hstack([np.eye(K), *(np.diag((counts > seed) / counts.clip(1)) for seed in seeds)])[counts > 0]
    coming = np.hstack([np.eye(K), *(np.diag(1.0 * (counts == seed)) for seed in seeds)])
    left = whole - whole @ seen.T @ np.linalg.solve(seen @ whole @ seen.T, seen @ whole)

    @jax.jit
    def ours(view, surface):
        contenders = Contenders.of(view, surface, 5, Stream.of(jax.random.key(0)))
        return contenders.designs, contenders.belief(view)[2]

    designs, (reach, surprise) = jax.device_get(ours(view, surface))
    np.testing.assert_allclose(reach[0], truths[designs] @ left @ coming[designs].T, atol=1e-7)
    np.testing.assert_allclose(surprise[0], np.diag(coming @ left @ coming.T)[designs], atol=1e-7)


def test_a_design_beyond_the_support_keeps_its_own_runs():
    view = view_with(designs=1000)
    surface = fitted_surface(view)
    beyond = np.setdiff1d(np.flatnonzero(view.finished), surface.prepared.support)
    _, read = first_output(surface)
    assert len(beyond) > 50
    assert (np.asarray(surface.posterior.kept)[0, beyond] < 1).all()
    assert (np.asarray(surface.posterior.variances)[0, beyond] < (read.variances / read.finished.clip(1))[beyond]).all()
    means, _ = dense_posterior(view, *first_output(surface))
    assert np.std(surface.posterior.means[0] - means) < 0.1 * np.std(means)


def test_the_fit_is_near_the_mode_that_scipy_finds():
    view = view_with()
    (shape, read), run = first_output(fitted_surface(view)), view.finished > 0
    flat = [jax.flatten_util.ravel_pytree(each) for each in fit._prior(3, jax.numpy.zeros(1))]
    (centre, unravel), (spreads, _) = flat

    def surprise(numbers):
        covariance = sum(dense(view, jax.tree.map(np.asarray, unravel(numbers)), read, view.finished))[np.ix_(run, run)]
        prior = stats.norm.logpdf(numbers, centre, spreads).sum()
        return -prior - stats.multivariate_normal.logpdf(read.values[run], cov=covariance)

    ours = jax.flatten_util.ravel_pytree(shape._replace(pattern=shape.pattern - fit._WIDENING))[0]
    least = optimize.minimize(surprise, centre, method="L-BFGS-B").fun
    assert surprise(np.asarray(ours)) < least + 0.3 < surprise(np.asarray(centre)) - 3


def some_belief(outputs, designs=6):
    rng = np.random.default_rng(3)
    roots = rng.normal(size=(outputs, designs, designs)) / 3
    covariances = roots @ roots.swapaxes(1, 2)
    variances, noise = np.diagonal(covariances, axis1=1, axis2=2), rng.uniform(0.5, 2, (outputs, designs))
    return belief.Marginals(rng.normal(size=(outputs, designs)), variances, noise, np.ones(outputs)), covariances


def limited(level):
    return Feasible((aeajax.Constraint([0.0, 0.0], None, at_most=level),)).bare


def union_loss(means, covariances, leaders):
    """The sum over the ways to err of what each is expected to lose."""
    total = 0
    for b in leaders:
        for j in set(range(means.shape[1])) - set(leaders):
            s = np.sqrt(covariances[0, b, b] + covariances[0, j, j] - 2 * covariances[0, b, j])
            z = (means[0, j] - means[0, b]) / s
            total += s * (stats.norm.pdf(z) + z * stats.norm.cdf(z))
    return total


@pytest.mark.parametrize("top", [1, 2])
def test_a_slope_is_the_fall_in_the_expected_loss(top):
    """To first order in the variance that a run removes."""
    marginals, covariances = some_belief(1)
    leaders, falls = np.argsort(-marginals.scores[0])[:top], []
    for design, column in enumerate(covariances[0]):
        change = 1e-5 * np.outer(column, column) / (marginals.noise[0, design] + column[design])
        falls.append(np.subtract(*(union_loss(marginals.scores, covariances + s * change, leaders) for s in (1, -1))))

    @jax.jit
    def ours(marginals, covariances):
        _, found = doubts(ranking(top), marginals, np.ones(6, bool), lambda output, those: covariances[output, those])
        return slopes(found, belief.Outlook(covariances, marginals.noise + marginals.variances), jax.numpy.zeros(6))

    found = np.asarray(ours(marginals, covariances))
    np.testing.assert_allclose(found / found.sum(), falls / np.sum(falls), rtol=1e-5)


def test_a_limit_s_claims_are_weighted_by_what_hangs_on_them():
    (marginals, covariances), level = some_belief(2), -1.5
    means, errors = marginals.scores, np.sqrt(marginals.variances[1])
    b = np.where(means[1] <= level, means[0], -np.inf).argmax()

    @jax.jit
    def weights(marginals, covariances):
        _, found = doubts(limited(level), marginals, np.ones(6, bool), lambda output, those: covariances[output, those])
        return [doubt.log_weights for doubt in found]

    beats, fails, meets = np.exp(weights(marginals, covariances))
    s = np.sqrt(marginals.variances[0, b] + marginals.variances[0] - 2 * covariances[0, b] + (np.arange(6) == b))
    z, room, others = (means[0] - means[0, b]) / s, (level - means[1]) / errors, np.arange(6) != b
    assert (z > 0).any()
    np.testing.assert_allclose(beats, others * s * stats.norm.pdf(z) * stats.norm.cdf(room), rtol=1e-6)
    excess = s * (stats.norm.pdf(z) + z * stats.norm.cdf(z))
    np.testing.assert_allclose(fails, others * excess * stats.norm.pdf(room), rtol=1e-6)
    np.testing.assert_allclose(meets, ~others * stats.norm.pdf(room), rtol=1e-6)


def test_the_claims_of_many_limits_are_weighted_as_if_apart(monkeypatch):
    marginals, covariances = some_belief(5)
    question = Feasible(tuple(limited(level).constraints[0] for level in (0.8, 1.0, 1.2, 1.4)))

    def worth(marginals, covariances):
        _, found = doubts(question, marginals, np.ones(6, bool), lambda output, those: covariances[output, those])
        return len(found), slopes(found, belief.Outlook(covariances, marginals.noise), jax.numpy.zeros(6))

    kinds, together = jax.jit(worth)(marginals, covariances)
    monkeypatch.setattr("aeajax._numerics.stacks._FEWEST", 9)
    more, apart = jax.jit(lambda *given: worth(*given))(marginals, covariances)
    assert (kinds, more) == (3, 9)
    np.testing.assert_allclose(together, apart, rtol=1e-10)


def test_the_knowledge_gradient_matches_quadrature():
    rng, rise = np.random.default_rng(5), jax.jit(log_rise)
    for _ in range(6):
        heights, tilts, is_open = rng.normal(size=9), rng.normal(size=9), np.arange(9) < 8
        heights[1], tilts[1:3] = heights[0], tilts[0]  # a twin, and a parallel line
        z = np.linspace(-10, 10, 400_001)
        best = (heights[:8, None] + tilts[:8, None] * z).max(0) - heights[:8].max()
        expected = integrate.trapezoid(best * stats.norm.pdf(z), z)
        assert np.exp(rise(heights, tilts, is_open)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("level", "chosen"), [(1.5, 1), (2.5, 0), (0.5, 1), (0.1, 1), (-0.5, 2)])
def test_a_limit_is_met_with_a_deviation_to_spare_where_it_can_be(level, chosen):
    marginals = belief.Marginals(np.array([[2.0, 1], [1, 0]]), np.ones((2, 2)), np.ones((2, 2)), np.ones(2))
    scores, waits = jax.jit(final_scores, static_argnums=3)(limited(level), marginals, np.full(2, 5.0), 5)
    assert np.append(waits <= level, True).argmax() == chosen
    assert scores[0] > scores[1]


@pytest.mark.parametrize(
    ("finished", "chosen"), [([1, 5, 5, 5, 5, 0], 1), ([2, 5, 5, 5, 5, 0], 0), ([1, 1, 1, 1, 9, 0], 0)]
)
def test_one_lucky_run_is_not_selected_over_a_near_rival_that_has_more(finished, chosen):
    marginals = belief.Marginals(np.array([[9.0, 3, 2, 1, 0, 20]]), np.ones((1, 6)), np.ones((1, 6)), np.ones(1))
    assert (
        jax.jit(final_scores, static_argnums=3)(ranking(1), marginals, np.array(finished, float), 5)[0].argmax()
        == chosen
    )
