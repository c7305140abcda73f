"""The surface among a few contenders, with all other runs summed up in their prior. A step then costs the same
however many designs there are."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from aeajax._random.streams import Stream
from aeajax.surface.belief import Marginals, Outlook, at, conditioned, given_those, informativeness, prior_covariance
from aeajax.surface.kernel import Shape, Sites, of_one_seed
from aeajax.surface.readings import Readings, Scale, readings
from aeajax.surface.whole import Surface, View

_CONTENDERS = 64
_WITNESSES = 80  # further designs that are kept with common random numbers, as their runs cannot be summed up


class Contenders(NamedTuple):
    """The designs that may be run until the next review [W], and for each output what is known from the others.

    Attributes:
        boosts: The log of how many designs each stands for; -inf for one that is there only for its runs.
        means: With the `covariances`, the prior given the other designs' finished runs.
        narrowed: Those covariances with their pending runs too.
    """

    designs: Array
    boosts: Array
    scale: Scale
    shape: Shape
    nearby: Array
    means: Array
    covariances: Array
    narrowed: Array

    @classmethod
    def of(cls, view: View, surface: Surface, n0: int, stream: Stream) -> "Contenders":
        (question, _, counts, sites, _), (support, scale, read), finished = view, surface.prepared, view.finished
        size = min(len(finished), _CONTENDERS + 3 * (question.breadth - 1))
        designs, boosts = surface.sampled(question, size, n0, stream)
        is_outside = jnp.ones(len(finished), bool).at[designs].set(False)
        if sites.sharing is not None:
            worth = jnp.where(is_outside, informativeness(view.counts).clip(-1), -jnp.inf)
            witnesses = lax.top_k(worth, min(len(finished) - size, _WITNESSES))[1]
            designs, is_outside = jnp.append(designs, witnesses), jnp.zeros_like(is_outside)
            boosts = jnp.append(boosts, jnp.full(len(witnesses), -jnp.inf, boosts.dtype))

        def given(shape: Shape, read: Readings, runs: Array) -> tuple[Array, Array]:
            read = read._replace(finished=jnp.where(is_outside, runs, 0))
            means, explained = given_those(shape, read, sites, support, designs)
            return means, prior_covariance(shape, read, sites, designs, designs) - explained.T @ explained

        def prior(own: tuple[Shape, Readings]) -> tuple[Array, Array, Array]:
            means, covariance = given(*own, finished)
            return means, covariance, covariance if counts is None else given(*own, counts)[1]

        priors = lax.map(prior, (surface.shape, read))
        return cls(designs, boosts, scale, surface.shape, read.nearby[:, designs], *priors)

    def belief(self, view: View) -> tuple[Marginals, Array, Outlook]:
        """The contenders' posterior given their own runs so far, its covariances [outputs, W, W], and what their next
        runs would show."""
        seen = jax.tree.map(lambda leaf: leaf[:, self.designs], view.seen)
        sites, counts = at((view.sites, view.pending), self.designs)
        read = jax.vmap(readings)(seen, self.scale, self.nearby, self.nearby)

        def one(own: tuple[Shape, Readings, Array, Array, Array]) -> tuple[Array, Array, Outlook]:
            shape, read, means, prior, narrowed = own
            shift, explained = conditioned(shape, read._replace(values=read.values - means), sites, prior, prior)
            if counts is not None:
                read = read._replace(finished=counts)
                _, explained = conditioned(shape, read, sites, narrowed, narrowed)
            covariance = narrowed - explained.T @ explained
            return means + shift, covariance, _outlook(shape, read, sites, narrowed, explained, covariance)

        means, covariances, outlook = lax.map(one, (self.shape, read, self.means, self.covariances, self.narrowed))
        variances = jnp.diagonal(covariances, axis1=1, axis2=2)
        return Marginals.of(seen, self.scale, read, means, variances), covariances, outlook


def _outlook(shape: Shape, read: Readings, sites: Sites, prior: Array, explained: Array, covariance: Array) -> Outlook:
    """One output's outlook. With common random numbers, a run says less if other designs have had its seed."""
    reach, surprise = covariance, read.variances + jnp.where(read.is_exact, 0, jnp.diag(covariance).clip(0))
    if sites.sharing is None:
        return Outlook(reach, surprise)
    has_its_seed = (read.finished[:, None] > read.finished[None]) / read.finished.clip(1)[:, None]
    shared = has_its_seed * of_one_seed(shape, sites.places, read.variances, sites.sharing)
    _, foreseen = conditioned(shape, read, sites, prior, shared)
    return Outlook(reach - explained.T @ foreseen, surprise - ((2 * explained + foreseen) * foreseen).sum(0))
