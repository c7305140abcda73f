# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Saddlepoint tails against exact ones
#
# **Question.** The prefactor approximates the chance that a challenger ties or beats the best design:
# $P \approx \rho\, e^{-tC}$. That is an asymptotic result for continuous data. When can it be trusted?

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import aeajax

jax.config.update("jax_enable_x64", True)
half = np.array([0.5, 0.5])
runs = np.unique(np.geomspace(1, 6000, 40).round())  # of each design


def compare_tails(problem, exact, lattice=False):
    """The exponents t C, and the approximation divided by the exact tail."""
    exponents = 2 * runs * aeajax.rates(problem, half)[1]
    logs = jax.vmap(lambda t: aeajax.log_prefactors(problem, half, t, lattice=lattice)[1])(2 * runs)
    return np.asarray(exponents), np.exp(logs - exponents) / exact


# %% [markdown]
# For continuous families the relative error falls like $1/(2tC)$. Near a tie it is unbounded, and the "probability"
# exceeds 1: $\rho$ grows like $1/\sqrt{tC}$, while the exact tail tends to ½.

# %%
continuous = {
    "Gaussian": compare_tails(
        aeajax.Problem([0.15, 0.0], aeajax.Gaussian(1.0)), stats.norm.sf(0.15 * np.sqrt(runs / 2))
    ),
    "exponential": compare_tails(
        aeajax.Problem([1.0, 0.85], aeajax.Exponential()), stats.f(2 * runs, 2 * runs).cdf(0.85)
    ),
}
for name, (exponents, ratio) in continuous.items():
    for at in (0, -1):
        print(f"{name:12} tC = {exponents[at]:6.3f}: approximate / exact = {ratio[at]:.3f}")
    np.testing.assert_allclose(ratio[-1] - 1, 1 / (2 * exponents[-1]), rtol=0.1)
    assert ratio[0] > 5

# %% [markdown]
# Whole-number data put the difference of two means on a lattice, and the paper's prefactor then misses a constant
# factor $a/(1 - e^{-a})$, where $a$ is the tilt across one step of the lattice. `lattice=True` includes it.

# %%
binomial_tail = [stats.binom.pmf(np.arange(n + 1), n, 0.4) @ stats.binom.sf(np.arange(n + 1) - 1, n, 0.3) for n in runs]
cases = {
    "Bernoulli": (aeajax.Problem([0.4, 0.3], aeajax.Bernoulli()), np.array(binomial_tail)),
    "Poisson": (aeajax.Problem([0.2, 0.12], aeajax.Poisson()), stats.skellam(0.2 * runs, 0.12 * runs).cdf(0)),
}
plain = {name: compare_tails(*case) for name, case in cases.items()}
corrected = {name: compare_tails(*case, lattice=True) for name, case in cases.items()}
for name, (exponents, ratio) in corrected.items():
    print(
        f"{name:10} tC = {exponents[-1]:.0f}: {plain[name][1][-1]:.3f} as in the paper, {ratio[-1]:.3f} with the factor"
    )
    assert abs(ratio[-1] - 1) < 1 / exponents[-1]
    assert plain[name][1][-1] < 0.92

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for (name, (exponents, ratio)), dash in zip(continuous.items(), ("-", "--"), strict=True):
    left.loglog(exponents, ratio - 1, dash, label=name)
far = np.array([0.3, 50])
left.loglog(far, 1 / (2 * far), "k:", label="$1/(2tC)$, slope $-1$")
left.set(xlabel="$tC$", ylabel="relative error", title="Continuous data")
for colour, name in zip(("C2", "C3"), cases, strict=True):
    right.semilogx(*plain[name], "--", color=colour, label=f"{name}, as in the paper")
    right.semilogx(*corrected[name], color=colour, label=f"{name}, with the lattice factor")
right.axhline(1, color="grey", linewidth=0.7, label="exact")
right.set(xlim=(0.5, 80), ylim=(0.8, 1.5), xlabel="$tC$", ylabel="approximate / exact tail", title="Whole numbers")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# **Answer.** For continuous data it is within 10% once $tC$ is about 5, and of no use below $tC = 1$. For whole
# numbers the paper's prefactor stays too small by a constant factor however large $t$ is; `lattice=True` mends that.
