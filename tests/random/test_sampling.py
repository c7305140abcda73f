import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from aeajax._random import variates
from aeajax._random.streams import Stream
from aeajax.families import laws
from aeajax.replication.engine.jobs import root_of
from tests.support import ALPHA, assert_frequencies

DRAWS = 200_000


def consecutive(seed=0, policy="aea"):
    return Stream.numbered(jnp.asarray(root_of(f"{seed}/{policy}".encode())), jnp.arange(DRAWS))


@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize(("method", "law"), [("uniform", "uniform"), ("normal", "norm"), ("exponential", "expon")])
def test_variates_follow_their_law_and_designs_are_uncorrelated(method, law, wide):
    with jax.enable_x64(wide):
        draws = np.asarray(jax.jit(getattr(Stream, method))(consecutive(), jnp.zeros((3, DRAWS))))
    assert stats.kstest(draws.ravel(), law).pvalue > ALPHA
    for a, b in [(draws[0], draws[1]), (draws[1], draws[2]), (draws[0, 1:], draws[0, :-1])]:
        assert stats.spearmanr(a, b).pvalue > ALPHA


def test_seeds_and_policies_share_no_stream(x64):
    words = np.concatenate([consecutive(seed, policy).words[0] for seed in (0, 1) for policy in ("aea", "ts")])
    assert len(np.unique(words)) == 4 * DRAWS


def test_a_stream_survives_the_trip_through_a_key(x64):
    np.testing.assert_array_equal(Stream.of(consecutive().key()).words, consecutive().words)


@pytest.mark.slow
def test_gamma_and_beta(x64):
    shapes = np.array([1.0, 1.7, 6.0, 300.0, 1e7])
    block = jnp.broadcast_to(shapes[:, None], (5, DRAWS))
    for shape, row in zip(shapes, jax.jit(variates.gamma)(consecutive(), block), strict=True):
        assert stats.kstest(row, stats.gamma(shape).cdf).pvalue > ALPHA
    for shape, row in zip(shapes, jax.jit(laws.Beta(block / (block + 2), block + 2).draw)(consecutive()), strict=True):
        assert stats.kstest(row, stats.beta(shape, 2).cdf).pvalue > ALPHA


@pytest.mark.parametrize("mean", [0.05, 3.0, 9.99, 10.0, 47.5, 1e9])
def test_poisson(x64, mean):
    draws = np.asarray(jax.jit(variates.poisson)(consecutive(), jnp.full(DRAWS, mean)))
    edges = np.unique(stats.poisson.ppf([1e-4, *np.linspace(0.01, 0.99, 40), 1 - 1e-4], mean))
    assert_frequencies(np.searchsorted(edges, draws), np.diff([0, *stats.poisson.cdf(edges, mean), 1]))
