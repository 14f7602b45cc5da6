"""Writing files with their sidecars, and locking them against other jobs.

A file is whole or absent, whatever kills the process.
"""

import errno
import json
import logging
import math
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app import __version__
from bids_app.derivatives.names import Name, owner_of, sidecar_of
from bids_app.errors import OutputError
from bids_app.notices import warn

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

logger = logging.getLogger(__name__)

SOFTWARE = f"bids_app {__version__}"
Sidecar = Mapping[str, Any]
_TIMES = ("onset", "duration", "time")
# A name that has the apostrophe already gets another, so that it too comes back as it was. -1 is a number.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)'*\s*[=+@-]")
_PARTIAL = ".partial-"
_IN_USE = (5, 32)  # Windows' codes


@dataclass
class Writer:
    """Writes for one recording, T1w or group. A sidecar's own ``Sources`` and ``Settings`` come first."""

    folder: Path
    prefix: str
    sources: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    written: list[Path] = field(default_factory=list)
    provenance: Callable[[], Sidecar] = dict  # more keys for every sidecar, as they stand when it is written

    def path(self, name: Name) -> Path:
        return self.folder / name.after(self.prefix)

    def file(self, name: Name, write: Callable[[Path], object], sidecar: Sidecar) -> Path:
        settings = {**self.settings, **sidecar.get("Settings", {})}
        path = self._claim(name)
        content = {"Sources": list(self.sources), "Software": SOFTWARE, **sidecar, "Settings": settings}
        content |= self.provenance()
        write_atomically(path, write)
        write_json(sidecar_of(path), content)
        return path

    def json(self, name: Name, content: Mapping[str, Any]) -> Path:
        path = self._claim(name)
        write_json(path, dict(content))
        return path

    def table(self, name: Name, frame: "pd.DataFrame", sidecar: Sidecar) -> Path:
        return self.file(name, lambda path: write_tsv(path, frame), sidecar)

    def relmat(self, name: Name, matrix: "np.ndarray", nodes: Sequence[str], sidecar: Sidecar) -> Path:
        import pandas as pd

        frame = pd.DataFrame(matrix, columns=list(nodes))
        frame.insert(0, "Node", list(nodes), allow_duplicates=True)
        return self.table(name, frame, sidecar)

    def image(self, name: Name, image: Any, sidecar: Sidecar) -> Path:
        return self.file(name, image.to_filename, sidecar)

    def _claim(self, name: Name) -> Path:
        path = self.path(name)
        self.written.append(path)
        return path


def source_uri(name: str) -> str:
    """For ``Sources``: a BIDS URI for an input's name, or a file URI if it lies on another drive."""
    return Path(name).as_uri() if Path(name).is_absolute() else f"bids:raw:{name}"


def write_tsv(path: Path, frame: "pd.DataFrame") -> None:
    """Six significant digits, but times keep their microseconds however long the recording."""
    import pandas as pd

    shown = frame.rename(columns=_as_text)
    for at, (name, kind) in enumerate(frame.dtypes.items()):
        if kind.kind == "O" or (kind.kind == "f" and name in _TIMES):
            written = _as_text if kind.kind == "O" else _seconds
            column = frame.iloc[:, at]
            cells = [None if gap else written(cell) for cell, gap in zip(column, column.isna(), strict=True)]
            shown.isetitem(at, pd.Series(cells, frame.index, dtype=object))
    shown.to_csv(path, sep="\t", na_rep="n/a", float_format="%.6g", index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a user's name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_written(cell: Any) -> Any:
    """A table's cell without the apostrophe that ``write_tsv`` has put before it."""
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _FORMULA.match(cell) else cell


def _seconds(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    """Let ``write`` fill a hidden file beside ``path``, with the same ending, and rename it once on disk."""
    partial = path.with_name(f"{_PARTIAL}{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write(partial)
        _flush(partial)
        rename(partial, path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def _flush(path: Path) -> None:
    with path.open("r+b") as stream:  # Windows flushes only what is open for writing
        try:
            os.fsync(stream.fileno())
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL):  # some shares cannot
                raise


def rename(source: Path, target: Path) -> None:
    """Windows refuses while a reader or a virus scanner has either file open, so it is asked again."""
    for pause in (0.05, 0.2, 0.5, 2.0, None):
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if pause is None or getattr(error, "winerror", None) not in _IN_USE:
                raise
            time.sleep(pause)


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


def remove_partials(folder: Path, owner: str) -> None:
    """Delete what a killed process left of the files of one recording or T1w, or of the group.

    Hold the owner's lock: other jobs' files in the same folder are left alone.
    """
    for partial in folder.glob(f"{_PARTIAL}*"):
        if owner == owner_of(partial.name.split("-", 2)[-1]):
            partial.unlink(missing_ok=True)


@contextmanager
def locked(root: Path, name: str) -> Iterator[None]:
    """The operating system holds the lock, so it ends with its process."""
    path = root / ".locks" / name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("a").close()
    except OSError as error:
        raise unwritable(path, error) from error
    with ExitStack() as held:
        try:
            _acquire(path, held)
        except (OSError, ImportError) as error:  # each system and network share has its own code for this
            warn(
                "no-locks",
                f"{root} does not support locks ({getattr(error, 'strerror', None) or error}): "
                "do not run two jobs on one participant at once.",
            )
        yield


def _acquire(path: Path, held: ExitStack) -> None:
    import locket  # flock, or LockFile on Windows; the import fails where there is neither

    try:
        held.enter_context(locket.lock_file(str(path), timeout=0))
    except locket.LockError:
        logger.info(f"Waiting for another process that is working on {path.name}.")
        held.enter_context(locket.lock_file(str(path)))
