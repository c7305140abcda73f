"""The built-in families by the names that files and the command line use."""

from typing import Any

from aeajax._checks import InputError, unknown
from aeajax.families.base import Family
from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian
from aeajax.families.lattice import Bernoulli, Poisson
from aeajax.families.mixed import Mixed

FAMILIES = {family.name: family for family in (Gaussian, Exponential, Bernoulli, Poisson)}


def named_family(name: object, variance: Any = None) -> Family:
    """The family called `name`, in any letter case."""
    key = str(name).strip().lower()
    if key not in FAMILIES:
        raise unknown("family", name, FAMILIES)
    if key == Gaussian.name:
        return Gaussian(variance)
    if variance is not None:
        raise InputError(f"variance is given, but the mean sets it in the {key} family; remove it")
    return FAMILIES[key]()


def describe_family(family: Family) -> dict[str, Any]:
    """The family's name and known variances, as plain data."""
    if isinstance(family, Mixed):
        each = [describe_family(own) for own in family]
        return {key: [description[key] for description in each] for key in each[0]}
    variance = getattr(family, "variance", None)
    return {"family": family.name, "variance": None if variance is None else variance.tolist()}


def check_family(family: object) -> Family:
    """Return `family` if it is one."""
    if not isinstance(family, Family):
        raise InputError(f"family is {family!r}; pass a family object such as aeajax.Gaussian(1.0) or aeajax.Poisson()")
    return family
