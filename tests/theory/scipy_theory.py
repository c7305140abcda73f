"""The static theory from SciPy's root finders and the literal families; it shares no code with aeajax.

`python -m tests.theory.scipy_theory` writes tests/fixtures/static-values.json again from the inputs in it.
"""

import json
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, special, stats

from tests.policies.literal import Model

VALUES = Path(__file__).parent.parent / "fixtures" / "static-values.json"
INSTANCES = {
    "G1": ("gaussian", np.arange(10.0), [36] * 10),
    "G2": ("gaussian", [1] + [0] * 9, [36] * 10),
    "G3": ("gaussian", (np.arange(9, -1, -1) / 4) ** 2, [36] * 6 + [72, 144, 216, 36]),
    "G4": ("gaussian", np.arange(100) / 10, [1] * 100),
    "E1": ("exponential", [1.00, 0.95, 0.90, 0.84, 0.78, 0.70, 0.62, 0.56, 0.52, 0.48], None),
    "E2": ("exponential", [1.0] + [0.9] * 9, None),
}


def root(f, low, high):
    return optimize.brentq(f, low, high, xtol=1e-300, rtol=1e-15, maxiter=1000)


def pointwise(model, means, p, t):
    b, (challengers,) = means.argmax(), np.nonzero(means < means.max())
    x = np.array([model.cramer_point(p, means, b, j) for j in challengers])
    d_b, d_j, log_rho = np.transpose([model.pair(t * p, means, b, j) for j in challengers])
    rates = p[b] * d_b + p[challengers] * d_j
    values = {
        "challengers": challengers,
        "cramer_points": x,
        "rates": rates,
        "saddlepoints": p[b] * (model.theta(b, x) - model.theta(b, means[b])),
        "log_prefactors": log_rho,
    }
    for suffix, exponents in (("", -t * rates), ("_with_prefactors", log_rho - t * rates)):
        q = special.softmax(exponents)
        values["soft_min" + suffix] = -special.logsumexp(exponents) / t
        values["target" + suffix] = np.insert(q * p[challengers] * d_j, b, p[b] * q @ d_b) / (q @ rates)
    return values


def optimal_allocation(model, means, costs=1.0):
    """Glynn and Juneja's conditions. With p_b = 1, a rate fixes each challenger's Cramér point and share."""
    b, costs = (model.sign * means).argmax(), np.broadcast_to(costs, means.shape)
    challengers = np.delete(np.arange(len(means)), b)

    def at(j, x):
        share = (model.theta(b, means[b]) - model.theta(b, x)) / (model.theta(j, x) - model.theta(j, means[j]))
        return share, model.kl(b, x, means[b]), model.kl(j, x, means[j])

    def matched(j, rate):
        ends = means[b] + (means[j] - means[b]) * np.array([1e-9, 1 - 1e-5])
        return at(j, root(lambda x: at(j, x)[1] + at(j, x)[0] * at(j, x)[2] - rate, *ends))

    def imbalance(rate):
        _, d_b, d_j = np.transpose([matched(j, rate) for j in challengers])
        return np.sum(d_b / d_j * costs[challengers]) / costs[b] - 1

    ceiling = min(model.kl(b, means[j], means[b]) for j in challengers)
    rate = root(imbalance, 1e-3 * ceiling, 0.999 * ceiling)
    p = np.insert([matched(j, rate)[0] for j in challengers], b, 1)
    return {"allocation": p / p.sum(), "rate": rate / (costs @ p)}


def equal_allocation_pics(model, means, budget):
    n, b = budget // len(means), means.argmax()
    gaussian = model.family == "gaussian"
    law = stats.norm(means, np.sqrt(np.array(model.variance) / n)) if gaussian else stats.gamma(n, scale=means / n)

    def loses(x):
        return law.pdf(x)[b] * -np.expm1(np.delete(law.logcdf(x), b).sum())

    return {"pics": integrate.quad(loses, law.ppf(1e-20)[b], law.isf(1e-20)[b], epsabs=0, epsrel=1e-12)[0]}


def generate():
    """Every case's inputs, with its answers worked out afresh."""
    stored = json.loads(VALUES.read_text())
    solvers = {
        "pointwise": lambda case, *problem: pointwise(*problem, np.array(case["p"]), case["t"]),
        "optimal_allocations": lambda case, *problem: optimal_allocation(*problem),
        "equal_allocation_pics": lambda case, *problem: equal_allocation_pics(*problem, case["budget"]),
    }
    for section, solve in solvers.items():
        for case in stored[section]:
            family, means, variance = INSTANCES.get(case.get("instance")) or map(
                case.get, ("family", "means", "variance")
            )
            answers = solve(case, Model(family, variance, False), np.array(means, float))
            case.update({name: np.asarray(value).tolist() for name, value in answers.items()})
    return stored


if __name__ == "__main__":
    VALUES.write_text(json.dumps(generate(), indent=1) + "\n")
