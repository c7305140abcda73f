"""Macro-replication throughput, beside the alternatives."""

import functools
from typing import Any

from scipy import stats

import aeajax
from aeajax._executors import core_count
from experiments.benchmark import numba_loops, peers, vector_loops
from experiments.benchmark.timing import race
from experiments.common import defined_policies, markdown

BLOCKS = {"G1": 16, "G4": 1, "E1": 2}  # of 128 replications, for each core
IN_NUMBA = ["aea", "bold", "ts"]
TIMED = [*IN_NUMBA, "aea-margin", "aea-robust", "ts-kkt-ids", "ocba", "kg", "ttts", "equal"]


def errors(problem: aeajax.Problem, policy: str, budget: int, replications: int, seed: int, **options: Any) -> int:
    return int(
        aeajax.compare(problem, policy, budget, replications, seed, progress=False, **options)[policy].errors[-1]
    )


def _agreement(loops: Any, problem: aeajax.Problem, policy: str, budget: int, replications: int) -> float:
    """At a small budget errors are common enough to compare."""
    counts = [count(problem, policy, budget, replications, 0) for count in (errors, loops.count_errors)]
    return stats.fisher_exact([[count, replications - count] for count in counts]).pvalue


def measure(repeats: int, quick: bool) -> str:
    """The tables."""
    cost: dict[str, dict[str, str]] = {}
    agreement, distances, others = [], [], []
    for name in ["G1"] if quick else BLOCKS:
        _, problem, budget = aeajax.instance(name)
        replications = 128 * core_count() * (1 if quick else BLOCKS[name])
        policies = IN_NUMBA[:1] if quick else defined_policies(problem, TIMED)
        contenders = {f"`{p}`": functools.partial(errors, problem, p, budget, replications) for p in policies}
        contenders["`aea`, float32"] = functools.partial(contenders["`aea`"], dtype="float32")
        small = max(budget // 10, 10 * len(problem.means))
        vectorised = [p for p in vector_loops.POLICIES if p in policies and problem.family.name == "gaussian"]
        for label, loops, own in ("Numba's", numba_loops, IN_NUMBA), ("Vectorised", vector_loops, vectorised):
            for policy in (policy for policy in own if policy in policies):
                loop = functools.partial(loops.count_errors, problem, policy, budget, replications)
                contenders[f"{label} `{policy}`"] = loop
                agreement.append(_agreement(loops, problem, policy, small, 16 * replications))
        if name == "G1":
            plain = functools.partial(peers.plain_vmap_errors, problem, budget, replications)
            contenders["`aea` as plain `vmap(scan)`"], others = plain, _against_sim_tools(problem, budget, repeats)
        timings = race(contenders, repeats)
        distances += [timings[f"`{p}`"].seconds / timings[f"Vectorised `{p}`"].seconds for p in vectorised]
        for label, timing in timings.items():
            nanoseconds = 1e9 * timing.seconds / (replications * budget)
            cost.setdefault(label, {})[name] = f"{nanoseconds:.0f} ±{50 * timing.spread:.0f}%"
    return (
        markdown(["ns per run", *BLOCKS], ([label, *(cost[label].get(name, "") for name in BLOCKS)] for label in cost))
        + f"\naeajax takes {min(distances):.1f} to {max(distances):.1f} times as long as the vectorised loops. All "
        + f"loops err as often as aeajax: the least p-value of {len(agreement)} Fisher's tests, at smaller "
        + f"budgets, is {min(agreement):.2g}.\n\n"
        + markdown(["OCBA on G1, variances estimated, one core", "ms per replication", "relative"], others)
    )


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
