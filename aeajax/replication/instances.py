"""The paper's six test instances, and problem files."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aeajax._checks import MAX_BUDGET, InputError, design_count, unknown, whole_number
from aeajax._numerics.pytree import real_array, require
from aeajax._toml import read_toml
from aeajax.constraint import Constraint
from aeajax.families.base import Family
from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian, estimates_variance
from aeajax.families.known import Known
from aeajax.families.named import FAMILIES, named_family
from aeajax.problem import Problem, by_outputs, outputs_of
from aeajax.replication.priors import NormalPrior


class Instance(NamedTuple):
    """A named problem.

    Attributes:
        name: The instance's name, or the file's without its suffix.
        problem: The true means and their family. If a file has a prior, it is that: a function of a key.
        budget: Runs in all, or None if a file gives none.
    """

    name: str
    problem: Problem
    budget: int | None


# The paper states no budgets. These reproduce its figures for equal allocation (docs/evidence/paper.md).
PAPER: dict[str, tuple[Any, Any, int]] = {
    "G1": (np.arange(10), Gaussian(36), 3_000),
    "G2": ([1] + [0] * 9, Gaussian(36), 10_000),
    "G3": ((np.arange(9, -1, -1) / 4) ** 2, Gaussian([36] * 6 + [72, 144, 216, 36]), 2_000),
    "G4": (np.arange(100) / 10, Gaussian(1), 9_000),
    "E1": ([1.00, 0.95, 0.90, 0.84, 0.78, 0.70, 0.62, 0.56, 0.52, 0.48], Exponential(), 20_000),
    "E2": ([1.0] + [0.9] * 9, Exponential(), 20_000),
}
_KEYS = ("family", "means", "variance", "budget", "minimize", "top", "costs", "factors", "constraints", "prior")
_OF_A_PRIOR = ("designs", "mean", "sd")
_OF_A_CONSTRAINT = ("family", "means", "variance", "at_most", "at_least", "slack")


def _by_output(fields: dict[str, Any]) -> list[Family | None]:
    """The families of a front's outputs. The variances are those of the Gaussian ones."""
    names, means = fields["family"], real_array("means", fields["means"], 2)
    if means.shape[1:] != (len(names),):
        raise InputError(
            f"family lists {len(names)} names, so means needs a row of {len(names)} outputs for each design"
        )
    is_normal = [str(name).strip().lower() == Gaussian.name for name in names]
    if (variance := fields.get("variance")) is not None and not any(is_normal):
        raise InputError("variance is given, but no output is gaussian; remove it")
    by_column = variance is not None and real_array("variance", variance, 2).shape == means.shape
    variances = np.transpose(fields["variance"]) if by_column else [variance] * len(names)
    each = zip(names, is_normal, variances, strict=True)
    return [_output({"family": str(name), "means": (), "variance": own if has else None})[1] for name, has, own in each]


def _output(fields: dict[str, Any]) -> tuple[Any, Any]:
    """The means and the family, which is "known" for an output with no noise."""
    for key, example in (("family", '"gaussian"'), ("means", "[1.0, 2.5]")):
        if key not in fields:
            raise InputError(f"{key} is missing; add a line such as {key} = {example}")
    if isinstance(fields["family"], list):
        return fields["means"], _by_output(fields)
    if (name := str(fields["family"]).strip().lower()) not in (names := [*FAMILIES, Known.name]):
        raise unknown("family", fields["family"], names)
    if name == Known.name and fields.get("variance") is not None:
        raise InputError("variance is given, but a known output has no noise; remove it")
    return fields["means"], None if name == Known.name else named_family(name, fields.get("variance"))


def constraint_of(fields: Any) -> Constraint:
    """The constraint of a table in a problem file, or in a result folder's settings."""
    if not isinstance(fields, dict):
        raise InputError("write each constraint as a table, [[constraints]], after the other lines")
    for key in sorted(fields.keys() - set(_OF_A_CONSTRAINT))[:1]:
        raise InputError(f"in [[constraints]], {unknown('key', key, _OF_A_CONSTRAINT)}. Write other keys above it")
    try:
        return Constraint(*_output(fields), **{key: fields[key] for key in _OF_A_CONSTRAINT[3:] if key in fields})
    except InputError as error:
        raise InputError(f"in [[constraints]], {error}") from None


def _normal_prior(fields: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the deviation of each design's mean, from a file's prior."""
    if not isinstance(prior := fields["prior"], dict) or "sd" not in prior:
        raise InputError("write the prior as in prior = { designs = 10, mean = 0.0, sd = 0.5 }")
    for key in sorted(prior.keys() - set(_OF_A_PRIOR))[:1]:
        raise InputError(f"in the prior, {unknown('key', key, _OF_A_PRIOR)}. Write other keys above it")
    if "means" in fields:
        raise InputError("there are both means and a prior; to draw around those means, give them as the prior's mean")
    if str(fields.get("family", Gaussian.name)).strip().lower() not in (Gaussian.name, Known.name):
        raise InputError(f"family is {fields['family']!r:.40}, and a normal prior is for the gaussian family")
    mean, sd = (real_array(f"the prior's {key}", prior.get(key, 0.0)) for key in ("mean", "sd"))
    require("the prior's sd", sd, sd >= 0, "it cannot be negative")
    sizes = {own.size for own in (mean, sd) if own.ndim}
    if "designs" in prior:
        sizes.add(design_count(whole_number("the prior's designs", prior["designs"], 0, MAX_BUDGET)))
    if len(sizes) != 1:
        raise InputError("the prior needs one number of designs: give designs, or mean and sd as lists of that length")
    return np.broadcast_to(mean, (size := sizes.pop(),)), np.broadcast_to(sd, (size,))


def _read(path: Path) -> tuple[Instance, Any]:
    fields = read_toml(path, _KEYS)
    centre, sd = _normal_prior(fields) if "prior" in fields else (None, None)
    fields |= {} if centre is None else {"means": centre}
    tables = fields.get("constraints", [])
    limits = [constraint_of(table) for table in (tables if isinstance(tables, list) else [tables])]
    asked = {"top": fields.get("top", 1), "constraints": limits, "factors": fields.get("factors")}
    problem = Problem(*_output(fields), fields.get("minimize", False), **asked)
    if any(estimates_variance(each.family) for each in outputs_of(by_outputs(problem))):
        raise InputError("variance is missing; add one number, or a list with one per design")
    budget = whole_number("budget", fields["budget"], 1, MAX_BUDGET) if "budget" in fields else None
    drawn: Any = problem if sd is None else NormalPrior(problem, sd)
    return Instance(path.stem, drawn, budget), fields.get("costs")


def instance(name: str | os.PathLike[str]) -> Instance:
    """One of the paper's instances (G1 to G4, E1, E2), or the problem in a TOML file.

    Returns:
        `.name`, `.problem` and `.budget`.

    >>> instance("G1").budget
    3000
    """
    found, costs = instance_with_costs(name)
    if costs is not None:
        raise InputError(
            f"{name} has costs, which only the commands `allocate` and `compare` read; in Python, pass them as costs"
        )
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
