"""Writes after which a file is whole or absent, whatever kills the process."""

import json
import math
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bids_app.derivatives.names import owner_of
from bids_app.errors import OutputError

_PARTIAL = ".partial-"


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Let ``write`` fill a hidden file beside ``path``, with the same ending, and rename it once on disk."""
    partial = path.with_name(f"{_PARTIAL}{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write(partial)
        with partial.open("rb") as stream:
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"{path}: cannot be written ({error.strerror or error}). Free some space or check the folder's "
        "permissions, then run again; finished work is kept."
    )


def write_text(path: Path, text: str) -> None:
    """Leaves a file alone if it already holds ``text``."""
    content = text.encode("utf-8", "backslashreplace")
    if not (path.is_file() and path.read_bytes() == content):
        write_atomically(path, lambda partial: partial.write_bytes(content))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def plain(value: Any) -> Any:
    """``value`` in JSON's own types. JSON has no NaN, so that becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def remove_partials(folder: Path, owner: str | None = None) -> None:
    """Delete what a killed process left of the files of one recording or T1w, or else of all.

    Hold the owner's lock: other jobs' files in the same folder are left alone.
    """
    for partial in folder.glob(f"{_PARTIAL}*"):
        if owner in (None, owner_of(partial.name.split("-", 2)[-1])):
            partial.unlink(missing_ok=True)
