"""From raw MEG to whitened signals. The spatial steps are composed, and touch the samples once."""

from functools import partial
from typing import Any

import mne
import numpy as np

from bids_app.dataset.recording import Recording
from bids_app.maths.signal.stretches import spread
from bids_app.maths.signal.subspaces import sensor_covariance
from bids_app.notices import warn
from bids_app.sensors import diagnostics, preprocessed, quality
from bids_app.sensors.artefacts import remove_artefacts
from bids_app.sensors.clean import CleanRecording
from bids_app.sensors.layout import kinds_of, names_of, units_of
from bids_app.sensors.loading import RawFile
from bids_app.sensors.meg.amplitudes import require_one_unit
from bids_app.sensors.meg.compensation import grade_of, with_grade
from bids_app.sensors.meg.components import find_components
from bids_app.sensors.meg.empty_room import empty_room_whitener
from bids_app.sensors.meg.interference import SpatialFilter, spatial_filter
from bids_app.sensors.meg.layout import placed_sensors, system_of
from bids_app.sensors.meg.maxwell import header_rank
from bids_app.sensors.meg.movement import Movement, read_movement
from bids_app.sensors.meg.noise import measured_rank, scaled_space
from bids_app.sensors.meg.temporal import filtered_signals
from bids_app.sensors.overrides import overrides_of
from bids_app.sensors.signals import Signals
from bids_app.sensors.space import Space
from bids_app.sensors.temporal import SensorSpectra
from bids_app.settings import Settings

_KINDS = ("mag", "grad")
_DENSITY_UNITS = {"mag": "fT/√Hz", "grad": "fT/cm/√Hz"}

_FAR_MM = 10.0
_PLOTTED_POSITIONS = 1000


def clean_recording(recording: Recording, raw: mne.io.BaseRaw, settings: Settings) -> CleanRecording:
    """Clean ``raw``, which is read in chunks and left unchanged."""
    original = RawFile.of(recording.path, raw)
    source = (
        preprocessed.in_place_of(original, recording, settings.preprocessed, _KINDS)
        if settings.preprocessed
        else original
    )
    if settings.preprocessed and header_rank(source.raw.info):
        require_one_unit(original)
    overrides = overrides_of(recording, names_of(raw.info, *_KINDS), settings)
    positions = recording.head_positions, *(file.path for file in recording.later_head_positions)
    movement = None if settings.no_head_movement else read_movement(original, *positions)
    signals, filtering = filtered_signals(recording, source, raw.info, overrides, settings)

    spatial = spatial_filter(signals, recording, settings, movement)
    space = _scaled_space(signals, spatial)
    find = partial(find_components, signals, space, spatial.data, recording)
    components = remove_artefacts(signals, space, spatial.data, find, overrides, settings)
    whitener = empty_room_whitener(space, signals, spatial, filtering, recording, settings)
    space = space if whitener is None else space.mapped(whitener)
    space = space.without(components.artefacts)
    # Segments have been left out since the first covariance, and must not decide what --rank keeps.
    covariance = (
        spatial.data @ sensor_covariance(signals.data, signals.good) @ spatial.data.T
        if settings.rank
        else spatial.covariance
    )
    space = space.strongest(covariance, settings.rank)

    applied = spatial.qc["MaxwellFilter"] == "applied"
    info = _forward_info(raw.info, signals, applied or not settings.preprocessed)
    after = SensorSpectra.of(signals, space.patterns @ space.basis @ spatial.data)
    moved = describe_movement(movement, info)
    qc = quality.summarise(signals, names_of(signals.info, *_KINDS), "MEG", components, settings)
    qc |= summarise_helmet(signals.info, moved) | spatial.qc
    qc.update(
        Rank=len(space.basis),
        LineFrequency=filtering.mains,
        NoiseModel="sensor types" if whitener is None else "empty room",
        Overrides=overrides.path and overrides.path.name,
        Preprocessed=settings.preprocessed and source.path.name,
    )
    described = diagnostics.describe(
        signals,
        placed_sensors(signals.info),
        diagnostics.describe_spectra(filtering.before, after, signals.lowpass, _DENSITY_UNITS),
        components,
        diagnostics.describe_covariance(covariance, len(space.basis)),
    )
    return CleanRecording(
        data=signals.take_into(space.basis @ spatial.data),
        sfreq=signals.sfreq,
        lowpass=signals.lowpass,
        highpass=signals.highpass,
        good=signals.good,
        channels=signals.channels,
        whitener=space.basis @ spatial.field / units_of(signals.info, signals.channels),
        info=info,
        eog=signals.eog(),
        epoch_length=signals.epoch_length,
        qc=qc,
        diagnostics=described | {"movement": moved},
    )


def _scaled_space(signals: Signals, spatial: SpatialFilter) -> Space:
    rank = measured_rank(spatial.covariance, signals.lowpass)
    rank = min(rank, header_rank(signals.info) or rank)
    return scaled_space(spatial.covariance, rank, kinds_of(signals.info, signals.channels), signals.lowpass)


def _forward_info(original: mne.Info, signals: Signals, own_position: bool) -> mne.Info:
    """The dataset's header, which has the digitisation, with the grade and head position of ``signals``."""
    info = with_grade(original, grade_of(signals.info))
    if own_position or header_rank(signals.info):
        info["dev_head_t"] = signals.info["dev_head_t"]
    info["bads"] = [name for name in names_of(info, *_KINDS) if name not in signals.channels]
    return info


def describe_movement(movement: Movement | None, info: mne.Info) -> dict[str, Any] | None:
    """The brain's distance in mm from where the forward model puts it.

    An earlier Maxwell filter may have moved the head to a standard place, so then it is from the start.
    """
    if movement is None:
        return None
    distances = 1000 * movement.displacement(
        movement.transforms[0] if header_rank(info) else info["dev_head_t"]["trans"]
    )
    shown = np.union1d(spread(np.arange(len(distances)), _PLOTTED_POSITIONS), distances.argmax())
    return {
        "times": movement.times[shown].round(2).tolist(),
        "displacement": distances[shown].round(2).tolist(),
    }


def summarise_helmet(info: mne.Info, movement: dict[str, Any] | None) -> dict[str, Any]:
    farthest = max(movement["displacement"]) if movement else None
    if farthest and farthest > _FAR_MM:
        warn("head-moved", f"The head moved by up to {farthest:.0f} mm during the recording.")
    return {
        "System": system_of(info),
        "CompensationGrade": grade_of(info) if system_of(info) == "CTF" else None,
        "HeadMovementMax": farthest,
        "HeadMovementMedian": movement and round(float(np.median(movement["displacement"])), 2),
    }
