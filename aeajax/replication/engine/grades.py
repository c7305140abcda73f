"""What is kept of replications that each have their own problem.

A design's number then says nothing of its loss. So an outcome is a grade: right, good or neither, and 3 more if a
certificate of it would be false. The losses themselves are summed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aeajax._numerics.arrays import AnyArray
from aeajax.evidence.goal import Goal
from aeajax.problem import Problem, drawn_parts
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.float32 import is_usable
from aeajax.replication.results.inference import Sums, within
from aeajax.theory.questions import question_of

IS_BAD = np.repeat([0.0, 1.0], 3)


def grade_losses(delta: float) -> np.ndarray:
    """The most that each grade loses."""
    return np.tile([0, delta, np.inf], 2)


def outcomes_of(problem: Problem, answers: AnyArray, goal: Goal | None) -> AnyArray:
    """The outcomes [C, R] of answers [C, ..., R]."""
    question = question_of(problem)
    return (
        question.certified_outcomes(problem, answers, goal.tolerance) if goal else question.outcomes(problem, answers)
    )


def bad_outcomes(problem: Problem, tolerance: AnyArray) -> AnyArray:
    """Whether a certificate of each outcome would be false; or with no tolerance, whether it is wrong. A question
    with several tolerances has settled that in its outcomes."""
    question = question_of(problem)
    if tolerance is None:
        return question.losses(problem) > 0
    return ~within(question.shortfalls(problem), tolerance if question.objectives == 1 else 0)


def graded(experiment: Experiment, answers: Array) -> tuple[Array, Array, Array]:
    """The grades [C, R] and the losses [C, R] of answers [C, ..., R], and whether each problem is a valid one [R]."""
    assert experiment.prior is not None
    delta, goal = experiment.prior.delta, experiment.goal

    def one(own: dict, answers: Array) -> tuple[Array, Array, Array]:
        question = question_of(problem := experiment.problem._replace(**own))
        outcomes = outcomes_of(problem, answers[..., None], goal)[:, 0]
        losses, is_bad = question.losses(problem)[outcomes], bad_outcomes(problem, goal and goal.tolerance)[outcomes]
        grades = jnp.where(losses > 0, jnp.where(within(losses, delta), 1, 2), 0) + jnp.where(is_bad, 3, 0)
        losses *= question.loss_unit(problem) > 0  # a flat objective's stand-in would not be in the unit of the others
        return grades.astype(jnp.int8), losses, is_usable(problem, experiment.checkpoints[-1])

    return jax.vmap(one, -1, -1)(drawn_parts(experiment.problem), answers)


def unit_of(example: Problem) -> Array:
    """A power of two of about the size of a prior's losses."""
    return jnp.ldexp(1.0, jnp.frexp(question_of(example).loss_unit(example))[1])


def loss_terms(losses: Array, unit: Array) -> Array:
    """The losses and their squares, each as two terms [2, 2, ...] so coarse that their sums are exact in any order."""
    losses = losses.astype(float) / unit
    powers, units = jnp.stack([losses, losses * losses]), jnp.stack([unit, unit * unit]).reshape(2, 1, 1, 1)
    high = jnp.round(powers * 2.0**20) * 2.0**-20
    return jnp.stack([high, jnp.round((powers - high) * 2.0**48) * 2.0**-48], 1) * units


class Losses(NamedTuple):
    """The losses of consecutive replications."""

    terms: np.ndarray  # [2, 2, C] the sums of `loss_terms`
    largest: np.ndarray  # [C]
    erred: np.ndarray  # whether each replication ended in a wrong selection

    @classmethod
    def empty(cls, checkpoints: int) -> "Losses":
        return cls(np.zeros((2, 2, checkpoints)), np.zeros(checkpoints), np.zeros(0, bool))

    def then(self, later: "Losses") -> "Losses":
        """These losses followed by the next."""
        erred = np.concatenate([self.erred, later.erred])
        return Losses(self.terms + later.terms, np.maximum(self.largest, later.largest), erred)

    @property
    def sums(self) -> Sums:
        """The sums in units of the largest loss, or of 1 if there has been none."""
        (total, squares), unit = self.terms.sum(1), np.where(self.largest > 0, self.largest, 1)
        return Sums(len(self.erred), total / unit, squares / unit**2, np.log(unit))
