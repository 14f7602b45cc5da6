"""From the command line's selection to recordings. No signal or image is read."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from bids_app.dataset.companions import describe_run
from bids_app.dataset.eeg.companions import describe_eeg_run, montage_file
from bids_app.dataset.eeg.index import EEG_EXTENSIONS, eeg_entries
from bids_app.dataset.empty_room import EmptyRooms
from bids_app.dataset.filters import passes, read_filters
from bids_app.dataset.index import (
    MEG_EXTENSIONS,
    group_parts,
    is_empty_room,
    is_empty_room_label,
    meg_entries,
    run_entities,
    t1w_entries,
)
from bids_app.dataset.near_misses import warn_of_near_misses
from bids_app.dataset.recording import Recording, entity_name
from bids_app.dataset.t1w import choose_t1w
from bids_app.dataset.tree import FileEntry, Tree
from bids_app.dataset.validation import warn_if_invalid
from bids_app.errors import EmptySelectionError, MissingInputError, NotBidsError
from bids_app.notices import some, warn
from bids_app.settings import Settings

_EXPECTED = {
    "meg": "sub-*/[ses-*/]meg/*_meg.*",
    "eeg": "sub-*/[ses-*/]eeg/*_eeg.*, or a MEG FIF file with 16 or more EEG channels",
}


def find_recordings(settings: Settings) -> list[Recording]:
    """The selected recordings, sorted by name, each with its sidecars, T1w and empty room."""
    tree = open_dataset(settings)
    datatype = settings.datatype or _default_datatype(tree)
    recordings: list[Recording] = []
    try:
        recordings = _recordings(tree, settings, datatype)
    finally:  # also if none is found, since a near miss is then the likely cause
        _warn_of_near_misses(tree, settings, datatype, recordings)
    if not settings.skip_bids_validation:
        warn_if_invalid(tree, recordings)
    return recordings


def _warn_of_near_misses(tree: Tree, settings: Settings, datatype: str, recordings: list[Recording]) -> None:
    """Each shard speaks of its own participants, and the first also of those that no shard has."""
    found = {recording.entities["sub"] for recording in recordings}
    is_first = settings.share.start == 0
    labels = [
        label
        for label in tree.participants()
        if is_empty_room_label(label) or label in (settings.participant_label or [label])
        if not settings.shard
        or label in found
        or (is_first and (is_empty_room_label(label) or not _has(tree, label, datatype)))
    ]
    used = {file for recording in recordings for file in recording.input_files()}
    warn_of_near_misses(tree, labels, datatype, used, is_first and not settings.participant_label)


def _recordings(tree: Tree, settings: Settings, datatype: str) -> list[Recording]:
    filters = read_filters(settings.bids_filter_file)
    if datatype == "eeg":
        for montage in (settings.montage, *(t.options.get("montage") for t in settings.recording_tables)):
            _check_montage(montage)
    everyone = _participants(tree, settings, datatype)
    data = _listed(tree, _shard(everyone, settings), datatype)
    _check_labels(tree, settings, datatype, data, everyone)
    selected = [entry for entry in data if _is_selected(entry, settings) and passes(entry, filters[datatype])]
    runs = _one_copy_each(group_parts(selected), settings.proc_label)
    if not runs:
        raise EmptySelectionError(
            f"{tree.root}: no {datatype.upper()} recording fits the selection. "
            "Check the labels, shard and filter file."
        )
    rooms = EmptyRooms(tree)
    recordings = []
    for parts, notes in runs:
        is_meg = datatype == "meg"
        montage = settings.for_entities(run_entities(parts[0])).montage
        recording = describe_run(tree, parts) if is_meg else describe_eeg_run(tree, parts, montage)
        images = [one for one in t1w_entries(tree, recording.entities["sub"]) if passes(one, filters["t1w"])]
        t1w, t1w_notes = choose_t1w(tree, recording, images)
        room, room_notes = rooms.choose(recording) if is_meg else (None, [])
        every_note = (*recording.notes, *notes, *t1w_notes, *room_notes)
        recordings.append(
            replace(
                recording, t1w=t1w, empty_room=room, notes=every_note, events_column=settings.events_column
            )
        )
    return sorted(recordings, key=lambda recording: recording.name)


def open_dataset(settings: Settings) -> Tree:
    """BIDS_DIR, or the error that says why it is no dataset."""
    root = Path(os.path.abspath(settings.bids_dir))  # noqa: PTH100 (resolving would follow links)
    if not os.path.exists(root):  # noqa: PTH110 (never raises)
        raise MissingInputError(f"{root}: BIDS_DIR does not exist. Check the path, and any container mount.")
    if not root.is_dir():
        raise NotBidsError(f"{root}: BIDS_DIR is not a folder. Give the dataset's top folder.")
    if not os.access(root, os.R_OK | os.X_OK):
        raise MissingInputError(f"{root}: BIDS_DIR cannot be read. Check its permissions.")
    tree = Tree(root)
    described = os.path.lexists(root / "dataset_description.json")
    if not described and not (settings.skip_bids_validation and tree.participants()):
        remedy = (
            "Add it, or pass --skip-bids-validation"
            if tree.participants()
            else "Give the dataset's top folder"
        )
        raise NotBidsError(
            f"{root}: this is not a BIDS dataset, as it has no dataset_description.json. {remedy}."
        )
    return tree


def _default_datatype(tree: Tree) -> str:
    """Of the whole dataset, so that every job of a study takes the same."""
    labels = [label for label in tree.participants() if not is_empty_room_label(label)]
    if not any(tree.folders(label, "eeg") for label in labels):
        return "meg"
    return "meg" if any(meg_entries(tree, [label]) for label in labels) else "eeg"


def _check_montage(montage: str | None) -> None:
    if file := montage_file(montage):
        if not os.path.lexists(file):
            raise MissingInputError(f"{file}: no such file. Check the path given to --montage.")
    elif montage:
        from bids_app.dataset.eeg.montages import builtin_name

        builtin_name(montage)


def _listed(tree: Tree, participants: list[str], datatype: str) -> list[FileEntry]:
    """The participants' own data, with every part and copy."""
    if datatype == "eeg":
        return [entry for label in participants for entry in eeg_entries(tree, label)]
    return [entry for entry in meg_entries(tree, participants) if not is_empty_room(entry)]


