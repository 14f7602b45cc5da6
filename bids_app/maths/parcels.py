"""One spatial filter per parcel, from the voxels' filters and the sensor covariance alone."""

import numpy as np
from scipy import linalg


def parcel_filters(
    filters: np.ndarray, covariance: np.ndarray, maps: np.ndarray, method: str = "pca"
) -> np.ndarray:
    """Combine voxel ``filters`` (V, c) into (P, c), under the parcels' weights ``maps`` (P, V).

    ``pca`` is the first principal component of the weighted voxels (Colclough 2015), ``mean`` their
    weighted mean once their arbitrary signs agree with that component, and ``peak`` the voxel with the
    most weighted power. If all voxels carry one signal, each method returns it at its own amplitude, so a
    parcel's size does not set its scale. A parcel with no voxel that has a filter gets a row of zeros.
    """
    combine = {"pca": _principal_component, "mean": _aligned_mean, "peak": _peak}[method]
    usable = filters.any(axis=1)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))
    combined = np.zeros((len(maps), filters.shape[1]))
    for parcel, weights in enumerate(maps):
        voxels = np.flatnonzero((weights > 0) & usable)
        if voxels.size:
            own = filters[voxels].astype(float)
            # These rows have the inner products of the voxels' time courses, and so stand in for them.
            combined[parcel] = combine(own @ root, weights[voxels].astype(float)) @ own
    return combined


def _principal_component(signals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray(_loadings(signals * weights[:, None]) * weights / np.linalg.norm(weights))


def _aligned_mean(signals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray(np.where(_loadings(signals * weights[:, None]) < 0, -weights, weights) / weights.sum())


def _peak(signals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (np.arange(len(weights)) == np.argmax(weights * np.linalg.norm(signals, axis=1))).astype(float)


def _loadings(signals: np.ndarray) -> np.ndarray:
    """The first left singular vector of (v, c), with its largest entry positive."""
    tall = len(signals) > signals.shape[1]
    gram = signals.T @ signals if tall else signals @ signals.T
    first = linalg.eigh(gram, subset_by_index=[len(gram) - 1] * 2, check_finite=False)[1][:, 0]
    if tall:
        first = signals @ first
        first /= np.linalg.norm(first)
    return np.asarray(first * np.sign(first[np.argmax(np.abs(first))]))
