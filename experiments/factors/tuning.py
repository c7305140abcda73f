"""The made-up surfaces on which the constants of `aea-factors` were chosen, and its loss on them."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import aeajax
from experiments.common import arguments, markdown
from experiments.factors.random_surfaces import grid, prior


def _wait(load, servers):
    """Erlang's mean wait, held down and continued past the point where the queue is unstable."""
    if load >= 0.97 * servers:
        return 12 + 40 * (load / servers - 0.97)
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = load * blocked / (n + load * blocked)
    return min(blocked / (1 - load / servers * (1 - blocked)) / (servers - load), 12.0)


def queues():
    """Three queues' servers, and their total wait."""
    servers = (3 + 5 * grid(6, 6, 6)).round().astype(int)
    return servers, np.array([sum(map(_wait, (3.1, 4.2, 2.6), row)) for row in servers])


def cases() -> dict[str, tuple]:
    """Each problem or prior, with its budget and its options for `compare`."""
    square, rng, (servers, waits) = grid(15, 15), np.random.default_rng(1), queues()
    (a, b), peaks = (
        (square - [0.62, 0.35]).T,
        ((2, (0.2, 0.25), 0.05), (2.4, (0.8, 0.7), 0.03), (1.7, (0.3, 0.85), 0.04)),
    )
    bowl, wide = -(8 * a * a + 5 * b * b + 6 * a * b), grid(5, 5, 5, 5, 5)
    hills = sum(height * np.exp(-((square - top) ** 2).sum(1) / width) for height, top, width in peaks)
    cost, limit = (
        servers.sum(1) * 0.25 + 2 * waits,
        aeajax.Constraint(waits, aeajax.Gaussian((0.1 + 0.6 * waits) ** 2), at_most=1),
    )

    def plain(means, factors=square, deviations=1.0):
        return aeajax.Problem(means, aeajax.Gaussian(deviations**2), factors=factors)

    def skewed(key, design):
        return -jnp.asarray(cost)[design] * (0.5 + jax.random.exponential(key) / 2)

    drawn = [(shape, grid(6, 6, 6)) for shape in ("bowls", "waves", "effects", "cliffs")]
    drawn += [(shape, square) for shape in ("valleys", "waves")]
    return {
        "bowl": (plain(bowl), 450, {}),
        "bowl, few runs": (plain(bowl), 100, {}),
        "hills": (plain(hills), 450, {}),
        "queues": (plain(-cost, servers, 0.3 + 1.2 * waits), 432, {}),
        "skewed queues": (plain(-cost, servers), 432, {"sampler": skewed}),
        "rough bowl": (plain(bowl + rng.normal(0, 0.3, 225)), 450, {}),
        "no pattern": (plain(rng.normal(0, 0.8, 225)), 1000, {}),
        "five factors": (plain(-(((wide - [0.3, 0.7, 0.45, 0.9, 0.2]) ** 2) @ [8, 5, 3, 1, 0]), wide), 300, {}),
        "shared noise": (plain(bowl), 200, {"correlation": 0.8}),
        "fewest servers": (aeajax.Problem(servers.sum(1), None, True, constraints=[limit], factors=servers), 150, {}),
    } | {
        f"random {shape}, {places.shape[1]} factors, {runs} runs": (prior(shape, places), runs, {})
        for (shape, places), runs in itertools.product(drawn, (100, 432))
    }


if __name__ == "__main__":
    options, rows = arguments(__doc__), []
    for name, (problem, budget, more) in itertools.islice(cases().items(), 1 if options.quick else None):
        studies = 2 if options.quick else 200
        found = aeajax.compare(problem, "default", budget, studies, checkpoints=1, hide_variances=True, **more)
        rows.append([name, budget, f"{found['default'].opportunity_cost[-1]:.3f}"])
    print(markdown(["Surface", "Runs", "Mean loss"], rows))
