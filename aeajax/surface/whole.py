"""The surface of all designs and outputs. Its steps are compiled apart, so a study's policy and report share them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._numerics.arrays import AnyArray
from aeajax._numerics.platforms import jit_soon
from aeajax._random.streams import Stream
from aeajax.surface.belief import Marginals, Posterior, at, support_of
from aeajax.surface.doubts import by_design, doubts, pretenders
from aeajax.surface.fit import FITTED, fit
from aeajax.surface.kernel import Shape, Sites
from aeajax.surface.readings import Readings, Scale, Seen, all_readings
from aeajax.theory.questions import Question


class View(NamedTuple):
    """What one study or replication shows.

    Attributes:
        question: A bare one.
        pending: The counts with pending runs, if there may be any.
        costs: Of one run of each design, if they count.
    """

    question: Question
    seen: Seen
    pending: AnyArray
    sites: Sites
    costs: AnyArray = None

    @property
    def finished(self) -> AnyArray:
        return self.seen.finished[0]

    @property
    def counts(self) -> AnyArray:
        return self.finished if self.pending is None else self.pending


class Prepared(NamedTuple):
    """A view's readings, with the outputs on the first axis, and the designs whose runs inform their neighbours."""

    support: Array
    scale: Scale
    read: Readings


@jit_soon
def prepare(view: View) -> Prepared:
    support = support_of(view.counts)
    return Prepared(support, *all_readings(view.question, view.seen, view.sites, support))


@jit_soon
def fit_shapes(prepared: Prepared, sites: Sites, used: AnyArray) -> tuple[Shape, Array]:
    """`fit`, for each output."""
    return lax.map(lambda read: fit(*at((read, sites), prepared.support[:FITTED]), used), prepared.read)


class Surface(NamedTuple):
    """The posterior of all designs, with the outputs on the first axis."""

    sites: Sites
    prepared: Prepared
    shape: Shape
    posterior: Posterior
    marginals: Marginals

    def columns(self, output: Array | int, designs: Array) -> Array:
        """The covariance of some designs with all [n, K]."""
        posterior, shape, read = at((self.posterior, self.shape, self.prepared.read), output)
        return posterior.columns(shape, read, self.sites, designs)

    def sampled(self, question: Question, size: int, n0: int, stream: Stream) -> tuple[Array, Array]:
        """A sample of the designs by their weight in the doubts, and for each the log of how many it stands for.

        The leaders are always in it, unless they would crowd out the rest. The heaviest alone would all be neighbours.
        """
        is_open, belief, finished = self.sites.is_open, self.marginals, self.prepared.read.finished[0]
        answer, found = doubts(question, belief, is_open, self.columns)
        weights = by_design(found, len(is_open))
        weights = jnp.maximum(weights - jnp.nan_to_num(weights.max()), -1e4)
        leads = question.members(answer, weights) | pretenders(question, belief, finished, is_open, n0)
        leads &= leads.sum() <= max(2 * question.top, 2 * size // 3)
        keys = jnp.where(leads, 100, weights - jnp.log(stream.exponential(weights)))
        keys, designs = lax.top_k(jnp.where(is_open, keys, -jnp.inf), size)
        cut = keys[-1] if size < len(is_open) else -jnp.inf
        return designs, jnp.where(leads[designs], 0, (cut - weights[designs]).clip(0))


@jit_soon
def surface_of(view: View, prepared: Prepared, shape: Shape) -> Surface:
    """The surface, given each output's shape."""
    support, scale, read = prepared
    posterior = lax.map(lambda own: Posterior.of(own[0], own[1], view.sites, view.pending, support), (shape, read))
    return Surface(view.sites, prepared, shape, posterior, Marginals.of(view.seen, scale, read, *posterior[:2]))


def all_factors(sites: Sites) -> AnyArray:
    """What `fit` takes for every factor to be used."""
    return np.ones(sites.places.shape[1], sites.places.dtype)


def fitted_surface(view: View) -> Surface:
    """The surface with a new fit."""
    prepared = prepare(view)
    return surface_of(view, prepared, fit_shapes(prepared, view.sites, all_factors(view.sites))[0])
