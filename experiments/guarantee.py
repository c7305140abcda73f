"""Whether the promise holds in real studies, what it costs beside KN, and what a step costs."""

import functools
import heapq
import time
import tracemalloc

import numpy as np

import aeajax
from experiments.common import arguments, machine, markdown, publish_in_docs, remembered

FIRST = np.eye(5)[0]
CAP = 5000


def _normal(means, deviations=1.0):
    return means, lambda i, rng: rng.normal(means[i], np.broadcast_to(deviations, 5)[i])


def _noisy(noise):
    """The best design is just over 0.6 ahead, and its noise is the mirror image of the others', which misleads most."""
    return 0.61 * FIRST, lambda i, rng: 0.61 + noise(rng) if i == 0 else -noise(rng)


def _correlated(i, rng):
    noise = rng.normal(size=6)
    return 0.21 * FIRST[i] + 0.9**0.5 * noise[5] + 0.1**0.5 * noise[i]


_CHANCES, _RATES = 0.3 + 0.31 * FIRST, 2 + 1.01 * FIRST
# name: (true means, a run of design i), the tolerance, and other options
EXACT = {
    "one design just over ε ahead": (_normal(0.61 * FIRST), 0.6, {}),
    "near ties": (_normal(np.linspace(0.08, 0, 5)), 0.8, {}),
    "variances from 0.01 to 100": (_normal(5.05 * FIRST, [10, 3, 1, 0.3, 0.1]), 5, {}),
    "correlation 0.9": ((0.21 * FIRST, _correlated), 0.2, {"common_random_numbers": True}),
    "Bernoulli": ((_CHANCES, lambda i, rng: rng.random() < _CHANCES[i]), 0.3, {}),
    "Poisson": ((_RATES, lambda i, rng: rng.poisson(_RATES[i])), 1, {"family": aeajax.Poisson()}),
    "8 workers, misleading runs first": (_normal(0.61 * FIRST), 0.6, {"workers": 8}),
}
NOT_NORMAL = {
    "skewed: exponential": (_noisy(lambda rng: rng.exponential() - 1), 0.6, {}),
    "very skewed: lognormal, σ = 1.5": (_noisy(lambda rng: (rng.lognormal(0, 1.5) - np.exp(1.125)) / 4), 0.6, {}),
    "heavy tails: Student, 3 d.f.": (_noisy(lambda rng: rng.standard_t(3) / 3**0.5), 0.6, {}),
    "rare event: 10 in 5% of runs": (
        _noisy(lambda rng: 10 * (rng.random() < 0.05) - 0.5 + rng.normal(0, 0.5)),
        0.6,
        {},
    ),
    "rare event: 50 in 1% of runs": (
        _noisy(lambda rng: 50 * (rng.random() < 0.01) - 0.5 + rng.normal(0, 0.5)),
        0.6,
        {},
    ),
}


def one_study(case, seed):
    """Its runs; whether its certificate, gap and shortlist are false at the end; and whether it warns.

    With workers, a run takes longer the more it speaks for the true best.
    """
    (means, run), tolerance, options = case
    options = dict(options)
    workers, now, running = options.pop("workers", 1), 0.0, []
    study = aeajax.Study(range(len(means)), CAP, seed=seed, tolerance=tolerance, **options)
    while True:
        for trial in study.ask(workers - len(running)):
            value = run(trial.index, np.random.default_rng(trial.seed))
            surprise = (value - means[trial.index]) * (1 if trial.index == 0 else -1) if workers > 1 else 0
            heapq.heappush(running, (now + np.exp(2 * surprise), trial.number, value))
        if not running:
            break
        now, number, value = heapq.heappop(running)
        study.tell(number, value)
    result = study.result()
    loss = means[0] - means[result.best]
    false = result.certified and loss > tolerance, loss > result.gap, 0 not in result.shortlist
    return [result.counts.sum(), *false, bool(result.warnings)]


def error_rates(options, name, cases, studies):
    def row(label, case):
        def measure():
            return np.mean([one_study(case, seed) for seed in range(studies)], axis=0).tolist()

        runs, *rates = remembered(options.work / "guarantee", f"{label} {studies}", measure)
        return [label, f"{runs:.0f}", *(f"{rate:.4f}" for rate in rates)]

    header = ["case", "mean runs", "bad certificate", "bad gap", "bad shortlist", "warned"]
    intro = f"Written by `python -m experiments.guarantee`: {studies:,} studies of 5 designs a row, at 95%.\n\n"
    publish_in_docs(options, "guarantee.md", name, intro + markdown(header, [row(*item) for item in cases.items()]))


