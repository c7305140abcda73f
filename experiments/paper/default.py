"""The default on the paper's instances, beside the study's published cells; and the README's figure."""

import csv
import functools

import aeajax
from aeajax._output import probability
from experiments.common import PUBLISHED_RESULTS, arguments, markdown, publish_in_docs
from experiments.paper import INSTANCES, PRECISION, dtype_for, figures
from experiments.rivals import OURS


def main() -> None:
    options = arguments(__doc__)
    published = list(csv.DictReader((PUBLISHED_RESULTS / "paper-pics.csv").read_text().splitlines()))
    rows = []
    for name in INSTANCES[:1] if options.quick else INSTANCES:
        _, problem, budget = aeajax.instance(name)
        settings = {"precision": 0.3 if options.quick else PRECISION, "dtype": dtype_for(name), "name": name}
        run = functools.partial(
            aeajax.compare, problem, budget=budget, out=options.work / "paper-default" / name, **settings
        )
        if name == "G1":
            shown = [OURS] if options.quick else [OURS, "aea", "bold", "ocba", "ts", "equal"]
            figures.curves([run(shown)], options.out / "pics-g1.png")
        ours = run(OURS)[OURS].pics[-1]
        rivals = {row["policy"]: float(row["pics"]) for row in published if row["instance"] == name}
        best = min(rivals, key=rivals.__getitem__)
        rows.append(
            [name, probability(ours), *(f"{ours / rivals[p]:.2g}" for p in ("aea", "aea-robust", best)), f"`{best}`"]
        )
    header = ["", "its PICS", "÷ `aea`'s", "÷ `aea-robust`'s", "÷ the study's best", "which is"]
    intro = "Written by `python -m experiments.paper.default`. Each ratio has a 95% interval of about ±14%.\n\n"
    publish_in_docs(options, "evidence/default.md", "instances", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
