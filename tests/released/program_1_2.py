"""A user's program for release 1.2.0 (commit 6adebdb): the names, commands and flags that it added.

`python -m tests.released.program_1_2 FOLDER`, with that commit installed, writes its answers and the files that it
stores. Leave this program as it is.
"""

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
from aeajax import Bernoulli, Constraint, Gaussian, Policy, Problem, Study
from tests.released import program_1_1
from tests.released.program import GAUSSIAN, PROBLEMS, bound, command, fields, plain, table
from tests.released.program_1_1 import figures

WAITS = Constraint(means=[6.0, 5.4, 4.6, 3.5], family=Gaussian(4.0), at_most=5)
SERVED = Constraint([0.5, 0.6, 0.9, 0.95], Bernoulli(), at_least=0.7)
STAFFING = Problem([3, 4, 5, 6], None, minimize=True, constraints=[WAITS])
TWO_LIMITS = Problem(GAUSSIAN.means, GAUSSIAN.family, constraints=[WAITS, SERVED])
CAUTIOUS = Policy("cautious", lambda stats: jnp.int32(0), bound, select=lambda state, s: s.scores - 1 / s.counts)
# Each is a problem, policies, a budget and options.
COMPARISONS = {
    "known costs": (STAFFING, ["default", "ocba-co"], 90, {}),
    "two limits": (TWO_LIMITS, ["default", "shuffled"], 90, {"hide_variances": True}),
    "bounds": (PROBLEMS["bernoulli"], ["default"], 400, {"tolerance": 0.3, "bounds": (0, 1)}),
    "tolerance": (GAUSSIAN, ["default"], 400, {"tolerance": 1.0}),
    "own selection": (GAUSSIAN, [CAUTIOUS], 90, {}),
}
FOLDERS = {
    "limits": {"problem": STAFFING, "policies": ["default", "equal"]},
    "limits-precision": {"problem": Problem([1, 2], None, constraints=[Constraint([0, 2], Gaussian(4.0), at_most=1)])},
    "bounds": {"problem": PROBLEMS["bernoulli"], "tolerance": 0.6, "bounds": (0, 1)},
}
SERVERS, LIMITS = [3, 4, 6, 8], ["wait <= 5 +- 0.2"]
STUDIES = {
    "limits.db": {"objective": "cost", "minimize": True, "constraints": LIMITS},
    "certificate.db": {"objective": "cost", "minimize": True, "constraints": LIMITS, "tolerance": 20.0},
    "bounds.db": {"objective": "wait", "bounds": (0, 12), "tolerance": 1.0, "common_random_numbers": True},
    "withdrawn.db": {"objective": "wait", "constraints": "cost <= 650"},
}
PROBLEM = """family = "known"
means = [3, 4, 5, 6]
minimize = true
budget = 60

[[constraints]]
family = "gaussian"
means = [6.0, 5.4, 4.6, 3.5]
variance = 4.0
at_most = 5

[[constraints]]
family = "bernoulli"
means = [0.5, 0.6, 0.9, 0.95]
at_least = 0.7
"""
GRID = "budget = 18\nwarm_up = true\nprogress = false\n[grid]\nx = [0.5, 1, 0.7]\n"
PLANS = {
    "bounded": """command = ["awk", "BEGIN { print {x} + ({seed} % 1000) / 500 }"]
bounds = [0, 3]
policy = "shuffled"
common_random_numbers = true
""",
    "limited": r"""command = ["awk", 'BEGIN { print "{\"y\": " {x} + {seed} % 7 / 9 ", \"g\": " {x} + {seed} % 5 "}" }']
objective = "y"
constraints = ["g <= 2.8"]
""",
}


def simulate(servers, rng):
    return {"cost": rng.normal(100 * servers, 30), "wait": rng.uniform(-2, 2) + 24 / servers}


def found(selection):
    more = fields(selection, "constraints constraint_means feasible probability_feasible")
    return program_1_1.found(selection) | more


def interface(scratch):
    known = program_1_1.interface(scratch)
    known["keywords"]["Statistics"].pop("_question", None)
    return known


def theory(_):
    p, t = np.array([0.2, 0.4, 0.1, 0.3]), 50.0
    with jax.enable_x64(True):
        return {
            "constraint": [fields(each, "means at_most at_least met") for each in TWO_LIMITS.constraints],
            "rates": aeajax.rates(TWO_LIMITS, p),
            "soft": [f(TWO_LIMITS, p, t) for f in (aeajax.soft_min, aeajax.target_allocation)],
            "optimum": [np.round(value, 7) for value in aeajax.optimal_allocation(STAFFING)[:2]],
        }


def comparing(_, name):
    problem, policies, budget, options = COMPARISONS[name]
    result = aeajax.compare(problem, policies, budget, 256, 7, checkpoints=2, **options)
    return [figures(result), next(iter(result.values())).paths([0, 5]) if name == "known costs" else None]


def gradients(_):
    def pics(means):
        options = {"hide_variances": False, "batch": 1, "standard_error": True}
        problem = Problem(means, Gaussian(1.0))
        return aeajax.adaptive_pics(problem, "equal", jax.random.key(0), budget=30, replications=256, **options)

    with jax.enable_x64(True):
        return jax.value_and_grad(pics, has_aux=True)(jnp.array([1.0, 0.5, 0.0]))


