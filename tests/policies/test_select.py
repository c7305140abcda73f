"""A policy that selects by scores of its own."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import aeajax
from aeajax import Gaussian, InputError, Policy, Problem
from tests.support import assert_binomial

PROBLEM = Problem([0.0, 0.3], Gaussian(1.0))


def step(alive, stats, key):
    return jnp.argmin(jnp.where(alive, stats.counts, jnp.inf)), alive


# Sequential Halving of two designs: its one round is the first runs, and the survivor gets the rest.
HALVING = Policy(
    "halving",
    lambda stats: stats.scores == stats.scores.max(),
    step,
    select=lambda alive, stats: jnp.where(alive, stats.scores, -jnp.inf),
)


def test_a_dropped_design_is_not_selected():
    result = aeajax.compare(PROBLEM, HALVING, 40, 10_000, checkpoints=1)["halving"]
    assert_binomial(result.errors[-1], 10_000, stats.norm.sf(0.3 / np.sqrt(2 / 5)))
    paths = result.paths(range(200))
    assert (paths.selected == paths.counts.argmax(1)).all()
    assert (paths.selected != paths.means.argmax(1)).sum() > 10


def test_a_study_selects_alike_and_its_file_says_so(tmp_path, cli):
    def opened():
        return aeajax.Study(["a", "b"], 20, tmp_path / "run.db", policy=HALVING)

    study = opened()
    while trial := study.ask():
        study.tell(trial, trial.run / 10 + (trial.index if trial.run < 5 else -9))
    assert (study.result().best, study.result().means.argmax()) == ("b", 0)
    assert "Best design: b (the policy's choice" in repr(opened().result())
    assert "selects by scores of its own" in cli("show", tmp_path / "run.db")[1]
    with pytest.raises(InputError, match="select = True"):
        aeajax.Study(["a", "b"], 20, tmp_path / "run.db", policy=dataclasses.replace(HALVING, select=None))


def test_a_set_is_filled_up_with_dropped_designs():
    problem, keys = Problem([0.0, 0.1, 0.2], Gaussian(1.0), top=2), jax.random.split(jax.random.key(0), 30)
    first, second = aeajax.replicate(problem, HALVING, keys, 20).selected[-1]
    assert (first != second).all()


def test_a_built_in_step_can_get_another_selection():
    busiest = dataclasses.replace(aeajax.make_policy("aea"), name="busiest", select=lambda state, stats: stats.counts)
    path = aeajax.replicate(Problem([0.0, 0.1, 0.2], Gaussian(1.0)), busiest, jax.random.key(0), 40, checkpoints=20)
    assert (path.counts[np.arange(20), path.selected] == path.counts.max(1)).all()


@pytest.mark.parametrize(
    ("select", "options", "message"),
    [
        (lambda alive, stats: jnp.argmax(alive), {}, "a score for each design"),
        (lambda alive, stats: jnp.where(alive, 1, jnp.nan), {}, "NaN"),
        (HALVING.select, {"tolerance": 0.1}, "has its own select"),
    ],
)
def test_a_bad_selection_is_refused(select, options, message):
    policy = dataclasses.replace(HALVING, select=select)
    with pytest.raises(InputError, match=message):
        aeajax.compare(PROBLEM, policy, 12, 8, checkpoints=1, **options)
    with pytest.raises(InputError, match=message):
        aeajax.select(lambda mean, rng: rng.normal(mean), [0, 1], 12, policy=policy, **options)


def test_a_built_in_policy_with_another_step_has_no_select():
    mine = dataclasses.replace(
        aeajax.make_policy("equal"), step=lambda state, stats, key: (stats.counts.argmin(), state)
    )
    assert aeajax.select(lambda mean, rng: rng.normal(mean), [0, 9], 99, policy=mine, tolerance=1).certified
