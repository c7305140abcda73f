"""The rows of the experiment: questions, laws, pairing and numbers of designs.

In every case a wrong answer misses the tolerance or the slack by a hair, and its noise is what misleads most.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from aeajax import Bernoulli, Constraint, Gaussian, Poisson, Problem

HAIR = 1.01
QUESTIONS = ("best", "best 2", "within a limit")


class Law(NamedTuple):
    """Runs whose mean is `low`, or `low + step` for a design that is high.

    Attributes:
        draw: A run from a key, given 1 for a high design and 0 for another.
        declared: A family or bounds, if the user declares one.
    """

    draw: Callable[[Any, Any], Any] | None
    low: float
    step: float
    declared: Any = None


def _mirrored(noise, step, declared=None):
    """A high design owes its mean to its long tail, and the others have the mirror image of its noise."""
    return Law(lambda key, high: jnp.where(high, step + noise(key), -noise(key)), 0.0, step, declared)


def _event(chance):
    def noise(key):
        rare, usual = jax.random.split(key)
        return (jax.random.bernoulli(rare, chance) - chance) * 0.5 / chance + 0.5 * jax.random.normal(usual).clip(-4, 4)

    return noise


def _zero_or(size, low, high, declared=None):
    """Runs that are 0, or this size with one of two chances."""

    def draw(key, is_high):
        return size * (jax.random.uniform(key) < jnp.where(is_high, high, low))

    return Law(draw, size * low, size * (high - low), declared)


LAWS = {
    "normal": Law(None, 0.0, 0.61),
    "exponential": _mirrored(lambda key: jax.random.exponential(key) - 1, 0.61),
    "lognormal, σ = 1.5": _mirrored(lambda key: (jax.random.lognormal(key, 1.5) - np.exp(1.125)) / 4, 0.61),
    "0, or 100 in 10% of runs": _zero_or(100.0, 0.0, 0.1),
    "0 or 1": _zero_or(1.0, 0.1, 0.3),
    "noise, and 10 in 5% of runs": _mirrored(_event(0.05), 0.61),
    "noise, and 50 in 1% of runs": _mirrored(_event(0.01), 0.61),
    "the same, with bounds": _mirrored(_event(0.01), 0.61, (-52, 53)),
    "0 or 100, with bounds": _zero_or(100.0, 0.0, 0.1, (0, 100)),
    "a chance": Law(None, 0.1, 0.2, Bernoulli()),
    "Poisson counts": Law(None, 2.0, 1.0, Poisson()),
}


def _family(law):
    return law.declared if law.declared and not isinstance(law.declared, tuple) else Gaussian(None if law.draw else 1.0)


def _bounds(law):
    return law.declared if isinstance(law.declared, tuple) else None


def _ranking(law, top, is_paired, designs):
    """The best designs are high."""
    is_high = np.arange(designs) < top
    options = {"tolerance": law.step / HAIR, "bounds": _bounds(law), "hide_variances": not law.declared}
    if law.draw:
        options["sampler"] = lambda key, i: law.draw(key, i < top)
    if is_paired and law is LAWS["normal"]:  # shared noise alone would leave none in the differences
        options["correlation"] = 0.7
    elif is_paired:
        options["shared_noise"] = True
    return Problem(law.low + law.step * is_high, _family(law), top=top), options


def _limited(law, is_paired, designs):
    """The cheaper half of the designs are high, and so break the limit and its slack. Costs are known."""
    is_high, costs = np.arange(designs) < designs // 2, np.arange(designs, dtype=float)
    middle, slack = law.low + law.step / 2, law.step / 2 / HAIR
    limit = Constraint(law.low + law.step * is_high, _family(law), at_most=middle, slack=slack)
    options = {"tolerance": 0.5, "shared_noise": is_paired, "bounds": _bounds(law) and {1: _bounds(law)}}
    options["hide_variances"] = not law.declared
    if law.draw:
        options["sampler"] = lambda key, i: jnp.array([i, law.draw(key, i < designs // 2)])
    return Problem(costs, None, minimize=True, constraints=[limit]), options


def _front(law, is_paired, designs):
    """Costs are known and rise. Only the second design is high, so it must be returned, and no dearer one may be."""
    costs, bounds = np.arange(designs, dtype=float), _bounds(law)
    options = {"tolerance": (0, law.step / HAIR), "bounds": bounds and {1: bounds}, "hide_variances": not law.declared}
    if law.draw:
        options["sampler"] = lambda key, i: jnp.array([i, law.draw(key, i == 1)])
    means = np.column_stack([costs, law.low + law.step * (costs == 1)])
    return Problem(means, [None, _family(law)], [True, False]), options | {"shared_noise": is_paired}


def crossed(question, law, is_paired, designs):
    """The problem and the options of `compare` for one cell of the grid."""
    if question == "front":
        return _front(LAWS[law], is_paired, designs)
    if question == "within a limit":
        return _limited(LAWS[law], is_paired, designs)
    return _ranking(LAWS[law], 1 + QUESTIONS.index(question), is_paired, designs)


def _penalty(base):
    def sampler(key, i):
        return base + 100.0 * (jax.random.uniform(key) < jnp.array([0.1, 0.0])[i])

    return Problem([base + 10, base], Gaussian(), minimize=True), {"sampler": sampler, "tolerance": 1.0}


def _dearer_is_safer(means, draw, family=None, **limit):
    """Noisy costs of 10 for each step up, and a limit that the cheapest design breaks."""

    def sampler(key, i):
        cost, output = jax.random.split(key)
        return jnp.array([10 * i + jax.random.normal(cost), draw(output, i)])

    limits = [Constraint(means, family or Gaussian(), **limit)]
    problem = Problem(10.0 * np.arange(len(means)), Gaussian(), minimize=True, constraints=limits)
    return problem, {"sampler": sampler, "tolerance": 0.5}


def _occurs(chances):
    return lambda key, i: 1.0 * (jax.random.uniform(key) < jnp.asarray(chances)[i])


def _lost(key, i):
    size, occurs = jax.random.split(key)
    return jax.random.randint(size, (), 5, 16) * _occurs([0.1, 0.01])(occurs, i)


def _loss(key, i):
    return jnp.where(i == 0, 40 * _occurs([0.05, 0.0])(key, i), 0.5 + 0.2 * jax.random.normal(key))


def _wait(key, i):
    return jnp.array([1.25, 0.3])[i] * jnp.exp(1.5 * jax.random.normal(key) - 1.125)


_OK = [0.5, 0.96, 1 - 1e-9]
# Further cases, of which nothing is declared but for the last.
NAMED = {
    "A penalty of 100 in 10% of one design's runs, else 0": lambda: _penalty(0.0),
    "The same, with 2 added to every run": lambda: _penalty(2.0),
    "`short <= 0.5`, for 40 in 5% of runs or never": lambda: _dearer_is_safer(
        [2.0, 0.0], lambda key, i: 40 * _occurs([0.05, 0.0])(key, i), at_most=0.5
    ),
    "`lost <= 0.5`, for 5 to 15 in 10% or 1% of runs": lambda: _dearer_is_safer([1.0, 0.1], _lost, at_most=0.5),
    "`loss <= 1`, for 40 in 5% of runs, beside a normal design": lambda: _dearer_is_safer([2.0, 0.5], _loss, at_most=1),
    "`wait <= 1 +- 0.2`, lognormal with σ = 1.5 and a mean of 1.25": lambda: _dearer_is_safer(
        [1.25, 0.3], _wait, at_most=1, slack=0.2
    ),
    "`ok >= 1 +- 0.01`, for chances of 0.5, 0.96 and 1": lambda: _dearer_is_safer(
        _OK, _occurs(_OK), at_least=1 - 1e-8, slack=0.01
    ),
    "The best of 2 normal designs": lambda: crossed("best", "normal", False, 2),
    "The best of 100 normal designs": lambda: crossed("best", "normal", False, 100),
    "The cheapest of 100 within a limit on a normal output": lambda: crossed("within a limit", "normal", False, 100),
    "`P(ok >= 1) >= 1 +- 0.01`, declared, for chances of 0.5, 0.96 and 1": lambda: _dearer_is_safer(
        _OK, _occurs(_OK), Bernoulli(), at_least=1 - 1e-8, slack=0.01
    ),
}


def _normal_front(means, tolerance, correlation=0.0, known=(), **more):
    """Outputs to maximise, with unit variances and one correlation between all noisy ones."""
    means, noisy = np.array(means, float), np.array([n not in known for n in range(len(means[0]))], float)
    root = noisy[:, None] * np.linalg.cholesky(correlation + (1 - correlation) * np.eye(len(noisy)))

    def sampler(key, i):
        return jnp.asarray(means)[i] + root @ jax.random.normal(key, noisy.shape)

    problem = Problem(means, [Gaussian() if has_noise else None for has_noise in noisy])
    return problem, {"sampler": sampler, "tolerance": tolerance, **more}


def _limited_front():
    """The two designs that would top the front break the limit and its slack by a hair."""
    limit = Constraint([0.5, 0.5, 0, 0, 0], Gaussian(1.0), at_most=0.25, slack=0.25 / HAIR)
    means = [[2, 1], [1, 2], [1, 0], [0, 1], [-0.61, 0.39]]
    return Problem(means, Gaussian(1.0), constraints=[limit]), {"tolerance": 0.61 / HAIR, "hide_variances": True}


# Each design of the front has a shadow that it beats by a hair more than a tolerance of 0.6 on both outputs.
_SHADOWED = [[x - shift, 3 - x - shift] for x in (0, 1.5, 3) for shift in (0, 0.6 * HAIR)]
FRONTS = {
    "Two noisy outputs": lambda: _normal_front(_SHADOWED, 0.6),
    "The same, with a correlation of 0.9": lambda: _normal_front(_SHADOWED, 0.6, 0.9),
    "The same, with a correlation of -0.9": lambda: _normal_front(_SHADOWED, 0.6, -0.9),
    "Four noisy outputs with a correlation of 0.5, and one design ahead on each": lambda: _normal_front(
        [*(0.6 * HAIR * np.eye(4)), [0] * 4], 0.6, 0.5
    ),
    "Six equal designs, and one ahead on one output": lambda: _normal_front([[0, 0]] * 6 + [[0, 0.6 * HAIR]], 0.6),
    "Two designs tied on one noisy output, at a tolerance of 0": lambda: _normal_front([[0, 0], [0, 1], [1, -1]], 0),
    "Four designs tied on a known output, with two noisy ones": lambda: _normal_front(
        [[0, 0, 1], [0, -0.61, 0.39], [0, 1, 0], [0, 0.39, -0.61]], (0, 0.6, 0.6), known=[0]
    ),
    "Two noisy outputs within a limit": _limited_front,
}
