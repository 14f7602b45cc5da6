"""Faults planted in real EEG, and the same recording stored in other ways."""

from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from bids_app.dataset.discovery import find_recordings
from bids_app.dataset.eeg.reading import read_eeg
from bids_app.registry import RunSettings
from tests.dataset.trees import write_tree
from tests.sensors.eeg_recordings import (
    assert_same,
    band_power,
    before_and_after,
    clean,
    edited,
    kinds_removed,
    real,
    referred,
)
from tests.sensors.recordings import changed, is_out

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def raw(real_data):
    """A minute with blinks, glances and one bridge."""
    return real(real_data, "sub-001_task-eyesopen").crop(0, 60 - 1 / 160)


@pytest.fixture(scope="module")
def usual(raw):
    return clean(raw)


@pytest.fixture(scope="module")
def quiet(real_data):
    """A minute without blinks. Its slow eye movements are so weak that they may stay or go."""
    return real(real_data, "sub-004_task-eyesclosed").crop(0, 60 - 1 / 160)


def noise(low, high, seed=0):
    white = np.random.default_rng(seed).standard_normal(9600)
    band = sosfiltfilt(butter(4, (low, high), "bandpass", fs=160, output="sos"), white)
    return band / band.std()


def positions(raw):
    return np.array([channel["loc"][:3] for channel in raw.info["chs"]])


def near(raw, name, width):
    distances = np.linalg.norm(positions(raw) - positions(raw)[raw.ch_names.index(name)], axis=1)
    return np.exp(-distances / width)


def plus(raw, topography, course):
    return changed(raw, lambda data: np.add(data, np.outer(topography, course), out=data))


def with_lead(raw, kind, signal):
    lead = mne.io.RawArray(signal[None], mne.create_info([kind], 160, kind), verbose="error")
    return raw.add_channels([lead], force_update_info=True)


def left_of(cleaned, raw, topography):
    """The share of a topography's power that reaches the clean data."""
    seen = topography[[raw.ch_names.index(name) for name in cleaned.channels]]
    return np.sum((1e-6 * cleaned.whitener @ seen) ** 2) / np.sum((seen - seen.mean()) ** 2)


def test_bad_channels_and_a_pop_are_found_under_any_reference(raw, usual):
    def spoil(rows):
        rows["C3"][:] = 0
        rows["P6"] += 6e-5 * noise(1, 70)
        rows["FC2"] += 2e-4 * noise(0.5, 2, seed=1)
        rows["Pz"][:] = rows["CPz"][:] = (rows["Pz"] + rows["CPz"]) / 2
        rows["Pz"] += 5e-7 * noise(1, 70, seed=2)
        rows["CP4"][4800:] += 1.5e-4 * np.exp(-np.arange(4800) / 40)

    spoilt = edited(raw, spoil)
    cleaned = clean(spoilt, False)
    new = {name: why for name, why in cleaned.qc["BadChannelReasons"].items() if name in usual.channels}
    assert new.pop("Pz" if "Pz" in new else "CPz") == "bridged"
    assert new == {"C3": "flat or missing", "P6": "noisy", "FC2": "noisy"}
    assert is_out(cleaned, 30, 30.3) and usual.good[4700:5000].all() and cleaned.good.mean() > 0.9
    assert_same(cleaned, clean(referred(spoilt, *raw.ch_names), False), 1e-4)
    assert_same(cleaned, clean(referred(spoilt, "P6"), False), 1e-4)


@pytest.mark.parametrize("step", [1e-12, 1e-6])
def test_interpolated_channels_count_for_nothing(raw, step):
    marked = changed(raw, lambda data: None)
    marked.info["bads"] = ["C4", "CP4", "T7"]
    filled = marked.copy().interpolate_bads(origin=(0, 0, 0.04), verbose="error")
    cleaned = clean(changed(filled, lambda data: np.copyto(data, np.round(data / step) * step)), False)
    assert {cleaned.qc["BadChannelReasons"].get(name) for name in marked.info["bads"]} == {"interpolated"}
    assert_same(cleaned, clean(marked, False), 1e-4)


