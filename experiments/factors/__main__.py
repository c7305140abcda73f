"""The tables of docs/evidence/factors.md: losses beside the default, the correlated knowledge gradient and Optuna."""

import importlib.util
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import aeajax
from aeajax.selection.design_factors import read_factors
from experiments.common import arguments, markdown, publish_in_docs, remembered
from experiments.factors import optuna_runs, reports
from experiments.factors.surfaces import LOADS, SEEDS, Surface, all_surfaces, desks

FEW, LIMIT = 100, 3.0
PLAIN = ("default", "default:n0=2")


def _sampler(*tables: np.ndarray):
    def sample(key, design):
        seed = jax.random.randint(key, (), 0, SEEDS)
        return jnp.stack([jnp.asarray(table)[seed, design] for table in tables]).squeeze()

    return sample


def _factors(surface: Surface) -> np.ndarray:
    """Categories become a column of 0 and 1 for each, as a `Problem` takes only numbers."""
    columns = []
    for factor in read_factors(surface.designs, surface.designs).each:
        is_category = factor.spacing[0] == "category"
        columns += list(np.eye(len(factor.levels))[factor.codes].T) if is_category else [factor.numbers]
    return np.transpose(columns)


def _selections(problem, policy: str, budget: int, studies: int, sampler) -> list[int]:
    """How often each outcome is selected."""
    found = aeajax.compare(problem, policy, budget, studies, checkpoints=1, hide_variances=True, sampler=sampler)
    return found[policy]._entry.tally.selections[-1].tolist()


def loss(folder: Path, name: str, surface: Surface, policy: str, budget: int, studies: int) -> np.ndarray:
    """The mean loss and its standard error."""

    def compute():
        factors = None if policy in PLAIN else _factors(surface)
        problem = aeajax.Problem(surface.means, aeajax.Gaussian(1.0), True, factors=factors)
        return _selections(problem, policy, budget, studies, None if surface.table is None else _sampler(surface.table))

    counts = remembered(folder, f"{policy} {name} {budget} {studies}", compute)
    return _summary(np.repeat(surface.means - surface.means.min(), counts))


def _summary(losses: np.ndarray) -> np.ndarray:
    return np.array([losses.mean(), losses.std(ddof=1) / np.sqrt(len(losses))])


def _shown(figure: np.ndarray) -> str:
    return (
        "-"
        if np.isnan(figure[0])
        else f"{figure[0]:.{3 + (figure[0] < 0.005)}f} ± {figure[1]:.{3 + (figure[0] < 0.005)}f}"
    )


def ratio(ours: list[np.ndarray], theirs: list[np.ndarray]) -> str:
    """The geometric mean of the ratios of losses, with a 95% interval for the sampling error. A loss of 0 has none."""
    pairs = np.array([ours, theirs])
    pairs = pairs[:, (pairs[..., 0] != 0).all(0)]
    if not (size := pairs.shape[1]):
        return "-"
    middle = np.diff(np.log(pairs[::-1, :, 0]), axis=0).mean()
    reach = 1.96 * np.sqrt(((pairs[..., 1] / pairs[..., 0]) ** 2).sum()) / size
    where = f" on {size} surfaces" * (size < len(ours))
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.exp([middle, middle - reach, middle + reach])) + where


