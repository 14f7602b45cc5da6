"""The work folder: costly intermediate results, as JSON, NumPy and FIF files. No pickle, no face."""

import dataclasses
import hashlib
import json
import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_app.dataset.recording import Recording, T1w
from bids_app.derivatives import names
from bids_app.derivatives.fingerprints import digest_of
from bids_app.derivatives.ledger import Basis
from bids_app.derivatives.write import locked, write_atomically, write_text
from bids_app.notices import warn
from bids_app.paths import with_relative_paths
from bids_app.run.logs import collected_warnings, timed, versions
from bids_app.settings import Settings
from bids_app.settings.option import flag_of

logger = logging.getLogger(__name__)
T = TypeVar("T")

_INDEX = "index.json"
_MAPPED_BYTES = 2**25  # larger arrays stay on disk until they are read
_WORTH_KEEPING_S = 60.0


@contextmanager
def exclusive(settings: Settings, name: str) -> Iterator[None]:
    """Lock a recording or a T1w in both folders, since either may be shared without the other."""
    with locked(settings.output_dir, name), locked(settings.work_folder, f"{name}_work"):
        yield


def lock_name(owner: Recording | T1w) -> str:
    return f"{owner.name}_T1w" if isinstance(owner, T1w) else owner.name


def cache_folder(settings: Settings, owner: Recording | T1w) -> Path:
    kind = "anat" if isinstance(owner, T1w) else owner.datatype
    return settings.work_folder / names.folder(owner.entities, kind) / owner.name


def discard_work(settings: Settings, owner: Recording | T1w) -> None:
    """Hold the owner's lock."""
    shutil.rmtree(cache_folder(settings, owner), ignore_errors=True)


def cached(
    folder: Path, basis: Basis, compute: Callable[[], T], keep: bool = True, output_dir: Path | None = None
) -> T:
    """``compute()``, unless ``folder`` holds it for this basis. Hold the folder's lock.

    A fresh result is read back too, so that a first run and a restart go on from the very same numbers.
    Without ``keep`` it would serve only a run that is cut short, so it is stored only if it took long.
    The paths in its stored warnings start at ``output_dir``.
    """
    stage, key = folder.name, {**dataclasses.asdict(basis), "versions": versions()}
    del key["known_as"]
    try:
        index = json.loads((folder / _INDEX).read_bytes())
        change = _change(index, key)
        if change is None:
            value = _load(index["value"], folder)
            logger.info(f"{stage}: taken from the work folder")
            for code, sentence in index["warnings"]:
                warn(code, sentence)
            return value
        logger.info(f"{stage}: done again, because {change}")
    except (OSError, EOFError, ValueError, KeyError, TypeError):
        logger.debug(f"{stage}: not in the work folder")
    (folder / _INDEX).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
    start = time.monotonic()
    with collected_warnings() as warnings, timed(stage):
        value = compute()
        held: dict[str, np.ndarray] | None = (
            None if keep or time.monotonic() - start > _WORTH_KEEPING_S else {}
        )
        saved = _save(value, folder, "value", held)
        del value  # or a stored array would be in memory twice
    said = with_relative_paths(warnings, output_dir or folder)
    text = json.dumps({**key, "warnings": said, "value": saved}, default=lambda array: array.tolist())
    if held is None:
        write_text(folder / _INDEX, text)
    return _load(json.loads(text)["value"], folder, held)


def _change(index: dict[str, Any], key: dict[str, dict[str, Any]]) -> str | None:
    for part, now in key.items():
        for name in sorted({*now, *index[part]}):
            if now.get(name) != index[part].get(name):
                return f"{flag_of(name) if part == 'settings' else name} changed"
    return None


def shared_between_recordings(
    work_folder: Path,
    revisions: dict[str, int],
    name: str,
    key: Sequence[np.ndarray],
    compute: Callable[[], T],
) -> T:
    """As ``cached``, for a result that follows from the arrays in ``key`` alone, whoever asks for it."""
    digest = digest_of([[array.shape, hashlib.sha256(array.tobytes()).hexdigest()] for array in key])
    with locked(work_folder, f"shared-{digest}"):
        return cached(work_folder / "shared" / digest / name, Basis(revisions=revisions), compute)


def _save(value: Any, folder: Path, name: str, held: dict[str, np.ndarray] | None) -> dict[str, Any]:
    """With ``held``, arrays go there instead of to files."""
    if isinstance(value, np.ndarray):
        if held is None:
            write_atomically(folder / f"{name}.npy", lambda path: np.save(path, value, allow_pickle=False))
        else:  # in the order that a file would give, since sums round differently in another
            held[f"{name}.npy"] = value if value.flags.forc else value.copy()
        return {"array": f"{name}.npy"}
    if isinstance(value, mne.Info):
        if points := value["dig"]:  # a head shape may be a scan of the face
            points[:] = [point for point in points if point["kind"] != FIFF.FIFFV_POINT_EXTRA]
        write_atomically(folder / f"{name}-info.fif", lambda path: mne.io.write_info(path, value))
        return {"info": f"{name}-info.fif"}
    if dataclasses.is_dataclass(value):
        parts = [field.name for field in dataclasses.fields(value)]
        fields = {part: _save(getattr(value, part), folder, f"{name}.{part}", held) for part in parts}
        return {"module": type(value).__module__, "class": type(value).__name__, "fields": fields}
    return {"plain": value}


def _load(saved: dict[str, Any], folder: Path, held: dict[str, np.ndarray] | None = None) -> Any:
    if "array" in saved and held:
        return held[saved["array"]]
    if "array" in saved:
        path = folder / saved["array"]
        return np.load(path, mmap_mode="r" if path.stat().st_size > _MAPPED_BYTES else None)
    if "info" in saved:
        return mne.io.read_info(folder / saved["info"], verbose="error")
    if "fields" in saved:
        kind = vars(sys.modules[saved["module"]])[saved["class"]]
        if not (
            saved["module"].startswith("bids_app.")
            and isinstance(kind, type)
            and dataclasses.is_dataclass(kind)
        ):
            raise ValueError(f"{saved['class']} is not one of the app's results")
        return kind(**{name: _load(part, folder, held) for name, part in saved["fields"].items()})
    return saved["plain"]
