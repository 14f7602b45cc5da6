"""Short simulated recordings with a tone in them, which shows what cleaning does to a source's field."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

from bids_app.dataset.recording import Recording
from bids_app.registry import RunSettings
from bids_app.sensors.meg.cleaning import clean_recording
from bids_app.simulate.recording import simulate_recording
from bids_app.simulate.scenario import Activity, Scenario, Source

TONE_HZ = 23.0
TONE_MOMENT = 100.0
TONE_MNI = (-41.0, -24.5, 50.5)


def tone(spec):
    return Source("tone", TONE_MNI, TONE_MOMENT * np.sin(2 * np.pi * TONE_HZ * spec.times))


def simulate(system="neuromag", duration=30.0, sfreq=150.0, activity=None, seed=0, **fields):
    activity = activity or (lambda spec: Activity([tone(spec)]))
    scenario = Scenario(activity, duration=duration, sfreq=sfreq, systems=(system,), **fields)
    return simulate_recording(scenario, seed=seed)


@cache
def plain(system="neuromag"):
    """Shared between tests: copy its raw before changing it."""
    return simulate(system)


def changed(raw, change):
    """A copy of ``raw`` after ``change`` has worked on its samples in place."""
    data = raw.get_data()
    change(data)
    return mne.io.RawArray(data, raw.info.copy(), raw.first_samp, verbose="error")


def recording(**files):
    return Recording(
        Path("bids"), Path("bids/sub-01_task-rest_meg.fif"), {"sub": "01", "task": "rest"}, **files
    )


def clean(raw, of=None, ica=False, **options):
    settings = RunSettings(bids_dir=Path("bids"), output_dir=Path("out"), no_artifact_ica=not ica, **options)
    return clean_recording(of or recording(), raw, settings)


def tone_error(cleaned, simulated, gains=None):
    """How far the tone in the data is from what the whitener predicts, in amplitude, phase and pattern."""
    gains = simulated.gains[:, 0] if gains is None else gains
    rows = [simulated.sensors.ch_names.index(name) for name in cleaned.channels]
    predicted = cleaned.whitener @ gains[rows] * TONE_MOMENT * 1e-9
    times = np.flatnonzero(cleaned.good) / cleaned.sfreq
    found = 2j * (cleaned.data[:, cleaned.good] * np.exp(-2j * np.pi * TONE_HZ * times)).mean(axis=1)
    return np.linalg.norm(found - predicted) / np.linalg.norm(predicted)


def is_out(cleaned, start, stop):
    return not cleaned.good[int(np.ceil(start * cleaned.sfreq)) : int(stop * cleaned.sfreq) + 1].any()


def power(cleaned):
    return float((cleaned.data[:, cleaned.good].astype(float) ** 2).mean(axis=1).sum())


def uniform_field(info, direction=(0.3, -0.5, 0.8)):
    """What each channel sees of a uniform field of 1 T, if magnetometers alone see it."""
    normals = np.array([channel["loc"][9:] for channel in info["chs"]])
    return np.nan_to_num(normals @ direction) * (np.array(info.get_channel_types()) == "mag")


def with_interference(raw, tesla=5e-11, seed=1):
    wave = np.random.default_rng(seed).standard_normal(raw.n_times)
    return changed(raw, lambda data: np.add(data, tesla * np.outer(uniform_field(raw.info), wave), out=data))


def saved(raw, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error")
    return mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")


def maxfiltered(raw, **options):
    return mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0.04), verbose="error", **options)
