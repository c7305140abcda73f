"""`sampling_policy`, and the gradient of `adaptive_pics` in its parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import aeajax

MEANS, THETA = np.array([0.7, 0.4]), np.array([1.5, -0.5, 0.3])


def logits(theta, means, counts, spent):
    return theta[0] * means + theta[1] * counts + theta[2] * np.array([1.0, 0]) * spent


def policy(theta):
    return aeajax.sampling_policy("soft", lambda stats: logits(theta, stats.means, stats.counts, stats.spent), n0=1)


def enumerated(theta, batch, counts=(1, 1), wins=None, pending=(0, 0)):
    """PICS with 6 runs, over every choice and every run. A tie is half an error."""
    counts, pending = np.array(counts), np.array(pending)
    if wins is None:
        return enumerated(theta, batch, (0, 0), np.zeros(2), (1, 1))
    if pending.sum() == batch or not counts.any():
        total = 0
        for more in np.ndindex(*pending + 1):
            chance = np.prod(special.comb(pending, more) * MEANS**more * (1 - MEANS) ** (pending - more))
            total += chance * enumerated(theta, batch, counts + pending, wins + more)
        return total
    if counts.sum() == 6:
        return (1 + np.sign(np.diff(wins / counts)[0])) / 2
    chances = special.softmax(logits(theta, wins / counts, counts + pending, (counts + pending).sum()))
    return sum(chances[i] * enumerated(theta, batch, counts, wins, pending + np.eye(2, dtype=int)[i]) for i in range(2))


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.heavy
def test_the_gradient_matches_an_exact_enumeration(x64, batch):
    def pics(theta, key):
        return aeajax.adaptive_pics(aeajax.Problem(MEANS, aeajax.Bernoulli()), policy(theta), key, 6, 1000, batch=batch)

    one = jax.jit(jax.value_and_grad(pics))
    found = np.array([np.append(*one(THETA, jax.random.key(seed))) for seed in range(600)])
    slopes = [(enumerated(THETA + step, batch) - enumerated(THETA - step, batch)) / 2e-5 for step in 1e-5 * np.eye(3)]
    exact, errors = np.array([enumerated(THETA, batch), *slopes]), found.std(0, ddof=1) / 600**0.5
    assert (abs(found.mean(0) - exact) < 3.5 * errors).all()
    assert (abs(exact) > 7 * errors).all()


@pytest.mark.heavy
def test_the_gradient_matches_differences_of_compare(x64):
    problem = aeajax.Problem([0.0, -0.3, -0.5, -0.8, -1.2], aeajax.Gaussian(1.0))

    def soft(greed):
        return aeajax.sampling_policy("soft", lambda stats: greed * stats.scores - jnp.log(stats.counts), n0=2)

    slope = jax.jit(jax.grad(lambda greed, key: aeajax.adaptive_pics(problem, soft(greed), key, 60, 8192)))
    slopes, many = np.array([slope(1.0, jax.random.key(seed)) for seed in range(60)]), 1_200_000
    low, high = (aeajax.compare(problem, soft(1 + h), 60, many, checkpoints=1)["soft"].pics[-1] for h in (-0.2, 0.2))
    error = np.hypot(slopes.std(ddof=1) / len(slopes) ** 0.5, np.sqrt(2 * low * (1 - low) / many) / 0.4)
    assert abs(slopes.mean() - (high - low) / 0.4) < 3.5 * error < abs(slopes.mean()) / 2


def test_it_runs_in_a_study_and_never_picks_a_design_with_minus_infinity():
    masked = aeajax.sampling_policy("masked", lambda stats: jnp.log(jnp.array([3.0, 0, 1])))
    counts = aeajax.select(lambda design, rng: rng.normal(), range(3), 415, policy=masked).counts
    assert counts[1] == 5
    assert abs(counts[0] - 305) < 3.5 * np.sqrt(400 * 3 / 16)


@pytest.mark.parametrize(
    ("own", "cause"), [(lambda stats: stats.means * np.nan, "logits that were NaN"), (lambda stats: 0.0, "have shape")]
)
def test_bad_logits(own, cause):
    with pytest.raises(aeajax.InputError, match=cause):
        aeajax.compare(aeajax.Problem(MEANS, aeajax.Bernoulli()), aeajax.sampling_policy("bad", own), 20, 10)
