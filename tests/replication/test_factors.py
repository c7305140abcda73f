"""Policies that learn from neighbouring designs, in `compare` and `replicate`."""

import itertools

import jax
import numpy as np
import pytest

import aeajax

X = np.array(list(itertools.product(range(9), range(8))))
MEANS = -((X[:, 0] - 6) ** 2 + (X[:, 1] - 2) ** 2) / 4
BOWL = aeajax.Problem(MEANS, aeajax.Gaussian(1.0), factors=X)


@pytest.mark.heavy
def test_both_rules_beat_a_run_of_every_design_and_a_folder_keeps_its_factors(tmp_path):
    found = aeajax.compare(BOWL, ["default", "ckg"], 72, 40, checkpoints=2, hide_variances=True, out=tmp_path)
    once = aeajax.compare(BOWL, "equal:n0=1", 72, 4000)["equal:n0=1"].opportunity_cost[-1]
    # That loses 0.47, and these about 0.15 with a standard error of 0.03.
    assert max(result.opportunity_cost[-1] for result in found.values()) < 0.6 * once
    assert aeajax.load_comparison(tmp_path)["ckg"].pics.tolist() == found["ckg"].pics.tolist()
    other = aeajax.Problem(MEANS, aeajax.Gaussian(1.0), factors=X[::-1])
    with pytest.raises(aeajax.InputError, match="factors is"):
        aeajax.compare(other, "ckg", 72, 40, checkpoints=2, hide_variances=True, out=tmp_path)


@pytest.mark.slow
def test_limits_batches_and_shared_noise_in_float32_under_vmap():
    waits = 4.4 / (X[:, 0] + 1) + 2.4 / (X[:, 1] + 1)
    limit = aeajax.Constraint(waits, aeajax.Gaussian(0.001), at_most=1.25)
    problem = aeajax.Problem(X.sum(1), None, True, constraints=[limit], factors=X)
    one = jax.vmap(lambda key: aeajax.replicate(problem, "default", key, 70, batch=4, shared_noise=True))
    path = one(jax.random.split(jax.random.key(0), 4))
    assert (np.asarray(path.counts).sum(-1) == 70).all()
    chosen = np.asarray(path.selected)[:, -1]
    assert (waits[chosen] <= 1.25).all()
    assert (X[chosen].sum(1) == X[waits <= 1.25].sum(1).min()).all()


def test_factors_change_nothing_for_other_policies():
    plain = aeajax.Problem(MEANS, aeajax.Gaussian(1.0))
    ours, theirs = (aeajax.compare(problem, "equal", 400, 200)["equal"] for problem in (BOWL, plain))
    assert ours.errors.tolist() == theirs.errors.tolist()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: aeajax.compare(BOWL, "aea-factors", 999, tolerance=1), "a certificate needs runs of all"),
        (lambda: aeajax.compare(BOWL, "default", 10), "at least 15"),
        (lambda: aeajax.adaptive_pics(BOWL, "default", jax.random.key(0), 99, 10), "importance sampling"),
        (lambda: aeajax.Problem(MEANS, aeajax.Gaussian(1.0), factors=X.T), "a row for each"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        call()
