"""Slow, literal NumPy transcriptions of the policies. They share no code with aeajax.

Each takes the observations so far, a list per design, and returns a score per design: the
policy runs the design with the largest score.
"""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
from scipy import optimize, special, stats


def root(slope, low, high):
    return optimize.brentq(slope, low, high, xtol=1e-15, rtol=1e-15)


class Model:
    """A family in its natural parameter, as in the paper's equation (1); or a list of names, one per design."""

    def __init__(self, family, variance, minimize, top=1):
        self.family, self.variance, self.sign, self.top = family, variance, -1 if minimize else 1, top

    def of(self, i):
        return self.family if isinstance(self.family, str) else self.family[i]

    def means(self, data):
        n, m = np.array([len(y) for y in data]), np.array([np.sum(y) / len(y) for y in data])
        m = np.where((m == 0) & np.isin(self.family, ("bernoulli", "poisson")), 0.5 / (n + 1), m)
        return n, np.where((m == 1) & np.isin(self.family, "bernoulli"), 1 - 0.5 / (n + 1), m)

    def theta(self, i, m):
        if self.of(i) == "gaussian":
            return m / self.variance[i]
        return {"exponential": lambda m: -1 / m, "bernoulli": special.logit, "poisson": np.log}[self.of(i)](m)

    def log_partition(self, i, theta):
        if self.of(i) == "gaussian":
            return self.variance[i] * theta**2 / 2
        if self.of(i) == "exponential":
            return -np.log(-theta)
        return np.logaddexp(0, theta) if self.of(i) == "bernoulli" else np.exp(theta)

    def var(self, i, m):
        if self.of(i) == "gaussian":
            return self.variance[i]
        return {"exponential": m * m, "bernoulli": m * (1 - m), "poisson": m}[self.of(i)]

    def between(self, m, b, j):
        """The means between those of b and j that both families can have."""
        names = {self.of(b), self.of(j)}
        return np.clip(
            m[[b, j]], -np.inf if names == {"gaussian"} else 1e-100, 1 - 1e-16 if "bernoulli" in names else np.inf
        )

    def cramer_point(self, p, m, b, j):
        return root(
            lambda x: sum(p[i] * (self.theta(i, x) - self.theta(i, m[i])) for i in (b, j)), *self.between(m, b, j)
        )

    def kl(self, i, x, m):
        a, b = self.theta(i, x), self.theta(i, m)
        return self.log_partition(i, b) - self.log_partition(i, a) - x * (b - a)

    def pair(self, n, m, b, j, divergence="cramer"):
        """(I_b, I_j, log rho) for the leader b and the challenger j."""
        t, p = n.sum(), n / n.sum()
        x = self.cramer_point(p, m, b, j)
        s = p[b] * (self.theta(b, x) - self.theta(b, m[b]))
        log_rho = -np.log(abs(s) * np.sqrt(2 * np.pi * t * sum(self.var(i, x) / p[i] for i in (b, j))))
        if divergence == "cramer":
            return self.kl(b, x, m[b]), self.kl(j, x, m[j]), log_rho
        x = root(lambda x: sum(p[i] * (x - m[i]) / self.var(i, x) for i in (b, j)), *self.between(m, b, j))
        return self.kl(b, m[b], x), self.kl(j, m[j], x), log_rho


def _only(design, size):
    return np.arange(size) == design


def _split(model, m):
    b = int(np.argmax(model.sign * m))
    return b, [j for j in range(len(m)) if j != b], m == m[b]


def _boundary(model, m):
    """The pairs across the boundary, and the designs that are tied across it."""
    order = np.argsort(-model.sign * m, kind="stable")
    last, first = m[order[model.top - 1 : model.top + 1]]
    return list(itertools.product(order[: model.top], order[model.top :])), (m == last) & (last == first)


