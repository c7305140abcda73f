"""Kept design terms equal their formulas, and the engine finds those of each rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import aeajax
from aeajax._numerics import axis
from aeajax._numerics.pytree import cast
from aeajax._numerics.terms import Terms, design_term
from aeajax._random.streams import Stream
from aeajax.replication.engine.experiment import plan
from aeajax.replication.engine.stepper import Stepper
from tests.support import PROBLEMS, gamma_family

_scaled, _squared = design_term(lambda scale, values: scale * values), design_term(lambda values: values * values)


def test_a_loop_keeps_terms_of_its_own_arrays_and_no_others(x64):
    scale, values = jnp.array([[2.0], [3.0], [5.0]]), jnp.arange(6.0).reshape(3, 2)

    def step(values):
        return _squared(_scaled(scale, values)), _squared(values + 1), _squared(scale)

    terms = Terms(scale)
    kept = terms.learn(lambda: step(values), values)
    assert len(kept) == 2  # a term of a term, but none of other arrays, nor of fixed ones alone
    design, own = jnp.array([2, 3]), jnp.array([7.0, 9.0])  # the second replication runs no design
    values, kept = axis.put(values, design, own), terms.after(kept, design, own)
    with terms.lent(values, kept):
        nested, shifted, _ = step(values)
    assert nested is kept[1]
    np.testing.assert_array_equal(nested, [[0, 4], [36, 81], [35**2, 25**2]])
    np.testing.assert_array_equal(shifted, [[1, 4], [9, 16], [64, 36]])
    assert step(values)[0] is not kept[1]


@pytest.mark.parametrize(
    ("policy", "family", "count"),
    [
        ("aea-margin", "gaussian", 1),
        ("aea-robust", "exponential", 1),
        ("eb-tci", "bernoulli", 2),
        ("ts", "gaussian", 2),
        ("kg", "poisson", 2),
        ("kg", "custom", 2),
    ],
)
def test_the_engine_finds_a_rules_terms(x64, policy, family, count):
    """A copy on the way to a formula would lose its term, and nothing but speed would show that."""
    _, experiment = plan(PROBLEMS.get(family) or aeajax.Problem([1.0, 2.0], gamma_family(2.0)), policy, 100, 1)
    experiment = experiment._replace(problem=cast(experiment.problem, float))
    first = jax.eval_shape(lambda own, key: Stepper(own, Stream.of(key)).begin(), experiment, jax.random.key(0))
    assert len(first.terms) == count
