"""A user's program for release 1.1.0 (commit 8233337): the names, commands and flags that it added.

`python -m tests.released.program_1_1 FOLDER`, with that commit installed, writes its answers and the files that it
stores. Leave this program as it is.
"""

import collections
import dataclasses
import enum
import inspect
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import aeajax
from aeajax import Bernoulli, Exponential, Gaussian, Poisson, Problem, Study
from tests.released import program
from tests.released.program import GAUSSIAN, MINE, PROBLEMS, command, fields, plain, table, uniform

MIXED = Problem([0.6, 0.8, 0.4, 0.5], [Gaussian(0.5), Poisson(), Bernoulli(), Exponential()])
BEST_TWO = Problem(GAUSSIAN.means, GAUSSIAN.family, top=2)
WORST_TWO = Problem([0.3, 0.45, 0.05, 0.4], Bernoulli(), minimize=True, top=2)
TRACKER = aeajax.tracking_policy(
    name="tracker", target=lambda problem, p, t: aeajax.target_allocation(problem, p, t), n0=4
)
NEW = ["default", "aea-margin:floor=0.05,temperature=2", "eb-tci", "kg", "successive-rejects", "ocba-m"]
FOR_SETS = ["default", "aea", "aea-robust", "ocba-m", "equal"]
# Each is a problem, policies, a budget and options.
COMPARISONS = {
    "gaussian": (GAUSSIAN, NEW, 90, {}),
    "hidden": (GAUSSIAN, NEW, 90, {"hide_variances": True}),
    "bernoulli": (PROBLEMS["bernoulli"], NEW, 90, {}),
    "mixed": (MIXED, ["default", "aea"], 90, {}),
    "best two": (BEST_TWO, [*FOR_SETS, TRACKER, MINE], 90, {}),
    "worst two": (WORST_TWO, FOR_SETS, 90, {}),
    "batches": (GAUSSIAN, ["default", "aea", "aea-robust", "bold", TRACKER], 90, {"batch": "20%"}),
    "batches of two": (BEST_TWO, ["default", "aea-robust"], 90, {"batch": 9, "common_random_numbers": True}),
    "correlation": (GAUSSIAN, ["default", "equal"], 90, {"correlation": 0.6}),
    "shared noise": (PROBLEMS["poisson"], ["default"], 90, {"shared_noise": True, "batch": 7}),
    "shared sampler": (GAUSSIAN, ["aea-paired:n0=3"], 90, {"shared_noise": True, "sampler": uniform}),
    "tolerance": (GAUSSIAN, ["default", "kn", "aea"], 400, {"tolerance": 1.0, "confidence": 0.8}),
    "tolerance for two": (WORST_TWO, ["default", "equal"], 400, {"tolerance": 0.2, "shared_noise": True}),
    "tolerance in batches": (GAUSSIAN, ["default"], 400, {"tolerance": 1.0, "batch": 20, "correlation": 0.3}),
    "kn": (PROBLEMS["exponential"], ["kn:n0=6"], 300, {"tolerance": 0.4, "shared_noise": True}),
}
RARE = Problem([1.0, 0.0, 0.0], Gaussian(0.5))
FOLDERS = {
    "precision": {"problem": RARE, "policies": "default", "hide_variances": True},
    "precision-two": {"problem": Problem([1.0, 0.0, 1.2], Gaussian(0.5), top=2), "policies": "equal", "batch": 5},
    "tolerance": {"problem": GAUSSIAN, "policies": ["default", "kn"], "tolerance": 2.0, "correlation": 0.5},
    "batches": {"problem": BEST_TWO, "policies": ["default", TRACKER], "batch": "20%", "sampler": uniform},
}


class Shift(enum.Enum):
    DAY = 1


@dataclasses.dataclass
class Plant:
    size: float
    shift: Shift = Shift.DAY


class Depot:
    size = 0.4

    def __init__(self):
        self.bays = np.arange(3)

    def __repr__(self):
        return "depot"


Desk = collections.namedtuple("Desk", "size rule")
OBJECTS = [Plant(0.0), Depot(), Desk(1.5, "fifo"), Plant(1.2)]
STUDIES = {
    "failures.db": {"on_error": "skip", "objective": "wait", "minimize": True},
    "certificate.db": {"on_error": "skip", "objective": "wait", "tolerance": 0.8, "common_random_numbers": True},
    "top.db": {"on_error": "skip", "objective": "wait", "top": 2, "names": ["a", "b", "=c", "d"], "seed": 5},
}
PLAN = """command = ["awk", "BEGIN { print {x} + ({seed} % 1000) / 500 + {run} * 0 + {trial} * 0 }"]
budget = 24
minimize = true
seed = 3
policy = "default:n0=4"
family = "gaussian"
common_random_numbers = false
tolerance = 0.01
confidence = 0.9
top = 1
workers = 1
timeout = 60
on_error = "raise"
progress = false
executor = "processes"
path = "command.db"

[grid]
x = [0.50, 1, 0.7]
"""


