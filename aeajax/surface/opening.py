"""The first runs, from which a surface can be fitted: designs spread over the factors, twice each."""

import jax.numpy as jnp
from jax import Array, lax

from aeajax._numerics.arrays import AnyArray, namespace
from aeajax._numerics.platforms import jit_soon
from aeajax._random.streams import Stream
from aeajax.surface.kernel import Sites, squares

_MOST = 128  # designs from which the next keeps its distance


def is_opening(sites: Sites, counts: AnyArray, finished: AnyArray, budget: AnyArray, top: int) -> AnyArray:
    """Whether those runs have yet to be asked for, or too few of them are back."""
    xp = namespace(counts)
    wanted = xp.maximum(xp.minimum(budget // 8, 10 + 5 * sites.places.shape[1]), max(4, top))
    size = xp.minimum(wanted.astype(int), sites.is_open.sum())
    has_few = ((counts > 0).sum() < size) | ((counts > 1).sum() < size // 2 + 1)
    return has_few | ((finished > 0).sum() < xp.minimum(size, 3)) | ~(finished > 1).any()


@jit_soon
def opening_design(sites: Sites, counts: Array, stream: Stream) -> Array:
    """A second run of a design that has had one, or else a first run of a design far from those that have run.

    Both are drawn by a power of the distance. The farthest designs alone would all be corners.
    """
    repeats = (sites.is_open & (counts == 1)).any()
    runs, others = lax.top_k(counts, min(len(counts), _MOST))
    apart = squares(sites.places, sites.places[others], jnp.ones(sites.places.shape[1], counts.dtype))
    nearest = jnp.where(runs[None] > repeats.astype(runs.dtype), apart, sites.places.shape[1]).min(1)
    is_due = sites.is_open & (counts == jnp.where(repeats, 1, jnp.where(sites.is_open, counts, jnp.inf).min()))
    keys = 4 * jnp.log(nearest + 1e-6) - jnp.log(stream.exponential(counts))
    return jnp.argmax(jnp.where(is_due, keys, -jnp.inf)).astype(jnp.int32)
