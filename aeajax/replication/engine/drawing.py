"""Draws the problems of a task's replications from their prior.

This has a program to itself. Within a block's, XLA would compute a mean anew for each use and might round it
differently, so that the best design would seem to lose.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._numerics.pytree import real_array
from aeajax.problem import Problem, drawn_parts, one_of, outputs_of
from aeajax.replication.priors import Prior

_AT_ONCE = 2**14  # designs x replications: enough to hide the cost of a call


class Drawn(NamedTuple):
    """The `drawn_parts` of the problems of some replications, from number `first` on."""

    own: dict[str, Any]
    first: Any

    def of_block(self, example: Problem, start: Any, size: int) -> Problem:
        """The problems of a block, as one with arrays [K, size]."""
        return example._replace(
            **jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, start - self.first, size, 1), self.own)
        )


def refusal(problems: Problem, numbers: range) -> InputError:
    """The error for a block with a problem that is not valid, given the numbers of its replications."""
    problems = jax.device_get(problems)
    for column, number in enumerate(numbers):
        for output in outputs_of(one_of(problems, column)):
            try:
                output.family.check_means(real_array("means", output.means))
            except InputError as error:
                return InputError(f"in the problem that the prior drew for replication {number:,}, {error}")
    return InputError(
        "the prior drew a parameter or a limit that is NaN or outside its family's range"
        + ", or a problem that does not suit float32" * (problems.means.dtype == np.float32)
    )


def _blocks(size: int, example: Problem) -> int:
    return max(1, _AT_ONCE // (size * len(example.means)))


def _draw(size: int, prior: Prior, example: Problem, first: Array) -> Drawn:
    numbers = first + jnp.arange(size * _blocks(size, example), dtype=first.dtype)
    return Drawn(drawn_parts(prior.problems(example, numbers)), first)


def drawer(worker: Any) -> tuple[Callable[[int], Drawn | None], Any]:
    """What gives a worker the problems of the block that starts at some number, and what those are like."""
    if (prior := worker.experiment.prior) is None:
        return lambda start: None, None
    example, kept = worker.experiment.problem, dict[int, Drawn]()
    program, like = worker.compiled(_draw, (prior, example), (np.uint32(0),), prior.user_code and worker.job.call)

    def drawn(start: int) -> Drawn:
        if start not in kept:
            kept.clear()
            starts = range(start, start + worker.size * _blocks(worker.size, example), worker.size)
            kept.update(dict.fromkeys(starts, program(np.uint32(start))))
        return kept[start]

    return drawn, like
