"""Each question's certificate against a literal transcription, and each safeguard on runs that fool the bare test."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from aeajax import Bernoulli, Study
from tests.selection.simulators import holding, vectors

PAIRED = {"common_random_numbers": True}


def t_mixture(d):
    """E of Wang and Ramdas, for a positive mean."""
    n, s, v = len(d), d.sum(), (d**2).sum()
    terms = (
        w * 2 * np.sqrt(c / (n + c)) * ((1 - s**2 / (n + c) / v) ** (-n / 2) - 1) for w, c in ((0.95, 8), (0.05, 0.02))
    )
    return sum(terms) * (s > 0)


def margin(d, claims, share=1.0):
    """What must be added to d for a claim to be cleared."""
    return optimize.brentq(lambda m: share * t_mixture(d + m) - claims / 0.05, -d.mean(), 50)


def plain_noise(designs, runs=40):
    """Noise in which no design and no pair has any skewness or jumps, in no order."""
    rng = np.random.default_rng(0)
    half = rng.uniform(-2, 2, (designs, runs // 2))
    return np.c_[half, -half][:, rng.permutation(runs)]


@pytest.mark.parametrize("top", [1, 2])
@pytest.mark.parametrize("common", [True, False])
def test_a_ranking_is_certified_from_the_literal_tolerance_on(top, common):
    runs = plain_noise(5) + np.c_[[0.4, 0.3, 0.2, 0.1, 0]]
    pairs = itertools.product(range(top), range(top, 5))
    least = max(margin(runs[i] - runs[j], top * (5 - top), 1 if common else 0.85) for i, j in pairs)
    studies = [holding(runs, top=top, common_random_numbers=common, tolerance=least * f) for f in (0.999, 1.001)]
    assert [(study.result().certified, study.ask() is None) for study in studies] == [(False, False), (True, True)]


@pytest.mark.parametrize("hardest", ["beats", "meets", "fails"])
def test_a_limit_is_certified_from_the_literal_tolerance_and_slack_on(hardest):
    """Design 1 is the answer. 0 is better and breaks the limit, and 2 and 3 are worse. There are 3 + 2 claims."""
    noise, levels = plain_noise(8), {"beats": [9, -9], "meets": [9, -0.1], "fails": [0.1, -9]}[hardest]
    y, g = noise[:4] + np.c_[[9, 0.2, 0, -9]], noise[4:] + np.c_[[*levels, -9, -9]]
    least = margin({"beats": y[1] - y[2], "meets": -g[1], "fails": g[0]}[hardest], 5)
    for factor in (0.999, 1.001):
        tolerance, slack = (least * factor, 0) if hardest == "beats" else (5, least * factor)
        limits = [f"g <= 0 +- {slack!r}", "g >= -99"]
        result = holding(vectors(y=y, g=g), objective="y", constraints=limits, tolerance=tolerance, **PAIRED).result()
        assert (result.best, result.certified) == (1, factor > 1)


def answer(question, columns, **options):
    """The result when the first design is to beat the others, or to stay above 0 as the cheapest."""
    if question == "limit":
        costs = np.arange(len(columns))[:, None] + 0 * columns
        options |= {"objective": "cost", "minimize": True, "known": "cost", "constraints": "g >= 0", "tolerance": 0}
        return holding(vectors(cost=costs, g=columns), **options).result()
    if question == "best 2":
        columns, options = np.r_[columns, 50 + plain_noise(9, columns.shape[1])[8:]], options | {"top": 2}
    return holding(columns, tolerance=0, **options).result()


QUESTIONS = ["best", "best 2", "limit"]


@pytest.mark.parametrize("question", QUESTIONS)
def test_jumps_in_another_design_hold_a_certificate_back(question):
    columns = 0.1 * plain_noise(3) + [[0.5], [0], [-0.5]]
    assert answer(question, columns).certified
    columns[2, [7, 25]] -= 15
    result = answer(question, columns)
    assert not result.certified
    assert "Held back:" in repr(result)
    assert "jump by about 14" in repr(result)
    assert "If 2 is no candidate" in repr(result)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_design_that_has_not_varied_waits(question):
    def runs(count):
        return np.array([np.full(count, 5.0), 0.1 * plain_noise(1, count)[0]])

    early, late = answer(question, runs(58)), answer(question, runs(60))
    assert (early.certified, late.certified) == (False, True)
    assert "have not varied, which counts only from 60 runs" in repr(early)
    assert "an event in under 5.0% of runs may be unseen" in late.warnings[0]


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_long_tail_counts_against_the_claim_that_it_threatens(question):
    rng = np.random.default_rng(0)
    tail = rng.permutation(stats.beta(1, 4).ppf((np.arange(80) + 0.5) / 80)) - 0.2
    other = 0.01 * plain_noise(1, 80)[0]
    helpful, adverse = (answer(question, np.array([0.09 + side * tail, other])) for side in (1, -1))
    assert (helpful.certified, adverse.certified) == (True, False)
    assert "are skewed" in repr(adverse)


@pytest.mark.parametrize("question", ["best", "limit"])
def test_an_output_that_never_varies_is_not_known_to_be_constant(question):
    columns = np.array([[1.0], [0.0]]) + np.zeros(500)
    assert not answer(question, columns).certified
    declared = {"best": {"family": Bernoulli()}, "limit": {"bounds": {"g": (-1, 1)}}}[question]
    assert answer(question, columns, **declared).certified


@pytest.mark.parametrize("limit", ["P(x > 0) <= 0.2 +- 0.1", "P(x > 0) >= 0.4 +- 0.1"])
def test_the_test_of_a_chance_is_a_fair_bet(limit):
    """At the level that it tests, E has the mean of the bets' weights."""
    ones = np.arange(12) < np.arange(13)[:, None]
    verdict = (
        holding(vectors(y=plain_noise(13, 12), x=ones), objective="y", constraints=limit).result()._assessment.verdict
    )
    assert stats.binom.pmf(range(13), 12, 0.3) @ np.exp(verdict.contests[1][0].evidence(0)) == pytest.approx(24 / 27)


