"""The exact probability of incorrect selection of a static allocation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from aeajax._checks import InputError
from aeajax._numerics import special
from aeajax._numerics.pytree import Numbers, real_array, require
from aeajax._numerics.quadrature import gauss_legendre
from aeajax._random.variates import poisson_log_pmf
from aeajax.families.exponential import Exponential
from aeajax.families.gaussian import Gaussian
from aeajax.families.lattice import Bernoulli, Poisson
from aeajax.families.laws import Gamma
from aeajax.problem import Problem, regrets
from aeajax.theory import tails
from aeajax.theory.inputs import all_positive, checked_problem, is_valid, nan_unless, per_design, plain_gaussian
from aeajax.theory.questions import Best, question_of

# Panels end at these normal scores of the best design and of its most threatening challengers, so
# that a challenger much narrower than the best is resolved too.
_BEST_SCORES = np.array([*range(-38, -10, 2), *range(-10, 11), *range(12, 39, 2)], float)
_RIVAL_SCORES = np.array([-7, -4, -2, 0, 2, 4, 7.0])
_RIVALS = 24
_CHUNK = 32


def _any_beats(unbeaten: Array, beaten: Array, best: Array) -> Array:
    """1 - prod_j unbeaten_j over the last axis, where beaten = 1 - unbeaten is the accurate one if small."""
    small = beaten < 0.5
    logs = jnp.where(small, jnp.log1p(-jnp.where(small, beaten, 0)), jnp.log(jnp.maximum(unbeaten, 1e-30)))
    return -jnp.expm1(jnp.where(lax.broadcast_to_rank(best, logs.ndim), 0, logs).sum(-1))


def _exponents(problem: Problem, counts: Array) -> Array:
    """t C_j, which tells where the errors lie; +inf at the best design."""
    pairs = Best().true_ways(problem, counts)
    return lax.stop_gradient(jnp.where(pairs.masked, jnp.inf, pairs.rate))


def _by_quadrature(problem: Problem, counts: Array) -> Array:
    """Integrate over the best design's sample mean, on the axis of its gap to its true mean:
    linear for Gaussians, logarithmic for the exponential family."""
    means, best = problem.means, regrets(problem) == 0
    b = jnp.argmax(best)
    if isinstance(problem.family, Gaussian):
        centres, deviations = means - means[b], jnp.sqrt(problem.family.variance / counts)
        reach = lambda design, z: deviations[design] * z  # noqa: E731
        density = lambda y: jax.scipy.stats.norm.pdf(y, scale=deviations[b])  # noqa: E731
        tail = lambda y: tails.normal_tail(y / deviations[None])  # noqa: E731
    else:
        centres = special.log_ratio((means - means[b]) / means[b], means / means[b])
        reach = lambda design, z: tails.gamma_reach(counts[design], z)  # noqa: E731
        density = lambda y: tails.density(Gamma(jnp.ones_like(counts[b]), counts[b]), y)  # noqa: E731
        tail = lambda y: tails.gamma_tail(counts[None], y)  # noqa: E731

    rivals = jnp.argsort(_exponents(problem, counts))[: min(_RIVALS, len(means) - 1), None]
    own = reach(b, jnp.asarray(_BEST_SCORES, means.dtype))
    others = centres[rivals] + reach(rivals, jnp.asarray(_RIVAL_SCORES[None], means.dtype))
    edges = jnp.sort(lax.stop_gradient(jnp.concatenate([own, jnp.clip(others.ravel(), own[0], own[-1])])))
    nodes, weights = gauss_legendre(12, means[0])

    @jax.checkpoint
    def panel(ends: tuple[Array, Array]) -> Array:
        y = ends[0] + (ends[1] - ends[0]) * nodes
        gaps = y[:, None] - centres[None]
        below, above = tails.below_and_above(gaps, tail(gaps))
        loses = _any_beats(above, below, best) if problem.minimize else _any_beats(below, above, best)
        return (ends[1] - ends[0]) * (weights * density(y) * loses).sum()

    return lax.map(panel, (edges[:-1], edges[1:])).sum()


def _sum_over_totals(problem: Problem, counts: Array) -> Array:
    """Sum over the best design's total. With m designs tied with it and none ahead, it wins with
    probability 1/(m + 1), the integral of u^m over (0, 1); so ties become one more quadrature."""
    means, best = problem.means, regrets(problem) == 0
    b, binomial = jnp.argmax(best), isinstance(problem.family, Bernoulli)
    n, expected = counts[b], counts[b] * means[b]
    nodes, weights = gauss_legendre(min(len(means) // 2 + 1, 100), n)
    divisor = jnp.gcd(counts.astype(int), n.astype(int)).astype(n.dtype)[None]

    def split(total: Array) -> tuple[Array, Array]:
        if binomial:
            return tails.binomial_split(total, counts[None], means[None])
        return tails.poisson_split(total, (counts * means)[None])

    def chunk(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        k = carry[0] + jnp.arange(_CHUNK, dtype=n.dtype)
        log_mass = poisson_log_pmf(k, expected)
        if binomial:  # two Poissons, given their sum
            rest = poisson_log_pmf(n - k, n * (1 - means[b])) - poisson_log_pmf(n, n)
            log_mass = jnp.where(k <= n, log_mass + rest, -jnp.inf)
        # j's total that matches k/n is k counts_j/n; the common divisor keeps the test for a tie exact.
        whole, part = jnp.divmod(k[:, None], n / divisor)
        matching = whole * (counts[None] / divisor) + jnp.floor(part * (counts[None] / divisor) / (n / divisor))
        (at_least, fewer), (more, at_most) = split(matching + jnp.sign(part)), split(matching + 1)
        unbeaten, beaten = (
            ((more, at_least), (at_most, fewer)) if problem.minimize else ((fewer, at_most), (at_least, more))
        )
        u = nodes[:, None, None]
        mixed = [(1 - u) * ends[0][None] + u * ends[1][None] for ends in (unbeaten, beaten)]
        loses = _any_beats(mixed[0], mixed[1], best)
        return carry[0] + _CHUNK, carry[1] + weights @ loses @ jnp.exp(log_mass)

    # Beyond this distance, by Bernstein's inequality, the total has a probability below e^-depth:
    # nothing beside the PICS, or beside the smallest float.
    depth = jnp.clip(60 + _exponents(problem, counts).min(), 100, 750)
    radius = lax.stop_gradient(0.7 * depth + jnp.sqrt(2 * depth * n * problem.family.variance_of(means[b])))
    first, last = jnp.floor(jnp.maximum(lax.stop_gradient(expected) - radius, 0)), expected + radius
    last = jnp.minimum(last, n) if binomial else last
    exact = last + _CHUNK < 1 / float(jnp.finfo(n.dtype).eps)
    total = lax.while_loop(lambda carry: exact & (carry[0] <= last), chunk, (first, jnp.zeros_like(n)))[1]
    return nan_unless(exact, total)


@jax.custom_jvp
def _by_summation(problem: Problem, counts: Array) -> Array:
    return _sum_over_totals(problem, counts)


@_by_summation.defjvp
def _summation_jvp(primals: tuple[Problem, Array], tangents: tuple[Problem, Array]) -> tuple[Array, Array]:
    """Reverse mode cannot enter a loop of unknown length, so build the gradient forwards."""
    problem, counts = primals
    gradient = jax.jacfwd(lambda means: _sum_over_totals(problem._replace(means=means), counts))(problem.means)
    return _by_summation(problem, counts), gradient @ tangents[0].means


def method_for(problem: Problem) -> Callable[[Problem, Array], Array]:
    """The method for the problem's family."""
    if problem.basis is not None:
        raise InputError("exact PICS selects by each design's own runs, so it takes no basis; leave that out")
    if (question := question_of(problem)) != Best():
        raise InputError(f"exact PICS is for the single best, not {question}; use compare instead")
    if isinstance(problem.family, Gaussian | Exponential):
        return _by_quadrature
    if isinstance(problem.family, Bernoulli | Poisson):
        return _by_summation
    raise InputError(f"exact PICS needs one built-in family, not a {problem.family.name} family; use compare instead")


