"""`aeajax allocate`."""

import json
import sys
from typing import Annotated, Any

from typer import Argument, Option

import aeajax
from aeajax._checks import MAX_BUDGET, InputError, sufficient_budget, whole_number
from aeajax._output import printable, table
from aeajax.cli.cache import use_compilation_cache


def _parse_costs(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"--costs is {text!r:.80}; give one number per design, as in 1,2.5,4") from None


def _whole_runs(problem: Any, shares: list[float], budget: int, costs: list[float] | None) -> dict[str, Any]:
    """The counts, and their exact PICS beside equal allocation's, which is known for the single best."""
    from aeajax.theory.optima.counts import whole_counts

    if costs is None:
        sufficient_budget(budget, len(shares), 1)
    elif whole_number("budget", budget, 1, MAX_BUDGET) < sum(costs) * (1 - 1e-12):
        raise InputError(f"budget is {budget}, below the {sum(costs):g} that one run of each design costs; raise it")
    elif budget / min(costs) > MAX_BUDGET:
        raise InputError(f"budget is {budget}, which could buy over {MAX_BUDGET:,} runs at these costs; lower it")
    counts, equal = (whole_counts(p, budget, costs or 1) for p in (shares, [1] * len(shares)))
    if problem.top > 1 or problem.constraints or problem.means.ndim > 1:
        return {"counts": counts.tolist()}
    pics, equal_pics = (float(aeajax.static_pics(problem, runs)) for runs in (counts, equal))
    return {"counts": counts.tolist(), "pics": pics, "equal_pics": equal_pics}


def command(
    instance: Annotated[str, Argument(help="G1, G2, G3, G4, E1, E2 or a TOML problem file.")],
    budget: Annotated[
        int | None, Option(help="Runs in all; with costs, their total cost. [default: the instance's]")
    ] = None,
    costs: Annotated[
        str | None, Option(help="The cost of one run of each design, as in 1,2.5,4. [default: the file's, or 1]")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the static allocation with the best decay rate, given the true means."""
    import jax

    from aeajax.replication.instances import instance_with_costs

    use_compilation_cache()
    (name, problem, own_budget), own_costs = instance_with_costs(instance)
    if callable(problem):
        raise InputError(f"{instance} has a prior, and an allocation is for one problem; give means")
    budget = own_budget if budget is None else budget
    per_run = own_costs if costs is None else _parse_costs(costs)
    with jax.enable_x64(True):
        best = aeajax.optimal_allocation(problem, costs=per_run)
        if not best.converged:
            raise InputError(f"the balance conditions of {name} cannot be solved in float64; rescale its means")
        shares = best.allocation.tolist()
        report: dict[str, Any] = {"instance": name, "allocation": shares, "rate": float(best.rate), "budget": budget}
        report |= {} if problem.top == 1 else {"top": problem.top}
        report |= {"constraints": len(problem.constraints)} if problem.constraints else {}
        report |= {"objectives": problem.means.shape[1]} if problem.means.ndim > 1 else {}
        report |= {} if per_run is None else {"costs": per_run}
        report |= {} if budget is None else _whole_runs(problem, shares, budget, per_run)
    if as_json:
        print(json.dumps(report))
    else:
        _show(report, problem.means.tolist())
    if "pics" in report and report["pics"] > report["equal_pics"] * (1 + 1e-9):
        print(
            "warning: these counts are worse than equal allocation. The maximin shares are best only in the limit "
            "of large budgets; for this one, use equal counts or aeajax.maximize_soft_min(problem, budget).",
            file=sys.stderr if as_json else sys.stdout,
        )


def _show(report: dict[str, Any], means: list[Any]) -> None:
    import numpy as np

    columns = {"design": range(len(means)), "mean": [", ".join(f"{x:.10g}" for x in np.ravel(own)) for own in means]}
    columns |= {"cost": [f"{cost:g}" for cost in report["costs"]]} if "costs" in report else {}
    columns |= {"share": [f"{share:.6f}" for share in report["allocation"]]}
    columns |= {"runs": report["counts"]} if "counts" in report else {}
    unit = " per unit of cost" * ("costs" in report)
    goal = (
        f" for the best {report['top']}" if "top" in report else " within the constraints" * ("constraints" in report)
    )
    goal, bound = (f" for the front{goal}", " (a lower bound)") if "objectives" in report else (goal, "")
    print(f"{printable(report['instance'])}: maximin allocation{goal}, rate {report['rate']:.6g}{unit}{bound}")
    print(table(list(columns), zip(*columns.values(), strict=True)))
    if report["budget"] is None:
        print("With --budget, this also shows whole runs" + ("." if goal else " and their exact PICS."))
    elif "pics" in report:
        equal = f"equal allocation: {report['equal_pics']:.4g}"
        print(f"Exact PICS at budget {report['budget']:,}: {report['pics']:.4g} ({equal})")
