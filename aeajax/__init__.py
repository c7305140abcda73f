"""Ranking and selection in JAX: find the best of K noisy designs on a fixed budget of runs.

The names below and `aeajax.plots` are the public interface. They load on first use, so that the
command line and the worker processes of `select` can start without JAX.
"""

import importlib
from typing import Any

__version__ = "1.3.0"

_EXPORTS = {
    "families.base": ["Family"],
    "families.gaussian": ["Gaussian"],
    "families.exponential": ["Exponential"],
    "families.lattice": ["Bernoulli", "Poisson"],
    "families.custom": ["ExponentialFamily"],
    "problem": ["Problem"],
    "constraint": ["Constraint"],
    "theory.rates": ["cramer_points", "divergences", "Divergences", "rates", "leader_shares"],
    "theory.saddlepoints": ["cumulants", "saddlepoints", "Saddlepoints", "log_prefactors"],
    "theory.softmin": ["soft_min", "gibbs_weights", "challenger_weights", "target_allocation"],
    "theory.optima.maximin": ["optimal_allocation", "OptimalAllocation"],
    "theory.optima.ascent": ["maximize_soft_min", "Ascent"],
    "theory.exact": ["static_pics"],
    "theory.optima.counts": ["optimal_counts", "required_budget", "StaticDesign"],
    "policies.names": ["make_policy"],
    "policies.variants": ["tracking_policy"],
    "policies.sampling": ["sampling_policy"],
    "policies.protocol": ["Policy", "Statistics"],
    "replication.compare": ["compare"],
    "replication.results.comparison": ["Comparison"],
    "replication.results.policy_result": ["PolicyResult"],
    "replication.folder.files": ["load_comparison"],
    "replication.replicate": ["replicate"],
    "replication.gradients": ["adaptive_pics"],
    "replication.results.diagnostics": ["Diagnostics"],
    "replication.relaxed": ["relaxed_loss"],
    "replication.engine.paths": ["SamplePath"],
    "replication.instances": ["instance", "Instance"],
    "selection.select": ["select"],
    "selection.study": ["Study"],
    "selection.trial": ["Trial"],
    "selection.results.selection": ["Selection"],
    "advising": ["advise", "Advice"],
    "_checks": ["InputError"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("aeajax.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'aeajax' has no attribute {name!r}")
    return globals().setdefault(name, getattr(importlib.import_module(f"aeajax.{_HOMES[name]}"), name))


def __dir__() -> list[str]:
    return [*__all__, "plots"]
