"""False positives of the two nulls, on independent alpha-band signals whose amplitudes drift."""

import numpy as np
import pytest
from scipy import fft

from bids_app.maths.connectivity.correlation import correlation, fisher_z, partial_correlation
from bids_app.maths.connectivity.edge_nulls import ShiftNull, simulated_sd
from bids_app.maths.connectivity.pairwise import pairwise_correlation, pairwise_partial_correlation
from bids_app.maths.connectivity.phase import cross_products
from bids_app.maths.leakage import symmetric_correction
from bids_app.maths.signal.envelopes import Windows

PARCELS, SFREQ, SAMPLES = 52, 10, 6000
GAIN = (np.arange(SAMPLES) < SAMPLES / 2).astype(float)  # 5 Hz wide
SECONDS = np.arange(SAMPLES) / SFREQ
SELECTIONS = {
    "whole": np.ones(SAMPLES, bool),
    "bad segments": (SECONDS % 17 > 2.3) & (SECONDS % 101 > 8),
    "30 s blocks": SECONDS % 60 < 30,
}


def drifting(rng, seconds, parcels=PARCELS):
    """The log amplitude has a spread of 0.5, and its autocorrelation falls to 1/e after ``seconds``."""
    carriers = fft.ifft(rng.standard_normal((parcels, 2 * SAMPLES)).view(complex) * GAIN)
    if not seconds:
        return carriers
    # Twice as long as is needed, so that the recording's end does not run into its start.
    shape = np.exp(-0.5 * (np.pi * fft.rfftfreq(2 * SAMPLES, 1 / SFREQ) * seconds) ** 2)
    level = fft.irfft(rng.standard_normal((parcels, 2 * shape.size)).view(complex) * shape)[:, :SAMPLES]
    return carriers * np.exp(0.5 * level / level.std())


def percent_significant(z):
    return 100 * np.mean(np.abs([matrix[np.triu_indices(len(matrix), 1)] for matrix in z]) > 1.96)


def false_positives(seconds, selection, recordings):
    rng, good = np.random.default_rng(seconds), SELECTIONS[selection]
    windows = Windows.of(good, SFREQ, 1.0)
    null, simulated = ShiftNull(windows), simulated_sd(GAIN, windows, PARCELS, rng)
    z = {key: [] for key in ("corr shift", "pcorr shift", "corr ar1", "pcorr ar1")}
    for _ in range(recordings):
        signals = drifting(rng, seconds)
        envelopes = windows.envelopes(symmetric_correction(cross_products(signals[:, good]).real) @ signals)
        full, partial = fisher_z(correlation(envelopes)), fisher_z(partial_correlation(envelopes))
        z["corr shift"].append(full / null.correlation_sd(envelopes, envelopes))
        z["pcorr shift"].append(partial / null.partial_sd(envelopes))
        z["corr ar1"].append(full / simulated[0])
        z["pcorr ar1"].append(partial / simulated[1])
    rates = {key: percent_significant(scores) for key, scores in z.items()}
    print(
        f"\ndrift {seconds} s, {selection}:", ", ".join(f"{key} {rate:.1f} %" for key, rate in rates.items())
    )
    return rates


def check(seconds, selection, recordings):
    rates = false_positives(seconds, selection, recordings)
    assert 3.5 < rates["corr shift"] < 6.5
    assert 3.5 < rates["pcorr shift"] < 6.5
    for key in ("corr ar1", "pcorr ar1"):
        assert rates[key] > 8 if seconds else 3.5 < rates[key] < 6.5


@pytest.mark.parametrize("seconds", [0, 10])
def test_only_the_shift_null_survives_drifting_amplitudes(seconds):
    check(seconds, "whole", 6)


@pytest.mark.validate
@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("seconds", [0, 2, 5, 10])
def test_false_positive_rates(seconds, selection):
    check(seconds, selection, 20)


@pytest.mark.validate
@pytest.mark.parametrize("seconds", [0, 10])
def test_the_shift_null_holds_after_the_pairwise_correction(seconds):
    rng, windows = np.random.default_rng(seconds), Windows.of(SELECTIONS["whole"], SFREQ, 1.0)
    recordings = [drifting(rng, seconds, 30) for _ in range(12)]
    for method in (pairwise_correlation, pairwise_partial_correlation):
        results = [method(signals, cross_products(signals).real, windows) for signals in recordings]
        rate = percent_significant([fisher_z(r) / sd for r, sd in results])
        print(f"\ndrift {seconds} s, {method.__name__}: {rate:.1f} %")
        assert 3.5 < rate < 6.5
