"""Result folders: the settings, one tally per policy, and tables derived from them.

Format 1. `settings.json` holds the format number and the settings that all tallies share,
and in newer folders their checksum.
`tallies/*.npz` each hold replications 0 to n - 1 of one policy, and are replaced atomically as n
grows. The random streams are part of the format: a later release must extend a tally with the
same ones.

Format 2 adds `precision` and `tilted.*` to a tally's file (see `arrays`), with the whole proposal,
so that a later release can draw from it. It also adds the settings in _OPTIONAL, and with a tolerance,
`certified` and `run_squares` to the tallies. With `top`, they count the `outcomes` of sets.

Format 3 adds the settings `test` and `bounds` to folders with a tolerance, and `constraints`.
Format 4 adds a constraint's `slack`, constraints with a tolerance, `bounds` for several outputs, `factors`, `costs`,
and the further `objectives` of a front. It also adds `prior` and `delta`. The means are then null, the tallies count
`grades`, and they have `losses.*`. A folder has the least format that it needs.
"""

import contextlib
import hashlib
import json
import os
import platform
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np

import aeajax
from aeajax._checks import InputError, finite_number
from aeajax._numerics.settings import default_platform
from aeajax._output import write_atomically, write_csv
from aeajax.evidence.laws import Edition, edition_named
from aeajax.problem import Problem
from aeajax.replication.engine.digests import undecided
from aeajax.replication.folder.arrays import from_file, to_bytes
from aeajax.replication.instances import constraint_of
from aeajax.replication.results.comparison import Comparison, assemble
from aeajax.replication.results.progress import Entry

FORMAT = 4
_OPTIONAL = (
    *("correlation", "shared_noise", "tolerance", "confidence", "batch", "top"),
    *("test", "bounds", "constraints", "factors", "prior", "delta", "objectives", "costs", "hide_costs"),
)
_KEYS = {"aeajax_format", "instance", "settings", "versions", "checksum"}
_SETTINGS = ("means", "minimize", "budget", "seed", "common_random_numbers", "user_code")
_RESULT_SUFFIXES = (".csv", ".json", ".npz", ".png")


