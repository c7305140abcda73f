"""`compare` where the runs of designs differ in cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import aeajax
from tests.support import assert_binomial

PAIR = aeajax.Problem([0.0, 0.3], aeajax.Gaussian(1.0))


def test_equal_runs_at_a_total_cost_err_as_the_closed_form_says():
    result = aeajax.compare(PAIR, "equal", 400, 4096, costs=[1, 9], hide_costs=True, checkpoints=[200, 400])["equal"]
    for errors, runs in zip(result.errors, (20, 40), strict=True):
        assert_binomial(errors, 4096, stats.norm.cdf(-0.3 / np.sqrt(2 / runs)))
    assert_allclose(result.mean_cost, [200, 400])


@pytest.mark.slow
def test_the_policy_tends_to_the_optimal_allocation_for_its_costs():
    problem, costs = aeajax.Problem([0.0, 0.5, 1.0], aeajax.Gaussian([1.0, 2.0, 1.0])), np.array([1.0, 10.0, 3.0])
    shares = aeajax.compare(problem, "default", 40_000, 64, costs=costs, checkpoints=1)["default"].shares[-1]
    assert_allclose(shares, aeajax.optimal_allocation(problem, costs=costs).allocation, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["aea", "default", "ts", "ocba"])
def test_costs_of_1_change_nothing(policy):
    options = {"checkpoints": [50, 80], "hide_variances": True}
    plain = aeajax.compare(PAIR, policy, 80, 256, **options)[policy]
    charged = aeajax.compare(PAIR, policy, 80, 256, costs=[1, 1], hide_costs=True, **options)[policy]
    assert_array_equal([plain.errors, *plain.shares], [charged.errors, *charged.shares])


@pytest.mark.slow
def test_blocks_checkpoints_and_resuming_change_nothing(tmp_path):
    options = {"costs": [1.5, 9], "out": tmp_path}
    aeajax.compare(PAIR, "aea", 300, 128, checkpoints=[150, 300], **options)
    resumed = aeajax.compare(PAIR, "aea", 300, 256, checkpoints=[150, 300], **options)["aea"]
    whole = aeajax.compare(PAIR, "aea", 300, 256, checkpoints=1, block_size=64, costs=[1.5, 9])["aea"]
    assert_array_equal(resumed.shares[-1], whole.shares[-1])
    with pytest.raises(aeajax.InputError, match="costs"):
        aeajax.compare(PAIR, "aea", 300, 256, checkpoints=[150, 300], **options | {"costs": [1, 9]})
