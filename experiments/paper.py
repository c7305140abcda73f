"""The paper's whole study: its two figures, its PICS table and its timing table."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import aeajax
from aeajax._output import write_csv
from aeajax.policies.names import RULES
from aeajax.replication.inference import LEVEL
from experiments.common import arguments, defined_policies, machine, markdown, publish, publish_in_docs
from experiments.published import PAPER

INSTANCES = ("G1", "G2", "G3", "G4", "E1", "E2")
POSTERIOR_AEA = "aea:divergence=posterior"
REPLICATIONS = 50_000
Study = Mapping[str, Any]


def run(name: str, work: Path, quick: bool) -> Any:
    """Every policy on one instance."""
    _, problem, budget = aeajax.instance(name)
    policies = defined_policies(problem) + [POSTERIOR_AEA] * name.startswith("E")
    size = (budget // 10, 256) if quick else (budget, REPLICATIONS)
    return aeajax.compare(problem, policies, *size, out=work / "paper" / name, name=name)


def _only(comparison: Any, policies: list[str]) -> Any:
    return dataclasses.replace(comparison, _results={p: comparison[p] for p in policies if p in comparison})


def _pics_cells(comparison: Any, policies: list[str], bold: Callable[[str], str], star: str) -> list[str]:
    """PICS with its interval; the row's lowest in bold, starred if significantly below all others."""
    comparison = _only(comparison, policies)
    lowest, winner = min(result.pics[-1] for result in comparison.values()), comparison.winner

    def cell(result: Any) -> str:
        value = f"{100 * result.pics[-1]:.3f}"
        marked = (bold(value) if result.pics[-1] == lowest else value) + star * (result.policy == winner)
        return f"{marked} [{100 * result.ci_low[-1]:.3f}, {100 * result.ci_high[-1]:.3f}]"

    return [cell(comparison[policy]) if policy in comparison else "--" for policy in policies]


def pics_tables(study: Study) -> tuple[str, str]:
    """The paper's ten policies in Markdown and LaTeX, then all policies in Markdown."""
    ten = list(dict.fromkeys(policy for _, policy in PAPER))
    caption = (
        "Terminal PICS in percent, with 95% Wilson intervals. Bold marks an instance's lowest; a star marks one "
        "significantly below all others (one-sided Fisher tests, Holm, 5%)."
    )

    def rows(policies: list[str], bold: Callable[[str], str], star: str) -> list[tuple[str, ...]]:
        return list(zip(policies, *(_pics_cells(c, policies, bold, star) for c in study.values()), strict=True))

    text = f"# PICS on the paper's instances\n\nWritten by `python -m experiments.paper`. {caption}\n"
    for title, policies in (("The paper's ten policies", ten), ("All policies", list(RULES))):
        text += f"\n## {title}\n\n" + markdown(["policy", *study], rows(policies, "**{}**".format, r"\*"))
    challenges = [
        [name, *min((c.p_values(other)["aea-robust"], other) for other in c if other != "aea-robust")[::-1]]
        for name, c in study.items()
    ]
    raw = {
        name: min(
            stats.fisher_exact(
                [[r.errors[-1], r.replications - r.errors[-1]] for r in (c[other], c["aea-robust"])], "less"
            ).pvalue
            for other in c
            if other != "aea-robust"
        )
        for name, c in study.items()
    }
    beaten = [row[0] for row in challenges if row[2] < LEVEL]
    text += (
        f"\nInstances on which some policy errs significantly less than `aea-robust`: {', '.join(beaten) or 'none'}. "
        f"The smallest p-value before adjustment is {min(raw.values()):.2f}, on {min(raw, key=raw.__getitem__)}.\n"
    )
    body = [" & ".join(row) + r" \\" for row in rows(ten, r"\textbf{{{}}}".format, "$^{*}$")]
    latex = [
        r"% Needs the booktabs and graphicx packages.",
        r"\begin{table}\centering",
        r"\caption{" + caption.replace("%", r"\%") + "}",
        r"\resizebox{\linewidth}{!}{\begin{tabular}{l" + "c" * len(study) + r"}\toprule",
        " & ".join(["Policy", *study]) + r" \\ \midrule",
        *body,
        r"\bottomrule\end{tabular}}",
        r"\end{table}",
    ]
    return text, "\n".join(latex) + "\n"


