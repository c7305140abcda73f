"""The guard, the bounded test and the test on all runs, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from aeajax._numerics.moments import Moments
from aeajax.evidence import guarded, sequential
from aeajax.evidence.runs import Runs
from aeajax.theory.questions.best import OneLeader

FIRST = OneLeader(np.asarray(0))


def shared_of(*columns):
    runs = Runs(len(columns), False)
    for design, values in enumerate(columns):
        runs.begin(design, np.asarray(values, float))
    return runs.against(FIRST)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_jumps_are_the_size_of_rare_events_and_0_for_normal_runs(scale):
    rng = np.random.default_rng(0)
    noise, events = rng.normal(size=(3, 2000)), 100 * (rng.random(2000) < 0.01)
    found = guarded.jumps(shared_of(*scale * np.array([noise[0], noise[1] * 50, noise[2] + events, events - 500])))
    assert_allclose(found / scale, [0, 0, 100, 0], rtol=0.05)


def test_the_bounded_test_is_below_the_exact_bet_and_grows_with_the_margin():
    rng, margins = np.random.default_rng(0), np.linspace(-1.9, 1.99, 60)
    weights, stakes = np.array(sequential._BETS).T
    for size in (3, 30, 300):
        leader, other = 2 * rng.beta(0.3, 0.5, (2, size))
        logs = np.array([sequential.Bounded(2.0)(shared_of(leader, other), m)[1] for m in margins])
        bets = np.log1p(stakes[:, None, None] * (leader - other + margins[:, None]) / (2 - margins[:, None])).sum(2)
        exact = special.logsumexp(bets, axis=0, b=weights[:, None])
        assert (logs <= exact + 1e-9).all()
        assert (np.diff(logs) >= -1e-9).all()
    assert abs(np.argmax(logs > 4) - np.argmax(exact > 4)) <= 1  # and little is lost


def test_the_radius_on_all_runs_is_just_beyond_where_the_product_of_the_mixtures_rejects():
    own = Moments(np.array([300.0, 25.0]), np.zeros(2), np.array([300.0, 100.0]))
    shared = shared_of(*np.random.default_rng(0).normal(size=(2, 25)))
    radius = guarded.radii_on_all_runs(own, FIRST, shared, guarded.Guarded(0.0, 0, guarded.Wariness()), np.log(80))[1]

    def chance(radius):
        parts, zero = np.outer(np.linspace(0, 1, 2001), [1, -1]) * radius + [0, radius], np.zeros((2001, 2))
        alone = shared._replace(count=own.count + zero, squares=own.squares + zero, difference=parts)
        each = sequential.student(alone, 0, guarded._OWN_PRIORS)
        least = each.clip(0).sum(1).min()
        return (1 + least) * np.exp(-least)

    assert chance(radius) < 0.15 / 80 < chance(0.95 * radius)
