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
# # A study by gradients
#
# **Question.** How does the maximin allocation respond to the means and variances, and how much does it lose at a
# finite budget?

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np

import aeajax

jax.config.update("jax_enable_x64", True)
means, variance = np.array([1.0, 0.7, 0.5, 0.2, 0.0]), np.array([1.0, 2.0, 1.0, 3.0, 1.0])
problem = aeajax.Problem(means, aeajax.Gaussian(variance))

# %% [markdown]
# A `Problem` is a pytree, so one Jacobian covers both. Shifting all means, or scaling all means or all variances,
# cannot change the shares; and a challenger that comes closer must get more.

# %%
response = jax.jacobian(lambda problem: jax.numpy.log(aeajax.optimal_allocation(problem).allocation))(problem)
by_mean, by_log_variance = np.asarray(response.means), np.asarray(response.family.variance) * variance
np.testing.assert_allclose([by_mean.sum(1), by_mean @ means, by_log_variance.sum(1)], 0, atol=1e-9)
print("d log share / d own mean:        ", by_mean.diagonal().round(2))
print("d log share / d own log variance:", by_log_variance.diagonal().round(2))
assert (by_mean.diagonal()[1:] > 0).all()
assert (by_log_variance.diagonal() > 0).all()

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, matrix, name in zip(axes, (by_mean, by_log_variance), ("mean", "log variance"), strict=True):
    limit = np.abs(matrix).max()
    figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit))
    ax.set(xlabel=f"design whose {name} grows", ylabel="design whose share responds", title=f"d log share / d {name}")
plt.show()

# %% [markdown]
# `optimal_counts` minimises the exact PICS. Three allocations are set against it: the maximin one; the maximiser of the
# soft minimum at $t$ = budget; and the same with prefactors. These depend on the shares, so they are updated until the
# shares stand still, which is the fixed point that AEA aims at.


# %%
def with_prefactors(budget):
    shares = maximin
    for _ in range(6):
        shares = aeajax.maximize_soft_min(problem, budget, aeajax.log_prefactors(problem, shares, budget)).allocation
    return shares


budgets = np.array([200, 400, 800, 1600, 3200, 6400])
maximin = aeajax.optimal_allocation(problem).allocation
excess, misplaced = {}, {}
for budget in budgets:
    exact = aeajax.optimal_counts(problem, budget)
    candidates = {
        "maximin": maximin,
        "soft minimum": aeajax.maximize_soft_min(problem, budget).allocation,
        "with prefactors": with_prefactors(budget),
    }
    for name, shares in candidates.items():
        excess.setdefault(name, []).append(float(aeajax.static_pics(problem, budget * shares)) / exact.pics)
        misplaced.setdefault(name, []).append(float(np.abs(budget * shares - exact.counts).sum()) / 2)

print(f"{'PICS / least at budget':23}", *(f"{budget:6}" for budget in budgets))
for name, ratios in excess.items():
    print(f"{name:23}", *(f"{ratio:6.3f}" for ratio in ratios))
print(f"{'maximin: runs misplaced':23}", *(f"{runs:6.0f}" for runs in misplaced["maximin"]))
assert np.min(list(excess.values())) > 0.999  # real counts can beat whole ones, but only just
assert excess["with prefactors"][0] < 1.005 < 1.03 < excess["soft minimum"][0]
assert 2.2 < excess["maximin"][-2] < excess["maximin"][-1] < 2.25

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for number, name in enumerate(excess):
    axes[0].semilogx(budgets, excess[name], ".-", label=name)
    axes[2].semilogx(budgets, misplaced[name], ".-", label=name)
    if number:
        axes[1].semilogx(budgets, excess[name], f"C{number}.-", label=name)
for ax, label in zip(
    axes, ("PICS / least possible PICS", "the same, enlarged", "runs placed differently"), strict=True
):
    ax.set(xlabel="budget", ylabel=label)
    ax.set_xticks(budgets, budgets)
    ax.set_xticks([], minor=True)
    ax.legend()
plt.show()

# %% [markdown]
# The maximin curve rises and levels off, although its *shares* converge to the best ones. PICS is close to a sum with
# one term for each challenger, and the maximin shares make the terms equal. That is wasteful: a distant challenger's
# term falls much faster with each run than a close one's, so the best allocation moves some runs to the distant ones
# and makes their terms small. The number of runs that this takes tends to a constant, about 50 here, and a constant
# number of runs changes PICS by a constant factor.
#
# **Answer.** A challenger gains share by coming closer or growing noisier. The maximin allocation has the best
# *exponent*, but on this problem it errs about twice as often as it need, at every budget. The soft minimum removes
# nearly all of that. At a budget of 200 the prefactors take the rest, from 1.036 to 1.003 of the least possible PICS;
# at large budgets they add nothing, because Gaussian prefactors are equal wherever the rates are.
