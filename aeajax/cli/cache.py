"""JAX's persistent compilation cache, which only the command line turns on."""

import hashlib
import os
import platform
import re
import warnings
from pathlib import Path
from typing import Any

import platformdirs

_UNREADABLE = "Error reading persistent compilation cache entry"


def _processor() -> str:
    """A name for this processor's instruction set, as hosts may share a home folder."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        features = platform.processor()
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:12]


def _is_private(folder: Path) -> bool:
    status = folder.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _drop_damaged_entries(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, and never replaces it. Once it is gone, JAX writes it afresh."""
    show = warnings.showwarning

    def drop(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (found := re.match(_UNREADABLE + r" for '(\w+)'", str(message))):
            return show(message, *details, **more)
        for entry in folder.glob(f"{found[1]}-*"):
            entry.unlink(missing_ok=True)

    warnings.showwarning = drop
    warnings.filterwarnings("always", _UNREADABLE)


def use_compilation_cache() -> None:
    """Keep compiled code in the user's cache folder, unless the user has configured JAX's own.

    Whoever can write to the cache can run code as the user, so a folder that others can write
    to is not used. Nor is one that cannot be made: the command then just compiles.
    """
    import jax

    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    root = platformdirs.user_cache_path("aeajax", appauthor=False)
    folders = root, root / _processor()
    try:
        for folder in folders:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not (_is_private(folder) and os.access(folder, os.W_OK)):
                return
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folders[-1]))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _drop_damaged_entries(folders[-1])