class Aea:
    """Algorithm 1."""

    def __init__(self, prefactors=True, divergence="cramer", temperature=1.0, floor=0.0):
        self.prefactors, self.divergence, self.temperature, self.floor = prefactors, divergence, temperature, floor
        self.w = None

    def target(self, model, data):
        n, m = model.means(data)
        t, p = n.sum(), n / n.sum()
        pairs, tied = _boundary(model, m)
        if tied.any():
            return tied / tied.sum()
        rates, h, log_weights = [], [], []
        for b, j in pairs:
            i_b, i_j, log_rho = model.pair(n, m, b, j, self.divergence)
            rates.append(p[b] * i_b + p[j] * i_j)
            h.append((p[b] * i_b * _only(b, len(m)) + p[j] * i_j * _only(j, len(m))) / rates[-1])
            log_weights.append(self.prefactors * log_rho - t * rates[-1] / self.temperature)
        alpha = special.softmax(log_weights) * rates
        return alpha @ np.array(h) / alpha.sum()

    def __call__(self, model, data, budget):
        n = np.array([len(y) for y in data], float)
        self.w = n if self.w is None else self.w
        self.w = self.w + self.floor + (1 - len(n) * self.floor) * self.target(model, data)
        return self.w - n


class Robust(Aea):
    """The rule of docs/reference/policies.md, for a known family."""

    def target(self, model, data):
        n, m = model.means(data)
        pairs, tied = _boundary(model, m)
        if tied.any():
            return tied / tied.sum()
        target, typical = np.zeros(len(m)), np.exp(np.log(n).mean())
        for b, j in pairs:
            few = n[j] if model.top == 1 else min(n[b], n[j])
            parts = n[[b, j]] * model.pair(n, m, b, j, "posterior")[:2]
            target[[b, j]] += np.exp(-2 * parts.sum()) * (1 + typical / (2 * few)) ** 4 * parts / parts.sum()
        return target / target.sum()


def _tie_rule(rule):
    def scores(model, data, budget):
        n, m = model.means(data)
        b, challengers, tied = _split(model, m)
        return np.where(tied, -n, -np.inf) if tied.sum() > 1 else rule(model, n, m, b, challengers, budget)

    return scores


def _by_challenger(challengers, values):
    scores = np.full(len(challengers) + 1, -np.inf)
    scores[challengers] = values
    return scores


def equal(model, data, budget):
    return _only(sum(map(len, data)) % len(data), len(data))


@_tie_rule
def bold(model, n, m, b, challengers, budget):
    i_b, i_j, _ = np.transpose([model.pair(n, m, b, j) for j in challengers])
    if np.sum(i_b / i_j) > 1 + 1e-9:
        return _only(b, len(n))
    return _by_challenger(challengers, -(n[b] * i_b + n[challengers] * i_j))


def oea(model, data, budget):
    variances = np.array([np.var(y, ddof=1) for y in data])
    constant = variances.mean() / np.array([len(y) - 1 for y in data])
    return bold(Model("gaussian", np.where(variances > 0, variances, constant), model.sign < 0), data, budget)


def _gaussian_rates(model, n, m, b, challengers):
    total = model.variance[b] / n[b] + model.variance[challengers] / n[challengers]
    return (m[b] - m[challengers]) ** 2 / (2 * total), model.variance[b] / n[b] / total


@_tie_rule
def fcba(model, n, m, b, challengers, budget):
    if n[b] ** 2 / model.variance[b] < np.sum(n[challengers] ** 2 / model.variance[challengers]) - 1e-9:
        return _only(b, len(n))
    c, h = _gaussian_rates(model, n, m, b, challengers)
    y = 2 * c * budget / n.sum()
    return _by_challenger(challengers, -y / 2 + np.log(1 + y) - np.log(y) / 2 + np.log((1 - h) / n[challengers]))


@_tie_rule
def ocba(model, n, m, b, challengers, budget):
    a = np.zeros(len(n))
    a[challengers] = model.variance[challengers] / (m[b] - m[challengers]) ** 2
    a[b] = np.sqrt(model.variance[b] * np.sum(a**2 / model.variance))
    return (n.sum() + 1) * a / a.sum() - n


@_tie_rule
def aoap(model, n, m, b, challengers, budget):
    return np.array([_gaussian_rates(model, n + _only(i, len(n)), m, b, challengers)[0].min() for i in range(len(n))])


