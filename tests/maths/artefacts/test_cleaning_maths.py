import numpy as np
import pytest
from sklearn.decomposition import FastICA

from bids_app.maths.artefacts.components import find_heartbeats
from bids_app.maths.artefacts.ica import independent_components
from bids_app.maths.artefacts.sensor_faults import costly_channels, own_noise_filter
from bids_app.maths.signal.stretches import covered
from bids_app.maths.signal.subspaces import complete_covariance, rank_at_gap, sensor_covariance


def test_the_ica_finds_scikit_learns_sources():
    rng = np.random.default_rng(0)
    samples = (rng.standard_normal((12, 6)) @ rng.laplace(size=(6, 8000))).astype(np.float32)
    unmixing, mixing = independent_components(samples, 6)
    expected = FastICA(6, random_state=0).fit_transform(samples.T.astype(float)).T
    assert np.abs(np.corrcoef(unmixing @ samples, expected)[:6, 6:]).max(axis=1).min() > 0.999
    assert np.allclose(mixing @ unmixing @ samples, samples, atol=1e-3)


def train(peaks, shape, seed=0):
    times = np.arange(12_000) / 200
    return shape(times - peaks[:, None]).sum(axis=0) + 0.05 * np.random.default_rng(seed).standard_normal(
        12_000
    )


def spike(lag):
    return np.exp(-0.5 * (lag / 0.01) ** 2)


@pytest.mark.parametrize("per_minute", [42, 70, 130])
@pytest.mark.parametrize("sign", [1, -1])
def test_heartbeats_are_found_at_any_pulse_and_polarity(per_minute, sign):
    peaks = np.cumsum(60 / per_minute * np.random.default_rng(0).normal(1, 0.05, 200))
    peaks = peaks[peaks < 59.5]
    assert np.allclose(find_heartbeats(sign * train(peaks, spike), 200) / 200, peaks, atol=0.006)


def test_irregular_spikes_and_regular_bursts_of_a_rhythm_are_no_heartbeat():
    def burst(lag):
        return np.exp(-0.5 * (lag / 0.08) ** 2) * np.cos(2 * np.pi * 20 * lag)

    assert find_heartbeats(train(np.random.default_rng(0).uniform(0, 60, 70), spike), 200) is None
    assert find_heartbeats(train(np.arange(0.5, 60, 0.9), burst), 200) is None


def test_own_noise_is_the_residual_of_a_regression():
    rng = np.random.default_rng(0)
    data = 5 * rng.standard_normal((20, 3)) @ rng.standard_normal((3, 2000)) + rng.standard_normal((20, 2000))
    expected = data[0] - np.linalg.lstsq(data[1:].T, data[0])[0] @ data[1:]
    assert (own_noise_filter(data @ data.T, 20)[0] @ data - expected).std() < 0.01


def test_a_channel_goes_only_if_it_costs_more_than_its_time():
    faulty = np.zeros((100, 1000), bool)
    faulty[:, :300] = faulty[10:20, 400:450] = faulty[1, 500:505] = faulty[2, 600:630] = faulty[
        30:70, 500:
    ] = True
    assert costly_channels(faulty) == [2, *range(30, 70)]


def test_the_rank_ignores_the_gap_under_strong_sources():
    values = np.r_[1e8, 1e7, np.geomspace(10, 0.1, 68), np.full(200, 1e-4)]
    assert rank_at_gap(values, floor=1e-3) == 70
    assert rank_at_gap(values[:70], floor=1e-3) == 70


def test_the_covariance_of_pieces_is_that_of_the_good_samples():
    rng = np.random.default_rng(0)
    data = (rng.standard_normal((5, 5)) @ rng.standard_normal((5, 200_000))).astype(np.float32)
    good = ~covered(np.array([[1000, 50_000]]), 200_000)
    expected = np.cov(data[:, good])
    data[:, ~good] = 1e6
    assert np.allclose(sensor_covariance(data, good), expected, atol=0.02 * expected.max())


def test_missing_channels_are_filled_in_with_their_share_of_the_interference():
    pattern = np.random.default_rng(0).standard_normal(30)
    room, guide = (np.eye(30) + strength * np.outer(pattern, pattern) for strength in (1e4, 3e3))
    known = np.arange(30) % 10 > 0
    ratios = np.linalg.eigvals(
        np.linalg.solve(room, complete_covariance(room[np.ix_(known, known)], known, guide))
    )
    assert np.allclose(ratios, 1, atol=0.01)
