"""A policy's progress as a file of plain arrays."""

import io
from typing import Any, BinaryIO

import numpy as np

from aeajax.replication.engine.counting import Tally
from aeajax.replication.engine.grades import Losses
from aeajax.replication.rare_events.likelihood import Ratios
from aeajax.replication.rare_events.mixture import Clusters, Proposal, Surges, Tilts
from aeajax.replication.rare_events.weighting import Errors, WeightedTally
from aeajax.replication.results.progress import Entry, Weighted

# The tuples within an entry, by their keys in the file. Those of `tally` have no prefix.
_PARTS: dict[str, Any] = {
    "losses": Losses,
    "tilted": Weighted,
    "tilted.proposal": Proposal,
    "tilted.proposal.rows": Tilts,
    "tilted.proposal.clusters": Clusters,
    "tilted.proposal.moves": Tilts,
    "tilted.proposal.surges": Surges,
    "tilted.tally": WeightedTally,
    "tilted.tally.heaviest": Errors,
    "tilted.tally.heaviest.ratios": Ratios,
}
_OPTIONAL = {*Tally._field_defaults, "tilted.proposal.members"}
_BITS = "losses.erred"


def _flat(fields: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in fields.items():
        if prefix + name in _PARTS and value is not None:
            flat |= _flat(value._asdict(), f"{prefix}{name}.")
        elif value is not None:
            flat[prefix + name] = value
    return flat


def to_bytes(entry: Entry) -> bytes:
    """The entry as an .npz file of plain arrays."""
    content = io.BytesIO()
    save = np.savez_compressed if entry.tilted else np.savez
    flat = _flat(entry._asdict() | {"tally": None} | entry.tally._asdict())
    if _BITS in flat:
        flat[_BITS] = np.packbits(flat[_BITS])
    save(content, **flat)
    return content.getvalue()


def from_file(file: BinaryIO) -> Entry:
    """The entry again."""
    with np.load(file) as arrays:
        flat = {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}
    if _BITS in flat:
        flat[_BITS] = np.unpackbits(flat[_BITS], count=flat["replications"]).astype(bool)

    def part(key: str) -> Any:
        if key not in _PARTS:
            return flat.pop(key, None) if key in _OPTIONAL else flat.pop(key)
        present = any(name.startswith(f"{key}.") for name in flat)
        return _PARTS[key](*(part(f"{key}.{name}") for name in _PARTS[key]._fields)) if present else None

    tally, tilted = Tally(*map(part, Tally._fields)), part("tilted")
    return Entry(**flat, tally=tally, tilted=tilted)
