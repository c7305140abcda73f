"""The results of several policies: the tests between them, and their tables."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aeajax._checks import InputError, unknown
from aeajax._output import Record, html_table, printable, probability, table
from aeajax.policies.names import is_default
from aeajax.problem import Problem
from aeajax.replication.engine.grades import IS_BAD, bad_outcomes, grade_losses
from aeajax.replication.engine.jobs import Job
from aeajax.replication.results.inference import LEVEL, fisher_less, gamma_less, holm, paired_less
from aeajax.replication.results.policy_result import COUNTING, PolicyResult, distrust
from aeajax.replication.results.progress import Entry
from aeajax.theory.questions import question_of


def _p_less(ours: PolicyResult, other: PolicyResult) -> float:
    if (own := ours._entry.tally.losses) and (others := other._entry.tally.losses):
        return paired_less(own.erred, others.erred)
    if ours.estimator == other.estimator == COUNTING:
        return fisher_less(ours.errors[-1], ours.replications, other.errors[-1], other.replications)
    return gamma_less(ours._sums.last(), other._sums.last())


def _intervals(result: PolicyResult) -> list[Record]:
    """The columns of each checkpoint that bound the opportunity cost and PGS."""
    names = [f"{figure}_{end}" for figure in ("opportunity_cost", "pgs") for end in ("low", "high")]
    rows = zip(*(getattr(result, name).tolist() for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _method(result: PolicyResult) -> list[Record]:
    """The columns that say how each checkpoint's figures were made."""
    return [
        {"estimator": result.estimator, "effective_errors": effective, "real_replications": result.real_replications}
        for effective in result.effective_errors.tolist()
    ]