def agreement(study: Study, reference: Mapping[tuple[str, str], tuple[int, ...]]) -> str:
    """Each of our cells beside the reference's, with a count of those that agree."""
    verdicts = []

    def cell(name: str, policy: str) -> str:
        theirs = reference.get((name, policy)) or (
            reference.get((name, "aea")) if policy == POSTERIOR_AEA and reference is PAPER else None
        )
        if theirs is None or policy not in study[name]:
            return ""
        ours = int(study[name][policy].errors[-1]), study[name][policy].replications
        agrees = stats.fisher_exact([[errors, n - errors] for errors, n in (ours, theirs)]).pvalue >= 0.01
        verdicts.append(agrees)
        return f"{100 * ours[0] / ours[1]:.3f} {'≈' if agrees else '**≠**'} {100 * theirs[0] / theirs[1]:.3f}"

    policies = dict.fromkeys(["aea", POSTERIOR_AEA, *(policy for _, policy in reference)])
    table = markdown(["policy", *study], [[f"`{p}`", *(cell(name, p) for name in study)] for p in policies])
    return f"{table}\n{sum(verdicts)} of {len(verdicts)} cells agree.\n"


def timing(names: list[str], quick: bool) -> str:
    """Milliseconds per replication on one worker, measured apart from the study, which may have been resumed."""
    times: dict[str, dict[str, str]] = {policy: {} for policy in RULES}
    for name in names:
        _, problem, budget = aeajax.instance(name)
        for policy in defined_policies(problem):
            runs = [
                aeajax.compare(problem, policy, budget // (10 if quick else 1), 128, seed, workers=1, progress=False)
                for seed in range(3)
            ]
            each = [1e3 * run[policy].seconds / 128 for run in runs]
            times[policy][name] = f"{np.mean(each):.3f} ({stats.sem(each):.3f})"
    return (
        "# Time per macro-replication\n\nWritten by `python -m experiments.paper`. Milliseconds on one worker, without "
        f"compilation: the mean of three blocks of 128, with its standard error. Measured on {machine()}.\n\n"
        + markdown(
            ["policy", *names], ([f"`{p}`", *(row.get(name, "--") for name in names)] for p, row in times.items())
        )
    )


def _panels(path: Path, drawings: list[Callable[[Any], Any]], shared_legend: bool) -> None:
    rows = (len(drawings) + 1) // 2
    figure = Figure(figsize=(12, 4 * rows), layout="constrained")
    axes = figure.subplots(rows, min(2, len(drawings)), squeeze=False).ravel()
    for draw, ax in zip(drawings, axes, strict=True):
        draw(ax)
        if shared_legend and ax is not axes[min(1, len(axes) - 1)]:
            ax.get_legend().remove()
    figure.savefig(path, dpi=110)


def figures(study: Study, out: Path) -> None:
    plots = aeajax.plots
    for letter, file in (("G", "pics-gaussian.png"), ("E", "pics-exponential.png")):
        chosen = [_only(c, list(RULES)) for name, c in study.items() if name.startswith(letter)]
        _panels(out / file, [lambda ax, c=c: plots.pics_curves(c, ax) for c in chosen], shared_legend=True)
    for file, plot, name in (
        ("shares.png", plots.allocation_shares, "G3"),
        ("recovery.png", plots.recovery_paths, "E2"),
    ):
        problem = aeajax.instance(name).problem

        def draw(ax: Any, policy: str, plot: Any = plot, name: str = name, problem: Any = problem) -> None:
            plot(study[name][policy], problem, ax).set_title(f"{policy} on {name}")

        _panels(
            out / file, [lambda ax, p=p, draw=draw: draw(ax, p) for p in ("aea", "aea-robust")], shared_legend=False
        )


def main() -> None:
    options = arguments(__doc__)
    study = {}
    for name in ("G3", "E2") if options.quick else INSTANCES:
        study[name] = run(name, options.work, options.quick)
        print(study[name], flush=True)
    columns = (
        "instance",
        "policy",
        "budget",
        "replications",
        "errors",
        "pics",
        "ci_low",
        "ci_high",
        "opportunity_cost",
    )
    write_csv(
        options.out / "paper-pics.csv",
        [{key: row[key] for key in columns} for c in study.values() for row in c.records()],
    )
    text, latex = pics_tables(study)
    publish(options.out / "paper-pics.md", text)
    publish(options.out / "paper-pics.tex", latex)
    publish_in_docs(
        options,
        "paper-study.md",
        "agreement",
        "Written by `python -m "
        "experiments.paper`. Each cell has our PICS in percent, then "
        "theirs; **≠** marks a two-sided Fisher p-value below 0.01.\n\n### The "
        "paper\n\nThe posterior divergence is set beside "
        f"the paper's AEA.\n\n{agreement(study, PAPER)}",
    )
    figures(study, options.out)
    publish(options.out / "paper-timing.md", timing(list(study), options.quick))


if __name__ == "__main__":
    main()
