"""What is asked of the designs, with a file to each question."""

import functools
from typing import Any

from aeajax.problem import Problem
from aeajax.theory.questions.base import Question
from aeajax.theory.questions.best import Best
from aeajax.theory.questions.best_m import BestM
from aeajax.theory.questions.feasible import Feasible
from aeajax.theory.questions.front import Front
from aeajax.theory.questions.linear import Linear
from aeajax.theory.questions.ranking import Ranking


@functools.cache
def ranking(top: int) -> Ranking:
    """The question for the option `top`."""
    return Best() if top == 1 else BestM(top)


def question_of(holder: Any) -> Any:
    """The question that a `Problem` or some `Statistics` ask."""
    limits = getattr(holder, "constraints", ())
    if getattr(holder, "basis", None) is not None:
        return Linear(ranking(holder.top))
    if getattr(holder, "_objectives", ()):
        return Front.of(holder)
    return holder._question or (Feasible(limits) if limits else ranking(holder.top))


def asking(problem: Problem, question: Question) -> Problem:
    """The problem with a question that no public option names."""
    return problem._replace(_question=question)