def _mean_runs(problems, tolerance, replications, policies, **options):
    """Each policy's mean runs, their standard error, and its fraction of bad selections."""
    found = [
        aeajax.compare(
            aeajax.Problem(means, aeajax.Gaussian(1.0)),
            policies,
            10**6,
            replications,
            seed,
            tolerance=tolerance,
            hide_variances=True,
            checkpoints=1,
            block_size=min(replications, 32),
            **options,
        )
        for seed, means in enumerate(problems)
    ]
    figures = np.array(
        [[[r.mean_runs[0], r.mean_runs_error[0], r.bad_selections[0]] for r in c.values()] for c in found]
    )
    runs, errors, bad = figures.T
    error = runs.std(1, ddof=1) / len(problems) ** 0.5 if len(problems) > 1 else errors[:, 0]
    return np.transpose([runs.mean(1), error, bad.mean(1)]).tolist()


def cost(options):
    rng, rows = np.random.default_rng(0), []
    for designs, studies, each in [(10, 16, 8)] if options.quick else [(10, 2048, 8), (100, 96, 2)]:
        shapes = {
            "one just over ε ahead": ([0.2001 * np.eye(designs)[0]], studies, {}),
            "steps of ε": ([-0.2 * np.arange(designs)], studies, {}),
            "normal, deviation 2ε": (rng.normal(0, 0.4, (studies // each, designs)), each, {}),
        }
        if designs == 10 and not options.quick:
            shapes["steps of ε, correlation 0.9"] = ([-0.2 * np.arange(designs)], studies, {"correlation": 0.9})
        for name, (problems, replications, more) in shapes.items():
            measure = functools.partial(_mean_runs, problems, 0.2, replications, ["default", "kn", "kn:n0=20"], **more)
            found = remembered(options.work / "guarantee", f"{name} {designs} {studies}", measure)
            cells = [f"{runs:,.0f} ± {error:,.0f} ({bad:.3f})" for runs, error, bad in found]
            ratios = [f"{found[0][0] / runs:.2f}" for runs, _, _ in found[1:]]
            rows.append([name, designs, f"{studies:,}", *cells, " and ".join(ratios)])
    intro = (
        "Written by `python -m experiments.guarantee`: σ = 1 and unknown, ε = 0.2, 95%. A cell has the mean runs, "
        "their standard error, and the fraction of selections more than ε from the best. Normal means are drawn "
        "afresh every few studies, and are the same for the three procedures.\n\n"
    )
    header = ["means", "K", "studies", "default", "`kn`", "`kn:n0=20`", "default over each"]
    publish_in_docs(options, "guarantee.md", "cost", intro + markdown(header, rows))


def _megabytes(designs, runs):
    rng = np.random.default_rng(0)
    tracemalloc.start()
    study = aeajax.Study(range(designs), 5 * designs, tolerance=0, common_random_numbers=True)
    for design in range(designs):
        study.add(design, rng.normal(size=runs // designs).tolist(), by_index=True)
    study.ask(0)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1e6


def steps(options):
    runs, timed = (1000, 100) if options.quick else (100_000, 2000)
    study, rng = (
        aeajax.Study(range(100), runs + timed, tolerance=0, common_random_numbers=True),
        np.random.default_rng(0),
    )
    for number in range(runs + timed):
        if number == runs:
            began = time.perf_counter()
        study.tell(study.ask(), rng.normal())
    each = (time.perf_counter() - began) / timed
    sizes = [(100, runs), (100, 2 * runs), (runs // 10, runs)]
    memory = ", ".join(f"{_megabytes(*size):.1f} MB with K = {size[0]:,} and {size[1]:,} runs" for size in sizes)
    text = (
        f"With 100 tied designs, paired and seeking a certificate, an ask and a tell take {each * 1e3:.2f} ms after "
        f"{runs:,} runs ({machine()}). A study holds {memory}.\n"
    )
    publish_in_docs(options, "guarantee.md", "steps", text)


def main() -> None:
    options = arguments(__doc__)
    cost(options)
    error_rates(options, "exact", EXACT, 3 if options.quick else 2000)
    error_rates(options, "not-normal", NOT_NORMAL, 3 if options.quick else 1000)
    steps(options)


if __name__ == "__main__":
    main()
