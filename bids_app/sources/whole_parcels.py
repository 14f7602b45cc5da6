"""``--parcel-method whole`` in one band of a recording."""

import math

import numpy as np
from scipy.spatial import KDTree

from bids_app.maths.inverse.beamformer import RegMethod, regularised_axes, times_each
from bids_app.maths.inverse.shares import joined_shares, share_components, voxel_shares
from bids_app.maths.inverse.unmixing import LEAST_POWER, dipole_residuals
from bids_app.maths.threads import side_by_side
from bids_app.settings import Band
from bids_app.settings.source import DEFAULT_LOADING
from bids_app.sources.model import InverseModel
from bids_app.sources.unmixing import unmixed_rotation

_MOST_DIMENSIONS, _MOST_SOURCES = 75, 50
_SHARE_OF_RANK = 0.6  # the weakest dimensions hold mostly the sensors' own noise
_SAMPLES_PER_DIMENSION = 6
_FEWEST_COMPONENTS = 3
_REACH_MM = 15.0  # a parcel's sources can seem to lie this far outside it


def whole_filters(model: InverseModel, band: Band, maps: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(P, components, rank): filters whose summed power is a parcel's.

    ``maps`` (P, V) are weights on the sources at ``positions`` (V, 3) in mm. Each holds a covered source.
    The filters are those of all the clean and selected time, so that conditions share them.
    """
    how: tuple[float, RegMethod] = DEFAULT_LOADING, "mean"  # a minimum norm's --reg is on another scale
    if model.options.inverse == "lcmv":
        how = model.regularisation(model.covariance(band))
    return model.once(("whole", band, maps.tobytes()), lambda: _filters(model, band, maps, positions, how))


def _filters(
    model: InverseModel, band: Band, maps: np.ndarray, positions: np.ndarray, how: tuple[float, RegMethod]
) -> np.ndarray:
    covariance = model.covariance(band)
    variances, axes, loading = regularised_axes(covariance, *how)
    variances, axes = variances[::-1], np.ascontiguousarray(axes[:, ::-1])
    size = _dimensions(model, band, variances)
    white = (axes[:, :size] / np.sqrt(variances[:size])).T

    members = _members(maps * model.covered, positions, model.covered)
    inside = members.sum(axis=0) > 0
    fields, members = times_each(model.leadfield.visible()[0][inside], axes), members[:, inside]
    count = min(size, _MOST_SOURCES)
    of_voxels, sources = side_by_side(
        lambda: voxel_shares(fields, variances, loading, members, size),
        lambda: unmixed_rotation(model, band, white[:count]) @ np.eye(count, size),
    )
    patterns = np.sqrt(variances)[:, None] * np.eye(len(variances), size) @ sources.T
    shares = joined_shares(of_voxels, sources, dipole_residuals(patterns, fields, variances), members)
    components = max(_FEWEST_COMPONENTS, math.ceil(2 * size / members.sum()))
    return np.asarray(share_components(shares, components)[: len(maps)] @ white)


def _dimensions(model: InverseModel, band: Band, variances: np.ndarray) -> int:
    signals = model.band(band, oversample=1)
    samples = 2 * (band.fmax - band.fmin) * signals.good.sum() / signals.sfreq
    rank = np.count_nonzero(variances > LEAST_POWER * variances[0])
    wanted = min(_MOST_DIMENSIONS, _SHARE_OF_RANK * rank, samples / _SAMPLES_PER_DIMENSION)
    return int(min(rank, max(2, round(wanted))))


def _members(maps: np.ndarray, positions: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Rows that sum to 1, and one more for the rest of the brain, if the atlas leaves any out.

    Without it, a few small parcels would share out the whole brain's activity between them.
    """
    inside = maps.any(axis=0)
    members = maps / np.where(inside, maps.sum(axis=0), 1)
    members /= members.sum(axis=1, keepdims=True)
    rest = covered & ~inside
    rest[rest] = KDTree(positions[inside], balanced_tree=False).query(positions[rest])[0] > _REACH_MM
    return np.vstack([members, rest * len(maps) / inside.sum()]) if rest.any() else members
