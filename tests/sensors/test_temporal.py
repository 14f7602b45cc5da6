"""A recording's usable band."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from bids_app.errors import InputError
from bids_app.registry import RunSettings
from bids_app.sensors.eeg.cleaning import clean_eeg
from tests.sensors import eeg_recordings, recordings


def filtered(raw, low, high):
    """Under the header that it had."""
    data = mne.filter.filter_data(raw.get_data(), raw.info["sfreq"], low, high, verbose="error")
    return mne.io.RawArray(data, raw.info, verbose="error")


def band(cleaned):
    assert (cleaned.qc["HighPass"], cleaned.qc["LowPass"]) == (cleaned.highpass, cleaned.lowpass)
    return cleaned.highpass, cleaned.lowpass, cleaned.qc["LowPassOrigin"]


def clean_meg(raw, **sidecar):
    of = replace(recordings.recording(), sidecar=sidecar)
    return recordings.clean(raw, of, no_auto_bads=True, maxwell="off")


def test_filters_that_nothing_states_are_found_in_meg_and_eeg():
    eeg = eeg_recordings.with_tone().raw
    for clean, raw in ((clean_meg, recordings.plain("ctf").raw), (eeg_recordings.clean, eeg)):
        assert band(clean(raw)) == (0.5, 0.45 * raw.info["sfreq"], "cleaning")
        low, high, origin = band(clean(filtered(raw, 4, 30)))
        # MNE's transitions run from 2 to 4 Hz, and from 30 to 37.5 Hz.
        assert 2 <= low <= 4 and 30 <= high <= 37.5 and origin == "spectrum"


def test_a_stated_filter_counts_unless_the_spectrum_belies_it(caplog):
    raw = filtered(recordings.plain("ctf").raw, None, 30)
    true, overstated = ({"Band-pass": {"cutoffs (Hz)": edges}} for edges in ([1, 30], [10, 60]))
    assert band(clean_meg(raw, SoftwareFilters=true)) == (1, 30, "SoftwareFilters")
    low, high, _ = band(clean_meg(raw, HardwareFilters=overstated))
    assert low == 0.5 and 30 <= high <= 37.5 and "highpass of 10 Hz" in caplog.text


def test_the_mains_decides_between_the_rates_of_header_and_sidecar(tmp_path, caplog):
    raw = eeg_recordings.with_tone().raw
    noise = 1e-5 * np.random.default_rng(0).standard_normal((len(raw.ch_names), raw.n_times))
    of = replace(eeg_recordings.RECORDING, sidecar={"SamplingFrequency": 2 * raw.info["sfreq"]})
    settings = RunSettings(bids_dir=tmp_path, output_dir=tmp_path / "out", no_artifact_ica=True)

    def warns(line_hz):
        caplog.clear()
        data = noise + noise[:, :1] * np.sin(2 * np.pi * line_hz * raw.times)
        clean_eeg(of, mne.io.RawArray(data, raw.info, verbose="error"), settings)
        return "That of the header is used" in caplog.text

    assert warns(0) and not warns(50)
    with pytest.raises(InputError, match="the power line shows that the header is wrong"):
        warns(25)


@pytest.mark.slow
def test_real_eeg_that_its_makers_filtered_ends_before_its_spectrum_does(real_data):
    """All were filtered alike, and hold only rounding from 80 Hz. Two headers say so."""
    raws = eeg_recordings.study(real_data, "rest", "eeg-arithmetic").values()
    assert len(raws) == 8
    for raw in raws:
        assert 45 <= eeg_recordings.clean(raw, ica=False, no_auto_bads=True).lowpass <= 70
