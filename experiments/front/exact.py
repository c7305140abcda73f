"""The exact exponent of a wrong front for independent normal outputs, by enumeration. All outputs are maximised.

A design joins the front by escaping every design that beats it, each on some output. Every way of giving those an
output is tried.
"""

import itertools

import numpy as np
from scipy import optimize


def _rise(means, precisions, design, others):
    """The rate at which a design comes level with all of some others on one output. It drags down those above it."""
    met = [design]
    for other in sorted(others, key=lambda other: -means[other]):
        if means[other] > np.average(means[met], weights=precisions[met]):
            met.append(other)
    return precisions[met] @ (means[met] - np.average(means[met], weights=precisions[met])) ** 2 / 2


def exact_rates(means, variances, p):
    """The rate of every way to err, for means and variances [K, outputs]. The least is the exponent."""
    (designs, outputs), precisions = means.shape, p[:, None] / variances
    beats = (means[:, None] > means[None]).all(2)
    front, rates = np.flatnonzero(~beats.any(0)), []

    def rate(design, others_by_output):
        return sum(_rise(means[:, o], precisions[:, o], design, own) for o, own in enumerate(others_by_output))

    for design in range(designs):
        if design in front:
            rates += [rate(design, [[other]] * outputs) for other in front if other != design]
        else:
            above = front[beats[front, design]]
            for given in itertools.product(range(outputs), repeat=len(above)):
                rates.append(rate(design, [above[np.equal(given, o)] for o in range(outputs)]))
    return np.array(rates)


def exact_optimum(means, variances, start):
    """The largest exponent of any allocation. Every rate is concave, so a local search finds it."""
    unit = exact_rates(means, variances, start).min()

    def surplus(logs):
        return np.log(exact_rates(means, variances, np.exp(logs)) / unit)

    limits = {"type": "ineq", "fun": surplus}
    found = optimize.minimize(lambda logs: np.exp(logs).sum(), np.log(start), constraints=limits, tol=1e-10)
    shares = np.exp(found.x) / np.exp(found.x).sum()
    return max(unit, exact_rates(means, variances, shares).min())
