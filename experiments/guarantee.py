"""What `compare` cannot measure of certificates: the checks of the assumptions and one look. And what they cost."""

import functools
import heapq
import time
import tracemalloc

import loky
import numpy as np

import aeajax
from aeajax.evidence.goal import Goal
from aeajax.evidence.series import Series
from aeajax.selection.description import Description
from aeajax.selection.next_runs import plan_batch
from experiments.common import arguments, machine, markdown, publish_in_docs, remembered

FIRST = np.eye(5)[0]
CAP = 5000


def _ahead(lead, noise=lambda rng: rng.normal()):
    return lead * FIRST, lambda i, rng: lead * FIRST[i] + noise(rng)


def _own_noise(i, rng):
    """Noise that common random numbers do not reach, like that of a timing."""
    return rng.normal(0.61 * FIRST)[i]


_AHEAD, _OWN = _ahead(0.61), (0.61 * FIRST, _own_noise)
_ROUNDS = {"policy": "shuffled", "common_random_numbers": True}
# name: (true means, a run of design i), the tolerance, and other options.
# `drift` is added with every run of the study, and `memory` is the correlation of a design's successive runs.
STUDIES = {
    "sound, with 8 workers and misleading runs first": (_AHEAD, 0.6, {"workers": 8}),
    "sound, with a skewness of 2": (_ahead(0.61, lambda rng: rng.exponential() - 1), 0.6, {}),
    **{f"drift of {drift:+g}": (_AHEAD, 0.6, {"drift": drift}) for drift in (0.01, 0.1, -0.03)},
    "correlation 0.5 from run to run": (_AHEAD, 0.6, {"memory": 0.5}),
    "drift of +0.03, with common random numbers": (_OWN, 0.6, {"drift": 0.03, "common_random_numbers": True}),
    "drift of +0.1, in shuffled rounds": (_OWN, 0.6, {"drift": 0.1} | _ROUNDS),
}


def one_study(case, seed):
    """Its runs; whether its certificate, gap and shortlist are false at the end; and whether it is denied a
    certificate.

    With workers, a run takes longer the more it speaks for the true best.
    """
    (means, run), tolerance, options = case
    options, errors = dict(options), np.zeros(len(means))
    workers, drift, memory = options.pop("workers", 1), options.pop("drift", 0), options.pop("memory", 0)
    study, now, running = aeajax.Study(range(len(means)), CAP, seed=seed, tolerance=tolerance, **options), 0.0, []
    while True:
        for trial in study.ask(workers - len(running)):
            i, value = trial.index, run(trial.index, np.random.default_rng(trial.seed))
            if drift or memory:
                errors[i] = memory * errors[i] + (1 - memory**2) ** 0.5 * (value - means[i])
                value = means[i] + errors[i] + drift * trial.number
            surprise = (value - means[i]) * (1 if i == 0 else -1) if workers > 1 else 0
            heapq.heappush(running, (now + np.exp(2 * surprise), trial.number, value))
        if not running:
            break
        now, number, value = heapq.heappop(running)
        study.tell(number, value)
    result = study.result()
    loss = means[0] - means[result.best]
    false = result.certified and loss > tolerance, loss > result.gap, 0 not in result.shortlist
    return [result.counts.sum(), *false, result.stopped_early and not result.certified]


def _mean_over_seeds(options, study, studies):
    each = map if options.quick else functools.partial(loky.get_reusable_executor().map, chunksize=10)
    return np.mean(list(each(study, range(studies))), axis=0).tolist()


def error_rates(options):
    studies = 2 if options.quick else 500

    def row(label, case):
        measure = functools.partial(_mean_over_seeds, options, functools.partial(one_study, case), studies)
        runs, *rates = remembered(options.work / "guarantee", f"{label} {studies}".replace("-", "minus"), measure)
        return [label, f"{runs:.0f}", *(f"{rate:.1%}" for rate in rates)]

    header = ["case", "mean runs", "false certificate", "false gap", "false shortlist", "denied"]
    intro = f"Written by `python -m experiments.guarantee`: {studies:,} studies of 5 designs a row, at 95%.\n\n"
    publish_in_docs(
        options,
        "evidence/certificates.md",
        "flawed",
        intro + markdown(header, [row(*item) for item in STUDIES.items()]),
    )


def is_denied(designs, tolerance, seed):
    """Whether a sound study of close designs is objected to after 15 runs a design. It asks for up to a twentieth of
    the designs at a time."""
    study, rng = aeajax.Study(range(designs), 15 * designs, seed=seed, tolerance=tolerance), np.random.default_rng(seed)
    while trials := study.ask(1 + designs // 20):
        for trial in trials:
            study.tell(trial, rng.normal(trial.index / designs))
    return any("nothing is guaranteed" in warning for warning in study.result().warnings)


def false_alarms(options):
    rows = []
    for designs, studies in [(10, 2)] if options.quick else [(10, 1000), (100, 500), (300, 200), (1000, 100)]:
        rows.append([f"{designs:,}"])
        for tolerance in (None, 0.2):
            study = functools.partial(is_denied, designs, tolerance)
            measure = functools.partial(_mean_over_seeds, options, study, studies)
            rate = remembered(options.work / "guarantee", f"sound {designs} {tolerance} {studies}", measure)
            rows[-1].append(f"{round(rate * studies)} of {studies:,}")
    table = markdown(["designs", "denied, with a fixed budget", "with a tolerance"], rows)
    publish_in_docs(options, "evidence/certificates.md", "sound", table)


def one_look(options):
    """The best design is ahead by next to nothing, which is the hardest case."""
    rng, tables, rows = np.random.default_rng(0), 4 if options.quick else 4000, []
    cases = {
        "5 designs, 5 runs each": ([5] * 5, 1, False),
        "3 to 40 runs, deviations from 0.3 to 5": ([3, 40, 5, 10, 20], [5, 0.3, 3, 1, 1], False),
        "4 designs, 6 paired runs": ([6] * 4, 1, True),
    }
    for label, (counts, deviations, paired) in cases.items():
        kept = 0
        for _ in range(tables):
            noise = zip(counts, np.broadcast_to(deviations, len(counts)), strict=True)
            runs = Series.of([rng.normal(0, deviation, count) for count, deviation in noise])
            places = [np.arange(count) for count in counts] if paired else None
            asked = Description(family=aeajax.Gaussian().for_designs(len(counts)), goal=Goal(), one_look=True)
            kept += "0" in plan_batch(list(map(str, range(len(counts)))), [runs], places, 0, asked)[0].shortlist
        rows.append(f"{kept / tables:.1%} for {label}")
    text = f"In {tables:,} tables of tied normal designs, the 95% shortlist kept a given one in {'; '.join(rows)}.\n"
    publish_in_docs(options, "evidence/certificates.md", "one-look", text)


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
    publish_in_docs(options, "evidence/certificates.md", "cost", intro + markdown(header, rows))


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
    publish_in_docs(options, "evidence/certificates.md", "steps", text)


def main() -> None:
    options = arguments(__doc__)
    cost(options)
    error_rates(options)
    false_alarms(options)
    one_look(options)
    steps(options)


if __name__ == "__main__":
    main()
