"""A selection problem: true means, their family, and what counts as the right answer."""

import re
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from aeajax._checks import (
    MAX_OBJECTIVES,
    InputError,
    check_front,
    checked_top,
    design_count,
    directions,
    flag,
    whole_number,
)
from aeajax._numerics.pytree import Node, Numbers, is_traced, real_array
from aeajax.constraint import Constraint
from aeajax.factors import array_factors, check_size
from aeajax.families.base import Family
from aeajax.families.gaussian import Gaussian
from aeajax.families.known import Known
from aeajax.families.mixed import mix, one_each
from aeajax.families.named import FAMILIES, check_family

FOR_ONE = "constraints are for the single best design; leave out top"
_MOST_WITH_A_BASIS = 2000


class Problem(Node):
    """K designs with known true means. A pytree, differentiable in means and variances.

    Args:
        means: The true means [K]. With two to four objectives they are [K, outputs], and the right answer is the front.
        family: The distribution of one run, or a list with one for each design. With constraints it may be None, for
            an objective with no noise, such as a cost. For a front, a list has a family or None for each output.
        minimize: Whether the smallest mean is best. For a front it may be a list.
        top: How many designs to select, m: the right answer is the set of the best m.
        constraints: Limits on further outputs. The right answer is then the best design that meets them all, or K if
            none does.
        factors: Numbers that place each design among the others [K, d]. Policies may then learn from neighbours.
        basis: For the theory, features in which the means are linear [K, d]. The runs must be Gaussian.

    >>> import aeajax
    >>> Problem([1.0, 2.5, 2.0], aeajax.Gaussian(4.0)).family.variance.tolist()
    [4.0, 4.0, 4.0]
    >>> Problem([1.0, 2.5], [aeajax.Gaussian(4.0), aeajax.Poisson()]).family[1]
    Poisson()
    """

    _leaves = ("means", "family", "constraints", "factors", "basis", "_places", "_question", "_objectives")
    _static = ("minimize", "top")
    means: Array  # or a NumPy array, while the values are known
    family: Family
    minimize: bool
    top: int = 1
    constraints: tuple[Constraint, ...] = ()
    factors: Array | None = None
    basis: Array | None = None
    _places: Array | None = None  # `Factors.places`
    _question: Any = None  # in the place of the one that `top` asks
    _objectives: tuple["Problem", ...] = ()  # after the first, once a front's problem is `by_outputs`

    def __init__(
        self,
        means: Numbers | Sequence[Sequence[ArrayLike]],
        family: Family | Sequence[Family | None] | None,
        minimize: bool | Sequence[bool] = False,
        *,
        top: int = 1,
        constraints: Sequence[Constraint] = (),
        factors: Numbers | None = None,
        basis: Numbers | None = None,
    ) -> None:
        values = real_array("means", means, 2)
        designs = design_count(len(values) if values.ndim else 1)
        limits = _checked_constraints(constraints, designs, top)
        if values.ndim > 1:
            vars(self).update(_of_a_front(values, family, minimize, top, basis))
        else:
            vars(self).update(family=_spread(Known() if family is None and limits else family, values))
            vars(self).update(minimize=flag("minimize", minimize))
        vars(self).update(means=values, top=checked_top(top, designs), constraints=limits)
        if all(isinstance(each.family, Known) for each in outputs_of(by_outputs(self))):
            raise InputError("no output has any noise, so there is nothing to select; give one of them a family")
        if factors is not None:
            read = array_factors(factors, designs)
            check_size(designs, len(read.each), self.top)
            vars(self).update(factors=read.numbers.astype(values.dtype), _places=read.places.astype(values.dtype))
        if basis is not None:
            vars(self).update(basis=_checked_basis(basis, self))

    def __repr__(self) -> str:
        return re.sub(r", (top=1(?=\))|constraints=\(\)|factors=None|basis=None)", "", super().__repr__())


def _spread(family: Any, means: Any, name: str = "means") -> Family:
    """The family with parameters for each design, if it can have these means."""
    if isinstance(family, list | tuple):
        family = mix([check_family(own) for own in one_each(family, len(means))])
    spread = check_family(family).for_designs(len(means))
    spread.check_means(means, name)
    return spread


def _of_a_front(means: Any, family: Any, minimize: object, top: object, basis: object) -> dict[str, Any]:
    """The family and the direction of each column of the means."""
    designs, outputs = means.shape
    if not 2 <= outputs <= MAX_OBJECTIVES:
        raise InputError(
            f"means has shape {means.shape}; give a flat list (jax.vmap runs many), or for a front, a row for each "
            f"design with 2 to {MAX_OBJECTIVES} outputs"
        )
    check_front(designs, top)
    if basis is not None:
        raise InputError("basis is for one objective; leave it out")
    if isinstance(family, Gaussian) and np.shape(family.variance) == means.shape:
        family = [Gaussian(column) for column in family.variance.T]
    if len(each := family if isinstance(family, list | tuple) else [family] * outputs) != outputs:
        raise InputError(
            f"family lists {len(each)} families; for a front, give one, or one for each of {outputs} outputs"
        )
    if any(own is not None and check_family(own).name not in (*FAMILIES, Known.name) for own in each):
        raise InputError("a front takes built-in families, or None for an output with no noise")
    families = (_spread(own or Known(), means[:, n], f"output {n} of means") for n, own in enumerate(each))
    return {"family": tuple(families), "minimize": directions(minimize, outputs)}


