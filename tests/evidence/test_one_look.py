"""The classical screen, against a literal transcription and its stated rate."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from aeajax import Bernoulli, InputError, Poisson, advise
from aeajax.evidence.exact_counts import Counts, least_excess, least_paired_excess
from tests.support import ALPHA


def frame(columns):
    return pd.DataFrame({f"d{i}": pd.Series(values) for i, values in enumerate(columns)})


def margin(one, other, designs, paired):
    if paired:
        return stats.t.ppf(1 - 0.05 / (designs - 1), len(one) - 1) * stats.sem(one - other)
    return np.hypot(*(stats.t.ppf(0.95 ** (1 / (designs - 1)), len(x) - 1) * stats.sem(x) for x in (one, other)))


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("minimize", [False, True])
def test_it_is_the_textbook_screen(paired, minimize):
    rng, sizes = np.random.default_rng(0), set()
    for _ in range(8):
        columns = [
            rng.normal(rng.normal(), rng.uniform(0.2, 1), 6 if paired else rng.integers(4, 12)) for _ in range(4)
        ]
        result = advise(frame(columns), one_look=True, paired=paired, minimize=minimize).result
        means = [(-1 if minimize else 1) * values.mean() for values in columns]
        margins = {(i, j): margin(columns[i], columns[j], 4, paired) for i, j in itertools.permutations(range(4), 2)}
        out = {i for (i, j), width in margins.items() if means[j] - means[i] > width}
        assert set(result.shortlist) == {f"d{i}" for i in range(4) if i not in out}
        widths = [2 * margins.get((i, result.best_index), 0) for i in range(4)]
        assert_allclose(np.diff(result.intervals)[:, 0], widths)
        assert "one look" in repr(result)
        sizes.add(len(out))
    assert len(sizes) > 1


@pytest.mark.slow
@pytest.mark.parametrize("top", [1, 2])
def test_the_best_is_kept_at_the_stated_rate(top):
    rng, options = np.random.default_rng(0), {"one_look": True, "confidence": 0.8, "top": top}
    tables = (frame([rng.normal(0, s, n) for s, n in ((3, 4), (1, 20), (0.3, 8))]) for _ in range(300))
    lost = sum(not {"d0", f"d{top - 1}"} <= set(advise(table, **options).result.shortlist) for table in tables)
    assert lost > 5
    assert stats.binomtest(lost, 300, 0.2, alternative="greater").pvalue > ALPHA


def test_summaries_give_the_same_answer_and_no_runs_are_added(cli, tmp_path):
    runs = frame(np.random.default_rng(0).normal([[0], [1.5], [2]], 1, (3, 9)))
    runs.agg(["count", "mean", "std"]).T.rename_axis("design").to_csv(path := tmp_path / "summary.csv")
    whole, summary = advise(runs, one_look=True).result, json.loads(cli("next", path, "--one-look", "--json")[1])
    assert (summary["shortlist"], summary["gap"]) == (whole.shortlist, pytest.approx(whole.gap))
    for options, message in (({"add": 5}, "adds none"), ({"bounds": (-9, 9)}, "leave out one")):
        with pytest.raises(InputError, match=message):
            advise(runs, one_look=True, **options)


def ab_test(first, second):
    table = pd.DataFrame([("a", *first), ("b", *second)], columns=["variant", "wins", "size"])
    return advise(table, one_look=True, count_column="size", successes_column="wins").result


def test_counts_are_certified_when_fishers_test_says_so():
    seen = set()
    for wins, size in ((0, 100), (0, 350), (0, 400), (2, 700), (2, 800), (4, 100), (3, 100), (9, 300)):
        p = min(stats.fisher_exact([[wins, size - wins], [100, 9900]], side).pvalue for side in ("less", "greater"))
        assert ab_test((wins, size), (100, 10_000)).certified == (p <= 0.025)
        seen.add(p <= 0.025)
    assert seen == {False, True}


def test_paired_and_poisson_counts_go_by_their_exact_tests():
    for wins, losses in ((5, 0), (6, 0), (12, 3), (11, 3)):
        columns = np.repeat([[1, 0, 1, 0], [0, 1, 1, 0]], [wins, losses, 20, 20], axis=1)
        columns = columns[:, np.random.default_rng(0).permutation(columns.shape[1])]
        rejects = stats.binomtest(wins, wins + losses, alternative="greater").pvalue <= 0.025
        assert advise(frame(columns), one_look=True, paired=True, family=Bernoulli()).result.certified == rejects
        assert advise(frame(columns - columns.min(0)), one_look=True, family=Poisson()).result.certified == rejects


@pytest.mark.parametrize("chances", [(0.02, 0.3), (0.5, 0.5), (0.9, 0.6)])
def test_exact_bounds_cover_by_enumeration(chances):
    ours, theirs = (grid.ravel().astype(float) for grid in np.meshgrid(range(9), range(31)))
    bounds = least_excess(Counts(ours, 8 + 0 * ours, True), Counts(theirs, 30 + 0 * ours, True), 0.2)
    missed = (stats.binom.pmf(ours, 8, chances[0]) * stats.binom.pmf(theirs, 30, chances[1])) @ (
        bounds > chances[0] - chances[1]
    )
    assert missed <= 0.2
    cells = np.array([(won, lost, 12 - won - lost) for won in range(13) for lost in range(13 - won)], float)
    shares = np.r_[np.array(chances) / 2, 1 - sum(chances) / 2]
    bounds = least_paired_excess(cells[:, 0], cells[:, 1], cells.sum(1), 0.2)
    assert (
        0.01 * (chances[0] > 0.1) <= stats.multinomial.pmf(cells, 12, shares) @ (bounds > shares[0] - shares[1]) <= 0.2
    )


def test_two_identical_designs_share_the_allowed_error():
    """A lead that a one-sided test at 5% would take, and a two-sided one would not."""
    noise = np.random.default_rng(0).normal(size=(2, 12))
    for level, certified in ((0.96, False), (0.98, True)):
        lead = stats.t.ppf(level, 11) * stats.sem(d := noise[0] - noise[1]) - d.mean()
        assert advise(frame([noise[0] + lead, noise[1]]), one_look=True, paired=True).result.certified == certified


def test_a_summary_that_belies_its_family_earns_nothing():
    options = {"one_look": True, "count_column": "n", "value_column": "mean", "sd_column": "sd"}
    counts = pd.DataFrame({"design": ["a", "b"], "n": 10, "mean": [20, 5.2], "sd": [4.5, 2.3]})
    assert advise(counts, family=Poisson(), **options).result.certified
    assert not advise(counts.assign(sd=[63, 9]), family=Poisson(), **options).result.certified
    with pytest.raises(InputError, match="cannot give the mean and the spread of design 'a'"):
        advise(counts.assign(mean=[0.9, 0.1], sd=0.02), family=Bernoulli(), **options)
