"""How often the promise fails in studies that are steered by their runs, have a baseline, or a tolerance in percent."""

import functools

import numpy as np

import aeajax
from experiments.common import arguments, markdown, publish_in_docs, remembered

NOISES = {"normal": lambda rng: rng.normal(), "exponential": lambda rng: 1 - rng.exponential()}
BATCH, CAP = 10, 20_000


def _go_on(study, means, noise, runs=CAP):
    for _ in range(runs // BATCH):
        for trial in (batch := study.ask(BATCH)):
            study.tell(trial, means[trial.index] + noise(np.random.default_rng(trial.seed)))
        if not batch:
            break
    return study.result()


def _is_false(result, means, tolerance):
    return bool(result.certified and means[result.best_index] < means[~result.dropped].max() - tolerance)


def added_and_dropped(seed, noise):
    """Twice, the two designs that look worst make way for two new ones."""
    means = np.random.default_rng(seed).permutation([0.0] * 6 + [1.001] * 2)
    study = aeajax.Study(range(4), CAP, seed=seed, tolerance=1)
    for first in (4, 6):
        result = _go_on(study, means, noise, 30)
        if _is_false(result, means[:first], 1):
            return True, int(result.counts.sum())
        for design in np.argsort(np.where(result.dropped, np.inf, result.means))[:2]:
            study.drop(int(design))
        study.add_designs([first, first + 1])
    result = _go_on(study, means, noise)
    return _is_false(result, means, 1), int(result.counts.sum())


def percent(seed, noise):
    means = np.array([5, 5, 5, 6.001])
    result = _go_on(aeajax.Study(range(4), CAP, seed=seed, tolerance="20%"), means, noise)
    return _is_false(result, means, 1), int(result.counts.sum())


def gains(seed, noise):
    """Whether any interval misses, at any of three looks."""
    means, misses = np.array([10, 10, 10.3, 9]), False
    study = aeajax.Study(range(4), CAP, seed=seed, baseline=0)
    for runs in (40, 60, 100):
        result = _go_on(study, means, noise, runs)
        for ends, truth in ((result.gain_intervals, means - 10), (result.percent_gain_intervals, 10 * (means - 10))):
            misses |= bool(((ends[:, 0] > truth) | (ends[:, 1] < truth)).any())
    return misses, int(result.counts.sum())


CASES = {
    "A false certificate, where the worst-looking designs twice make way for new ones": added_and_dropped,
    "A false certificate, with a tolerance of 20%": percent,
    "A gain outside its interval, at any of three looks": gains,
}


def _cell(case, noise, studies):
    failures, runs = np.mean([case(seed, NOISES[noise]) for seed in range(studies)], 0)
    return f"{failures:.1%} ({runs:,.0f})"


def main() -> None:
    options = arguments(__doc__)
    studies = 2 if options.quick else 400

    def cell(case, noise):
        name = f"{case.__name__} {noise} {studies}"
        return remembered(options.work / "promise", name, functools.partial(_cell, case, noise, studies))

    rows = [[name, *(cell(case, noise) for noise in NOISES)] for name, case in CASES.items()]
    intro = (
        f"Written by `python -m experiments.promise.steered`: {studies} studies a cell, of four designs at a time, at "
        "95%. A cell has the failures, and the mean runs.\n\n"
    )
    publish_in_docs(options, "evidence/certificates.md", "steered", intro + markdown(["failure", *NOISES], rows))


if __name__ == "__main__":
    main()
