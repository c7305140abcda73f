"""A user's program for release 1.0.0 (commit 5847515): every exported name, command and flag.

Each part returns plain data. `python tests/released/program.py FOLDER`, with that commit
installed, writes its answers and the files that it stores. Leave this program as it is.
"""

import contextlib
import csv
import inspect
import io
import json
import math
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import typer
from matplotlib.figure import Figure

import aeajax
import aeajax.cli
from aeajax import Bernoulli, Exponential, ExponentialFamily, Gaussian, Poisson, Policy, Problem, Study

GAMMA = ExponentialFamily(
    lambda theta, shape: -shape * jnp.log(-theta),
    domain=(-math.inf, 0),
    parameter=[1, 2, 3, 4],
    sampler=lambda key, mean, shape: jax.random.gamma(key, shape) * mean / shape,
    lattice=False,
)
PROBLEMS = {
    "gaussian": Problem(means=[1.0, 2.5, 2.0, -0.5], family=Gaussian(variance=[4.0, 1.0, 9.0, 2.0]), minimize=False),
    "exponential": Problem([0.9, 1.0, 0.5, 0.8], Exponential(), minimize=True),
    "bernoulli": Problem([0.3, 0.45, 0.05, 0.4], Bernoulli()),
    "poisson": Problem([3.0, 5.5, 0.4, 5.0], Poisson()),
    "gamma": Problem([0.9, 1.0, 0.5, 0.8], GAMMA),
}
GAUSSIAN = PROBLEMS["gaussian"]
ANY_FAMILY = ["aea", "aea-nosp", "aea-robust", "bold", "oea", "equal", "ts", "ttts", "ts-kkt-ids"]
POLICIES = {
    "gaussian": [*ANY_FAMILY, "fcba", "ocba", "aoap", "aea:floor=0.02,n0=3,temperature=2", "ttts:beta=0.3"],
    "exponential": [*ANY_FAMILY, "aea:divergence=posterior"],
    "bernoulli": ANY_FAMILY,
    "poisson": ["aea", "aea-robust", "bold", "ts"],
    "gamma": ["aea", "aea-robust", "bold"],
    "hidden": [*ANY_FAMILY, "fcba", "ocba", "aoap"],
    "float32": ["aea", "aea-robust", "bold"],
}
DESIGNS = ["fifo", ("servers", 3), {"rule": "=1+1"}, 2.5]


def plain(value):
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if "seconds" not in key}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def fields(result, names):
    return {name: getattr(result, name) for name in names.split()}


def figures(comparison):
    names = "policy checkpoints replications errors pics ci_low ci_high opportunity_cost pgs shares failures"
    return {name: fields(result, names) for name, result in comparison.items()}


def found(selection):
    return fields(selection, "best best_index counts means standard_errors probability_best minimize stopped_early")


def bound(state, stats, key):
    width = jnp.sqrt(stats.variances / stats.counts) * (2 + jax.random.uniform(key))
    return jnp.argmax(stats.scores + width * stats.spent / stats.budget), state + 1


MINE = Policy(name="mine", init=lambda stats: jnp.int32(0), step=bound, n0=4, batched=False)


def uniform(key, design):
    return jnp.asarray(GAUSSIAN.means)[design] + jax.random.uniform(key, minval=-3, maxval=3)


def simulate(design, rng):
    return rng.normal(DESIGNS.index(design) / 3)


def interface(_):
    """The arguments of each function, in order, and the flags of each command."""
    named = {name: getattr(aeajax, name) for name in aeajax.__all__ if name != "InputError"}
    named |= {f"plots.{name}": getattr(aeajax.plots, name) for name in aeajax.plots.__all__}
    named |= {f"Study.{name}": getattr(Study, name) for name in ("ask", "tell", "fail", "add", "extend")}
    arguments = {name: inspect.signature(f).parameters.values() for name, f in named.items()}
    commands = typer.main.get_command(aeajax.cli.app).commands
    return {
        "positional": {name: [a.name for a in its if a.kind != a.KEYWORD_ONLY] for name, its in arguments.items()},
        "keywords": {name: {a.name: True for a in its} for name, its in arguments.items()},
        "flags": {name: {flag: True for p in c.params for flag in p.opts} for name, c in commands.items()},
        "error": issubclass(aeajax.InputError, ValueError),
    }


