"""Whole parcels: each parcel's share of the signal space, in place of one signal.

For white signals x (k,), parcel A has a positive semidefinite matrix E_A (k, k), and the power x^H E_A x.
The shares sum to at most the identity. With one vector for each parcel, that is the symmetric correction.
The method is this project's own; docs/methods.md derives it.

Throughout, ``members`` (P, V) holds each parcel's weights on the voxels, and sums to the parcel's due: the
amount of activity that it is expected to hold, which is 1 for an ordinary parcel.
"""

import numpy as np
from scipy import linalg

from bids_app.maths.inverse.beamformer import inverse_root, leading_eigenpairs, weighted_grams, whitening
from bids_app.maths.inverse.unmixing import parcel_probabilities

_ACTIVITY_EXPONENT = 3
_BALANCING_STEPS = 10
_SHARPNESS = 3
_NOT_UNMIXED = 0.4  # the weight of the weakest dimensions
_SHARE_EXPONENT = 1.5


def voxel_shares(
    fields: np.ndarray, variances: np.ndarray, loading: float, members: np.ndarray, size: int
) -> np.ndarray:
    """(P, size, size): ``S^-1/2 (sum_v w_Av g_v g_v') S^-1/2``, where S is the inner sum over all parcels.

    ``fields`` (V, d, c) lie along the covariance's axes, whose ``variances`` (c,) fall. g_v is the unit
    vector in the white space that voxel v's beamformer reads, and w_Av grows with its activity index.
    """
    loaded = variances + loading
    noise = np.median(variances[-len(variances) // 3 :])
    whole, above_noise = weighted_grams(fields, 1 / loaded, (variances - noise).clip(0) / loaded**2)
    basis = whitening(whole)
    signal, orientations = leading_eigenpairs(basis @ above_noise @ basis.mT)
    read = (orientations[:, None] @ basis @ fields[:, :, :size])[:, 0]
    read *= (np.sqrt(variances) / loaded)[:size]
    read /= np.linalg.norm(read, axis=1, keepdims=True)
    weights = members / (1 - signal) ** _ACTIVITY_EXPONENT
    weights *= members.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    read = read @ inverse_root((read.T * weights.sum(axis=0)) @ read)
    parts = (read[own] * np.sqrt(row[own, None]) for row in weights for own in [np.flatnonzero(row > 0)])
    return np.array([part.T @ part for part in parts])


def joined_shares(
    of_voxels: np.ndarray, sources: np.ndarray, residuals: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """(P, k, k): ``sum_s c_s P(A | s) u_s u_s' + D V_A D``, where ``D^2 = I - sum_s c_s u_s u_s'``.

    The u_s are the orthonormal rows of ``sources`` (s, k), and c_s is the square of the best dipole's
    goodness of fit, from ``residuals`` (V, s). The voxels' shares V_A spread a source over its neighbours,
    who then show its links as ghosts. So they keep only the part of it that no dipole accounts for.
    Beyond the sources, D^2 is lowered to `_NOT_UNMIXED`.
    """
    trust, identity = (1 - residuals.min(axis=0)) ** 2, np.eye(sources.shape[1])
    prior = np.vecdot(sources @ of_voxels, sources)
    chances = _balanced(parcel_probabilities(residuals, members, _SHARPNESS) * prior, members.sum(axis=1))
    rest = (
        np.sqrt(_NOT_UNMIXED) * identity
        + (sources.T * (np.sqrt(1 - trust) - np.sqrt(_NOT_UNMIXED))) @ sources
    )
    return np.asarray((sources.T * (trust * chances)[:, None]) @ sources + rest @ of_voxels @ rest)


def _balanced(chances: np.ndarray, dues: np.ndarray) -> np.ndarray:
    """(P, s), summing to 1 for each source. A parcel that draws more than its due, and more than one source,
    gives way to the others: patterns that no dipole explains would otherwise gather in a few parcels.
    """
    most = np.maximum(chances.shape[1] * dues / dues.sum(), 1)[:, None]
    for _ in range(_BALANCING_STEPS):
        chances = chances / chances.sum(axis=0)
        chances /= np.maximum(chances.sum(axis=1, keepdims=True) / most, 1)
    return np.asarray(chances / chances.sum(axis=0))


def share_components(shares: np.ndarray, count: int) -> np.ndarray:
    """Filters F (P, count, k) in the white space, for which ``F'F`` is nearest to ``R E_A^1.5 R``.

    The power favours what a parcel holds most of, and R parts the parcels again. It is the inverse root of
    their sum with its mean eigenvalue added, so that a dimension that no parcel holds clearly stays weak.
    """
    size = shares.shape[1]
    pairs = (linalg.eigh(share, subset_by_index=[max(size - count, 0), size - 1]) for share in shares)
    filters = np.array([(vectors * values.clip(0) ** (_SHARE_EXPONENT / 2)).T for values, vectors in pairs])
    total = np.tensordot(filters, filters, ((0, 1), (0, 1)))
    return np.asarray(filters @ inverse_root(total + total.diagonal().mean() * np.eye(size)))