def simulate(design, rng):
    if rng.random() < (1 if design == Plant(1.2) else 0.1):
        raise OSError("no licence")
    return {"wait": rng.normal(design.size), "queue": int(rng.integers(9))}


def figures(comparison):
    names = "estimator real_replications effective_errors replications_to_count precise mean_runs mean_runs_error"
    names += " certified bad_certificates bad_selections"
    return {name: own | fields(comparison[name], names) for name, own in program.figures(comparison).items()}


def found(selection):
    names = "names best_index counts means standard_errors probability_best stopped_early top chosen_indices certified"
    names += " gap confidence tolerance differences intervals runs_needed failures failure_messages retired warnings"
    designs = [list(map(str, each)) for each in (selection.chosen, selection.shortlist)]
    return fields(selection, names) | {"designs": designs, "records": selection.records(), "runs": selection.runs()}


def interface(scratch):
    """That of the first release, for what users can construct or call; and the attributes of the results."""
    known = program.interface(scratch)
    private = {name for name, its in known["keywords"].items() if any(key[0] == "_" for key in its)} - {"Statistics"}
    for kind in ("positional", "keywords"):
        known[kind] = {name: its for name, its in known[kind].items() if name not in private | {"Family"}}
    known["keywords"]["Statistics"].pop("_pairing", None)
    classes = {name: getattr(aeajax, name) for name in aeajax.__all__ if inspect.isclass(getattr(aeajax, name))}
    known["attributes"] = {
        name: {key: True for key in [*dir(own), *getattr(own, "__dataclass_fields__", ())] if key[0] != "_"}
        for name, own in classes.items()
        if not issubclass(own, aeajax.Family | Exception)
    }
    return known


def theory(_, name):
    problem = {"best two": BEST_TWO, "worst two": WORST_TWO, "mixed": MIXED, "gaussian": GAUSSIAN}[name]
    p, t, costs = np.array([0.2, 0.4, 0.1, 0.3]), 50.0, [1.0, 2.0, 0.5, 3.0]
    with jax.enable_x64(True):
        weights = aeajax.log_prefactors(problem, p, t)
        soft = aeajax.soft_min, aeajax.gibbs_weights, aeajax.challenger_weights, aeajax.target_allocation
        top = aeajax.maximize_soft_min(problem, t, costs=costs, tolerance=1e-13)
        return {
            "pairs": [f(problem, p) for f in (aeajax.rates, aeajax.divergences, aeajax.leader_shares)],
            "cumulants": aeajax.cumulants(problem, p, -0.01),
            "soft": [f(problem, p, t, weights) for f in soft],
            "optimum": [np.round(value, 7) for value in aeajax.optimal_allocation(problem, costs=costs)[:2]],
            "ascent": [np.round(top.allocation, 5), top.value],
            "problem": [problem.top, repr(problem.family[1]) if name == "mixed" else None],
        }


def comparing(_, name):
    problem, policies, budget, options = COMPARISONS[name]
    return figures(aeajax.compare(problem, policies, budget, 256, 7, checkpoints=2, **options))


def replicating(_):
    keys, options = jax.random.split(jax.random.key(3), 3), {"checkpoints": 2, "tolerance": 1.0, "confidence": 0.8}
    with jax.enable_x64(True):
        counts = jnp.array([5.0, 6.0, 7.0])
        stats = aeajax.Statistics(counts, counts / 7, counts, 18.0, 20.0, Gaussian(), top=2)
        policy = aeajax.make_policy("default")
        return [
            aeajax.replicate(BEST_TWO, "default", keys, 200, correlation=0.5, batch=10, **options),
            aeajax.replicate(GAUSSIAN, "kn", keys[0], 200, shared_noise=True, **options),
            [policy.name, policy.step(policy.init(stats), stats, keys[0])[0]],
        ]


def selecting(scratch):
    def run(mean, rng):
        return rng.normal(mean) + np.random.default_rng(int(rng.integers(2**31) + 10 * mean)).normal() / 2

    means, options = [0.0, 0.3, 1.0, 0.9], {"common_random_numbers": True, "confidence": 0.9, "tolerance": 0.3}
    results = [
        aeajax.select(run, means, 60),
        aeajax.select(run, means, 400, **options),
        aeajax.select(run, means, 400, top=2, minimize=True, **options),
        aeajax.select(run, means, 40, policy=TRACKER, executor="threads", workers=1),
        aeajax.select(lambda mean, rng: rng.normal(mean), means, 30, executor="processes", workers=1, timeout=60),
    ]
    with Study(means, 30, names=list("abcd"), objective="x") as study:
        study.add("b", [{"x": 1.0}, {"x": 2.0}])
        trial = study.ask()
        study.fail(trial, message="lost")
        return {
            "found": [found(result) for result in (*results, study.result())],
            "seed": trial.seed32,
            "plot": aeajax.plots.design_means(results[2], Figure().subplots()).get_title(),
        }


