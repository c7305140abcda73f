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
# # Algorithm 1 in three lines, and Proposition 1
#
# **Question.** AEA turns a sequence of targets into single runs by cumulative tracking. Proposition 1 says that the
# counts $N_t$ stay within $K - 1$ of the summed targets $W_t$. How close do they really stay?
#
# `tracking_policy` supplies the plug-in estimates, the rule for ties and the tracking, so AEA is only its target.
# Change the target to make a variant.

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import aeajax

jax.config.update("jax_enable_x64", True)


def target(problem, p, t):
    return aeajax.target_allocation(problem, p, t, aeajax.log_prefactors(problem, p, t))


mine = aeajax.tracking_policy("mine", target)

# %% [markdown]
# One replication is a pure function of a key, so `jax.vmap` runs many. Here each has a checkpoint after every run.

# %%
problem, budget = aeajax.instance("G3").problem, 600
keys = jax.random.split(jax.random.key(0), 200)


def replications(policy):
    return jax.vmap(lambda key: aeajax.replicate(problem, policy, key, budget, checkpoints=range(50, budget)))(keys)


paths = replications(mine)
same = (paths.counts == replications("aea").counts).all((1, 2))
print("counts have shape", paths.counts.shape, "(replications, checkpoints, designs)")
print(f"{same.sum()} of {len(keys)} paths equal those of the built-in aea, run for run")
assert same.all()

# %% [markdown]
# The paths hold the counts and sample means of every step, which is enough to work out every target again, and so
# $W_t$.


# %%
@jax.jit
@jax.vmap
@jax.vmap
def targets(means, counts):
    return target(aeajax.Problem(means, problem.family), counts / counts.sum(), counts.sum())


summed = paths.counts[:, :1] + jnp.cumsum(targets(paths.means, paths.counts)[:, :-1], axis=1)
lead, spent = np.asarray(paths.counts[:, 1:] - summed), np.asarray(paths.spent[0, 1:])
print(f"N - W lies between {lead.min():.2f} and {lead.max():.2f}; the proposition allows -9 to 1")
assert -2 < lead.min() < lead.max() < 1

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(spent, lead.max((0, 2)), label="largest, over paths and designs")
left.plot(spent, lead.min((0, 2)), label="smallest")
left.hlines([-9, 1], spent[0], spent[-1], "k", "--", label="Proposition 1")
left.set(xlabel="$t$", ylabel="$N_{i,t} - W_{i,t}$", title="In runs")
right.loglog(spent - 50, np.abs(lead).max((0, 2)) / (spent - 50), label="largest, over paths and designs")
right.loglog(spent - 50, 9 / (spent - 50), "k--", label="$(K - 1)/(t - t_0)$, slope $-1$")
right.set(xlabel="$t - t_0$", ylabel="|shares $-$ mean target|", title="In shares")
left.legend(loc="center")
right.legend()
plt.show()

# %% [markdown]
# **Answer.** Much closer than the bound: on 200 paths no count is ever one run ahead of its summed target, or two
# behind. The shares follow the mean target with an error that falls like $1/t$.
