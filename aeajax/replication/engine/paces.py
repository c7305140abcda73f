"""How a replication gets to its next checkpoint: run by run, by cost, in batches, or in a rule's own rounds."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import choose_ahead
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.outputs import Kept
from aeajax.replication.engine.stepper import Carry, Stepper


class ByRuns(Stepper):
    def _seen(self, spent: Array, carry: Carry) -> tuple[Statistics, Carry]:
        stats = self.statistics(spent, carry)
        return stats, carry._replace(stopped=self.rule.done(carry.state, stats))

    def _one_run(self, spent: Array, carry: Carry) -> Carry:
        stats, carry = self._seen(spent, carry)
        design, state = self.choice(stats, spent, carry)
        return self.made(carry._replace(state=state), design)

    def _goes_on(self, spent: Array, stop: Array, carry: Carry) -> Array:
        return (spent < stop) & (carry.stopped is None or ~carry.stopped.all())

    def advance(self, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
        """The runs and the state from which to go on, and the state to show at the checkpoint."""
        _, carry = lax.while_loop(
            lambda at: self._goes_on(at[0], stop, at[1]), lambda at: (at[0] + 1, self._one_run(*at)), (start, carry)
        )
        return stop, carry, carry


class ByStrides(ByRuns):
    """The runs of `ByRuns`, in loops of one known length."""

    def advance(self, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
        def one(carry: Carry, spent: Array) -> tuple[Carry, None]:
            return jax.tree.map(functools.partial(lax.select, spent < stop), self._one_run(spent, carry), carry), None

        carry, _ = lax.scan(one, carry, start + jnp.arange(self.experiment.stride, dtype=start.dtype))
        return stop, carry, carry


class ByCosts(ByRuns):
    """Checkpoints are total costs, so each replication has its own number of runs. One waits where its next run would
    pass the checkpoint, and then makes the same choice again."""

    def advance(self, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
        costs, budget = jnp.asarray(self.experiment.costs), self.experiment.checkpoints[-1]

        def one(at: tuple[Array, Carry]) -> tuple[Array, Carry]:
            (runs,), paid = axis.totals(at[1].counts), self.experiment.paid(at[1].counts)
            stats, carry = self._seen(runs, at[1])
            in_all = runs * budget / jnp.maximum(paid, costs.min())  # the runs that the budget buys at this rate
            stats = dataclasses.replace(stats, budget=in_all.astype(runs.dtype))
            design, state = self.choice(stats, runs.astype(jnp.int32), carry)
            goes = (design >= 0) & (design < len(costs)) & (paid + axis.take(costs, design) <= stop * (1 + 1e-12))
            goes &= carry.stopped is None or ~carry.stopped

            def unless_waiting(new: Array, old: Array) -> Array:
                return jnp.where(goes, new, old) if new.shape[new.ndim - goes.ndim :] == goes.shape else new

            carry = carry._replace(state=jax.tree.map(unless_waiting, state, carry.state))
            return goes.any(), self.made(carry, jnp.where(goes, design, len(costs)))

        _, carry = lax.while_loop(lambda at: at[0], one, (jnp.array(True), carry))
        return stop, carry, carry


class ByBatches(ByRuns):
    def _one_by_one(self, stats: Statistics, spent: Array, size: Array, carry: Carry) -> Carry:
        def step(state: Any, seen: Statistics, offset: Array) -> tuple[Array, Any]:
            return self.ask(self.rule, state, seen, self.key(spent + offset))

        start = carry.state, stats.counts, stats.spent, carry._replace(state=())
        state, _, _, carry = choose_ahead(
            step, stats, self.weigh, size, lambda c, _, design: self.made(c, design), start
        )
        return carry._replace(state=state)

    def _one_batch(self, spent: Array, size: Array, carry: Carry) -> Carry:
        """`size` runs, all chosen before the first is seen."""
        (stats, carry), experiment = self._seen(spent, carry), self.experiment
        if self.rule.fill is None:
            return self._one_by_one(stats, spent, size, carry)
        fill = functools.partial(self.rule.fill, size=size.astype(self.zeros.dtype))
        more, state = self.ask(fill, carry.state, stats, self.key(spent))
        carry = carry._replace(state=state)
        if experiment.sums_runs:
            each = zip(self.outputs, carry.outputs, strict=True)
            kept = tuple(output.after_sums(own, carry.counts, more) for output, own in each)
            return carry._replace(counts=carry.counts + more, outputs=kept)
        ends = axis.running_totals(more)

        def one_due(number: Array, carry: Carry) -> Carry:
            (before,) = axis.totals((ends <= number.astype(ends.dtype)).astype(ends.dtype))
            return self.made(carry, before.astype(jnp.int32))

        return lax.fori_loop(jnp.int32(0), size, one_due, carry)

    def advance(self, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
        """A checkpoint within a batch shows what a budget of that size would have led to, and the
        replication goes on from before it. So checkpoints do not change the path."""
        batch: Any = self.experiment.batch

        def one_batch(at: tuple[Array, Carry, Array, Carry]) -> tuple[Array, Carry, Array, Carry]:
            _, _, spent, carry = at
            size = jnp.minimum(batch.size(spent), stop - spent)
            return spent, carry, spent + size, self._one_batch(spent, size, carry)

        first = start, carry, start, carry
        began, before, ended, shown = lax.while_loop(lambda at: self._goes_on(at[2], stop, at[3]), one_batch, first)
        is_whole = (ended == began) | (ended - began == batch.size(began))
        spent, carry = lax.cond(is_whole, lambda: (ended, shown), lambda: (began, before))
        return spent, carry, shown


class ByRounds(Stepper):
    """The rule has `first_rounds` and `next_round`. Its state says who is `alive`, and has the scores' `totals`."""

    rule: Any

    def _holding(self, state: Any, counts: Array) -> Carry:
        return Carry(state, counts, (Kept(self.outputs[0].sign * state.totals / counts, self.zeros),))

    def _scores(self, counts: Array) -> Array:
        return self.outputs[0].sign * self.outputs[0].runs(counts)

    def begin(self) -> Carry:
        first = lax.map(lambda count: self._scores(jnp.full_like(self.zeros, count)), jnp.arange(self.rule.n0))
        return self._holding(self.rule.first_rounds(first, self.goal), self.zeros + self.rule.n0)

    def advance(self, start: Array, stop: Array, carry: Carry) -> tuple[Array, Carry, Carry]:
        """A round that would pass the checkpoint waits for the next one."""

        def runners(state: Any, counts: Array) -> Array:
            fits = (counts + state.alive.astype(counts.dtype)).sum(0) <= stop.astype(counts.dtype)
            return state.alive & axis.spread(fits & ~self.rule.done(state, None))

        def one_round(at: tuple[Any, Array]) -> tuple[Any, Array]:
            (state, counts), running = at, runners(*at)
            scores, counts = jnp.where(running, self._scores(counts), 0), counts + running.astype(counts.dtype)
            return self.rule.next_round(state, scores, counts, self.goal), counts

        first = carry.state, carry.counts
        carry = self._holding(*lax.while_loop(lambda at: runners(*at).any(), one_round, first))
        return stop, carry, carry


def pace_of(experiment: Experiment) -> type[ByRuns | ByRounds]:
    if experiment.in_rounds:
        return ByRounds
    if experiment.costs is not None:
        return ByCosts
    return ByBatches if experiment.batch else ByStrides if experiment.stride else ByRuns
