"""Vary aea-robust one part at a time on the tuning problems: its ablations and its sensitivity."""

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

import aeajax
from aeajax._executors import core_count
from aeajax.policies.robust import Constants, robust_target
from aeajax.policies.tracking import TrackingRule
from aeajax.problem import regrets
from aeajax.replication import blocks
from aeajax.replication.experiment import Experiment, plan
from experiments.common import arguments, markdown, publish_in_docs
from experiments.problems import TUNING_SEED, Case, generate

BLOCK = 128
CHOSEN = Constants()
VARIANTS: dict[str, dict[str, Any]] = {
    "as shipped": {},
    "no bonus for few runs": {"protection": 0},
    "no bonus, w = exp(-0.75 c)": {"protection": 0, "inverse_temperature": 0.75},
    "protection halved": {"protection": CHOSEN.protection // 2},
    "protection doubled": {"protection": CHOSEN.protection * 2},
    "onset halved": {"onset": CHOSEN.onset / 2},
    "onset doubled": {"onset": CHOSEN.onset * 2},
    "temperature 0.5": {"inverse_temperature": CHOSEN.inverse_temperature * 2},
    "temperature 2": {"inverse_temperature": CHOSEN.inverse_temperature / 2},
    "temperature 4": {"inverse_temperature": CHOSEN.inverse_temperature / 4},
    "no pooling of variances": {"pooling": 0.0},
    "pooling 4": {"pooling": 4.0},
    "Cramér divergence": {"cramer": True},
    "n0 = 2": {"n0": 2},
    "n0 = 10": {"n0": 10},
}


@dataclasses.dataclass(frozen=True, eq=False)
class Variant(TrackingRule):
    constants: Constants = CHOSEN
    cramer: bool = False

    def target(self, stats: aeajax.Statistics) -> jax.Array:
        return robust_target(stats, 1.0, self.constants, "cramer" if self.cramer else "posterior")


def _selections(n0: int, cramer: bool, experiment: Experiment, constants: Constants, start: Any) -> jax.Array:
    """The constants are arguments, so that varying them needs no new compilation."""
    rule = Variant(n0, constants=constants, cramer=cramer)
    experiment = dataclasses.replace(experiment, policy=aeajax.Policy("variant", rule.init, rule, n0, batched=True))
    return blocks.run_block(BLOCK, experiment, np.zeros(2, np.uint32), start, start + BLOCK)[0][-1]


def count_errors(case: Case, work: float) -> dict[str, int]:
    """Each variant's errors on the same observations, at a budget where PICS is near 1%."""
    size = len(case.problem.means)
    budget, hidden = max(int(0.55 * case.rough_budget), 10 * size), bool(case.options.get("hide_variances"))
    starts = BLOCK * np.arange(max(2, work // ((size + 4) * budget * BLOCK)), dtype=np.uint32)
    errors: dict[tuple[Any, ...], int] = {}
    with jax.enable_x64(True):
        experiment = plan(case.problem, "aea", budget, 1, case.options.get("sampler"), hidden)
        run = jax.jit(_selections, static_argnums=(0, 1), compiler_options=blocks.compiler_options(jax.devices()[0]))

        def count(n0: int = 5, cramer: bool = False, **changes: float) -> int:
            if not hidden:
                changes = {key: value for key, value in changes.items() if key != "pooling"}
            key = n0, cramer and case.problem.family.name != "gaussian", CHOSEN._replace(**changes)
            if key not in errors:
                selected = np.concatenate([run(*key[:2], experiment, key[2], start) for start in starts])
                errors[key] = int((regrets(case.problem)[selected] > 0).sum())
            return errors[key]

        return {name: count(**changes) for name, changes in VARIANTS.items()}


def main() -> None:
    options = arguments(__doc__)
    cases = [case for case in generate(TUNING_SEED) if len(case.problem.means) <= 50]
    cases = cases[:6:5] if options.quick else cases
    folder = options.work / "tuning" / "-".join(map(str, CHOSEN))
    folder.mkdir(parents=True, exist_ok=True)

    def saved(case: Case) -> dict[str, int]:
        path = folder / f"{case.name[:2]}.json"
        if not path.exists():
            path.write_text(json.dumps(count_errors(case, 1e6 if options.quick else 1e8)))
        return json.loads(path.read_text())

    with ThreadPoolExecutor(core_count()) as pool:
        counts = list(pool.map(saved, cases))
    hidden = np.array([bool(case.options.get("hide_variances")) for case in cases])
    base = np.array([errors["as shipped"] for errors in counts]) + 0.5

    def cells(name: str) -> list[str]:
        logs = np.log((np.array([errors[name] for errors in counts]) + 0.5) / base)
        return [
            f"{np.exp(logs[group].mean()):.2f} (worst {np.exp(logs[group].max()):.1f})" for group in (~hidden, hidden)
        ]

    header = ["variant", f"family known ({(~hidden).sum()} problems)", f"variances hidden ({hidden.sum()} problems)"]
    intro = (
        "Written by `python -m "
        "experiments.tuning`. Each cell is the geometric "
        "mean, over the tuning problems with K ≤ 50, of the variant's errors "
        "divided by those of the shipped rule on the "
        "same observations, and the largest such ratio. The shipped rule made "
        f"{int(np.median(base))} errors on the median "
        "problem, so single ratios are noisy and means within about 0.05 of 1 show no difference.\n\n"
    )
    publish_in_docs(
        options, "aea-robust.md", "ablations", intro + markdown(header, ([name, *cells(name)] for name in VARIANTS))
    )


if __name__ == "__main__":
    main()