@jax.jit
def pics_at(problem: Problem, counts: Array) -> Array:
    valid = is_valid(problem) & all_positive(counts)
    if problem.family.lattice:
        valid &= jnp.all(counts % 1 == 0)
    return nan_unless(valid, method_for(problem)(problem, counts))


def static_pics(problem: Problem, counts: Numbers) -> Array:
    """The exact probability of incorrect selection of a static allocation.

        PICS = P(some challenger's sample mean beats the best design's), with ties split evenly

    Args:
        problem: A problem in one built-in family, with one best design.
        counts: The runs of each design [K]. Gaussian and exponential counts may be any positive
            reals, and the result is differentiable in them. Others must be whole.

    Returns:
        One number. In float64 it keeps its relative accuracy down to 1e-280.

    >>> import aeajax
    >>> round(float(static_pics(aeajax.Problem([1.0, 0.0], aeajax.Gaussian(1.0)), [2, 2])), 5)
    0.15866
    """
    problem = plain_gaussian(checked_problem(problem, counts))
    runs = per_design("counts", real_array("counts", counts), problem)
    require("counts", runs, runs > 0, "every design needs some runs")
    if problem.family.lattice:
        require("counts", runs, runs % 1 == 0, f"{problem.family.name} counts must be whole numbers")
    return pics_at(problem, jnp.asarray(runs, problem.means.dtype))