@pytest.mark.slow
def test_a_clenched_jaw_costs_time_and_a_tense_muscle_a_dimension(quiet):
    spoilt = plus(quiet, near(quiet, "TP7", 0.02), 2e-5 * noise(15, 75))
    for seed, name in enumerate(("T7", "T8", "FT7", "F8", "F7", "TP8"), 1):
        spoilt = plus(spoilt, near(quiet, name, 0.03), 4e-5 * noise(15, 75, seed) * (quiet.times // 2 == 20))
    cleaned = clean(spoilt)
    assert is_out(cleaned, 40, 41.9) and cleaned.good.mean() > 0.85
    assert "muscular" in kinds_removed(cleaned) and left_of(cleaned, quiet, near(quiet, "TP7", 0.02)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("wired", [False, True])
def test_a_planted_heart_is_removed(quiet, wired):
    beats = np.cumsum(np.random.default_rng(0).normal(0.85, 0.03, 72))
    ecg = np.exp(-(((quiet.times - beats[:, None]) / 0.015) ** 2)).sum(axis=0)
    topography = positions(quiet) @ [-0.8, -0.4, -0.45] / 0.1
    spoilt = plus(quiet, topography, 3e-5 * ecg)
    cleaned = clean(with_lead(spoilt, "ecg", 1e-3 * ecg) if wired else spoilt)
    assert kinds_removed(cleaned).count("cardiac") == 1 and left_of(cleaned, quiet, topography) < 0.05
    assert ("ECG" in cleaned.qc["RemovedComponents"][-1]["Reason"]) == wired


def test_an_ecg_that_does_not_reach_the_scalp_removes_nothing(quiet):
    ecg = 1e-3 * np.exp(-(((quiet.times % 0.83 - 0.4) / 0.015) ** 2))
    assert "cardiac" not in kinds_removed(
        clean(with_lead(changed(quiet, lambda data: None), "ecg", ecg).crop(0, 15))
    )


def test_another_persons_blinks_and_planted_glances_are_removed(quiet, real_data):
    blinking = real(real_data, "sub-003_task-fists_run-1").get_data()
    blink = blinking[:, blinking[quiet.ch_names.index("Fpz")] > 3e-4].mean(axis=1)
    blink /= np.abs(blink).max()
    glance = (
        near(quiet, "F8", 0.05)
        + near(quiet, "AF8", 0.05)
        - near(quiet, "F7", 0.05)
        - near(quiet, "AF7", 0.05)
    )
    gaze = np.repeat(np.random.default_rng(0).uniform(-1, 1, 40), 240)
    spoilt = plus(quiet, blink, 1.5e-4 * np.exp(-(((quiet.times % 7 - 3) / 0.08) ** 2)))
    cleaned = clean(plus(spoilt, glance, 5e-5 * gaze))
    assert kinds_removed(cleaned) == ["ocular", "ocular"]
    assert left_of(cleaned, quiet, blink) < 0.05 and left_of(cleaned, quiet, glance) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("name", "low", "high"), [("Oz", 9, 11), ("Fz", 4, 7), ("C3", 32, 38)])
def test_bursts_of_a_strong_rhythm_are_kept(quiet, name, low, high):
    topography, course = near(quiet, name, 0.06), 5e-5 * noise(low, high) * (np.sin(quiet.times) > 0.8)
    strong = plus(quiet, topography, course)
    plain, cleaned = clean(quiet, False), clean(strong)
    assert cleaned.channels == plain.channels and cleaned.good.sum() > 0.98 * plain.good.sum()
    before, after = (
        signals[cleaned.channels.index(name), cleaned.good] for signals in before_and_after(strong, cleaned)
    )
    assert band_power(after, 160, low, high) > 0.9 * band_power(before, 160, low, high)


@pytest.mark.parametrize("reference", ["Cz", "Fp1", "average"])
def test_neither_reference_nor_order_matters(raw, usual, reference):
    other = referred(raw, *(raw.ch_names if reference == "average" else [reference]))
    other.reorder_channels(list(np.random.default_rng(0).permutation(raw.ch_names)))
    assert len(kinds_removed(usual)) >= 2
    assert_same(usual, clean(other), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["edf", "bdf", "vhdr", "set"])
def test_the_file_format_does_not_matter(raw, usual, extension, tmp_path):
    """Averaged first, so that the samples lie between each format's steps."""
    path = tmp_path / f"sub-01/eeg/sub-01_task-rest_eeg.{extension}"
    write_tree(tmp_path, [])
    path.parent.mkdir(parents=True)
    stored = referred(raw, *raw.ch_names).set_montage(None)
    if extension == "bdf":
        stored = plus(stored, np.linspace(-0.05, 0.05, 64), np.ones(9600))
    stored.export(path, verbose="error")
    settings = RunSettings(bids_dir=tmp_path, output_dir=Path("out"))
    assert_same(usual, clean(read_eeg(find_recordings(settings)[0], settings)[0]), 3e-3)