_CURVES = ("errors", "pics", "ci_low", "ci_high", "opportunity_cost", "pgs")
_STOPPING = ("mean_runs", "mean_runs_error", "certified", "bad_selections", "bad_certificates")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Mapping[str, PolicyResult]):
    """The results of `compare`: a mapping from each policy's name to its `PolicyResult`.

    Attributes:
        instance: The problem's name.
        settings: The problem, budget, seed and other settings, as plain data.
        delta: The tolerance of a good selection.
    """

    instance: str
    settings: Mapping[str, object]
    delta: float
    _results: Mapping[str, PolicyResult]
    _aliases: Mapping[str, str] = dataclasses.field(default_factory=dict)  # a default's `Policy` may have given way
    _notes: tuple[str, ...] = ()

    def __getitem__(self, policy: str) -> PolicyResult:
        policy = policy if policy in self._results else self._aliases.get(policy, policy)
        if policy not in self._results:
            raise KeyError(str(unknown("policy", policy, self._results)))
        return self._results[policy]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def _stops(self) -> bool:
        return "tolerance" in self.settings

    @property
    def _has_tests(self) -> bool:
        return "prior" in self.settings or not self.settings["common_random_numbers"]

    def p_values(self, policy: str) -> dict[str, float]:
        """For each other policy, the Holm-adjusted p-value of the test that `policy` errs less at the budget.

        It is Fisher's exact test between two counts, and otherwise the test that goes with the intervals. On a prior,
        where policies share their problems, it is McNemar's.
        """
        if not self._has_tests:
            raise InputError("a test between policies needs independent samples; compare without common_random_numbers")
        ours = self[policy]
        others = {name: other for name, other in self.items() if other is not ours}
        raw = [_p_less(ours, other) for other in others.values()]
        return dict(zip(others, holm(raw).tolist(), strict=True))

    @property
    def winner(self) -> str | None:
        """The policy that errs significantly less than every other (Holm, 5%), if one does on a fixed budget."""
        if len(self) < 2 or self._stops or not self._has_tests:
            return None
        lowest = min(self, key=lambda name: self[name].pics[-1])
        return lowest if max(self.p_values(lowest).values()) < LEVEL else None

    def _rows(self, result: PolicyResult) -> list[Record]:
        curves = {name: getattr(result, name).tolist() for name in _CURVES + _STOPPING * self._stops}
        curves |= {"mean_cost": result.mean_cost.tolist()} if "costs" in self.settings else {}
        if result.estimator != COUNTING:
            curves["errors"] = [None] * len(result.checkpoints)
        return [
            {"instance": self.instance, "policy": result.policy, "budget": budget, "replications": result.replications}
            | {name: curve[row] for name, curve in curves.items()}
            | {"delta": self.delta}
            for row, budget in enumerate(result.checkpoints.tolist())
        ]

    def records(self) -> list[Record]:
        """One dictionary per policy, at the full budget: the rows of summary.csv."""
        return [
            self._rows(result)[-1]
            | {"seconds": result.seconds, "compile_seconds": result.compile_seconds}
            | _method(result)[-1]
            | {"replications_to_count": result.replications_to_count}
            | {"precision": result._entry.precision, "precise": result.precise, "rule": result._entry.name}
            | _intervals(result)[-1]
            for result in self.values()
        ]

    def curve_records(self) -> list[Record]:
        """One dictionary per policy and checkpoint, with `share_0`, `share_1`, ...: the rows of curves.csv."""
        return [
            row | {f"share_{design}": share for design, share in enumerate(shares)} | method | ends
            for result in self.values()
            for row, shares, method, ends in zip(
                self._rows(result), result.shares.tolist(), _method(result), _intervals(result), strict=True
            )
        ]

    def _page(self) -> tuple[list[str], dict[str, list[str]], list[str]]:
        winner, results = self.winner, list(self.values())
        columns = {
            "policy": [r.policy + " *" * (r.policy == winner) for r in results],
            "errors": [f"{r.errors[-1]:,}/{r.replications:,}" for r in results],
            "PICS": [probability(r.pics[-1]) for r in results],
            "95% interval": [f"[{probability(r.ci_low[-1])}, {probability(r.ci_high[-1])}]" for r in results],
            "opp. cost": [f"{r.opportunity_cost[-1]:.3g}" for r in results],
            "its interval": [f"[{r.opportunity_cost_low[-1]:.3g}, {r.opportunity_cost_high[-1]:.3g}]" for r in results],
        }
        if self._stops:
            columns = {name: columns[name] for name in ("policy", "errors")} | {
                "mean runs": [f"{r.mean_runs[-1]:,.1f} ± {r.mean_runs_error[-1]:,.1f}" for r in results],
                "certified": [probability(r.certified[-1]) for r in results],
                "bad selections": [probability(r.bad_selections[-1]) for r in results],
                "bad certificates": [probability(r.bad_certificates[-1]) for r in results],
            }
        if "costs" in self.settings:
            columns["mean cost"] = [f"{r.mean_cost[-1]:,.6g}" for r in results]
        if self.delta:
            columns[f"1 - PGS({self.delta:g})"] = [probability(r._bad[-1]) for r in results]
        if any(r.precise is not None for r in results):
            del columns["errors"]
            columns["estimator"] = [r.estimator for r in results]
            columns["replications"] = [f"{r.replications:,}" for r in results]
            columns["to count"] = [
                f"{n:,.0f}" if (n := r.replications_to_count) < 1e10 else f"{n:.1e}" for r in results
            ]
        columns["seconds"] = [f"{r.seconds:.2f}" for r in results]
        settings: Mapping[str, Any] = self.settings
        best = (
            f"the best {settings['top']:,} of " if "top" in settings else "the front of " * ("objectives" in settings)
        )
        title = f"{printable(self.instance)}: {best}{len(settings['means']):,} designs, budget {settings['budget']:,}"
        title += " in cost" * ("costs" in settings) + ", hidden from the policies" * bool(settings.get("hide_costs"))
        for key in (key for key in ("correlation", "tolerance", "confidence") if key in settings):
            title += f", {key} " + " and ".join(f"{number:g}" for number in np.ravel(settings[key]))
        title += ", averaged over a prior" * ("prior" in settings)
        title += ", with constraints" * ("constraints" in settings)
        title += f", batches of {settings.get('batch')}" * ("batch" in settings)
        if bounds := settings.get("bounds"):
            title += ", runs from {:g} to {:g}".format(*bounds) if isinstance(bounds, list) else " and bounds"
        title += ", shared noise" * ("shared_noise" in settings)
        notes = ["* errs less than every other policy (one-sided tests, Holm, 5%)"] if winner else []
        notes += [
            f"{printable(r.policy)} missed the precision of ±{100 * (r._entry.precision or 0):g}%: it stopped after "
            f"{r.replications:,} replications"
            for r in results
            if r.precise is False
        ]
        notes += [
            f"{printable(r.policy)} is {r._entry.name}" for r in results if is_default(r.policy) and not r._entry.code
        ]
        notes += ["the opportunity cost is the share of the designs that are misplaced"] * (
            "objectives" in settings and not self._stops
        )
        notes += filter(None, map(distrust, results))
        return [title], columns, [*notes, *self._notes]

    def __repr__(self) -> str:
        above, columns, below = self._page()
        return "\n".join([*above, table(list(columns), zip(*columns.values(), strict=True)), *below])

    def _repr_html_(self) -> str:
        return html_table(*self._page())


def assemble(
    instance: str,
    settings: Mapping[str, Any],
    delta: float,
    entries: list[Entry],
    problem: Problem | None,
    jobs: Mapping[str, Job],
) -> Comparison:
    """The comparison that these entries make. There is no `problem` if each replication drew its own."""
    labels = [entry.label for entry in entries]  # `default` may have stood for different rules
    entries = [e._replace(label=e.name) if labels.count(e.label) > 1 else e for e in entries]
    if problem is None:
        losses, is_bad = grade_losses(settings["delta"]), IS_BAD
    else:
        losses = question_of(problem).losses(problem)
        is_bad = bad_outcomes(problem, settings.get("tolerance")).astype(float)
    results = {
        e.label: PolicyResult(e, losses, delta, is_bad, jobs.get(e.name), settings.get("costs")) for e in entries
    }
    return Comparison(instance, settings, delta, results)
