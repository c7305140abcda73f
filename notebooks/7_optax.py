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
# # Climbing the soft minimum with optax
#
# **Question.** The hard minimum has a kink along the ridge where its optimum lies. Is the soft minimum easier for an
# ordinary optimiser, and which optimiser should one use?

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import aeajax

jax.config.update("jax_enable_x64", True)
problem, t = aeajax.Problem([1.0, 0.5, 0.3], aeajax.Gaussian([1.0, 1.0, 2.0])), 400.0
start = jnp.array([0.03, 0.32, 0.65])

# %% [markdown]
# The theory is plain JAX, so this is a plain optax loop, on the logits of the shares.


# %%
def climb(objective, optimizer, steps=400):
    def step(carry, _):
        logits, state = carry
        gradient = jax.grad(lambda logits: -t * objective(jax.nn.softmax(logits)))(logits)
        updates, state = optimizer.update(gradient, state)
        return (optax.apply_updates(logits, updates), state), jax.nn.softmax(logits)

    return jax.lax.scan(step, (jnp.log(start), optimizer.init(start)), length=steps)[1]


def soft(p):
    return aeajax.soft_min(problem, p, t)


def hard(p):
    return aeajax.rates(problem, p).min()


# %% [markdown]
# `maximize_soft_min` wraps such a loop. It takes any optax optimiser, stops when $\Pi_t(p) = p$, and by default uses
# L-BFGS.

# %%
top = aeajax.maximize_soft_min(problem, t, start=start, continuation=False, tolerance=1e-12, path=True)
maximin = aeajax.optimal_allocation(problem).allocation
runs = {
    "Adam, soft minimum": (climb(soft, optax.adam(0.05)), top.allocation),
    "L-BFGS, soft minimum": (top.path[: top.steps + 1], top.allocation),
    "Adam, hard minimum": (climb(hard, optax.adam(0.05)), maximin),
}
distances = {name: np.abs(path - goal).max(1) for name, (path, goal) in runs.items()}
for name, distance in distances.items():
    print(f"{name:21} after {len(distance):3} steps is {distance[-2:].max():.0e} from its optimum")
assert top.converged
assert top.steps < 30
assert distances["Adam, soft minimum"][-1] < 1e-6 < 1e-4 < distances["Adam, hard minimum"][-50:].max()


# %%
def plane(p):
    return p[..., 2] + p[..., 0] / 2, p[..., 0] * 0.75**0.5


grid = np.array([(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]) / 60
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
figure.colorbar(left.tricontourf(*plane(grid), jax.vmap(soft)(grid), 12, cmap="Greys", alpha=0.5), label="$F_t$")
for name, (path, _) in runs.items():
    left.plot(*plane(path), ".-", markersize=3, linewidth=1, label=name)
    right.semilogy(distances[name].clip(1e-13), label=name)
left.plot(*plane(start), "ks", label="start")
for x, y, name in [(0.5, 0.88, "$p_0 = 1$"), (0, -0.06, "$p_1 = 1$"), (1, -0.06, "$p_2 = 1$")]:
    left.text(x, y, name, ha="center")
left.set(aspect="equal", ylim=(-0.1, 1.1), title="Paths on the simplex")
left.axis("off")
left.legend(loc="upper left", bbox_to_anchor=(-0.2, 1), fontsize="small")
right.set(xlabel="step", ylabel="distance from its own optimum", title="Convergence")
right.legend()
plt.show()

# %% [markdown]
# **Answer.** Yes. With a fixed step size, Adam keeps crossing the hard minimum's ridge, while on the soft minimum it
# converges. L-BFGS, which needs the smoothness, gets there in under 30 steps; that is why it is the default.