def _has(tree: Tree, participant: str, datatype: str) -> bool:
    if datatype == "eeg":
        return any(eeg_entries(tree, participant))
    return bool(tree.folders(participant, "meg"))


def _participants(tree: Tree, settings: Settings, datatype: str) -> list[str]:
    """The selected participants that have such data."""
    labels = [label for label in tree.participants() if not is_empty_room_label(label)]
    _require_known("participant", settings.participant_label, labels, tree, datatype)
    wanted = sorted(settings.participant_label) or labels
    with_data = [label for label in wanted if _has(tree, label, datatype)]
    if not with_data:
        who = "the selected participants have" if settings.participant_label else "the dataset has"
        other = "eeg" if datatype == "meg" else "meg"
        if any(_has(tree, label, other) for label in wanted):
            remedy = f"For the {other.upper()} ones, pass --datatype {other}."
        else:
            remedy = f"Expected {_EXPECTED[datatype]}; or for {other.upper()}, {_EXPECTED[other]}."
        raise EmptySelectionError(f"{tree.root}: {who} no {datatype.upper()} recordings. {remedy}")
    if settings.participant_label and (without := sorted(set(wanted) - set(with_data))):
        warn(
            "participants-without-recordings",
            f"These participants have no {datatype.upper()} recordings: {', '.join(without)}.",
        )
    return with_data


def _shard(participants: list[str], settings: Settings) -> list[str]:
    if not (own := participants[settings.share]):
        raise EmptySelectionError(
            f"--shard {settings.shard} is empty: there are only {len(participants)} participants. "
            "Use fewer shards."
        )
    return own


