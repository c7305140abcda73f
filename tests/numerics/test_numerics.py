import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from aeajax._numerics import axis, special
from aeajax._numerics.platforms import options_for, traced_for
from aeajax._numerics.roots import find_root

SPAN = np.concatenate([np.geomspace(1e-9, 0.9, 40), np.geomspace(1, 80, 20)])
FUNCTIONS = {
    "log": (special.log, mpmath.log, np.concatenate([np.geomspace(1e-30, 1e30, 200), 1 + SPAN[20:]])),
    "log_excess": (lambda u: special.log_excess(u, 1 + u), lambda u: u - mpmath.log1p(u), [*SPAN, *-SPAN[:40]]),
    "exp": (special.exp, mpmath.exp, -SPAN),
    "exp's slope": (jax.vmap(jax.grad(special.exp)), mpmath.exp, -SPAN),
    "exp_excess": (special.exp_excess, lambda y: mpmath.expm1(y) - y, [*SPAN, *-SPAN]),
    "expm1": (special.expm1, mpmath.expm1, [*SPAN, *-SPAN]),
    "gamma_peak": (
        lambda a: jnp.exp(special.gamma_peak(a)),
        lambda a: mpmath.exp(a * mpmath.log(a) - a - mpmath.loggamma(a)),
        np.geomspace(1e-3, 1e12, 100),
    ),
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_special_functions_match_high_precision(x64, name, dtype):
    ours, exact, points = FUNCTIONS[name]
    points = np.asarray(points, dtype)
    with mpmath.workdps(50):
        expected = [float(exact(mpmath.mpf(float(x)))) for x in points]
    np.testing.assert_allclose(jax.jit(ours)(points), expected, rtol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("designs", [2, 13, 100, 149, 1009])
def test_reductions_match_numpy(x64, designs):
    scores = np.random.default_rng(designs).integers(0, 9, (designs, 50)).astype(float)
    index, picked = jax.jit(axis.at_largest)(scores, scores + np.arange(designs)[:, None])
    np.testing.assert_array_equal(index, scores.argmax(0))
    np.testing.assert_array_equal(picked, scores.max(0) + scores.argmax(0))
    np.testing.assert_array_equal(jax.jit(axis.largest)(scores), scores.max(0))
    np.testing.assert_array_equal(jax.jit(axis.totals)(scores)[0], scores.sum(0))


@pytest.mark.heavy
@pytest.mark.parametrize("shape", [(12, 1), (7, 128), (100, 1), (149, 32)])
def test_the_first_of_tied_designs_wins_in_optimised_code(x64, shape):
    """On a CPU that rests on the order in which XLA reduces."""
    argmax = jax.jit(traced_for("cpu", axis.argmax), compiler_options=options_for("cpu"))
    rng = np.random.default_rng(0)
    for values in [0.0, 1.0, np.nan], [-np.inf, np.nan, np.nan], [np.nan]:
        for scores in rng.choice(values, (20, *shape)):
            is_top = scores == np.fmax.reduce(scores)
            np.testing.assert_array_equal(argmax(scores), np.where(is_top.any(0), is_top.argmax(0), len(scores)))


def test_newton_is_safeguarded_where_plain_newton_diverges(x64):
    root = find_root(lambda x: jnp.arctan(x - 3), jnp.array([-50.0, 0.0, 1e4]))
    assert root.converged.all()
    np.testing.assert_allclose(root.value, 3, rtol=1e-14)


def test_newton_reports_a_missing_root(x64):
    assert not find_root(lambda x: jnp.exp(x) + 1, jnp.array(0.0)).converged
    assert not find_root(lambda x: x - 5, jnp.array(0.5), 0, 1).converged
    assert not find_root(lambda x: jnp.where(x < 2, x - 5, jnp.nan), jnp.array(0.5)).converged


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_newton_finds_roots_of_any_size_and_never_trusts_a_step_of_zero(x64, dtype):
    """From 0, the first step of exp(x) = 89 or 710 lands where 1/slope underflows."""
    largest = np.log10(np.finfo(dtype).max)
    targets = np.r_[np.arange(80, 720, 0.5), np.logspace(0.8 * -largest, largest - 2, 500)].astype(dtype)
    for f, exact in [(jnp.exp, np.log(targets)), (lambda x: x, targets)]:
        root = find_root(lambda x, f=f: f(x) - targets, jnp.zeros_like(targets))
        assert root.converged.all()
        np.testing.assert_allclose(root.value, exact, rtol=100 * np.finfo(dtype).eps)


def test_nested_roots_trace_their_function_once_and_have_second_derivatives(x64):
    traces = []

    def cube_root(y):
        return find_root(lambda x: traces.append(x) or x**3 - y, jnp.ones(())).value

    def cube(a):
        return find_root(lambda y: cube_root(y) - a, jnp.ones(()), 0).value

    assert jax.jit(jax.grad(jax.grad(cube)))(2.0) == pytest.approx(12)
    assert len(traces) == 1
