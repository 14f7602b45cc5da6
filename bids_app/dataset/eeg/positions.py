"""A recording's electrodes: from --montage, electrodes.tsv, the data file, or else the channels' names."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from bids_app.dataset.digitisation import mne_head_frame, read_digitiser_file, stored_digitisation
from bids_app.dataset.eeg import cap_shape
from bids_app.dataset.eeg.axes import PositionSource, declared_axes, in_head_frame, original
from bids_app.dataset.eeg.companions import is_template_space, montage_file, read_positions
from bids_app.dataset.eeg.index import FIF_EXTENSIONS
from bids_app.dataset.eeg.montages import (
    Electrodes,
    Montage,
    builtin_name,
    from_table,
    landmarks_in,
    read_montage_file,
    standard_montage,
    standard_positions,
    with_position,
)
from bids_app.dataset.eeg.names import MIN_ELECTRODES, standard_layout
from bids_app.dataset.recording import Recording
from bids_app.dataset.text import lookup
from bids_app.dataset.tree import FileEntry, Tree
from bids_app.errors import InputError
from bids_app.maths.head.transforms import apply
from bids_app.notices import some, warn

logger = logging.getLogger(__name__)

# EGI, its later owners, and what is written for an unknown maker.
_MAY_BE_EGI = re.compile(r"(?i)egi|geodesic|hydrocel|gsn|philips|magstim|^(n/?a|none|unknown|other|)$")


def find_electrodes(
    recording: Recording, info: mne.Info | None, names: Sequence[str], montage: str | None
) -> Electrodes:
    """``names`` are the channels that may be on the scalp, and ``info`` is the data file's."""
    if montage:
        return _from_option(montage, names, recording.path)
    unusable = []
    for given, source in _in_dataset(recording, info):
        if usable := _usable(given, names):
            return _described(usable, source, recording)
        if given.points:
            unusable.append(source.path.name)
    layout = standard_layout(names)
    if layout is None:
        cause = f"it has no usable electrode positions, and no standard montage has the names {some(names)}"
        raise InputError(recording.path, cause, "Name the cap with --montage, or add an electrodes.tsv.")
    maker = str(lookup(recording.sidecar, "CapManufacturer") or "").strip()
    if layout.startswith("GSN") and not _MAY_BE_EGI.search(maker):
        cause = f"it has no usable electrode positions, and names as on EGI's nets, but its cap is by {maker}"
        raise InputError(recording.path, cause, "Name the cap with --montage, or add an electrodes.tsv.")
    if unusable:
        warn(
            "eeg-positions-unusable",
            f"{unusable[0]} does not place most channels on a head, so the montage {layout} is used.",
        )
    else:
        logger.info(f"The dataset has no electrode positions, so the montage {layout} is used.")
    return _standard(layout, standard_positions(layout, names))


def _from_option(montage: str, names: Sequence[str], path: Path) -> Electrodes:
    file = montage_file(montage)
    if file is None:
        layout = builtin_name(montage)
        electrodes = _standard(layout, standard_positions(layout, names))
        if _is_most(len(electrodes.names), names):
            return electrodes
    elif usable := _usable(read_montage_file(file), names):
        placed = in_head_frame(usable, PositionSource(file, cap_shape.Y_FORWARD, is_trusted=True))[0]
        return _template(placed, file.name)
    cause = f"--montage {montage} does not place most of its channels, which are named {some(names)}"
    raise InputError(path, cause, "Choose the montage of this cap, or give a table with these names.")


def _is_most(count: int, names: Sequence[str]) -> bool:
    return count >= MIN_ELECTRODES and count > len(names) / 2


def _standard(layout: str, points: dict[str, np.ndarray]) -> Electrodes:
    positions = np.array(list(points.values())).reshape(-1, 3)
    return Electrodes(list(points), positions, "template", layout, standard_montage(layout).landmarks)


