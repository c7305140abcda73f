"""The study's tables."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
from scipy import stats

import aeajax
from aeajax._output import probability
from aeajax.replication.results.inference import Sums, gamma_less
from experiments.common import markdown
from experiments.paper import POLICIES, POSTERIOR_AEA
from experiments.paper.published import PAPER

Study = Mapping[str, aeajax.Comparison]
TEN = list(dict.fromkeys(policy for _, policy in PAPER))
_WRITTEN = "Written by `python -m experiments.paper`."
_CAPTION = (
    "Terminal PICS, with 95% intervals. Bold marks an instance's lowest; a star marks one significantly below all "
    "others (one-sided tests, Holm, 5%)."
)


def only(comparison: aeajax.Comparison, policies: list[str]) -> aeajax.Comparison:
    return dataclasses.replace(comparison, _results={p: comparison[p] for p in policies if p in comparison})


def _pics_rows(study: Study, policies: list[str], bold: Callable[[str], str], star: str) -> list[tuple[str, ...]]:
    def column(comparison: aeajax.Comparison) -> list[str]:
        lowest, winner = min(result.pics[-1] for result in comparison.values()), comparison.winner

        def cell(result: aeajax.PolicyResult) -> str:
            value, low, high = (f"{curve[-1]:.2e}" for curve in (result.pics, result.ci_low, result.ci_high))
            marked = (bold(value) if result.pics[-1] == lowest else value) + star * (result.policy == winner)
            return f"{marked} [{low}, {high}]"

        return [cell(comparison[policy]) if policy in comparison else "--" for policy in policies]

    return list(zip(policies, *(column(only(c, policies)) for c in study.values()), strict=True))


def pics_markdown(study: Study) -> str:
    """The paper's ten policies, then all policies."""
    text = f"# PICS on the paper's instances\n\n{_WRITTEN} {_CAPTION}\n"
    for title, policies in (("The paper's ten policies", TEN), ("All policies", [*POLICIES, POSTERIOR_AEA])):
        text += f"\n## {title}\n\n" + markdown(["policy", *study], _pics_rows(study, policies, "**{}**".format, r"\*"))
    return text


def pics_latex(study: Study) -> str:
    """The paper's ten policies."""
    lines = [
        r"% Needs the booktabs and graphicx packages.",
        r"\begin{table}\centering",
        r"\caption{" + _CAPTION.replace("%", r"\%") + "}",
        r"\resizebox{\linewidth}{!}{\begin{tabular}{l" + "c" * len(study) + r"}\toprule",
        " & ".join(["Policy", *study]) + r" \\ \midrule",
        *(" & ".join(row) + r" \\" for row in _pics_rows(study, TEN, r"\textbf{{{}}}".format, "$^{*}$")),
        r"\bottomrule\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def agreement(study: Study) -> str:
    """Each of our cells beside the paper's, with a count of those that agree."""
    verdicts = []

    def cell(name: str, policy: str) -> str:
        published = PAPER.get((name, "aea" if policy == POSTERIOR_AEA else policy))
        if published is None or policy not in study[name]:
            return ""
        ours, theirs = study[name][policy]._sums.last(), Sums(published[1], *np.array([published[0]] * 2 + [0.0]))
        verdicts.append(2 * min(gamma_less(ours, theirs), gamma_less(theirs, ours)) >= 0.01)
        return f"{probability(ours.mean)} {'≈' if verdicts[-1] else '**≠**'} {probability(theirs.mean)}"

    rows = [[f"`{p}`", *(cell(name, p) for name in study)] for p in dict.fromkeys(["aea", POSTERIOR_AEA, *TEN])]
    return (
        f"{_WRITTEN} Each cell has our PICS, then the paper's; **≠** marks a two-sided p-value below 0.01. The "
        "posterior divergence is set beside the paper's AEA. A published 6.0e-05 is three errors, so agreement with it "
        f"says little.\n\n{markdown(['policy', *study], rows)}\n{sum(verdicts)} of {len(verdicts)} cells agree.\n"
    )


def savings(study: Study) -> str:
    """How many times fewer replications than counting the rare cells took."""
    rare = {(n, p): r for n, comparison in study.items() for p, r in comparison.items() if r.pics[-1] < 1e-3}
    gains = {cell: result.replications_to_count / result.replications for cell, result in rare.items()}
    least, most = min(gains, key=gains.__getitem__), max(gains, key=gains.__getitem__)
    typical = stats.gmean([*gains.values()])
    used = [result.replications for result in rare.values()]
    short = "".join(
        f" `{policy}` on {name} stopped at its cap, at ±{100 * (r.ci_high[-1] / r.pics[-1] - 1):.0f}%, and is "
        "compared with counting to that precision."
        for (name, policy), r in rare.items()
        if not r.precise
    )
    return (
        f"{_WRITTEN} In the {len(rare)} cells of [the paper's study](paper.md) with a PICS below 1e-3, ±10% "
        f"took {min(used):,} to {max(used):,} replications, pilots included. That is **{typical:,.0f} "
        f"times fewer** than counting needs (geometric mean): from {gains[least]:,.0f} times for `{least[1]}` on "
        f"{least[0]} to {gains[most]:,.0f} times for `{most[1]}` on {most[0]}.{short}\n"
    )
