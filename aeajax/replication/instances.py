"""The paper's six test instances, and problem files."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aeajax._checks import MAX_BUDGET, InputError, unknown, whole_number
from aeajax._toml import read_toml
from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.named import named_family
from aeajax.problem import Problem


class Instance(NamedTuple):
    """A named problem.

    Attributes:
        name: The instance's name, or the file's without its suffix.
        problem: The true means and their family.
        budget: Runs in all, or None if a file gives none.
    """

    name: str
    problem: Problem
    budget: int | None


# The paper states no budgets. These reproduce its figures for equal allocation (docs/paper-study.md).
PAPER: dict[str, tuple[Any, Any, int]] = {
    "G1": (np.arange(10), Gaussian(36), 3_000),
    "G2": ([1] + [0] * 9, Gaussian(36), 10_000),
    "G3": ((np.arange(9, -1, -1) / 4) ** 2, Gaussian([36] * 6 + [72, 144, 216, 36]), 2_000),
    "G4": (np.arange(100) / 10, Gaussian(1), 9_000),
    "E1": ([1.00, 0.95, 0.90, 0.84, 0.78, 0.70, 0.62, 0.56, 0.52, 0.48], Exponential(), 20_000),
    "E2": ([1.0] + [0.9] * 9, Exponential(), 20_000),
}
_KEYS = ("family", "means", "variance", "budget", "minimize", "top", "costs")


def _read(path: Path) -> tuple[Instance, Any]:
    fields = read_toml(path, _KEYS)
    for key, example in (("family", '"gaussian"'), ("means", "[1.0, 2.5]")):
        if key not in fields:
            raise InputError(f"{key} is missing; add a line such as {key} = {example}")
    family = named_family(fields["family"], fields.get("variance"))
    if estimates_variance(family):
        raise InputError("variance is missing; add one number, or a list with one per design")
    budget = whole_number("budget", fields["budget"], 1, MAX_BUDGET) if "budget" in fields else None
    problem = Problem(fields["means"], family, fields.get("minimize", False), top=fields.get("top", 1))
    return Instance(path.stem, problem, budget), fields.get("costs")


def instance(name: str | os.PathLike[str]) -> Instance:
    """One of the paper's instances (G1 to G4, E1, E2), or the problem in a TOML file.

    Returns:
        `.name`, `.problem` and `.budget`.

    >>> instance("G1").budget
    3000
    """
    found, costs = instance_with_costs(name)
    if costs is not None:
        raise InputError(f"{name} has costs, which only `aeajax allocate` can use; remove them to count in runs")
    return found


def instance_with_costs(name: str | os.PathLike[str]) -> tuple[Instance, Any]:
    """The instance, and any `costs` that its file gives, unchecked."""
    if isinstance(name, str) and name.upper() in PAPER:
        means, family, budget = PAPER[name.upper()]
        return Instance(name.upper(), Problem(means, family), budget), None
    path = Path(name)
    if not path.suffix and not path.exists():
        raise InputError(f"{unknown('instance', name, PAPER)}, or the path of a problem file")
    try:
        return _read(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
