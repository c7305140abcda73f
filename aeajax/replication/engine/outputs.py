"""One output of a replication's runs: how it is drawn, and what is kept of it. All outputs share their counts."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics import axis
from aeajax._numerics.moments import Moments
from aeajax._random.streams import Stream
from aeajax.problem import outputs_of, signs_of
from aeajax.replication.engine import pair_table
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.pair_table import PairTable
from aeajax.theory.chains import chained
from aeajax.theory.paired import Shared, alone, powers
from aeajax.theory.questions.base import Estimate


class Kept(NamedTuple):
    """What a replication holds of one output.

    Attributes:
        table: The sums of every pair, if designs are compared run by run on this output.
        sums: The totals of the `powers` of each design's centred scores, if they are tested against a level.
    """

    mean: Array
    squares: Array
    table: Array | None = None
    sums: list[Array] | None = None


class Output:
    """The objectives are the first outputs, and then come the constraints. Arrays have the shape of `zeros`."""

    def __init__(self, experiment: Experiment, number: int, stream: Stream, zeros: Array) -> None:
        self.truth, self._zeros = outputs_of(experiment.problem)[number], zeros
        self._source, self._stream = experiment.own_source.of_output(number, stream)
        self.sign = signs_of(experiment.problem)[number]
        self.shown = axis.aligned(experiment.shown(self.truth.family), zeros)
        self._drawn_from = self._source.family(self.truth)
        self._origins = axis.aligned(self.sign * self.truth.means, zeros)
        self._everyone, self._reads_squares = axis.indices(zeros).astype(jnp.int32), experiment.reads_squares

    def runs(self, counts: Array, design: Array | None = None) -> Array:
        """The run that follows each design's count, or one design's."""
        return self._source.run(self.truth, self._stream, self._everyone if design is None else design, counts)

    def _centred_scores(self, counts: Array) -> Array:
        return self.sign * self.runs(counts) - self._origins

    def opened(self, rounds: int, has_pairs: bool, has_levels: bool) -> Kept:
        """What is kept after the first runs of every design."""
        zeros, whole = self._zeros, self._drawn_from.lattice_at(self._everyone)

        def one_round(_: int, before: tuple[Moments, list[Array] | None]) -> tuple[Moments, list[Array] | None]:
            (moments, sums), values = before, self.runs(before[0].count)
            terms = zip(sums, powers(self.sign * values - self._origins), strict=True) if sums else ()
            return moments.after(values, whole), sums and [total + term for total, term in terms]

        first = Moments(zeros, zeros, zeros), [zeros] * 4 if has_levels else None
        moments, sums = lax.fori_loop(0, rounds, one_round, first)
        table = pair_table.opened(self._centred_scores, rounds, zeros) if has_pairs else None
        return Kept(moments.mean, moments.squares, table, sums)

    def _holding(self, kept: Kept, mean: Array, squares: Array) -> Kept:
        """With these moments, but for squares that nothing reads, which XLA then leaves out."""
        return kept._replace(mean=mean, squares=squares if self._reads_squares else kept.squares)

    def after_run(self, kept: Kept, counts: Array, design: Array, own: Moments) -> tuple[Kept, tuple[Array, Array]]:
        """What is kept after one more run of a design, given the counts before it and that design's `own` moments;
        and that design's new mean and squares."""
        value = self.runs(own.count, design)
        if kept.table is not None:
            kept = kept._replace(table=pair_table.entered(self._centred_scores, kept.table, counts, design))
        if kept.sums is not None:
            terms = powers(self.sign * value - axis.take(jnp.broadcast_to(self._origins, counts.shape), design))
            totals = zip(kept.sums, axis.take(kept.sums, design), terms, strict=True)
            kept = kept._replace(sums=[axis.put(all_of, design, total + term) for all_of, total, term in totals])
        _, mean, squares = own.after(value, self._drawn_from.lattice_at(design))
        kept = self._holding(kept, axis.put(kept.mean, design, mean), axis.put(kept.squares, design, squares))
        return kept, (mean, squares if self._reads_squares else own.squares)

    def after_sums(self, kept: Kept, counts: Array, more: Array) -> Kept:
        """With `more` runs of each design, drawn as sums."""
        sums = axis.stored(self._source.summed(self.truth, self._stream, counts, more, self._reads_squares))
        _, mean, squares = Moments(counts, kept.mean, kept.squares).merged(more, *sums, self._drawn_from.lattice)
        return self._holding(kept, mean, squares)

    def scores(self, kept: Kept, counts: Array) -> Moments:
        """The moments of each design's scores."""
        return Moments(counts, kept.mean if self.sign > 0 else -kept.mean, kept.squares)

    def estimate(self, kept: Kept, counts: Array, is_paired: bool) -> Estimate:
        """What a question is shown. Paired means may leave the range of any family but the Gaussian."""
        own = Estimate(self.shown, Moments(counts, *kept[:2]), self.sign)
        pairs = self.pairs(kept, counts)
        return own.scoring(chained(pairs).scores) if is_paired and pairs and self.shown.name == "gaussian" else own

    def pairs(self, kept: Kept, counts: Array) -> PairTable | None:
        """The sums of the pairs, if they are kept."""
        origins = jnp.broadcast_to(self._origins, counts.shape)
        return None if kept.table is None else PairTable(kept.table, self.scores(kept, counts), origins)

    def alone(self, kept: Kept, counts: Array) -> Shared | None:
        """Each design's own higher moments, if they are kept."""
        return None if kept.sums is None else alone(counts, kept.sums, self._origins)
