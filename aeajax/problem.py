"""A selection problem: true means, their family, and what counts as the right answer."""

from collections.abc import Sequence
from typing import Any

from jax import Array

from aeajax._checks import InputError, checked_top, design_count, flag
from aeajax._numerics.pytree import Node, Numbers, real_array
from aeajax.families.base import Family
from aeajax.families.mixed import mix, one_each
from aeajax.families.named import check_family


class Problem(Node):
    """K designs with known true means. A pytree, differentiable in means and variances.

    Args:
        means: The true means [K].
        family: The distribution of one run, or a list with one for each design.
        minimize: Whether the smallest mean is best.
        top: How many designs to select, m: the right answer is the set of the best m.

    >>> import aeajax
    >>> Problem([1.0, 2.5, 2.0], aeajax.Gaussian(4.0)).family.variance.tolist()
    [4.0, 4.0, 4.0]
    >>> Problem([1.0, 2.5], [aeajax.Gaussian(4.0), aeajax.Poisson()]).family[1]
    Poisson()
    """

    _leaves = ("means", "family", "_question")
    _static = ("minimize", "top")
    means: Array  # or a NumPy array, while the values are known
    family: Family
    minimize: bool
    top: int = 1
    _question: Any = None  # in the place of the one that `top` asks

    def __init__(
        self, means: Numbers, family: Family | Sequence[Family], minimize: bool = False, *, top: int = 1
    ) -> None:
        values = real_array("means", means)
        designs = design_count(values.size)
        if isinstance(family, list | tuple):
            family = mix([check_family(own) for own in one_each(family, designs)])
        spread = check_family(family).for_designs(designs)
        spread.check_means(values)
        vars(self).update(
            means=values, family=spread, minimize=flag("minimize", minimize), top=checked_top(top, designs)
        )

    def __repr__(self) -> str:
        return super().__repr__().replace(", top=1)", ")")


def check_problem(problem: object) -> Problem:
    """The problem, if it is one, with any code of the user's as it is now."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r:.80}; pass an aeajax.Problem, such as instance('G1').problem")
    return problem._replace(family=problem.family.afresh())


def scores(problem: Problem) -> Any:
    """The means, negated when minimising."""
    return -problem.means if problem.minimize else problem.means


def regrets(problem: Problem) -> Any:
    """How far each mean falls short of the best, or of the m-th best [K]; 0 for every design that may be selected."""
    values = scores(problem)
    return (values[values.argsort()[-problem.top]] - values).clip(0)
