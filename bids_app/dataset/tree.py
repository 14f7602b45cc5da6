"""File names and BIDS inheritance, for the folders that are asked about.

pybids' index lists no CTF or BTi recording, and stops at one unreadable sidecar.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.dataset.text import read_json


@dataclass(frozen=True)
class FileEntry:
    """A file or folder, and what its name says. Links are never resolved."""

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str

    @classmethod
    def of(cls, path: Path) -> "FileEntry":
        stem, dot, extension = path.name.partition(".")
        *pairs, suffix = stem.split("_")
        entities = {key: label for key, _, label in (pair.partition("-") for pair in pairs)}
        return cls(path, entities, suffix, dot + extension.lower())

    def applies_to(self, other: "FileEntry", ignore: tuple[str, ...] = ()) -> bool:
        """Whether each of this name's entities is also in the other's."""
        return all(
            key in ignore or same_label(key, label, other.entities.get(key))
            for key, label in self.entities.items()
        )


def same_label(key: str, one: str, other: str | None) -> bool:
    """Runs and splits are indices, so 1 is 01."""
    if other is not None and key in ("run", "split"):
        return one.lstrip("0") == other.lstrip("0")
    return one == other


def named_paths(value: Any) -> list[str]:
    """The paths in a sidecar's field: ``path``, ``/path``, ``bids::path`` or a list of them."""
    texts = [text for text in (value if isinstance(value, list) else [value]) if isinstance(text, str)]
    paths = [text.strip().replace("\\", "/").removeprefix("bids::").strip("/") for text in texts]
    return [path for path in paths if path.lower() not in ("", "n/a")]


class Tree:
    """A dataset's folders, each listed at most once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listings: dict[Path, dict[str, list[FileEntry]]] = {}
        self._json: dict[Path, dict[str, Any]] = {}

    def names(self, folder: Path) -> list[str]:
        try:
            return sorted(name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
        except OSError:
            return []

    def by_suffix(self, folder: Path) -> dict[str, list[FileEntry]]:
        if folder not in self._listings:
            listing: dict[str, list[FileEntry]] = {}
            for name in self.names(folder):
                if "." in name or "_" in name:
                    entry = FileEntry.of(folder / name)
                    listing.setdefault(entry.suffix, []).append(entry)
            self._listings[folder] = listing
        return self._listings[folder]

    def entries(self, folder: Path, suffix: str) -> list[FileEntry]:
        return self.by_suffix(folder).get(suffix, [])

    def participants(self) -> list[str]:
        names = self.names(self.root)
        return [name[4:] for name in names if name.startswith("sub-") and "." not in name]

    def folders(self, participant: str, datatype: str) -> list[Path]:
        """The participant's ``meg``, ``eeg`` or ``anat`` folders, in every session."""
        top = self.root / f"sub-{participant}"
        parents = [top, *(top / name for name in self.names(top) if name.startswith("ses-"))]
        return [parent / datatype for parent in parents if os.path.isdir(parent / datatype)]  # noqa: PTH112

    def above(self, entry: FileEntry, suffix: str) -> list[FileEntry]:
        """The files with this suffix from the root down to the entry's folder, the most specific last."""
        depth = len(entry.path.parts) - len(self.root.parts)
        folders = reversed(entry.path.parents[:depth])
        return [
            found
            for folder in folders
            for found in sorted(self.entries(folder, suffix), key=lambda found: len(found.entities))
        ]

    def inherited(self, entry: FileEntry, suffix: str, *extensions: str) -> list[Path]:
        above = self.above(entry, suffix)
        return [found.path for found in above if found.extension in extensions and found.applies_to(entry)]

    def nearest(self, entry: FileEntry, suffix: str, *extensions: str) -> Path | None:
        return next(reversed(self.inherited(entry, suffix, *extensions)), None)

    def merged(self, files: Iterable[Path]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for file in files:
            if file not in self._json:
                self._json[file] = read_json(file)
            content |= self._json[file]
        return content