def _check_labels(
    tree: Tree, settings: Settings, datatype: str, data: list[FileEntry], everyone: list[str]
) -> None:
    proc = () if settings.proc_label in (None, "none") else (str(settings.proc_label),)
    asked = {
        ("session", "ses"): settings.session_label,
        ("task", "task"): settings.task_label,
        ("proc", "proc"): proc,
    }
    for (kind, key), wanted in asked.items():
        known = {run_entities(entry).get(key, "") for entry in data} if wanted else set()
        if settings.shard and not known.issuperset(wanted):  # Another shard may have it.
            known = {run_entities(entry).get(key, "") for entry in _listed(tree, everyone, datatype)}
        _require_known(kind, wanted, known - {""}, tree, datatype)


def _require_known(
    kind: str, wanted: Sequence[str], known: Collection[str], tree: Tree, datatype: str
) -> None:
    unknown = sorted(set(wanted) - set(known))
    if unknown:
        near = get_close_matches(unknown[0], known, n=8) if len(known) > 12 else []
        few = ", ".join(near or sorted(known)[:12]) + (", ..." if len(known) > 12 else "")
        remedy = f"Choose from: {few}." if known else "Leave that option out."
        raise EmptySelectionError(
            f"{tree.root}: no {datatype.upper()} data has the {kind} label {', '.join(unknown)}. {remedy}"
        )


def _is_selected(entry: FileEntry, settings: Settings) -> bool:
    entities = run_entities(entry)
    asked = {"ses": settings.session_label, "task": settings.task_label}
    return all(entities.get(key) in labels for key, labels in asked.items() if labels)


def _one_copy_each(
    runs: list[list[FileEntry]], proc_label: str | None
) -> list[tuple[list[FileEntry], list[str]]]:
    """Of the copies of a run (raw or processed, in one format or two), the one to analyse, and any notes."""
    copies: dict[tuple[Path, str], list[list[FileEntry]]] = {}
    for parts in runs:
        name = entity_name({key: label for key, label in run_entities(parts[0]).items() if key != "proc"})
        copies.setdefault((parts[0].path.parent, name), []).append(parts)
    chosen, lacking = [], []
    for (_, name), found in copies.items():
        if proc_label is None:
            fitting = [parts for parts in found if "proc" in parts[0].entities] or found
        else:
            fitting = [parts for parts in found if parts[0].entities.get("proc", "none") == proc_label]
        if not fitting:
            lacking.append(name)
            continue
        formats = MEG_EXTENSIONS if fitting[0][0].suffix == "meg" else EEG_EXTENSIONS
        parts = min(fitting, key=lambda parts: formats.index(parts[0].extension))
        note = (
            f"{name} exists as {' and '.join(parts[0].path.name for parts in fitting)}; {parts[0].path.name} "
            "is used. Choose another with --proc-label or --bids-filter-file."
        )
        chosen.append((parts, [note] if len(fitting) > 1 else []))
    if lacking:
        warn(
            "proc-label-absent",
            f"These runs have no copy that fits --proc-label {proc_label}, and are left out: "
            f"{some(lacking, 5)}.",
        )
    return chosen


def dry_run_table(recordings: Sequence[Recording]) -> str:
    """A TSV with one row per recording, of paths relative to the dataset. Faults and notes are logged."""
    is_eeg = any(recording.datatype == "eeg" for recording in recordings)
    lines = ["recording\tt1w\tlandmarks\tempty_room" + ("\telectrodes\tchannels" if is_eeg else "")]
    for recording in recordings:
        t1w, room = recording.t1w, recording.empty_room
        anatomy = (t1w.path, t1w.landmarks_file) if t1w else (None, None)
        paths = (recording.path, *anatomy, room.path if room else None)
        cells = [_cell(path, recording.root) for path in paths]
        if is_eeg:
            cells += [
                _cell(recording.electrodes_file, recording.root),
                str(recording.electrode_count or "n/a"),
            ]
        lines.append("\t".join(cells))
        for problem in filter(None, (recording.fault, *recording.notes)):
            warn("dataset-note", f"{recording.name}: {problem}")
    return "\n".join(lines) + "\n"


def _cell(path: Path | None, root: Path) -> str:
    if path is None:
        return "n/a"
    return (path.relative_to(root) if path.is_relative_to(root) else path).as_posix()