def commands(scratch):
    rows = [
        {"desks": desks, "rep": rep, "tick": tick, "metric": metric, "wait": desks + (7 * rep + 3 * desks) % 5 + tick}
        for desks in (1, 2, 3)
        for rep in range(1, 9)
        for tick in (1, 2)
        for metric in ("wait", "other")
    ]
    frame = pd.DataFrame([*rows, rows[0] | {"rep": 9, "wait": None}])
    frame.to_csv(scratch / "steps.csv", index=False)
    options = {"design_column": "desks", "value_column": "wait", "run_column": "rep", "step_column": "tick"}
    options |= {"per_run": "last", "skip_missing": True, "paired": True, "tolerance": 0.5, "confidence": 0.9, "top": 2}
    advice = aeajax.advise(frame, 9, minimize=True, seed=1, where={"metric": "wait"}, layout="long", **options)
    flags = [f"--{name.replace('_', '-')}" + f"={value}" * (value is not True) for name, value in options.items()]
    flags += ["--where", "metric=wait", "--add", 9, "--plot", scratch / "next.png", "--json"]
    more = "--tolerance 1 --confidence 0.9 --correlation 0.5 --batch 10 --budget 90 --replications 64 --checkpoints 2"
    command("compare", scratch / "top.toml", *more.split(), "--out", scratch / "stopping")
    more = "--precision 0.3 --shared-noise --policy equal --budget 30 --checkpoints 2"
    command("compare", scratch / "top.toml", *more.split(), "--out", scratch / "precise")
    return {
        "advice": [found(advice.result), advice.add, advice.parameters, advice.records()],
        "next": json.loads(command("next", scratch / "steps.csv", *flags))["designs"],
        "allocate": [
            json.loads(command("allocate", scratch / "costs.toml", *costs, "--json"))["counts"]
            for costs in ((), ("--costs", "3,2,1"))
        ],
        "compare": [table(scratch / name / "summary.csv") for name in ("stopping", "precise")],
    }


def _compare(folder, name, more):
    amount = {"precision": 0.2 if more else 0.3} if "precision" in name else {"replications": 400 if more else 150}
    aeajax.compare(budget=60, checkpoints=2, out=folder / name, **amount, **FOLDERS[name])


def store(folder):
    """Unfinished work, for the `stored_` parts to take up."""
    problem = 'family = "gaussian"\nmeans = [1.0, 2.5, 2.0]\nvariance = [4.0, 1.0, 9.0]\nbudget = 90\n'
    (folder / "top.toml").write_text(problem + "top = 2\n")
    (folder / "costs.toml").write_text(problem + "costs = [1, 2.5, 4]\n")
    (folder / "plan.toml").write_text(PLAN)
    command("run", folder / "plan.toml")
    for name in FOLDERS:
        _compare(folder, name, more=False)
        (folder / name / ".lock").unlink(missing_ok=True)
    for name, options in STUDIES.items():
        aeajax.select(simulate, OBJECTS, 300 if "tolerance" in options else 40, path=folder / name, **options)


def stored_folder(scratch, name):
    opened = figures(aeajax.load_comparison(scratch / name, delta=0.5))
    _compare(scratch, name, more=True)
    return [opened, figures(aeajax.load_comparison(scratch / name))]


def stored_study(scratch, name):
    shown = json.loads(command("show", scratch / name, "--json", "--runs", scratch / "runs.csv"))
    options = STUDIES[name] | ({"tolerance": 0.3} if "tolerance" in STUDIES[name] else {})
    budget = 400 if "tolerance" in options else 60
    return [
        shown,
        table(scratch / "runs.csv"),
        found(aeajax.select(simulate, OBJECTS, budget, path=scratch / name, **options)),
    ]


def stored_command(scratch):
    shown = json.loads(command("show", scratch / "command.db", "--json", "--plot", scratch / "shown.svg"))
    (scratch / "plan.toml").write_text(PLAN.replace("= 24", "= 36").replace("print ", "print 0 + "))
    flags = "--same-model", "--json", "--runs", scratch / "runs.csv", "--plot", scratch / "run.png"
    return [shown, json.loads(command("run", scratch / "plan.toml", *flags)), table(scratch / "runs.csv")]


PARTS = {f.__name__: (f,) for f in (interface, replicating, selecting, commands, stored_command)}
for part, names in (
    (theory, ["gaussian", "best two", "worst two", "mixed"]),
    (comparing, COMPARISONS),
    (stored_folder, FOLDERS),
    (stored_study, STUDIES),
):
    PARTS |= {f"{part.__name__} {name}": (part, name) for name in names}


def answer(part, stored, scratch):
    """Run one part on a copy of the stored files."""
    f, *arguments = PARTS[part]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # results list these too
        return plain(f(shutil.copytree(stored, Path(scratch, "copy")), *arguments))


if __name__ == "__main__":
    home = Path(sys.argv[1])
    home.mkdir()
    store(home)
    lines = []
    for part in PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            lines.append(f"{json.dumps(part)}: {json.dumps(answer(part, home, scratch))}")
    (home / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
