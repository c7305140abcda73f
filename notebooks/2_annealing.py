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
# # Annealing
#
# **Question.** How fast does the soft minimum $F_t$ approach the hard one (Proposition 2), with and without
# prefactors? And what are the prefactors for, if they leave the limit as it is?

# %%
import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import aeajax

jax.config.update("jax_enable_x64", True)
problem = aeajax.instance("G3").problem
best = aeajax.optimal_allocation(problem)
ts = np.geomspace(1, 1e5, 11) / float(best.rate)

# %% [markdown]
# ## Proposition 2
#
# For weights that do not depend on $p$, $|F_t - \min_j C_{b,j}| \le (L_t + \log(K-1))/t$ on the whole simplex, where
# $L_t = \max_j |\log\rho_j|$. The prefactors here are those of equal allocation, held fixed. The shares tried are the
# maximin ones and 500 random ones.

# %%
shares = np.vstack([best.allocation, np.random.default_rng(0).dirichlet(np.ones(10), 500)])
weights = {
    "rho = 1": lambda t: np.zeros(10),
    "prefactors": lambda t: aeajax.log_prefactors(problem, np.full(10, 0.1), t),
}


@jax.jit
def largest_gap(t, log_rho):
    return abs(
        jax.vmap(lambda p: aeajax.rates(problem, p).min() - aeajax.soft_min(problem, p, t, log_rho))(shares)
    ).max()


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for (name, log_rho), colour in zip(weights.items(), ("C0", "C1"), strict=True):
    gap = np.array([largest_gap(t, log_rho(t)) for t in ts])
    bound = np.array([np.abs(log_rho(t)).max() + np.log(9) for t in ts]) / ts
    tops = [aeajax.maximize_soft_min(problem, t, log_rho(t)) for t in ts]
    distance = np.array([np.abs(top.allocation - best.allocation).max() for top in tops])
    slope = np.polyfit(np.log(ts[-4:]), np.log(distance[-4:]), 1)[0]
    print(f"{name:11} gap / bound is at most {(gap / bound).max():.3f}; the maximiser's distance has slope {slope:.2f}")
    assert (gap <= bound * (1 + 1e-8)).all()
    assert all(top.converged for top in tops)
    assert abs(slope + 1) < 0.02
    left.loglog(ts, bound, color=colour, label=f"bound, {name}")
    left.loglog(ts, gap, "o", color=colour, label=f"largest gap, {name}")
    right.loglog(ts, distance, "o-", color=colour, label=name)
right.loglog(ts[3:], 3 * distance[-1] * ts[-1] / ts[3:], "k--", label="slope $-1$")
left.set(xlabel="$t$", ylabel=r"$|F_t - \min_j C_{b,j}|$", title="The uniform bound")
right.set(xlabel="$t$", ylabel="distance from the maximin shares", title="Maximisers of $F_t$")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# ## The prefactor as tie-breaker
#
# At the maximin shares all rates are equal, so $\rho = 1$ gives all challengers the same Gibbs weight at every $t$.
# Their true chances of beating the best design are not the same. For exponential data these are exact: a ratio of two
# sample means follows an F distribution. Away from the maximin shares, the weights concentrate on the weakest
# challenger.

# %%
skewed = aeajax.Problem([1.0, 1.3, 4.0, 30.0], aeajax.Exponential(), minimize=True)
tied = aeajax.optimal_allocation(skewed)
p, t = np.asarray(tied.allocation), 100 / float(tied.rate)
exact = stats.f(2 * t * p[0], 2 * t * p[1:]).sf(skewed.means[1:] / skewed.means[0])
split = {
    "exact share of the errors": exact / exact.sum(),
    "q with prefactors": aeajax.gibbs_weights(skewed, p, t, aeajax.log_prefactors(skewed, p, t))[1:],
    "q with rho = 1": aeajax.gibbs_weights(skewed, p, t)[1:],
}
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for offset, (name, q) in zip((-0.25, 0, 0.25), split.items(), strict=True):
    print(f"{name:26}", np.round(q, 3))
    left.bar(np.arange(1, 4) + offset, q, 0.25, label=name)
truth, with_rho, without = map(np.asarray, split.values())
assert np.abs(with_rho - truth).max() < 0.005 < 0.05 < np.abs(without - truth).max()
left.set(xticks=[1, 2, 3], xlabel="challenger", ylim=(0, 0.65), title="Equal rates (maximin shares, $tC = 100$)")

runs = np.geomspace(0.1, 100, 60)
q = jax.vmap(lambda t: aeajax.gibbs_weights(skewed, np.full(4, 0.25), t))(runs)
right.semilogx(runs, q[:, 1:], label=[f"challenger {j}" for j in (1, 2, 3)])
right.set(xlabel="$t$", ylabel=r"$q_j$ with $\rho = 1$", title="Unequal rates (equal shares)")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# ## Continuity (Proposition 3)
#
# On a simplex of three designs, the hard minimum's target jumps where the weakest challenger changes. A jump keeps its
# size when a line across that border is sampled more finely; the steps of a continuous target shrink.

# %%
three = aeajax.Problem([1.0, 0.5, 0.4], aeajax.Gaussian(1.0))


def soft(p):
    return aeajax.target_allocation(three, p, 200.0)[1]


def hard(p):
    return (aeajax.rates(three, p).argmin() == 1) * (1 - aeajax.leader_shares(three, p)[1])


steps = {}
for target in (hard, soft):
    lines = [np.linspace([0.4, 0.05, 0.55], [0.4, 0.55, 0.05], points) for points in (200, 2000)]
    steps[target] = [np.abs(np.diff(jax.vmap(target)(line))).max() for line in lines]
    print("{} target: largest step {:.4f} with 200 points, {:.4f} with 2,000".format(target.__name__, *steps[target]))
assert steps[soft][1] < 0.11 * steps[soft][0]
assert steps[hard][1] > 0.95 * steps[hard][0]

grid = np.array([(i, j, 150 - i - j) for i in range(1, 149) for j in range(1, 150 - i)]) / 150
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, target, title in zip(axes, (hard, soft), ("Hard minimum", "Soft minimum, $t = 200$"), strict=True):
    shade = ax.tripcolor(grid[:, 2] + grid[:, 0] / 2, grid[:, 0] * 0.75**0.5, jax.vmap(target)(grid), vmin=0, vmax=1)
    for x, y, name in [(0.5, 0.88, "$p_0 = 1$"), (0, -0.06, "$p_1 = 1$"), (1, -0.06, "$p_2 = 1$")]:
        ax.text(x, y, name, ha="center")
    ax.set(title=title, aspect="equal", ylim=(-0.1, 0.97))
    ax.axis("off")
figure.colorbar(shade, ax=axes, label="target share of design 1")
plt.show()

# %% [markdown]
# **Answer.** The bound holds, and with $\rho = 1$ the maximin shares attain it. The maximisers converge like $1/t$,
# with or without prefactors. The prefactors matter where rates tie: they then share the weight as the true errors are
# shared.
