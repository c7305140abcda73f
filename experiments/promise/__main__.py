"""How often certificates are false, over questions, laws, pairing and numbers of designs."""

import functools

import aeajax
from experiments.common import arguments, markdown, publish_in_docs, remembered
from experiments.promise.cases import FRONTS, LAWS, NAMED, QUESTIONS, crossed

CAP = 100_000
SETTINGS = ((False, 4), (True, 4), (False, 12))  # whether runs are paired, and the number of designs


def measure(case, studies, seed=0, cap=CAP):
    """The fractions of studies with a false certificate and with any, and the mean runs."""
    problem, options = case
    found = aeajax.compare(problem, "default", cap, studies, seed, checkpoints=1, progress=False, **options)["default"]
    return [float(curve[-1]) for curve in (found.bad_certificates, found.certified, found.mean_runs)]


def _publish(options, section, questions, named, studies, cap):
    """One section of docs/evidence/certificates.md: the grid of these questions, and these named cases."""
    studies, laws, named = (8, list(LAWS)[:1], dict([*named.items()][:1])) if options.quick else (studies, LAWS, named)

    def cell(name, case, cap):
        false, certified, runs = remembered(
            options.work / "promise", f"{name} {studies}", lambda: measure(case(), studies, 1, cap)
        )
        return f"{false:.1%} ({runs:,.0f}{f'; {certified:.0%} certified' * (certified < 0.995)})"

    def row(question, law):
        cases = ((question, law, *setting) for setting in SETTINGS)
        return [question, law, *(cell(str(case), functools.partial(crossed, *case), CAP) for case in cases)]

    header = ["question", "runs", *(f"{designs} designs" + ", paired" * is_paired for is_paired, designs in SETTINGS)]
    rows = [row(question, law) for question in questions for law in laws]
    text = (
        f"Written by `python -m experiments.promise`: {studies:,} studies a cell, at 95%. A cell has the false "
        f"certificates, and the mean runs.\n\n{markdown(header, rows)}\n"
        + markdown(["case", "false certificates (mean runs)"], [[name, cell(name, named[name], cap)] for name in named])
    )
    publish_in_docs(options, "evidence/certificates.md", section, text)


def of_fronts(options):
    """A step tests all pairs of designs, so there are fewer studies. Tied designs run to the cap."""
    _publish(options, "fronts", ["front"], FRONTS, 512, 20_000)


def main() -> None:
    options = arguments(__doc__)
    _publish(options, "promise", QUESTIONS, NAMED, 2000, CAP)
    of_fronts(options)


if __name__ == "__main__":
    main()
