"""The default against every other policy, on fresh problems that played no part in choosing it."""

import argparse
import functools
import multiprocessing
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import aeajax
from aeajax._executors import core_count
from aeajax._output import probability, write_csv
from aeajax.policies.names import DEFAULT, RULES, real_name
from experiments.common import arguments, defined_policies, markdown, publish, publish_in_docs, remembered
from experiments.problems import REPORT_SEED, Case, Shape, budgets, generate

OURS = real_name(DEFAULT, pairs=False)
LEVELS, PRECISION, CAP = (0.05, 0.005, 1e-4), 0.1, 300_000
SHAPES = [
    Shape("gaussian", 8, 4, hidden=True),
    Shape("gaussian", 24, 3, hidden=True, minimize=True),
    Shape("bernoulli", 10, 4),
    Shape("bernoulli", 5, 2, hidden=True),
    Shape("student", 6, 1, hidden=True),
    Shape("lognormal", 10, 1, hidden=True, minimize=True),
    Shape("gaussian", 6, 3),
    Shape("gaussian", 40, 2),
    Shape("exponential", 12, 3),
    Shape("poisson", 8, 3, minimize=True),
]
Row = dict[str, Any]
Policies = Sequence[str | aeajax.Policy]
_COLUMNS = ("policy", "pics", "ci_low", "ci_high", "precise", "estimator", "replications")


def _measure(cases: list[Case], levels: Sequence[float], policies: Policies, work: Path, precision: float) -> list[Row]:
    def cell(case: Case, budget: int, policy: str | aeajax.Policy) -> Row:
        options = {"precision": precision, "checkpoints": 1, "workers": 1, "progress": False} | case.options
        (row,) = aeajax.compare(case.problem, policy, budget, CAP, REPORT_SEED, **options).records()
        return {key: row[key] for key in _COLUMNS}

    rows = []
    for case in cases:
        own = levels[:2] if "sampler" in case.options else levels  # a sampler's errors can only be counted
        for level, budget in zip(own, remembered(work, case.name, functools.partial(budgets, case, own)), strict=True):
            shared = {"problem": case.name, "group": case.group, "level": level, "budget": budget}
            for policy in defined_policies(case.problem, policies):
                name = f"{case.name[:2]} {budget} {getattr(policy, 'name', policy)}"
                rows.append(shared | remembered(work, name, functools.partial(cell, case, budget, policy)))
        print(case.name, flush=True)
    return rows


def study(
    options: argparse.Namespace,
    name: str,
    shapes: Iterable[list[Case]],
    levels: Sequence[float],
    policies: Policies,
) -> dict[tuple[str, float], dict[str, Row]]:
    """Each policy's row in each cell, by problem and level. It also writes them to the folder of results."""
    precision = 0.3 if options.quick else PRECISION
    measure = functools.partial(
        _measure, levels=levels, policies=policies, work=options.work / name, precision=precision
    )
    with ProcessPoolExecutor(core_count(), multiprocessing.get_context("spawn")) as pool:
        rows = [row for own in pool.map(measure, shapes) for row in own]
    write_csv(options.out / f"{name}.csv", rows)
    cells: dict[tuple[str, float], dict[str, Row]] = {}
    for row in rows:
        cells.setdefault((row["problem"], row["level"]), {})[row["policy"]] = row
    names = list(dict.fromkeys(row["policy"] for row in rows))
    table = [
        [
            problem,
            cell[OURS]["budget"],
            *(probability(cell[p]["pics"]) + "†" * (not cell[p]["precise"]) if p in cell else "" for p in names),
        ]
        for (problem, _), cell in cells.items()
    ]
    intro = (
        f"# PICS in every cell\n\nWritten by `python -m experiments.{name.replace('-', '_')}`; "
        f"{name}.csv has the intervals. Each is within ±{precision:.0%}, unless † marks that it stopped short at "
        f"{CAP:,} replications.\n\n"
    )
    publish(options.out / f"{name}.md", intro + markdown(["problem", "budget", *(f"`{p}`" for p in names)], table))
    return cells


def ratio(cells: Iterable[dict[str, Row]], rival: str, interval: bool = False) -> str:
    """The geometric mean of our PICS over the rival's. Its 95% interval treats the problems as a sample."""
    logs: dict[str, list[float]] = {}
    for cell in filter(lambda cell: rival in cell, cells):
        logs.setdefault(cell[OURS]["problem"], []).append(np.log(cell[OURS]["pics"] / cell[rival]["pics"]))
    means = [np.mean(own) for own in logs.values()]
    if not (interval and len(means) > 1):
        return f"{np.exp(np.mean(means)):.2g}" if means else ""
    ends = np.exp(np.mean(means) + np.array([0, -1, 1]) * stats.t.ppf(0.975, len(means) - 1) * stats.sem(means))
    return "{:.2g} ({:.2g} to {:.2g})".format(*ends)


def by_rival(cells: dict[tuple[str, float], dict[str, Row]]) -> str:
    """The summary: overall, by level and by group of problems."""
    ours = [cell[OURS] for cell in cells.values()]
    columns = [(key, value) for key in ("level", "group") for value in dict.fromkeys(row[key] for row in ours)]
    rows = [
        [
            f"`{rival}`",
            len({problem for (problem, _), cell in cells.items() if rival in cell}),
            ratio(cells.values(), rival, interval=True),
            *(ratio((cell for cell in cells.values() if cell[OURS][key] == value), rival) for key, value in columns),
        ]
        for rival in dict.fromkeys(name for cell in cells.values() for name in cell if name != OURS)
    ]
    titles = [f"near {100 * value:g}%" if key == "level" else value for key, value in columns]
    return markdown(["rival", "problems", "all (95% interval)", *titles], rows)


def against_the_best(cells: dict[tuple[str, float], dict[str, Row]]) -> str:
    """The cells in which some rival is well ahead."""
    found = []
    for (problem, level), cell in cells.items():
        best = min((name for name in cell if name != OURS), key=lambda name: cell[name]["pics"])
        found.append((cell[OURS]["pics"] / cell[best]["pics"], f"{problem}, near {100 * level:g}%", best))
    factors = np.array([factor for factor, *_ in found])
    worst = [[cell, f"`{rival}`", f"{factor:.2f}"] for factor, cell, rival in sorted(found, reverse=True)[:5]]
    rough = sum(not row["precise"] for cell in cells.values() for row in cell.values())
    return (
        "Against the best rival of each cell, which is known only in hindsight, the ratio is "
        f"{stats.gmean(factors):.2f} on average, and above 1.5 in {(factors > 1.5).sum()} of {len(factors)} cells. One "
        f"cell's ratio is uncertain by about ±14%; {rough} of {sum(map(len, cells.values())):,} estimates missed their "
        "precision. The worst cells:\n\n"
    ) + markdown(["cell", "best rival", "ratio"], worst)


def main() -> None:
    options = arguments(__doc__)
    shapes = generate(REPORT_SEED, SHAPES)
    if options.quick:
        cells = study(options, "rivals", [shapes[6][:1]], LEVELS[:1], [OURS, "equal"])
    else:
        cells = study(options, "rivals", shapes, LEVELS, list(dict.fromkeys([OURS, *RULES])))
    intro = (
        "Written by `python -m experiments.rivals`; [its results](../../experiments/results/rivals.md) have every cell."
    )
    publish_in_docs(options, "evidence/default.md", "fresh", f"{intro}\n\n{by_rival(cells)}\n{against_the_best(cells)}")


if __name__ == "__main__":
    main()
