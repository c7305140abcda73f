"""Each deterministic policy makes the choices of its literal transcription on the same observations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import aeajax
from aeajax._numerics.pytree import cast
from aeajax._random.streams import Stream
from aeajax.replication import drawing, engine
from tests.policies import literal
from tests.support import MIXED, MIXED_NAMES, PROBLEMS, minimizing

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
}
CASES = [(name, family, False) for name, (_, families) in RULES.items() for family in families]
CASES += [("aea", family, True) for family in ALL] + [("bold", "exponential", True), ("ocba", "gaussian", True)]
CASES += [("aea", "mixed", False), pytest.param("aea-robust", "mixed", False, marks=pytest.mark.slow)]


def observations(problem, key):
    """Every run that each design could have under this key [K, BUDGET]."""
    experiment = cast(engine.plan(problem, "equal", BUDGET, 1, None, False), float)
    design, count = jnp.meshgrid(jnp.arange(4), jnp.arange(float(BUDGET)), indexing="ij")
    draw = jax.vmap(lambda d, c: drawing.observation(experiment, Stream.of(key), d, c))
    return np.asarray(jax.jit(draw)(design.ravel(), count.ravel())).reshape(4, BUDGET)


@pytest.mark.parametrize(("name", "family", "minimize"), CASES)
def test_choices_match(x64, name, family, minimize):
    problem = minimizing(PROBLEMS[family]) if minimize else PROBLEMS.get(family, MIXED)
    model = literal.Model(family, getattr(problem.family, "variance", None), minimize)
    if family == "mixed":
        model = literal.Model(MIXED_NAMES, [0.5] * 4, minimize)
    keys = jax.random.split(jax.random.key(1), 2)
    paths = jax.device_get(aeajax.replicate(problem, name, keys, BUDGET, checkpoints=range(20, BUDGET)))
    for column, key in enumerate(keys):
        table, rule = observations(problem, key), RULES[name][0]()
        data = [list(row[:5]) for row in table]
        for choice in np.diff(paths.counts[..., column], axis=0).argmax(1):
            scores = np.asarray(rule(model, data, BUDGET), float)
            assert scores[choice] >= scores.max() - 1e-9  # the argmax, up to an exact tie
            data[choice].append(table[choice, len(data[choice])])
        means = np.array([np.mean(y) for y in data])
        np.testing.assert_allclose(paths.means[-1, :, column], means, rtol=1e-12)
        assert model.sign * means[paths.selected[-1, column]] == (model.sign * means).max()
