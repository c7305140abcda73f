"""The baseline: AEA, BOLD, Thompson sampling and batched aea-robust as Numba loops, one replication at a time.

They are written for speed: float64, no allocation in a step, cached per-design terms, NumPy's
ziggurat samplers, fused arithmetic, and `prange` over all cores.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

import aeajax

N0 = 5
OPTIONS = {"fastmath": {"contract", "arcp", "reassoc", "nsz"}, "error_model": "numpy"}
inline = numba.njit(inline="always", **OPTIONS)


@inline
def _argmax(values):
    best, top = 0, values[0]
    for i in range(1, len(values)):
        if values[i] > top:
            best, top = i, values[i]
    return best


@inline
def _gaussian_pair(n, m, v, b, j):
    """c_j, h_j and rho_j^-2, where v = variance/N."""
    inverse = 1 / (v[b] + v[j])
    c = 0.5 * (m[b] - m[j]) ** 2 * inverse
    return c, v[b] * inverse, c


@inline
def _exponential_pair(n, m, v, b, j):
    scale = (m[b] - m[j]) / (n[b] * m[j] + n[j] * m[b])
    u_b, u_j = -n[j] * scale, n[b] * scale
    leader = n[b] * (u_b - math.log(1 + u_b))
    c = leader + n[j] * (u_j - math.log(1 + u_j))
    return c, leader / c, n[b] * u_b * u_b + n[j] * u_j * u_j


def _rule(policy: str, gaussian: bool) -> Callable[..., int]:
    pair = _gaussian_pair if gaussian else _exponential_pair

    def aea(n, m, v, root, work, rng):
        c, h, w, deficits = work[0], work[1], work[2], work[3]
        b, least = _argmax(m), np.inf
        for j in range(len(m)):
            if j != b:
                c[j], h[j], w[j] = pair(n, m, v, b, j)
                least = min(least, c[j])
        total = leader = 0.0
        for j in range(len(m)):
            if j != b:
                weight = (math.sqrt(c[j]) if gaussian else c[j] / math.sqrt(w[j])) * math.exp(least - c[j])
                total, leader, w[j] = total + weight, leader + weight * h[j], weight * (1 - h[j])
        w[b], scale = leader, 1 / total
        for j in range(len(m)):
            deficits[j] += w[j] * scale
        chosen = _argmax(deficits)
        deficits[chosen] -= 1
        return chosen

    def bold(n, m, v, root, work, rng):
        b, least, weakest, balance = _argmax(m), np.inf, 0, 0.0
        for j in range(len(m)):
            if j != b:
                c, h, _ = pair(n, m, v, b, j)
                balance += n[j] * (v[b] / v[j] if gaussian else h / (1 - h))
                if c < least:
                    least, weakest = c, j
        return b if balance > n[b] * (1 + 1e-14) else weakest

    def ts(n, m, v, root, work, rng):
        chosen, top = 0, -np.inf
        for j in range(len(m)):
            draw = (
                m[j] + root[j] * rng.standard_normal() if gaussian else (1 + n[j] * m[j]) / rng.standard_gamma(1 + n[j])
            )
            if draw > top:
                chosen, top = j, draw
        return chosen

    return inline({"aea": aea, "bold": bold, "ts": ts}[policy])


def on_all_cores(replications: Callable[..., int]) -> Callable[..., int]:
    @numba.njit(parallel=True)
    def shared_out(means, variances, budget, count, generators, fraction):
        errors, each = 0, count // len(generators)
        for core in numba.prange(len(generators)):
            errors += replications(means, variances, budget, each, generators[np.int64(core)], fraction)
        return errors

    return shared_out


@functools.cache
def _loop(policy: str, gaussian: bool) -> Callable[..., int]:
    rule = _rule(policy, gaussian)

    @numba.njit(**OPTIONS)
    def replications(means, variances, budget, count, rng, _fraction):
        size, errors, deviations = len(means), 0, np.sqrt(variances)
        for _ in range(count):
            n, m, v, root, work = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros((4, size))
            for t in range(budget):
                i = t % size if t < N0 * size else rule(n, m, v, root, work, rng)
                y = (
                    means[i] + deviations[i] * rng.standard_normal()
                    if gaussian
                    else means[i] * rng.standard_exponential()
                )
                n[i] += 1
                m[i] += (y - m[i]) / n[i]
                v[i] = variances[i] / n[i]
                if policy == "ts":
                    root[i] = math.sqrt(v[i])
            errors += _argmax(m) != _argmax(means)
        return errors

    return on_all_cores(replications)


@functools.cache
def _batched_loop(gaussian: bool) -> Callable[..., int]:
    """aea-robust with the batches of aeajax. It draws only for the designs that get runs."""

    @inline
    def pair(n, m, v, b, j):
        if gaussian:
            return _gaussian_pair(n, m, v, b, j)[:2]
        inverse = (n[b] + n[j]) / (n[b] * m[b] + n[j] * m[j])
        leader = n[b] * (m[b] * inverse - 1 - math.log(m[b] * inverse))
        c = leader + n[j] * (m[j] * inverse - 1 - math.log(m[j] * inverse))
        return c, leader / c

    @inline
    def target(n, m, v, log_counts, batch, c, h, w):
        b, least, total, leader = _argmax(m), np.inf, 0.0, 0.0
        for j in range(len(m)):
            if j != b:
                c[j], h[j] = pair(n, m, v, b, j)
                least = min(least, c[j])
        sharpness, onset = 2 + 4 * max(batch - n[b], 0) / (batch + n[b]), 0.5 * math.exp(log_counts / len(m))
        for j in range(len(m)):
            if j != b:
                bonus, exponent = (1 + onset / n[j]) ** 2, sharpness * (least - c[j])
                weight = math.exp(exponent) * bonus * bonus if exponent > -700 else 0.0
                total, leader, w[j] = total + weight, leader + weight * h[j], weight * (1 - h[j])
        w[b], scale = leader, 1 / total
        for _ in range(3):
            total = slope = 0.0
            for j in range(len(m)):
                damping = n[j] / (n[j] + scale * w[j] * (batch - 1))
                c[j] = scale * w[j] * damping
                total, slope = total + c[j], slope + c[j] * damping
            scale *= math.exp(min(3, -math.log(total) * total / slope))
        return batch / total

    @numba.njit(**OPTIONS)
    def replications(means, variances, budget, count, rng, fraction):
        size, errors = len(means), 0
        for _ in range(count):
            n, m, v, work = np.full(size, float(N0)), np.empty(size), variances / N0, np.zeros((4, size))
            for j in range(size):
                m[j] = (
                    means[j] + math.sqrt(v[j]) * rng.standard_normal()
                    if gaussian
                    else means[j] * rng.standard_gamma(N0) / N0
                )
            t, log_counts, shares, deficits = N0 * size, size * math.log(N0), work[0], work[3]
            while t < budget:
                batch = min(budget - t, max(1, int(fraction * t + 0.5)))
                scale, owed = target(n, m, v, log_counts, batch, shares, work[1], work[2]), 0.0
                for j in range(size):
                    deficits[j] += shares[j] * scale
                    owed += max(deficits[j], 0.0)
                due = rng.random()
                given = 0.0
                scale = batch / owed
                for j in range(size):
                    due += max(deficits[j], 0.0) * scale
                    more = min(np.floor(due), 1.0 * batch) - given
                    if more > 0:
                        total = (
                            more * means[j] + math.sqrt(more * variances[j]) * rng.standard_normal()
                            if gaussian
                            else means[j] * rng.standard_gamma(more)
                        )
                        given += more
                        log_counts += math.log(1 + more / n[j])
                        deficits[j] -= more
                        n[j] += more
                        m[j] += (total - more * m[j]) / n[j]
                        v[j] = variances[j] / n[j]
                t += batch
            errors += _argmax(m) != _argmax(means)
        return errors

    return on_all_cores(replications)


def count_errors(
    problem: aeajax.Problem, policy: str, budget: int, replications: int, seed: int, fraction: float = 0.0
) -> int:
    """Wrong selections in `replications`, which the number of threads should divide. `aea-robust` decides
    in batches of this `fraction` of the runs so far."""
    gaussian = problem.family.name == "gaussian"
    loop = _batched_loop(gaussian) if policy == "aea-robust" else _loop(policy, gaussian)
    return errors_of(loop, problem, budget, replications, seed, fraction)


def errors_of(
    loop: Callable[..., int], problem: aeajax.Problem, budget: int, replications: int, seed: int, fraction: float = 0.0
) -> int:
    """The wrong selections of a loop that runs `on_all_cores`."""
    generators = numba.typed.List(np.random.default_rng(seed).spawn(numba.get_num_threads()))
    variances = np.array(getattr(problem.family, "variance", problem.means**2))
    return int(loop(np.array(problem.means), variances, budget, replications, generators, fraction))
