import jax
import numpy as np
import pytest

import aeajax
from aeajax import Bernoulli, Exponential, Gaussian, InputError, Poisson, Problem
from tests.support import gamma_family, gamma_partition, run_python


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem([1.0], Poisson()), "at least 2 designs"),
        (lambda: Problem(np.ones(100_001), Poisson()), "limit is 100,000"),
        (lambda: Problem([1, np.nan], Poisson()), r"means\[1\] is nan"),
        (lambda: Problem([np.inf, 1], Gaussian(1)), r"means\[0\] is inf"),
        (lambda: Problem([1, "2"], Poisson()), "numbers only"),
        (lambda: Problem([1, True], Poisson()), "numbers only"),
        (lambda: Problem([[1], [3]], Poisson()), "flat list"),
        (lambda: Problem([0.5, 1.0], Bernoulli()), r"means\[1\] is 1; bernoulli means must be strictly between"),
        (lambda: Problem([0, 1], Exponential()), "must be positive"),
        (lambda: Problem([-1, 1], gamma_family(2.0)), r"means\[0\] is -1; no theta"),
        (lambda: Gaussian([1, 0]), r"variance\[1\] is 0"),
        (lambda: Problem([1, 2, 3], Gaussian([1, 2])), "2 values for 3 designs"),
        (lambda: Problem([1, 2], Poisson), "family object"),
        (lambda: Problem([1, 2], [Poisson(), "gaussian"]), "family object"),
        (lambda: Problem([1, 2, 3], [Poisson(), Exponential()]), "2 families for 3 designs"),
        (lambda: Problem([1, 2], [Poisson(), Gaussian()]), "known variances"),
        (lambda: Problem([1, 2], [Poisson(), Gaussian([1, 2])]), r"family\[1\] has parameters for several"),
        (lambda: Problem([-1, -2], [Gaussian(1), Poisson()]), r"means\[1\] is -2; poisson means must be positive"),
        (lambda: Problem([1, 2], Poisson(), minimize="false"), "true or false"),
        (lambda: aeajax.ExponentialFamily(gamma_partition, (0, -1), parameter=1), "low < high"),
        (lambda: aeajax.ExponentialFamily(gamma_partition), "function of theta"),
        (lambda: aeajax.ExponentialFamily(lambda theta: np.ones(2) * theta), "`parameter`"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_means_keep_float64_and_are_copied():
    means = np.array([1e9, 1e9 + 1])
    problem = Problem(means, Gaussian(1))
    means[1] = 0
    assert not jax.config.jax_enable_x64
    assert np.diff(problem.means) == 1


def test_every_export_loads_and_changes_no_jax_setting():
    code = (
        "import jax; before = dict(jax.config.values); import aeajax, aeajax.plots;"
        "[getattr(aeajax, name) for name in aeajax.__all__];"
        "assert all(jax.config.values[key] == value for key, value in before.items())"
    )
    run_python("-c", code)


def test_equal_families_and_problems_compare_equal():
    def made():
        families = [Gaussian(), Gaussian(1), Gaussian(2), Gaussian([1, 2]), Poisson(), Exponential(), gamma_family(2)]
        problems = [Problem([1, 2], f) for f in (Poisson(), Exponential(), [Poisson(), Gaussian(1)], families[1:3])]
        return [*families, *problems, Problem([1, 2], Poisson(), minimize=True), Problem([1, 3], Poisson())]

    assert [[one == other for one in made()] for other in made()] == np.eye(len(made()), dtype=bool).tolist()
    assert len({*made(), *made()}) == len(made())
    assert Problem([1, 2], [Gaussian(1), Gaussian(2)]) == Problem([1, 2], Gaussian([1, 2]))


def test_a_constant_custom_problem_is_built_and_checked_inside_jit():
    def rate(mean, p):
        return aeajax.rates(Problem([mean, 1.0], gamma_family(1.0)), p)[1]

    assert jax.jit(rate, static_argnums=0)(2.0, np.ones(2)) == pytest.approx(np.log(9 / 8), rel=1e-5)
    with pytest.raises(InputError, match="no theta"):
        jax.jit(rate, static_argnums=0)(-2.0, np.ones(2))
