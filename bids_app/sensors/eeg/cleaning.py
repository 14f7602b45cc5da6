"""From raw EEG to clean signals that do not depend on the stored reference."""

from functools import partial

import mne
import numpy as np

from bids_app.anatomy.atlas_files import EEG_ATLASES
from bids_app.dataset.recording import Recording
from bids_app.errors import InputError
from bids_app.maths.signal.subspaces import sensor_covariance
from bids_app.notices import warn
from bids_app.sensors import diagnostics, preprocessed, quality
from bids_app.sensors.artefacts import drop_widespread_interference, remove_artefacts
from bids_app.sensors.clean import CleanRecording
from bids_app.sensors.eeg.components import find_components
from bids_app.sensors.eeg.faults import drop_bad_electrodes, drop_dead_electrodes, require_own_places
from bids_app.sensors.eeg.loading import load_electrodes, placed_electrodes
from bids_app.sensors.eeg.space import referenced_space, scalp_view, stored_projectors
from bids_app.sensors.layout import names_of, units_of
from bids_app.sensors.loading import RawFile
from bids_app.sensors.overrides import overrides_of
from bids_app.sensors.temporal import (
    SensorSpectra,
    filter_in_place,
    harmonics,
    limit_band,
    line_frequency,
    require_true_rate,
)
from bids_app.settings import Settings
from bids_app.settings.option import flag_of
from bids_app.settings.preparation import MEG_ONLY


def clean_eeg(recording: Recording, raw: mne.io.BaseRaw, settings: Settings) -> CleanRecording:
    """Clean ``raw``, which is read in chunks and left unchanged. The result is in microvolts."""
    if given := [flag_of(name) for name in MEG_ONLY if settings.given(name)]:
        warn("meg-options-ignored", f"These options are for MEG, and do nothing to EEG: {', '.join(given)}.")
    source = RawFile.of(recording.path, raw, "eeg")
    if settings.preprocessed:
        source = preprocessed.in_place_of(source, recording, settings.preprocessed)
    electrodes = sorted(names_of(raw.info, "eeg"))
    overrides = overrides_of(recording, electrodes, settings)
    signals, constant = load_electrodes(source, raw.info, overrides, settings.working_lowpass)
    before = SensorSpectra.of(signals)
    require_true_rate(raw.info["sfreq"], before, recording)
    limit_band(signals, before, recording)
    mains = None if settings.no_line_filter else line_frequency(raw.info["line_freq"], before)
    filter_in_place(signals, harmonics(signals, mains))
    require_own_places(signals, constant)
    if settings.no_auto_bads:
        drop_dead_electrodes(signals, constant)
    else:
        drop_widespread_interference(signals)
        drop_bad_electrodes(signals, constant)

    removed = preprocessed.removed_topographies(recording, settings, signals)
    projectors = stored_projectors(source.raw.info)
    space = referenced_space(signals, projectors, removed)
    find = partial(find_components, signals, space, len(electrodes), recording)
    components = remove_artefacts(signals, space, np.eye(len(signals.channels)), find, overrides, settings)
    space = space.without(components.artefacts)
    if len(space.basis) < (least := min(EEG_ATLASES.values())):
        cause = f"{len(space.basis)} dimensions are left after cleaning, and sources need {least} or more"
        raise InputError(recording.path, cause, "Give it with fewer components removed, or leave it out.")
    covariance = sensor_covariance(signals.data, signals.good)
    space = space.strongest(covariance, settings.rank)

    after = SensorSpectra.of(signals, scalp_view(space, covariance))
    qc = quality.summarise(signals, electrodes, "EEG", components, settings)
    qc.update(
        System="EEG",
        Reference="average",
        StoredReference=min(constant.intersection(signals.channels), default=None),
        Projectors=len(projectors),
        Rank=len(space.basis),
        LineFrequency=mains,
        NoiseModel="equal electrodes",
        Overrides=overrides.path and overrides.path.name,
        Preprocessed=settings.preprocessed and source.path.name,
    )
    described = diagnostics.describe(
        signals,
        placed_electrodes(raw.info),
        diagnostics.describe_spectra(before, after, signals.lowpass, {"eeg": "µV/√Hz"}),
        components,
        diagnostics.describe_covariance(covariance, len(space.basis)),
    )
    info = raw.info.copy()
    info["bads"] = [name for name in electrodes if name not in signals.channels]
    return CleanRecording(
        data=signals.take_into(space.basis),
        sfreq=signals.sfreq,
        lowpass=signals.lowpass,
        highpass=signals.highpass,
        good=signals.good,
        channels=signals.channels,
        whitener=space.basis / units_of(signals.info, signals.channels),
        info=info,
        eog=signals.eog(),
        epoch_length=signals.epoch_length,
        qc=qc,
        diagnostics=described,
    )
