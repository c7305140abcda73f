"""The report keeps what is likely apart from what is proved."""

import numpy as np

from aeajax import Study, select
from tests.selection.simulators import holding, normal, vectors


def test_it_says_only_what_it_can_support():
    first = repr(select(normal, [0.0, 0.5, 1.0], 200))
    assert "Certified as the best. Proved with 95% confidence: no other design can be the best." in first
    assert (">0.999" in first, "1.000" in first, "0.000" in first) == (True, False, False)
    rng = np.random.default_rng(0)
    early = repr(holding(rng.normal([[0], [0.5], [1]], 1, (3, 5))).result())
    assert (early.startswith("No clear answer yet."), "at most" in early, "roughly" in early) == (True, False, False)
    tied = repr(holding(rng.normal(size=(2, 500))).result())
    assert ("at most" in tied, "too close to say" in tied) == (True, True)
    assert "would take roughly" in repr(holding(rng.normal([[0], [0.1]], 1, (2, 100)), tolerance=0.2).result())


def test_a_sure_estimate_without_a_proof_is_explained():
    lines = repr(holding([[3.0, 4.1, 3.4], [1.0, 2.2, 1.9]]).result()).splitlines()
    assert lines[1].endswith("these runs rule out no design.")
    assert lines[2].startswith("Likely (an estimate, not a proof): 0 is the best with probability 0.9")
    assert lines[3].startswith("A proof takes more runs than that estimate")


def test_the_likeliest_design_is_named_and_shown():
    """The cheapest ten designs each seem to break the limit, by a hair. Thirty dear ones meet it."""
    waits = np.random.default_rng(0).normal(size=(41, 20))
    waits += np.c_[[5.05] * 10 + [9] + [1] * 30] - waits.mean(1, keepdims=True)
    columns = vectors(cost=np.c_[[*range(10), -1, *range(10, 40)]] + 0 * waits, wait=waits)
    text = repr(holding(columns, objective="cost", minimize=True, known="cost", constraints="wait <= 5").result())
    assert text.startswith("No clear answer yet. Best design that meets wait <= 5: 11")
    assert "11 is the best that meets the limits with probability <0.01; 0 is likelier, at 0.4" in text
    assert (text.splitlines()[-2].split()[0], "; 10 (wait" in text) == ("0", False)


def test_a_bound_covers_only_designs_with_the_slack_to_spare():
    rng = np.random.default_rng(0)
    columns = vectors(
        cost=rng.normal([[0], [100], [100]], 1, (3, 80)), wait=rng.normal([[5.2], [3], [3]], 0.1, (3, 80))
    )
    result = holding(columns, objective="cost", minimize=True, constraints="wait <= 5 +- 0.5", tolerance=0.05).result()
    assert "no design that meets them with the slack to spare is better by more than 0." in repr(result)


def test_a_pending_run_that_holds_others_back_is_named():
    study = Study([0, 9], 100, policy="equal")
    for trial in study.ask(100)[1:]:
        study.tell(trial, normal(trial.design, np.random.default_rng(trial.seed)))
    assert "pending trials have earlier numbers than 49 finished runs" in repr(study.result())
