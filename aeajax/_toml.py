"""TOML files, as editors on any system save them."""

import codecs
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from aeajax._checks import InputError, unknown

_MAX_BYTES = 20_000_000


def read_toml(path: Path, keys: Sequence[str], parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    """The file's fields, which must be among `keys`. Only comments may be in an older code page."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"the file may have at most {_MAX_BYTES:,} bytes")
        raw = path.read_bytes()
        encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        fields = tomllib.loads(re.sub(r"\r\n?", "\n", raw.decode(encoding, "replace")) + "\n", parse_float=parse_float)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(str(error)) from None
    for key, value in fields.items():
        if key not in keys:
            raise unknown("key", key, keys)
        if "\ufffd" in repr(value):
            raise InputError(f"{key} holds text that is not UTF-8; save the file as UTF-8")
    return fields
