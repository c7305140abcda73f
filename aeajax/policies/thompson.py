"""The posterior-sampling rivals: Thompson sampling, top-two Thompson sampling and TS-KKT-IDS."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from aeajax._checks import InputError, finite_number
from aeajax._numerics import axis
from aeajax._numerics.pytree import is_traced
from aeajax._random.streams import Stream
from aeajax.families.laws import Law
from aeajax.policies.challenger import draw_challenger
from aeajax.policies.protocol import Statistics, plug_in, ways_of
from aeajax.policies.rule import Need, Rule

_VARIANCES, _MEANS, _COIN, _CHALLENGER = range(4)


def _posterior(stats: Statistics, stream: Stream) -> tuple[Law, int]:
    """The posterior, and the sign that makes a larger draw better."""
    law = stats.family.posterior(stream.fork(_VARIANCES), stats.counts, stats.means, stats.squares)
    return law, stats.family.posterior_sign * (-1 if stats.minimize else 1)


class Thompson(Rule):
    """The best design of one posterior draw."""

    needs: ClassVar = {*Rule.needs, Need.PRIOR}

    def choose(self, stats: Statistics, key: Array) -> Array:
        stream = Stream.of(key)
        law, sign = _posterior(stats, stream)
        return axis.argmax(sign * axis.stored(law.draw(stream.fork(_MEANS))), any_tied=True)


class TopTwo(Thompson):
    """Thompson's leader with probability `beta`, else the best of a draw that it does not lead."""

    beta: float = 0.5
    _data = ("beta",)

    def __post_init__(self) -> None:
        if not (is_traced(self.beta) or 0 < finite_number("beta", self.beta) < 1):
            raise InputError(f"beta is {self.beta}; it must lie strictly between 0 and 1")

    def is_in_range(self, designs: int) -> Any:
        return (self.beta > 0) & (self.beta < 1)

    def choose(self, stats: Statistics, key: Array) -> Array:
        stream = Stream.of(key)
        leader = super().choose(stats, key)
        wanted = stream.uniform(stats.means[0], _COIN) >= self.beta
        return draw_challenger(stream.fork(_CHALLENGER), *_posterior(stats, stream), leader, wanted)


class KktIds(Thompson):
    """Under one posterior draw, find the leader and its weakest rival; run the leader with
    probability h_j."""

    def choose(self, stats: Statistics, key: Array) -> Array:
        stream = Stream.of(key)
        draw = axis.stored(_posterior(stats, stream)[0].draw(stream.fork(_MEANS)))
        pairs = ways_of(plug_in(stats)._replace(means=draw**stats.family.posterior_sign), stats.counts)
        closeness = jnp.where(axis.is_design(pairs.sides.b, draw), -jnp.inf, -pairs.rate)
        rival, (leader_term, rate) = axis.at_largest(closeness, (pairs.parts[0], pairs.rate))
        return jnp.where(stream.uniform(rate, _COIN) * rate < leader_term, pairs.sides.b, rival)
