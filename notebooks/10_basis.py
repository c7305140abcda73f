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
# # Means that are linear in features
#
# **Question.** If the means are linear in known features $x_i$, a run of any design says something of every gap:
#
# $$C_j(p) = \frac{(\mu_b - \mu_j)^2}{2\,(x_b - x_j)^\top A(p)^{-1} (x_b - x_j)},\qquad
# A(p) = \sum_i p_i\,x_i x_i^\top / \sigma_i^2.$$
#
# Does the envelope identity $\partial C_j/\partial p_i = d_i$ still hold, and where do the runs go?

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import aeajax

jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)
x, variances = rng.normal(size=(8, 3)), rng.uniform(0.5, 2, 8)
means = x @ rng.normal(size=3)
problem, b = aeajax.Problem(means, aeajax.Gaussian(variances), basis=x), means.argmax()

# %% [markdown]
# The cheapest way for design $j$ to draw level with $b$ now moves *all* means, as they must stay linear. Below, that
# point is found by least squares, and each design's divergence $d_i$ there is set beside the slope from autodiff.


# %%
def divergences(p, j):
    apart = x[b] - x[j]
    direction = np.linalg.solve(x.T @ ((p / variances)[:, None] * x), apart)
    shifts = x @ direction * (means[b] - means[j]) / (apart @ direction)
    return shifts**2 / (2 * variances)


slopes, rivals = jax.jit(jax.jacobian(lambda p: aeajax.rates(problem, p))), np.flatnonzero(np.arange(8) != b)
shares = rng.dirichlet(np.ones(8), 100)
worst = max(abs(slopes(p)[j] - divergences(p, j)).max() / divergences(p, j).max() for p in shares for j in rivals)
print(f"Envelope identity at 100 random shares: largest relative difference {worst:.0e}")
assert worst < 1e-9

gradient = jax.grad(lambda p: aeajax.soft_min(problem, p, 50))(shares[0])
difference = abs(aeajax.target_allocation(problem, shares[0], 50) - shares[0] * gradient / (shares[0] @ gradient)).max()
print(f"Target identity: largest difference {difference:.0e}")
assert difference < 1e-9

# %% [markdown]
# Now take three designs in the plane: the best at $(1, 0)$, the worst at $(0, 1)$, and a rival at a small angle from
# the best. The means are twice the first feature. The best and its rival differ almost only in the *second* feature.


# %%
def allocations(angle):
    basis = jnp.array([[1, 0], [0, 1], [jnp.cos(angle), jnp.sin(angle)]])
    linear, plain = (aeajax.Problem(2 * basis[:, 0], aeajax.Gaussian(1.0), basis=own) for own in (basis, None))
    return aeajax.optimal_allocation(linear), aeajax.optimal_allocation(plain)


angles = np.linspace(0.1, 1.2, 23)
linear, plain = jax.jit(jax.vmap(allocations))(angles)
assert linear.converged.all()
print(f"At the angle 0.1 the shares of the best, the worst and the rival are {np.round(linear.allocation[0], 3)},")
print(f"and the rate is {linear.rate[0] / plain.rate[0]:.0f} times that of independent designs.")
assert linear.allocation[0, 1] > 0.95

figure, panels = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
for panel, found, title in zip(panels, (plain, linear), ("Independent designs", "Linear means"), strict=True):
    panel.stackplot(angles, found.allocation.T, labels=["the best", "the worst", "the rival"])
    panel.set(xlabel="angle between the best and its rival", title=title, xlim=(0.1, 1.2), ylim=(0, 1))
panels[0].set_ylabel("optimal share of the runs")
panels[0].legend(loc="lower left")
plt.show()

# %% [markdown]
# **Answer.** Both identities hold, with each rate split among all designs. The runs go where they measure the gap best,
# which need not be to the designs that it is between: here the worst design takes 95% of them, and the close
# rival none.