def test_a_chance_of_1_is_refuted_only_by_a_run():
    options = {"objective": "cost", "minimize": True, "known": "cost", "tolerance": 0}
    ok, costs = np.ones((3, 10)), np.arange(3)[:, None] + np.zeros(10)
    ok[0, 4] = 0
    result = holding(vectors(cost=costs, ok=ok), constraints="P(ok == 1) >= 1 +- 0.01", **options).result()
    assert (result.best, result.certified, result.shortlist) == (1, False, [1, 2])


def test_racing_runs_those_in_doubt_in_rounds_and_keeps_the_leader_level():
    """Design 0 leads with the fewest runs. 1 and 2 are close to it, and 3 is far behind."""
    columns = [own[:runs] for own, runs in zip(plain_noise(4) + np.c_[[0.5, 0, 0, -9]], (36, 38, 39, 37), strict=True)]
    assert [trial.index for trial in holding(columns, policy="racing", tolerance=0).ask(8)] == [0, 0, 0, 1, 1, 0, 2, 1]


@pytest.mark.parametrize("top", [1, 2])
@pytest.mark.slow
def test_racing_follows_a_literal_transcription_to_its_certificate(top):
    """With bounds there is no safeguard and no second test, so a pair is open until the bets on it clear it."""

    def is_cleared(ours, theirs):
        shared = min(len(ours), len(theirs))
        pair = holding(
            [ours[:shared], theirs[:shared]], bounds=(0, 1), confidence=1 - 0.05 / (top * (5 - top)), tolerance=0
        )
        return (result := pair.result()).certified and result.best == 0

    means, rng, chosen = np.array([0.7, 0.3, 0.55, 0.4, 0.85]), np.random.default_rng(top), set()
    study = Study(range(5), 2000, policy="racing:n0=2", tolerance=0, top=top, bounds=(0, 1))
    runs = [[] for _ in means]
    while (trial := study.ask()) is not None:
        if (counts := np.array(list(map(len, runs)))).min() >= 2:
            leaders = np.argsort([-np.mean(own) for own in runs])[:top]
            pairs = [(i, j) for i in leaders for j in range(5) if j not in leaders and not is_cleared(runs[i], runs[j])]
            due = {j for _, j in pairs}
            due |= {i for i, _ in pairs if counts[i] < max(counts[j] for j in due)}
            assert trial.index == min(due, key=lambda design: (counts[design], design))
            chosen.add(trial.index)
        runs[trial.index].append(value := means[trial.index] + rng.uniform(-0.15, 0.15))
        study.tell(trial, value)
    assert (study.result().certified, len(chosen)) == (True, 5)