def evidence(model, n, m, b, j):
    """c_j and h_j with the posterior divergence."""
    if m[b] == m[j]:
        errors = np.array([model.var(i, m[i]) / n[i] for i in (b, j)])
        return 0.0, errors[0] / errors.sum()
    parts = n[[b, j]] * model.pair(n, m, b, j, "posterior")[:2]
    return parts.sum(), parts[0] / parts.sum()


def student_evidence(variances, n, m, b, j):
    """The same with Student's divergence, at the x of three rounds of reweighting."""
    n, m, variances, squared = n[[b, j]], m[[b, j]], variances[[b, j]], (m[b] - m[j]) ** 2
    for _ in range(3):
        squared = (m - np.average(m, weights=n / (variances + squared))) ** 2
    parts = n / 2 * np.log1p(squared / variances)
    return parts.sum(), parts[0] / parts.sum()


def margin(model, data, budget, hidden=False):
    """The rule of docs/explanation/default.md. It is open which of several tied designs lead, so this gives 0 to
    a design that one of the ways would run."""
    n, m = model.means(data)
    own = np.array([np.var(y, ddof=1) for y in data])
    variances, scores = ((n - 1) * own + 4 * stats.gmean(own)) / (n + 3) if hidden else None, []
    for leaders in itertools.combinations(range(len(n)), model.top):
        others = np.setdiff1d(range(len(n)), leaders)
        if (model.sign * m)[list(leaders)].min() >= (model.sign * m)[others].max():
            target = np.zeros(len(n))
            for b, j in itertools.product(leaders, others):
                c, h = student_evidence(variances, n, m, b, j) if hidden else evidence(model, n, m, b, j)
                e = (np.sqrt(2 * c) + np.sqrt(min(h, 1 - h))) ** 2 / 2 - 0.75 * stats.pmean(n, 0.5) / min(n[b], n[j])
                target[[b, j]] += np.exp(-2 * e) * np.array([h, 1 - h])
            scores.append(np.log(target / n + 1e-300) - np.log(max(target / n)))
    return np.max(scores, axis=0)


def eb_tci(model, n, m, b):
    """The probability of running each design."""
    found = {j: evidence(model, n, m, b, j) for j in range(len(n)) if j != b}
    j = min(found, key=lambda j: found[j][0] + np.log(n[j]))
    return found[j][1] * _only(b, len(n)) + (1 - found[j][1]) * _only(j, len(n))


def _plain(model, data):
    n, inside = model.means(data)
    return (
        n,
        np.array([model.sign * np.mean(y) for y in data]),
        np.array([model.var(*each) for each in enumerate(inside)]),
    )


def kg(model, data, budget):
    n, m, variances = _plain(model, data)
    s = np.sqrt(variances / (n * (n + 1)))
    z = [mpmath.mpf(abs(m[i] - np.delete(m, i).max()) / s[i]) for i in range(len(n))]
    return np.log(s) + [float(mpmath.log(mpmath.npdf(x) - x * mpmath.ncdf(-x))) for x in z]


def ocba_m(model, data, budget):
    n, m, variances = _plain(model, data)
    inner, outer = np.argsort(-m)[model.top - 1 : model.top + 1]
    if m[inner] == m[outer]:
        return np.where(m == m[inner], -n, -np.inf)
    c = (variances[outer] * m[inner] + variances[inner] * m[outer]) / (variances[inner] + variances[outer])
    shares = variances / (m - c) ** 2
    return (n.sum() + 1) * shares / shares.sum() - n


def successive_rejects(scores, budget):
    """The last survivor and each design's runs, given all the runs that the designs could have [K, budget]."""
    designs = len(scores)
    log_bar = Fraction(1, 2) + sum(Fraction(1, i) for i in range(2, designs + 1))
    survivors, counts = list(range(designs)), np.zeros(designs, int)
    for phase in range(1, designs):
        runs = math.ceil((budget - designs) / (log_bar * (designs + 1 - phase)))
        counts[survivors] = runs
        survivors.remove(survivors[scores[survivors, :runs].mean(1).argmin()])
    return survivors[0], counts