def selecting(_):
    results = [aeajax.select(simulate, SERVERS, 200, **options) for options in STUDIES.values()]
    return {
        "found": [found(result) for result in results],
        "plot": aeajax.plots.design_means(results[0], Figure().subplots()).get_title(),
    }


def _tables():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(
        {"servers": n, "task": task, "repeat": repeat, **simulate(n, rng)}
        for n in SERVERS
        for task in ("pine", "oak", "elm")
        for repeat in (1, 2, 3)
    )
    cases = {"design_column": "servers", "value_column": "cost", "run_column": ["task", "repeat"]}
    summary = pd.DataFrame({"plan": list("abc"), "size": [40, 50, 60], "level": [3.0, 2.5, 1.0], "by": [0.9, 1.1, 1.0]})
    counted = {"count_column": "size", "one_look": True}
    return {
        "limit": (runs, cases | {"constraints": LIMITS, "minimize": True, "add": 9}),
        "bounds": (runs, cases | {"value_column": "wait", "bounds": (0, 12), "tolerance": 1.0}),
        "one look": (runs, cases | {"one_look": True, "confidence": 0.9}),
        "deviations": (summary, counted | {"value_column": "level", "sd_column": "by"}),
        "errors": (summary, counted | {"value_column": "level", "se_column": "by"}),
        "successes": (summary.assign(wins=[30, 20, 10]), {"count_column": "size", "successes_column": "wins"}),
    }


def _flags(options):
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}".replace("constraints", "constraint")
        for each in value if isinstance(value, list) else [value]:
            yield from [flag] if each is True else [flag, *each] if isinstance(each, tuple) else [flag, each]


def advising(scratch):
    answers = {}
    for name, (frame, options) in _tables().items():
        frame.to_csv(scratch / "table.csv", index=False)
        printed = json.loads(command("next", scratch / "table.csv", *_flags(options), "--json"))
        advice = aeajax.advise(frame, **options)
        answers[name] = [found(advice.result), advice.add, {key: printed[key] for key in printed if key != "table"}]
    return answers


def commands(scratch):
    options = "--policy", "default", "--replications", 64, "--checkpoints", 2
    command("compare", scratch / "limits.toml", *options, "--out", scratch / "limited")
    (scratch / "coins.toml").write_text('family = "bernoulli"\nmeans = [0.2, 0.7]\nbudget = 200\n')
    more = "--tolerance", 0.2, "--bounds", 0, 1
    command("compare", scratch / "coins.toml", *options, *more, "--out", scratch / "bounded")
    return {
        "allocate": json.loads(command("allocate", scratch / "limits.toml", "--json"))["counts"],
        "compare": [table(scratch / name / "summary.csv") for name in ("limited", "bounded")],
        "show": json.loads(command("show", scratch / "limits.db", "--constraint", "wait <= 7", "--json")),
    }


def _compare(folder, name, more):
    amount = {"precision": 0.2 if more else 0.3} if "precision" in name else {"replications": 400 if more else 150}
    aeajax.compare(budget=60, checkpoints=2, out=folder / name, **amount, **{"policies": "default"} | FOLDERS[name])


def store(folder):
    """Unfinished work, for the `stored_` parts to take up."""
    (folder / "limits.toml").write_text(PROBLEM)
    for name, plan in PLANS.items():
        (folder / f"{name}.toml").write_text(plan + GRID)
        command("run", folder / f"{name}.toml")
    for name in FOLDERS:
        _compare(folder, name, more=False)
        (folder / name / ".lock").unlink(missing_ok=True)
    for name, options in STUDIES.items():
        aeajax.select(simulate, SERVERS, 200 if "tolerance" in options else 40, path=folder / name, **options)
    with Study(SERVERS, 40, folder / "withdrawn.db", objective="wait") as study:
        study.withdraw(2)
        study.withdraw(trial=31)
        study.ask()


def stored_folder(scratch, name):
    opened = figures(aeajax.load_comparison(scratch / name, delta=0.5))
    _compare(scratch, name, more=True)
    return [opened, figures(aeajax.load_comparison(scratch / name))]


def stored_study(scratch, name):
    """The file keeps its limits and its bounds, so they are not given again."""
    shown = json.loads(command("show", scratch / name, "--json", "--runs", scratch / "runs.csv"))
    options = {key: value for key, value in STUDIES[name].items() if key not in ("constraints", "bounds")}
    result = aeajax.select(simulate, SERVERS, 260 if "tolerance" in options else 60, path=scratch / name, **options)
    return [shown, table(scratch / "runs.csv"), found(result)]


def stored_command(scratch, name):
    (scratch / f"{name}.toml").write_text(PLANS[name] + GRID.replace("18", "27"))
    return json.loads(command("run", scratch / f"{name}.toml", "--json"))


PARTS = {f.__name__: (f,) for f in (interface, theory, gradients, selecting, advising, commands)}
for part, names in (comparing, COMPARISONS), (stored_folder, FOLDERS), (stored_study, STUDIES), (stored_command, PLANS):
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
