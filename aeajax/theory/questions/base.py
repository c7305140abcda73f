"""What every question provides."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array

from aeajax._checks import InputError
from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.moments import Moments
from aeajax._numerics.pytree import Part
from aeajax.families.base import Family
from aeajax.problem import Problem
from aeajax.theory.claims import Table
from aeajax.theory.ways import Ways

if TYPE_CHECKING:
    from aeajax.theory.questions.feasible import Feasible


class Words(NamedTuple):
    """How reports speak of an answer.

    Attributes:
        goal: What a design has a probability of being, in the head of a column.
        belongs: The same in a sentence.
        certified: What follows "Certified" if there is no tolerance.
        within: What follows it if there is one, which it takes.
        bounded: What is proved of the answer. It takes the gap.
        alone: What is proved once no other design is left.
        premise: What must be proved of a leader before it can rule out others, if anything.
        empty: What is proved if no design is chosen.
        anchor: The design with which tables compare the others.
    """

    goal: str = "in the answer"
    belongs: str = "in the answer"
    title: str = "Chosen designs"
    means: str = "means"
    certified: str = "as right"
    within: str = "as right to within {}"
    bounded: str = "no choice is wrong by more than {}"
    alone: str = "no other design belongs"
    premise: str = ""
    empty: str = ""
    anchor: str = "leader"
    tie: str = ""


class Estimate(NamedTuple):
    """The runs of one output, as a policy is shown them. Its means times the `sign` are its scores."""

    family: Family
    moments: Moments
    sign: AnyArray = 1

    def scoring(self, scores: AnyArray) -> "Estimate":
        """The estimate with the means that give these scores."""
        return self._replace(moments=self.moments._replace(mean=self.sign * scores))


class Question(Part):
    """An answer for any estimates, the ways in which it could be wrong, and what a wrong one loses.

    Scores are means, negated when minimising. Arrays have any replications on a last axis.
    """

    if TYPE_CHECKING:  # a subclass may make them fields

        @property
        def top(self) -> int:
            """The fewest designs that must have a run for there to be an answer."""

        @property
        def objectives(self) -> int:
            """The outputs on which designs are compared. They come first."""

        @property
        def limits(self) -> "Feasible | None":
            """The limits on the other outputs."""

    else:
        top, objectives, limits = 1, 1, None

    @property
    def outputs(self) -> int:
        """The numbers that one run gives."""
        return self.objectives + (len(self.limits.constraints) if self.limits else 0)

    @property
    def breadth(self) -> int:
        """About how many designs an answer has."""
        return self.top

    def answer(self, scores: AnyArray, priorities: AnyArray) -> AnyArray:
        """Whole numbers from 0, of one fixed shape: a design, a list of them, or K for none. Positive random
        `priorities` [K, ...] break ties."""
        raise NotImplementedError

    def ways(self, problem: Problem, p: Array, divergence: str = "cramer") -> Ways:
        """The ways to err if these means are true and the shares are p. The family is `at` the means."""
        raise NotImplementedError

    def outcomes(self, problem: Problem, answers: AnyArray) -> AnyArray:
        """Answers [C, ..., R] as positions in `losses` [C, R]. Result folders rely on this numbering."""
        raise NotImplementedError

    def losses(self, problem: Problem) -> AnyArray:
        """The loss of each outcome; 0 for a right one."""
        raise NotImplementedError

    def claims(self, answer: AnyArray, like: AnyArray) -> Table:
        """What a certificate of this answer must show. `like` has the shape of the scores. A question that leaves
        this out has no certificates."""
        raise NotImplementedError

    @property
    def has_claims(self) -> bool:
        return type(self).claims is not Question.claims

    def shortfalls(self, problem: Problem) -> AnyArray:
        """For each outcome, the least tolerance at which a certificate of it is true."""
        return self.losses(problem)

    def certified_outcomes(self, problem: Problem, answers: AnyArray, tolerance: AnyArray) -> AnyArray:
        """The `outcomes`, told apart so far that `shortfalls` shows which are false at this tolerance."""
        return self.outcomes(problem, answers)

    def loss_unit(self, problem: Problem) -> AnyArray:
        """About the largest loss; 0 if losses have no unit."""
        return namespace(problem.means).ptp(problem.means)

    def seeing(self, outputs: Sequence[Estimate]) -> "Question":
        """The question with these estimates of all outputs in the place of their true means."""
        return self

    @property
    def further(self) -> list[Estimate]:
        """The estimates that the question is `seeing`, but for the first."""
        return []

    @property
    def bare(self) -> "Question":
        """The question with nothing of any one design, so that it may be `seeing` any number of them."""
        return self

    @property
    def stacked(self) -> "Question":
        """The question in few arrays, however many outputs it has. It serves for rates, and not for claims."""
        return self

    def admits(self, scores: AnyArray) -> AnyArray:
        """Whether each design could be chosen, if its score were good enough [K]."""
        return np.ones(scores.shape, bool)

    def members(self, answer: AnyArray, like: AnyArray) -> AnyArray:
        """Whether an answer selects each design, in the shape of `like`. By default an answer is 1 for those."""
        return answer > 0

    def preferring(self, priorities: AnyArray) -> AnyArray:
        """The priorities for `answer` that favour, of tied designs, the one that is quickest to certify."""
        return priorities

    def merits(self, scores: np.ndarray) -> np.ndarray:
        """What a study lists the designs by, largest first [K]."""
        return scores

    def chosen(self, answer: np.ndarray, merits: np.ndarray) -> list[int]:
        """The designs that an answer selects, best first. By default an answer is 1 for each of them [K]."""
        return sorted(np.flatnonzero(answer).tolist(), key=lambda design: -merits[design])

    def answer_of(self, chosen: list[int], designs: int) -> np.ndarray:
        """The answer that selects these designs."""
        return np.isin(np.arange(designs), chosen).astype(int)

    @property
    def words(self) -> Words:
        return Words()

    def true_ways(self, problem: Problem, p: Array) -> Ways:
        """The ways for the static theory, in which no designs are tied but shares may be 0."""
        return self.ways(problem, p)

    def shape(self, designs: int) -> tuple[int, ...]:
        """The shape in which users get and give a number for each way."""
        return (designs,)

    def tied(self, scores: Any) -> Any:
        """The designs that leave the answer open [K]."""
        return np.zeros(len(scores), bool)

    def tie(self, designs: list[int]) -> str:
        """Why the theory refuses these tied designs."""
        raise NotImplementedError

    def estimated(self, pooling: Any, geometric: bool) -> "Question":
        """The question with any statistics of its own plugged in, as `plug_in` does for the objective."""
        return self

    def maximin(self, problem: Problem, costs: Array) -> tuple[Array, Array, Array]:
        """Counts with the largest least rate for their cost [K], that rate, and whether they were found."""
        raise InputError(f"the maximin allocation is not known for {self}; use maximize_soft_min with a large t")

    def settings(self) -> dict[str, Any]:
        """What results record of the question."""
        return {"question": repr(self)}

    def __str__(self) -> str:
        return "this question"
