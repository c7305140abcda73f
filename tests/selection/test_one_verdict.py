"""Properties of the verdict: it is the same everywhere, and nothing but the runs can earn it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import aeajax
from aeajax import Bernoulli, Constraint, Gaussian, Problem, Study
from aeajax._numerics.pytree import cast
from aeajax._random.streams import Stream
from aeajax.problem import by_outputs, outputs_of
from aeajax.replication.engine import jobs
from aeajax.replication.engine.experiment import plan
from tests.selection.simulators import holding, vectors

MEANS, NOISE, BUDGET, STUDIES = [0.0, 1.0, 0.6, 1.6], Gaussian([1.0, 0.5, 2.0, 1.0]), 130, 8
WAITS, LATE = Constraint([-2, -0.7, 0, 0.9], NOISE, at_most=0, slack=0.2), [0.05, 0.1, 0.15, 0.6]
TRADED = np.c_[MEANS, [-1.5, 0.9, 2.4, 3.5]]
# The problem, the options of `compare`, and those of a study.
CASES = {
    "best": (Problem(MEANS, NOISE), {}, {}),
    "best 2, paired": (Problem(MEANS, NOISE, True, top=2), {"correlation": 0.3}, {"top": 2, "minimize": True}),
    "a limit": (Problem(MEANS, NOISE, constraints=[WAITS]), {}, {"constraints": "g <= 0 +- 0.2"}),
    "a limit, paired": (
        Problem(MEANS, NOISE, constraints=[WAITS]),
        {"shared_noise": True},
        {"constraints": "g <= 0 +- 0.2"},
    ),
    "known and a chance": (
        Problem(MEANS, None, constraints=[Constraint(LATE, Bernoulli(), at_most=0.3, slack=0.05)]),
        {},
        {"constraints": "P(g == 1) <= 0.3 +- 0.05", "known": "y"},
    ),
    "a front": (Problem(TRADED, NOISE, [False, True]), {}, {"objective": ["y", "g"], "minimize": [False, True]}),
    "a front, paired, with a limit": (
        Problem(TRADED, [None, Gaussian([1.0, 0.5, 2.0, 0.7])], constraints=[WAITS._replace(slack=1.2)]),
        {"shared_noise": True},
        {"objective": ["y", "g"], "known": "y", "constraints": "h <= 0 +- 1.2"},
    ),
}


def runs_of(problem, options, policy):
    """Every run that `compare` could make [studies, outputs, designs, BUDGET]."""
    source, root = plan(problem, "equal", BUDGET, 1, **options)[1].source, jobs.root_of(f"0/{policy}".encode())
    design, count = (grid.ravel() for grid in jnp.meshgrid(jnp.arange(4), jnp.arange(float(BUDGET)), indexing="ij"))

    def one(number, design, count):
        stream = Stream.numbered(jnp.asarray(root), number)
        each = (
            (output, *source.of_output(n, stream))
            for n, output in enumerate(outputs_of(cast(by_outputs(problem), float)))
        )
        return jnp.stack([own.run(output, its, design, count) for output, own, its in each])

    every = jax.vmap(jax.vmap(one, (None, 0, 0), 1), (0, None, None))
    return np.asarray(jax.jit(every)(jnp.arange(STUDIES), design, count)).reshape(STUDIES, -1, 4, BUDGET)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_study_a_table_and_compare_give_one_verdict(x64, name):
    (problem, noise, options), marks = CASES[name], [60, 90, BUDGET]
    tolerance = 1.2 if (is_front := problem.means.ndim > 1) else 0.4
    options = {"objective": "y", "tolerance": tolerance} | options
    found = aeajax.compare(
        problem, "default", BUDGET, STUDIES, checkpoints=marks, tolerance=tolerance, hide_variances=True, **noise
    )
    paths, certified = found["default"].paths(range(STUDIES)), np.zeros(len(marks))
    for number, runs in enumerate(runs_of(problem, noise, found.records()[0]["rule"])):
        study = Study(range(4), marks[0], common_random_numbers=bool(noise), **options)
        for mark, budget in enumerate(marks):
            study.extend(budget - study.budget)
            while trial := study.ask():
                study.tell(trial, dict(zip("ygh", runs[:, trial.index, trial.run], strict=False)))
            result = study.result()
            assert_array_equal(result.counts, paths.counts[mark, :, number])
            selected = np.ravel(paths.selected[mark, ..., number])
            if is_front:
                assert sorted(result.chosen) == np.flatnonzero(selected).tolist()
            else:
                assert (result.chosen or [4]) == selected.tolist()
            certified[mark] += result.certified
        frame = pd.DataFrame(result.runs()).drop(columns=["seed", "seed32"])
        columns = {"design_column": "design", "run_column": "run", "paired": bool(noise)}
        table = aeajax.advise(frame.sort_values(["design", "run"]), **columns, **options).result
        assert (table.chosen_indices, table.certified) == (result.chosen, result.certified)
        assert table.shortlist == list(map(str, result.shortlist))
        assert table.gap == pytest.approx(result.gap, abs=1e-7)
        assert_allclose(table.intervals, result.intervals, atol=1e-7)
    assert_array_equal(found["default"].certified * STUDIES, certified)
    assert 0 < certified.sum() < STUDIES * len(marks)


LAWS = {
    "normal": lambda rng, means: rng.normal(means, 0.3),
    "0 or 1": lambda rng, means: 1.0 * (rng.random(means.shape) < means),
    "rarely 1": lambda rng, means: 1.0 * (rng.random(means.shape) < means / 40),
    "lognormal": lambda rng, means: means * rng.lognormal(0, 1, means.shape),
    "constant": lambda rng, means: means.round(),
}
drawn = given(st.integers(0, 10**6), st.sampled_from(list(LAWS)), st.sampled_from([15, 70, 200]), st.booleans())


def outputs(seed, law, runs):
    rng = np.random.default_rng(seed)
    return [LAWS[name](rng, rng.random((4, 1)) + np.zeros(runs)) for name in (law, rng.choice([law, "normal"]))]


@settings(max_examples=40)
@drawn
@pytest.mark.slow
def test_units_a_shift_and_the_order_of_designs_change_no_verdict(seed, law, runs, is_limited):
    (g, y), order = outputs(seed, law, runs), np.random.default_rng(seed).permutation(4)

    def result(unit, shift, order):
        limit = [f"g <= {0.5 * unit + shift} +- {0.125 * unit}"] * is_limited
        columns = vectors(y=(y if is_limited else g)[order] * unit + shift, g=g[order] * unit + shift)
        return holding(columns, objective="y", constraints=limit, tolerance=0.25 * unit).result()

    plain, moved, shuffled = result(1, 0, np.arange(4)), result(128, 2, np.arange(4)), result(1, 0, order)
    assert (moved.certified, moved.shortlist) == (plain.certified, plain.shortlist)
    assert moved.gap == pytest.approx(128 * plain.gap, rel=1e-6)
    if order[shuffled._leading[0]] == plain._leading[0]:  # the seed breaks ties by position
        assert (shuffled.certified, {*order[shuffled.shortlist]}) == (plain.certified, {*plain.shortlist})
    else:
        assert plain.means[order[shuffled._leading[0]]] == plain.means[plain._leading[0]] or plain.best is None


@drawn
def test_a_limit_that_never_binds_changes_no_answer(seed, law, runs, common):
    (y, _), options = outputs(seed, law, runs), {"objective": "y", "tolerance": 0.25, "common_random_numbers": common}
    columns = vectors(y=y, fixed=0 * y, noisy=np.random.default_rng(seed).normal(size=y.shape))
    free, known, noisy = (
        holding(columns, constraints=limit, known="fixed", **options).result()
        for limit in ([], "fixed <= 1", "noisy <= 9")
    )
    assert free.best == known.best == noisy.best
    assert (known.certified, known.shortlist, known.gap) == (free.certified, free.shortlist, pytest.approx(free.gap))
    assert noisy.certified <= free.certified  # it adds one claim to the count
    assert set(noisy.shortlist) >= set(free.shortlist)
