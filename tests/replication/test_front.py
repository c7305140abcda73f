"""`compare` on fronts."""

import itertools
import json
import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from aeajax import Constraint, Gaussian, Problem
from aeajax.problem import check_problem
from aeajax.theory.questions import question_of
from experiments.front.problems import clear_means
from tests.support import ALPHA, FIXTURES, assert_binomial, with_slow

pytestmark = pytest.mark.usefixtures("x64")
MEANS, NOISE = np.array([[1, 4], [2, 2.5], [2.2, 3], [3, 2.8], [4, 1.0]]), Gaussian(1.0)
LIMIT = Constraint([0, 0, 1, 0, 0.2], NOISE, at_most=0.6, slack=0.1)


def test_outcomes_are_those_of_the_definitions():
    """Designs 1 and 2 are twins. 5 would be on the front, and breaks the limit by less than its slack."""
    means, excess = np.array([[0, 3], [1, 2], [1, 2], [1, 1.5], [0.8, 1.9], [3, 0]]), np.array([-1] * 5 + [0.05])
    problem = check_problem(Problem(means, NOISE, constraints=[Constraint(excess, NOISE, at_most=0, slack=0.1)]))
    answers, tolerance = np.array(list(itertools.product((0, 1), repeat=6))), np.array([0.25, 0.3])

    def graded(answer):
        chosen = np.flatnonzero(answer)
        misplaced = (not answer[0]) + 2 * (not answer[1:3].any()) + answer[3:].sum()
        is_matched = all((means[chosen] >= own - tolerance).all(1).any() for own in means[:5])
        is_beaten = any((means[:5] > means[i] + tolerance).all(1).any() for i in chosen)
        return misplaced + 7 * (is_beaten or not is_matched)

    found = question_of(problem).certified_outcomes(problem, answers.T[None], tuple(tolerance))[0]
    assert_array_equal(found, list(map(graded, answers)))


@pytest.mark.slow
def test_equal_allocation_errs_as_the_closed_form_says():
    """One design beats the other, so the front is right if the sample means agree on both outputs."""
    problem = Problem([[0, 0], [0.4, -0.3]], [NOISE, Gaussian(0.5)], [False, True])
    found, right = (
        aeajax.compare(problem, "equal", 40, 20_000, checkpoints=1)["equal"],
        stats.norm.cdf([0.4 * 10**0.5, 0.3 * 20**0.5]),
    )
    assert_binomial(found.errors[-1], 20_000, 1 - right.prod())
    share = (1 - right.prod() + (1 - right).prod()) / 2  # both are misplaced only if both outputs mislead
    assert found.opportunity_cost[-1] == pytest.approx(share, abs=4 * 0.2 / 20_000**0.5)


def rejects_by_empirical_gaps(means, budget, rng):
    """The designs that EGE-SR does not reject, for unit variances; and their front."""
    designs, accepted = len(means), []
    alive, counts, totals = list(range(designs)), np.zeros(designs), np.zeros_like(means)
    while len(alive) > 1:
        quota = math.ceil((budget - designs) / (0.5 + sum(1 / i for i in range(2, designs + 1))) / len(alive))
        totals[alive] += rng.normal((quota - counts[alive, None]) * means[alive], np.sqrt(quota - counts[alive, None]))
        counts[alive] = quota
        lead = (totals[:, None] - totals[None]).min(2) / quota
        beaten = {i: max(lead[j, i] for j in alive if j != i) for i in alive}
        gaps = {
            i: beaten[i]
            if beaten[i] > 0
            else min(min(-lead[j, i], max(-lead[i, j], 0) + max(beaten[j], 0)) for j in alive if j != i)
            for i in alive
        }
        alive.remove(out := max(alive, key=lambda i: (gaps[i], beaten[i] > 0)))
        accepted += [out] * int(beaten[out] <= 0)
    kept = np.array(sorted(accepted + alive))
    means = (totals / counts[:, None])[kept]
    return kept.tolist(), kept[~(means[:, None] > means[None]).all(2).any(0)].tolist()


