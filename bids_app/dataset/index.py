"""Which MEG runs and T1w images a participant has."""

import re
from collections.abc import Iterable

from bids_app.dataset.tree import FileEntry, Tree

# CTF's .ds and BTi's folder without an extension hold one recording each.
FOLDER_EXTENSIONS = (".ds", "", ".pdf")
FILE_EXTENSIONS = (".fif", ".fif.gz", ".sqd", ".con", ".bin")
# Listed, so that reading them can say what to do.
UNREADABLE_EXTENSIONS = (".kdf", ".raw", ".ave")
MEG_EXTENSIONS = (*FILE_EXTENSIONS, *FOLDER_EXTENSIONS, *UNREADABLE_EXTENSIONS)

_ENTITY_ORDER = ("sub", "ses", "task", "acq", "run", "proc")
_EMPTY_ROOM_TASK = re.compile(r"emptyroom.*|(noise|empty|erm)(pre|post|before|after)?\d*", re.IGNORECASE)


def t1w_entries(tree: Tree, participant: str) -> list[FileEntry]:
    images = (entry for folder in tree.folders(participant, "anat") for entry in tree.entries(folder, "T1w"))
    return [
        entry
        for entry in images
        if entry.extension in (".nii", ".nii.gz") and entry.entities.get("part", "mag") == "mag"
        if entry.entities.get("sub") == participant
    ]


def meg_entries(tree: Tree, participants: Iterable[str]) -> list[FileEntry]:
    """Every part and copy, and empty rooms."""
    folders = (folder for label in participants for folder in tree.folders(label, "meg"))
    return [entry for folder in folders for entry in tree.entries(folder, "meg") if is_meg_data(entry)]


def is_meg_data(entry: FileEntry) -> bool:
    return (
        entry.suffix == "meg"
        and entry.extension in MEG_EXTENSIONS
        and "sub" in entry.entities
        and entry.entities.get("acq", "").lower() not in ("calibration", "crosstalk")
    )


def is_empty_room_label(participant: str) -> bool:
    return participant.lower() in ("emptyroom", "noise")


def is_empty_room(entry: FileEntry) -> bool:
    task = entry.entities.get("task", "")
    return is_empty_room_label(entry.entities["sub"]) or bool(_EMPTY_ROOM_TASK.fullmatch(task))


def run_entities(entry: FileEntry) -> dict[str, str]:
    """In BIDS order and without split. A session that only the folder names is taken from there."""
    found = {key: label for key, label in entry.entities.items() if key != "split" and label}
    session = entry.path.parent.parent.name
    if session.startswith("ses-"):
        found.setdefault("ses", session[4:])
    return {key: found[key] for key in _ENTITY_ORDER if key in found} | found


def group_parts(entries: Iterable[FileEntry]) -> list[list[FileEntry]]:
    """One list per recording, of its splits in order."""
    runs: dict[tuple[object, ...], list[FileEntry]] = {}
    for entry in entries:
        key = (entry.path.parent, *run_entities(entry).items(), entry.extension, "split" in entry.entities)
        runs.setdefault(key, []).append(entry)
    return [
        sorted(parts, key=lambda part: part.entities.get("split", "").zfill(9)) for parts in runs.values()
    ]