def theory(_, name):
    problem, p, t = PROBLEMS[name], np.array([0.2, 0.4, 0.1, 0.3]), 200.0
    with jax.enable_x64(True):
        weights, saddle = aeajax.log_prefactors(problem, p, t, lattice=True), aeajax.saddlepoints(problem, p)
        answers = {
            "rates": aeajax.rates(problem, p),
            "points": aeajax.cramer_points(problem, p),
            "saddle": fields(aeajax.saddlepoints(problem, p, start=saddle.point), "point curvature converged"),
            "weights": weights,
            "soft": [f(problem, p, t, weights) for f in (aeajax.soft_min, aeajax.gibbs_weights)],
            "target": aeajax.target_allocation(problem, p, t, log_weights=weights),
            "optimum": tuple(aeajax.optimal_allocation(problem)),
            "pics": None if name == "gamma" else aeajax.static_pics(problem, [30, 80, 10, 50]),
        }
        if name == "gaussian":
            slope = jax.grad(aeajax.soft_min)(problem, p, t)
            options = {"start": p, "max_steps": 5, "tolerance": 1e-6, "continuation": False, "path": True}
            answers |= {
                "slope": [slope.means, slope.family.variance],
                "ascent": tuple(aeajax.maximize_soft_min(problem, t, None, optimizer=optax.sgd(0.01), **options)),
                "counts": tuple(aeajax.optimal_counts(problem, 24)),
                "budget": tuple(aeajax.required_budget(problem, 0.05, allocation=p)),
            }
        return answers


def policies(_, name):
    options = {"hide_variances": name == "hidden", "dtype": "float32" if name == "float32" else "float64"}
    result = aeajax.compare(PROBLEMS.get(name, GAUSSIAN), POLICIES[name], 90, 256, 7, checkpoints=2, **options)
    return {policy: [r.errors, r.shares[-1]] for policy, r in result.items()}


def comparing(scratch):
    cooling = aeajax.make_policy("aea", temperature=lambda t, budget: 2 - t / budget)
    options = {"delta": 0.5, "sampler": uniform, "name": "uniform", "block_size": 64, "progress": False}
    with ThreadPoolExecutor(2) as pool:
        result = aeajax.compare(
            GAUSSIAN, [MINE, cooling], 60, 200, checkpoints=[30], executor=pool, workers=2, **options
        )
    with jax.enable_x64(True):
        path = aeajax.replicate(GAUSSIAN, "aea", jax.random.key(3), 60, checkpoints=2, hide_variances=True)
        counts = np.array([5.0, 6.0])
        stats = aeajax.Statistics(counts, counts / 7, counts, 11.0, 20.0, Gaussian(), True)
        seen = [stats.scores, stats.variances]
    name, problem, budget = aeajax.instance("E1")
    drawn = [
        aeajax.plots.pics_curves(result, Figure().subplots()),
        aeajax.plots.allocation_shares(result["mine"], GAUSSIAN, ax=Figure().subplots()),
        aeajax.plots.recovery_paths(result["mine"], GAUSSIAN, Figure().subplots(), sample=20),
    ]
    return {
        "figures": figures(result),
        "tests": [result.p_values("mine"), result.winner],
        "about": fields(result, "instance delta") | {"seed": result.settings["seed"]},
        "records": [result.records(), result.curve_records()],
        "paths": [tuple(path), tuple(result["mine"].paths([0, 5]))],
        "statistics": seen,
        "instance": [name, problem.means, budget],
        "plots": [ax.get_title() for ax in drawn],
    }


def selecting(scratch):
    options = {"policy": "aea", "family": Gaussian(1.0), "common_random_numbers": True, "stop_at": 0.99}
    early = aeajax.select(simulate, DESIGNS, 900, True, 3, workers=1, progress=False, **options)
    result = aeajax.select(simulate, DESIGNS, budget=80, path=scratch / "select.db")
    result.to_csv(scratch / "select.csv")
    with Study(DESIGNS, 30, policy=MINE, seed=2, minimize=True) as study:
        study.add(0, [0.5, 1.5], by_index=True)
        study.extend(5)
        study.fail(study.ask())
        trials = [fields(trial, "design index seed run number") for trial in study.ask(3)]
        state = [study.budget, study.remaining, len(study.pending), study.designs]
        return {
            "found": [found(early), found(result), finish(study)],
            "records": [result.records(), result.observations, table(scratch / "select.csv")],
            "study": [trials, state],
            "plot": aeajax.plots.design_means(result, Figure().subplots(), top=2).get_title(),
        }