def queues(folder: Path, studies: int) -> str:
    """How often an unstable queue is selected, for the least cost and for the fewest servers within a limit."""
    waits = desks(folder)
    servers, rows = np.array(waits.designs), []
    staff, is_unstable = servers.sum(1), (servers <= np.array(LOADS)).any(1)
    limit = aeajax.Constraint(waits.means, aeajax.Gaussian(1.0), at_most=LIMIT)
    for policy, budget in (("aea-factors", 144), ("aea-factors", 432), ("default:n0=2", 1296)):
        factors = servers if policy == "aea-factors" else None
        cheapest = aeajax.Problem(waits.means + staff, aeajax.Gaussian(1.0), True, factors=factors)
        fewest = aeajax.Problem(staff, None, True, constraints=[limit], factors=factors)
        samplers = _sampler(waits.table + staff), _sampler(staff + 0 * waits.table, waits.table)
        number = studies if budget != 432 else studies // 4
        free, limited = (
            np.array(remembered(folder, f"queues {n} {policy} {budget} {number}", lambda a=a: _selections(*a)))
            for n, a in enumerate(
                (p, policy, budget, number, s) for p, s in zip((cheapest, fewest), samplers, strict=True)
            )
        )
        chosen, met = limited[:-1], waits.means <= LIMIT
        counts = free[is_unstable].sum(), chosen[is_unstable].sum(), chosen[met & (staff == staff[met].min())].sum()
        rows.append([f"`{policy}`", f"{budget:,}", f"{number:,}", *counts, chosen[~met].sum()])
    header = [
        "Policy",
        "Runs",
        "Studies",
        "Least cost: unstable",
        "Fewest servers: unstable",
        "right",
        "over the limit",
    ]
    return markdown(header, rows)


def main() -> None:
    options = arguments(__doc__)
    folder, scale = options.work / "factors", 0.02 if options.quick else 1
    surfaces, figures = all_surfaces(folder, options.quick), dict[str, dict[str, np.ndarray]]()
    has_optuna = all(map(importlib.util.find_spec, ("optuna", "torch"))) and not options.quick
    for name, surface in surfaces.items():
        size, unknown = len(surface.means), np.full(2, np.nan)

        def of(policy, budget, studies, name=name, surface=surface):
            return loss(folder, name, surface, policy, budget, max(2, int(studies * scale)))

        figures[name] = own = {"plain": min((of(policy, 6 * size, 4000) for policy in PLAIN), key=lambda f: f[0])}
        own |= {"ours": of("aea-factors", 2 * size, 300), "ours, few": of("aea-factors", FEW, 160)}
        if surface.kind in ("none", "rough"):
            own["equal"] = of("aea-factors", 6 * size, 320)
            continue
        own |= {"ckg": of("ckg", 2 * size, 60), "ckg, few": of("ckg", FEW, 100)}
        own |= dict.fromkeys(["TPE", "TPE, few", "GP, few"], unknown)
        if has_optuna:
            own["TPE, few"], own["TPE"] = map(
                _summary, optuna_runs.losses(folder, name, surface, "TPE", [FEW, 2 * size], 20)
            )
            own["GP, few"] = _summary(optuna_runs.losses(folder, name, surface, "GP", [FEW], 20)[0])

    def table(kinds, columns, base):
        names = [name for name, surface in surfaces.items() if surface.kind in kinds]
        rows = [[name, len(surfaces[name].means), *(_shown(figures[name][c]) for c in columns)] for name in names]
        if base:
            each = {column: [figures[name][column] for name in names] for column in columns}
            rows.append(["Ours over theirs", "", "", *(ratio(each[base], each[c]) for c in list(columns)[1:])])
        return markdown(["Surface", "K", *columns.values()], rows)

    smooth, ours, plain = ("smooth", "model"), "`aea-factors`", "Without factors, 6 K runs"
    tables = {
        "third": table(smooth, {"ours": ours, "plain": plain, "ckg": "`ckg`", "TPE": "Optuna's TPE"}, "ours"),
        "few": table(
            smooth,
            {"ours, few": ours, "ckg, few": "`ckg`", "TPE, few": "Optuna's TPE", "GP, few": "Optuna's GP"},
            "ours, few",
        ),
        "rough": table(
            ("none", "rough"), {"ours": f"{ours}, 2 K runs", "equal": f"{ours}, 6 K runs", "plain": plain}, None
        ),
        "queues": queues(folder, max(8, int(1000 * scale))),
        "reports": reports.table(folder, surfaces, max(1, int(20 * scale))),
    }
    for name, text in tables.items():
        publish_in_docs(options, "evidence/factors.md", name, text)


if __name__ == "__main__":
    main()
