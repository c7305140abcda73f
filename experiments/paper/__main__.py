"""The paper's study at ±10%: its PICS table, its figures, and what the precision cost."""

from pathlib import Path

import aeajax
from aeajax._output import write_csv
from experiments.common import arguments, defined_policies, publish, publish_in_docs
from experiments.paper import INSTANCES, POLICIES, POSTERIOR_AEA, PRECISION, dtype_for, figures, tables

COLUMNS = "instance policy budget replications errors pics ci_low ci_high opportunity_cost estimator effective_errors"
# The dearest cell, by far, stops short of the precision.
CAPS = {("G4", "ttts"): 23_936}


def run(name: str, work: Path, quick: bool) -> aeajax.Comparison:
    """Every policy on one instance."""
    _, problem, budget = aeajax.instance(name)
    policies = (["aea", "equal"] if quick else defined_policies(problem, POLICIES)) + [POSTERIOR_AEA] * ("E" in name)
    for policy in policies:
        aeajax.compare(
            problem,
            policy,
            budget // 20 if quick and "E" in name else budget,
            CAPS.get((name, policy)),
            precision=0.3 if quick else PRECISION,
            dtype=dtype_for(name),
            out=work / "paper" / name,
            name=name,
        )
    return aeajax.load_comparison(work / "paper" / name)


def main() -> None:
    options = arguments(__doc__)
    study = {}
    for name in ("G1", "E2") if options.quick else INSTANCES:
        study[name] = run(name, options.work, options.quick)
        print(study[name], flush=True)
    rows = [{key: row[key] for key in COLUMNS.split()} for found in study.values() for row in found.records()]
    write_csv(options.out / "paper-pics.csv", rows)
    publish(options.out / "paper-pics.md", tables.pics_markdown(study))
    publish(options.out / "paper-pics.tex", tables.pics_latex(study))
    publish_in_docs(options, "evidence/paper.md", "agreement", tables.agreement(study))
    publish_in_docs(options, "evidence/precision.md", "savings", tables.savings(study))
    figures.pics(study, options.out)
    figures.shares(options.out, options.work, options.quick)
    figures.starvation(options.out, options.work, options.quick)


if __name__ == "__main__":
    main()
