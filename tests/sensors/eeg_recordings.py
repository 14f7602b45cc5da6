"""Simulated and real EEG for the cleaning's tests, and measures that do not use its detectors."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.signal import welch

from bids_app.dataset.discovery import find_recordings
from bids_app.dataset.eeg.reading import read_eeg
from bids_app.dataset.recording import Recording
from bids_app.registry import RunSettings
from bids_app.sensors.eeg.cleaning import clean_eeg
from bids_app.simulate.recording import simulate_recording
from bids_app.simulate.scenario import find_scenario
from tests.sensors import recordings

RECORDING = Recording(
    Path("bids"), Path("bids/sub-01_task-rest_eeg.edf"), {"sub": "01", "task": "rest"}, datatype="eeg"
)


def clean(raw, ica=True, **options):
    settings = RunSettings(bids_dir=Path("bids"), output_dir=Path("out"), no_artifact_ica=not ica, **options)
    return clean_eeg(RECORDING, raw, settings)


@cache
def with_tone(cap="10-10"):
    """Shared between tests: copy its raw before changing it."""
    return recordings.simulate(duration=20.0, datatype="eeg", caps=(cap,), digitised=(True,))


def spoilt(participant):
    scenario = replace(find_scenario("spoilt"), datatype="eeg", duration=100, digitised=(True,))
    return simulate_recording(scenario, participant)


@cache
def study(real_data, part="", dataset="eeg-study"):
    """The real study's recordings with ``part`` in their name, with the channels' standard names."""
    settings = RunSettings(bids_dir=real_data / dataset, output_dir=Path("out"))
    raws = {one.name: read_eeg(one, settings)[0] for one in find_recordings(settings) if part in one.name}
    for raw in raws.values():
        mne.datasets.eegbci.standardize(raw)
    return raws


def real(real_data, name):
    return study(real_data, name)[name].copy()


def edited(raw, change):
    """A copy of ``raw`` after ``change`` has worked in place on a dict of its channels' samples."""
    copy = recordings.changed(raw, lambda data: change(dict(zip(raw.ch_names, data, strict=True))))
    return copy.set_annotations(raw.annotations)


def referred(raw, *names):
    """Against the mean of these channels. A single one stays in, as zeros."""
    reference = raw.get_data(list(names)).mean(axis=0)
    return edited(raw, lambda rows: [np.subtract(row, reference, out=row) for row in rows.values()])


def projected(cleaned):
    """The clean data at the electrodes, in volts, whatever the axes of their space."""
    return np.linalg.pinv(cleaned.whitener) @ cleaned.data


def assert_same(one, other, tolerance):
    assert one.channels == other.channels and one.qc["Rank"] == other.qc["Rank"]
    assert np.array_equal(one.good, other.good)
    for view in (projected, lambda cleaned: cleaned.whitener.T @ cleaned.whitener):
        assert np.linalg.norm(view(one) - view(other)) < tolerance * np.linalg.norm(view(one))


def before_and_after(raw, cleaned):
    """The good electrodes against their average: as filtered by MNE, and as the clean data predict them."""
    before = mne.filter.filter_data(raw.get_data(cleaned.channels), raw.info["sfreq"], 1, 40, verbose="error")
    before -= before.mean(axis=0)
    kept = mne.filter.filter_data(cleaned.data.astype(float), cleaned.sfreq, 1, 40, verbose="error")
    weights = np.linalg.lstsq(kept[:, cleaned.good].T, before[:, cleaned.good].T)[0]
    return before, weights.T @ kept


def band_power(signals, sfreq, low, high):
    frequencies, density = welch(signals, sfreq, nperseg=round(sfreq))
    return density[..., (frequencies >= low) & (frequencies <= high)].sum()


def kinds_removed(cleaned):
    return [component["Reason"].split(":")[0] for component in cleaned.qc["RemovedComponents"]]
