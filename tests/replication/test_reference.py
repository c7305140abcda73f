"""Agreement with other implementations, at budgets where errors are common enough to see a fault.

Each test also shows its power: it would reject a PICS that was off by the stated factor.
"""

import csv

import pytest
from scipy import stats

import aeajax
from experiments.common import PUBLISHED_RESULTS
from experiments.paper.published import PAPER
from tests.support import ALPHA

pytestmark = pytest.mark.heavy


def p_value(*samples):
    return stats.fisher_exact([[round(errors), trials - round(errors)] for errors, trials in samples]).pvalue


def assert_agree_within(factor, errors, replications, reference):
    assert p_value((errors, replications), reference) > ALPHA, (errors / replications, reference)
    expected = reference[0] / reference[1] * replications
    assert max(p_value((expected * wrong, replications), reference) for wrong in (factor, 1 / factor)) < ALPHA / 100


@pytest.mark.parametrize("policy", ["aea", "bold", "ts"])
@pytest.mark.parametrize(
    ("name", "budget", "replications"), [("G3", 300, 40_000), ("G4", 700, 8000), ("E1", 500, 20_000)]
)
def test_the_numba_loops_agree(name, budget, replications, policy):
    from experiments.benchmark.numba_loops import count_errors

    problem = aeajax.instance(name).problem
    ours = aeajax.compare(problem, policy, budget, replications, seed=11, checkpoints=1)[policy]
    theirs = count_errors(problem, policy, budget, replications, seed=11)
    assert_agree_within(1.13, ours.errors[-1], replications, (theirs, replications))


@pytest.mark.parametrize(("name", "policy"), [("G2", "bold"), ("G2", "ocba"), ("G4", "equal"), ("E2", "bold")])
def test_the_papers_cells_with_common_errors_agree(name, policy):
    _, problem, budget = aeajax.instance(name)
    ours = aeajax.compare(problem, policy, budget, 6000, seed=11, checkpoints=1)[policy]
    assert_agree_within(1.2, ours.errors[-1], 6000, PAPER[name, policy])


@pytest.mark.parametrize(("name", "policy"), [("G1", "aea"), ("G3", "aea-robust"), ("G3", "ocba")])
def test_the_code_still_gives_the_committed_study(name, policy):
    rows = csv.DictReader((PUBLISHED_RESULTS / "paper-pics.csv").read_text().splitlines())
    (row,) = (row for row in rows if (row["instance"], row["policy"]) == (name, policy))
    _, problem, budget = aeajax.instance(name)
    again = aeajax.compare(problem, policy, budget, precision=0.1)[policy]
    assert (again.replications, again.pics[-1]) == (
        int(row["replications"]),
        pytest.approx(float(row["pics"]), rel=1e-4),
    )
