"""From a raw recording to whitened signals. The spatial steps are composed, and touch the samples once."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import numpy as np

from bids_app.dataset.events import read_events
from bids_app.dataset.reading import read_raw
from bids_app.dataset.recording import Recording
from bids_app.maths.filters import band_pass, blank, remove_lines
from bids_app.maths.stretches import apply_in_place, covered
from bids_app.maths.subspaces import sensor_covariance
from bids_app.sensors import diagnostics, faults, inputs, preprocessed, quality
from bids_app.sensors.clean import CleanRecording
from bids_app.sensors.compensation import BEST_GRADE, compensate, grade_of, with_grade
from bids_app.sensors.components import Components, find_components
from bids_app.sensors.empty_room import whitened_by_empty_room
from bids_app.sensors.interference import spatial_filter
from bids_app.sensors.layout import has_position, kinds_of, names_of, system_of, units_of
from bids_app.sensors.loading import Source, load_signals
from bids_app.sensors.maxwell import header_rank
from bids_app.sensors.movement import read_movement
from bids_app.sensors.overrides import Overrides, read_overrides
from bids_app.sensors.signals import Signals
from bids_app.sensors.space import Space, is_mixed, measured_rank
from bids_app.sensors.spectra import SensorSpectra, line_frequency, lines_to_remove
from bids_app.settings import Settings

logger = logging.getLogger(__name__)


def clean_recording(
    recording: Recording, raw: mne.io.BaseRaw, settings: Settings, seed: int
) -> CleanRecording:
    """Clean ``raw``, which is read in chunks and left unchanged. ``seed`` starts the ICA."""
    original = source = Source.of(recording.path, raw)
    if settings.preprocessed:
        source = preprocessed.in_place_of(
            original, inputs.preprocessed_file(recording, settings.preprocessed)
        )
    find_bads = not (settings.no_auto_bads or settings.preprocessed)
    overrides = read_overrides(inputs.override_file(recording, settings), names_of(raw.info, "mag", "grad"))
    signals = _load(source, raw.info, overrides, settings)
    movement = None if settings.no_head_movement else read_movement(original, recording.head_positions)

    if find_bads:
        faults.drop_jumps(signals)
    before = SensorSpectra.of(signals)
    mains = None if settings.no_line_filter else line_frequency(raw.info["line_freq"], before)
    lines = [] if settings.no_line_filter else lines_to_remove(signals, mains, before)
    _filter(signals, lines, find_bads)

    unfiltered = covariance = sensor_covariance(signals.data, signals.good)
    mixed = faults.can_judge_channels(signals) and is_mixed(covariance, signals.lowpass)
    spatial = spatial_filter(signals, recording, settings, movement, mixed)
    if spatial.qc["MovementCompensation"]:
        covariance = sensor_covariance(signals.data, signals.good)
    covariance = spatial.data @ covariance @ spatial.data.T
    rank = min(measured_rank(covariance, signals.lowpass), header_rank(signals.info) or len(covariance))
    scaled = Space.spanned_by(covariance, rank, kinds_of(signals.info, signals.channels), signals.lowpass)

    disturbed = faults.disturbances(signals, scaled.basis @ spatial.data) if find_bads else {}
    components = Components.none(signals)
    if not (settings.no_artifact_ica or settings.preprocessed):
        usable = signals.good & ~covered(disturbed.get("broadband", np.zeros((0, 2), int)), len(signals.good))
        components = find_components(
            signals, scaled, spatial.data, usable, read_events(recording).onset, seed
        )
    components = components.overridden(overrides)
    artefacts = _artefacts(components, signals, recording, settings)
    if find_bads and components.removed:
        disturbed = faults.disturbances(signals, scaled.without(artefacts).basis @ spatial.data)
    for reason, spans in disturbed.items():
        signals.drop_spans(spans, reason)
    blank(signals.data, signals.good)
    room = _empty_room(recording, settings)
    white = room and whitened_by_empty_room(scaled, room, signals, unfiltered, spatial, lines, find_bads)
    space = (white or scaled).without(artefacts)
    space = space.strongest(covariance, settings.rank)

    after = SensorSpectra.of(signals, space.patterns @ space.basis @ spatial.data)
    info = _forward_info(raw.info, signals, source is original)
    moved = quality.describe_movement(movement, info)
    qc = quality.summarise(signals, components, moved, settings) | spatial.qc
    qc |= {
        "Rank": len(space.basis),
        "LineFrequency": mains,
        "NoiseModel": "empty room" if white else "sensor types",
        "Overrides": overrides.path and overrides.path.name,
        "Preprocessed": None if source is original else source.path.name,
    }
    figures: dict[str, Any] = {
        "duration": qc["Duration"],
        "spectra": diagnostics.describe_spectra(before, after, signals.lowpass),
        "channels": diagnostics.describe_channels(signals),
        "segments": diagnostics.describe_segments(signals),
        "components": diagnostics.describe_components(components, signals),
        "covariance": diagnostics.describe_covariance(covariance, len(space.basis)),
        "movement": moved,
    }
    data = apply_in_place(space.basis @ spatial.data, signals.data)
    return CleanRecording(
        # A view would keep every sensor's row alive, and a copy of most rows would double the peak.
        data=data.copy() if len(data) < len(signals.data) / 3 else data,
        sfreq=signals.sfreq,
        lowpass=signals.lowpass,
        highpass=qc["HighPass"],
        good=signals.good,
        channels=signals.channels,
        whitener=space.basis @ spatial.field / units_of(signals.info, signals.channels),
        info=info,
        eog=_eog(signals),
        qc=qc,
        diagnostics=figures,
    )


def _load(source: Source, original: mne.Info, overrides: Overrides, settings: Settings) -> Signals:
    info = source.raw.info
    sensors = names_of(info, "mag", "grad")
    # Maxwell filtering rebuilds bad channels, but one that the dataset marks is left out all the same.
    left_out = dict.fromkeys([*info["bads"], *original["bads"]], "marked")
    left_out = {name: why for name, why in left_out.items() if name not in overrides.good_channels}
    left_out |= {name: "override" for name, bad in overrides.channels.items() if bad}
    left_out |= {channel["ch_name"]: quality.UNPLACED for channel in info["chs"] if not has_position(channel)}
    channels = [name for name in sensors if name not in left_out]
    signals = load_signals(source, channels, settings.working_lowpass, overrides.good_channels)
    signals.bad_channels |= {name: left_out[name] for name in sensors if name in left_out}
    wanted = system_of(info) == "CTF" and not (settings.no_ctf_compensation or settings.preprocessed)
    if wanted and (obstacle := compensate(signals, BEST_GRADE)):
        # With no coefficients at all there was never a choice, and the QC's grade says enough.
        log = logger.warning if info["comps"] else logger.info
        log(f"The recording stays at CTF compensation grade {grade_of(info)}, because {obstacle}.")
    return signals


def _filter(signals: Signals, lines: list[float], find_bads: bool) -> None:
    signals.extras = {
        name: signals.extras[name] for name in names_of(signals.info, "eog", "ecg") if name in signals.extras
    }
    for data in (signals.data, *(row[None] for row in signals.extras.values())):
        band_pass(data, signals.sfreq, signals.lowpass, signals.good)
        remove_lines(data, signals.sfreq, lines, signals.good)
    if find_bads and faults.can_judge_channels(signals):
        faults.drop_noisy_channels(signals)
    elif find_bads:
        logger.warning("The recording is too short to search for noisy channels.")


def _empty_room(recording: Recording, settings: Settings) -> Callable[[], Source] | None:
    """How to read the empty room. Its faults cost the noise model only, so it is not read yet."""
    room = recording.empty_room
    if settings.no_empty_room:
        return None
    if cleaned := inputs.preprocessed_noise(recording, settings):
        return partial(preprocessed.read_cleaned, cleaned)
    if room and settings.preprocessed:
        logger.warning(
            "The empty room was not used as the noise model: --preprocessed has no cleaned copy of it."
        )
        return None
    return (lambda: Source.of(room.path, read_raw(room))) if room else None


def _artefacts(
    components: Components, signals: Signals, recording: Recording, settings: Settings
) -> np.ndarray:
    """The topographies (channels, k) to project out, in working units."""
    ours = components.topographies[:, sorted(components.removed)]
    if files := inputs.preprocessed_ica(recording, settings):
        theirs = preprocessed.removed_topographies(*files, signals.channels)
        return np.hstack([ours, theirs / units_of(signals.info, signals.channels)[:, None]])
    return ours


def _forward_info(original: mne.Info, signals: Signals, own_cleaning: bool) -> mne.Info:
    """The dataset's header, which has the digitisation, with the grade and head position of ``signals``."""
    info = with_grade(original, grade_of(signals.info))
    if own_cleaning or header_rank(signals.info):
        info["dev_head_t"] = signals.info["dev_head_t"]
    info["bads"] = [name for name in names_of(info, "mag", "grad") if name not in signals.channels]
    return info


def _eog(signals: Signals) -> np.ndarray:
    names = [name for name in names_of(signals.info, "eog") if name in signals.extras]
    rows = np.array([signals.extras[name] for name in names], np.float32).reshape(-1, len(signals.good))
    return rows * signals.good * units_of(signals.info, names).astype(np.float32)[:, None]
