"""A selection problem: true means, their family, and the direction."""

from collections.abc import Sequence
from typing import Any

from jax import Array

from aeajax._checks import InputError, design_count, flag
from aeajax._numerics.pytree import Node, Numbers, real_array
from aeajax.families.base import Family
from aeajax.families.mixed import mix
from aeajax.families.named import check_family


class Problem(Node):
    """K designs with known true means. A pytree, differentiable in means and variances.

    Args:
        means: The true means [K].
        family: The distribution of one run, or a list with one for each design.
        minimize: Whether the smallest mean is best.

    >>> import aeajax
    >>> Problem([1.0, 2.5, 2.0], aeajax.Gaussian(4.0)).family.variance.tolist()
    [4.0, 4.0, 4.0]
    >>> Problem([1.0, 2.5], [aeajax.Gaussian(4.0), aeajax.Poisson()]).family[1]
    Poisson()
    """

    _leaves = ("means", "family")
    _static = ("minimize",)
    means: Array  # or a NumPy array, while the values are known
    family: Family
    minimize: bool

    def __init__(self, means: Numbers, family: Family | Sequence[Family], minimize: bool = False) -> None:
        values = real_array("means", means)
        designs = design_count(values.size)
        if isinstance(family, list | tuple):
            if len(family) != designs:
                raise InputError(f"family lists {len(family)} families for {designs} designs; give one each")
            family = mix([check_family(own) for own in family])
        spread = check_family(family).for_designs(designs)
        spread.check_means(values)
        vars(self).update(means=values, family=spread, minimize=flag("minimize", minimize))


def check_problem(problem: object) -> Problem:
    """Return `problem` if it is one."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r:.80}; pass an aeajax.Problem, such as instance('G1').problem")
    return problem


def shortfalls(means: Any, minimize: bool) -> Any:
    """How far each mean falls short of the best [K]; 0 for every best design."""
    scores = -means if minimize else means
    return scores.max() - scores


def regrets(problem: Problem) -> Any:
    """The shortfalls of the problem's means."""
    return shortfalls(problem.means, problem.minimize)


def within(regrets: Any, delta: float) -> Any:
    """Which designs are good selections: those within `delta` of the best."""
    return regrets <= delta * (1 + 1e-9)  # 1.1 - 1.0 is within 0.1


def wrong(regrets: Any, delta: float = 0.0) -> Any:
    """1 for each design that is not a good selection, and 0 for the others."""
    return (~within(regrets, delta)).astype(float)
