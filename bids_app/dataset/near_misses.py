"""Files that look like recordings, T1w images or their tables, under names that keep them from being used."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from bids_app.dataset.eeg.index import EEG_EXTENSIONS
from bids_app.dataset.index import is_meg_data
from bids_app.dataset.tree import FileEntry, Tree
from bids_app.dataset.validation import is_ignored, read_bidsignore
from bids_app.notices import some, warn

_DATA = {
    "meg": re.compile(r".*\.(fif|fif\.gz|ds|sqd|con)(\.zip|\.tar|\.tar\.gz|\.tgz)?|.*meg.*\.bin|c,rf.*"),
    "eeg": re.compile(r".*\.(vhdr|edf|bdf|set)|.*eeg.*\.fif"),
}
# What else is kept in those formats.
_NO_RECORDING = re.compile(
    r"acq-(calibration|crosstalk)_|(^|[-_])(markers?|mrk|headshape|digitizer|trans|fiducials|annot|eve|cov|fwd"
    r"|inv|src|bem|sol|ica|proj|ave|epo|physio|eyetrack)\."
)
_T1W = re.compile(r".*((?<!mod-)t1w?(?![a-z0-9])|mprage).*\.(nii|nii\.gz|mgz|mgh|img|mnc|mri|nrrd)")
# MEGIN's own names for the calibration and the head positions. Its cross-talk file is caught as a FIF.
_FOR_MAXWELL = re.compile(r".*sss_cal.*\.dat|.*(raw|sss|_hp|_mc)\.pos")
_TABLE = re.compile(r".*[-_](events?|channels?)\.(tsv|csv|txt|xlsx?|tsv\.\w+)")
_PARTICIPANT = re.compile(r"sub(j|ject)?[-_ ]?\d\w*|sub[-_]\w+|empty[-_ ]?rooms?", re.IGNORECASE)
_OTHER_DATATYPES = {
    "func",
    "dwi",
    "fmap",
    "perf",
    "pet",
    "beh",
    "ieeg",
    "nirs",
    "motion",
    "micr",
    "mrs",
    "emg",
}
_DEPTH = 3
_LISTED = 20


def warn_of_near_misses(
    tree: Tree, participants: Sequence[str], datatype: str, used: Collection[Path], whole_dataset: bool
) -> None:
    """One warning for all that is passed over in these participants' folders, but for .bidsignore's files."""
    found = [path for label in participants for path in _of_participant(tree, label, datatype)]
    if whole_dataset:
        misnamed = (name for name in tree.names(tree.root) if not name.startswith("sub-"))
        found += [tree.root / name for name in misnamed if _PARTICIPANT.fullmatch(name)]
    patterns = read_bidsignore(tree.root) if found else []
    names = [path.relative_to(tree.root).as_posix() for path in found if path not in used]
    if names := [name for name in names if not is_ignored(f"/{name}", patterns)]:
        warn(
            "files-passed-over",
            f"These look like inputs, but their names keep them out: {some(names, _LISTED)}. "
            f"A recording is sub-<label>/[ses-<label>/]{datatype}/sub-<label>_..._{datatype}.<extension>, "
            "its events.tsv and channels.tsv have its entities, and a T1w is anat/..._T1w.nii[.gz]. "
            "Rename them, or list them in .bidsignore.",
        )


def _of_participant(tree: Tree, label: str, datatype: str) -> Iterator[Path]:
    other = "eeg" if datatype == "meg" else "meg"
    paths = list(_walk(tree, tree.root / f"sub-{label}", {*_OTHER_DATATYPES, other}, _DEPTH))
    # By folder, since sub-emptyroom can have thousands of sessions.
    runs: dict[Path, list[FileEntry]] = {folder: [] for folder in tree.folders(label, datatype)}
    for path in paths:
        if path.parent in runs and _is_run(entry := FileEntry.of(path), datatype):
            runs[path.parent].append(entry)
    known, anat = {run.path for own in runs.values() for run in own}, set(tree.folders(label, "anat"))
    has_t1w = any(path.parent in anat and path.name.endswith(("_T1w.nii", "_T1w.nii.gz")) for path in paths)
    for path in (path for path in paths if path not in known):
        name = path.name.lower()
        if _DATA[datatype].fullmatch(name):
            first_part = path.with_name(re.sub(r"-\d+(?=\.fif)", "", path.name))
            is_missed = first_part not in known and not _NO_RECORDING.search(name)
        elif _FOR_MAXWELL.fullmatch(name):
            is_missed = datatype == "meg"
        elif _TABLE.fullmatch(name):
            is_missed = path.parent in runs and not _serves(FileEntry.of(path), runs[path.parent])
        else:
            is_missed = not has_t1w and bool(_T1W.fullmatch(name))
        if is_missed:
            yield path


def _is_run(entry: FileEntry, datatype: str) -> bool:
    if datatype == "meg":
        return is_meg_data(entry)
    return entry.suffix == "eeg" and entry.extension in EEG_EXTENSIONS and "sub" in entry.entities


def _serves(table: FileEntry, runs: list[FileEntry]) -> bool:
    is_named = table.suffix in ("events", "channels") and table.extension == ".tsv"
    return is_named and any(table.applies_to(run) for run in runs)


def _walk(tree: Tree, folder: Path, skipped: Collection[str], depth: int) -> Iterator[Path]:
    """CTF's and BTi's folders are recordings, and are not entered."""
    for name in tree.names(folder):
        yield (path := folder / name)
        is_plain = "." not in name and not name.endswith("_meg") and name not in skipped
        if depth > 1 and is_plain and os.path.isdir(path):  # noqa: PTH112 (never raises)
            yield from _walk(tree, path, skipped, depth - 1)
