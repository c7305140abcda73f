"""`aea-factors`: steepest ascent of the soft minimum under a belief that neighbouring designs share."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._numerics.arrays import AnyArray
from aeajax._numerics.moments import Moments
from aeajax._numerics.platforms import jit_soon
from aeajax._random.streams import Stream
from aeajax.policies.protocol import Statistics
from aeajax.policies.rule import Need, Rule
from aeajax.surface.belief import Marginals, Outlook
from aeajax.surface.contenders import Contenders
from aeajax.surface.doubts import Doubt, by_design, doubts, final_scores, pretenders, slopes
from aeajax.surface.opening import is_opening, opening_design
from aeajax.surface.readings import Seen
from aeajax.surface.whole import View, all_factors, fit_shapes, fitted_surface, prepare, surface_of
from aeajax.theory.questions import Question, question_of
from aeajax.theory.questions.base import Estimate

_REVIEW, _REFIT = 1.12, 1.4  # the growth in the runs after which the contenders, and the shape, are renewed
_CHECKING = 4  # at most one run in this many goes to a leader for want of its n0 runs
_LITTLE, _NONE = 0.02, 0.0004  # of doubt, in the readings' unit


class Review(NamedTuple):
    """The contenders, the runs asked for and finished when they were chosen, and those finished at the last fit."""

    contenders: Any
    asked: AnyArray
    finished: AnyArray
    fitted: AnyArray


def _either(is_so: AnyArray, one: Callable[[], Any], other: Callable[[], Any]) -> Any:
    """`lax.cond`, but a study decides on the host, and so compiles each step only when it is first needed."""
    return lax.cond(is_so, one, other) if isinstance(is_so, Array) else one() if is_so else other()


def _view_of(stats: Statistics) -> View:
    """The statistics as a surface needs them, with any replications still on a last axis."""
    question, own = question_of(stats), stats._finished or Moments(stats.counts, stats.means, stats.squares)
    if stats._sites is None:
        raise InputError("this policy learns from neighbouring designs, so it needs factors")
    seen = Seen.of([Estimate(stats.family, own, -1 if stats.minimize else 1), *question.further])
    return View(question.bare, seen, stats._finished and stats.counts, stats._sites)


def _each(f: Callable[..., Any], stats: Statistics, *others: Any) -> Any:
    """f of each replication's view in turn, so that only those that are due are fitted. In `others` and in the
    results, the replications are on the first axis."""
    view = _view_of(stats)
    if stats.counts.ndim == 1:
        return f(view, *others)

    def first(leaf: Array) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(leaf, (*leaf.shape[:-1], stats.counts.shape[-1])), -1, 0)

    views = jax.tree.map(first, view._replace(sites=None))  # type: ignore[arg-type]
    return lax.map(lambda own: f(own[0]._replace(sites=view.sites), *own[1:]), (views, *others))


class Neighbours(Rule):
    """Run the contender along which the soft minimum is steepest. `n0` is the runs that a leader is to have."""

    needs: ClassVar = {Need.FACTORS, Need.SAMPLE_VARIANCES}
    heeds_limits = heeds_fronts = heeds_costs = True

    @property
    def first_runs(self) -> int:
        return 0

    def init(self, stats: Statistics) -> Review:
        def blank(view: View) -> Review:
            like = jax.eval_shape(lambda: _contenders(self, view, fitted_surface(view), Stream.of(jax.random.key(0))))
            return Review(jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), like), *[0 * view.counts[0]] * 3)

        return _each(blank, stats)

    def worth(self, found: list[Doubt], belief: Marginals, outlook: Outlook, boosts: Array) -> Array:
        """What a run of each contender is worth, on any scale. A boost of -inf marks a design that is none."""
        return slopes(found, outlook, boosts.clip(0))

    @staticmethod
    def refits(view: View, last: Review) -> AnyArray:
        """Whether a new fit is due."""
        return view.finished.sum() >= _REFIT * last.fitted

    def _reviewed(self, view: View, last: Review, stream: Stream) -> Review:
        asked, finished, refits = view.counts.sum(), view.finished.sum(), self.refits(view, last)

        def review() -> Review:
            prepared = prepare(view)
            shape, fitted = _either(
                refits,
                lambda: (fit_shapes(prepared, view.sites, all_factors(view.sites))[0], finished),
                lambda: (last.contenders.shape, last.fitted),
            )
            return Review(_contenders(self, view, surface_of(view, prepared, shape), stream), asked, finished, fitted)

        has_grown = (asked >= _REVIEW * last.asked) | (finished >= _REVIEW * last.finished)
        return _either(has_grown | refits, review, lambda: last)

    def step(self, view: View, last: Review, budget: AnyArray, stream: Stream) -> tuple[Array, Review]:
        """The next design of one study or replication."""

        def learnt() -> tuple[Array, Review]:
            review = self._reviewed(view, last, stream)
            return _among(self, view, review.contenders, budget), review

        opens = is_opening(view.sites, view.counts, view.finished, budget, view.question.top)
        return _either(opens, lambda: (opening_design(view.sites, view.counts, stream), last), learnt)

    def __call__(self, state: Any, stats: Statistics, key: Array) -> tuple[Array, Any]:
        return _each(lambda view, last, key: self.step(view, last, stats.budget, Stream.of(key)), stats, state, key)

    def select(self, state: Any, stats: Statistics) -> Array:
        return self.judge(state, stats)[1]

    def judge(self, state: Any, stats: Statistics) -> tuple[Question, Array]:
        def fitted(view: View) -> Array:
            return final_scores(view.question, fitted_surface(view).marginals, view.finished, self.n0)

        scores, question = jnp.moveaxis(_each(fitted, stats), 0, -1 if stats.counts.ndim > 1 else 0), question_of(stats)
        each = zip(
            [Estimate(stats.family, Moments(stats.counts, None, stats.squares)), *question.further], scores, strict=True
        )
        return question.seeing([own.scoring(fitted) for own, fitted in each]), scores[0]


@jit_soon
def _contenders(rule: Neighbours, view: View, surface: Any, stream: Stream) -> Contenders:
    return Contenders.of(view, surface, rule.n0, stream)


@jit_soon
def _among(rule: Neighbours, view: View, contenders: Contenders, budget: Array) -> Array:
    """The design to run. The last runs go to designs that could still be selected on runs of their own.

    Where the model leaves little doubt, the model itself is the greater risk. Every other run then tests it on a
    design with under two runs, and with no doubt left, every run does.

    A front has many leaders, of which those that are not in doubt would never be run, and so never be selected.
    Every other run, and the last ones, go to giving each two.
    """
    belief, covariances, outlook = contenders.belief(view)
    counts, spent = view.counts[contenders.designs], view.counts.sum()
    is_open = view.sites.is_open[contenders.designs] & (contenders.boosts > -jnp.inf)
    boosts = jnp.where(is_open, contenders.boosts, -jnp.inf)
    _, found = doubts(view.question, belief, is_open, lambda output, designs: covariances[output, designs])
    worth, doubt = rule.worth(found, belief, outlook, boosts), jnp.exp(by_design(found, len(boosts)) + boosts).sum()
    fewest = jnp.where(is_open, counts, jnp.inf).min()
    tests = (fewest < 2) & (doubt < jnp.where(spent % 2 == 1, _LITTLE, _NONE))
    is_usual = is_open & ((counts == fewest) | ~tests)
    is_late = budget - spent <= rule.n0 * (view.question.top + 1)
    lacks = pretenders(view.question, belief, counts, is_open, rule.n0) & (counts < rule.n0)
    is_turn = spent % _CHECKING == 0
    if view.question.objectives > 1:
        owed = jnp.where(lacks, 2 - counts, 0).clip(0)
        lacks &= (counts == jnp.where(lacks, counts, jnp.inf).min()) | ~owed.any()
        is_turn |= owed.any() & ((spent % 2 == 0) | (budget - spent <= 2 * owed.sum()))
    checks, is_repeated = lacks.any() & (is_late | is_turn), is_open & (counts > 1)
    is_due = jnp.where(checks, lacks, jnp.where(is_late & is_repeated.any(), is_repeated, is_usual))
    worth = worth if view.costs is None else worth / view.costs[contenders.designs]
    worth = jnp.where(is_due, jnp.nan_to_num(worth), -jnp.inf)
    return contenders.designs[jnp.argmax(jnp.where(worth == worth.max(), -counts, -jnp.inf))]
