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
# # Training a policy
#
# **Question.** The paper leaves AEA's annealing schedule open. Can it be learnt? And can a small network beat the
# built-in policies in a study of only three batches?
#
# The problems have ten designs of variance 1, with means from $N(0, 0.5^2)$. Both policies are trained by Adam on
# `relaxed_loss`, and judged by `compare`, with whole runs and fresh problems.

# %%
import time

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax

import aeajax

K, BUDGET = 10, 650  # 50 initial runs, and 600 in batches


def prior(key):
    return aeajax.Problem(0.5 * jax.random.normal(key, (K,)), aeajax.Gaussian(1.0))


def train(target_of, weights, batch, steps, rate):
    schedule = optax.cosine_decay_schedule(rate, steps)
    optimizer, began = optax.chain(optax.clip_by_global_norm(0.01), optax.adam(schedule)), time.perf_counter()

    @jax.jit
    def step(weights, state, key):
        slope = jax.grad(lambda w: aeajax.relaxed_loss(prior, target_of(w), key, BUDGET, 1024, batch))(weights)
        updates, state = optimizer.update(slope, state)
        return optax.apply_updates(weights, updates), state

    state = optimizer.init(weights)
    for key in jax.random.split(jax.random.key(0), steps):
        weights, state = jax.block_until_ready(step(weights, state, key))
    print(f"Trained in {time.perf_counter() - began:.0f} seconds")
    return weights


# %% [markdown]
# ## An annealing schedule
#
# AEA without its prefactors follows $\Pi_t$ at the temperature $1/t$. Here a factor on that is a smooth function of
# $t$, with three parameters. The study has twelve batches of 50. A cold target's gradient has rare huge values, so
# the steps are clipped and small.


# %%
def heat(weights, t):
    return jnp.exp(jnp.polyval(weights, 2 * t / BUDGET - 1))


def annealed(weights):
    return lambda problem, p, t: aeajax.target_allocation(problem, p, t / heat(weights, t))


schedule = train(annealed, jnp.zeros(3), batch=50, steps=300, rate=0.03)
learnt = aeajax.tracking_policy("learnt schedule", annealed(schedule))
twelve = aeajax.compare(
    prior, [learnt, "aea-nosp", "aea", "default"], BUDGET, 100_000, batch=50, checkpoints=13, name="Twelve batches"
)
print(twelve)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
runs = jnp.linspace(50, 600, 12)
left.semilogy(runs, heat(schedule, runs), marker=".", label="learnt")
left.axhline(1, color="grey", linestyle=":", label="the paper's")
left.set(xlabel="runs spent", ylabel="factor on the temperature")
left.legend()
aeajax.plots.opportunity_cost_curves(twelve, right)
plt.show()

# %% [markdown]
# ## A network for three batches
#
# Each design has a few features, such as its distance from the leader in standard errors. The same layers serve every
# design, and see the average over all, so their order does not matter. They adjust each challenger's weight, and the
# leader's part of it.


# %%
def network(weights):
    def target(problem, p, t):
        means, errors = problem.means, problem.family.variance / (p * t)  # the variances of the means
        b = means.argmax()
        leads, both = jnp.arange(K) == b, errors + errors[b]
        z = (means[b] - means) / jnp.sqrt(both)
        features = [jnp.log1p(z), jnp.exp(-z), errors[b] / both, jnp.log(K * p) / 2, leads, jnp.full(K, t / BUDGET)]
        hidden = jnp.tanh(jnp.stack(features, 1) @ weights["in"] + weights["bias"])
        out = jnp.tanh(hidden @ weights["own"] + hidden.mean(0) @ weights["all"]) @ weights["out"]
        alpha = jax.nn.softmax(3 * out[:, 0] - jnp.exp(out[:, 1]) * z * z / 4, where=~leads)
        h = jax.nn.sigmoid(jnp.log(errors[b] / errors) + 2 * out[:, 2])
        return jnp.where(leads, alpha @ h, alpha * (1 - h))

    return target


shapes = {"in": (6, 16), "own": (16, 16), "all": (16, 16)}
start = {name: 0.3 * jax.random.normal(jax.random.key(n), shape) for n, (name, shape) in enumerate(shapes.items())}
start |= {"bias": jnp.zeros(16), "out": jnp.zeros((16, 3))}
trained = aeajax.tracking_policy("network", network(train(network, start, batch=200, steps=1500, rate=0.02)))

# %% [markdown]
# It is judged on its own prior, where no [built-in policy](../docs/evidence/training.md#three-batches) clearly beats
# `ts-kkt-ids`. Then it meets a prior that it never saw: one design is ahead by 0.4, and the variances differ.


# %%
def slippage(key):
    return aeajax.Problem(jnp.zeros(K).at[0].set(0.4), aeajax.Gaussian(jnp.exp(jax.random.normal(key, (K,)))))


policies, ratios = [trained, "default", "ts-kkt-ids", "aea"], {}
figure, panels = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
for panel, (name, own) in zip(panels, {"Its own prior": prior, "Another prior": slippage}.items(), strict=True):
    found = aeajax.compare(own, policies, BUDGET, 100_000, batch=200, checkpoints=4, name=name)
    ratios[name] = found["network"].opportunity_cost[-1] / found["default"].opportunity_cost[-1]
    print(f"{found}\nThe network loses {ratios[name]:.2f} times what the default does.\n")
    aeajax.plots.opportunity_cost_curves(found, panel)
plt.show()
assert ratios["Its own prior"] < 0.95

# %% [markdown]
# **Answer.** Yes to both. In batches, AEA does better far colder than the paper has it, and then comes close to
# the default. With only three batches the network loses a sixth less than the default, and less than any built-in
# policy. It also does well on the other prior, but that is no promise for yours: judge it there with `compare`.