def _checksum(record: Mapping[str, Any]) -> str:
    text = json.dumps([record["instance"], record["settings"]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _read_record(folder: Path) -> dict[str, Any]:
    path = folder / "settings.json"
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        if isinstance(version := record["aeajax_format"], int) and version > FORMAT:
            raise InputError(
                f"{folder} has format {version} and this aeajax reads up to format {FORMAT}; upgrade aeajax"
            )
        settings = record["settings"]
        whole = version in (1, 2, 3, 4) and record.keys() <= _KEYS and all(key in settings for key in _SETTINGS)
        whole = whole and np.array(settings["means"], float).ndim == 1 and isinstance(settings["budget"], int)
        if whole and record.get("checksum", _checksum(record)) == _checksum(record):
            return record
    except OSError:
        raise InputError(f"{folder} has no readable settings.json of aeajax; choose another folder") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged, or is not aeajax's; restore it, or choose another folder")


def _read_entry(path: Path, settings: Mapping[str, Any]) -> Entry:
    with contextlib.suppress(Exception), path.open("rb") as file:  # a damaged zip can raise almost anything
        if zipfile.ZipFile(file).testzip() is None:
            file.seek(0)
            entry = from_file(file)
            shaped = entry.tally.counts.shape == (len(entry.checkpoints), len(settings["means"]))
            shaped = shaped and ("prior" in settings) == (entry.tally.losses is not None)
            if shaped and ("tolerance" in settings) == (entry.tally.run_squares is not None):
                return entry
    raise InputError(f"{path} is damaged; restore it, or delete it to run that policy again")


def read_entries(folder: Path) -> list[Entry]:
    """Every policy's progress, in the order in which the policies were added."""
    settings = _read_record(folder)["settings"]
    entries = (_read_entry(path, settings) for path in folder.glob("tallies/[!.]*.npz"))
    return sorted(entries, key=lambda entry: entry.position)


def write_entry(folder: Path, entry: Entry) -> None:
    """Save one policy's progress."""
    if entry.precision is not None and (record := _read_record(folder))["aeajax_format"] < 2:
        _write_record(folder, record | {"aeajax_format": 2})
    name = hashlib.sha256(entry.name.encode()).hexdigest()[:16]
    write_atomically(folder / "tallies" / f"{name}.npz", to_bytes(entry))


def write_tables(folder: Path, delta: float) -> None:
    """Write summary.csv and curves.csv for every policy in the folder."""
    comparison = load_comparison(folder, delta=delta)
    write_csv(folder / "summary.csv", comparison.records())
    write_csv(folder / "curves.csv", comparison.curve_records())


def stored_edition(folder: Path) -> Edition | None:
    """The edition of the test that made the folder's certificates, if it has any."""
    settings = _read_record(folder)["settings"] if (folder / "settings.json").is_file() else {}
    return edition_named(settings.get("test")) if "tolerance" in settings else None


def stored_code(folder: Path) -> list[str]:
    """The digests of the sampler or family that made the folder's results."""
    return _read_record(folder)["settings"]["user_code"]


def store_code(folder: Path, digests: list[str]) -> None:
    """Replace the folder's digests by newer ones of the same code."""
    record = _read_record(folder)
    record["settings"]["user_code"] = digests
    _write_record(folder, record)


def _write_record(folder: Path, record: Mapping[str, Any]) -> None:
    write_atomically(folder / "settings.json", json.dumps({**record, "checksum": _checksum(record)}, indent=1).encode())


def _least_format(settings: Mapping[str, Any]) -> int:
    limits = settings.get("constraints", ())
    if settings.keys() & {"factors", "prior", "objectives", "costs"} or any(
        "tolerance" in settings or "slack" in constraint for constraint in limits
    ):
        return 4
    return 3 if settings.keys() & {"test", "constraints"} else 2 if settings.keys() & _OPTIONAL else 1


def _where_they_differ(*texts: str) -> list[str]:
    """Short pieces of the texts, which show the first place where they differ."""
    alike = len(os.path.commonprefix(texts))  # noqa: RUF071 (these are no paths)
    start = alike - 30 if alike > 50 else 0
    return ["… " * bool(start) + text[start : start + 60] for text in texts]


def _admit(folder: Path, instance: str, settings: Mapping[str, Any]) -> None:
    if (folder / "settings.json").exists():
        stored = _read_record(folder)["settings"]
        for key, value in (dict.fromkeys(_OPTIONAL) | dict(settings)).items():
            if stored.get(key) != value and not (key == "user_code" and undecided(stored[key], settings[key])):
                if key == "user_code" and "prior" in settings:
                    raise InputError(
                        f"{folder} holds results of another prior, sampler or family; choose another folder"
                    )
                there, here = _where_they_differ(str(stored.get(key)), str(value))
                raise InputError(
                    f"{folder} holds results with other settings ({key} is {there} there and {here} here); "
                    "choose another folder"
                )
        return
    versions = {module.__name__: module.__version__ for module in (aeajax, jax, np)}
    record = {"aeajax_format": _least_format(settings), "instance": instance, "settings": settings}
    record["versions"] = versions | {"python": platform.python_version(), "backend": default_platform()}
    _write_record(folder, record)


@contextlib.contextmanager
def claim(folder: Path, instance: str, settings: Mapping[str, Any]) -> Iterator[None]:
    """Hold the folder for one run, after checking that it is new or has these settings."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            names = sorted(p.name for p in folder.iterdir() if p.suffix in _RESULT_SUFFIXES or p.name == "tallies")
            if names and "settings.json" not in names:
                raise InputError(f"{folder} holds other results ({names[0]}); choose a new or empty folder")
            stack.enter_context(filelock.FileLock(folder / ".lock", timeout=0))
            _admit(folder, instance, settings)
            (folder / "tallies").mkdir(exist_ok=True)
        except filelock.Timeout:
            raise InputError(f"another run is writing to {folder}; wait for it or choose another folder") from None
        except NotImplementedError:
            raise InputError(f"the file system of {folder} has no locks; choose a folder on another") from None
        except OSError as error:
            raise InputError(f"cannot write results to the folder {folder}: {error.strerror}") from None
        yield


def load_comparison(folder: str | os.PathLike[str], *, delta: float | None = None) -> Comparison:
    """Read every policy's results from a folder that `compare` wrote, finished or not.

    `delta` is as in `compare`. By default it is 0, or on a prior, the one that the folder began with.
    """
    record = _read_record(Path(folder))
    settings, top = record["settings"], record["settings"].get("top", 1)
    delta = settings.get("delta", 0.0) if delta is None else delta
    delta, entries = finite_number("delta", delta, 0), read_entries(Path(folder))
    if "prior" in settings:
        if delta not in (0, settings["delta"]):
            raise InputError(
                f"{folder} holds results on a prior, whose good selections were counted for "
                f"delta={settings['delta']:g} alone; for another, compare again in a new folder"
            )
        return assemble(record["instance"], settings, delta, entries, None, {})
    problem, *further = (
        Problem._build(means=np.array(own["means"]), family=None, minimize=own["minimize"])
        for own in (settings, *settings.get("objectives", ()))
    )
    limits = tuple(map(constraint_of, settings.get("constraints", ())))
    problem = problem._replace(top=top, constraints=limits, _objectives=tuple(further))
    return assemble(record["instance"], settings, delta, entries, problem, {})
