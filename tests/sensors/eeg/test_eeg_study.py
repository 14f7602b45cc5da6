"""What cleaning keeps and removes in the real study. The slow run takes the resting recordings."""

import mne
import numpy as np
import pytest
from scipy.signal import find_peaks

from tests.sensors.eeg_recordings import assert_same, band_power, before_and_after, clean, referred, study
from tests.sensors.recordings import changed

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(
    scope="module",
    params=[pytest.param("eyes", marks=pytest.mark.slow), pytest.param("task", marks=pytest.mark.validate)],
)
def cleaned(real_data, request):
    return {name: (raw, clean(raw)) for name, raw in study(real_data, request.param).items()}


def rows(one, *names):
    return [row for row, name in enumerate(one.channels) if name in names]


def show(label, values):
    print(f"\n{label} of {len(values)}: {np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).round(3)}")


def test_most_time_and_enough_dimensions_are_kept(cleaned):
    qcs = [one.qc for _, one in cleaned.values()]
    show("Clean share", shares := [qc["CleanDuration"] / qc["Duration"] for qc in qcs])
    show("Rank", ranks := [qc["Rank"] for qc in qcs])
    for key in ("BadChannels", "RemovedComponents"):
        show(key, [len(qc[key]) for qc in qcs])
    assert np.median(shares) >= 0.85 and min(ranks) >= 38


def test_occipital_alpha_is_kept_with_closed_eyes(cleaned):
    """Before cleaning it is taken over the whole minute, so that rejecting alpha's bursts would show."""
    kept = []
    for raw, one in (pair for name, pair in cleaned.items() if "eyesclosed" in name):
        before, after = (signals[rows(one, "O1", "Oz", "O2")] for signals in before_and_after(raw, one))
        kept.append(band_power(after[:, one.good], 160, 8, 13) / band_power(before[:, :9600], 160, 8, 13))
    show("Alpha kept", kept)
    assert len(kept) == 7 and min(kept) >= 0.8


def test_blinks_are_removed_and_not_cut_out(cleaned):
    """Blinks are peaks over 80 uV at the forehead. What is left of their mean is over all electrodes."""
    left, in_good_time = [], []
    for raw, one in (pair for name, pair in cleaned.items() if "eyesclosed" not in name):
        before, after = before_and_after(raw, one)
        forehead = before[rows(one, "Fp1", "Fpz", "Fp2")].mean(axis=0)
        peaks = find_peaks(
            mne.filter.filter_data(forehead, 160, None, 10, verbose="error"), 8e-5, distance=60
        )[0]
        in_good_time += one.good[peaks].tolist()
        if len(peaks := peaks[one.good[peaks]]) >= 5:
            left.append(
                np.linalg.norm(after[:, peaks].mean(axis=1)) / np.linalg.norm(before[:, peaks].mean(axis=1))
            )
    show("Left of the mean blink", left)
    assert len(left) >= 7 and np.median(left) < 0.1 and max(left) < 0.25 and np.mean(in_good_time) > 0.85


@pytest.mark.validate
def test_bad_channels_against_pyprep_and_mnes_bridges(real_data):
    from pyprep import NoisyChannels

    ours, theirs, gross, bridges, pairs = set(), set(), set(), set(), []
    for name, raw in study(real_data).items():
        reasons = clean(raw, False).qc["BadChannelReasons"]
        ours |= {(name, channel) for channel, why in reasons.items() if why != "bridged"}
        bridges |= {(name, channel) for channel, why in reasons.items() if why == "bridged"}
        loaded = (
            raw.copy().crop(0, raw.times[-1] - 1).load_data(verbose="error").notch_filter(60, verbose="error")
        )
        noisy = NoisyChannels(loaded, random_state=0)
        noisy.find_all_bads(ransac=False)
        theirs |= {(name, channel) for channel in noisy.get_bads()}
        # The stored reference lies by T10, which is therefore small and unlike the rest.
        gross |= {(name, one) for one in {*noisy.bad_by_deviation} & {*noisy.bad_by_correlation} - {"T10"}}
        found = mne.preprocessing.compute_bridged_electrodes(loaded, verbose="error")[0]
        pairs += [{(name, raw.ch_names[row]) for row in pair} for pair in found]
    confirmed = bridges & set().union(*pairs)
    print(f"\nOurs {len(ours)}, pyprep's {len(theirs)}, both {len(ours & theirs)}")
    print(f"pyprep's by both amplitude and correlation {len(gross)}, of which ours {len(gross & ours)}")
    print(f"Bridged {len(bridges)}, in MNE's pairs {len(confirmed)}")
    print(f"MNE's pairs {len(pairs)}, broken up {sum(bool(pair & (bridges | ours)) for pair in pairs)}")
    assert len(ours & theirs) > 0.8 * len(ours) and len(gross & ours) > 0.7 * len(gross)
    assert len(confirmed) > 0.8 * len(bridges)


@pytest.mark.validate
def test_no_recording_depends_on_how_it_is_stored(cleaned):
    def to_16_bits(data):
        step = np.abs(data).max() / 2**15
        data[:] = np.round(data / step) * step

    for index, (raw, one) in enumerate(cleaned.values()):
        other = changed(referred(raw, *(raw.ch_names if index % 2 else ["Cz"])), to_16_bits)
        other.set_annotations(raw.annotations).reorder_channels(raw.ch_names[::-1])
        assert_same(one, clean(other), 0.01)
