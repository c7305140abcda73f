"""Each policy but the Thompson ones makes the choices of its literal transcription on the same observations."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import aeajax
from aeajax._numerics.pytree import cast
from aeajax._random.streams import Stream
from aeajax.policies.knowledge import log_gain
from aeajax.sources import Source
from tests.policies import literal
from tests.support import MIXED, MIXED_NAMES, PROBLEMS, assert_frequencies

BUDGET = 150
ALL, GAUSSIAN = list(PROBLEMS), ["gaussian"]
RULES = {
    "aea": (literal.Aea, ALL),
    "aea-nosp": (lambda: literal.Aea(prefactors=False), ["gaussian", "exponential"]),
    "aea:divergence=posterior": (lambda: literal.Aea(divergence="posterior"), ["exponential", "bernoulli", "poisson"]),
    "aea:temperature=2,floor=0.05": (lambda: literal.Aea(temperature=2, floor=0.05), GAUSSIAN),
    "aea-robust": (literal.Robust, ["gaussian", "exponential", "bernoulli"]),
    "equal": (lambda: literal.equal, GAUSSIAN),
    "bold": (lambda: literal.bold, ALL),
    "oea": (lambda: literal.oea, ["gaussian", "bernoulli"]),
    "fcba": (lambda: literal.fcba, GAUSSIAN),
    "ocba": (lambda: literal.ocba, GAUSSIAN),
    "aoap": (lambda: literal.aoap, GAUSSIAN),
    "aea-margin": (lambda: literal.margin, ["gaussian", "hidden", "bernoulli"]),
    "kg": (lambda: literal.kg, ["gaussian", "bernoulli"]),
    "ocba-m": (lambda: literal.ocba_m, []),
}
CASES = [(name, family, False) for name, (_, families) in RULES.items() for family in families]
CASES += [("aea", family, True) for family in ALL] + [("bold", "exponential", True), ("ocba", "gaussian", True)]
CASES += [("aea", "mixed", False), ("aea-robust", "mixed", False)]
QUICK = [case for case in CASES if case[1] in ("gaussian", "hidden") or case == ("aea", "bernoulli", True)]
CASES = [pytest.param(*case, marks=[pytest.mark.slow] * (case not in QUICK)) for case in CASES]
BEST_M = [("aea", "exponential", True), ("aea-margin", "bernoulli", False), ("ocba-m", "gaussian", True)]
BEST_M += [pytest.param("aea-robust", "bernoulli", False, marks=pytest.mark.slow)]


def observations(problem, key):
    """Every run that each design could have under this key [K, BUDGET]."""
    design, count = jnp.meshgrid(jnp.arange(len(problem.means)), jnp.arange(float(BUDGET)), indexing="ij")
    draw = jax.vmap(lambda d, c: Source().run(cast(problem, float), Stream.of(key), d, c))
    return np.asarray(jax.jit(draw)(design.ravel(), count.ravel())).reshape(-1, BUDGET)


def assert_choices_match(name, family, minimize, top):
    hidden = family == "hidden"
    base = PROBLEMS.get("gaussian" if hidden else family, MIXED)
    problem = aeajax.Problem(base.means, base.family, minimize, top=top)
    model = literal.Model(base.family.name, getattr(base.family, "variance", None), minimize, top)
    if family == "mixed":
        model = literal.Model(MIXED_NAMES, [0.5] * 4, minimize)
    keys, options = jax.random.split(jax.random.key(1), 2), {"checkpoints": range(20, BUDGET), "hide_variances": hidden}
    paths = jax.device_get(aeajax.replicate(problem, name, keys, BUDGET, **options))
    for column, key in enumerate(keys):
        table, rule = observations(problem, key), RULES[name][0]()
        rule = functools.partial(rule, hidden=True) if hidden else rule
        data = [list(row[:5]) for row in table]
        for choice in np.diff(paths.counts[..., column], axis=0).argmax(1):
            scores = np.asarray(rule(model, data, BUDGET), float)
            assert scores[choice] >= scores.max() - 1e-9  # the argmax, up to an exact tie
            data[choice].append(table[choice, len(data[choice])])
        means = np.array([np.mean(y) for y in data])
        np.testing.assert_allclose(paths.means[-1, :, column], means, rtol=1e-12)
        assert np.all(model.sign * means[paths.selected[-1, ..., column]] == np.sort(model.sign * means)[::-1][:top])


@pytest.mark.parametrize(("name", "family", "minimize"), CASES)
def test_choices_match(x64, name, family, minimize):
    assert_choices_match(name, family, minimize, top=1)


@pytest.mark.parametrize(("name", "family", "minimize"), BEST_M)
def test_choices_of_the_best_m_match(x64, name, family, minimize):
    assert_choices_match(name, family, minimize, top=2)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli"])
def test_eb_tci_tosses_the_literal_coin(x64, family):
    problem, rng = PROBLEMS[family], np.random.default_rng(0)
    model = literal.Model(family, getattr(problem.family, "variance", None), False)
    step = jax.jit(jax.vmap(aeajax.make_policy("eb-tci").step, (None, None, 0)))
    for seed in range(12):
        n, m = rng.integers(5, 200, 4).astype(float), rng.uniform(0.2, 0.8, 4)
        m[3] = m[:3].max() if seed % 3 == 0 else m[3]
        stats = aeajax.Statistics(n, m, 0 * n, n.sum(), 1000.0, problem.family)
        designs, _ = step((), stats, jax.random.split(jax.random.key(seed), 4000))
        assert_frequencies(designs, literal.eb_tci(model, n, m, m.argmax()))


def test_the_knowledge_gradient_keeps_its_digits_far_out(x64):
    z = np.r_[0, np.geomspace(0.01, 1e4, 40), 5.999, 6.001]
    with mpmath.workdps(60):
        exact = [float(mpmath.log(mpmath.npdf(x) - x * mpmath.ncdf(-x))) for x in map(mpmath.mpf, z)]
    np.testing.assert_allclose(jax.jit(log_gain)(np.ones_like(z), z), exact, rtol=1e-13)


@pytest.mark.parametrize("budget", [31, 34, BUDGET])  # small budgets end several rounds at once
def test_successive_rejects_matches(x64, budget):
    problem = aeajax.Problem(np.linspace(0, 1, 14), aeajax.Gaussian(1.0), minimize=True)
    keys = jax.random.split(jax.random.key(2), 6)
    paths = jax.device_get(aeajax.replicate(problem, "successive-rejects", keys, budget, hide_variances=True))
    for column, key in enumerate(keys):
        survivor, counts = literal.successive_rejects(-observations(problem, key), budget)
        counts[survivor] += budget - counts.sum()
        assert (paths.selected[-1, column], paths.counts[-1, :, column].tolist()) == (survivor, counts.tolist())


@pytest.mark.parametrize(
    ("options", "message"), [({"batch": 5}, "leave out batch"), ({"tolerance": 1}, "leave out tolerance")]
)
def test_successive_rejects_refuses_what_would_break_its_rounds(options, message):
    with pytest.raises(aeajax.InputError, match=message):
        aeajax.compare(PROBLEMS["gaussian"], "successive-rejects", 100, **options)
    with pytest.raises(aeajax.InputError, match="'successive-rejects' is a baseline for compare"):
        aeajax.Study(range(4), 100, policy="successive-rejects")
