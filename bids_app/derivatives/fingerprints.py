"""Recognising inputs by their content, without reading them again while their size and date stand."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

MISSING = "missing"


def digest_of(value: Any) -> str:
    """A short digest of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


@dataclass
class Fingerprints:
    """Files are known by their path within ``root``, so a dataset can be moved or mounted elsewhere."""

    root: Path
    stamps: dict[str, list[Any]] = field(default_factory=dict)  # name: [size, date in ns, digest]

    def of(self, paths: Iterable[Path], read: bool = True) -> dict[str, str]:
        """Digests by name. Without ``read``, a file that would have to be read gets a digest of "unread"."""
        files = [file for path in paths for file in (_files_in(path) if path.is_dir() else [path])]
        return {name: self.digest(name, read) for name in sorted(map(self.name, files))}

    def name(self, path: Path) -> str:
        # Links are not resolved: git-annex would turn every name into a hash.
        absolute, root = (Path(os.path.normpath(part.absolute())) for part in (path, self.root))
        return (absolute.relative_to(root) if absolute.is_relative_to(root) else absolute).as_posix()

    def digest(self, name: str, read: bool = True) -> str:
        path = self.root / name
        try:
            status = path.stat()
            stamp = [status.st_size, status.st_mtime_ns]
            if self.stamps.get(name, [])[:2] != stamp:
                if not read:
                    return "unread"
                with path.open("rb") as stream:
                    self.stamps[name] = [*stamp, hashlib.file_digest(stream, "sha256").hexdigest()[:20]]
        except OSError:
            return MISSING  # whoever needs the file says what is wrong with it
        return str(self.stamps[name][2])


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if not path.is_dir()]
