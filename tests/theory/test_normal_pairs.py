"""The closed forms of Gaussian pairs agree with the formulas that serve every family."""

import jax
import numpy as np
import pytest

import aeajax
from aeajax._numerics.pytree import cast
from aeajax.policies.protocol import ways_of
from aeajax.theory.normal_pairs import NormalPairs
from aeajax.theory.pairs import Pairs


@jax.jit
def _both(problem, counts, q):
    closed = ways_of(problem, counts)
    assert type(closed) is NormalPairs

    def of(pairs):
        ways = pairs.rate, *pairs.parts, pairs.h, pairs.u_squared, pairs.odds, pairs.widened(0.7)
        return (*ways, pairs.per_run(counts[:1], counts)), pairs.split(q), pairs.masked

    general = Pairs(**vars(closed))
    return of(closed), of(general)


@pytest.mark.parametrize(("top", "minimize"), [(1, True), (2, False)])
def test_the_closed_forms_are_the_general_ones(x64, top, minimize):
    rng = np.random.default_rng(top)
    problem = aeajax.Problem(rng.normal(size=6), aeajax.Gaussian(np.exp(3 * rng.normal(size=6))), minimize, top=top)
    counts, q = rng.integers(2, 90, 6).astype(float), rng.random(6 * top)
    (ours, split, masked), (theirs, its_split, _) = jax.device_get(_both(cast(problem, float), counts, q))
    np.testing.assert_allclose(np.array(ours)[:, ~masked], np.array(theirs)[:, ~masked], rtol=1e-11)
    np.testing.assert_allclose(split, its_split, rtol=1e-11)
