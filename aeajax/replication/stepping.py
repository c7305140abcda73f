"""The steps of a replication: one run, or one batch."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._numerics import axis
from aeajax._numerics.pytree import cast
from aeajax._random.streams import Stream
from aeajax.evidence.sequential import suited_to
from aeajax.policies.protocol import Policy, Statistics, merged, observe, with_pending
from aeajax.policies.tracking import TargetRule
from aeajax.replication.drawing import DECISIONS, TIES, Source, observation, summed
from aeajax.replication.experiment import Experiment, reads_squares
from aeajax.replication.pairing import Books

Moments = tuple[Array, Array, Array]  # counts, means, squares


class Carry(NamedTuple):
    state: Any  # the policy's
    moments: Moments
    table: Any  # of `Books`, if they are kept
    stopped: Any  # with a goal, whether the last step found a certificate


def _for_block(policy: Policy) -> Policy:
    """The policy, mapped over the last axis unless it handles blocks itself."""
    if policy.batched:
        return policy

    def mapped(f: Callable[..., Any], state: Any, stats: Statistics, key: Any) -> Any:
        def single(state: Any, counts: Array, means: Array, squares: Array, key: Array) -> Any:
            family = jax.tree.map(jnp.ravel, stats.family)
            own = dataclasses.replace(stats, counts=counts, means=means, squares=squares, family=family, _pairing=None)
            return f(state, own, key)

        return jax.vmap(single, in_axes=-1, out_axes=-1)(state, stats.counts, stats.means, stats.squares, key)

    return dataclasses.replace(
        policy,
        init=lambda stats: mapped(lambda _, stats, __: policy.init(stats), (), stats, None),
        step=lambda state, stats, key: mapped(policy.step, state, stats, key),
    )


def certified(stats: Statistics) -> Array | None:
    return None if stats._pairing is None or stats._pairing.surplus is None else (stats._pairing.surplus >= 0).all(0)


class Stepper:
    """Arrays are [K], or [K, R] for a block of R streams."""

    def __init__(self, experiment: Experiment, stream: Stream, source: Source | None) -> None:
        self.experiment, self.stream, self.source = experiment, stream, source
        problem, block = experiment.problem, stream.shape
        self.policy = _for_block(experiment.policy) if block else experiment.policy
        self.zeros = jnp.zeros((len(problem.means), *block), problem.means.dtype)
        self.goal, self.sign = cast(experiment.goal, self.zeros.dtype), -1 if problem.minimize else 1
        self._drawn_from = problem.family if experiment.sampler is None else experiment.assumed
        self._assumed = jax.tree.map(self._per_design, experiment.assumed)
        self._everyone = axis.indices(self.zeros).astype(jnp.int32)
        self._budget = experiment.checkpoints[-1].astype(self.zeros.dtype)
        self._books = self._open_books() if experiment.keeps_pairs and not experiment.screens else None

    def _per_design(self, values: Array) -> Array:
        return values.reshape(len(self.zeros), *[1] * len(self.stream.shape))

    def scores(self, counts: Array) -> Array:
        """Every design's run that follows its count, negated when minimising."""
        return self.sign * observation(self.experiment, self.stream, self._everyone, counts, self.source)

    def priorities(self, spent: Any) -> Array:
        """Random numbers that break ties."""
        return self.stream.fork(TIES, spent).uniform(self.zeros)

    def _open_books(self) -> Books:
        experiment, family = self.experiment, self.experiment.problem.family
        origins = self.sign * self._per_design(experiment.problem.means)
        binary = experiment.sampler is None and family.name == "bernoulli"
        test = suited_to(family if binary else experiment.assumed, experiment.common)
        return Books(
            lambda counts: self.scores(counts) - origins,
            origins,
            self.priorities(0),
            experiment.common,
            test,
            self.goal,
        )

    def statistics(self, spent: Any, moments: Moments, table: Any = None) -> Statistics:
        spent, problem = jnp.asarray(spent, self.zeros.dtype), self.experiment.problem
        stats = Statistics(*moments, spent, self._budget, self._assumed, problem.minimize, top=problem.top)
        if self._books is None or table is None:
            return stats
        return dataclasses.replace(stats, _pairing=self._books.read(table, stats))

    def begin(self) -> tuple[Array, Carry]:
        """The first n0 runs of every design."""

        def run_all(_: int, moments: Moments) -> Moments:
            values = observation(self.experiment, self.stream, self._everyone, moments[0], self.source)
            return moments[0] + 1, *observe(*moments, values, self._drawn_from.lattice_at(self._everyone))

        n0, zeros = self.policy.n0, self.zeros
        moments = lax.fori_loop(0, n0, run_all, (zeros, zeros, zeros))
        table, stopped = self._books and self._books.opened(n0), self.goal and jnp.zeros(self.stream.shape, bool)
        state = self.policy.init(self.statistics(len(zeros) * n0, moments))
        return jnp.int32(len(zeros) * n0), Carry(state, moments, table, stopped)

    def _made(self, carry: Carry, design: Array) -> Carry:
        """After one more run of `design`. A replication that has stopped stays as it is."""
        moments = carry.moments
        design = design if carry.stopped is None else jnp.where(carry.stopped, len(self.zeros), design)
        table = self._books and self._books.entered(carry.table, moments[0], design)
        count, mean, squares = axis.take(moments, design)
        value = observation(self.experiment, self.stream, design, count, self.source)
        mean, squares = observe(count, mean, squares, value, self._drawn_from.lattice_at(design))
        moments = (
            axis.put(moments[0], design, count + 1),
            axis.put(moments[1], design, mean),
            axis.put(moments[2], design, squares) if reads_squares(self.experiment) else moments[2],
        )
        return carry._replace(moments=moments, table=table)

    def _chosen_and_made(self, stats: Statistics, spent: Array, carry: Carry) -> Carry:
        design, state = self.policy.step(carry.state, stats, self.stream.fork(DECISIONS, spent).key())
        design = jnp.asarray(design)
        if design.shape != self.stream.shape or not jnp.issubdtype(design.dtype, jnp.integer):
            raise InputError(f"policy {self.policy.name!r} must return one integer index, not {jax.typeof(design)}")
        return self._made(carry._replace(state=state), design)

    def one_run(self, spent: Array, carry: Carry) -> Carry:
        stats = self.statistics(spent, carry.moments, carry.table)
        return self._chosen_and_made(stats, spent, carry._replace(stopped=certified(stats)))

    def _filled(self, stats: Statistics, size: Array, key: Array, carry: Carry) -> tuple[Array, Any]:
        rule: Any = self.experiment.policy.step
        assert isinstance(rule, TargetRule)
        fill = functools.partial(rule.fill, size=size.astype(self.zeros.dtype))
        policy = dataclasses.replace(self.experiment.policy, step=fill)
        return (_for_block(policy) if self.stream.shape else policy).step(carry.state, stats, key)

    def one_batch(self, spent: Array, size: Array, carry: Carry) -> Carry:
        """`size` runs, all chosen before the first is seen."""
        stats = self.statistics(spent, carry.moments, carry.table)
        carry = carry._replace(stopped=certified(stats))
        if not self.experiment.fills_batches:
            weigh = functools.partial(self.goal.surplus, self._books.test) if self.goal and self._books else None

            def one_pending(number: Array, carry: Carry) -> Carry:
                seen = with_pending(stats, carry.moments[0], number.astype(self.zeros.dtype), weigh)
                return self._chosen_and_made(seen, number, carry)

            return lax.fori_loop(spent, spent + size, one_pending, carry)
        more, state = self._filled(stats, size, self.stream.fork(DECISIONS, spent).key(), carry)
        carry = carry._replace(state=state)
        if self.experiment.sums_runs:
            total, squares = axis.stored(summed(self.experiment, self.stream, carry.moments[0], more, self.source))
            counts, means, squares = merged(*carry.moments, more, total, squares, self._drawn_from.lattice)
            return carry._replace(
                moments=(counts, means, squares if reads_squares(self.experiment) else carry.moments[2])
            )
        ends = axis.running_totals(more)

        def one_due(number: Array, carry: Carry) -> Carry:
            (before,) = axis.totals((ends <= number.astype(ends.dtype)).astype(ends.dtype))
            return self._made(carry, before.astype(jnp.int32))

        return lax.fori_loop(jnp.int32(0), size, one_due, carry)
