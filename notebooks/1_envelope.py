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
# # The envelope identity and the target allocation
#
# **Question.** The paper rests on two identities, $\partial C_{b,j}/\partial p_i = d_i(x_j)$ and
# $\Pi_t = \sum_j \alpha_j h_j = p\,\nabla F_t / \langle p, \nabla F_t\rangle$. Do they hold when JAX differentiates
# *through* the Newton solve for the saddlepoint, with no formula for the derivative?

# %%
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import aeajax

jax.config.update("jax_enable_x64", True)
problem = aeajax.Problem([1.0, 0.9, 0.8, 0.5], aeajax.Exponential())
shares = np.random.default_rng(0).dirichlet(np.full(4, 3.0), 200)

# %% [markdown]
# The rate is $-\kappa_j(\hat s_j)$, where $\hat s_j$ solves $\kappa_j'(s) = 0$. Design 0 is the best.


# %%
def newton_rates(p):
    return -aeajax.cumulants(problem, p, aeajax.saddlepoints(problem, p).point)[1:]


def envelope(p):
    """Derivatives by the best design's share and by the challenger's own: autodiff, then the formula."""
    jacobian, d = jax.jacobian(newton_rates)(p), aeajax.divergences(problem, p)
    return jnp.r_[jacobian[:, 0], jnp.diag(jacobian[:, 1:])], jnp.r_[d.best[1:], d.challenger[1:]]


by_autodiff, by_formula = jax.jit(jax.vmap(envelope))(shares)
difference = np.abs(by_autodiff / by_formula - 1)
print(f"Envelope identity at 200 random shares: largest relative difference {difference.max():.0e}")
assert difference.max() < 1e-9

# %% [markdown]
# The identity for $\Pi_t$ holds with the weights fixed. The saddlepoint prefactors depend on $p$, so they pass through
# `stop_gradient`. The other side is put together from $\alpha_j$ and $h_j$.

# %%
t = 500.0


def from_gradient(p, hold):
    def soft_min(p):
        return -jax.nn.logsumexp(hold(aeajax.log_prefactors(problem, p, t))[1:] - t * newton_rates(p)) / t

    gradient = jax.grad(soft_min)(p)
    return p * gradient / (p @ gradient)


def from_alpha_and_h(p):
    alpha = aeajax.challenger_weights(problem, p, t, aeajax.log_prefactors(problem, p, t))
    h = aeajax.leader_shares(problem, p)
    return (alpha * (1 - h)).at[0].set(alpha @ h)


target = jax.vmap(from_alpha_and_h)(shares)
fixed = jax.jit(jax.vmap(lambda p: from_gradient(p, jax.lax.stop_gradient)))(shares)
moving = jax.jit(jax.vmap(lambda p: from_gradient(p, lambda weights: weights)))(shares)
print(f"Target identity, weights held fixed:  largest difference {np.abs(fixed - target).max():.0e}")
print(f"Target identity, weights vary with p: largest difference {np.abs(moving - target).max():.2f}")
assert np.abs(fixed - target).max() < 1e-9
assert np.abs(moving - target).max() > 0.01

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.loglog(
    by_formula.ravel(), difference.ravel().clip(1e-17), ".", markersize=3, label="one derivative (0 is drawn at 1e-17)"
)
left.axhline(np.finfo(float).eps, color="grey", label="machine epsilon")
left.set(xlabel="$d_i(x_j)$", ylabel="relative difference from autodiff", title="Envelope identity")
right.plot(target.ravel(), moving.ravel(), ".", markersize=3, label="weights vary with $p$")
right.plot(target.ravel(), fixed.ravel(), ".", markersize=3, label="weights held fixed")
right.set(xlabel=r"$\sum_j \alpha_j h_j$", ylabel=r"$p\,\nabla F_t$, normalised", title="Target identity")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# **Answer.** Both hold to rounding error. The second needs the prefactors held fixed, as the paper assumes: if they
# move with $p$, the gradient no longer gives AEA's target.
