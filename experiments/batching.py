"""What batches cost in wrong selections."""

import numpy as np
from matplotlib.figure import Figure

import aeajax
from aeajax.plots import style
from experiments.common import arguments, markdown, publish_in_docs

POLICIES = ["aea", "aea-robust", "ocba", "bold", "ts"]
BATCHES = [1, 10, 30, 100, 300]
CURVES = {"G1": 1000, "G3": 1000}  # budgets at which errors can be counted


def _result(options, name, problem, policy, budget, batch, **more):
    out = options.work / "batching" / f"{name}-{budget}-{str(batch).replace('%', 'pc')}"
    return aeajax.compare(problem, policy, budget, batch=batch, checkpoints=1, out=out, **more)[policy]


def plot(options, policies, batches, replications):
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for ax, (name, budget) in zip(figure.subplots(1, 2), CURVES.items(), strict=True):
        problem, lines = aeajax.instance(name).problem, []
        for policy, look in zip(policies, style.policy_styles(policies), strict=True):
            found = [
                _result(options, name, problem, policy, budget, batch, replications=replications) for batch in batches
            ]
            low, pics, high = np.array([[r.ci_low[-1], r.pics[-1], r.ci_high[-1]] for r in found]).T
            lines += ax.plot(batches, pics, marker="o", markersize=3, **look)
            ax.fill_between(batches, low, high, color=look["color"], alpha=0.15, linewidth=0)
        style.log_axis(style.axes(ax), "probability of incorrect selection")
        ax.set(xscale="log", xlabel="runs in a batch", title=f"{name}, budget {budget:,}")
        ax.set_xticks(batches, map(str, batches))
    style.legend(ax, lines, policies)
    figure.savefig(options.out / "batches.png", dpi=110)


def ratio_row(options, name, problem, budget, precision):
    """PICS with batches of 2% over PICS without. The interval takes the two estimates as independent and lognormal."""
    single, batched = (
        _result(options, name, problem, "aea-robust", budget, batch, precision=precision, replications=400_000)
        for batch in (1, "2%")
    )
    half = np.hypot(*(np.log(r.ci_high[-1] / r.ci_low[-1]) / 2 for r in (single, batched)))
    ratio = batched.pics[-1] / single.pics[-1]
    interval = f"{ratio:.3g} ({ratio * np.exp(-half):.2f} to {ratio * np.exp(half):.2f})"
    return [name, f"{budget:,}", f"{single.pics[-1]:.2e}", f"{batched.pics[-1]:.2e}", interval]


def main() -> None:
    options = arguments(__doc__)
    if options.quick:
        plot(options, ["aea-robust"], [10, 30], 256)
        rows = [ratio_row(options, "G1", aeajax.instance("G1").problem, 300, 0.2)]
    else:
        plot(options, POLICIES, BATCHES, 20_000)
        precisions = dict.fromkeys(("G1", "G2", "G3", "G4", "E1", "E2"), 0.05) | {"G4": 0.1}  # G4 is the dearest
        rows = [ratio_row(options, *aeajax.instance(name), precision) for name, precision in precisions.items()]
        wide = aeajax.Problem(1.0 * (np.arange(1000) == 500), aeajax.Gaussian(1.0))
        rows.append(ratio_row(options, "K = 1,000, one σ ahead", wide, 10_000, 0.15))
    intro = "Written by `python -m experiments.batching`, as is the plot: PICS of `aea-robust`; 95% intervals.\n\n"
    header = ["problem", "budget", "single runs", "batches of 2%", "ratio"]
    publish_in_docs(options, "evidence/batches.md", "batching", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
