"""The randomised policies choose with the probabilities that their definitions give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import aeajax
from aeajax._random.streams import Stream
from aeajax.families import laws
from aeajax.policies.challenger import draw_challenger
from tests.policies import literal
from tests.support import ALPHA, PROBLEMS, assert_frequencies, with_slow

DRAWS = 100_000
COUNTS = np.array([12.0, 40.0, 6.0, 25.0])
MEANS = {
    "bernoulli": [3 / 12, 18 / 40, 0.0, 10 / 25],
    "poisson": [4.5, 5.5, 4.0, 5.0],
    "exponential": [0.7, 1.0, 0.5, 0.8],
}


def posteriors(family, counts, means):
    """SciPy's posteriors, and the function that turns a draw into a mean."""
    totals = counts * means
    if family == "gaussian":
        return stats.norm(means, np.sqrt(PROBLEMS[family].family.variance / counts))
    if family == "unknown":
        return stats.t(counts - 1, means, np.sqrt(PROBLEMS["gaussian"].family.variance / counts))
    if family == "exponential":
        return stats.invgamma(1 + counts, scale=1 + totals)
    if family == "poisson":
        return stats.gamma(1 + totals, scale=1 / (1 + counts))
    return stats.beta(1 + totals, 1 + counts - totals)


def chance_best(law, sign=1):
    """P(design i has the best mean), by quadrature, to relative accuracy."""
    x = np.linspace(law.ppf(1e-15).min(), law.isf(1e-15).max(), 400_001)[:, None]
    below = np.maximum(law.logcdf(x) if sign > 0 else law.logsf(x), -1e4)
    return integrate.simpson(np.exp(law.logpdf(x) + below.sum(1, keepdims=True) - below), x=x[:, 0], axis=0)


def choices(name, family, minimize=False):
    problem = PROBLEMS["gaussian" if family == "unknown" else family]
    means = np.array(MEANS.get(family, problem.means))
    squares = PROBLEMS["gaussian"].family.variance * (COUNTS - 1)
    block = [jnp.broadcast_to(a[:, None], (4, DRAWS)) for a in (COUNTS, means, squares)]
    assumed = aeajax.Gaussian() if family == "unknown" else jax.tree.map(lambda leaf: leaf[:, None], problem.family)
    statistics = aeajax.Statistics(*block, COUNTS.sum(), 200.0, assumed, minimize)
    keys = jax.random.split(jax.random.key(2), DRAWS)
    return jax.jit(aeajax.make_policy(name).step)((), statistics, keys)[0], posteriors(family, COUNTS, means)


@pytest.mark.parametrize("family", [*PROBLEMS, "unknown"])
@pytest.mark.slow
def test_ts_follows_the_posterior(x64, family):
    chosen, law = choices("ts", family)
    assert_frequencies(chosen, chance_best(law))


@pytest.mark.parametrize(
    ("family", "sign"),
    [
        ("gaussian", 1),
        ("exponential", -1),
        *((family, 1) for family in list(PROBLEMS)[1:]),
    ],
)
@pytest.mark.slow
def test_ttts_follows_russos_formula(x64, family, sign):
    chosen, law = choices("ttts:beta=0.3", family, minimize=sign < 0)
    best = chance_best(law, sign)
    odds = best / (1 - best)
    assert_frequencies(chosen, best * (0.3 + 0.7 * (odds.sum() - odds)))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "exponential", "bernoulli"])
def test_ts_kkt_ids_matches_its_transcription(x64, family):
    chosen, law = choices("ts-kkt-ids", family)
    model = literal.Model(family, PROBLEMS["gaussian"].family.variance, False)
    rng, expected = np.random.default_rng(0), []
    for means in law.rvs((2500, 4), random_state=rng):
        b = means.argmax()
        terms = {j: COUNTS[[b, j]] * model.pair(COUNTS, means, b, j)[:2] for j in range(4) if j != b}
        j = min(terms, key=lambda j: terms[j].sum())
        expected.append(b if rng.random() < terms[j][0] / terms[j].sum() else j)
    table = np.array([np.bincount(outcomes, minlength=4) for outcomes in (chosen, expected)])
    assert stats.chi2_contingency(table[:, table.sum(0) > 0]).pvalue > ALPHA


@pytest.mark.parametrize("kind", with_slow([laws.Normal, laws.Gamma, laws.Beta], laws.Gamma, laws.Beta))
def test_challenger_is_exact_however_sure_the_leader(x64, kind):
    """At the last scale the leader loses less than once in a million draws."""
    centre, weight = np.array([0.40, 0.5, 0.32, 0.43]), np.array([1.0, 2.0, 0.3, 4.0])
    stream = Stream.of(jax.random.split(jax.random.key(3), DRAWS))
    draw = jax.jit(lambda law: draw_challenger(stream, law, 1, jnp.ones(DRAWS, jnp.int32), jnp.ones(DRAWS, bool)))
    for scale in (20, 200, 1500):
        n = weight * scale * {laws.Normal: 4, laws.Gamma: 2, laws.Beta: 1}[kind]
        exact = {
            laws.Normal: stats.norm(centre, n**-0.5),
            laws.Gamma: stats.gamma(centre * n, scale=1 / n),
            laws.Beta: stats.beta(centre * n, (1 - centre) * n),
        }[kind]
        best = chance_best(exact) * [1, 0, 1, 1]
        assert_frequencies(draw(kind(*(jnp.broadcast_to(a[:, None], (4, DRAWS)) for a in (centre, n)))), best)
    assert special.logit(best.sum()) < np.log(1e-6)


def test_a_challenger_is_found_even_a_billion_deviations_behind(x64):
    law, stream = laws.Normal(jnp.array([0.0, 1e6, 3.0]), jnp.full(3, 1e6)), Stream.of(jax.random.key(0))
    assert jax.jit(draw_challenger, static_argnums=2)(stream, law, 1, jnp.int32(1), jnp.array(True)) == 2