def finish(study):
    while trial := next(iter(study.pending), None) or study.ask():
        study.tell(trial.number, simulate(trial.design, np.random.default_rng(trial.seed)))
    return found(study.result())


def table(path):
    def cell(text):
        with contextlib.suppress(ValueError):
            return float(text)
        return text

    return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(path.read_text().splitlines())]


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        aeajax.cli.main([str(word) for word in words])
    return out.getvalue()


def commands(scratch):
    import openpyxl

    flags = "--policy aea --policy ts --budget 70 --replications 200 --seed 5 --delta 0.5 --checkpoints 2"
    flags += " --hide-variances --common-random-numbers --dtype float64 --workers 1"
    command("compare", scratch / "problem.toml", *flags.split(), "--out", scratch / "out")
    runs = [(name, 1 + (7 * k + 3 * i) % 5 + i / 4) for k in range(6) for i, name in enumerate(["a", "č", "007"])]
    lines = ["title", "plan|note|wait", *(f"{name}|x|{value}".replace(".", ",") for name, value in runs)]
    (scratch / "runs.txt").write_text("\n".join(lines), encoding="cp1250")
    book = openpyxl.Workbook()
    sheet = book.create_sheet("runs")
    for row in [("design", "value"), *runs]:
        sheet.append(row)
    book.save(scratch / "runs.xlsx")
    flags = "--add 9 --minimize --json --policy ts --family exponential --seed 2 --layout long --design-column plan"
    flags += " --value-column wait --ignore-column note --header-row 2 --decimal , --delimiter | --encoding cp1250"
    return {
        "version": command("--version").split()[0],
        "compare": [table(scratch / "out/summary.csv"), table(scratch / "out/curves.csv")],
        "allocate": json.loads(command("allocate", scratch / "problem.toml", "--budget", 300, "--json")),
        "next": json.loads(command("next", scratch / "runs.txt", *flags.split(), "--out", scratch / "next.csv")),
        "next.csv": table(scratch / "next.csv"),
        "sheet": json.loads(command("next", scratch / "runs.xlsx", "--add", 9, "--sheet", "runs", "--json")),
    }


FOLDERS = {
    "folder": {"problem": GAUSSIAN, "policies": ["aea", "ts", MINE]},
    "folder-common": {"problem": PROBLEMS["bernoulli"], "policies": "aea-robust", "common_random_numbers": True},
    "folder-sampler": {"problem": GAUSSIAN, "policies": "equal", "sampler": uniform},
    "folder-custom": {"problem": PROBLEMS["gamma"], "policies": "aea"},
}
STUDIES = {"pending.db": {}, "common.db": {"common_random_numbers": True, "policy": "ts", "minimize": True, "seed": 4}}


def store(folder):
    """Unfinished work, for `stored_folder` and `stored_study` to take up."""
    (folder / "problem.toml").write_text(
        'family = "gaussian"\nmeans = [1.0, 2.5, 2.0]\nvariance = [4.0, 1.0, 9.0]\nbudget = 90\nminimize = true\n'
    )
    for name, options in FOLDERS.items():
        aeajax.compare(budget=60, replications=150, checkpoints=2, out=folder / name, **options)
        (folder / name / ".lock").unlink(missing_ok=True)
    for name, options in STUDIES.items():
        with Study(DESIGNS, 40, folder / name, **options) as study:
            finish(study)
            study.extend(20)
            study.add(DESIGNS[1], 0.25)
            study.fail(study.ask(4)[1])


def stored_folder(scratch, name):
    opened = figures(aeajax.load_comparison(scratch / name, delta=0.5))
    aeajax.compare(budget=60, replications=400, checkpoints=2, out=scratch / name, **FOLDERS[name])
    return [opened, figures(aeajax.load_comparison(scratch / name))]


def stored_study(scratch, name):
    with Study(DESIGNS, 60, scratch / name, **STUDIES[name]) as study:
        opened = [found(study.result()), [trial.seed for trial in study.pending], finish(study)]
    return [opened, found(aeajax.select(simulate, DESIGNS, 90, path=scratch / name, **STUDIES[name]))]


PARTS = {f.__name__: (f,) for f in (interface, comparing, selecting, commands)}
for part, names in ((theory, PROBLEMS), (policies, POLICIES), (stored_folder, FOLDERS), (stored_study, STUDIES)):
    PARTS |= {f"{part.__name__} {name}": (part, name) for name in names}


def answer(part, stored, scratch):
    """Run one part on a copy of the stored files."""
    f, *arguments = PARTS[part]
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
