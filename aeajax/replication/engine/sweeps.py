"""Many replications as one pure function. `vmap` over keys or problems becomes the blocks that `compare` runs."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.sharding import AxisType, PartitionSpec

from aeajax._numerics.pytree import is_traced
from aeajax._numerics.settings import default_platform
from aeajax._random.streams import Stream
from aeajax.policies.rule import Rule
from aeajax.problem import Problem, drawn_parts, own_parts
from aeajax.replication.engine.experiment import Experiment
from aeajax.replication.engine.paths import SamplePath, whole_paths
from aeajax.replication.engine.programs import call_compiled
from aeajax.replication.engine.sizes import even_part, largest_block
from aeajax.theory.questions import question_of


def in_blocks(f: Any, most: int, inputs: Any) -> Any:
    """f of the inputs, a block at a time. Their arrays and its results have the replications on the last axis."""
    replications = jax.tree.leaves(inputs)[0].shape[-1]
    if replications <= most:
        return f(inputs)
    size = even_part(replications, most)
    size += -size % min(8, most)  # whole vectors

    def split(array: Array) -> Array:
        padded = jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, -replications % size)], "edge")
        return jnp.moveaxis(padded.reshape(*array.shape[:-1], -1, size), -2, 0)

    def joined(array: Array) -> Array:
        return jnp.moveaxis(array, 0, -2).reshape(*array.shape[1:-1], -1)[..., :replications]

    return jax.tree.map(joined, lax.map(f, jax.tree.map(split, inputs)))


def _on_each_device(f: Any, inputs: Any, ranks: Any) -> Any:
    """f of the inputs. Where they belong to a mesh, each device takes its own replications, so nothing is gathered."""
    kinds = [jax.typeof(leaf) for leaf in jax.tree.leaves(inputs)]
    mesh = max((kind.sharding.mesh for kind in kinds), key=lambda mesh: len(mesh.axis_names))
    names = tuple(name for name, how in zip(mesh.axis_names, mesh.axis_types, strict=True) if how != AxisType.Manual)
    if (devices := math.prod(mesh.shape[name] for name in names)) == 1 or kinds[0].shape[-1] % devices:
        return f(inputs)

    def along_replications(rank: int) -> PartitionSpec:
        return PartitionSpec(*[None] * (rank - 1), names)

    specs = jax.tree.map(lambda leaf: along_replications(leaf.ndim), inputs)
    if mesh.explicit_axes:
        inputs = jax.sharding.reshard(inputs, jax.tree.map(lambda spec: jax.NamedSharding(mesh, spec), specs))
    results = jax.tree.map(along_replications, ranks)
    return jax.shard_map(f, mesh=mesh, in_specs=(specs,), out_specs=results, check_vma=False)(inputs)


def _no_paths(experiment: Experiment, stream: Stream) -> SamplePath:
    """The paths of no replications, in the shapes and dtypes that one would have."""

    def with_one(array: Array) -> Any:
        return array if array.size else jax.ShapeDtypeStruct((*array.shape[:-1], 1), array.dtype)

    _, *one = jax.eval_shape(whole_paths, *jax.tree.map(with_one, (experiment, stream)))
    return SamplePath(experiment.checkpoints, *(jnp.zeros((*kind.shape[:-1], 0), kind.dtype) for kind in one))


def _paths(most: int, experiment: Experiment, stream: Stream) -> SamplePath:
    if not stream.shape:
        return whole_paths(experiment, stream)
    problem = experiment.problem
    if not stream.shape[0]:
        return _no_paths(experiment, stream)

    def block(inputs: tuple[Stream, Any]) -> Any:
        return whole_paths(experiment._replace(problem=problem._replace(**inputs[1])), inputs[0])[1:]

    own = drawn_parts(problem)
    one, zeros = jax.tree.map(lambda leaf: leaf[:, 0], own), jnp.zeros(len(problem.means))
    ranks = 2 + jax.eval_shape(question_of(problem._replace(**one)).answer, zeros, zeros).ndim, 3, 3
    arrays = _on_each_device(lambda inputs: in_blocks(block, most, inputs), (stream, own), ranks)
    return SamplePath(experiment.checkpoints, *arrays)


def plain_paths(experiment: Experiment, problem: Problem, stream: Stream) -> SamplePath:
    """As `paths`, but `vmap` is left to JAX."""
    most = largest_block(experiment, platform := default_platform())
    arguments = experiment.on(platform)._replace(problem=problem), stream
    return call_compiled(_paths, (most,), arguments, experiment.runs_user_code)


def paths(experiment: Experiment, problem: Problem, stream: Stream) -> SamplePath:
    """The whole path of a stream, or of R, on a problem like the experiment's whose arrays are [K] or [K, R].

    A user's code in the experiment must read no value of an enclosing transformation.
    """
    if not is_traced(problem, stream, experiment.rule):
        return plain_paths(experiment, problem, stream)
    routed = custom_vmap(lambda problem, stream, rule: plain_paths(experiment._replace(rule=rule), problem, stream))
    shape, has_own = stream.shape, problem.means.ndim > 1

    @routed.def_vmap
    def all_at_once(size: int, mapped: Any, problem: Problem, stream: Stream, rule: Rule) -> Any:
        if any(jax.tree.leaves(mapped[2])):  # a block shares its options
            each = sequential_vmap(lambda problem, stream, rule: paths(experiment._replace(rule=rule), problem, stream))
            axes = jax.tree.map(lambda is_mapped: 0 if is_mapped else None, tuple(mapped))
            return jax.vmap(each, axes)(problem, stream, rule), SamplePath(True, True, True, True)  # type: ignore[arg-type]

        def of_stream(word: Array) -> Array:
            return jnp.broadcast_to(word, (size, *shape)).ravel()

        def of_designs(array: Array, is_mapped: bool) -> Array:
            array = jnp.moveaxis(array, 0, 1) if is_mapped else array[:, None]
            array = array[..., None] if shape and not has_own else array
            return jnp.broadcast_to(array, (len(array), size, *shape)).reshape(len(array), size * math.prod(shape))

        if has_own or any(jax.tree.leaves(mapped[0])):
            own = jax.tree.map(of_designs, own_parts(problem), own_parts(mapped[0]))
            problem = problem._replace(**own)
        spent, *arrays = paths(experiment._replace(rule=rule), problem, jax.tree.map(of_stream, stream))
        arrays = [jnp.moveaxis(a.reshape(*a.shape[:-1], size, *shape), a.ndim - 1, 0) for a in arrays]
        return SamplePath(spent, *arrays), SamplePath(False, True, True, True)  # type: ignore[arg-type]

    return routed(problem, stream, experiment.rule)
