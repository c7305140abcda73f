"""Macro-replication throughput, beside the alternatives."""

import functools
from typing import Any

from scipy import stats

import aeajax
from aeajax._executors import core_count
from aeajax.policies.names import RULES
from experiments.benchmark import numba_loops, peers
from experiments.benchmark.timing import race, verdict
from experiments.common import defined_policies, markdown

BLOCKS = {"G1": 16, "G4": 1, "E1": 2}  # of 128 replications, for each core
TARGETS = {"aea": {"G1": 3, "G4": 3, "E1": 2}, "bold": dict.fromkeys(BLOCKS, 1), "ts": dict.fromkeys(BLOCKS, 1.5)}


def errors(problem: aeajax.Problem, policy: str, budget: int, replications: int, seed: int, **options: Any) -> int:
    return int(
        aeajax.compare(problem, policy, budget, replications, seed, progress=False, **options)[policy].errors[-1]
    )


def _agreement(problem: aeajax.Problem, policy: str, budget: int, replications: int) -> str:
    """At a small budget errors are common enough to compare."""
    counts = [count(problem, policy, budget, replications, 0) for count in (errors, numba_loops.count_errors)]
    p = stats.fisher_exact([[count, replications - count] for count in counts]).pvalue
    return f"{counts[0]} : {counts[1]} (p = {p:.2f})"


def measure(repeats: int, quick: bool) -> tuple[str, list[list[str]]]:
    """The tables, and the rows of the summary of targets."""
    cost: dict[str, dict[str, str]] = {}
    targets, baselines, others = [], [], []
    for name in ["G1"] if quick else BLOCKS:
        _, problem, budget = aeajax.instance(name)
        replications = 128 * core_count() * (1 if quick else BLOCKS[name])
        steps = replications * budget
        policies = list(TARGETS) if quick else defined_policies(problem)
        contenders = {p: functools.partial(errors, problem, p, budget, replications) for p in policies}
        contenders["aea, float32"] = functools.partial(contenders["aea"], dtype="float32")
        contenders |= {
            f"Numba {p}": functools.partial(numba_loops.count_errors, problem, p, budget, replications) for p in TARGETS
        }
        if name == "G1":
            contenders["plain vmap(scan) aea"] = functools.partial(
                peers.plain_vmap_errors, problem, budget, replications
            )
        times = race(contenders, repeats)
        for label, timing in times.items():
            cell = f"{1e9 * timing.seconds / steps:.1f} ±{50 * timing.spread:.0f}% ({timing.compile_seconds:.1f} s)"
            cost.setdefault(label, {})[name] = cell
        for policy, least in TARGETS.items():
            ratio = times[f"Numba {policy}"].seconds / times[policy].seconds
            targets.append([f"`{policy}` against Numba, {name}", *verdict(ratio, least=least[name])])
            small = max(budget // 10, 10 * len(problem.means))
            baselines.append(
                [
                    f"`{policy}`, {name}, budget {small:,}",
                    16 * replications,
                    _agreement(problem, policy, small, 16 * replications),
                ]
            )
        dearest = max(policies, key=lambda policy: times[policy].seconds)
        targets.append(
            [
                f"dearest policy (`{dearest}`) over `aea`, {name}",
                *verdict(times[dearest].seconds / times["aea"].seconds, most=8),
            ]
        )
        if name == "G1":
            ratio = times["plain vmap(scan) aea"].seconds / times["aea"].seconds
            targets.append(["`aea` against plain `vmap(scan)`, G1", *verdict(ratio, least=2.5)])
            others = _against_sim_tools(problem, budget, repeats)
    order = [label for label in dict.fromkeys([*RULES, *cost]) if label in cost]
    text = (
        "### Throughput\n\nNanoseconds of wall time per replication-step on all "
        "cores, at each instance's budget, with half the "
        "range of the repeats. In brackets, what the first call took longer: compilation.\n\n"
        + markdown(["", *BLOCKS], ([label, *(cost[label].get(name, "") for name in BLOCKS)] for label in order))
        + "\n### The baseline gives our PICS\n\nErrors of aeajax : Numba, with Fisher's two-sided test.\n\n"
        + markdown(["case", "replications", "errors"], baselines)
        + "\n### OCBA on G1, variances estimated, one core\n\n"
        + markdown(["", "ms per replication", "relative"], others)
    )
    return text, targets


def _against_sim_tools(problem: aeajax.Problem, budget: int, repeats: int) -> list[list[str]]:
    sizes = {"aeajax `ocba`": 1024, "sim-tools, reallocating after every run": 1, "sim-tools, after every 10 runs": 4}
    ours, every, tenth = sizes
    times = race(
        {
            ours: functools.partial(errors, problem, "ocba", budget, sizes[ours], hide_variances=True, workers=1),
            every: lambda _: peers.sim_tools_errors(problem, budget, sizes[every], 1),
            tenth: lambda _: peers.sim_tools_errors(problem, budget, sizes[tenth], 10),
        },
        repeats,
    )
    each = {label: timing.seconds / sizes[label] for label, timing in times.items()}
    return [[label, f"{1e3 * seconds:.3g}", f"{seconds / each[ours]:,.0f}×"] for label, seconds in each.items()]
