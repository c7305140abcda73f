"""The time of `compare` on a prior, over its time on one problem of that prior."""

import functools

import jax

import aeajax
from experiments.benchmark.timing import race
from experiments.common import arguments, machine, markdown, publish_in_docs

CASES = [
    ("default", 10, 1000, 1, 40_000),
    ("aea", 10, 200, 1, 200_000),
    ("default", 10, 650, 200, 400_000),
    ("default", 100, 3000, 1, 2000),
]


def prior(designs, key):
    return aeajax.Problem(0.5 * jax.random.normal(key, (designs,)), aeajax.Gaussian(1.0))


def main() -> None:
    options, rows = arguments(__doc__), []
    for policy, designs, budget, batch, replications in CASES[: 1 if options.quick else None]:
        draw, replications = functools.partial(prior, designs), replications // (100 if options.quick else 1)
        calls = {
            name: functools.partial(aeajax.compare, own, policy, budget, replications, batch=batch, progress=False)
            for name, own in {"prior": draw, "one": draw(jax.random.key(0))}.items()
        }
        ours, theirs = race(calls, 1 if options.quick else 7).values()
        rows.append(
            [f"`{policy}`", designs, f"{budget:,}", batch, f"{replications:,}", f"{ours.seconds / theirs.seconds:.2f}"]
        )
    intro = f"Written by `python -m experiments.benchmark.priors` on {machine()}. "
    intro += "Each time is the median of seven whole calls, after a first one that compiles.\n\n"
    header = ["Policy", "Designs", "Budget", "Batch", "Replications", "Time on a prior over one problem"]
    publish_in_docs(options, "evidence/overheads.md", "speed", intro + markdown(header, rows))


if __name__ == "__main__":
    main()
