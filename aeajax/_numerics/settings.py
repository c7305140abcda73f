"""JAX's settings hold in one thread. These are the ones that aeajax carries to its workers, or sets for itself."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax

# Those that change what a user's code computes. The others only check or log it.
_OF_RESULTS = "default_matmul_precision", "default_prng_impl", "threefry_partitionable", "softmax_custom_jvp"
Settings = tuple[tuple[str, Any], ...]


def current() -> Settings:
    """This thread's values of the settings that change results."""
    return tuple((name, getattr(jax, name).value) for name in _OF_RESULTS if hasattr(jax, name))


@contextlib.contextmanager
def applied(settings: Settings, device: Any = None) -> Iterator[None]:
    """Work in float64 under these settings, and with this default device if one is given."""
    with contextlib.ExitStack() as stack:
        for name, value in (("enable_x64", True), *settings, *[("default_device", device)] * (device is not None)):
            if hasattr(jax, name):  # a worker may have another version
                stack.enter_context(getattr(jax, name)(value))
        yield


def usable_devices() -> list[Any]:
    """The local devices; or only the default device, or those of the default platform, if the user has set one."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def default_platform() -> str:
    """The platform on which arrays are made in this thread."""
    chosen = jax.default_device.value
    return jax.default_backend() if chosen is None else str(getattr(chosen, "platform", chosen))


@functools.cache
def _host() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # the user has allowed JAX only other platforms
        return jax.local_devices()[0]


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """A context for a study's small steps: in float64, and on the CPU, as an accelerator is the simulator's."""
    with jax.default_device(_host()), jax.enable_x64(True):
        yield
