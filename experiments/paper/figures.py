"""The study's figures."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import aeajax
from aeajax.plots import style
from aeajax.problem import regrets
from experiments.common import defined_policies
from experiments.paper import POLICIES
from experiments.paper.tables import Study

STARVED = 0.1  # of the best design's maximin share


def _panels(count: int, columns: int = 2) -> tuple[Figure, list[Axes]]:
    rows, columns = -(-count // columns), min(count, columns)
    figure = Figure(figsize=(5.2 * columns + 1.8, 4 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def _save(figure: Figure, path: Path, one_legend: bool = True) -> None:
    """With `one_legend`, the panels' legends are merged into one beside them."""
    if one_legend:
        entries = {}
        for ax in figure.axes:
            legend = ax.get_legend()
            entries |= dict(zip((text.get_text() for text in legend.texts), legend.legend_handles, strict=True))
            legend.remove()
        figure.legend(entries.values(), entries, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=130)


def _maximin(problem: aeajax.Problem) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(aeajax.optimal_allocation(problem).allocation)


def curves(comparisons: list[aeajax.Comparison], path: Path) -> None:
    """A panel of PICS curves for each comparison."""
    figure, axes = _panels(len(comparisons))
    for comparison, ax in zip(comparisons, axes, strict=True):
        aeajax.plots.pics_curves(comparison, ax)
    _save(figure, path)


def pics(study: Study, out: Path) -> None:
    """The paper's two figures."""
    for letter, family in (("G", "gaussian"), ("E", "exponential")):
        curves([comparison for name, comparison in study.items() if letter in name], out / f"pics-{family}.png")


def shares(out: Path, work: Path, quick: bool) -> None:
    """Mean shares on G3 far beyond its budget, and their distance from the maximin ones."""
    problem, budget = aeajax.instance("G3").problem, 2000 if quick else 200_000
    marks = np.geomspace(50, budget, 40).round()
    found = aeajax.compare(
        problem, ["aea", "aea-robust"], budget, 256, checkpoints=marks, out=work / "paper" / "shares"
    )
    figure, (*axes, last) = _panels(3, 3)
    for ax, (name, result) in zip(axes, found.items(), strict=True):
        aeajax.plots.allocation_shares(result, problem, ax).set(title=f"{name} on G3", xscale="log")
        distance = np.abs(result.shares - _maximin(problem)).sum(1) / 2
        last.plot(result.checkpoints, distance, label=name, **style.policy_styles([name])[0])
    axes[0].get_legend().remove()
    style.log_axis(style.axes(last), "share of runs placed unlike the maximin")
    last.set(title="Distance of the mean shares", xscale="log")
    last.legend(frameon=False)
    _save(figure, out / "shares.png", one_legend=False)


def _starved(name: str, policy: str, budget: int, replications: int) -> np.ndarray:
    """The checkpoints, and at each the fraction of replications in which the best design is starved."""
    problem = aeajax.instance(name).problem
    best = np.argmin(regrets(problem))
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), replications).reshape(-1, 256)
        paths = [aeajax.replicate(problem, policy, block, budget, checkpoints=40) for block in keys]
    spent, runs = np.asarray(paths[0].spent), np.concatenate([np.asarray(path.counts)[:, best] for path in paths], 1)
    return np.array([spent, (runs < STARVED * _maximin(problem)[best] * spent[:, None]).mean(1)])


def starvation(out: Path, work: Path, quick: bool) -> None:
    """How often each policy starves the best design, on the two instances with nine equal challengers."""
    budget, replications = (500, 256) if quick else (4000, 1024)
    figure, axes = _panels(2)
    for name, ax in zip(("G2", "E2"), axes, strict=True):
        policies = (
            ["bold"]
            if quick
            else [p for p in defined_policies(aeajax.instance(name).problem, POLICIES) if p != "equal"]
        )
        for policy, line in zip(policies, style.policy_styles(policies), strict=True):
            path = work / "paper" / f"starved-{name}-{policy}.npy"
            if not path.exists():
                np.save(path, _starved(name, policy, budget, replications))
            ax.plot(*np.load(path), label=policy, **line)
        style.axes(ax).set(title=f"{name}: best design below a tenth of its maximin share", xlabel="runs spent")
        ax.set(ylabel=f"fraction of {replications:,} replications", ylim=(0, None))
        ax.legend()
    _save(figure, out / "recovery.png")
