"""The sidecars and other files that go with one EEG run."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_app.dataset.companions import describe_run
from bids_app.dataset.eeg.headers import eeglab_file, vhdr_file
from bids_app.dataset.eeg.index import count_electrodes
from bids_app.dataset.recording import Point, Recording
from bids_app.dataset.text import parse_numbers, read_rows
from bids_app.dataset.tree import FileEntry, Tree
from bids_app.errors import InputError

_TEMPLATE_SPACES = ("mni", "fsaverage", "fslr", "icbm", "talairach", "ixi", "unc", "nihpd", "oasis")
_HEAD_SPACES = ("captrak", "eeglab", "ctf", "elektaneuromag", "neuromag", "4dbti", "kityokogawa")


def describe_eeg_run(tree: Tree, parts: list[FileEntry], montage: str | None) -> Recording:
    """A recording without its T1w. Nothing is raised: a fault travels with it."""
    first = parts[0]
    electrodes, placed = (None, ()) if montage else _electrodes(tree, first)
    frames = [] if montage else _coordsystems(tree, first, electrodes)
    recording = describe_run(tree, parts, coordsystem_files=frames)
    return replace(
        recording,
        datatype="eeg",
        electrode_count=count_electrodes(tree, first, placed) or 0,
        data_files=_data_files(first),
        electrodes_file=montage_file(montage) or (electrodes.path if electrodes else None),
        head_shapes=() if montage else recording.head_shapes,
        calibration=None,
        crosstalk=None,
        head_positions=None,
        markers=(),
        sensor_positions=None,
    )


def montage_file(montage: str | None) -> Path | None:
    """The settings make a file's path absolute, which no montage's name is."""
    return Path(montage) if montage and Path(montage).is_absolute() else None


def is_template_space(space: str) -> bool:
    return space.lower().startswith(_TEMPLATE_SPACES)


def read_positions(path: Path) -> dict[str, Point]:
    """The rows that have a position, in the file's own unit and frame. Some writers put zeros for none."""
    rows = read_rows(path, required=("name", "x", "y"))[1]
    columns = [parse_numbers([row.get(axis) for row in rows], axis, path) for axis in "xyz"]
    positions: dict[str, Point] = {}
    for row, point in zip(rows, zip(*columns, strict=True), strict=True):
        name = row["name"]
        if not (name and any(point) and all(map(math.isfinite, point))):
            continue
        if positions.setdefault(name, point) != point:
            raise InputError(path, f"{name} has two positions", "Remove one of its rows.")
    return positions


def _electrodes(tree: Tree, run: FileEntry) -> tuple[FileEntry | None, Collection[str]]:
    """The best table that gives any position, and the names in it."""
    tables = [
        entry
        for entry in tree.above(run, "electrodes")
        if entry.extension == ".tsv" and entry.applies_to(run, ignore=("space", "acq"))
    ]
    for table in sorted(tables, key=lambda table: _preference(table, run)):
        try:
            if placed := read_positions(table.path):
                return table, placed
        except InputError:  # Reading the recording will raise it.
            return table, ()
    return None, ()


def _preference(table: FileEntry, run: FileEntry) -> tuple[int, ...]:
    """The nearest and most specific; then a space tied to the head; a template's space comes last."""
    space = table.entities.get("space", "").lower()
    return (
        is_template_space(space),
        -len(table.path.parts),
        not table.applies_to(run, ignore=("space",)),
        -len(table.entities.keys() - {"space"}),
        0 if space.startswith(_HEAD_SPACES) else 2 if space else 1,
    )


def _coordsystems(tree: Tree, run: FileEntry, electrodes: FileEntry | None) -> list[Path]:
    """Those of the electrodes' space, else those that name none."""
    own = {key: label for key, label in (electrodes or run).entities.items() if key in ("space", "acq")}
    files = tree.inherited(replace(run, entities=run.entities | own), "coordsystem", ".json")
    return [file for file in files if "space" in FileEntry.of(file).entities] or files


def _data_files(run: FileEntry) -> tuple[Path, ...]:
    files: list[Path | None] = []
    if run.extension == ".set":
        files.append(eeglab_file(run.path))
    if run.extension == ".vhdr":
        with suppress(InputError):
            files.append(vhdr_file(run.path, "datafile", ".eeg", ".dat"))
            files.append(vhdr_file(run.path, "markerfile", ".vmrk"))
    return tuple(filter(None, files))
