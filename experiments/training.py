"""How near `relaxed_loss` is to `compare`, what a trained policy must beat, and `adaptive_pics`' intervals."""

import jax
import jax.numpy as jnp
import numpy as np

import aeajax
from aeajax.policies.names import RULES
from aeajax.policies.rule import Need
from experiments.common import arguments, markdown, publish_in_docs, remembered


def normal(key, **options):
    return aeajax.Problem(0.5 * jax.random.normal(key, (10,)), aeajax.Gaussian(1.0), **options)


def uneven(key):
    means, logs = jax.random.normal(key, (2, 10))
    return aeajax.Problem(0.4 * means, aeajax.Gaussian(jnp.exp(1.2 * logs)))


def chances(key):
    return aeajax.Problem(jax.random.uniform(key, (10,), minval=0.2, maxval=0.8), aeajax.Bernoulli())


def pi(problem, p, t):
    return aeajax.target_allocation(problem, p, t)


RELAXED = {
    "Ten means from N(0, 0.5²), variance 1": (normal, 650, 200),
    "The same": (normal, 650, 10),
    "The same, for the best three": (lambda key: normal(key, top=3), 650, 50),
    "Unequal variances": (uneven, 650, 50),
    "G1": (aeajax.instance("G1").problem, 1050, 100),
    "Bernoulli, means from 0.2 to 0.8": (chances, 650, 50),
    "E1": (aeajax.instance("E1").problem, 1050, 100),
}
RARE = {
    "Ten designs, gaps of 1": (aeajax.Problem(np.r_[0, -np.ones(9)], aeajax.Gaussian(1.0)), "default", 250),
    "Four designs": (aeajax.Problem([0.0, -0.5, -0.6, -0.9], aeajax.Gaussian(1.0)), "aea", 400),
    "Five Bernoulli designs": (aeajax.Problem([0.7, 0.4, 0.4, 0.3, 0.2], aeajax.Bernoulli()), "default", 300),
}


def relaxed(folder, scale: float) -> str:
    def ratio(problem, budget, batch, replications=int(400_000 * scale)):
        keys = jax.random.split(jax.random.key(0), 20)
        ours = jax.lax.map(lambda key: aeajax.relaxed_loss(problem, pi, key, budget, replications // 20, batch), keys)
        policy = aeajax.tracking_policy("pi", pi)
        whole = aeajax.compare(problem, policy, budget, replications, batch=batch, checkpoints=1)["pi"]
        cost, reach = whole.opportunity_cost[0], (whole.opportunity_cost_high - whole.opportunity_cost_low)[0] / 2
        return float(ours.mean() / cost), 2**0.5 * reach / cost

    rows = [
        [
            name,
            f"{case[1]:,}",
            case[2],
            "{:.3f} ± {:.3f}".format(*remembered(folder, f"relaxed {name}", lambda c=case: ratio(*c))),
        ]
        for name, case in list(RELAXED.items())[: None if scale == 1 else 1]
    ]
    return markdown(["Problems", "Budget", "Batch", "`relaxed_loss` over `compare` (95%)"], rows)


def rivals(folder, scale: float) -> str:
    def cost(policy):
        found = aeajax.compare(normal, policy, 650, int(200_000 * scale), batch=200, checkpoints=1)[policy]
        return [float(getattr(found, f"opportunity_cost{end}")[0]) for end in ("", "_low", "_high")]

    policies = [name for name, rule in RULES.items() if Need.EVERY_RUN not in rule.needs]
    policies = policies[: None if scale == 1 else 1]
    costs = sorted((remembered(folder, f"rival {name}", lambda n=name: cost(n)), name) for name in policies)
    rows = [[f"`{name}`", "{:.4f} ({:.4f} to {:.4f})".format(*figures)] for figures, name in costs[:5]]
    return markdown([f"The best of {len(costs)} built-in policies", "Opportunity cost (95%)"], rows)


def diagnostics(folder, scale: float) -> str:
    def estimates(problem, policy, budget, replications):
        one = jax.jit(lambda key: aeajax.adaptive_pics(problem, policy, key, budget, replications, diagnostics=True))
        each = (one(jax.random.key(seed)) for seed in range(max(2, int(200 * scale))))
        return [[float(figure) for figure in (pics, own.ci_low, own.ci_high, own.is_reliable)] for pics, own in each]

    def truth(case):
        return aeajax.compare(*case, precision=0.02 if scale == 1 else 0.3, checkpoints=1)[case[1]].pics[0]

    rows = []
    for name, case in list(RARE.items())[: None if scale == 1 else 1]:
        exact = remembered(folder, f"truth {name}", lambda c=case: truth(c))
        for size in (512, 4096, 16_384)[: None if scale == 1 else 1]:
            pics, low, high, trusted = np.transpose(
                remembered(folder, f"{name} {size}", lambda c=case, n=size: estimates(*c, n))
            )
            covers, trusted = (low <= exact) & (exact <= high), trusted > 0
            of_trusted = (
                [f"{covers[trusted].mean():.2f}", f"{pics[trusted].mean() / exact:.2f}"] if trusted.any() else ["-"] * 2
            )
            rows.append(
                [name, f"{exact:.1e}", f"{size:,}", f"{covers.mean():.2f}", f"{trusted.mean():.2f}", *of_trusted]
            )
    header = ["Problem", "PICS", "Replications", "Intervals that hold", "Reliable", "Of those: hold", "mean over PICS"]
    return markdown(header, rows)


if __name__ == "__main__":
    options = arguments(__doc__)
    jax.config.update("jax_enable_x64", True)
    for page, section in (
        ("evidence/training.md", relaxed),
        ("evidence/training.md", rivals),
        ("evidence/precision.md", diagnostics),
    ):
        publish_in_docs(
            options, page, section.__name__, section(options.work / "training", 0.01 if options.quick else 1)
        )
