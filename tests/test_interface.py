"""The package's layers, its public types, and its manners under JAX's settings."""

import ast
import inspect
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import aeajax
from aeajax.policies.names import RULES
from tests.support import MIXED, PROBLEMS, gamma_family, with_slow

PACKAGE = Path(aeajax.__file__).parent
# A part imports only parts of earlier layers.
LAYERS = "_checks, _output _executors _numerics, _progress _toml _random, families, constraint factors, problem, theory"
LAYERS += ", surface, policies, evidence, sources, parts, replication selection tables"
LAYERS += ", table_request, plots advising, cli, __main__ __init__"


def test_a_part_imports_only_parts_above_it():
    layer = {part: number for number, parts in enumerate(LAYERS.split(",")) for part in parts.split()}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("aeajax."):
                other = node.module.split(".")[1]
                assert other == own or layer[other] < layer[own], (path, node.module)


def test_the_stub_lists_every_export():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
    assert {node.names[0].name for node in stub.body if isinstance(node, ast.ImportFrom)} == {*aeajax.__all__, "plots"}


def test_public_signatures_name_their_types():
    public = [getattr(aeajax, name) for name in aeajax.__all__ if name != "InputError"]
    for owner in (aeajax.Study, aeajax.Selection, aeajax.Comparison, aeajax.PolicyResult):
        public += [getattr(f, "fget", f) for name, f in vars(owner).items() if name[0] != "_"]
    for f in filter(callable, public):
        signature = inspect.signature(f)
        hints = [p.annotation for name, p in signature.parameters.items() if name[0] != "_"]
        assert not re.search(r"\bAny\b", str([*hints, signature.return_annotation])), f


def test_jax_scalars_serve_as_options():
    policy = aeajax.make_policy("aea", floor=jnp.asarray(0.125), n0=jnp.int32(4), temperature=jnp.asarray(2))
    assert policy is aeajax.make_policy("aea:floor=0.125,n0=4,temperature=2")
    options = {"delta": jnp.asarray(0.5), "checkpoints": jnp.int32(4), "hide_variances": jnp.asarray(False)}
    assert (
        aeajax.compare(PROBLEMS["gaussian"], "aea", jnp.int32(90), jnp.int32(9), jnp.int32(1), **options).delta == 0.5
    )
    assert aeajax.Study(["a", "b"], jnp.int32(20), stop_at=jnp.asarray(0.9), seed=jnp.int32(1)).ask()
    assert aeajax.required_budget(aeajax.Problem([1.0, 0.0], aeajax.Gaussian(1.0)), jnp.asarray(0.05)).budget == 11
    with pytest.raises(aeajax.InputError, match="n0 is traced"):
        jax.jit(lambda n0: aeajax.make_policy("aea", n0=n0))(4)


CASES = PROBLEMS | {"mixed": MIXED, "custom": aeajax.Problem([1.0, 2.0, 3.0, 4.0], gamma_family(2.0))}


@pytest.mark.parametrize("name", with_slow([*CASES, "hidden"], *[*CASES, "hidden"][1:]))
def test_everything_traces_under_strict_dtype_promotion(x64, name):
    problem, p, traced = CASES.get(name, CASES["gaussian"]), np.full(4, 0.25), 0
    keys = jax.random.split(jax.random.key(0), 2)
    theory = [
        lambda: (aeajax.leader_shares(problem, p), aeajax.cumulants(problem, p, 0.1), aeajax.saddlepoints(problem, p)),
        lambda: aeajax.target_allocation(problem, [1, 2, 3, 4], 9, aeajax.log_prefactors(problem, p, 9, lattice=True)),
        lambda: (aeajax.optimal_allocation(problem), aeajax.maximize_soft_min(problem, 9, path=True)),
        lambda: aeajax.static_pics(problem, np.full(4, 5)),
    ]
    runs = [lambda r=r: aeajax.replicate(problem, r, keys, 30, hide_variances=name == "hidden") for r in RULES]
    with jax.numpy_dtype_promotion("strict"):
        for call in theory + runs:
            try:
                traced += len(jax.tree.leaves(jax.eval_shape(call))) > 0
            except aeajax.InputError:
                continue  # not defined for this family
    assert traced >= 9


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_drivers_run_under_strict_dtype_promotion(dtype):
    jax.config.update("jax_numpy_dtype_promotion", "strict")  # for the workers' threads too
    try:
        strict = aeajax.compare(PROBLEMS["bernoulli"], "aea", 90, 200, checkpoints=5, dtype=dtype)["aea"]
        rare = aeajax.Problem([2.0, 0.0], aeajax.Gaussian(1.0))
        assert aeajax.compare(rare, "equal", 30, precision=0.3, dtype=dtype, hide_variances=True)["equal"].precise
        assert aeajax.select(lambda mean, rng: rng.normal(mean), [0, 9], 20).probability_best[1] > 0.99
    finally:
        jax.config.update("jax_numpy_dtype_promotion", "standard")
    assert strict.shares[-1].sum() == pytest.approx(1)
