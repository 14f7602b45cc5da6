"""Spatial filters against outside fields: Maxwell filtering, projectors and homogeneous field correction."""

import logging
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from bids_app.dataset.recording import Recording
from bids_app.maths.subspaces import complement
from bids_app.sensors.layout import subset, system_of, units_of
from bids_app.sensors.maxwell import Maxwell, header_rank
from bids_app.sensors.movement import Movement
from bids_app.sensors.signals import Signals
from bids_app.settings import Settings

logger = logging.getLogger(__name__)

_FEWEST_MAXWELL_CHANNELS = 150


@dataclass(frozen=True)
class SpatialFilter:
    """One filter as three matrices (channels, channels), in working units.

    ``data`` is for the signals as they now stand, ``noise`` for another recording by the same sensors, and
    ``field`` for a modelled field. They differ only under Maxwell filtering, which undoes the real sensors'
    miscalibration and may already have been applied, one head position at a time.
    """

    data: np.ndarray
    noise: np.ndarray
    field: np.ndarray
    qc: dict[str, Any]


def wants_maxwell(recording: Recording, info: mne.Info, settings: Settings, moved: bool, mixed: bool) -> bool:
    """Whether to Maxwell filter. ``mixed`` says that the data's rank is as low as after such a filter."""
    shielded = bool(info.get("maxshield"))
    called_for = shielded or moved or bool(recording.calibration and recording.crosstalk)
    obstacle = None
    if system_of(info) != "MEGIN":
        obstacle, called_for = "it is not from a MEGIN system", False
    elif header_rank(info) or mixed or settings.preprocessed:
        obstacle, called_for = "it has been filtered already", False
    elif settings.maxwell == "off":
        obstacle, called_for = "of --maxwell off, although it was made with active shielding", shielded
    elif any(proj["active"] for proj in _meg_projectors(info)):
        obstacle = "its projectors have already been applied"
    wanted = called_for or settings.maxwell == "on"
    if wanted and obstacle:
        logger.warning(f"The recording was not Maxwell filtered, because {obstacle}.")
    return wanted and not obstacle


def spatial_filter(
    signals: Signals, recording: Recording, settings: Settings, movement: Movement | None, mixed: bool
) -> SpatialFilter:
    """Choose the filter. Movement compensation is applied to ``signals`` here, since it varies in time."""
    info = signals.info
    qc = {
        "MaxwellFilter": "already" if header_rank(info) or mixed else "none",
        "MovementCompensation": False,
        "HomogeneousFieldCorrection": system_of(info) == "OPM" and not settings.no_hfc,
        "Projectors": 0,
    }
    if wants_maxwell(recording, info, settings, movement is not None, mixed):
        if len(signals.channels) >= _FEWEST_MAXWELL_CHANNELS:
            moving = None if settings.no_movement_compensation else movement
            return _maxwell_filter(signals, recording, moving, qc)
        logger.warning(
            f"The recording was not Maxwell filtered: {len(signals.channels)} channels are too few."
        )
    projectors = _meg_projectors(info)
    qc["Projectors"] = len(projectors)
    if qc["HomogeneousFieldCorrection"]:
        sensors = subset(info, signals.channels)
        projectors += mne.preprocessing.compute_proj_hfc(sensors, order=1, exclude=(), verbose="error")
    kept = complement(_vectors(projectors, signals.channels))
    units = units_of(info, signals.channels)
    matrix = kept.T @ kept * units / units[:, None]
    return SpatialFilter(matrix, matrix, matrix, qc)


def _maxwell_filter(
    signals: Signals, recording: Recording, movement: Movement | None, qc: dict[str, Any]
) -> SpatialFilter:
    if movement:
        signals.info["dev_head_t"] = mne.transforms.Transform("meg", "head", movement.typical())
    maxwell = Maxwell.of(signals.info, signals.channels, recording.calibration, recording.crosstalk)
    still = maxwell.for_data()
    if movement:
        maxwell.compensate(signals, movement)
    qc = qc | {"MaxwellFilter": "applied", "MovementCompensation": movement is not None}
    return SpatialFilter(np.eye(len(still)) if movement else still, still, maxwell.for_fields(), qc)


def _meg_projectors(info: mne.Info) -> list[mne.Projection]:
    sensors = {info.ch_names[pick] for pick in mne.pick_types(info, meg=True, ref_meg=False, exclude=())}
    return [proj for proj in info["projs"] if sensors & set(proj["data"]["col_names"])]


def _vectors(projectors: list[mne.Projection], channels: list[str]) -> np.ndarray:
    """The projectors' patterns (channels, k). Those already applied count too: the lead field needs them."""
    vectors = []
    for projector in projectors:
        for values in projector["data"]["data"]:
            by_name = dict(zip(projector["data"]["col_names"], values, strict=True))
            vectors.append([by_name.get(name, 0.0) for name in channels])
    return np.array(vectors, float).reshape(-1, len(channels)).T