@pytest.mark.heavy
def test_the_rival_is_its_transcription_and_like_the_default_beats_equal_allocation():
    rng = np.random.default_rng(1)
    means = clear_means(rng, 8, 2)
    front = np.flatnonzero(~(means[:, None] > means[None]).all(2).any(0)).tolist()
    each = [[own != front for own in rejects_by_empirical_gaps(means, 300, rng)] for _ in range(8000)]
    published, errors = np.sum(each, axis=0)
    found = aeajax.compare(Problem(means, NOISE), ["default", "successive-rejects", "equal"], 300, 8000, checkpoints=1)
    ours = found["successive-rejects"].errors[-1]
    assert stats.fisher_exact([[ours, 8000 - ours], [errors, 8000 - errors]]).pvalue > ALPHA
    assert errors < published
    assert max(found.p_values(name)["equal"] for name in ("default", "successive-rejects")) < ALPHA


def prior(key):
    return Problem(jax.random.normal(key, (5, 2)), NOISE, True, constraints=[LIMIT])


# jaxlib 0.10 aborts on a dead reduction, so each path of the engine is compiled once.
CASES = {
    "families": (Problem(MEANS, [aeajax.Exponential(), aeajax.Poisson()], True), {"dtype": "float32"}),
    "a limit, in batches": (Problem(MEANS, [None, NOISE], True, constraints=[LIMIT]), {"batch": 7}),
    "paired": (Problem(MEANS, Gaussian(np.arange(1, 11).reshape(5, 2)), True), {"shared_noise": True}),
    "certified": (Problem(MEANS, NOISE, True, constraints=[LIMIT]), {"tolerance": (0.9, 0.8)}),
    "all known": (Problem(MEANS, [None, None], True, constraints=[LIMIT]), {"tolerance": 0}),
    "factors": (Problem(MEANS, NOISE, True, constraints=[LIMIT], factors=np.arange(5)), {"hide_variances": True}),
    "a prior": (prior, {"delta": 0.2}),
}


@pytest.mark.parametrize("name", with_slow(CASES, *CASES, mark=pytest.mark.heavy))
def test_losses_are_those_of_the_paths_and_a_folder_keeps_them(name, tmp_path):
    (problem, options), count = CASES[name], 4 if name == "factors" else 32
    aeajax.compare(problem, "default", 150, count // 2, checkpoints=2, out=tmp_path, **options)
    found = aeajax.compare(problem, "default", 150, count, checkpoints=2, out=tmp_path, **options)["default"]
    paths, misplaced = found.paths(range(count)), []
    for number in range(count):
        means, limits = (own := found.problem(number)).means, own.constraints
        is_in = np.asarray(limits[0].met) if limits else np.ones(5, bool)
        front = is_in & ~((means[:, None] < means[None]).all(2) & is_in[:, None]).any(0)
        misplaced.append((paths.selected[-1, :, number] != front).mean())
    assert found.errors[-1] == np.count_nonzero(misplaced) < count
    assert found.opportunity_cost[-1] == pytest.approx(np.mean(misplaced))
    assert_allclose(aeajax.load_comparison(tmp_path)["default"].opportunity_cost, found.opportunity_cost)
    assert json.loads((tmp_path / "settings.json").read_text())["aeajax_format"] == 4


def test_a_problem_file_and_a_folder_of_a_front_open():
    problem = aeajax.instance(FIXTURES / "front.toml").problem
    assert (problem.minimize, problem.family[1].variance.tolist()) == ((True, False), [1, 2, 1])
    assert_array_equal(problem.means, [[1, 0], [2, 0.5], [3, 0.2]])
    found = aeajax.load_comparison(FIXTURES / "results-front")["equal"]
    assert (found.errors[-1], found.opportunity_cost[-1]) == (49, pytest.approx(63 / 600))