def _in_dataset(recording: Recording, info: mne.Info | None) -> list[tuple[Montage, PositionSource]]:
    found = []
    if table := recording.electrodes_file:
        given = from_table(table)
        for key in ("AnatomicalLandmarkCoordinates", "FiducialsCoordinates"):
            if given.landmarks is None:
                given = replace(given, landmarks=landmarks_in(lookup(recording.coordsystem, key)))
        description = str(lookup(recording.coordsystem, "EEGCoordinateSystemDescription") or "")
        found.append((given, PositionSource(table, declared_axes(_space(recording), description))))
    if info is not None:
        # MNE's readers turn each format's axes into their own. A FIF file's are also those of its head shape.
        is_fif = FileEntry.of(recording.path).extension in FIF_EXTENSIONS
        points = with_position((channel["ch_name"], channel["loc"][:3]) for channel in info["chs"])
        own = _with_digitisation(points, info) if is_fif else Montage(points)
        found.insert(
            0 if recording.path.parent.name == "meg" else len(found),
            (own, PositionSource(recording.path, cap_shape.Y_FORWARD)),
        )
    return found


def _with_digitisation(points: dict[str, np.ndarray], info: mne.Info) -> Montage:
    """Only for FIF: for other formats, MNE makes landmarks up."""
    shape = stored_digitisation(info)
    landmarks = None if shape.landmarks is None else shape.landmarks / 1000
    return Montage(points, landmarks, shape.points / 1000 if len(shape.points) else None)


def _space(recording: Recording) -> str:
    named = (
        FileEntry.of(recording.electrodes_file).entities.get("space") if recording.electrodes_file else None
    )
    return str(lookup(recording.coordsystem, "EEGCoordinateSystem") or named or "")


def _usable(montage: Montage, names: Sequence[str]) -> Montage | None:
    """The montage of these channels alone, if it places most of them on a head."""
    points = montage.of(names)
    if not _is_most(len(points), names):
        return None
    kept = cap_shape.on_a_head(np.array(list(points.values())))
    points = {name: point for (name, point), keep in zip(points.items(), kept, strict=True) if keep}
    return replace(montage, points=points) if _is_most(len(points), names) else None


def _described(given: Montage, source: PositionSource, recording: Recording) -> Electrodes:
    placed, has_size = in_head_frame(given, source)
    names, positions = list(placed.points), np.array(list(placed.points.values()))
    is_table = source.path == recording.electrodes_file
    if (
        not has_size
        or cap_shape.is_ideal(positions)
        or original(placed.points)
        or (is_table and is_template_space(_space(recording)))
        or (is_table and _is_shared(recording, source.path, placed.landmarks is not None))
    ):
        logger.info(f"The positions in {source.path.name} are a standard layout, not this head's.")
        return _template(placed, source.path.name)
    shape = _head_shape(recording, placed) if placed.head_points is None else placed.head_points
    return Electrodes(names, positions, "digitised", source.path.name, placed.landmarks, shape)


def _template(placed: Montage, origin: str) -> Electrodes:
    """A copy of a standard montage gets that one's frame and landmarks back."""
    names = list(placed.points)
    if copied := original(placed.points):
        return replace(_standard(*copied), origin=origin)
    return Electrodes(names, np.array(list(placed.points.values())), "template", origin, placed.landmarks)


def _is_shared(recording: Recording, table: Path, has_landmarks: bool) -> bool:
    """Whether the table serves all participants, or lacks landmarks and is also another participant's."""
    if table.parent == recording.root:
        return True
    own, name = f"sub-{recording.entities['sub']}", table.relative_to(recording.root).as_posix()
    others = [f"sub-{label}" for label in Tree(recording.root).participants() if f"sub-{label}" != own]
    for other in [] if has_landmarks else others[:3]:
        with suppress(InputError):
            if read_positions(recording.root / name.replace(own, other)) == read_positions(table):
                return True
    return False


def _head_shape(recording: Recording, placed: Montage) -> np.ndarray | None:
    """A digitiser's file, if landmarks tie it to the electrodes."""
    if not recording.head_shapes or placed.landmarks is None:
        return None
    shape = read_digitiser_file(recording.head_shapes[0])
    if shape.landmarks is None or not len(shape.points):
        return None
    return apply(mne_head_frame(shape.landmarks), shape.points)