def _checked_constraints(constraints: Any, designs: int, top: int) -> tuple[Constraint, ...]:
    if not isinstance(constraints, list | tuple) or not all(isinstance(each, Constraint) for each in constraints):
        raise InputError(f"constraints is {constraints!r:.80}; pass a list of aeajax.Constraint")
    for number, each in enumerate(constraints):
        if len(each.means) != designs:
            raise InputError(f"constraints[{number}] has {len(each.means)} means for {designs} designs; give one each")
    if constraints and top != 1:
        raise InputError(FOR_ONE)
    return tuple(constraints)


def _checked_basis(basis: Any, problem: Problem) -> Any:
    basis, designs = real_array("basis", basis, 2), len(problem.means)
    if basis.ndim != 2 or len(basis) != designs or not basis.size:
        raise InputError(f"basis has shape {basis.shape}; it needs a row of features for each of {designs} designs")
    if problem.constraints or not isinstance(problem.family, Gaussian):
        raise InputError("basis is for Gaussian runs with no constraints")
    whole_number("with a basis, the number of designs", designs, 2, _MOST_WITH_A_BASIS)
    if is_traced(basis):
        return basis
    scaled = basis.astype(float) / np.where(basis.any(0), abs(basis).max(0), 1)
    if np.linalg.matrix_rank(scaled, rtol=designs * np.finfo(basis.dtype).eps) < basis.shape[1]:
        raise InputError("a column of basis is a combination of the others; leave it out")
    if not is_traced(problem.means):
        misfit = abs(scaled @ np.linalg.lstsq(scaled, problem.means)[0] - problem.means)
        if misfit.max() > 1e-3 * np.ptp(problem.means) + 1e-6 * abs(problem.means).max():
            raise InputError(
                f"the means are not linear in the columns of basis: means[{misfit.argmax()}] is off by "
                f"{misfit.max():.3g}. For a constant term, add a column of ones"
            )
    return basis


def by_outputs(problem: Any) -> Problem:
    """A problem as the rest of the package has it: with means [K], and any further objectives beside them."""
    if not isinstance(problem.minimize, tuple):
        return problem
    each = enumerate(zip(problem.family, problem.minimize, strict=True))
    first, *others = (Problem._build(means=problem.means[:, n], family=own, minimize=down) for n, (own, down) in each)
    return problem._replace(**vars(first), _objectives=tuple(others))


def as_given(problem: Problem) -> Problem:
    """A problem as users have it. This undoes `by_outputs`."""
    if not problem._objectives:
        return problem
    means, family, minimize = zip(*((o.means, o.family, o.minimize) for o in objectives_of(problem)), strict=True)
    return problem._replace(means=np.stack(means, 1), family=family, minimize=minimize, _objectives=())


def objectives_of(problem: Problem) -> tuple[Problem, ...]:
    """The outputs on which designs are compared. Each has its `means`, `family` and `minimize`."""
    return problem, *problem._objectives


def outputs_of(problem: Problem) -> tuple[Any, ...]:
    """The objectives and the constrained outputs. Each has its `means` and `family`."""
    return *objectives_of(problem), *problem.constraints


def signs_of(problem: Problem) -> list[int]:
    """What turns each output's values into its scores."""
    return [-1 if each.minimize else 1 for each in objectives_of(problem)] + [1] * len(problem.constraints)


def own_parts(problem: Problem) -> dict[str, Any]:
    """What may differ between the problems of a block, whose arrays are then [K, R]."""
    return {name: getattr(problem, name) for name in ("means", "family", "constraints", "_objectives")}


def drawn_parts(problem: Problem) -> dict[str, Any]:
    """The `own_parts` that do differ."""
    return {name: part for name, part in own_parts(problem).items() if any(a.ndim > 1 for a in jax.tree.leaves(part))}


def one_of(problems: Problem, column: Any) -> Problem:
    """One replication's problem, out of those of a block."""
    return problems._replace(**jax.tree.map(lambda leaf: leaf[:, column], drawn_parts(problems)))


def check_problem(problem: object) -> Problem:
    """The problem, if it is one, `by_outputs` and with any code of the user's as it is now."""
    if callable(problem):
        raise InputError("this takes one problem, not a prior; draw one with prior(key), or many under jax.vmap")
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r:.80}; pass an aeajax.Problem, such as instance('G1').problem")
    problem = by_outputs(problem)
    return problem._replace(family=problem.family.afresh())


def scores(problem: Problem) -> Any:
    """The means, negated when minimising."""
    return -problem.means if problem.minimize else problem.means


def regrets(problem: Problem) -> Any:
    """How far each mean falls short of the best, or of the m-th best [K]; 0 for every design that may be selected."""
    values = scores(problem)
    last = values.argmax() if problem.top == 1 else values.argsort()[-problem.top]
    return (values[last] - values).clip(0)
