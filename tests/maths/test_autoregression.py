import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from bids_app.maths.autoregression import critically_sampled, fit_autoregression, highest_order
from bids_app.maths.signal.analytic import Spectrum
from tests.papers.pascual_marqui import five_nodes


@pytest.fixture(scope="module")
def series():
    signals = five_nodes(np.random.default_rng(1), 9000)
    return signals - signals.mean(axis=1, keepdims=True)


def test_agrees_with_statsmodels(series):
    ours, theirs = fit_autoregression(series, order=3), VAR(series.T).fit(3, trend="n")
    assert ours.coefficients == pytest.approx(theirs.coefs, abs=1e-7)
    assert ours.noise == pytest.approx(theirs.sigma_u_mle, abs=1e-7)


def test_chooses_statsmodels_order(series):
    noisy = series[:3, :3000] + np.random.default_rng(0).standard_normal((3, 3000))
    noisy -= noisy.mean(axis=1, keepdims=True)
    assert 2 < fit_autoregression(noisy).order == VAR(noisy.T).select_order(20, trend="n").aic < 20


def test_no_sample_is_predicted_from_across_a_gap(series):
    good = np.random.default_rng(0).random(series.shape[1]) > 0.1
    model = fit_autoregression(np.where(good, series, np.nan), good, order=2)
    centred = series - series[:, good].mean(axis=1, keepdims=True)
    rows = np.flatnonzero(good[2:] & good[1:-1] & good[:-2]) + 2
    expected = np.linalg.lstsq(np.vstack([centred[:, rows - 1], centred[:, rows - 2]]).T, centred[:, rows].T)[
        0
    ]
    assert np.hstack(model.coefficients) == pytest.approx(expected.T, abs=1e-7)


def test_a_transformed_model_is_the_fit_to_transformed_signals(series):
    matrix = np.eye(5) + 0.2 * np.random.default_rng(0).standard_normal((5, 5))
    ours, refitted = fit_autoregression(series).transformed(matrix), fit_autoregression(matrix @ series)
    assert ours.coefficients == pytest.approx(refitted.coefficients, abs=1e-6)
    assert ours.noise == pytest.approx(refitted.noise, abs=1e-6)


def test_isolated_coherence_ignores_the_signals_units(series):
    frequencies = np.arange(1.0, 100)
    scaled = series * np.array([[1e-9], [1], [30], [1], [1e4]])
    one, other = (
        fit_autoregression(x, order=2).isolated_coherence(frequencies, 256) for x in (series, scaled)
    )
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_the_order_is_limited_by_samples_and_by_stretches():
    assert highest_order(np.ones(100, bool), 52) == 0
    assert highest_order(np.ones(10_000, bool), 5) == 20
    assert highest_order(np.arange(110_000) % 11 > 0, 5) == 5


@pytest.mark.parametrize("bottom", [0.0, 13.0], ids=["in place", "shifted down"])
def test_critical_sampling_keeps_frequency_time_and_gaps(bottom):
    times = np.arange(12_000) / 200
    good = (times < 30) | (times > 30.02)
    burst = np.exp(-(((times - 50) / 2) ** 2))
    band = Spectrum.of(burst[None] * np.cos(2 * np.pi * 20 * times), 200, good).analytic(13, 30)
    samples, sfreq, kept = critically_sampled(
        band.signal, band.sfreq, band.good, band.shift_hz - bottom, 30 - bottom
    )
    new_times = np.arange(kept.size) / sfreq
    power = np.abs(np.fft.rfft(samples[0])) ** 2
    assert sfreq == pytest.approx(2 * (30 - bottom), abs=0.02)
    assert np.average(np.fft.rfftfreq(kept.size, 1 / sfreq), weights=power) == pytest.approx(
        20 - bottom, abs=0.02
    )
    assert np.average(new_times, weights=samples[0] ** 2) == pytest.approx(50, abs=0.01)
    assert not kept[abs(new_times - 30) < 0.3].any()
    assert kept[abs(new_times - 45) < 14].all()
