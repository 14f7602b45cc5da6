import numpy as np
import pytest
from scipy import fft, linalg

from bids_app.maths.cca.surrogates import flipped_products, singular_values
from tests.papers.brookes_arrays import analyse, envelopes


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 2), (3, 2), (3, 3), (3, 5), (5, 4)])
def test_singular_values_equal_numpys(shape):
    matrices = np.random.default_rng(0).standard_normal((200, *shape))
    matrices[0], matrices[1] = 0, np.eye(*shape)
    found = singular_values(np.moveaxis(matrices, 0, -1))
    np.testing.assert_allclose(found.T, np.linalg.svd(matrices, compute_uv=False), atol=1e-7)


def test_flipped_products_are_those_of_surrogate_signals():
    seed, target = np.split(np.random.default_rng(1).normal(size=(3, 50, 6)), [2], axis=2)
    found = np.concatenate(list(flipped_products(seed, target, 7, np.random.default_rng(0))), axis=2)
    drawn = np.random.default_rng(0).choice([-1, 1], (4, 13, 2))
    signs = np.einsum("hs,skd->kshd", linalg.hadamard(4), drawn).reshape(52, 8)[:50, :7]
    surrogates = fft.idct(fft.dct(target, axis=1)[..., None] * signs[:, None], axis=1)
    np.testing.assert_allclose(found, np.einsum("wna,wnbs->abws", seed, surrogates), atol=1e-4)


@pytest.mark.parametrize("signals", [1, 5])
def test_few_surrogates_that_share_their_draws_hold_the_level_under_drift(signals):
    """Random walks have most of their variance in a few coefficients, so the sets are least alike."""
    rng, lowest = np.random.default_rng(0), []
    for _ in range(200):
        walks = rng.standard_normal((2, 20, 100, signals)).cumsum(axis=2)
        x, y = walks - walks.mean(axis=2, keepdims=True)
        null = np.abs(np.concatenate(list(flipped_products(x, y, 19, rng)), axis=2)).max(axis=(0, 1))
        lowest.append(np.abs(x.mT @ y).max(axis=(1, 2)) > null.max(axis=1))
    assert np.mean(lowest) == pytest.approx(0.05, abs=0.015)


def test_the_second_mode_is_not_flattered_by_a_coupled_first():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 2000 * 100, 3))
    y[:, 0] += 2 * x[:, 0]
    found = analyse(x, y, window=20, step=20, surrogates=3999)
    assert (found.p[:, 0] <= 0.05).all()
    assert 0.02 < (found.p[:, 1] <= 0.05).mean() < 0.09


def test_p_is_nominal_in_windows_that_are_half_bad():
    x, y = np.random.default_rng(0).standard_normal((2, 2000 * 200, 3))
    found = analyse(x, y, np.arange(len(x)) % 200 >= 90, step=40, surrogates=3999)
    assert 0.02 < (found.p[:, 0] <= 0.05).mean() < 0.09


def test_the_threshold_is_that_of_the_corrected_p():
    rng = np.random.default_rng(0)
    x, y = envelopes(rng, 400, 4), envelopes(rng, 400, 4)
    found = analyse(x, y + 0.3 * x, surrogates=999)
    above = found.r > found.threshold_bonferroni
    assert above[:, 0].any() and not above.all()
    np.testing.assert_array_equal(above, found.p <= 0.05 / 10)
    assert np.isnan(analyse(x, y, surrogates=198).threshold_bonferroni).all()
    assert np.isfinite(analyse(x, y, surrogates=199).threshold_bonferroni).all()
