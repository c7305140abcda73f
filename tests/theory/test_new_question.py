"""A question from outside the package gets the theory, the default and certificates: every design above a threshold."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import Gaussian, InputError, Problem
from aeajax.theory.claims import Passes, Rows, Table
from aeajax.theory.questions import Question, asking
from aeajax.theory.ways import Listed, Sides
from tests.evidence.test_certifier import margin, plain_noise
from tests.selection.simulators import holding, normal
from tests.support import ALPHA, assert_binomial

pytestmark = pytest.mark.usefixtures("x64")


class Above(Question):
    """The answer is 1 for each design above the threshold. It loses the largest distance of a misplaced one."""

    threshold: float
    _data = ("threshold",)

    def answer(self, scores, priorities):
        return (scores > self.threshold).astype(np.int32)

    def ways(self, problem, p, divergence="cramer"):
        """One for each design, alone: its mean crosses the threshold."""
        d = problem.family.divergence if divergence == "cramer" else problem.family.posterior_divergence
        rate = p * d(problem.means, jnp.full_like(p, self.threshold), self.threshold - problem.means)
        designs, never = jax.lax.broadcasted_iota(jnp.int32, p.shape, 0), jnp.zeros(p.shape, bool)
        return Listed(Sides(designs, designs, len(p)), never, never, None, (0 * rate, rate))

    def losses(self, problem):
        return np.r_[0, abs(problem.means - self.threshold)]

    def outcomes(self, problem, answers):
        misplaced = answers != (problem.means > self.threshold)[:, None]
        return np.argmax(np.pad(misplaced, ((0, 0), (1, 0), (0, 0))) * self.losses(problem)[:, None], axis=1)


class ProvedAbove(Above):
    def claims(self, answer, like):
        """Each design is on the side that the answer says. Only one of its two claims can be false."""
        sides = (
            (Passes(0, self.threshold, is_above, is_tolerant=True), answer != is_above) for is_above in (True, False)
        )
        return Table(tuple(Rows((claim,), void) for claim, void in sides), rivals=len(like))


MEANS, VARIANCES, THRESHOLD = np.array([0.0, 0.8, 1.3, 3.0]), np.array([1.0, 0.5, 2.0, 1.0]), 1.0
PROBLEM = asking(Problem(MEANS, Gaussian(VARIANCES)), Above(THRESHOLD))
D = (MEANS - THRESHOLD) ** 2 / (2 * VARIANCES)
SHARES = np.array([0.1, 0.4, 0.3, 0.2])


def test_its_rates_and_its_target():
    assert_allclose(aeajax.rates(PROBLEM, SHARES), SHARES * D)
    poisson = asking(Problem([0.5, 2.0], aeajax.Poisson()), Above(1.0))
    assert_allclose(aeajax.rates(poisson, [1, 1]), [np.log(2) - 0.5, 1 - np.log(2)])
    slope = jax.grad(aeajax.soft_min, 1)(PROBLEM, SHARES, 30.0)
    assert_allclose(aeajax.target_allocation(PROBLEM, SHARES, 30.0), SHARES * slope / (SHARES @ slope))


def test_optax_finds_the_closed_form():
    """All slopes d exp(-t p d) are equal at the maximum, so p = (log d + c) / (t d)."""
    t = 2000.0
    c = (t - np.sum(np.log(D) / D)) / np.sum(1 / D)
    top = aeajax.maximize_soft_min(PROBLEM, t)
    assert top.converged
    assert_allclose(top.allocation, (np.log(D) + c) / (t * D), rtol=1e-6)


def exact_pics(counts):
    return -np.expm1(stats.norm.logcdf(np.sqrt(2 * counts * D)).sum())


def test_the_default_answers_it_in_compare():
    found = aeajax.compare(PROBLEM, ["default", "equal"], 200, 4000, checkpoints=1)
    assert_binomial(found["equal"].errors[-1], 4000, exact_pics(np.full(4, 50)))
    assert found.p_values("default")["equal"] < ALPHA
    assert found["default"].shares[-1, 1:3].sum() > 0.85  # the two designs beside the threshold
    paths = found["default"].paths(range(50))
    assert_array_equal(paths.selected, paths.means > THRESHOLD)


def test_with_claims_it_is_certified_in_select():
    result = aeajax.select(normal, MEANS, 5000, top=ProvedAbove(THRESHOLD), tolerance=0.1)
    assert (result.chosen, result.certified, result.stopped_early) == ([3.0, 1.3], True, True)
    assert result.counts[[0, 3]].max() < result.counts[[1, 2]].min()
    assert_allclose(result.probability_best, MEANS > THRESHOLD, atol=0.05)
    assert repr(result).startswith("Chosen designs: 3.0; 1.3 (")


def test_its_certificate_begins_at_the_literal_tolerance():
    runs = plain_noise(4) + np.c_[MEANS]
    least = max(margin(np.sign(own.mean() - THRESHOLD) * (own - THRESHOLD), claims=4) for own in runs)
    results = [holding(runs, top=ProvedAbove(THRESHOLD), tolerance=least * f).result() for f in (0.999, 1.001)]
    assert ([result.certified for result in results], results[0].gap) == ([False, True], pytest.approx(least))


@pytest.mark.slow
def test_compare_measures_its_certificates():
    found = aeajax.compare(asking(PROBLEM, ProvedAbove(THRESHOLD)), "default", 9000, 256, checkpoints=1, tolerance=0.19)
    assert (found["default"].certified[-1], found.records()[0]["rule"]) == (1, "racing")
    assert found["default"].bad_certificates[-1] <= 0.05


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aeajax.compare(PROBLEM, "ocba", 100), "for the single best"),
        (lambda: aeajax.compare(PROBLEM, "default", 100, tolerance=1), "no certificate"),
        (lambda: aeajax.optimal_allocation(PROBLEM), "use maximize_soft_min"),
        (lambda: aeajax.cramer_points(PROBLEM, SHARES), "for pairs of designs"),
        (lambda: aeajax.static_pics(PROBLEM, [5] * 4), "for the single best"),
    ],
)
def test_what_it_does_not_supply_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
