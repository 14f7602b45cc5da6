"""Whole parcels against planted sources."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.anatomy.atlases import load_atlas
from bids_app.anatomy.grid import source_grid
from bids_app.maths.inverse.shares import joined_shares, voxel_shares
from bids_app.maths.threads import using_threads
from bids_app.settings import Band
from bids_app.simulate.scenario import RecordingSpec
from bids_app.simulate.signals import drift, modulated
from bids_app.sources.whole_parcels import whole_filters
from tests.analyses.toy_model import toy_model

ALPHA, GRID = Band("alpha", 8, 13), source_grid(16.0)
MAPS = load_atlas("Lobes14").weights(GRID)
# Two voxels that belong to each lobe above all.
VOXELS = np.argsort(2 * MAPS - MAPS.sum(axis=0), axis=1)[:, -2:]


def toy(voxels, seconds=200):
    spec = RecordingSpec(0, None, "rest", 1, 50.0, 50 * seconds, {}, np.random.default_rng(0))
    signals = np.array([modulated(spec, 8, 13, 0.5 * drift(spec, 1.5)) for _ in voxels])
    return toy_model(GRID, dict(zip(voxels, signals, strict=True)), 50.0, [(50, 60)]), signals


def held(model, signals, filters):
    """(parcels, sources): how much of each source's variance goes into each parcel's power."""
    outputs = model.spectrum.real(8, 13, filters.reshape(-1, model.rank))[:, model.good]
    covariance = outputs @ stats.zscore(signals[:, model.good], axis=1).T / model.good.sum()
    return np.sum(covariance.reshape(*filters.shape[:2], -1) ** 2, axis=1)


@given(st.integers(0, 999))
def test_shares_are_positive_and_sum_to_the_identity(seed):
    rng = np.random.default_rng(seed)
    members, variances = rng.random((5, 40)) ** 4, np.sort(rng.exponential(size=12))[::-1]
    of_voxels = voxel_shares(rng.standard_normal((40, 2, 12)), variances, 0.05, members, 8)
    sources, residuals = stats.ortho_group.rvs(8, random_state=rng), rng.random((40, 8)) ** 0.05
    for shares in (of_voxels, joined_shares(of_voxels, sources, residuals, members)):
        np.testing.assert_allclose(shares.sum(axis=0), np.eye(8), atol=1e-8)
        assert np.linalg.eigvalsh(shares).min() > -1e-10


def test_a_source_that_one_dipole_explains_is_not_spread_over_the_neighbours():
    even, residuals = np.array([np.eye(2) / 2] * 2), np.array([[0.001, 1], [0.5, 1]])
    shares = joined_shares(even, np.eye(2), residuals, np.eye(2))
    np.testing.assert_allclose(shares.diagonal(0, 1, 2), [[1, 0.5], [0, 0.5]], atol=0.01)


def test_a_parcel_holds_both_of_its_sources():
    model, signals = toy(VOXELS[:10].ravel())
    shares = held(model, signals, whole_filters(model, ALPHA, MAPS, GRID.mni_mm))
    assert shares.argmax(axis=0).tolist() == np.repeat(np.arange(10), 2).tolist()
    assert (shares.max(axis=0) / shares.sum(axis=0)).min() > 0.8


def test_two_small_parcels_do_not_share_out_the_rest_of_the_brain():
    model, signals = toy(VOXELS[:, 1])
    maps = 1.0 * (VOXELS[[0, 9], 1:] == np.arange(len(GRID)))
    shares = held(model, signals, whole_filters(model, ALPHA, maps, GRID.mni_mm))
    assert (shares[[0, 1], [0, 9]] > 0.8 * shares.sum(axis=1)).all()


def test_threads_change_nothing():
    model, _ = toy(VOXELS[:, 1])
    with using_threads(2):
        threaded = whole_filters(replace(model), ALPHA, MAPS, GRID.mni_mm)
    np.testing.assert_array_equal(threaded, whole_filters(model, ALPHA, MAPS, GRID.mni_mm))


@pytest.mark.parametrize("seconds", [2, 10])
def test_a_few_seconds_give_fewer_dimensions(seconds):
    filters = whole_filters(toy(VOXELS[:, 1], seconds)[0], ALPHA, MAPS, GRID.mni_mm)
    assert np.isfinite(filters).all()
    assert np.linalg.matrix_rank(filters.reshape(-1, filters.shape[-1])) <= 2 * seconds
