"""The posterior of the designs' means, given a fitted `Shape`. Functions are for one output."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from aeajax.surface.kernel import Shape, Sites, among_those, common_part, likeness, noise_covariance, own_part
from aeajax.surface.readings import Readings, Scale, Seen

Tree = TypeVar("Tree")
SUPPORT = 384  # the most designs whose runs inform their neighbours
_GOLDEN = 0.6180339887


def at(tree: Tree, designs: Array | int) -> Tree:
    """The leaves at these designs, which are on their first axis."""
    return jax.tree.map(lambda leaf: leaf[designs], tree)


def informativeness(counts: Array) -> Array:
    """What the `support` goes by: runs, and an even scatter that thins the designs with few. -inf with none."""
    return jnp.log(counts) + 1.5 * (jnp.arange(len(counts), dtype=counts.dtype) * _GOLDEN % 1)


def support_of(counts: Array) -> Array:
    """The designs whose runs inform their neighbours, the most informative first."""
    return lax.top_k(informativeness(counts), min(len(counts), SUPPORT))[1]


def conditioned(shape: Shape, read: Readings, sites: Sites, prior: Array, cross: Array) -> tuple[Array, Array]:
    """What the runs of n designs add to the means of T designs [T], and a root of what they take from their covariance
    [n, T]. `prior` is the covariance of the n, and `cross` theirs with the T."""
    is_run, noise = (
        read.finished > 0,
        noise_covariance(shape, sites.places, read.variances, read.finished, sites.sharing),
    )
    root = jnp.linalg.cholesky(among_those(is_run, prior + noise), symmetrize_input=False)
    shift = cho_solve((root, True), jnp.where(is_run, read.values, 0)) @ cross
    return shift, solve_triangular(root, jnp.where(is_run[:, None], cross, 0), lower=True)


def prior_covariance(shape: Shape, read: Readings, sites: Sites, one: Array, other: Array) -> Array:
    """The prior covariance between two lists of designs."""
    own = jnp.where(one[:, None] == other[None], own_part(shape, read.far[one], read.nearby[one])[:, None], 0)
    return common_part(shape, likeness(shape, sites.places[one], sites.places[other])) + own


def given_those(shape: Shape, read: Readings, sites: Sites, those: Array, designs: Array) -> tuple[Array, Array]:
    """`conditioned`, for the runs of `those` designs and the means of `designs`."""
    prior, cross = (prior_covariance(shape, read, sites, those, other) for other in (those, designs))
    return conditioned(shape, *at((read, sites), those), prior, cross)


class Posterior(NamedTuple):
    """The posterior of all designs, without its K by K covariance. It is in the unit of the readings.

    Attributes:
        explained: The root that `conditioned` gives.
        kept: The share of its variance that a design beyond the support keeps after its own runs.
    """

    means: Array
    variances: Array
    explained: Array
    kept: Array

    @classmethod
    def of(cls, shape: Shape, read: Readings, sites: Sites, counts: Array | None, support: Array) -> "Posterior":
        """`counts` include any pending runs, which narrow the covariance and leave the means as they are. The runs of
        a design beyond the support inform that design alone."""
        everyone = jnp.arange(len(read.values), dtype=support.dtype)
        means, explained = given_those(shape, read, sites, support, everyone)
        if counts is not None:
            _, explained = given_those(shape, read._replace(finished=counts), sites, support, everyone)
        variances = (common_part(shape, 1.0) + own_part(shape, read.far, read.nearby) - (explained**2).sum(0)).clip(0)

        def left_after(runs: Array) -> Array:
            known = runs.at[support].set(0) * variances
            return jnp.where(known > 0, read.variances / (read.variances + known), 1)

        kept = left_after(read.finished if counts is None else counts)
        return cls(read.values + (means - read.values) * left_after(read.finished), kept * variances, explained, kept)

    def columns(self, shape: Shape, read: Readings, sites: Sites, designs: Array) -> Array:
        """The covariance of some designs with all [n, K]."""
        everyone = jnp.arange(len(self.means), dtype=designs.dtype)
        between = (
            prior_covariance(shape, read, sites, designs, everyone) - self.explained[:, designs].T @ self.explained
        )
        between *= self.kept[designs, None] * self.kept[None]
        return jnp.where(designs[:, None] == everyone[None], self.variances[None], between)


class Marginals(NamedTuple):
    """The posterior of each mean of every output [outputs, K].

    Attributes:
        scores: In the outputs' own units.
        variances: In the `unit` of the readings [outputs].
        noise: The variance of one more run, likewise.
    """

    scores: Any
    variances: Any
    noise: Any
    unit: Any

    @classmethod
    def of(cls, seen: Seen, scale: Scale, read: Readings, means: Array, variances: Array) -> "Marginals":
        """A run without noise gives its mean exactly, so that equal costs stay tied."""
        scores = jnp.where(read.is_exact, seen.scores, scale.origin[:, None] + scale.unit[:, None] * means)
        return cls(scores, jnp.where(read.is_exact, 0, variances.clip(0)), read.variances, scale.unit)

    @property
    def errors(self) -> Any:
        """The posterior deviations, in the outputs' own units."""
        return self.unit[:, None] * self.variances**0.5


class Outlook(NamedTuple):
    """What the next run of each design would show, in the unit of the readings.

    Attributes:
        reach: The covariance of each mean with each of those runs [outputs, means, runs].
        surprise: The variance of each run, given all earlier ones [outputs, runs].
    """

    reach: Any
    surprise: Any
